"""A design's finding and methods, in words. Nothing here draws."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ... import __version__
from ...errors import quoted
from ...glm.estimates import DesignSummary
from ...matrix.performance import CANONICAL, DERIVATIVE, OPTIMISED
from ...matrix.run_design import RunDesign, RunMatrix
from ...model.drift import parse_drift
from ...options.matrix import FirstLevelOptions, ResponseOptions
from ..words import counted, joined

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
    text = (
        f"{start} varies by {ours.spread:.1%} of the true effect (canonical model: "
        f"{usual.spread:.0%}{other}), and its variance is {known:.2f} times that of a model that "
        f"knows the response (canonical model: {plain:.2f})."
    )
    if name in design.error_ratios:
        text += (
            f" For clear responses, its mean squared error is {design.error_ratios[name]:.2f} "
            "times the canonical model's."
        )
    if design.narrowed_to is not None:
        text += (
            f" The matrix has one response, {_single(design)}: in this design, columns for the "
            "other candidates cost more variance than they remove bias."
        )
    return text


def _single(design: RunDesign) -> str:
    index, responses = design.narrowed_to, design.responses
    if index is None or index < 0:
        return "the canonical one"
    return f"candidate {index + 1} ({responses.axis}: {responses.positions[index]:.3g})"


def _drift(drift: str) -> str:
    kind, value = parse_drift(drift)
    if kind == "cosine":
        return f"a constant and cosines with periods above {value:g} s"
    return f"polynomials up to order {value:g}" if value else "a constant"


def nuisance_words(design: RunMatrix, options: ResponseOptions) -> str:
    names = design.names[design.readout.shape[1] :]
    kinds = defaultdict[str, list[str]](list)
    for name, kind in zip(names, design.nuisance_kinds, strict=True):
        kinds[kind].append(name)
    others = kinds["confound"]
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
    if design.narrowed_to is not None:
        return (
            f"The design matrix was made with nipype_optdesign {__version__}. Each of "
            f"{counted(len(responses.effects), 'effects')} had one regressor, from "
            f"{_single(design)}, which was chosen for the least mean squared error over "
            f"{counted(len(responses.weights), 'candidate responses')} ({responses.description}). "
            f"The model also had {nuisance_words(design, options)}."
        )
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
        f"{counted(len(responses.effects), 'effects')}, as well as "
        f"{nuisance_words(design, options)}."
    )
