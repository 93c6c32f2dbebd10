"""A design's finding and methods, in words. Nothing here draws."""

import re
from dataclasses import replace

import numpy as np

from ... import __version__
from ...errors import quoted
from ...glm.estimates import DesignSummary, Estimate, Fitted
from ...glm.threshold import Thresholded
from ...matrix.performance import CANONICAL, DERIVATIVE, OPTIMISED
from ...matrix.run_design import RunDesign
from ...model.drift import parse_drift
from ...model.run import Run
from ...options.matrix import FirstLevelOptions, ResponseOptions, ThresholdOptions
from ..words import amount, counted, joined, place, unit_of

_MOST_NAMED = 8


def summarise(design: RunDesign) -> DesignSummary:
    performance = [
        [
            name,
            model,
            round(100 * found.spread, 1),
            round(100 * np.abs(found.bias[found.ideal_t != 0]).max(), 1),
            round(np.median(found.variance_ratio), 2),
            round(100 * found.t_kept.min(), 1),
            round(100 * found.leak.max(), 1),
        ]
        for name, models in design.performance.items()
        for model, found in models.items()
    ]
    return DesignSummary(
        design_finding(design), design.names, design.matrix, len(design.columns.names), performance
    )


def design_finding(design: RunDesign) -> str:
    """The gain and its price, for the first contrast."""
    name, models = next(iter(design.performance.items()))
    ours = models[OPTIMISED]
    start = f"Across {design.responses.description}, the estimate of {quoted(name)}"
    if CANONICAL not in models:
        bias = np.abs(ours.bias[ours.ideal_t != 0]).max()
        return (
            f"{start} is biased by at most {bias:.1%}, with {np.median(ours.variance_ratio):.2f} "
            "times the variance of the true model."
        )
    usual = models[CANONICAL]
    known, plain = (np.median(model.variance_ratio) for model in (ours, usual))
    other = (
        f"; with its derivative: {models[DERIVATIVE].spread:.0%}" if DERIVATIVE in models else ""
    )
    return (
        f"{start} varies by {ours.spread:.1%} of the true effect (canonical model: "
        f"{usual.spread:.0%}{other}). Its variance is {known:.2f} times that of a model that "
        f"knows the response (canonical model: {plain:.2f})."
    )


def _drift(drift: str) -> str:
    kind, value = parse_drift(drift)
    if kind == "cosine":
        return f"a constant and cosines with periods above {value:g} s"
    return f"polynomials up to order {value:g}" if value else "a constant"


def _nuisance(design: RunDesign, options: ResponseOptions) -> str:
    names = design.names[len(design.columns.names) :]
    kinds = {
        kind: [name for name in names if re.fullmatch(rf"{kind}_?\d+_*", name, re.I)]
        for kind in ("drift", "cosine", "censored")
    }
    others = [n for n in names[:-1] if not any(n in found for found in kinds.values())]
    parts = [_drift(options.drift_model) if kinds["drift"] else "a constant"]
    if kinds["cosine"]:
        parts.append(f"the confounds table's {counted(len(kinds['cosine']), 'cosines')}")
    if others:
        listed = f" ({joined(others)})" if len(others) <= _MOST_NAMED else ""
        parts.append(counted(len(others), "confounds") + listed)
    if kinds["censored"]:
        parts.append(f"indicators of {counted(len(kinds['censored']), 'censored scans')}")
    return joined(parts)


def design_methods(design: RunDesign, options: ResponseOptions) -> str:
    """A paragraph for a paper, from the settings that were used."""
    responses, columns = design.responses, design.columns
    text = (
        f"The design matrix was optimised with nipype_optdesign {__version__} by the method of "
        f"Pendse et al. (2010), for the least weighted bias and variance over "
        f"{counted(len(responses.weights), 'candidate responses')} ({responses.description}). "
    )
    if getattr(options, "problem", None):
        return text + f"It had {counted(len(design.names), 'columns')}, and assumed white noise."
    if options.phi or options.candidate_phi:
        shares = joined([f"{phi:g}" for phi in options.candidate_phi or [options.phi]])
        weighting = f"with a share of {shares} on variance"
    else:
        weighting = f"by their choice {options.phi_rule.upper()} with k = {design.bias_weight:g}"
    noise = "the noise estimated from the run"
    if isinstance(options, FirstLevelOptions) and options.noise_model != "auto":
        options = replace(options, ar=options.nominal_ar)
    if options.ar is not None:
        values = ", ".join(f"{value:g}" for value in options.ar)
        noise = f"AR({len(options.ar)}) noise ({values})" if any(options.ar) else "white noise"
    shared = ", built from one response basis," if options.layout == "shared" else ""
    return text + (
        f"Bias was weighed against variance {weighting}, in {noise}. The model had "
        f"{counted(len(columns.names), 'columns')}{shared} for "
        f"{counted(len(responses.effects), 'effects')}, as well as {_nuisance(design, options)}."
    )


