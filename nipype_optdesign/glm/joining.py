"""The one way of joining a subject's runs: as fixed effects, each contrast from those that have it.

Runs that share a learned HRF are fitted as one. Whatever else there is, run by run or from an
earlier release, is averaged with weights that the effects do not touch, which leaves the null
distribution intact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, check_once, listing, note, note_on, quoted
from ..model.arrays import FloatArray
from ..model.space import Space, check_one_frame
from .contrasts import Asked, Question, questions
from .estimates import Estimate, Fitted
from .fit import RunRecord
from .separate import SeparateFit
from .shared.estimates import SharedRuns
from .timing import Mistiming, mistiming

_APART = "No one run has all of its conditions."


@dataclass(frozen=True, eq=False)
class Sources:
    """All that one subject's estimates follow from."""

    records: tuple[RunRecord, ...] = ()
    asked: tuple[Asked, ...] = ()
    #: Results of releases that kept their estimates, and not their runs' fits.
    earlier: tuple[Fitted, ...] = ()

    def __add__(self, other: "Sources") -> "Sources":
        return Sources(
            self.records + other.records, self.asked + other.asked, self.earlier + other.earlier
        )


def _common_space(records: Sequence[RunRecord], earlier: Sequence[Fitted] = ()) -> Space:
    parts = [(run.name, run.space, run.percent) for run in records]
    parts += [(run.source, run.space, run.percent) for run in earlier]
    check_once([run.name for run in records], [run.fingerprint for run in records])
    check_one_frame((name, space) for name, space, _ in parts)
    first, space, percent = parts[0]
    for name, other, scaled in parts[1:]:
        if scaled != percent:
            raise InputError(
                f"Only one of {first} and {name} could be scaled to percent, so their effects are "
                "in different units. Give --scaling none."
            )
        if not (space := space.shared_with([other])).size:
            raise InputError(f"{name} has no {space.singular} in common with the runs before it.")
    return space


def _effects(records: Sequence[RunRecord]) -> list[str]:
    return sorted({name for record in records for name in record.effects})


def _alike(records: Sequence[RunRecord]) -> list[list[RunRecord]]:
    """Sets of the runs that have one model and the same candidates."""
    sets: list[list[RunRecord]] = []
    for record in records:
        fit = record.fit
        same = [s for s in sets if s[0].fit.shared == fit.shared and fit.same_candidates(s[0].fit)]
        if same:
            same[0].append(record)
        else:
            sets.append([record])
    return sets


def _fitted_together(
    records: Sequence[RunRecord], asked: Sequence[Question]
) -> Iterator[tuple[tuple[RunRecord, ...], list[Question]]]:
    """Each set of runs that is fitted as one, with the contrasts that it answers."""
    for alike in _alike(records):
        for runs in [alike] if alike[0].fit.shared else [[run] for run in alike]:
            by_runs: dict[tuple[RunRecord, ...], list[Question]] = {}
            for question in asked:
                if able := tuple(run for run in runs if question.fits(run.effects)):
                    by_runs.setdefault(able, []).append(question)
            yield from by_runs.items()


def _within(estimate: Estimate, own: Space, space: Space) -> Estimate:
    """The estimate at the locations of ``space``: 0, with no weight, where it has none."""
    return estimate.placed(space.inside[own.inside], own.inside[space.inside])


def _estimates(
    records: Sequence[RunRecord], asked: Sequence[Question], space: Space
) -> Iterator[Estimate]:
    for runs, own in _fitted_together(records, asked):
        if runs[0].fit.shared:
            yield from SharedRuns(runs, space).estimates(own)
        else:
            for estimate in SeparateFit(runs[0].fit).estimates(own):
                yield _within(estimate, runs[0].space, space)


def _pool(first: Estimate, second: Estimate) -> Estimate:
    if (first.kind, first.weights) != (second.kind, second.weights):
        raise InputError(
            f"{quoted(first.name)} means one contrast in some runs and another in others. Put the "
            "conditions' names in quotes."
        )
    ours, theirs = first.precision.share(second.precision), second.precision.share(first.precision)
    one, other = first.scores, second.scores
    return replace(
        first,
        effect=ours * first.effect + theirs * second.effect,
        variance=ours**2 * first.variance + theirs**2 * second.variance,
        precision=first.precision + second.precision,
        n_runs=first.n_runs + second.n_runs,
        scores=one + other if one and other and one.joins(other) else None,
        learned=None,
    )


