"""``power``: from events and an expected effect to a number of subjects."""

from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import InputError, collect_notes, listing, quoted
from ...io.atomic import check_output
from ...io.confounds import read_confounds
from ...io.text import StrPath
from ...io.timing.sources import read_runs
from ...matrix.run_design import design_run
from ...model import HRF, Contrast, Events, parse_contrast, regressors, spm_hrf
from ...model.regressors import event_response
from ...options.calls import public_call
from ...options.matrix import ResponseOptions
from ...options.power import MAX_SUBJECTS, PowerOptions
from ...sequences.assessment.power import (
    RunPrecision,
    joined,
    run_precision,
    standardised,
    subjects_needed,
    t_test_power,
    within_variance,
)
from ...sequences.experiment.trials import one_each
from ..matrix.run import check_missing, model_for, naming
from .pilot import with_pilot
from .result import NAMES, PowerAnalysis

#: Seconds by which the true response is late.
_DELAYS = (0.0, 1.0, 2.0, 3.0, 4.0)
#: Longer sessions are not considered, unless one is asked for.
_MOST_MINUTES = 120


@public_call(PowerOptions)
def power(
    events: Any, *, output_dir: StrPath | None = None, overwrite: bool = False, **options: Any
) -> PowerAnalysis:
    """Find how many subjects a study needs, or the power of a given number.

    The study is analysed by `first_level`, then by a two-sided t test over subjects.

    Parameters
    ----------
    events
        One subject's runs, in any form that `evaluate` takes.
    output_dir, overwrite
        Where to write a report and the figures as JSON, and whether to replace earlier ones.

    Returns
    -------
    PowerAnalysis
        The subjects and their power, and both for other lengths of scanning and for late HRFs.

    Examples
    --------
    >>> from pandas import DataFrame
    >>> blocks = DataFrame({"onset": [0, 40, 80], "duration": 20, "trial_type": "task"})
    >>> power(blocks, tr=2, n_scans=60, effect=0.5, between_sd=1, noise=0).subjects
    34
    """
    settings = PowerOptions.create(**options)
    if output_dir is not None:
        check_output(output_dir, overwrite, list(NAMES.values()))
    with collect_notes() as notes, threadpool_limits(1):
        named = read_runs(events, settings, tr=settings.tr)
        lengths = one_each(settings.n_scans, len(named), "--n-scans", "run(s)")
        every = Events.joined([run for _, run in named])
        contrast = _contrast(settings.contrast, every.conditions)
        settings = with_pilot(settings, contrast, every.conditions)
        ours, canonical = (
            _Study(settings, _precisions(named, lengths, contrast, settings, delays), lengths)
            for delays in (settings.delay_range, (0.0, 0.0))
        )
    result = _answer(ours, canonical, contrast, every, notes)
    return result if output_dir is None else result.save(output_dir, overwrite)


def _contrast(expression: str | None, conditions: tuple[str, ...]) -> Contrast:
    if expression is not None:
        return parse_contrast(expression, conditions)
    if len(conditions) > 1:
        raise InputError(f"Give the --contrast to test. Conditions found: {listing(conditions)}.")
    return Contrast(conditions[0], np.ones(1))


def _precisions(
    named: list[Any],
    lengths: list[int],
    contrast: Contrast,
    options: PowerOptions,
    delay_range: tuple[float, float],
) -> list[RunPrecision]:
    """Each run under the matrix that the first level would give it."""
    model = ResponseOptions.create(
        contrast=options.contrast, delay_range=delay_range, drift=options.drift, ar=options.ar
    )
    conditions = Events.joined([run for _, run in named]).conditions
    late = HRF.stack([spm_hrf().shifted(delay) for delay in _DELAYS])
    found, missing = [], []
    for (name, events), n_scans in zip(named, lengths, strict=True):
        events.check_timing(n_scans * options.tr, name)
        times = options.tr * np.arange(n_scans, dtype=float)
        run = model_for(events, times, read_confounds(None, n_scans), model, name)
        with naming(name):
            design = design_run(run, model)
        missing.append(design.missing)
        found.append(RunPrecision(0.0, np.zeros(len(_DELAYS))))
        if design.hypotheses:
            heights = contrast.weights / (contrast.weights @ contrast.weights)
            unit = np.einsum("tcd,c->td", regressors(events, times, late, conditions), heights)
            weights = design.weights(design.hypotheses[0])[0]
            found[-1] = run_precision(design.matrix, weights, unit, options.ar)
    check_missing(missing, [name for name, _ in named])
    return found


