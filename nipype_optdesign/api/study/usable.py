"""Which of a study's tasks and subjects fit a request, and what is said of the others."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...errors import InputError, Note, collect_notes, listing, note, quoted
from ...io.bids.discovery import FoundRuns, StudyRun
from ...options.app import AnalysisOptions
from ...reports.exclusions import exclusion_text
from ..exclusions import Excluded, moving, named
from .checks import CheckedRun, aligned
from .requests import Request, explained, request_for

_MAX_LISTED = 5
#: Checks runs, and gives each one's error in its place.
Check = Callable[[Sequence[StudyRun]], list[CheckedRun | InputError]]


@dataclass(frozen=True, eq=False)
class Task:
    """The runs of one task that are analysed, subject by subject, and what is asked of them."""

    runs: list[CheckedRun]
    request: Request
    excluded: Excluded


def grouped(items: Iterable[Any], key: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    groups: dict[Any, list[Any]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def usable_tasks(
    study: FoundRuns, settings: AnalysisOptions, check: Check, *, group: bool, skip_tasks: bool
) -> list[Task]:
    """The tasks of the subjects who are sound and not excluded. Broken ones join ``problems``."""
    unwanted = named(settings.exclusion, study.subjects)
    broken = {subject: None for subject in unwanted if study.problems.pop(subject, None)}
    by_task = grouped(study.runs, lambda run: run.task)
    tasks: list[Task] = []
    skipped: dict[str, InputError] = {}
    for name, runs in by_task.items():
        excluded = broken | {run.subject: None for run in runs if run.subject in unwanted}
        try:
            task, problems = _check_task(runs, settings, check, dict(excluded), group)
        except InputError as error:
            if not skip_tasks:
                raise
            skipped[name] = error
        else:
            study.problems = {**problems, **study.problems}
            tasks.append(task)
    if skipped and not tasks:
        # A resting-state run's lack of events says less than a misspelt condition.
        raise skipped[max(skipped, key=lambda name: any(r.events_file for r in by_task[name]))]
    for name, cause in skipped.items():
        note(f"Task {quoted(name)} is left out. {cause}")
    _check_questions([task for task in tasks if task.runs])
    return [
        replace(task, runs=[run for run in task.runs if run.subject not in study.problems])
        for task in tasks
    ]


def _check_task(
    runs: list[StudyRun], settings: AnalysisOptions, check: Check, excluded: Excluded, group: bool
) -> tuple[Task, dict[str, str]]:
    """Raises if the request does not fit the task at all."""
    runs = [run for run in runs if run.subject not in excluded]
    if runs and not any(run.events_file or run.datatype == "nirs" for run in runs):
        raise InputError(check(runs[:1])[0])
    problems: dict[str, str] = {}
    sound: list[CheckedRun] = []
    for run, outcome in zip(runs, check(runs), strict=True):
        if isinstance(outcome, InputError):
            problems.setdefault(run.subject, str(outcome))
        else:
            sound.append(outcome)
    sound = [run for run in sound if run.subject not in problems]
    request = request_for(sound, settings) if sound else Request([], [], {})

    # The motion of a run that has yet to be preprocessed is known to the group's steps alone.
    raw = {run.subject for run in sound if run.raw}
    measured = [run for run in sound if run.subject not in raw]
    subjects, qualities = [run.subject for run in measured], [run.quality for run in measured]
    excluded |= moving(settings.exclusion, subjects, qualities)
    if raw and settings.exclusion.max_mean_fd and not group:
        note("Raw images must first be preprocessed, so --max-mean-fd acts at the group level.")
    if excluded:
        note(exclusion_text(excluded, settings.exclusion.max_mean_fd), excluded)

    kept = grouped((run for run in sound if run.subject not in excluded), lambda run: run.subject)
    if not group:
        for subject, own in kept.items():
            try:
                with collect_notes() as notes:
                    own = aligned(own)
                kept[subject] = [replace(run, notes=(*run.notes, *notes)) for run in own]
                if request.contrasts:
                    _check_any_contrast(own, request)
            except InputError as error:
                problems[subject] = str(error)
    return Task([run for own in kept.values() for run in own], request, excluded), problems


def _check_any_contrast(runs: list[CheckedRun], request: Request) -> None:
    """A subject who lacks a condition keeps the other contrasts, but must have one."""
    asked = [*request.contrasts, *(contrast for _, contrast in request.questions)]
    if not any(contrast.runs_in(runs) for contrast in asked):
        found = sorted({name for run in runs for name in run.effects})
        raise explained(
            f"No run holds all the conditions of {listing(one.name for one in asked)}. "
            f"Conditions found: {listing(found)}.",
            runs,
        )


def _check_questions(tasks: Sequence[Task]) -> None:
    """Each question is put to the tasks that it fits, and must fit one."""
    for task in tasks:
        for words, error in task.request.unfit.items():
            if all(words in other.request.unfit for other in tasks):
                raise error
            note(f"Task {quoted(task.runs[0].task)} is left out of {listing(words)}. {error}")


def failure(problems: Mapping[str, Exception], ending: str) -> Exception:
    """One line for all the subjects who failed, with the causes of the first few."""
    subjects = sorted(problems)
    first, more = subjects[:_MAX_LISTED], len(subjects) - _MAX_LISTED
    listed = ", ".join(f"sub-{subject}" for subject in first) + f" and {more} more" * (more > 0)
    distinct = grouped(first, lambda subject: str(problems[subject]))
    causes = [f"sub-{own[0]}: {cause}" for cause, own in distinct.items()]
    text = f"{listed}; {' '.join(causes)}" if len(subjects) > 1 else causes[0]
    faults = [error for error in problems.values() if not isinstance(error, InputError)]
    again = " The same command resumes." if faults else ""
    return (OSError if faults else InputError)(f"Cannot analyse {text}{ending}{again}")


def with_notes(task: Task, notes: Sequence[str]) -> Task:
    """Give each run those of a study's notes that are about its subject, or about none."""
    about: dict[str | None, list[str]] = {None: []}
    for text in notes:
        for subject in isinstance(text, Note) and text.subjects or [None]:
            about.setdefault(subject, []).append(text)
    runs = [
        replace(run, notes=(*about[None], *about.get(run.subject, ()), *run.notes))
        for run in task.runs
    ]
    return replace(task, runs=runs)