def _mistiming(records: Sequence[RunRecord]) -> Mistiming | None:
    found = (
        mistiming([run.fit.profile for run in runs], runs[0].fit.basis.delays)
        for runs in _alike(records)
    )
    return next(filter(None, found), None)


def join(sources: Sources) -> Fitted:
    """Estimate the contrasts, in the locations that the runs share, whatever the runs' order."""
    records, earlier = sources.records, sources.earlier
    space, pooled = _common_space(records, earlier), dict[str, Estimate]()
    wanted, missing = questions(_effects(records), sources.asked) if records else ([], {})
    stored = (_within(e, result.space, space) for result in earlier for e in result.estimates)
    for source in (_estimates(records, wanted, space), stored):
        for estimate in source:
            before = pooled.get(estimate.name)
            pooled[estimate.name] = _pool(before, estimate) if before else estimate
    missing |= {item.expression: _APART for item in wanted if item.name not in pooled}
    for index, result in enumerate(earlier):
        known = missing if records or index else result.missing
        missing = {key: reason for key, reason in known.items() if key in result.missing}
    order = dict.fromkeys([*(item.name for item in wanted if item.name in pooled), *pooled])
    estimates = sorted((pooled[name] for name in order), key=lambda item: item.kind == "F")
    n_runs = len(records) + sum(result.n_runs for result in earlier)
    if not records:
        return replace(earlier[0], space=space, estimates=estimates, missing=missing, n_runs=n_runs)
    first = records[0]
    return Fitted(
        first.name,
        space,
        first.percent,
        estimates,
        missing,
        first.methods,
        first.summary,
        n_runs,
        mistiming=_mistiming(records),
    )


def contrast_effect(
    records: Sequence[RunRecord], contrast: Question | str
) -> tuple[Space, FloatArray] | None:
    """The effect that `join` gives a t contrast, at far less cost; None if no run has it.

    It is NaN in a channel or parcel that only runs without the contrast have.
    """
    asked = Asked((contrast,)) if isinstance(contrast, str) else Asked(known=(contrast,))
    space, wanted = _common_space(records), questions(_effects(records), [asked])[0]
    sums, totals = np.zeros((2, space.size))
    for runs, (question,) in _fitted_together(records, wanted):
        if runs[0].fit.shared:
            effect, weight = SharedRuns(runs, space).effect(question)
        else:
            fit, own = SeparateFit(runs[0].fit), runs[0].space
            row = question.rows(runs[0].effects)
            effect = own.spread(fit.effect(row))[space.inside]
            weight = np.where(own.inside[space.inside], fit.weight(row), 0.0)
        sums += weight * effect
        totals += weight
    if not totals.any():
        return None
    return space, np.divide(sums, totals, out=np.full_like(sums, np.nan), where=totals > 0)


def note_coverage(total: Fitted, sources: Sources) -> None:
    """Say what the joining left out."""
    spaces = [run.space for run in sources.records] + [run.space for run in sources.earlier]
    anywhere = int(np.any([space.inside for space in spaces], axis=0).sum())
    if lost := anywhere - total.space.size:
        note(f"{lost:,} {total.space.singular}(s) are not usable in every run, and were left out.")
    for estimate in total.estimates:
        for run in sources.records:
            if not all(name in run.effects for row in estimate.weights for name in row):
                note_on(
                    run.name,
                    f" lacks a condition of {quoted(estimate.name)}, and is left out of it.",
                )
        if estimate.n_runs < total.n_runs:
            note(f"{quoted(estimate.name)} is in only {estimate.n_runs} of {total.n_runs} runs.")
    blind = [e.name for e in total.estimates if e.kind == "t" and "detection" not in e.maps]
    if blind:
        note(
            f"There is no detection map for {listing(blind)}, so z was thresholded: the runs "
            "differ in their HRF model, their candidates or the release that fitted them. Fit "
            "them again, with the same options, to get one."
        )
