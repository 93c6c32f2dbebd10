"""Words about a design: the table of contrasts, and a methods paragraph from its parameters."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ... import __version__
from ...model.drift import parse_drift
from ...options.criteria import ScoringOptions
from ...options.sequences import GenerateOptions
from ...sequences.assessment.contrasts import ContrastAssessment
from ...sequences.experiment.designs import Design, Experiment
from ...sequences.experiment.gaps import SECOND, Jitter
from ...sequences.experiment.schedules import forbidden_pairs
from ...sequences.search.subjects import Outcome
from .findings import drift_words

_HEADINGS = {
    "name": "Contrast",
    "efficiency": "Efficiency",
    "filtered_efficiency": "High-passed",
    "analysed_efficiency": "As analysed",
    "mismatched_efficiency": "Late HRF",
    "variance_inflation": "VIF",
    "percentile": "Rank (%)",
    "detectable_effect": "Detectable effect",
    "detectable_peak": "Its peak (%)",
}

_AIMS = {
    "detection": "the efficiency of detecting responses with {hrf}",
    "estimation": "the efficiency of estimating the HRF in a finite impulse response model",
    "mix": "a weighted sum of the relative efficiencies of detection with {hrf} ({weight:g}) and "
    "of HRF estimation ({rest:g})",
    "maximin": "the worst-case efficiency over {shapes}",
    "maximin-efficient": "the worst-case efficiency, relative to locally optimal designs, over "
    "{shapes}",
    "pairwise": "the efficiency of all pairwise differences in height, with {hrf}",
    "latency": "the efficiency of estimating latency, with the height and width of {hrf} unknown",
    "amplitude": "the worst-case relative efficiency of amplitudes under {hrf} with its temporal "
    "derivative (Alghamdi, 2019)",
}
_SPREADS = {
    "uniform": "uniformly spread",
    "exponential": "from a truncated exponential distribution",
    "free": "chosen by the search",
}


def contrast_table(contrasts: Sequence[ContrastAssessment], drift: str) -> dict[str, list[Any]]:
    """Columns by their headings. Efficiencies under a filter aren't given twice."""
    table = {head: [getattr(c, name) for c in contrasts] for name, head in _HEADINGS.items()}
    if parse_drift(drift)[0] == "cosine":
        del table["High-passed"]
    return table


def efficiency_legend(options: ScoringOptions, has_table: bool = False) -> str:
    """What the table's other efficiencies are."""
    filtered = "High-passed: the efficiency under a 128 s high-pass filter. "
    return filtered * (parse_drift(options.drift)[0] != "cosine") + (
        "As analysed: under the filter, when all conditions share one HRF whose latency and width "
        "are learned from the data. Late HRF: what is left of the efficiency if an analysis "
        "assumes the usual response and the true one is the worst of "
        f"{_shapes(options, has_table)}."
    )


def _shapes(options: ScoringOptions, has_table: bool) -> str:
    if has_table:
        return "the table's HRFs"
    return (
        f"HRFs with a time-to-peak parameter of {_span(options.peak_range)} s and an onset of "
        f"{_span(options.onset_range)} s"
    )


def counted(n: int, noun: str) -> str:
    """As in "1 run" or "2 runs"."""
    return f"{n:,} {noun}{'s' * (n != 1)}"


def run_lengths(n_scans: Sequence[int], tr: float) -> str:
    """As in "2 runs of 100 and 150 scans (200 and 300 s)"."""
    shown = n_scans[:1] if len(set(n_scans)) == 1 else n_scans
    scans, seconds = (_joined([f"{n * unit:g}" for n in shown]) for unit in (1, tr))
    return f"{counted(len(n_scans), 'run')} of {scans} scans ({seconds} s)"


