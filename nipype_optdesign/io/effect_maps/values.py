"""The values of subjects' maps, brought to one set of locations."""

import hashlib
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import InputError, Topic, check_once, note
from ...options.common import RunOptions
from ..bids.nilearn import as_gifti, is_surface_image
from ..images import is_pair, open_any_image
from ..spaces import FileSpace, open_map, paired_hemispheres
from ..spaces.alignment import brought_to, reference_run
from .origins import Origin

_PAIR_ENDING = re.compile(r"\.(img|hdr)(\.gz)?$", re.IGNORECASE)


def distinct_maps(sources: Sequence[Any]) -> list[Any]:
    """Maps, from a list that may have both hemispheres of one, or its ``.img`` and ``.hdr``."""
    maps, halves = [], dict[str, str]()
    for source in paired_hemispheres(sources):
        if isinstance(source, str | os.PathLike) and is_pair(source):
            file = os.fspath(source)
            if halves.setdefault(_PAIR_ENDING.sub("", file), file) != file:
                continue
        maps.append(source)
    return maps


def read_effects(
    sources: Sequence[Any], origins: Sequence[Origin], reading: RunOptions
) -> tuple[FileSpace, np.ndarray]:
    """The locations that any map has, and the maps there: NaN where one is 0 or not finite."""
    names = [origin.name for origin in origins]
    maps = [_read(source, name, reading) for source, name in zip(sources, names, strict=True)]
    spaces = [space for _, space in maps]
    if not any(space.size for space in spaces):
        raise InputError(f"Every map is 0 or NaN in all its {spaces[0].noun}.")
    keys = [hashlib.sha256(own.data).digest() if len(own) else k for k, (own, _) in enumerate(maps)]
    check_once(names, keys)
    _check_registered(origins, spaces)
    target = spaces[reference_run(list(zip(names, spaces, strict=True)))]
    inside = np.zeros_like(target.inside)
    for index, (values, space) in enumerate(maps):
        maps[index] = brought_to(target, values, space) if space.size else (values, target)
        inside |= maps[index][1].inside & bool(len(values))
    effects = np.full((len(maps), inside.sum()), np.nan, dtype=np.float32)
    for row, (values, space) in zip(effects, maps, strict=True):
        if len(values):
            row[space.inside[inside]] = values
    return target.within(inside), effects


def _read(source: Any, name: str, reading: RunOptions) -> tuple[np.ndarray, FileSpace]:
    if is_surface_image(source):
        source = as_gifti(source)
    elif is_pair(source):
        source = open_any_image(source, name)
    values, frame = open_map(source, name, reading.surface, reading.atlas)
    usable = np.isfinite(values) & (values != 0)
    return values[usable].astype(np.float32), frame.within(usable)


def _check_registered(origins: Sequence[Origin], spaces: Sequence[FileSpace]) -> None:
    """FEAT leaves a first level's COPEs in the run's own space."""
    for origin in origins:
        if (move := origin.to_standard) is not None and not np.allclose(move, np.eye(4), atol=0.01):
            fact = (
                f"{origin.name} is in its run's own space, by the reg folder of its FEAT analysis."
            )
            advice = "give reg_standard/stats/cope*, or the COPEs of a higher level."
            if not all(map(spaces[0].same_frame, spaces)):
                raise InputError(f"{fact} To line the subjects up, {advice}")
            return note(
                f"{fact} Unless the images were registered before FEAT, {advice}",
                topic=Topic(origin.name, "own space of FEAT"),
            )