def fit_methods(options: FirstLevelOptions, run: Run) -> str:
    one, steps = run.space.singular, []
    if options.smoothing_fwhm:
        steps.append(f"smoothed with a kernel of {options.smoothing_fwhm:g} mm FWHM")
    if run.percent:
        steps.append(f"scaled to percent of each {one}'s mean")
    steps.append("fitted by ordinary least squares")
    if options.noise_model != "ols":
        steps[-1] = "fitted by generalised least squares"
    text = f"The data were {joined(steps)}."
    if options.noise_model == "auto":
        return text + (
            f" The noise's spectrum was estimated in each {one} by restricted maximum likelihood "
            f"(Patterson and Thompson, 1971), with a smoothness prior shared between "
            f"{run.space.noun}, and its uncertainty set the effective degrees of freedom "
            f"(Satterthwaite, 1946). Where enough {run.space.noun} showed some time points to be "
            "noisier than others, those were given less weight (Diedrichsen and Shadmehr, 2005)."
        )
    if options.noise_model != "ols":
        text += f" The noise was modelled as AR({options.noise_model[2:]}) in each {one}"
        text += ", corrected for the autocorrelation that fitting removes" * options.ar_correction
        text += "."
    return text


def control_words(options: ThresholdOptions) -> str:
    return {
        "fdr": "a false discovery rate of {:g}",
        "bonferroni": "a family-wise error rate of {:g} (Bonferroni)",
        "uncorrected": "an uncorrected p of {:g}",
    }[options.threshold].format(options.level)


def inference_methods(fitted: Fitted, options: ThresholdOptions) -> str:
    """The sentences on detection and thresholds, which follow the combination of runs."""
    if not fitted.estimates:
        return ""
    text, maps = "", "The z maps"
    if any(estimate.detection for estimate in fitted.estimates):
        maps = "These maps" + ", and the z maps of F contrasts," * (
            fitted.estimates[-1].kind == "F"
        )
        text = (
            f"To detect effects, each {fitted.space.singular}'s largest absolute t over the "
            "candidate responses was converted to z by the null distribution of that maximum. "
        )
    cited = " (Benjamini and Hochberg, 1995)" * (options.threshold == "fdr")
    return text + (
        f"{maps} were thresholded at {control_words(options)}{cited} over "
        f"{counted(fitted.space.size, fitted.space.noun)}, with two-sided tests of t contrasts."
    )


def fit_finding(
    fitted: Fitted, estimate: Estimate, passed: Thresholded, options: ThresholdOptions
) -> str:
    """What was found for one contrast, in words."""
    space, table, name = fitted.space, passed.table, quoted(estimate.name)
    runs = counted(fitted.n_runs, "runs")
    if estimate.n_runs < fitted.n_runs:
        runs = f"{estimate.n_runs} of {runs}"
    terms = f"at {control_words(options)}, from {runs}"
    above, below = int(np.sum(passed.values > 0)), int(np.sum(passed.values < 0))
    if not above + below:
        return f"{name} was found in none of {counted(space.size, space.noun)}, {terms}."
    total = f"of {counted(space.size, space.noun)}"
    found = f"was found in {above:,} {total}"
    if estimate.kind == "t":
        found = f"is positive in {above:,} and negative in {below:,} {total}"
    peaks = table[f"peak_{passed.tested}"]
    row = int(np.abs(peaks).argmax())
    text = f"{name} {found}, {terms}. The strongest evidence, z = {peaks[row]:.1f}, is at "
    text += place(table, row)
    if "effect" in table:
        text += (
            f", where the effect is {amount(table['effect'][row], unit_of(space, fitted.percent))}"
        )
    return text + "."
