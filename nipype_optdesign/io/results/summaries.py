"""A run's summary as one ``.npz`` file: arrays, and a JSON header among them."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import read_notes, stored_notes
from ...lrmglm.fit.summary import RunSummary, packed
from ...model.run import RunQuality
from ...model.space import Grid
from ...model.splines import SplineBasis
from ..text import StrPath, check_file
from .archives import StoredArray, read_header, read_space, reading, write_archive

#: Version 1 held voxels only, and its projections as floats. ``quality`` may be absent.
FORMAT_VERSION = 2
_KIND = "run summary"

#: Runs share one basis, and with it the integrals that it has cached.
_basis = lru_cache(maxsize=8)(SplineBasis)


@dataclass(frozen=True, eq=False)
class StoredSummary:
    """A summary, and how it was made."""

    summary: RunSummary
    #: From a BIDS file name, if the run had one.
    subject: str | None
    options: dict[str, Any]
    #: The names of the confounds that were modelled.
    confounds: list[str]
    notes: list[str]


@dataclass(frozen=True)
class _Unpacked:
    """The inverse of `packed`, read at each use: whole, or as ``[rows, locations]``."""

    counts: StoredArray
    steps: StoredArray

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        rows, locations = index if isinstance(index, tuple) else (index, slice(None))
        return np.asarray(self.counts[rows, locations] * self.steps[locations])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.counts.shape


def write_summary(path: StrPath, stored: StoredSummary) -> Path:
    """Write a summary, uncompressed: its values are mostly noise."""
    run = stored.summary
    space: Any = run.space
    header = {
        "format": _KIND,
        "format_version": FORMAT_VERSION,
        "name": run.name,
        "subject": stored.subject,
        "conditions": run.conditions,
        "hrf_window": run.basis.window,
        "knot_spacing": run.basis.knot_spacing,
        "n_scans": run.n_scans,
        "ar": run.ar,
        "percent": run.percent,
        "fingerprint": run.fingerprint,
        "quality": run.quality and asdict(run.quality),
        "options": stored.options,
        "confounds": stored.confounds,
        **stored_notes(stored.notes),
    }
    counts, steps = packed(np.asarray(run.projections))
    return write_archive(
        path,
        header,
        **space.arrays(),
        design=run.design,
        projections=counts,
        projection_steps=steps,
        noise_variance=run.noise_variance,
        neighbour_correlation=run.neighbour_correlation,
    )


def read_summary(path: StrPath) -> StoredSummary:
    """Open a summary. Its values by voxel stay on disk until they are used."""
    path = check_file(path).absolute()

    def stored(name: str, *shape: int) -> StoredArray:
        return StoredArray(path, _KIND, name, shape)

    with reading(path, _KIND):
        header = read_header(path, _KIND, FORMAT_VERSION)
        basis = _basis(tuple(header["hrf_window"]), header["knot_spacing"])
        conditions = tuple(map(str, header["conditions"]))
        space = read_space(path, _KIND)
        design = np.asarray(stored("design", -1, len(conditions) * basis.size))
        projections: Any = stored("projections", len(design), space.size)
        if header["format_version"] > 1:
            projections = _Unpacked(projections, stored("projection_steps", space.size))
        summary = RunSummary(
            name=str(header["name"]),
            conditions=conditions,
            basis=basis,
            inside=space.inside,
            space=space,
            design=design,
            projections=projections,
            noise_variance=stored("noise_variance", space.size),
            neighbour_correlation=stored("neighbour_correlation", -1),
            n_scans=int(header["n_scans"]),
            ar=tuple(header["ar"]),
            percent=bool(header["percent"]),
            fingerprint=str(header["fingerprint"]),
            quality=RunQuality(**header["quality"]) if header.get("quality") else None,
            modulators=tuple(map(str, dict(header["options"]).get("modulators") or ())),
        )
        confounds, notes = list(header["confounds"]), read_notes(header)
        options = dict(header["options"])
        return StoredSummary(summary, header["subject"], options, confounds, notes)


def read_summaries(sources: Iterable[StrPath | StoredSummary]) -> list[StoredSummary]:
    """Open a study's summaries. They share one picture to draw on, and one mask where they can.

    The picture is that of the first subject by label, so that their order makes no difference.
    """
    opened: list[StoredSummary] = []
    least, picture = None, None
    for source in sources:
        stored = source if isinstance(source, StoredSummary) else read_summary(source)
        own, first = stored.summary.space, (opened or [stored])[0].summary.space
        if isinstance(own, Grid) and own.same_frame(first):
            rank = own.background is None, stored.subject or "", stored.summary.fingerprint
            if least is None or rank < least:
                least, picture = rank, own.background
            stored = _on(stored, first)
        opened.append(stored)
    if least is None:
        return opened
    frame: Any = opened[0].summary.space
    frame = replace(frame, background=picture)
    return [_on(one, frame) if frame.same_frame(one.summary.space) else one for one in opened]


def _on(stored: StoredSummary, frame: Any) -> StoredSummary:
    inside = stored.summary.space.inside
    space = frame if np.array_equal(inside, frame.inside) else frame.within(inside)
    return replace(stored, summary=replace(stored.summary, space=space, inside=space.inside))
