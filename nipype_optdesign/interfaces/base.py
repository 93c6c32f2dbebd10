"""Nipype traits from declared options."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    InputMultiObject,
    isdefined,
    traits,
)

from ..options.base import REQUIRED, Option, Options, declared

_SCALARS = {bool: traits.Bool, int: traits.Int, float: traits.Float, str: traits.Str}


class _Several(InputMultiObject):
    """A list that may be given as one value, and unlike its parent keeps an empty list."""

    def validate(self, owner: Any, name: str, value: Any) -> Any:
        if isinstance(value, list | tuple) and not value:
            return traits.List.validate(self, owner, name, [])
        return super().validate(owner, name, list(value) if isinstance(value, tuple) else value)


def _trait(item: Option) -> Any:
    def one(**details: Any) -> Any:
        if item.choices:
            return traits.Enum(*item.choices, **details)
        if item.kind is Path:
            return File(exists=True, **details)
        # Nipype would otherwise hash a file that happens to share a condition's name.
        return _SCALARS.get(item.kind, traits.Any)(hash_files=False, **details)

    details: dict[str, Any] = {"desc": item.help}
    if item.default is REQUIRED:
        details["mandatory"] = True
    if item.length is None:
        return one(**details)
    return _Several(one(), hash_files=item.kind is Path, **details)


def input_spec(options: type[Options]) -> Any:
    """A base for an input spec, with a trait for each option; unset ones keep their defaults.

    Assign it to a name annotated ``Any``, and derive the interface's spec from that name.
    """
    members = {item.name: _trait(item) for item in declared(options)}
    return type(BaseInterfaceInputSpec)(
        f"_{options.__name__}Spec", (BaseInterfaceInputSpec,), members
    )


def given(inputs: Any, options: type[Options]) -> dict[str, Any]:
    """The options that are set on an interface, as keywords for its Python call."""
    values = {item.name: getattr(inputs, item.name) for item in declared(options)}
    return {name: value for name, value in values.items() if isdefined(value)}


def optional(value: Any) -> Any:
    """An input's value, or None where it is not set."""
    return value if isdefined(value) else None
