"""A run's summary as one ``.npz`` file: arrays, and a JSON header among them."""

import json
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...lrmglm.fit.summary import RunSummary
from ...model.splines import SplineBasis
from ..images import Mask
from ..text import StrPath, check_file
from .archives import StoredArray, check_format, reading

FORMAT_VERSION = 1
_KIND = "run summary"

#: Runs share one basis, and with it the integrals that it has cached.
_basis = lru_cache(maxsize=8)(SplineBasis)


@dataclass(frozen=True, eq=False)
class StoredSummary:
    """A summary, where its voxels lie, and how it was made."""

    summary: RunSummary
    affine: np.ndarray
    #: From a BIDS file name, if the run had one.
    subject: str | None
    options: dict[str, Any]
    #: The names of the confounds that were modelled.
    confounds: list[str]
    notes: list[str]

    @property
    def mask(self) -> Mask:
        return Mask(self.summary.inside, self.affine)


def write_summary(path: StrPath, stored: StoredSummary) -> Path:
    """Write a summary, uncompressed: its values are mostly noise."""
    run = stored.summary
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
        "options": stored.options,
        "confounds": stored.confounds,
        "notes": stored.notes,
    }
    with open(path, "wb") as file:
        np.savez(
            file,
            header=np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
            affine=stored.affine,
            inside=run.inside,
            design=run.design,
            projections=run.projections,
            noise_variance=run.noise_variance,
            neighbour_correlation=run.neighbour_correlation,
        )
    return Path(path)


def read_summary(path: StrPath) -> StoredSummary:
    """Open a summary. Its values by voxel stay on disk until they are used."""
    path = check_file(path).absolute()

    def stored(name: str, *shape: int) -> StoredArray:
        return StoredArray(path, _KIND, name, shape)

    with reading(path, _KIND):
        header = json.loads(np.asarray(stored("header", -1)).tobytes())
        check_format(header, path, _KIND, FORMAT_VERSION)
        basis = _basis(tuple(header["hrf_window"]), header["knot_spacing"])
        conditions = tuple(map(str, header["conditions"]))
        inside = np.asarray(stored("inside", -1, -1, -1), dtype=bool)
        design = np.asarray(stored("design", -1, len(conditions) * basis.size))
        size = int(inside.sum())
        summary = RunSummary(
            name=str(header["name"]),
            conditions=conditions,
            basis=basis,
            inside=inside,
            design=design,
            projections=stored("projections", len(design), size),
            noise_variance=stored("noise_variance", size),
            neighbour_correlation=stored("neighbour_correlation", -1),
            n_scans=int(header["n_scans"]),
            ar=tuple(header["ar"]),
            percent=bool(header["percent"]),
            fingerprint=str(header["fingerprint"]),
        )
        affine = np.asarray(stored("affine", 4, 4))
        confounds, notes = list(header["confounds"]), list(header["notes"])
        options = dict(header["options"])
        return StoredSummary(summary, affine, header["subject"], options, confounds, notes)
