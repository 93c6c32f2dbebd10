"""A design's finding and methods, in words. Nothing here draws."""

import numpy as np

from ... import __version__
from ...errors import quoted
from ...glm.estimates import DesignSummary
from ...matrix.performance import CANONICAL, DERIVATIVE, OPTIMISED
from ...matrix.run_design import RunDesign
from ...model.drift import parse_drift
from ...options.matrix import FirstLevelOptions, ResponseOptions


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
    price = ours.diagnostics.variance[0] / usual.diagnostics.variance[0]
    other = (
        f"; with its derivative: {models[DERIVATIVE].spread:.0%}" if DERIVATIVE in models else ""
    )
    return (
        f"{start} varies by {ours.spread:.1%} of the true effect (canonical model: "
        f"{usual.spread:.0%}{other}), at {price:.2f} times the canonical model's variance."
    )


def _drift(drift: str) -> str:
    kind, value = parse_drift(drift)
    if kind == "cosine":
        return f"a constant and cosines with periods above {value:g} s"
    return f"polynomials up to order {value:g}" if value else "a constant"


def design_methods(design: RunDesign, options: ResponseOptions) -> str:
    """A paragraph for a paper, from the settings that were used."""
    responses, columns = design.responses, design.columns
    text = (
        f"The design matrix was optimised with nipype_optdesign {__version__} by the method of "
        f"Pendse (2010), for the least weighted bias and variance over {len(responses.weights)} "
        f"candidate responses: {responses.description}. "
        f"The objective is {columns.gap:.1%} above its lower bound. "
    )
    if getattr(options, "problem", None):
        return text + f"It has {len(design.names)} columns, and assumes white noise."
    if options.phi or options.candidate_phi:
        weighting = "phi = " + ", ".join(
            f"{phi:g}" for phi in options.candidate_phi or [options.phi]
        )
    else:
        weighting = f"choice {options.phi_rule.upper()} with k = {design.bias_weight:g}"
    noise = ", ".join(f"{value:g}" for value in options.ar)
    shared = ", from one response basis for all conditions" if options.layout == "shared" else ""
    drift = _drift("none" if options.free_drift else options.drift_model)
    return text + (
        f"Bias was weighed against variance by {weighting}, in "
        f"{f'autoregressive noise ({noise})' if any(options.ar) else 'white noise'}. "
        f"{len(columns.names)} columns model {len(responses.effects)} effect(s){shared}. "
        f"{len(design.names) - len(columns.names)} fixed column(s) hold {drift}, and any "
        "confounds and censored scans."
    )


def fit_methods(options: FirstLevelOptions, percent: bool) -> str:
    smoothed = f"smoothed ({options.smoothing_fwhm:g} mm FWHM), " if options.smoothing_fwhm else ""
    scaled = "scaled to percent of each voxel's mean" if percent else "left in their own units"
    noise = "ordinary least squares"
    if options.noise_model != "ols":
        noise = f"an AR({options.noise_model[2:]}) noise model in each voxel"
        if options.ar_correction:
            noise += ", corrected for the autocorrelation that fitting removes"
    return f"The data were {smoothed}{scaled} and fitted with nilearn's GLM, using {noise}."
