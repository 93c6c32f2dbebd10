"""The group's comparison, from runs or from their summaries."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, collect_notes, note
from ...io.atomic import STAGING_PREFIX, check_output
from ...io.bids.fmriprep import generated_by
from ...io.bids.sidecars import entities
from ...io.results.comparison import EARLIER_FILES, read_model
from ...io.results.summaries import StoredSummary, read_summaries, read_summary, write_summary
from ...io.runs import RunInfo
from ...io.text import StrPath, as_list
from ...lrmglm.fit.study import subject_labels
from ...model.run import RunQuality
from ...model.splines import SplineBasis
from ...options.calls import public_call
from ...options.lrmglm import ComparisonOptions, LRMGLMOptions
from ...progress import Progress
from ..exclusions import exclude, pick
from ..inputs import check_distinct, check_inputs_survive, open_runs
from .places import Places
from .question import check_question, session_labels, study_folder
from .result import ComparisonResult
from .summaries import check_summaries, modulated, summary_of

#: Of all runs' summaries together; past it, they wait on disk.
_MAX_HELD_BYTES = 2**29


@public_call(LRMGLMOptions)
def compare_conditions(
    bold_files: Any = None,
    events_files: Any = None,
    mask_file: Any = None,
    *,
    summary_files: Any = None,
    subjects: Sequence[str] | None = None,
    sessions: Sequence[str | None] | None = None,
    participants: Any = None,
    confounds_files: Any = None,
    regions: Any = None,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    nprocs: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> ComparisonResult:
    """Find where responses differ: between conditions, groups or sessions, or with a covariate.

    Parameters
    ----------
    bold_files, events_files, confounds_files
        For each run a file, or a nibabel image and DataFrames. One table of events may serve all.
    mask_file
        The locations to analyse. By default, those that carry a signal in every run.
    summary_files
        What :func:`summarize_run` gave, in place of the runs.
    subjects, sessions
        A label a run. By default the ``sub-`` and ``ses-`` of each file's name, or else one
        subject a run.
    participants
        The columns of ``group_model``: a file, a DataFrame or a BIDS folder. By default, the
        tables of the BIDS study that the runs lie in.
    regions
        ROIs that were chosen beforehand: a mask or a label image, as a file or loaded; or a table
        with the columns ``name`` and ``channel`` (or ``parcel``). With ``atlas``, every parcel.
    output_dir
        Where to write the maps, tables, model and report. Without it nothing is written.
    nprocs
        Threads for the resampling; by default the cores available. It changes no result.
    progress
        Called with a stage's name and the share of it that is done.

    Returns
    -------
    ComparisonResult
        With ``.finding``, ``.image(name)``, ``.clusters``, ``.peaks``, ``.regions``,
        ``.subjects``, ``.quality``, ``.plot()`` and ``.save(output_dir)``.

    Examples
    --------
    >>> study = simulate_study("study", subjects=8, shape=(5, 6, 4), noise_sd=30)
    >>> result = compare_conditions(study.bold_files, study.events_files, compare=("A", "B"))
    >>> result.n_selected > 0, result.image("selected").shape
    (True, (5, 6, 4))
    """
    from ...lrmglm.comparison import compare_summaries

    settings = LRMGLMOptions.create(**options)
    if (bold_files is None) == (summary_files is None):
        raise InputError("Give either bold_files with events_files, or summary_files.")
    if nprocs is not None and not (isinstance(nprocs, int) and nprocs > 0):
        raise InputError(f"nprocs must be a whole number above 0, not {nprocs!r}.")
    sources = as_list(summary_files if bold_files is None else bold_files)
    subject_labels(None, len(sources))
    if bold_files is None or len(as_list(events_files)) < 2:
        check_distinct(sources)
    if output_dir is not None:
        inputs = [mask_file, participants, regions, settings.label_atlas]
        check_inputs_survive(output_dir, EARLIER_FILES, inputs)
        check_output(output_dir, overwrite, EARLIER_FILES)
    if participants is None and settings.has_group_model:
        participants = study_folder(sources[0])

    with collect_notes() as notes, _scratch(output_dir) as scratch:
        if bold_files is not None:
            opened = open_runs(sources, events_files, mask_file, confounds_files, settings)
            runs = [modulated(run) for run in opened]
            names = [run.recording.name for run in runs]
            conditions = [run.events.conditions for run in runs]
            frame: Any = runs[0].recording.frame
            qualities: list[Any] = [RunQuality.of(run.events, run.confounds) for run in runs]
        elif events_files is not None or confounds_files is not None:
            raise InputError("Summaries hold their events and confounds; give neither again.")
        else:
            stored = read_summaries(sources)
            check_summaries(stored, settings, options)
            names = [run.summary.name for run in stored]
            conditions = [run.summary.conditions for run in stored]
            frame = stored[0].summary.space
            qualities = [run.summary.quality for run in stored]
        subjects, sessions = _labels(names, subjects, sessions, settings)
        kept, excluded = exclude(settings, subject_labels(subjects, len(names)), qualities)
        subjects, sessions = pick(subjects, kept), pick(session_labels(sessions, len(names)), kept)
        names, conditions, qualities = (pick(own, kept) for own in (names, conditions, qualities))
        measured = {"mean_fd": [quality and quality.mean_fd for quality in qualities]}
        asked = {"participants": participants, "names": names, "measured": measured}
        question = check_question(settings, subjects, sessions, conditions, **asked)
        places = Places.read(regions, settings.label_atlas, frame, names[0])
        if bold_files is None:
            stored = pick(stored, kept)
        else:
            stored = _summaries(pick(runs, kept), settings, scratch, progress)
            # Censoring can hide all of a condition's events.
            if conditions != (seen := [run.summary.conditions for run in stored]):
                question = check_question(settings, subjects, sessions, seen, **asked)
        masked = bold_files is None and mask_file is not None
        fit = compare_summaries(
            [stored[index].summary for index in question.rows],
            list(question.rows.values()),
            settings,
            within=frame.masked(mask_file).inside if masked else None,
            design=question.design,
            regions=places.regions,
            nprocs=nprocs,
            progress=progress,
        )
    used = {**stored[0].options, **settings.to_dict(ComparisonOptions), **places.sources}
    used["ar_order"] = max(len(run.summary.ar) for run in stored)
    if excluded:
        used["excluded"] = excluded
    used["pool_neighbours"] = settings.pooling != "none"
    used["modelled_confounds"] = sorted({name for run in stored for name in run.confounds})
    if bold_files is not None and (makers := _preprocessed_by(sources[0])):
        used["preprocessing"] = makers
    notes = list(dict.fromkeys([*notes, *(text for run in stored for text in run.notes)]))
    result = ComparisonResult(places.named(fit), fit.space, used, notes)
    return result if output_dir is None else result.save(output_dir, overwrite)


@public_call()
def load_comparison(path: StrPath) -> ComparisonResult:
    """Open a saved model: the folder that :func:`compare_conditions` wrote, or its model.json.

    Returns
    -------
    ComparisonResult

    Examples
    --------
    >>> study = simulate_study("study", subjects=6, shape=(5, 6, 4), noise_sd=30)
    >>> runs = study.bold_files, study.events_files
    >>> saved = compare_conditions(*runs, compare=("A", "B"), output_dir="out")
    >>> load_comparison("out").finding == saved.finding
    True
    """
    stored = read_model(path)
    return ComparisonResult(stored.comparison, stored.mask, stored.options, stored.notes)


def group_memory_gb(n_voxels: int, n_runs: int, n_conditions: int) -> float:
    """Estimate the peak memory of :func:`compare_conditions` on summaries.

    A subject's runs count as one. The bytes are those measured in ``docs/benchmarks/app.md``.
    """
    values = n_voxels * n_runs
    # Past some 90 million values, they are permuted in half precision.
    permuted = max(20 * values, 40 * min(values, 9e7))
    return 0.5 + 1e-9 * (n_voxels * (16 * n_conditions * SplineBasis().size + 1500) + permuted)


def _preprocessed_by(source: Any) -> list[dict[str, str]]:
    """The pipelines that made the derivatives in which a preprocessed image lies."""
    if not (isinstance(source, str | os.PathLike) and entities(Path(source).name).get("desc")):
        return []
    subject = next((p for p in Path(source).absolute().parents[:3] if p.name[:4] == "sub-"), None)
    return generated_by(subject.parent) if subject else []


def _labels(
    names: list[str],
    subjects: Sequence[str] | None,
    sessions: Sequence[str | None] | None,
    settings: ComparisonOptions,
) -> tuple[Sequence[str] | None, Sequence[str | None]]:
    """Take the labels that were not given from the runs' names."""
    named = [entities(name) for name in names]
    if subjects is None and all("sub" in own for own in named):
        subjects = [own["sub"] for own in named]
    elif subjects is None and len(names) > 1 and not settings.has_group_model:
        note(f"No subjects were given, so each of the {len(names)} runs counts as a subject.")
    return subjects, [own.get("ses") for own in named] if sessions is None else sessions


@contextmanager
def _scratch(output_dir: StrPath | None) -> Iterator[Callable[[], Path]]:
    """Yield a function that gives a folder, which is made only if it is asked for."""

    @cache
    def folder() -> Path:
        # Beside the outputs if there are any: the system's folder is often held in memory.
        target = Path(tempfile.gettempdir() if output_dir is None else output_dir).absolute()
        near = next(path for path in (target, *target.parents) if path.is_dir())
        return Path(stack.enter_context(tempfile.TemporaryDirectory("", STAGING_PREFIX, near)))

    with ExitStack() as stack:
        yield folder


def _summaries(
    runs: list[RunInfo],
    settings: LRMGLMOptions,
    scratch: Callable[[], Path],
    progress: Progress | None,
) -> list[StoredSummary]:
    stored: list[StoredSummary] = []
    held = 0
    for done, run in enumerate(runs):
        if progress:
            progress("Summarizing the runs", done / len(runs))
        summary: StoredSummary = summary_of(run, settings, [])
        held += np.asarray(summary.summary.projections).nbytes
        if held > _MAX_HELD_BYTES:
            summary = read_summary(write_summary(scratch() / f"{done}.npz", summary))
        stored.append(summary)
    return stored
