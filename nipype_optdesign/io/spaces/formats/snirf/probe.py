"""The optodes and wavelengths that a file's series refer to."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .....errors import InputError, note_on
from .....model.arrays import FloatArray, IntArray
from ...nirs.light import Optode
from . import hdf

_KINDS = ("source", "detector")


@dataclass(frozen=True, eq=False)
class Probe:
    """Each series' source, detector and nominal wavelength in nm (NaN if it has none)."""

    sources: list[Optode]
    detectors: list[Optode]
    wavelengths: FloatArray


def read_probe(nirs: Any, fields: dict[str, Any]) -> Probe:
    """``fields`` are those of the measurement list, for the series that are used."""
    probe = hdf.group(nirs, "probe")
    indices = {kind: _indices(nirs, fields, kind) for kind in _KINDS}
    places = _places(probe, {kind: int(indices[kind].max()) + 1 for kind in _KINDS})
    optodes = []
    for kind, index in indices.items():
        if hdf.numbers(probe, "useLocalIndex").any():
            index = _global(nirs, fields, kind, index, len(places[kind]))
        known = _optodes(probe, kind, places[kind], index)
        optodes.append([known[own] for own in index.tolist()])
    return Probe(optodes[0], optodes[1], _wavelengths(probe, fields))


def _indices(nirs: Any, fields: dict[str, Any], kind: str) -> IntArray:
    """Counted from 0."""
    values = fields[f"{kind}Index"]
    if not ((values >= 0) & (values < 1e6) & (values == np.rint(values))).all():
        raise InputError(f"{hdf.where(nirs)}: each series needs a {kind}Index, counted from 1.")
    if values.min() == 0:
        note_on(nirs.file.filename, f" counts its {kind}s from 0; here they are counted from 1.")
    return np.asarray(values - min(values.min(), 1), dtype=int)


def _places(probe: Any, counts: dict[str, int]) -> dict[str, FloatArray]:
    """(optodes, 3) in the file's unit: from 3D if that is filled in, else 2D, else NaN."""
    for axes in (3, 2):
        stored = {kind: np.atleast_2d(hdf.numbers(probe, f"{kind}Pos{axes}D")) for kind in _KINDS}
        if not all(own.size for own in stored.values()):
            continue
        if not any(np.nan_to_num(own).any() for own in stored.values()):
            continue
        ways = {kind: _layouts(stored[kind], counts[kind], axes) for kind in _KINDS}
        for kind in (kind for kind in _KINDS if not ways[kind]):
            raise InputError(
                f"{hdf.where(probe, f'{kind}Pos{axes}D')} has the shape {stored[kind].shape}, "
                f"but the series need {axes} coordinates for each of {counts[kind]} {kind}s."
            )
        # A square table reads either way, so it is taken to be written as the other is.
        turned = [True] in ways.values()
        rows = {
            kind: own.T if ways[kind] == [True] or (turned and True in ways[kind]) else own
            for kind, own in stored.items()
        }
        return {kind: np.pad(own, ((0, 0), (0, 3 - own.shape[1]))) for kind, own in rows.items()}
    return {kind: np.full((count, 3), np.nan) for kind, count in counts.items()}


def _layouts(table: FloatArray, count: int, axes: int) -> list[bool]:
    """Whether it can be read as it is stored (False), and transposed (True)."""
    shapes = enumerate((table.shape, table.shape[::-1])) if table.ndim == 2 else ()
    fits = {bool(turned): width for turned, (rows, width, *_) in shapes if rows >= count}
    # Some programs give their 2D layout a third column.
    return [t for t in fits if fits[t] == axes] or [t for t in fits if fits[t] == 3]


def _global(nirs: Any, fields: dict[str, Any], kind: str, index: IntArray, count: int) -> IntArray:
    """SNIRF 1.0 lets indices count within equal modules, whose optodes are listed in turn."""
    own = fields[f"{kind}ModuleIndex"]
    module = np.where(own >= 1, own, fields["moduleIndex"])
    if not (module >= 1).all() or (index.max() + 1) * module.max() != count:
        raise InputError(
            f"{hdf.where(nirs)} counts its {kind}s within modules, which do not share its {count} "
            "positions equally. Export it with global indices."
        )
    return np.asarray((module - 1) * (index.max() + 1) + index, dtype=int)


def _optodes(probe: Any, kind: str, places: FloatArray, used: IntArray) -> dict[int, Optode]:
    """Labels such as S5 keep their numbers, since an unused optode makes the indices close up."""
    stored, letter = hdf.texts(probe, f"{kind}Labels"), kind[0].upper()
    count = max(len(places), used.max() + 1)
    if stored.ndim == 2 and len(stored) != count and stored.shape[1] >= count:
        stored = stored.T
    labels = stored.reshape(len(stored), -1).tolist() if len(stored) > used.max() else []
    pattern = re.compile(rf"(?:{letter}|{kind})[-_ ]?([0-9]{{1,6}})(?![0-9A-Za-z])", re.IGNORECASE)
    indices = np.unique(used).tolist()
    found = {i: pattern.match(labels[i][0]) for i in indices} if labels else {}
    numbers = {i: int(match[1]) for i, match in found.items() if match}
    if len(set(numbers.values())) < len(indices):
        numbers = {i: i + 1 for i in indices}
    return {
        i: Optode(f"{letter}{numbers[i]}", places[i], tuple(labels[i]) if labels else ())
        for i in indices
    }


def _wavelengths(probe: Any, fields: dict[str, Any]) -> FloatArray:
    nominal, index = hdf.numbers(probe, "wavelengths").ravel(), fields["wavelengthIndex"]
    first = 0 if (index == 0).any() and (index < len(nominal)).all() else 1
    # Some programs put the wavelength itself in place of its index.
    known: dict[Any, Any] = dict(zip(nominal, nominal, strict=True))
    known.update(enumerate(nominal, first))
    both = zip(index, fields["wavelengthActual"], strict=True)
    return np.array([known.get(own, actual) for own, actual in both])
