"""Words about a design: the table of contrasts, and a methods paragraph from its parameters."""

from collections.abc import Iterable, Sequence

import numpy as np

from ... import __version__
from ...model.drift import parse_drift
from ...options.sequences import GenerateOptions
from ...sequences.experiment.designs import Experiment
from ...sequences.experiment.gaps import SECOND, Jitter
from ...sequences.search.subjects import Outcome

#: A heading for each field of a ``ContrastAssessment``.
CONTRAST_HEADER = (
    "Contrast",
    "Efficiency",
    "VIF",
    "Rank (%)",
    "Worst HRF",
    "Detectable effect",
    "Its peak (%)",
)

_AIMS = {
    "detection": "the efficiency of detecting responses with {hrf}",
    "estimation": "the efficiency of estimating the HRF in a finite impulse response model",
    "mix": "a weighted sum of the relative efficiencies of detection with {hrf} ({weight:g}) and "
    "of HRF estimation ({rest:g})",
    "maximin": "the worst-case efficiency over {shapes}",
    "maximin-efficient": "the worst-case efficiency, relative to locally optimal designs, over "
    "{shapes}",
    "amplitude": "the worst-case relative efficiency of amplitudes under {hrf} with its temporal "
    "derivative (Alghamdi, 2019)",
}
_SPREADS = {
    "uniform": "uniformly spread",
    "exponential": "from a truncated exponential distribution",
    "free": "chosen by the search",
}
_KAO = (
    "Kao, M.-H., Majumdar, D., Mandal, A. and Stufken, J. (2013). Maximin and maximin-efficient "
    "event-related fMRI designs under a nonlinear model. Annals of Applied Statistics 7, 1940-1959."
)
_ALGHAMDI = (
    "Alghamdi, R. (2019). Experimental design issues in functional brain imaging with high "
    "temporal resolution. PhD dissertation, Arizona State University."
)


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


def _trials(options: GenerateOptions, experiment: Experiment, outcome: Outcome) -> list[str]:
    trials, (codes, gaps) = experiment.trials, outcome.design
    counts = [
        f"{_span((codes == code).sum(axis=1))} trials of {name}"
        for code, name in enumerate(trials.conditions, start=1)
    ]
    n_runs = len(experiment.shifts) or experiment.n_runs
    text = [
        f"{'The run' if n_runs == 1 else f'Each of {n_runs} runs'} lasted {experiment.n_scans} "
        f"scans (TR {experiment.tr:g} s) and held {_joined(counts)}."
    ]
    for part, jitter in enumerate(experiment.jitters):
        has = trials.columns[:, part] >= 0
        lengths = trials.durations[has, part] / SECOND
        subject = f"The {trials.parts[part]}" if trials.parts else "Each trial"
        lasted = f"lasted {_span(lengths)} s" if lengths.any() else "was modelled as an impulse"
        after = ""
        if part and jitter and jitter.high:
            after = f", after a gap of {_gaps(jitter, gaps[:, :, part][has[codes]])}"
        text.append(f"{subject} {lasted}{after}.")
    if between := experiment.jitters[0]:
        spacing = _gaps(between, gaps[:, experiment.jittered, 0].ravel())
        text.append(f"Trials were separated by gaps of {spacing}.")
    else:
        text.append(f"Trials and rest filled {codes.shape[1]} slots, {experiment.isi:g} s apart.")
    if experiment.shifts:
        delays = _joined([f"{shift:g}" for shift in experiment.shifts])
        text.append(f"The runs showed one sequence, delayed by {delays} s.")
    if options.lead_in:
        text.append(f"A run began with {options.lead_in:g} s of rest.")
    if options.breaks:
        text.append(f"A run had {options.breaks} break(s) of {options.break_duration:g} s.")
    if options.max_repeats:
        text.append(f"At most {options.max_repeats} trial(s) of a condition came in a row.")
    names = trials.conditions
    if pairs := [f"{names[b - 1]} after {names[a - 1]}" for a, b in experiment.rules.forbidden]:
        text.append(f"There was never {' or '.join(pairs)}.")
    return text


def methods(options: GenerateOptions, experiment: Experiment, outcome: Outcome) -> str:
    """A paragraph for a paper."""
    aim = _AIMS.get(options.objective, options.objective).format(
        hrf="SPM's HRF" if options.hrf == "spm" else "Glover's HRF",
        weight=options.detection_weight,
        rest=1 - options.detection_weight,
        shapes=f"HRFs with a time-to-peak parameter of {_span(options.peak_range)} s and an onset "
        f"of {_span(options.onset_range)} s (Kao et al., 2013)",
    )
    kind, size = parse_drift(options.drift)
    drift = f"a {size:g} s high-pass filter" if kind == "cosine" else f"drift of order {size:g}"
    noise = f"AR({len(options.ar)}) noise ({', '.join(f'{rho:g}' for rho in options.ar)})"
    if options.ar_range:
        noise = f"the worst autoregressive noise (first coefficient {_span(options.ar_range)})"
    model = (
        f"{outcome.criterion.optimality}-optimality for "
        f"{_joined(options.contrast) if options.contrast else 'each condition against rest'}, "
        f"with {noise} and {drift}"
    )
    software = f"nipype_optdesign {__version__} (seed {options.seed})"
    text = _trials(options, experiment, outcome)
    if options.sequence == "optimal":
        search = "population annealing" if options.search == "anneal" else "a genetic algorithm"
        text.append(f"The design was found by {search} in {software}, maximising {aim} ({model}).")
    else:
        text.append(f"The order was a {options.sequence} sequence, made with {software}.")
        text.append(f"It was scored by {aim} ({model}).")
    text.append(f"The value reached was {outcome.score.value:.4g}.")
    if options.counterbalance:
        text.append(
            f"Transitions were counterbalanced up to order {options.counterbalance} (weight "
            f"{options.counterbalance_weight:g}; one minus Cram\u00e9r's V was "
            f"{experiment.rules.balance(outcome.design.codes):.2f})."
        )
    return " ".join(text)


def references(options: GenerateOptions) -> list[str]:
    """The works that :func:`methods` cites."""
    cited = {"maximin": _KAO, "maximin-efficient": _KAO, "amplitude": _ALGHAMDI}
    return [cited[options.objective]] if options.objective in cited else []
