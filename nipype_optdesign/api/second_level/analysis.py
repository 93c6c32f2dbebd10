"""The test of a row of effects for each subject, and its words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, collect_notes, note
from ...glm.threshold import threshold_z
from ...io.results.second_level import clusters_frame
from ...lrmglm.selection.maps import permutation_test
from ...model.corrections import Correction
from ...model.groups.design import GroupDesign
from ...model.groups.parametric import parametric_test, separate_variances
from ...options.lrmglm import PermutationOptions
from ...options.second_level import SecondLevelOptions
from ..lrmglm.question import MIN_SUBJECTS
from .result import SecondLevelResult

_RATES = {"bonferroni": "Bonferroni", "fwe": "family-wise error", "fdr": "false discovery rate"}


@dataclass(frozen=True)
class _Corrected:
    """What a correction adds to the least-squares maps."""

    maps: dict[str, np.ndarray]
    threshold: float | None
    #: What follows the number of locations in the finding, and the sentences of the methods.
    finding: str
    methods: list[str]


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
        keep = test.testable & (present >= space.least_units(count))
        coverage = _coverage(space, present, keep, count)
        space, signed = space.narrowed(keep), test.effect is not None
        maps = {"F": test.statistic[keep]}
        if test.effect is not None:
            maps = {"effect": test.effect[keep], "t": test.statistic[keep]}
        asked = f"{_term(design)} over {count} subjects"
        if options.correction == "permutation":
            kept = effects if keep.all() else effects[:, keep]
            found = _permuted(kept, space, design, options, signed, asked, nprocs)
        else:
            found = _least_squares(test.z[keep], space, design, options, signed, asked)
            found.methods.extend(coverage)
    maps |= {**found.maps, "n": present[keep]}
    passed = int(np.count_nonzero(maps["thresholded"]))
    return SecondLevelResult(
        threshold=found.threshold,
        n_significant=passed,
        finding=" ".join([f"{passed:,} of {space.size:,} {space.noun} {found.finding}", *coverage]),
        clusters=clusters_frame(space, maps["thresholded"], maps.get("p")),
        files={},
        space=space,
        maps=maps,
        methods=" ".join(found.methods),
        options=options.to_dict(),
        notes=notes,
    )


def _least_squares(
    z: np.ndarray,
    space: Any,
    design: GroupDesign | None,
    options: SecondLevelOptions,
    signed: bool,
    asked: str,
) -> _Corrected:
    correction: Correction = "fdr" if options.correction == "fdr" else "bonferroni"
    cut = threshold_z(z, space, correction, options.second_level_alpha, two_sided=signed)
    level = f"{_RATES[correction]} {options.second_level_alpha:g}{', two-sided' * signed}"
    test = f"{'a one-sample t' if design is None else 'a t' if signed else 'an F'} test{asked}"
    methods = [
        f"First-level effects entered {test}, by ordinary least squares, "
        f"corrected over {space.size:,} {space.noun} ({level}).",
        *([design.question.model] if design else []),
    ]
    if separate_variances(design):
        methods.append(
            "A location also had to pass with a separate variance for each group and "
            "session (Welch, 1947), with no more degrees of freedom than their mean variances "
            "over the map gave."
        )
    finding = f"pass {'|z|' if signed else 'z'} = {cut.level:.2f} ({level}) in {test}."
    return _Corrected({"z": z, "thresholded": cut.values}, cut.level, finding, methods)


def _permuted(
    effects: np.ndarray,
    space: Any,
    design: GroupDesign | None,
    options: SecondLevelOptions,
    signed: bool,
    asked: str,
    nprocs: int | None,
) -> _Corrected:
    alpha, chosen = options.second_level_alpha, options.to_dict(PermutationOptions)
    found = permutation_test(effects, space, design, alpha=alpha, nprocs=nprocs, **chosen)
    z, passed = np.nan_to_num(found.z), found.p_values <= alpha
    maps = {"z": z, "thresholded": np.where(passed, z, 0.0), "p": found.p_values}
    level = f"{_RATES[options.error_rate]} {alpha:g}{', two-sided' * signed}"
    test = f"a {'one-sample ' * (design is None)}permutation test{asked}"
    finding = [f"are significant ({level}) in {test}."]
    if found.pooling != "none" and passed.any():
        finding.append(f"Of those, {np.count_nonzero(found.core):,} pass with no pooling.")
    if found.method == "rotations":
        finding.append(found.scope)
    methods = [
        f"First-level effects at {space.size:,} {space.noun} entered {test}.",
        *([design.question.model] if design else []),
        *found.methods,
    ]
    return _Corrected(maps, None, " ".join([*finding, *found.remarks]), methods)


def _subjects_at(effects: np.ndarray, design: GroupDesign | None) -> np.ndarray:
    """The number of subjects who take part in each location's test."""
    if design is None:
        return np.asarray((~np.isnan(effects)).sum(axis=0))
    present = np.zeros((design.n_subjects, effects.shape[1]), dtype=bool)
    for weights, subject in zip(design.combine, design.subject, strict=True):
        present[subject] |= ~np.isnan(effects[weights != 0]).any(axis=0)
    return np.asarray(present.sum(axis=0))


def _coverage(space: Any, present: np.ndarray, keep: np.ndarray, count: int) -> list[str]:
    """Note what too few subjects have, and return a sentence on what some of them lack."""
    if not keep.any():
        raise InputError(
            f"The subjects' effect maps have no {space.singular} in common: none is in enough of "
            "them for this test. Check that they are registered to one template."
        )
    if not keep.all():
        note(f"Left out, since too few subjects have them: {np.sum(~keep):,} {space.noun}.")
    if not len(partial := present[keep & (present < count)]):
        return []
    return [
        f"At {len(partial):,} of the tested {space.noun}, some subjects had no value, and the "
        f"others (at least {partial.min()}) were tested."
    ]


def _term(design: GroupDesign | None) -> str:
    """What follows the word "test"."""
    if design is None:
        return ""
    group = design.question
    term = f" of {group.term if group.tested else 'the mean'}" + f" ({group.sign})" * bool(
        group.sign
    )
    return term + f"{group.adjusted}," * bool(group.adjusted)
