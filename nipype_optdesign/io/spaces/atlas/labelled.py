"""From an atlas's numbers, its own names and its tables to a list of parcels."""

import os
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray

from ....errors import InputError, listing, note
from ....model.arrays import IntArray
from ..formats.labels import LabelMap, is_background, read_label_map
from ..surfaces.anatomy import CORTEX
from .names import Key, listed_names, side_in

MAX_PARCELS = 20_000


@dataclass(frozen=True, eq=False)
class Atlas:
    #: Each location's parcel, counted from 1; 0 for none.
    places: LabelMap
    #: Each parcel's number in the file, which two sides may share, and its own name.
    index: IntArray
    names: tuple[str, ...]


def open_atlas(source: Any, which: str | None = None) -> Atlas:
    """Read a file or an image, and any tables beside it. ``which`` is one of several maps."""
    atlas = read_label_map(getattr(source, "image", source), "The atlas", which)
    path = source if isinstance(source, str | os.PathLike) and os.path.exists(source) else None
    # Of several maps, each has its own names, and a table could be any one's.
    listed, tables = listed_names(path) if path and which is None else ({}, [])
    parts = _parts(atlas, listed)
    found = {side: _whole_numbers(values, atlas.name) for side, values in _joined(parts).items()}
    own = {
        side: atlas.tables.get(f"CORTEX_{side.upper()}", atlas.tables.get("", {})) for side in found
    }
    keys = [(side, n) for side in found for n in found[side] if not is_background(own[side].get(n))]
    names = {key: _name(key, listed, own, found) for key in keys}
    if listed and (unnamed := sorted({number for (_, number), name in names.items() if not name})):
        note(f"{tables[0]} has no name for label(s) {listing(unnamed)} of {atlas.name}.")
    taken, held = set(names.values()), {n for numbers in found.values() for n in numbers}
    for key, name in sorted(listed.items()):  # those that the image lacks are reported as empty
        absent = key[1] not in found[key[0]] if key[0] in found else key[1] not in held
        if key[1] > 0 and absent and name and name not in taken:
            names[key] = name
    place = {key: count for count, key in enumerate(keys, 1)}
    surfaces = {key: np.zeros(len(values), dtype=int) for key, values in atlas.surfaces.items()}
    volume = None if atlas.volume is None else np.zeros(atlas.volume.shape, dtype=np.int32)
    for structure, side, where, values in parts:
        numbers, inverse = np.unique(np.rint(values), return_inverse=True)
        target: Any = surfaces[structure] if structure else volume
        target[where] = np.array([place.get((side, int(n)), 0) for n in numbers], int)[inverse]
    index = np.array([number for _, number in names], dtype=int)
    return Atlas(replace(atlas, surfaces=surfaces, volume=volume), index, _distinct(names))


#: A structure ("" for the voxels), its side, which of its locations, and their labels.
_Part = tuple[str, str, NDArray[np.bool_], NDArray[Any]]


def _parts(atlas: LabelMap, listed: dict[Key, str]) -> list[_Part]:
    """The labelled locations. They have a side where two sides may use one number."""
    shared = [n for side, n in listed if side == "left" and ("right", n) in listed and n]
    by_file = bool(atlas.surfaces) and "" not in atlas.tables
    parts: list[_Part] = []
    for structure, values in atlas.surfaces.items():
        sided = (values > 0) & (by_file | np.isin(values, shared))
        for side, where in ((CORTEX.get(structure, ""), sided), ("", (values > 0) & ~sided)):
            parts.append((structure, side, where, values[where]))
    if atlas.volume is not None:
        sided = np.isin(atlas.volume, shared)
        left = sided.copy()
        left[sided] = apply_affine(atlas.affine, np.argwhere(sided))[:, 0] < 0
        if sided.any():
            note(f"{atlas.name} uses the same numbers on both sides, which are divided at x = 0.")
        sides = {"left": left, "right": sided & ~left, "": (atlas.volume > 0) & ~sided}
        parts += [("", side, where, atlas.volume[where]) for side, where in sides.items()]
    return [part for part in parts if len(part[3])]


def _joined(parts: list[_Part]) -> dict[str, NDArray[Any]]:
    sides = [side for side in ("left", "right", "") if any(part[1] == side for part in parts)]
    return {side: np.concatenate([p[3] for p in parts if p[1] == side]) for side in sides}


def _whole_numbers(values: NDArray[Any], name: str) -> list[int]:
    found = np.unique(values)
    if len(found) > MAX_PARCELS or np.any(np.abs(found - np.rint(found)) > 0.01):
        raise InputError(
            f"{name} is not an atlas of at most {MAX_PARCELS:,} whole numbers. If it was "
            "resampled, use nearest neighbours; of probabilities, take the likeliest label."
        )
    return list(np.setdiff1d(np.rint(found).astype(int), [0]).tolist())


def _name(
    key: Key, listed: dict[Key, str], own: dict[str, dict[int, str]], found: dict[str, list[int]]
) -> str:
    """By the table, else by the file. A name that is the other side's is never used."""
    side, number = key
    ours = own[side].get(number) or ""
    if key in listed:
        return listed[key] or ours
    if not side:
        return listed.get(("left", number)) or listed.get(("right", number)) or ours
    name, other = listed.get(("", number), ""), "right" if side == "left" else "left"
    if number in found.get(other, ()):
        theirs = own[other].get(number) or ""
        if side_in(name) == other or (ours and theirs and ours != theirs and side_in(name) != side):
            return ours
    return name or ours


def _distinct(names: dict[Key, str]) -> tuple[str, ...]:
    """Names that occur twice get their side, or else their number, or both."""
    labels = [name or str(number) for (_, number), name in names.items()]
    for marks in ([side or n for side, n in names], [n for _, n in names]):
        counts = Counter(labels)
        own = zip(labels, marks, strict=True)
        labels = [name if counts[name] == 1 else f"{name} ({mark})" for name, mark in own]
    return tuple(labels)
