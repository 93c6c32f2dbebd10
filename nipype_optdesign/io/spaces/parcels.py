"""Parcels: an atlas laid over voxels or vertices, whose series are averaged within each label."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ...errors import InputError, collect_notes, listing, note, note_on
from ...model.arrays import FloatArray, IntArray
from ...model.space import Listed, Space
from ...options.common import RunOptions
from ..text import check_file
from .atlas import Atlas, atlas_files, open_atlas
from .base import FileSpace, Reader, Recording, described
from .formats.labels import LabelMap
from .resampling import nearest
from .surfaces.space import Surface
from .templates import check_template
from .volume import Mask

#: A parcel with signal in less than this share of it is named in a note.
BARELY_COVERED = 0.5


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


def read_atlas(source: Any, frame: Mask | Surface, which: str | None = None) -> Parcels:
    """Lay an atlas over all of a run's locations. ``coverage`` is the share within the grid."""
    atlas = open_atlas(source, which)
    place = _sampled(atlas.places, frame).astype(int) - 1
    place[~frame.inside.ravel()] = -1
    if (place < 0).all():
        raise InputError(
            f"The atlas {atlas.places.name} has no label on any of the data's {frame.noun}. "
            "Give one in the data's template space."
        )
    base, member = frame.within((place >= 0).reshape(frame.inside.shape)), place[place >= 0]
    inside = np.bincount(member, minlength=len(atlas.index)) > 0
    coverage: Any = inside * (_in_view(atlas, frame) if isinstance(frame, Mask) else 1.0)
    return Parcels(inside, base, member, atlas.index, atlas.names, coverage)


def _sampled(atlas: LabelMap, frame: Mask | Surface) -> NDArray[Any]:
    if isinstance(frame, Surface):
        if not atlas.surfaces and all(model.n_vertices for model in frame.anatomy.models):
            raise InputError(
                f"The atlas {atlas.name} is a volume, but the data lie on a surface. Give a "
                ".label.gii, .annot or .dlabel.nii, or choose volumes with --space."
            )
        if not atlas.surfaces:
            note(f"The atlas {atlas.name} is a volume, so the cortical surface is left out.")
        return frame.sample(atlas)
    if atlas.surfaces:
        raise InputError(
            f"The atlas {atlas.name} lies on a surface, but the data are volumes. Give a NIfTI "
            "atlas, or choose surface data with --space."
        )
    return atlas.at_voxels(np.indices(frame.inside.shape).reshape(3, -1).T, frame.affine)


def _in_view(atlas: Atlas, grid: Mask) -> FloatArray:
    """The share of each label's own voxels that lie within the data's grid."""
    volume, count = atlas.places.volume, len(atlas.index)
    assert volume is not None
    box, parcel = np.broadcast_to(1, grid.inside.shape), volume[volume > 0] - 1
    seen = np.bincount(
        parcel, nearest(box, grid.affine, np.argwhere(volume), atlas.places.affine), count
    )
    return np.asarray(seen / np.maximum(np.bincount(parcel, minlength=count), 1))


#: The atlas that was laid last, with what it was read from: a study's runs share one.
_latest: list[tuple[Any, Space, Parcels, list[str]]] = []


def laid_over(source: Any, frame: Space, name: str, which: str | None = None) -> Parcels:
    """`read_atlas` for the data called ``name``, which reads a study's atlas once."""
    if not isinstance(frame, Mask | Surface):
        raise InputError(f"--atlas needs images, but {name} holds {frame.noun}.")
    check_template(source, name)
    if hasattr(source, "image"):
        return read_atlas(source, frame, which)
    files = atlas_files(source)
    state = which, [(path.absolute(), check_file(path).stat().st_mtime_ns) for path in files]
    for earlier, space, parcels, notes in _latest:
        if earlier == state and space.same_frame(frame):
            for text in notes:
                note(text)
            return parcels
    with collect_notes() as notes:
        parcels = read_atlas(source, frame, which)
    _latest[:] = [(state, frame, parcels, notes)]
    return parcels


class ParcelRecording(Recording):
    """Another recording, as the mean of each parcel's usable locations."""

    frame: Parcels

    def __init__(self, whole: Recording, options: RunOptions) -> None:
        if options.smoothing_fwhm:
            note("--smoothing-fwhm mixes signal across the borders of the parcels of --atlas.")
        self.whole = whole
        self.frame = laid_over(options.atlas, whole.frame, whole.name, options.atlas_map)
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
            note_on(
                self.name, f": parcel(s) with no signal were left out: {listing(names[~used])}."
            )
        if (thin := used & (coverage < BARELY_COVERED)).any():
            note_on(
                self.name, f": under half of these parcel(s) has signal: {listing(names[thin])}."
            )
        places = (member, np.arange(len(member)))
        means = sparse.csr_array((1 / counts[member], places), (len(counts), len(member)))[used]
        # In double precision: a parcel's mean varies far less than its baseline.
        series = np.array([means @ scan.astype(float) for scan in data])
        base: Any = space.within(frame.base.inside)
        return series, replace(frame, inside=used, coverage=coverage, base=base)
