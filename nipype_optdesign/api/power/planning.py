"""``power``: from events and an expected effect to a number of subjects."""

from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import InputError, collect_notes, listing, quoted
from ...io.atomic import check_output
from ...io.text import StrPath
from ...io.timing.sources import read_runs
from ...lrmglm.planning import MapCurve
from ...model import Contrast, Events, parse_contrast
from ...model.regressors import event_response
from ...options.calls import public_call
from ...options.criteria import ScoringOptions
from ...options.power import MAX_SUBJECTS, PowerOptions
from ...progress import Progress
from ...sequences.assessment.analysis import Analysis
from ...sequences.assessment.contrasts import Overlap, find_overlap
from ...sequences.assessment.power import (
    TTest,
)
from ...sequences.assessment.remedies import trial_parts
from ...sequences.criteria.bases import from_onset
from ...sequences.criteria.information import RunTiming
from ...sequences.experiment.trials import one_each
from .information import DELAYS, Plan
from .learning import Learning
from .pilot import map_test, with_pilot
from .result import NAMES, MapPower, PowerAnalysis
from .study import PlannedStudy


@public_call(PowerOptions)
def power(
    events: Any,
    *,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> PowerAnalysis:
    """Find how many subjects a study needs, the power of a given number, or its smallest effect.

    The test is a two-sided t test over subjects in one place, of a height or of a lag. With a
    pilot and a region it is the corrected test of the whole map.

    Parameters
    ----------
    events
        One subject's runs, in any form that `evaluate` takes.
    output_dir, overwrite
        Where to write a report and the figures as JSON, and whether to replace earlier ones.
    progress
        Called with a stage's name and the share of it that is done.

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
        plan = _plan(events, settings)
        test, learning = TTest(settings.groups, settings.alpha), Learning(plan)
        study = PlannedStudy(settings, plan.runs, plan.planned(), test)
        study, pilot = replace(study, learning=learning if plan.learns_hrf else None), None
        if settings.pilot:
            study, pilot = with_pilot(study, plan)
            settings = study.options
        if not settings.noise and not settings.between_sd:
            raise InputError("With no --noise and no --between-sd, a test has no variance to use.")
        if pilot is not None and settings.tests_map:
            d = None if settings.effect is None else study.d(study.runs)
            study = replace(study, test=map_test(pilot, settings, d, progress))
        result = _answer(study, plan, pilot, notes)
    return result if output_dir is None else result.save(output_dir, overwrite)


def _plan(events: Any, options: PowerOptions) -> Plan:
    named, runs = read_runs(events, options, tr=options.tr), []
    lengths = one_each(options.n_scans, len(named), "--n-scans", "run(s)")
    for (name, own), n_scans in zip(named, lengths, strict=True):
        own.check_timing(n_scans * options.tr, name)
        runs.append(RunTiming(own, options.tr * np.arange(n_scans, dtype=float)))
    conditions = Events.joined([run.events for run in runs]).conditions
    if options.contrast is not None:
        contrast = parse_contrast(options.contrast, conditions)
    elif len(conditions) > 1:
        raise InputError(f"Give the --contrast to test. Conditions found: {listing(conditions)}.")
    else:
        contrast = Contrast(conditions[0], np.ones(1))
    return Plan(runs, [name for name, _ in named], conditions, contrast, options)


def _overlap(plan: Plan) -> Overlap | None:
    given = plan.options
    if given.measure == "latency" or len(plan.conditions) < 2:
        return None
    model = ScoringOptions.create(contrast=given.contrast, ar=given.ar, drift=given.drift)
    table = None if plan.table is None else from_onset(plan.table)
    parts = trial_parts([run.events for run in plan.runs])
    return find_overlap(Analysis(model, plan.conditions, None, parts, table), plan.runs)


def _by_runs(
    study: PlannedStudy, subjects: int
) -> tuple[dict[str, list[Any]], dict[str, Any] | None]:
    """The table, and its cheapest row if costs were given."""
    given, counts = study.options, study.counts
    table: dict[str, list[Any]] = {
        "runs": counts,
        "minutes": [study.minutes(k) for k in counts],
        "power": [study.power(subjects, k) for k in counts],
        "subjects": [study.needed(k) for k in counts],
    }
    if given.subject_cost is not None:
        each = [given.subject_cost + given.minute_cost * m for m in table["minutes"]]
        table["cost"] = [n and n * c for n, c in zip(table["subjects"], each, strict=True)]
        if possible := [(cost, k) for k, cost in enumerate(table["cost"]) if cost is not None]:
            return table, {name: table[name][min(possible)[1]] for name in table if name != "power"}
    return table, None


def _answer(study: PlannedStudy, plan: Plan, pilot: Any, notes: list[str]) -> PowerAnalysis:
    options, runs, name = study.options, study.runs, quoted(plan.contrast.name)
    if options.effect is None:
        if (effect := study.smallest_effect(options.subjects)) is None:
            raise InputError(
                f"{options.subjects} subjects find no effect in {name} with {options.power:.0%} "
                "power, however large. Give more --subjects, or more --runs."
            )
        study = replace(study, options=(options := replace(options, effect=effect)))
    if (subjects := options.subjects or study.needed(runs)) is None:
        raise InputError(
            f"No study of up to {MAX_SUBJECTS:,} subjects finds --effect {options.effect:g} in "
            f"{name}. Check that it has the units of --noise and --between-sd."
        )
    by_runs, cheapest = _by_runs(study, subjects)
    by_delay: dict[str, list[Any]] = {"delay": list(DELAYS)}
    canonical = replace(study, information=plan.canonical(), learning=None)
    for prefix, own in (("", study), ("canonical_", canonical)):
        by_delay[f"{prefix}power"] = [own.power(subjects, runs, k) for k in range(len(DELAYS))]
        by_delay[f"{prefix}subjects"] = [own.needed(runs, k) for k in range(len(DELAYS))]
    most = 2 * max(subjects, study.needed(runs) or 0, 5)
    sizes = np.unique(np.linspace(2 * options.groups, most, 60).round().astype(int)).tolist()
    events = Events.joined([run.events for run in plan.runs])
    involved = np.isin(events.trial_type, np.array(plan.conditions)[plan.contrast.weights != 0])
    lags = np.arange(plan.hrf.start, plan.hrf.stop, 0.05)
    peak = event_response(plan.hrf, lags, np.median(events.duration[involved])).max()
    (gain, within), clear = study.estimate(runs), study.estimate(runs, effect=0)[1]
    d, whole_map = study.d(runs), None
    if isinstance(study.test, MapCurve):
        alone = TTest(options.groups, options.alpha).power(d, subjects)
        whole_map = MapPower.of(pilot, study.test, d, subjects, alone)
    return PowerAnalysis(
        subjects=subjects,
        power=study.power(subjects, runs),
        contrast=plan.contrast.name,
        runs=runs,
        minutes=study.minutes(runs),
        efficiency=study.efficiency(runs),
        within_sd=within**0.5,
        cohens_d=d,
        peak_percent=float(
            peak * (options.height if options.measure == "latency" else options.effect)
        ),
        by_subjects={"subjects": sizes, "power": [study.power(n, runs) for n in sizes]},
        by_runs=by_runs,
        by_delay=by_delay,
        cheapest=cheapest,
        options=options,
        notes=notes,
        smallest_effect=study.smallest_effect(subjects),
        efficiency_kept=gain**2 * clear / within if study.learning and within else 1.0,
        whole_map=whole_map,
        overlap=_overlap(plan),
    )
