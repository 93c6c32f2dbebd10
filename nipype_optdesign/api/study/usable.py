"""Which of a study's tasks and subjects fit a request, and what is said of the others."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...errors import InputError, Note, note, quoted
from ...io.bids.discovery import FoundRuns, StudyRun
from ...options.app import AnalysisOptions
from .checks import CheckedRun, check_frames, t_contrasts

_MAX_LISTED = 5
_Check = Callable[[StudyRun], CheckedRun]


def grouped(items: Iterable[Any], key: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    groups: dict[Any, list[Any]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def usable_runs(
    study: FoundRuns, settings: AnalysisOptions, check: _Check, skip_tasks: bool
) -> list[CheckedRun]:
    """The runs of the subjects who are sound. The others join ``study.problems``."""
    tasks = grouped(study.runs, lambda run: run.task)
    usable: list[CheckedRun] = []
    skipped: dict[str, InputError] = {}
    for task, runs in tasks.items():
        problems: dict[str, str] = {}
        try:
            usable += _check_task(runs, settings, check, problems)
        except InputError as error:
            if not skip_tasks:
                raise
            skipped[task] = error
        else:
            study.problems = {**problems, **study.problems}
    if skipped and len(skipped) == len(tasks):
        # A resting-state run's lack of events says less than a misspelt condition.
        raise min(skipped.values(), key=lambda error: "events.tsv" in str(error))
    for task, cause in skipped.items():
        note(f"Task {quoted(task)} is left out. {cause}")
    return [run for run in usable if run.subject not in study.problems]


def _check_task(
    runs: list[StudyRun], settings: AnalysisOptions, check: _Check, problems: dict[str, str]
) -> list[CheckedRun]:
    """Raises if the request does not fit the task at all; else fills in ``problems``."""
    if not any(run.events_file or run.datatype == "nirs" for run in runs):
        check(runs[0])
    checked: dict[str, list[CheckedRun]] = {}
    for subject, own in grouped(runs, lambda run: run.subject).items():
        try:
            checked[subject] = [check(run) for run in own]
        except InputError as error:
            problems[subject] = str(error)
    if checked:
        t_contrasts([run for own in checked.values() for run in own], settings)
    for subject, sound in checked.items():
        try:
            check_frames(sound)
            t_contrasts(sound, settings)
        except InputError as error:
            problems[subject] = str(error)
    return [run for own in checked.values() for run in own]


def failure(problems: Mapping[str, Exception], ending: str) -> Exception:
    """One line for all the subjects who failed, with the causes of the first few."""
    subjects = sorted(problems)
    listed = ", ".join(f"sub-{subject}" for subject in subjects[:_MAX_LISTED])
    if len(subjects) > _MAX_LISTED:
        listed += f" and {len(subjects) - _MAX_LISTED} more"
    # Causes that differ only in their numbers are one.
    kinds = grouped(subjects, lambda subject: re.sub(r"\d+", "", str(problems[subject])))
    causes = [f"sub-{first}: {problems[first]}" for first, *_ in kinds.values()][:_MAX_LISTED]
    text = f"{listed}; {' '.join(causes)}" if len(subjects) > 1 else causes[0]
    faults = [error for error in problems.values() if not isinstance(error, InputError)]
    again = " The same command resumes." if faults else ""
    return (OSError if faults else InputError)(f"Cannot analyse {text}{ending}{again}")


def with_notes(run: CheckedRun, notes: Sequence[str]) -> CheckedRun:
    """Add those of a study's notes that are about this run's subject, or about none."""
    own = [
        n for n in notes if not (isinstance(n, Note) and n.subjects) or run.subject in n.subjects
    ]
    return replace(run, notes=(*own, *run.notes))
