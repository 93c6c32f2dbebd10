"""A user's ROIs or anatomical labels, laid over a study's locations."""

import os
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, listing, quoted, suggestion
from ..lrmglm.regions import Regions
from ..model.space import Grid, Space
from .spaces import Channels, Mask, Parcels, Surface
from .spaces.parcels import laid_over
from .tables import Table, as_numbers, as_table, is_missing

_TABLES = (".tsv", ".csv", ".txt")
_NAME_COLUMNS = ("name", "region", "roi")


def read_regions(
    source: Any, frame: Space, data: str = "the data", flag: str = "--regions"
) -> Regions:
    """Read a mask or label image, a table of channels or parcels, or an array of labels."""
    if isinstance(source, np.ndarray | list):
        return _from_array(source, frame, flag)
    is_path = isinstance(source, str | os.PathLike)
    if hasattr(source, "keys") or (is_path and os.fspath(source).lower().endswith(_TABLES)):
        return _from_table(as_table(source, flag), frame, flag)
    base = frame.base if isinstance(frame, Parcels) else frame
    if isinstance(base, Grid):
        base = Mask(base.inside, base.affine)
    if not isinstance(base, Mask | Surface):
        wanted = (
            "a table with the columns name and channel" if frame.listed else "an array of labels"
        )
        raise InputError(f"For {frame.noun}, {flag} must be {wanted}, and {source} is none.")
    atlas = laid_over(source, base.within(np.ones(base.inside.shape, dtype=bool)), data)
    place, names = atlas.base.spread(atlas.member, -1).ravel(), list(atlas.labels)
    if names == [str(atlas.index[0])] and os.path.isfile(source):
        names = [Path(source).name.partition(".")[0]]
    if isinstance(frame, Parcels):
        place = _by_majority(place[frame.base.inside.ravel()], frame, len(names))
    return Regions.labelled(place, atlas.index, names)


def _by_majority(place: np.ndarray, parcels: Parcels, count: int) -> np.ndarray:
    """A parcel belongs to the region that holds most of it."""
    shared = np.zeros((len(parcels.index), count + 1))
    np.add.at(shared, (parcels.member, place), 1)
    return np.where(shared[:, :-1].max(axis=1) > parcels.counts / 2, shared.argmax(axis=1), -1)


def _from_array(source: Any, frame: Space, flag: str) -> Regions:
    labels = np.nan_to_num(as_numbers(source, flag))
    if labels.shape != frame.inside.shape or (labels % 1).any() or not (labels > 0).any():
        raise InputError(
            f"{flag} must have the shape of one scan, {frame.inside.shape}, with a whole number "
            f"above 0 for each region; it has the shape {labels.shape}."
        )
    index = np.unique(labels[labels > 0]).astype(int)
    place = np.where(labels > 0, np.searchsorted(index, labels), -1)
    return Regions.labelled(place, index, [str(number) for number in index])


def _from_table(table: Table, frame: Space, flag: str) -> Regions:
    """A row for each member of a region. HbO and HbR are never averaged together."""
    if isinstance(frame, Channels):
        known, kinds = frame.channel, frame.chromophore
    elif isinstance(frame, Parcels):
        known, kinds = np.array(frame.labels), np.full(len(frame.labels), "")
    else:
        raise InputError(f"For {frame.noun}, {flag} must be a mask or a label image, not a table.")
    names = table.text(next(filter(table.find, _NAME_COLUMNS), "name"))
    chosen = table.text("chromophore") if table.find("chromophore") else ["n/a"] * len(table)
    members: dict[str, np.ndarray] = {}
    spellings: dict[str, str] = {}
    for row, (name, member) in enumerate(zip(names, table.text(frame.singular), strict=True)):
        if is_missing(name):
            continue
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (first := spellings.setdefault(plain, name)) != name:
            raise InputError(
                f"{table.where(row)}: {quoted(name)} is another spelling of {quoted(first)}, and "
                "would be another region. Spell them alike."
            )
        kind = "" if is_missing(chosen[row]) else chosen[row].lower()
        # MNE names a channel with its chromophore.
        if member not in known and member.rpartition(" ")[2].lower() in kinds:
            member, _, kind = member.rpartition(" ")
        if member not in known:
            raise InputError(
                f"{table.where(row)}: there is no {frame.singular} {quoted(member)}"
                f"{suggestion(member, known.tolist())}. The data have "
                f"{listing(dict.fromkeys(known.tolist()))}."
            )
        if kind and kind.lower() not in kinds:
            raise InputError(f"{table.where(row)}: the data have no chromophore {quoted(kind)}.")
        for own in [kind.lower()] if kind else dict.fromkeys(kinds):
            held = members.setdefault(f"{name} {own}".strip(), np.zeros(len(known), dtype=bool))
            held |= (known == member) & (kinds == own)
    if not members:
        raise InputError(f"{table.path} names no region. Give a row for each {frame.singular}.")
    matrix = sparse.csr_array(np.array(list(members.values()), dtype=float))
    return Regions(np.arange(1, len(members) + 1), tuple(members), matrix)