def _joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _span(values: Iterable[float]) -> str:
    low, high = min(values := list(values)), max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _gaps(jitter: Jitter, gaps: np.ndarray) -> str:
    if jitter.low == jitter.high or not len(gaps):
        return f"{jitter.low / SECOND:g} s"
    return (
        f"{_span(gaps / SECOND)} s (mean {gaps.mean() / SECOND:.3g} s, {_SPREADS[jitter.shape]}, "
        f"in steps of {jitter.step / SECOND:g} s)"
    )


def _runs(experiment: Experiment, design: Design) -> list[str]:
    def holding(runs: Design) -> str:
        counts = {
            name: _span(int((run.codes == code).sum()) for run in runs)
            for code, name in enumerate(experiment.trials.conditions, start=1)
        }
        return _joined([f"{n} trial{'s' * (n != '1')} of {name}" for name, n in counts.items()])

    lengths = run_lengths([len(times) for times in experiment.frame_times], experiment.tr)
    text = [f"The experiment had {lengths}, with a repetition time of {experiment.tr:g} s."]
    if experiment.is_uniform:
        return [*text, f"{'Each' if len(design) > 1 else 'The'} run held {holding(design)}."]
    return text + [f"Run {k} held {holding((run,))}." for k, run in enumerate(design, start=1)]


def _blocks(options: GenerateOptions, experiment: Experiment) -> list[str]:
    trials, plans, text = experiment.trials, experiment.plans, []
    for k, (name, codes) in enumerate(trials.blocks.items()):
        own = [plan.schedules[k] for plan in plans]
        text.append(
            f"A run had {_span(plan.n_cycles for plan in plans)} {name} blocks of "
            f"{_span(round(s.length / SECOND, 3) for s in own)} s, each with "
            f"{_span(sum(s.rules.counts or ()) for s in own)} trials of "
            f"{_joined([trials.conditions[code - 1] for code in codes])}."
        )
    if trials.blocks:
        cycles = ", in cycles that held each kind once" * (len(trials.blocks) > 1)
        text.append(f"Blocks were separated by {options.rest_between_blocks:g} s of rest{cycles}.")
        text.append(
            "Each kind of block had a sustained regressor, beside the trials' transient ones."
        )
    return text


def _timing(options: GenerateOptions, experiment: Experiment, design: Design) -> list[str]:
    trials, text = experiment.trials, []
    codes, entries, gaps, jittered = map(np.concatenate, zip(*design, strict=True))
    jitters = experiment.plans[0].schedules[0].jitters
    for part, jitter in enumerate(jitters):
        has = experiment.entries.has_part[entries, part] & (codes > 0)
        lengths = experiment.entries.durations[entries[has], part] / SECOND
        subject = f"The {trials.parts[part]}" if trials.parts else "Each trial"
        lasted = f"lasted {_span(lengths)} s" if lengths.any() else "was modelled as an impulse"
        if trials.variation.ranges[part] and np.ptp(lengths):
            lasted += f" (mean {lengths.mean():.3g} s, uniformly spread within each condition)"
        after = ""
        if part and jitter and jitter.high:
            after = f", after a gap of {_gaps(jitter, gaps[has, part])}"
        text.append(f"{subject} {lasted}{after}.")
        if missing := np.sum((trials.columns[codes.clip(0), part] >= 0) & ~has):
            share = missing / (missing + has.sum())
            text.append(f"Partial trials ({share:.0%}) stopped before the {trials.parts[part]}.")
    if jitters[0]:
        text.append(f"Trials were separated by gaps of {_gaps(jitters[0], gaps[jittered, 0])}.")
    else:
        n_slots = _span(int((run.codes >= 0).sum()) for run in design)
        text.append(f"Trials and rest filled {n_slots} slots a run, {experiment.isi:g} s apart.")
    if experiment.shifts:
        delays = _joined([f"{shift:g}" for shift in experiment.shifts])
        text.append(f"The runs showed one sequence, delayed by {delays} s.")
    if options.lead_in:
        text.append(f"A run began with {options.lead_in:g} s of rest.")
    if options.breaks:
        text.append(
            f"A run had {counted(options.breaks, 'break')} of {options.break_duration:g} s."
        )
    for modulator in options.modulators:
        scaled = f"the {modulator.part} of " if modulator.part else ""
        text.append(
            f"The response to {scaled}{_joined(modulator.conditions or ['all'])} trials was "
            f"modulated by {modulator.name} ({_span(modulator.values)}), centred within each run."
        )
    return text


