"""Parcels: an atlas laid over voxels or vertices, whose series are averaged within each label."""

import os
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ...errors import InputError, collect_notes, listing, note
from ...model.arrays import FloatArray, IntArray
from ...model.space import Listed, Space
from ...options.common import RunOptions
from ..text import StrPath, check_file
from .base import FileSpace, Reader, Recording, described
from .formats.gifti import is_gifti, with_twin
from .formats.labels import LabelMap, names_file, read_label_map, read_names
from .resampling import nearest
from .surfaces.anatomy import CORTEX
from .surfaces.space import Surface
from .templates import check_template
from .volume import Mask

MAX_PARCELS = 20_000

#: A parcel with signal in less than this share of it is named in a note.
BARELY_COVERED = 0.5

#: What atlases of the surface call the part that is no parcel.
_NO_PARCEL = frozenset({"???", "unknown", "background", "medialwall"})


@dataclass(frozen=True, eq=False)
class Parcels(Listed, FileSpace):
    """An atlas's labels. Maps are images like the data's, with one value throughout a parcel."""

    noun, singular = "parcels", "parcel"
    frame = "atlas, grid or mesh"

    #: The data's own space, with the labelled locations in use.
    base: FileSpace
    #: For each of those, its parcel's place among all the parcels.
    member: IntArray
    #: Each parcel's number in the atlas, and its name.
    index: IntArray
    labels: tuple[str, ...]
    #: The share of each parcel that has signal; over runs, the mean.
    coverage: FloatArray

    @cached_property
    def counts(self) -> IntArray:
        return np.bincount(self.member, minlength=len(self.index))

    def identity(self) -> dict[str, Any]:
        return {"index": self.index, "name": np.array(self.labels, dtype=object)}

    def details(self) -> dict[str, Any]:
        return {self.base.noun: self.counts, "coverage": self.coverage.round(3)}

    @property
    def names(self) -> list[str]:
        return [name for name, used in zip(self.labels, self.inside, strict=True) if used]

    def same_frame(self, other: Space) -> bool:
        """One atlas over two grids gives the same parcels, so these need no resampling."""
        if not isinstance(other, Parcels) or not np.array_equal(self.index, other.index):
            return False
        ours, theirs = self.base, other.base
        if ours.same_frame(theirs):
            same = np.array_equal(ours.inside, theirs.inside)
            return same and np.array_equal(self.member, other.member)
        if not (isinstance(ours, Mask) and isinstance(theirs, Mask)):
            return False
        painted, voxels = theirs.spread(other.member + 1), np.argwhere(ours.inside)
        there = nearest(painted, theirs.affine, voxels, ours.affine)
        return bool(2 * np.sum(there == self.member + 1) > np.count_nonzero(there))

    def shared_with(self, others: Any) -> Self:
        spaces = [self, *others]
        coverage = np.mean([space.coverage for space in spaces], axis=0)
        inside = super().shared_with(spaces).inside
        # Maps are painted on one run's grid, which may be too small or coarse for some parcels.
        widest = max(spaces, key=lambda space: np.count_nonzero(space.counts))
        if (lost := inside & (widest.counts == 0)).any():
            names = np.array(self.labels, dtype=object)[lost]
            note(f"Left out, as no one run's grid holds them with the rest: {listing(names)}.")
        return replace(widest, inside=inside & ~lost, coverage=coverage)

    def masked(self, mask: Any) -> Self:
        raise InputError("A mask cannot be laid over parcels; give it when the runs are read.")

    def paint(self, values: ArrayLike | None = None, fill: float = 0) -> NDArray[Any]:
        """The value of its parcel at each location of ``base``."""
        values = np.ones(self.size, dtype=bool) if values is None else values
        return np.asarray(self.spread(values, fill)[self.member])

    def image(self, values: ArrayLike | None = None, fill: float = 0) -> Any:
        return self.base.image(self.paint(values, fill), fill)

    def files(self, stem: Path) -> list[Path]:
        return self.base.files(stem)

    def write_map(self, stem: Path, values: ArrayLike | None = None, fill: float = 0) -> list[Path]:
        return self.base.write_map(stem, self.paint(values, fill), fill)

    def read_map(self, path: Path) -> FloatArray:
        parcels, first = np.unique(self.member, return_index=True)
        return self.base.read_map(path)[:, first[self.inside[parcels]]]

    def arrays(self) -> dict[str, NDArray[Any]]:
        about = described(self, index=self.index.tolist(), labels=self.labels)
        base = {f"space_base_{name}": values for name, values in self.base.arrays().items()}
        return {
            **about,
            **base,
            "space_member": self.member.astype(np.int32),
            "space_coverage": self.coverage,
        }

    @classmethod
    def restored(cls, about: dict[str, Any], read: Reader) -> Self:
        from . import restore_space

        base = restore_space(lambda name, *shape: read(f"space_base_{name}", *shape))
        index, labels = np.array(about["index"]), tuple(about["labels"])
        inside, coverage = read("inside", len(index)), read("space_coverage", len(index))
        member = read("space_member", base.size)
        return cls(inside.astype(bool), base, member, index, labels, coverage)


