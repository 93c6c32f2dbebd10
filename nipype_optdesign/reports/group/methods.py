"""A comparison's methods, made from the parameters that it really had."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...io.results.comparison import StoredComparison
from ...io.results.group.subjects import quality_table
from ...lrmglm.regions.subjects import LEAST_UNITS
from ...model.drift import parse_drift
from ...model.events import modulator_effects
from ..exclusions import exclusion_text
from ..words import counted, joined, rounded, singular
from .text import trial

_MOST_NAMED = 8


def methods_text(result: StoredComparison) -> list[str]:
    """Paragraphs for a paper, in the order of the analysis."""
    group = result.comparison.group
    paragraphs = [
        [_sample(result)],
        [_preprocessing(result), result.space.preparation, _runs(result), _conditions(result)],
        [_contrast(result), group.model if group else "", _test(result)],
        [_effects(result), _regions(result), _clusters(result)],
        [_fitted_responses(result)],
    ]
    return [text for parts in paragraphs if (text := " ".join(filter(None, parts)))]


def _some(names: Sequence[str]) -> str:
    if len(names) <= _MOST_NAMED:
        return joined(names)
    return f"{', '.join(names[:6])} and {len(names) - 6} others"


def _sample(result: StoredComparison) -> str:
    fit, options = result.comparison, result.options
    text = f"The analysis took {counted(fit.n_runs, 'runs')}"
    text += f" of {counted(fit.n_independent, 'subjects')}" * (fit.unit_kind == "subjects")
    sentences = [
        f"{text}.",
        exclusion_text(options.get("excluded", {}), options.get("max_mean_fd")),
    ]
    if not fit.runs:
        return " ".join(filter(None, sentences))
    table = quality_table(fit)
    if np.isfinite(motion := table["mean_fd"]).all():
        sentences.append(
            f"Mean framewise displacement was {rounded(motion.mean())} mm (over "
            f"{fit.unit_kind}, {rounded(motion.min())} to {rounded(motion.max())} mm)."
        )
    if None not in table["n_censored"] and (censored := sum(table["n_censored"])):
        sentences.append(f"Of {sum(table['n_volumes']):,} volumes, {censored:,} were censored.")
    return " ".join(filter(None, sentences))


def _preprocessing(result: StoredComparison) -> str:
    makers = [
        f"{maker['Name']} {maker.get('Version', '')}".strip()
        + " (Esteban et al., 2019)" * (maker["Name"].lower() == "fmriprep")
        for maker in result.options.get("preprocessing", ())
    ]
    return f"The data were preprocessed with {joined(makers)}." * bool(makers)


def _runs(result: StoredComparison) -> str:
    fit, options = result.comparison, result.options
    kind, value = parse_drift(options["drift"])
    nuisance = (
        f"a constant and cosines with periods above {value:g} s"
        if kind == "cosine"
        else f"a polynomial of order {value}"
    )
    if confounds := options.get("modelled_confounds"):
        nuisance += f", and by {counted(len(confounds), 'confounds')} ({_some(confounds)})"
    steps = [
        options.get("smoothing_fwhm") and f"smoothed ({options['smoothing_fwhm']:g} mm FWHM)",
        options.get("atlas") and f"averaged in the parcels of {Path(str(options['atlas'])).name}",
        fit.percent and "scaled to percent of its mean",
        options["ar_order"] and f"whitened with an AR({options['ar_order']}) noise model",
    ]
    done = joined([step for step in steps if step])
    text = f"Each run was {done}. " * bool(done) + f"Nuisance signals were modelled by {nuisance}."
    if options.get("fd_threshold"):
        text += (
            f" Volumes with a framewise displacement above {options['fd_threshold']:g} mm were "
            "censored."
        )
    return text


def _conditions(result: StoredComparison) -> str:
    fit, columns = result.comparison, result.options.get("modulators")
    added = modulator_effects(fit.conditions, columns or ())
    plain = [name for name in fit.conditions if name not in added]
    start, stop = fit.basis.window
    text = (
        f"The model held {counted(len(plain), 'conditions')} ({_some(plain)}). Responses were sums "
        f"of {fit.basis.size} cubic B-splines, from {start:g} to {stop:g} s after the onset."
    )
    if columns:
        scaled = [name for name in fit.conditions if name not in plain]
        text += (
            f" Parametric modulation by {joined(columns)} was modelled ({_some(scaled)}), centred "
            "within each condition and run."
        )
    return text


def _contrast(result: StoredComparison) -> str:
    fit, space = result.comparison, result.space
    first, second = fit.side_names
    text = (
        f"The response to {first} was compared with {'that to ' * (not fit.contrast.against_rest)}"
        f"{second} in {counted(space.size, space.noun)}"
    )
    if fit.side_names != fit.contrast.names:
        sides: dict[float, list[str]] = {}
        for name, weight in fit.contrast.weights.items():
            sides.setdefault(weight, []).append(name)
        weights = [f"{weight:.3g} for {_some(names)}" for weight, names in sides.items()]
        text += (
            f" (weights: {'; '.join(weights[:_MOST_NAMED])}{'; …' * bool(weights[_MOST_NAMED:])})"
        )
    return text + (
        ", with the group test of nipype_optdesign." if fit.p_values is not None else "."
    )


def _test(result: StoredComparison) -> str:
    fit, many = result.comparison, result.space.noun
    caveat = f" Errors were not controlled: {fit.caveat}." if fit.caveat else ""
    if fit.null_maxima is None:
        how = "a given" if fit.rule == "given" else "the published rule's"
        return f"{many.capitalize()} were selected by {how} group penalty.{caveat}"
    if fit.methods:
        return " ".join(fit.methods) + caveat
    # Models before format 3 hold no sentences.
    pooling = {
        "multiscale": "alone, and with threshold-free cluster enhancement (Smith and Nichols, "
        "2009) after smoothing by 5 and 10 mm FWHM",
        "neighbours": "alone and with its neighbours",
        "none": "on its own evidence",
    }[fit.pooling if len(result.space.pairs) else "none"]
    return (
        f"Each {singular(many)} was tested {pooling}. The chance of any false finding in the map "
        f"(family-wise error) was controlled at {fit.alpha:g} by the maximum statistic (Westfall "
        f"and Young, 1993), over {len(fit.null_maxima):,} resamples. {fit.scope}"
    ).strip() + caveat


def _effects(result: StoredComparison) -> str:
    fit = result.comparison
    if fit.regions is None and not (fit.runs and result.n_selected):
        return ""
    if fit.n_independent < LEAST_UNITS:
        errors = "the noise within runs (fixed effects)"
    else:
        errors = (
            f"the spread between {fit.unit_kind}, weighted as in the test, with a sandwich "
            "estimator and the degrees of freedom of Satterthwaite (1946)"
        )
    return (
        "To measure an effect in a region, its series were averaged, and one HRF was fitted to the "
        "group, which each side of the contrast could scale, delay and widen. Height is the peak "
        f"of the response to {trial(fit)}; latency and width are the HRF's time to peak and full "
        "width at half maximum, and were left out where a response was too weak to time. Standard "
        f"errors came from {errors}."
    )


def _regions(result: StoredComparison) -> str:
    fit = result.comparison
    if fit.regions is None:
        return ""
    count, source = len(fit.regions.names), result.options.get("regions")
    which = f"all {counted(count, result.space.noun)}"
    if source:
        which = counted(count, "ROIs") + f" ({Path(source).name})" * (not source.startswith("<"))
    tests = counted(int(np.isfinite(fit.regions.effects.corrected()).sum()), "tests")
    return (
        f"This was done in {which}, with 95% confidence intervals, and p values were corrected "
        f"over the {tests} (Holm, 1979)."
    )


def _clusters(result: StoredComparison) -> str:
    fit, atlas = result.comparison, result.options.get("label_atlas")
    if not (fit.runs and result.n_selected and fit.errors_controlled):
        return ""
    if fit.every_location_is_a_region and fit.error_rate == "fwe":
        return ""
    share = "its share" if fit.error_rate == "fwe" else "the significant share"
    return (
        "In each cluster, the p values of height, latency and width were corrected over the three "
        f"(Holm, 1979) and, since the same data chose the cluster, divided by {share} of the "
        f"analysed {result.space.noun}, after Benjamini and Bogomolov (2014)."
    ) + (f" Peaks were named from {Path(atlas).name}." if atlas else "")


def _fitted_responses(result: StoredComparison) -> str:
    fit = result.comparison
    bases = "its own for each side" if result.options["separate_bases"] else "shared by both sides"
    shapes = counted(result.options["rank"], "temporal shapes")
    shapes += "" if fit.contrast.against_rest else f" ({bases})"
    return (
        f"The maps of each condition's response came from a low-rank multivariate general linear "
        f"model (Zhang et al., 2018), with {shapes}, a roughness weight of "
        f"{fit.roughness_weight:.3g} and a spatial smoothness weight of "
        f"{fit.smoothness_weight:.3g}."
    )
