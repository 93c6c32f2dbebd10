"""Optimal matrices for the runs that nilearn's `first_level_from_bids` has found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import InputError, collect_notes, listing, note, note_on
from ...io.bids.nilearn import (
    is_surface_image,
    model_confounds,
    model_scans,
    own_timing,
    series_file,
)
from ...io.text import StrPath, as_list
from ...io.timing.events import as_events
from ...options.calls import public_call
from ...options.common import RunOptions
from ...options.matrix import MatrixOptions
from ..inputs import per_run
from .planned import PlannedRun, optimised, planned_run, stated_start
from .result import DesignMatrices
from .run import check_missing

_NOT_FOR_IMAGES = ("n_scans", "regressor_table", "problem")


@dataclass(frozen=True, eq=False)
class _Run:
    name: str
    image: Any
    events: Any
    confounds: Any
    sample_mask: Any
    file: Path | None
    timing: dict[str, Any]


@public_call(MatrixOptions, hide=_NOT_FOR_IMAGES)
def matrices_for_nilearn(
    models: Any,
    run_imgs: Any = None,
    events: Any = None,
    run_confounds: Any = None,
    *,
    sample_masks: Any = None,
    derivatives: StrPath | None = None,
    **options: Any,
) -> Any:
    """Make each run's matrix and contrasts, from what ``first_level_from_bids`` returns.

    A run gets its own TR and start time, its confounds, and a column for each censored volume.
    The drift is the model's, unless ``drift`` is given; the model's ``hrf_model`` is not used.

    Parameters
    ----------
    models, run_imgs, events, run_confounds
        The four lists with an item a subject, apart or as one tuple; or one subject's items.
    sample_masks
        The volumes to keep, nested as ``run_imgs``. Those before the steady state are censored too.
    derivatives
        For surfaces, fMRIPrep's folder. Their images do not name their files, so without it they
        get the model's timing, and only the censoring that their confounds show.

    Returns
    -------
    DesignMatrices, or a list with one for each subject
        ``.design`` is for ``fit(design_matrices=)``, and ``.contrasts[name]`` for
        ``compute_contrast``. A subject who lacks a condition lacks only its contrasts.

    Examples
    --------
    >>> import nibabel as nib, numpy as np, pandas as pd
    >>> from nilearn.glm.first_level import FirstLevelModel
    >>> image = nib.Nifti1Image(np.ones((2, 2, 2, 60)), np.eye(4))
    >>> events = pd.DataFrame({"onset": [10, 40, 75], "duration": 1, "trial_type": "tone"})
    >>> len(matrices_for_nilearn(FirstLevelModel(t_r=2), [image], [events]).design[0])
    60
    """
    settings = MatrixOptions.create(**options)
    if unused := [name for name in _NOT_FOR_IMAGES if getattr(settings, name)]:
        raise InputError(f"{listing(unused)}: for optimal_matrix only. Leave it out.")
    if run_imgs is None and isinstance(models, tuple) and len(models) == 4:
        models, run_imgs, events, run_confounds = models
    given = [models, run_imgs, events, run_confounds, sample_masks]
    several = isinstance(models, Sequence)
    subjects = _by_subject(*given) if several else [tuple(given)]
    models = [subject[0] for subject in subjects]
    if not models or not all(hasattr(model, "slice_time_ref") for model in models):
        raise InputError("Give what first_level_from_bids returns, starting with its models.")
    start, planned = stated_start(options, settings), []
    with threadpool_limits(1):
        study = [_runs(derivatives, *subject) for subject in subjects]
        starts = {run.timing.get("StartTime") for runs in study for run in runs}
        for model, runs in zip(models, study, strict=True):
            own = _with_drift(settings, model)
            with collect_notes() as notes:
                ready = [_planned(run, model, own, start, starts) for run in runs]
            planned.append((ready, own, notes))
        every = [run for ready, _, _ in planned for run in ready]
        check_missing([run.model.missing for run in every], [run.name for run in every])
        results = [_matrices(*subject) for subject in planned]
    return results if several else results[0]


def _by_subject(models: Sequence[Any], *lists: Any) -> list[tuple[Any, ...]]:
    columns = [[None] * len(models) if own is None else as_list(own) for own in lists]
    for name, own in zip(("run_imgs", "events", "confounds", "sample_masks"), columns, strict=True):
        if len(own) != len(models):
            raise InputError(f"There are {len(models)} models but {len(own)} items in {name}.")
    return list(zip(models, *columns, strict=True))


def _runs(
    derivatives: StrPath | None, model: Any, images: Any, events: Any, confounds: Any, masks: Any
) -> list[_Run]:
    label, images = model.subject_label, as_list(images)
    whose = f"sub-{label}" if label else "the model"
    if not images or events is None:
        raise InputError(f"There are no images, or no events, for {whose}.")
    if len(images) == 2 and is_surface_image(images[0]) and hasattr(confounds, "columns"):
        raise InputError(
            f"nilearn has taken the two runs of {whose} for the hemispheres of one, and returned "
            "only the first's confounds. Leave confounds_strategy out of first_level_from_bids, "
            "and choose them here, with --confound-strategy or --confounds."
        )
    given = {"events": events, "confounds": confounds, "sample_masks": masks}
    columns = [
        per_run([own] if isinstance(own, np.ndarray) else own, len(images), f"{name} of {whose}")
        for name, own in given.items()
    ]
    runs = []
    for number, (image, *tables) in enumerate(zip(images, *columns, strict=True), 1):
        file = series_file(image, derivatives, label)
        name = str(file or f"Run {number} of {whose}")
        runs.append(_Run(name, image, tables[0], tables[1], tables[2], file, own_timing(file)))
    return runs


def _with_drift(options: MatrixOptions, model: Any) -> MatrixOptions:
    """A high-pass filter would remove an infusion's response, so that keeps our default."""
    if options.drift or options.hrf_family == "infusion":
        return options
    if model.drift_model == "cosine" and model.high_pass:
        return replace(options, drift=f"cosine:{1 / model.high_pass:.6f}".rstrip("0").rstrip("."))
    polynomial = model.drift_model == "polynomial"
    return replace(options, drift=f"poly:{model.drift_order}" if polynomial else "none")


