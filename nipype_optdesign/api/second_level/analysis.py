"""The test of a row of effects for each subject, and its words."""

from typing import Any

import numpy as np

from ...errors import InputError, collect_notes, note
from ...glm.threshold import threshold_z
from ...io.results.second_level import clusters_frame
from ...model.groups.design import GroupDesign
from ...model.groups.parametric import parametric_test, separate_variances
from ...options.second_level import SecondLevelOptions
from ..lrmglm.question import MIN_SUBJECTS
from .result import SecondLevelResult

_CORRECTIONS = {"bonferroni": "Bonferroni", "fdr": "false discovery rate"}


def check_count(count: int) -> None:
    if count < MIN_SUBJECTS:
        raise InputError(f"A second level needs {MIN_SUBJECTS} subjects or more, not {count}.")


def second_level_rows(
    space: Any,
    effects: np.ndarray,
    design: GroupDesign | None,
    options: SecondLevelOptions,
    nprocs: int | None = None,
) -> SecondLevelResult:
    """Test ``effects``, (rows of ``design`` or subjects, locations), in which NaN is missing."""
    count = design.n_subjects if design else len(effects)
    check_count(count)
    with collect_notes() as notes:
        test, present = parametric_test(effects, design), _subjects_at(effects, design)
        keep = test.testable & (present >= (1 if space.patchy else count // 2 + 1))
        coverage = _coverage(space, present, keep, count)
        space, sides = space.narrowed(keep), 1 if test.effect is None else 2
        maps = {"F": test.statistic[keep]}
        if test.effect is not None:
            maps = {"effect": test.effect[keep], "t": test.statistic[keep]}
        alpha, kind = options.second_level_alpha, f"{_kind(design, sides)} over {count} subjects"
        cut = threshold_z(test.z[keep], space, options.correction, alpha, two_sided=sides == 2)
        maps.update(z=test.z[keep], thresholded=cut.values, n=present[keep])
    passed, threshold = int(np.count_nonzero(maps["thresholded"])), cut.level
    correction = f"{_CORRECTIONS[options.correction]} {alpha:g}{', two-sided' * (sides == 2)}"
    finding = (
        f"{passed:,} of {space.size:,} {space.noun} pass {'|z|' if sides == 2 else 'z'} = "
        f"{threshold:.2f} ({correction}) in {kind}."
    )
    methods = (
        f"First-level effects entered {kind}, by ordinary least squares, "
        f"corrected over {space.size:,} {space.noun} ({correction})."
    )
    if design:
        methods += f" {design.question.model}"
    if separate_variances(design):
        methods += (
            " A location also had to pass with a separate variance for each group and "
            "session (Welch, 1947)."
        )
    finding, methods = (f"{text} {coverage}".strip() for text in (finding, methods))
    found = (threshold, passed, finding, clusters_frame(space, maps["thresholded"]))
    return SecondLevelResult(*found, {}, space, maps, methods, options.to_dict(), notes)


def _subjects_at(effects: np.ndarray, design: GroupDesign | None) -> np.ndarray:
    """The number of subjects who take part in each location's test."""
    if design is None:
        return np.asarray((~np.isnan(effects)).sum(axis=0))
    present = np.zeros((design.n_subjects, effects.shape[1]), dtype=bool)
    for weights, subject in zip(design.combine, design.subject, strict=True):
        present[subject] |= ~np.isnan(effects[weights != 0]).any(axis=0)
    return np.asarray(present.sum(axis=0))


def _coverage(space: Any, present: np.ndarray, keep: np.ndarray, count: int) -> str:
    """Note what too few subjects have, and return a sentence on what some of them lack."""
    if not keep.any():
        raise InputError(
            f"The subjects' effect maps have no {space.singular} in common: none is in enough of "
            "them for this test. Check that they are registered to one template."
        )
    if not keep.all():
        note(f"Left out, since too few subjects have them: {np.sum(~keep):,} {space.noun}.")
    if not len(partial := present[keep & (present < count)]):
        return ""
    return (
        f"At {len(partial):,} of the tested {space.noun}, some subjects had no value, and the "
        f"others (at least {partial.min()}) were tested."
    )


def _kind(design: GroupDesign | None, sides: int) -> str:
    if design is None:
        return "a one-sample t test"
    group = design.question
    test = f"{'a t' if sides == 2 else 'an F'} test of {group.term if group.tested else 'the mean'}"
    test += f" ({group.sign})" * bool(group.sign)
    return test + f"{group.adjusted}," * bool(group.adjusted)
