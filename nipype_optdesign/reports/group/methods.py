"""A comparison's methods paragraph, made from the parameters that it really had."""

from ... import __version__
from ...errors import listing
from ...io.results.comparison import ComparisonResult
from ...model.drift import parse_drift


def methods_text(result: ComparisonResult) -> str:
    """Return a paragraph for a paper."""
    fit, options = result.comparison, result.options
    start, stop = fit.basis.window
    bases = "each with its own" if options["separate_bases"] else "which shared their"
    return (
        f"Responses to {fit.conditions[0]!r} and {fit.conditions[1]!r} were compared in "
        f"{result.mask.n_voxels:,} voxels of {fit.n_runs:,} run{'s' * (fit.n_runs > 1)} with the "
        f"low-rank multivariate GLM (Zhang et al., 2018) of nipype_optdesign {__version__}. "
        f"{_run_model(result)} Each of {len(fit.conditions)} conditions had a response of "
        f"{fit.basis.size} cubic B-splines from {start:g} to {stop:g} s after the onset. "
        f"{_selection(result)} The responses were fitted at rank {fit.temporal.shape[2]} for the "
        f"two conditions, {bases} temporal shapes, with a roughness weight of "
        f"{fit.roughness_weight:.3g} and a spatial smoothness weight of "
        f"{fit.smoothness_weight:.3g}; all {fit.unit_kind} weighed equally."
    )


def _run_model(result: ComparisonResult) -> str:
    options = result.options
    kind, value = parse_drift(options["drift"])
    drift = f"cosines down to a period of {value:g} s"
    steps = [
        f"smoothed by {options['smoothing_fwhm']:g} mm" if options.get("smoothing_fwhm") else "",
        "scaled to percent of its mean" if result.comparison.percent else "",
        f"whitened with an AR({options['ar_order']}) model" if options["ar_order"] else "",
        f"freed of drift ({drift if kind == 'cosine' else f'a polynomial of order {value}'})",
    ]
    text = f"Each run was {', '.join(filter(None, steps))}"
    if options.get("modelled_confounds"):
        text += f" and of confounds ({listing(options['modelled_confounds'], 8)})"
    if options.get("fd_threshold"):
        text += f"; volumes that moved more than {options['fd_threshold']:g} mm were censored"
    return text + "."


def _selection(result: ComparisonResult) -> str:
    fit = result.comparison
    caveat = f" Errors are not controlled: {fit.caveat}." if fit.caveat else ""
    if fit.null_maxima is None:
        how = "the given" if fit.rule == "given" else "the published rule's"
        return f"Voxels were selected by {how} group penalty.{caveat}"
    pooled = ", alone and with its neighbours," if result.options["pool_neighbours"] else ""
    return (
        f"Each voxel was tested{pooled} for a difference along shapes learned without the two "
        f"labels, by a studentised statistic. P values were corrected over all voxels by the "
        f"step-down maximum (Westfall and Young, 1993) under {len(fit.null_maxima):,} swaps of the "
        f"conditions within {len(fit.units)} {fit.unit_kind}, and voxels with p <= {fit.alpha:g} "
        f"were selected.{caveat}"
    )
