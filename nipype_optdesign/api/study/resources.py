"""The memory of each step and the disk of each run, checked before the first run is read."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError, note
from ...model.splines import SplineBasis
from ...options.app import AnalysisOptions
from ..first_level.fitting import first_level_memory_gb
from ..lrmglm import group_memory_gb, summary_memory_gb
from .checks import CheckedRun

#: The estimates err upwards, by at most this factor. Within it, a shortage gets only a note.
_MARGIN = 1.5
#: Of a record, beyond its projections: noise maps, variances and neighbours' correlations.
_SUMMARY_BYTES = 60
#: Of a fit: for the noise, and for each effect.
_FIT_BYTES = 125, 56
#: Of a record's matrices, which do not grow with its locations.
_RUN_BYTES = 150_000


def run_memory_gb(run: CheckedRun) -> float:
    return max(
        summary_memory_gb(run.size, run.n_scans, len(run.effects)),
        first_level_memory_gb(run.size, run.n_scans),
    )


def subject_memory_gb(runs: Sequence[CheckedRun]) -> float:
    fits = sum(_fit_bytes(run) * _stored(run) for run in runs)
    return 0.5 + 2e-9 * fits


def question_memory_gb(runs: Sequence[CheckedRun]) -> float:
    return group_memory_gb(_stored(runs[0]), _units(runs), max(len(run.effects) for run in runs))


def second_level_memory_gb(runs: Sequence[CheckedRun], permuted: bool) -> float:
    """The effects are held twice in single precision, and a permutation test adds three maps."""
    return 0.5 + (24e-9 if permuted else 10e-9) * _stored(runs[0]) * _units(runs)


def _units(runs: Sequence[CheckedRun]) -> int:
    return len({(run.subject, run.session) for run in runs})


def _stored(run: CheckedRun) -> int:
    """The locations of a record: with an atlas, far fewer than are read."""
    return run.frame.size if run.frame.listed else run.size


def _fit_bytes(run: CheckedRun) -> int:
    return _FIT_BYTES[0] + _FIT_BYTES[1] * len(run.effects)


def record_bytes(run: CheckedRun, options: AnalysisOptions) -> int:
    """What a run leaves in the work folder."""
    splines = SplineBasis(options.summary.hrf_window, options.summary.knot_spacing).size
    rows = min(run.n_scans, len(run.effects) * splines)
    image = 4 * run.n_scans * run.size if run.raw else 0
    return (2 * rows + _SUMMARY_BYTES + _fit_bytes(run)) * _stored(run) + _RUN_BYTES + image


def check_disk(work_dir: Path, runs: Sequence[CheckedRun], options: AnalysisOptions) -> None:
    """``runs`` are those that have yet to be fitted."""
    folder = next(path for path in (work_dir, *work_dir.parents) if path.exists())
    needed = sum(record_bytes(run, options) for run in runs) / 2**30
    facts = f"The records of {len(runs):,} runs need about {needed:.3g} GB in {work_dir}"
    way_out = "Free some, or give a --work-dir on a larger disk, or a --mask or an --atlas."
    _check(needed, shutil.disk_usage(folder).free / 2**30, facts, "are free", way_out)


def check_memory(needed: float, available: float, mem_mb: int | None) -> None:
    """``needed`` is the GB of the largest step."""
    facts = f"The largest step needs about {needed:.3g} GB of memory"
    way_out = "a --mask or an --atlas."
    _check(needed, available, facts, "are there", f"Use a larger machine, --slurm, {way_out}")
    if mem_mb:
        _check(needed, mem_mb / 1024, facts, "are allowed", f"Raise --mem-mb, or give {way_out}")


def _check(needed: float, limit: float, facts: str, verb: str, way_out: str) -> None:
    if needed > _MARGIN * limit:
        raise InputError(f"{facts}, but only {limit:.3g} GB {verb}. {way_out}")
    if needed > limit:
        note(f"{facts}, and only {limit:.3g} GB {verb}, which may not be enough. {way_out}")
