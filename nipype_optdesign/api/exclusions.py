"""Who is left out by ``--exclude-label`` and ``--max-mean-fd``."""

from collections.abc import Sequence
from typing import Any

from ..errors import InputError, listing, note, quoted, suggestion
from ..model.run import RunQuality, mean_displacement
from ..options.study import ExclusionOptions
from ..reports.exclusions import exclusion_text

#: By subject: the mean framewise displacement that was too large, or None for one who was named.
Excluded = dict[str, float | None]


def named(options: ExclusionOptions, subjects: Sequence[str]) -> Excluded:
    """The subjects of ``--exclude-label``. A misspelt one would stay in, and so is refused."""
    known = {subject.removeprefix("sub-"): subject for subject in subjects}
    labels = [label.removeprefix("sub-") for label in options.exclude_label]
    for label in labels:
        if label not in known:
            raise InputError(
                f"--exclude-label names no subject {quoted(label)}{suggestion(label, known)}. "
                f"Subjects: {listing(known)}."
            )
    return dict.fromkeys(known[label] for label in labels)


def moving(
    options: ExclusionOptions, subjects: Sequence[str], qualities: Sequence[RunQuality | None]
) -> Excluded:
    """The subjects past ``--max-mean-fd``, given each run's subject and quality."""
    if options.max_mean_fd is None:
        return {}
    runs: dict[str, list[RunQuality | None]] = {}
    for subject, quality in zip(subjects, qualities, strict=True):
        runs.setdefault(subject, []).append(quality)
    motion = {subject: mean_displacement(own) for subject, own in runs.items()}
    if unknown := [subject for subject, value in motion.items() if value is None]:
        raise InputError(
            f"--max-mean-fd needs every run's motion, and subjects {listing(unknown, 5)} have a "
            "run without. Give confounds with framewise_displacement or the six motion "
            "parameters, and make earlier summaries again."
        )
    return {subject: fd for subject, fd in motion.items() if fd and fd > options.max_mean_fd}


def exclude(
    options: ExclusionOptions, subjects: Sequence[str], qualities: Sequence[RunQuality | None]
) -> tuple[list[int], Excluded]:
    """Return the indices of the runs that stay, and who is left out, which a note also says."""
    excluded = named(options, subjects)
    rest = [index for index, subject in enumerate(subjects) if subject not in excluded]
    excluded |= moving(options, [subjects[k] for k in rest], [qualities[k] for k in rest])
    kept = [index for index in rest if subjects[index] not in excluded]
    if excluded:
        if not kept:
            raise InputError(f"No subject is left. {exclusion_text(excluded, options.max_mean_fd)}")
        note(exclusion_text(excluded, options.max_mean_fd))
    return kept, excluded


def pick(values: Sequence[Any] | None, kept: Sequence[int]) -> Any:
    """Of values that are one a run, those of the runs that stay."""
    return None if values is None else [values[index] for index in kept]