@dataclass(frozen=True, eq=False)
class _Study:
    """A planned study under one analysis, for any number of runs a subject."""

    options: Any
    given: list[RunPrecision]
    lengths: list[int]

    def minutes(self, runs: int) -> float:
        return sum(islice(cycle(self.lengths), runs)) * self.options.tr / 60

    def precision(self, runs: int) -> RunPrecision:
        return joined(list(islice(cycle(self.given), runs)))

    def within(self, runs: int) -> float:
        efficiency = max(self.precision(runs).efficiency, 1e-100)
        return within_variance(self.options.noise, efficiency, self.options.ar)

    def d(self, runs: int, delay: int = 0) -> float:
        gain = self.precision(runs).gains[delay]
        return standardised(self.options.effect, self.options.between_sd, self.within(runs), gain)

    def power(self, subjects: int, runs: int, delay: int = 0) -> float:
        return t_test_power(self.d(runs, delay), subjects, self.options.groups, self.options.alpha)

    def needed(self, runs: int, delay: int = 0) -> int | None:
        given = self.options
        return subjects_needed(self.d(runs, delay), given.groups, given.alpha, given.power)


def _answer(
    study: _Study, canonical: _Study, contrast: Contrast, events: Events, notes: list[str]
) -> PowerAnalysis:
    options = study.options
    runs = options.runs or len(study.given)
    if not options.noise and not options.between_sd:
        raise InputError("With no --noise and no --between-sd, a t test has no variance to use.")
    if (subjects := options.subjects or study.needed(runs)) is None:
        raise InputError(
            f"No study of up to {MAX_SUBJECTS:,} subjects finds --effect {options.effect:g} in "
            f"{quoted(contrast.name)}. Check that it has the units of --noise and --between-sd."
        )
    counts = [k for k in range(1, 201) if k <= runs or study.minutes(k) <= _MOST_MINUTES]
    by_runs: dict[str, list[Any]] = {
        "runs": counts,
        "minutes": [study.minutes(k) for k in counts],
        "power": [study.power(subjects, k) for k in counts],
        "subjects": [study.needed(k) for k in counts],
    }
    cheapest = None
    if options.subject_cost is not None:
        each = [options.subject_cost + options.minute_cost * m for m in by_runs["minutes"]]
        by_runs["cost"] = [n and n * c for n, c in zip(by_runs["subjects"], each, strict=True)]
        if possible := [(cost, k) for k, cost in enumerate(by_runs["cost"]) if cost is not None]:
            cheapest = {
                name: by_runs[name][min(possible)[1]] for name in by_runs if name != "power"
            }
    by_delay: dict[str, list[Any]] = {"delay": list(_DELAYS)}
    for prefix, analysis in (("", study), ("canonical_", canonical)):
        delays = range(len(_DELAYS))
        by_delay[f"{prefix}power"] = [analysis.power(subjects, runs, k) for k in delays]
        by_delay[f"{prefix}subjects"] = [analysis.needed(runs, k) for k in delays]
    most = 2 * max(subjects, study.needed(runs) or 0, 5)
    sizes = np.unique(np.linspace(2 * options.groups, most, 60).round().astype(int)).tolist()
    involved = np.isin(events.trial_type, np.array(events.conditions)[contrast.weights != 0])
    peak = event_response(spm_hrf(), np.arange(0, 32, 0.05), np.median(events.duration[involved]))
    return PowerAnalysis(
        subjects=subjects,
        power=study.power(subjects, runs),
        contrast=contrast.name,
        runs=runs,
        minutes=study.minutes(runs),
        efficiency=study.precision(runs).efficiency,
        within_sd=study.within(runs) ** 0.5,
        cohens_d=study.d(runs),
        peak_percent=float(options.effect * peak.max()),
        by_subjects={"subjects": sizes, "power": [study.power(n, runs) for n in sizes]},
        by_runs=by_runs,
        by_delay=by_delay,
        cheapest=cheapest,
        options=options,
        notes=notes,
    )
