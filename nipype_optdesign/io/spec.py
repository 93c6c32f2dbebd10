"""An experiment as a TOML file: the options of ``generate``, with underscores or hyphens."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from .. import __version__
from ..errors import InputError, note, quoted, suggestion
from ..options.base import Options, declared
from ..options.sequences import BY_RUN, GenerateOptions
from ..options.trials import Modulator, Part
from .text import StrPath, check_version, read_text

#: Versions 2 and 3 add keys, and let a run's length be a list. Earlier ones read as they stand.
FORMAT_VERSION = 3
_TABLES: dict[str, type[Options]] = {"parts": Part, "modulators": Modulator}
_MAX_BYTES = 200_000


def read_spec(path: StrPath) -> dict[str, Any]:
    """The options that a spec sets. A key that is no option is an error; a path is from it."""
    text = read_text(path, _MAX_BYTES)
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        typeset = re.search("[\u201c\u201d\u2018\u2019\u00a0]", text)
        hint = " Use straight quotes, and no non-breaking spaces." if typeset else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    check_version(content.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    if (made_by := content.pop("software_version", __version__)) != __version__:
        note(f"{path} is from version {made_by}, and this is {__version__}: the design may differ.")
    values = _checked(content, GenerateOptions, str(path))
    if values.get("hrf_table"):
        values["hrf_table"] = Path(path).parent / values["hrf_table"]
    for key in _TABLES.keys() & values.keys():
        values[key] = [
            _checked(one, _TABLES[key], f"{path}, {key[:-1]} {k}") if isinstance(one, dict) else one
            for k, one in enumerate(values[key], start=1)
        ]
    return values


def _checked(table: dict[str, Any], options: type[Options], where: str) -> dict[str, Any]:
    known = {item.name: item for item in declared(options)}
    values: dict[str, Any] = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in known:
            misplaced = any(item.name == name for item in declared(GenerateOptions))
            hint = "; move it above the first [[table]]" if misplaced else suggestion(name, known)
            raise InputError(f"{where}: unknown key {quoted(key)}{hint}.")
        if name in values:
            raise InputError(f"{where}: {quoted(name)} is set twice.")
        try:
            values[name] = known[name].coerce(value)
        except InputError as error:
            raise InputError(f"{where}: {str(error).replace(known[name].dashed, key)}") from None
    return values


def write_spec(path: StrPath, options: GenerateOptions) -> Path:
    """Write every option that decides the design, defaults too, with the version."""
    values = {name: value for name, value in options.to_dict().items() if value != ()}
    values.pop("nprocs", None)
    if "hrf_table" in values:
        values["hrf_table"] = str(values["hrf_table"])
    for name in values.keys() & BY_RUN:
        values[name] = values[name] if len(values[name]) > 1 else values[name][0]
    tables = [(key, table) for key in _TABLES for table in values.pop(key, ())]
    text = tomli_w.dumps(
        {"format_version": FORMAT_VERSION, "software_version": __version__, **values}
    )
    text += "".join(f"\n[[{key}]]\n{tomli_w.dumps(table.to_dict())}" for key, table in tables)
    # Each list on one line. A newline within a name would have been escaped.
    text = re.sub(r"(?<=\[)\n +|,\n(?=\])", "", text).replace(",\n    ", ", ")
    Path(path).write_text(text, encoding="utf-8")
    return Path(path)