def read_atlas(source: Any, frame: Mask | Surface) -> Parcels:
    """Lay an atlas over all of a run's locations. ``coverage`` is the share within the grid."""
    atlas = read_label_map(getattr(source, "image", source), "The atlas")
    values = _sampled(atlas, frame)
    numbers = {name: _whole_numbers(own, atlas.name) for name, own in atlas.surfaces.items()}
    if atlas.volume is not None:
        numbers["voxels"] = _whole_numbers(atlas.volume, atlas.name)
    # Two GIFTI files may each use the same numbers, for parcels that are not the same.
    by_file = "" not in atlas.tables and bool(atlas.surfaces)
    files = numbers if by_file else {"": np.unique(np.concatenate(list(numbers.values())))}
    file_of = np.full(len(values), "")
    if by_file and isinstance(frame, Surface):
        file_of = frame.anatomy.per_column(lambda model, _: model.name)

    listed, place = _listed_names(source), np.full(len(values), -1)
    rows: list[tuple[str, int, str]] = []
    for file, found in files.items():
        names = {**atlas.tables.get(file, {}), **listed}
        kept = [n for n in found.tolist() if not _is_background(atlas.tables.get(file, {}).get(n))]
        own = np.flatnonzero((file_of == file) & np.isin(values, kept) & frame.inside.ravel())
        place[own] = len(rows) + np.searchsorted(kept, values[own])
        rows += [(file, number, names.get(number) or str(number)) for number in kept]
    used = {number for _, number, _ in rows}
    if listed and (unnamed := sorted(used - set(listed))):
        note(f"{names_file(source)} has no name for label(s) {listing(unnamed)} of {atlas.name}.")
    rows += [("", n, name) for n, name in sorted(listed.items()) if n and not _among(n, numbers)]
    if (place < 0).all():
        raise InputError(
            f"The atlas {atlas.name} has no label on any of the data's {frame.noun}. "
            "Give one in the data's template space."
        )

    base = frame.within((place >= 0).reshape(frame.inside.shape))
    member, index = place[place >= 0], np.array([number for _, number, _ in rows])
    inside = np.bincount(member, minlength=len(rows)) > 0
    coverage: Any = inside * (_in_view(atlas, index, frame) if isinstance(frame, Mask) else 1.0)
    return Parcels(inside, base, member, index, _distinct(rows), coverage)


def _sampled(atlas: LabelMap, frame: Mask | Surface) -> NDArray[Any]:
    if isinstance(frame, Surface):
        if not atlas.surfaces and all(model.n_vertices for model in frame.anatomy.models):
            raise InputError(
                f"The atlas {atlas.name} is a volume, but the data lie on a surface. Give a "
                ".label.gii or .dlabel.nii, or choose volumes with --space."
            )
        if not atlas.surfaces:
            note(f"The atlas {atlas.name} is a volume, so the cortical surface is left out.")
        return np.rint(frame.sample(atlas))
    if atlas.surfaces:
        raise InputError(
            f"The atlas {atlas.name} lies on a surface, but the data are volumes. Give a NIfTI "
            "atlas, or choose surface data with --space."
        )
    return np.rint(atlas.at_voxels(np.argwhere(frame.inside), frame.affine))


def _whole_numbers(values: NDArray[Any], name: str) -> IntArray:
    """The labels that occur. Negative ones mark what has none, as 0 does."""
    found = np.unique(values[values > 0])
    if len(found) > MAX_PARCELS or np.any(np.abs(found - np.rint(found)) > 0.01):
        raise InputError(
            f"{name} is not an atlas of at most {MAX_PARCELS:,} whole numbers. If it was "
            "resampled, use nearest neighbours; of probabilities, take the likeliest label."
        )
    return np.setdiff1d(np.rint(found).astype(int), [0])


def _among(number: int, numbers: dict[str, IntArray]) -> bool:
    return any(number in found for found in numbers.values())


def _listed_names(source: Any) -> dict[int, str]:
    table = names_file(source) if os.path.exists(source) else None
    return read_names(table) if table else {}


