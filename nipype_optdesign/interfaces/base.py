"""Nipype traits from declared options, and what Nipype's cache and scheduler must know."""

import hashlib
import os
import re
import shutil
import warnings
from collections.abc import Mapping
from contextlib import suppress
from contextvars import Context
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    InputMultiObject,
    OutputMultiObject,
    SimpleInterface,
    isdefined,
    traits,
)

from .. import __version__
from ..errors import InputError, InputNote
from ..options.base import REQUIRED, Option, Options, declared
from ..options.calls import as_flags, as_keywords, keywords

_SCALARS = {bool: traits.Bool, int: traits.Int, float: traits.Float, str: traits.Str}


class Interface(SimpleInterface):
    """Its errors and notes name traits."""

    #: The App reads errors and notes back from files, and spells and shows them for its caller.
    in_app = False

    def run(self, *arguments: Any, **inputs: Any) -> Any:
        run = super().run

        def quietly() -> Any:
            with as_flags(), warnings.catch_warnings():
                warnings.simplefilter("ignore", InputNote)
                return run(*arguments, **inputs)

        if self.in_app:
            return Context().run(quietly)
        with as_keywords():
            return run(*arguments, **inputs)


class _Several(InputMultiObject):
    """A list that may be given as one value, and unlike its parent keeps an empty list."""

    def validate(self, owner: Any, name: str, value: Any) -> Any:
        if isinstance(value, list | tuple) and not value:
            return traits.List.validate(self, owner, name, [])
        return super().validate(owner, name, list(value) if isinstance(value, tuple) else value)


def _thread_traits() -> dict[str, Any]:
    """The scheduler reads and sets ``num_threads``, so ``nprocs`` is kept equal to it."""

    def follow(name: str) -> Any:
        return lambda self, value: setattr(self, name, value)

    return {
        "nprocs": traits.Int(nohash=True, desc="Threads. Default in a workflow: 1."),
        "num_threads": traits.Int(nohash=True, desc="The same, under Nipype's name."),
        "_nprocs_changed": follow("num_threads"),
        "_num_threads_changed": follow("nprocs"),
    }


def _trait(item: Option) -> Any:
    def one(**details: Any) -> Any:
        if item.choices:
            return traits.Enum(*item.choices, **details)
        if item.name == "participants":  # a table, or the BIDS folder
            return traits.Either(File(exists=True), Directory(exists=True), **details)
        if item.kind is Path:
            return File(exists=True, **details)
        # Nipype would otherwise hash a file that happens to share a condition's name.
        return _SCALARS.get(item.kind, traits.Any)(hash_files=False, **details)

    details: dict[str, Any] = {"desc": keywords(item.help)}
    if item.default is REQUIRED:
        details["mandatory"] = True
    if item.length is None:
        return one(**details)
    return _Several(one(), hash_files=item.kind is Path, **details)


def files(desc: str, **details: Any) -> Any:
    """An input of one or more files, which may be lists of files, as a join or MapNode gives."""
    either = traits.Either(File(exists=True), traits.List(File(exists=True)))
    return InputMultiObject(either, desc=desc, **details)


def map_output(desc: str) -> Any:
    """An output of one map: a file, or for GIFTI a list of the left and the right."""
    return OutputMultiObject(File(exists=True), desc=desc)


def by_map(written: Mapping[str, Path]) -> dict[str, list[str]]:
    """A result's files, with each right hemisphere's after its left."""
    found: dict[str, list[str]] = {}
    for key, path in written.items():
        left = key.removesuffix(":right")
        found.setdefault(left if left in found else key, []).append(str(path))
    return found


def labels(desc: str) -> Any:
    """An input of subjects' or sessions' labels."""
    return traits.List(traits.Either(traits.Str, traits.Int, None), hash_files=False, desc=desc)


def flat(value: Any) -> list[Any] | None:
    """An input's values as one list, or None where it is not set."""
    if not isinstance(value, list | tuple):
        return None if optional(value) is None else [value]
    return [item for part in value for item in flat(part) or ()]


class InputSpec(BaseInterfaceInputSpec):
    """Its hash also covers our version, and the files that are read but are no input."""

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        from ..api.companions import companions, fingerprint

        listed, value = super().get_hashval(hash_method)
        given = {name: flat(value) for name, value in self.get_traitsfree().items()}
        seen = [__version__]
        with suppress(InputError, OSError):  # the node will say what is wrong when it runs
            seen += map(fingerprint, companions(given))
        digest = hashlib.sha256(repr([value, seen]).encode()).hexdigest()[:32]
        return [*listed, ("also_read", seen)], digest


def input_spec(options: type[Options], threaded: bool = False) -> Any:
    """A base for an input spec, with a trait for each option; unset ones keep their defaults.

    Assign it to a name annotated ``Any``, and derive the interface's spec from that name.
    """
    members = {item.name: _trait(item) for item in declared(options)}
    if threaded or "nprocs" in members:
        members |= _thread_traits()
    return type(BaseInterfaceInputSpec)(f"_{options.__name__}Spec", (InputSpec,), members)


def given(inputs: Any, options: type[Options]) -> dict[str, Any]:
    """The options that are set on an interface, as keywords for its Python call."""
    values = {item.name: getattr(inputs, item.name) for item in declared(options)}
    if "nprocs" in values:
        values["nprocs"] = threads(inputs)
    return {name: value for name, value in values.items() if optional(value) is not None}


def threads(inputs: Any) -> int | None:
    """The threads that the scheduler has reserved; outside a workflow, any number."""
    return optional(inputs.nprocs) or (1 if _in_workflow(".") else None)


def _in_workflow(folder: str) -> bool:
    return os.path.exists(os.path.join(folder, "_node.pklz"))


def lasting_folder(runtime: Any) -> Path:
    """A folder for files that belong together, of which Nipype deletes none as unconnected.

    It spares only ``_nipype``, a name that a DataSink would copy into its paths, so the files
    are named through a link.
    """
    if not _in_workflow(runtime.cwd):
        return Path(runtime.cwd)
    folder, link = Path(runtime.cwd, "_nipype"), Path(runtime.cwd, "out")
    folder.mkdir(exist_ok=True)
    with suppress(OSError):  # a file system without links
        link.symlink_to(folder.name, target_is_directory=True)
    return link if link.exists() else folder


def sinkable(path: Path) -> str:
    """``run-01/design.tsv`` as ``run-01_design.tsv``, since a DataSink keeps only the name."""
    if not re.fullmatch(r"run-\d+", path.parent.name):
        return str(path)
    return str(shutil.copyfile(path, path.parent.with_name(f"{path.parent.name}_{path.name}")))


def optional(value: Any) -> Any:
    """An input's value, or None where it is not set."""
    return value if isdefined(value) else None
