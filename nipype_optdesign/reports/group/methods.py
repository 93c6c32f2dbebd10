"""A comparison's methods, made from the parameters that it really had."""

from pathlib import Path

from ...io.results.comparison import StoredComparison
from ...model.drift import parse_drift
from ..words import counted, joined

_MOST_NAMED = 8


def methods_text(result: StoredComparison) -> list[str]:
    """Paragraphs for a paper: on the runs, on the model, and on the test."""
    group = result.comparison.group
    runs = f"{result.space.preparation} {_runs(result)}".lstrip()
    return [runs, _model(result), group.methods if group else "", _selection(result)]


def _runs(result: StoredComparison) -> str:
    fit, options = result.comparison, result.options
    kind, value = parse_drift(options["drift"])
    nuisance = (
        f"a constant and cosines with periods above {value:g} s"
        if kind == "cosine"
        else f"a polynomial of order {value}"
    )
    if confounds := options.get("modelled_confounds"):
        count = len(confounds)
        named = (
            joined(confounds) if count <= _MOST_NAMED else ", ".join(confounds[:6]) + " and others"
        )
        nuisance += f", and by {counted(count, 'confounds')} ({named})"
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


def _model(result: StoredComparison) -> str:
    fit = result.comparison
    start, stop = fit.basis.window
    first, second = fit.contrast.names
    size = len(set(fit.group.subjects if fit.group else fit.units))
    data = counted(fit.n_runs, "runs")
    data += f" of {counted(size, 'subjects')}" * (fit.unit_kind == "subjects")
    bases = "its own for each" if result.options["separate_bases"] else "shared by both"
    shapes = counted(result.options["rank"], "temporal shapes")
    shapes += "" if fit.contrast.against_rest else f" ({bases})"
    return (
        f"The response to {first} was compared with {'' if second == 'rest' else 'that to '}"
        f"{second} in {counted(result.space.size, result.space.noun)}, over {data}, with a "
        "low-rank multivariate general linear model (Zhang et al., 2018). Each condition's "
        f"response was a sum of {fit.basis.size} cubic B-splines from {start:g} to {stop:g} s "
        f"after the onset. The fit had {shapes}, "
        f"a roughness weight of {fit.roughness_weight:.3g} and a spatial smoothness weight of "
        f"{fit.smoothness_weight:.3g}."
    )


def _selection(result: StoredComparison) -> str:
    fit, many = result.comparison, result.space.noun
    caveat = f" Errors were not controlled: {fit.caveat}." if fit.caveat else ""
    if fit.null_maxima is None:
        how = "a given" if fit.rule == "given" else "the published rule's"
        return f"{many.capitalize()} were selected by {how} group penalty.{caveat}"
    # A model that was stored without its sentences still says what was controlled.
    stored = (
        f"The family-wise error was controlled at {fit.alpha:g} by the maximum statistic "
        f"(Westfall and Young, 1993) over {len(fit.null_maxima):,} resamples. {fit.scope}"
    )
    return (" ".join(fit.methods) or stored.strip()) + caveat
