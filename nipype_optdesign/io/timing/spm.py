"""SPM's "multiple conditions" files: names, onsets and durations, and their modulators."""

import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listing, note_on, quoted
from ...model import Events
from ...model.arrays import FloatArray

_NEEDED = ("names", "onsets", "durations")
_MAX_BYTES = 30_000_000
_MAX_ORDER = 6


def condition_events(path: Path, units: str | None, tr: float | None) -> Events:
    """The conditions, and one more for each power of a modulator, named as SPM names it."""
    content = _load(path)
    names = _texts(content["names"], f"{path}: names")
    if repeated := [name for name in names if not name or names.count(name) > 1]:
        raise InputError(f"{path}: the name {quoted(repeated[0])} is empty or is given twice.")
    onsets, durations = (_each(content[key], len(names), f"{path}: {key}") for key in _NEEDED[1:])
    step = _seconds_per_unit(path, units, tr)
    parts = [Events([])]
    for index, name in enumerate(names):
        where = f"{path}, condition {quoted(name)}"
        onset, duration = (_numbers(values[index], where) * step for values in (onsets, durations))
        if np.isnan(onset).all():
            note_on(path, f", condition {quoted(name)} has no events, and is left out of this run.")
            continue
        if len(duration) not in (1, len(onset)):
            raise InputError(
                f"{where} has {len(onset)} onsets but {len(duration)} durations. "
                "Give one for all, or one each."
            )
        if not (np.isfinite(onset).all() and np.isfinite(duration).all() and duration.min() >= 0):
            raise InputError(f"{where} has NaN, or a negative duration. Remove those trials.")
        modulators = list(_modulators(content, index, onset, where))
        orthogonal = _setting(content, "orth", index, 1, where) != 0
        heights = _heights(name, len(onset), modulators, orthogonal, path)
        parts += [Events(onset, duration, label, height) for label, height in heights.items()]
    return Events.joined(parts)


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {_MAX_BYTES / 1e6:g} MB.")
    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = loadmat(path, appendmat=False)
    except Exception as error:  # a damaged file fails in many ways, deep in SciPy
        raise InputError(
            f"{path} cannot be read as a MAT-file of version 7 or lower ({type(error).__name__}). "
            "Save it again in MATLAB or Octave with save(FILE, '-v7'), and with names as char."
        ) from None
    content = {key: value for key, value in loaded.items() if not key.startswith("__")}
    if "names" not in content:
        # The three may have been saved as the fields of one struct.
        for value in content.values():
            if "names" in _fields(value) and value.size == 1:
                return _complete({field: value.flat[0][field] for field in _fields(value)}, path)
    return _complete(content, path)


def _complete(content: dict[str, Any], path: Path) -> dict[str, Any]:
    if missing := [key for key in _NEEDED if key not in content]:
        raise InputError(
            f"{path} is not one of SPM's multiple conditions files: it has no {listing(missing)}. "
            f"Variables found: {listing(content)}."
        )
    return content


def _fields(value: Any) -> tuple[str, ...]:
    return getattr(getattr(value, "dtype", None), "names", None) or ()


def _seconds_per_unit(path: Path, units: str | None, tr: float | None) -> float:
    if units is None:
        note_on(
            path,
            " does not state its units, which are taken to be seconds. "
            "If SPM was told scans, give --timing-units scans.",
        )
    if units != "scans":
        return 1.0
    if tr is None:
        raise InputError(f"{path} is in scans, so it needs --tr.")
    return tr


def _leaves(value: Any) -> Iterator[np.ndarray]:
    """The arrays in a cell, however deep."""
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype != object:
        yield array
    else:
        for item in array.ravel(order="F"):
            yield from _leaves(item) if isinstance(item, np.ndarray) else ()


def _texts(value: Any, where: str) -> list[str]:
    texts = []
    for leaf in _leaves(value):
        if leaf.dtype.kind == "U":
            texts += [str(text) for text in leaf.ravel()] or [""]
        elif leaf.dtype.kind in "iuf":
            texts += [f"{number:g}" for number in leaf.ravel()]
        else:
            raise InputError(f"{where} must be a cell array of char. Convert it with cellstr.")
    return [unicodedata.normalize("NFC", text.strip()) for text in texts]