def _planned(
    run: _Run, model: Any, options: MatrixOptions, start: float | None, starts: set[Any]
) -> PlannedRun:
    """``starts`` are the sidecars' start times over the study, one of which nilearn gave to all."""
    if run.file is None and is_surface_image(run.image):
        note(
            "Surface images do not name their files, so all runs have the model's TR and start "
            "time. For each run's own, and its censoring, give fMRIPrep's folder as derivatives."
        )
    timing = dict(run.timing)
    tr = timing.setdefault("RepetitionTime", model.t_r and float(model.t_r))
    theirs = (model.slice_time_ref or 0) * (model.t_r or 0)
    borrowed = any(isinstance(own, float | int) and np.isclose(own, theirs) for own in starts)
    timing.setdefault("StartTime", 0.0 if borrowed else float(theirs))
    scans = model_scans(run.image, run.name, timing, options.tr, start)
    scans = scans.later(options.slice_time_ref * scans.tr)
    if options.tr is None and model.t_r and not np.isclose(tr, model.t_r, rtol=1e-3):
        note_on(
            run.name,
            f": its sidecar's TR of {tr:g} s is used, not the model's {model.t_r:g}.",
            kind="sidecar's TR",
        )
    if start is None and not np.isclose(scans.start, theirs, atol=1e-3):
        note_on(
            run.name,
            f": its first volume is at {scans.start:g} s by its sidecar, which is used, "
            f"and at {theirs:g} s by the model.",
            kind="sidecar's start",
        )
    reading = RunOptions(**options.to_dict(RunOptions))
    events = as_events(run.events, f"The events of {run.name}", options, scans.tr)
    nuisance = model_confounds(run.confounds, run.file, scans, reading, run.sample_mask)
    return planned_run(run.name, events, scans, nuisance, options)


def _matrices(runs: list[PlannedRun], options: MatrixOptions, earlier: list[str]) -> DesignMatrices:
    with collect_notes() as notes:
        notes += earlier
        check_missing([run.model.missing for run in runs], [run.name for run in runs], partial=True)
        return optimised(runs, options, notes)