def _rules(options: GenerateOptions) -> list[str]:
    def apart(limits: Sequence[float], unit: str) -> str:
        return f"{'at least ' * (len(limits) == 1)}{_span(limits)} {unit}" if limits else ""

    within, names = " within a block" * bool(options.blocks), options.conditions
    text = []
    if options.max_repeats == 1:
        text.append(f"No condition came twice in a row{within}.")
    elif options.max_repeats:
        text.append(f"At most {options.max_repeats} trials of a condition came in a row{within}.")
    for a, b in forbidden_pairs(options, names, names):
        text.append(f"A trial of {names[b - 1]} never followed one of {names[a - 1]}{within}.")
    rare = " or ".join(options.rare)
    spacing = (
        apart(options.rare_trials_apart, "other trials"),
        apart(options.rare_seconds_apart, "s"),
    )
    if any(spacing):
        text.append(f"Trials of {rare} were {' and '.join(filter(None, spacing))} apart{within}.")
    if n := options.rare_not_first:
        text.append(f"No trial of {rare} came among the first {counted(n, 'trial')}{within}.")
    return text


def methods(options: GenerateOptions, experiment: Experiment, outcome: Outcome) -> str:
    """A paragraph for a paper."""
    named = "SPM's HRF" if options.hrf == "spm" else "Glover's HRF"
    aim = _AIMS.get(options.objective, options.objective).format(
        hrf="the first HRF of a given table" if options.hrf_table else named,
        weight=options.detection_weight,
        rest=1 - options.detection_weight,
        shapes=f"{_shapes(options, bool(options.hrf_table))} (Kao et al., 2013)",
    )
    drift = drift_words(options.drift)
    noise = f"AR({len(options.ar)}) noise ({', '.join(f'{rho:g}' for rho in options.ar)})"
    if options.ar_range:
        noise = f"the worst autoregressive noise (first coefficient {_span(options.ar_range)})"
    aims = "each regressor against rest"
    if options.contrast:
        aims = f"the contrast{'s' * (len(options.contrast) > 1)} {_joined(options.contrast)}"
    if options.objective == "pairwise":
        aims = counted(outcome.criterion.n_contrasts, "pair")
    elif options.objective == "latency" and not options.contrast:
        aims = "each regressor's latency"
    software = f"nipype_optdesign {__version__} (seed {options.seed})"
    design = outcome.design
    text = _runs(experiment, design) + _blocks(options, experiment)
    text += _timing(options, experiment, design) + _rules(options)
    if options.sequence == "optimal":
        search = "population annealing" if options.search == "anneal" else "a genetic algorithm"
        text.append(f"The design was found by {search} in {software}, maximising {aim}.")
    else:
        text.append(f"The order was that of the {options.sequence} sequence of {software}.")
        text.append(f"It was scored by {aim}.")
    text.append(
        f"The criterion was {outcome.criterion.optimality}-optimality for {aims}, assuming {noise} "
        f"and {drift}, and its value was {outcome.score.value:.4g}."
    )
    if options.counterbalance:
        text.append(
            f"Transitions were counterbalanced up to order {options.counterbalance} (weight "
            f"{options.counterbalance_weight:g}; one minus Cram\u00e9r's V was "
            f"{experiment.balance(design):.2f})."
        )
    if (options.subjects or 1) > 1:
        text.append(
            f"Each of {options.subjects} subjects had a design of their own, made likewise."
        )
    return " ".join(text)
