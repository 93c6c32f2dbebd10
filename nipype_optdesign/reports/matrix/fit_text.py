"""A first-level fit's finding and methods, in words. Nothing here draws."""

import numpy as np

from ... import __version__
from ...errors import listing, quoted
from ...glm.estimates import DesignSummary, Estimate, Fitted
from ...glm.fit import RunFit
from ...glm.threshold import Thresholded
from ...glm.timing import Mistiming
from ...model.run import Run
from ...options.matrix import FirstLevelOptions, ThresholdOptions
from ..words import amount, counted, joined, place, unit_of
from .text import nuisance_words


def _candidates(fit: RunFit) -> str:
    return f"{counted(len(fit.basis.prior), 'candidates')} ({fit.basis.candidates})"


def shared_summary(fit: RunFit) -> DesignSummary:
    finding = (
        f"In each location the conditions share one HRF, which is learned from {_candidates(fit)}. "
        "The matrix is shown with the canonical HRF."
    )
    return DesignSummary(finding, fit.matrix.names, fit.matrix.matrix, 0, [])


def shared_methods(fit: RunFit, options: FirstLevelOptions) -> str:
    text = (
        f"First-level models were fitted with nipype_optdesign {__version__}. The model had "
        f"{counted(len(fit.effects), 'effects')}, as well as "
        f"{nuisance_words(fit.matrix, options)}. "
    )
    if len(fit.basis.prior) == 1:
        return text + f"Events were convolved with {fit.basis.candidates}."
    return text + (
        f"In each location all conditions and runs shared one HRF (a rank-1 GLM). Effects were "
        f"averaged over {_candidates(fit)}, weighted by their likelihoods and by a prior that was "
        "learned from the locations with a clear response; a strong response could also depart "
        "from the candidates."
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


def _joining(fitted: Fitted) -> str:
    if fitted.n_runs == 1 or fitted.tells_joining:
        return ""
    if all(estimate.learned is not None for estimate in fitted.estimates):
        return (
            "The figures above are those of the first run. Runs were fitted together as fixed "
            "effects, each with its own noise, drift and confounds. "
        )
    return (
        "Each run had its own matrix, and the figures above are those of the first. Runs were "
        "combined as fixed effects, each weighted by the precision that its design allows. "
    )


def inference_methods(fitted: Fitted, options: ThresholdOptions) -> str:
    """The sentences on joining runs, detection and thresholds."""
    if not fitted.estimates:
        return ""
    text, maps = _joining(fitted), "The z maps"
    if any(estimate.learned is not None for estimate in fitted.estimates):
        maps = "The resulting z maps"
        text += (
            "To correct for the search over HRFs, the candidates' statistics were pooled by a "
            "Cauchy combination (Liu and Xie, 2020), with their weights under the null hypothesis; "
            "where the other conditions responded clearly, a score test took its place. "
        )
    elif any(estimate.scores for estimate in fitted.estimates):
        maps = "These maps" + ", and the z maps of F contrasts," * (
            fitted.estimates[-1].kind == "F"
        )
        text += (
            f"To detect effects, each {fitted.space.singular}'s largest absolute t over the "
            "candidate responses was converted to z by the null distribution of that maximum. "
        )
    cited = " (Benjamini and Hochberg, 1995)" * (options.threshold == "fdr")
    return text + (
        f"{maps} were thresholded at {control_words(options)}{cited} over "
        f"{counted(fitted.space.size, fitted.space.noun)}, with two-sided tests of t contrasts."
    )


def mistiming_words(found: Mistiming) -> str:
    side = "earlier" if found.best < 0 else "later"
    low, high = found.suggested
    return (
        f"The responses come about {abs(found.best):g} s {side} than the canonical HRF, beyond the "
        f"candidates' bound of {found.bound:g} s, so effects are biased and some are missed: check "
        f"the onsets, or try --delay-range {low:g} {high:g}."
    )


def fit_finding(
    fitted: Fitted, estimate: Estimate, passed: Thresholded, options: ThresholdOptions
) -> str:
    """What was found for one contrast, and whatever changes its meaning."""
    text = _found(fitted, estimate, passed, options)
    if fitted.mistiming:
        text += f" {mistiming_words(fitted.mistiming)}"
    if fitted.missing:
        text += f" There is no map of {listing(fitted.missing)}: no run has all of its conditions."
    return text


def _found(
    fitted: Fitted, estimate: Estimate, passed: Thresholded, options: ThresholdOptions
) -> str:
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