def _is_background(name: str | None) -> bool:
    plain = (name or "").casefold().replace("_", "").replace(" ", "")
    return plain in _NO_PARCEL or plain.endswith("medialwall")


def _distinct(rows: list[tuple[str, int, str]]) -> tuple[str, ...]:
    """Names that occur twice get their side, or else their number."""
    counts = Counter(name for _, _, name in rows)
    return tuple(
        name if counts[name] == 1 else f"{name} ({CORTEX.get(file, number)})"
        for file, number, name in rows
    )


def _in_view(atlas: LabelMap, index: IntArray, grid: Mask) -> FloatArray:
    """The share of each label's own voxels that lie within the data's grid."""
    assert atlas.volume is not None
    voxels = np.argwhere(atlas.volume >= 0.5)
    box = LabelMap("", volume=np.broadcast_to(1, grid.inside.shape), affine=grid.affine)
    order = np.argsort(index)
    parcel = order[np.searchsorted(index[order], np.rint(atlas.volume[tuple(voxels.T)]))]
    seen = np.bincount(parcel, box.at_voxels(voxels, atlas.affine), len(index))
    return np.asarray(seen / np.maximum(np.bincount(parcel, minlength=len(index)), 1))


#: The atlas that was laid last, with what it was read from: a study's runs share one.
_latest: list[tuple[Any, Space, Parcels, list[str]]] = []


def atlas_files(path: StrPath) -> list[Path]:
    """An atlas, its other hemisphere and its table of names, as far as it has them."""
    table = names_file(path)
    return [*(with_twin(path) if is_gifti(path) else [Path(path)]), *([table] if table else [])]


def laid_over(source: Any, frame: Space, name: str) -> Parcels:
    """`read_atlas` for the data called ``name``, which reads a study's atlas once."""
    if not isinstance(frame, Mask | Surface):
        raise InputError(f"--atlas needs images, but {name} holds {frame.noun}.")
    check_template(source, name)
    if hasattr(source, "image"):
        return read_atlas(source, frame)
    state = [(path.absolute(), check_file(path).stat().st_mtime_ns) for path in atlas_files(source)]
    for earlier, space, parcels, notes in _latest:
        if earlier == state and space.same_frame(frame):
            for text in notes:
                note(text)
            return parcels
    with collect_notes() as notes:
        parcels = read_atlas(source, frame)
    _latest[:] = [(state, frame, parcels, notes)]
    return parcels


class ParcelRecording(Recording):
    """Another recording, as the mean of each parcel's usable locations."""

    frame: Parcels

    def __init__(self, whole: Recording, options: RunOptions) -> None:
        if options.smoothing_fwhm:
            note("--smoothing-fwhm mixes signal across the borders of the parcels of --atlas.")
        self.whole, self.frame = whole, laid_over(options.atlas, whole.frame, whole.name)
        self.name, self.path, self.n_scans = whole.name, whole.path, whole.n_scans

    def timing(self, options: RunOptions, metadata: Any = None) -> tuple[float, float]:
        return self.whole.timing(options, metadata)

    def masked(self, mask: Any) -> Space:
        return self.whole.masked(mask)

    def n_read(self, mask: Space | None = None) -> int:
        return min(self.whole.n_read(mask), self.frame.base.size)

    def read(self, space: Space | None, options: RunOptions) -> tuple[NDArray[Any], Space]:
        space = space or self.whole.with_signal()
        if not (inside := space.inside & self.frame.base.inside).any():
            raise InputError(f"No parcel of {options.atlas} lies where {self.name} has signal.")
        return self.whole.read(space.within(inside), options)

    def combined(
        self, data: NDArray[Any], space: Space, options: RunOptions
    ) -> tuple[NDArray[Any], Space]:
        data, space = self.whole.combined(data, space, options)
        frame = self.frame
        member = frame.member[space.inside[frame.base.inside]]
        counts = np.bincount(member, minlength=len(frame.index))
        coverage = frame.coverage * counts / np.maximum(frame.counts, 1)
        names, used = np.array(frame.labels, dtype=object), counts > 0
        if not used.all():
            note(f"{self.name}: parcel(s) with no signal were left out: {listing(names[~used])}.")
        if (thin := used & (coverage < BARELY_COVERED)).any():
            note(f"{self.name}: under half of these parcel(s) has signal: {listing(names[thin])}.")
        places = (member, np.arange(len(member)))
        means = sparse.csr_array((1 / counts[member], places), (len(counts), len(member)))[used]
        # In double precision: a parcel's mean varies far less than its baseline.
        series = np.array([means @ scan.astype(float) for scan in data])
        base: Any = space.within(frame.base.inside)
        return series, replace(frame, inside=used, coverage=coverage, base=base)