def _numbers(value: Any, where: str) -> FloatArray:
    leaves = [leaf.ravel(order="F") for leaf in _leaves(value) if leaf.size]
    if any(leaf.dtype.kind not in "biuf" for leaf in leaves):
        raise InputError(f"{where} has text or a struct where SPM takes numbers.")
    return np.concatenate([np.empty(0), *leaves])


def _each(value: Any, count: int, where: str) -> list[Any]:
    """An entry for each of ``count``: from a cell, or a matrix's rows, as SciPy saves lists."""
    value = np.asarray(value)
    while value.dtype == object and value.size == 1 and count > 1:
        value = np.asarray(value.flat[0]) if isinstance(value.flat[0], np.ndarray) else np.empty(0)
    if count == 1 and (value.dtype != object or value.size == 1):
        return [value]
    if value.size == count:
        return list(value.ravel(order="F"))
    if value.ndim == 2 and len(value) == count:
        return list(value)
    raise InputError(f"{where} has {value.size} entries for {count} names. Give a cell for each.")


def _setting(content: dict[str, Any], key: str, index: int, default: int, where: str) -> float:
    """A condition's entry in ``tmod`` or ``orth``, which may be short or absent."""
    entries = np.asarray(content.get(key, ())).ravel(order="F")
    found = _numbers(entries[index], where) if index < len(entries) else np.empty(0)
    return float(found[0]) if len(found) else default


def _modulators(
    content: dict[str, Any], index: int, onset: FloatArray, where: str
) -> Iterator[tuple[str, FloatArray, float]]:
    """Each modulator's name, values and polynomial order. Time comes first, in minutes."""
    yield "time", onset / 60, _setting(content, "tmod", index, 0, where)
    pmod = np.asarray(content.get("pmod", ())).ravel(order="F")
    if index >= len(pmod):
        return
    own = pmod[index]
    if not _fields(own) and not np.size(own):
        return
    own = np.asarray(own).flat[0]  # a struct array, or a cell of structs
    if not {"name", "param"} <= set(_fields(own)):
        raise InputError(f"{where}: pmod needs the fields name, param and poly.")
    if not (names := [name for name in _texts(own["name"], f"{where}: pmod.name") if name]):
        return
    orders = _numbers(own["poly"], where) if "poly" in _fields(own) else np.ones(len(names))
    if len(orders) != len(names) or len(set(names)) != len(names):
        raise InputError(f"{where}: pmod needs a name and a poly of its own for each modulator.")
    params = _each(own["param"], len(names), f"{where}: pmod.param")
    for name, param, order in zip(names, params, orders, strict=True):
        values = _numbers(param, where)
        if len(values) != len(onset) or not np.isfinite(values).all():
            raise InputError(
                f"{where}: the modulator {quoted(name)} needs a number for each of "
                f"{len(onset)} onsets; it has {np.isfinite(values).sum()}."
            )
        yield name, values, order


def _heights(
    name: str,
    count: int,
    modulators: list[tuple[str, FloatArray, float]],
    orthogonal: bool,
    path: object,
) -> dict[str, FloatArray]:
    """SPM takes out of each modulator the constant and the modulators before it."""
    heights, where = {name: np.ones(count)}, f", condition {quoted(name)}"
    for modulator, values, order in modulators:
        if order not in range(_MAX_ORDER + 1):
            raise InputError(
                f"{path}{where}: the order of {quoted(modulator)} must be 0 to {_MAX_ORDER}."
            )
        for power in range(1, int(order) + 1):
            label, raised = f"{name}x{modulator}^{power}", values**power
            height = raised
            for earlier in heights.values() if orthogonal else ():
                height = height - earlier * (earlier @ height) / (earlier @ earlier)
            if np.abs(height).max() > 1e-10 * np.abs(raised).max():
                heights[label] = height
            else:
                note_on(
                    path, f"{where}: {quoted(label)} does not vary on its own, and is left out."
                )
    if len(heights) > 1:
        how = "orthogonalised in turn, as by SPM" if orthogonal else "as they are"
        note_on(
            path, f"{where}: its modulators are the conditions {listing(list(heights)[1:])}, {how}."
        )
    return heights
