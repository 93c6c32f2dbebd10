"""The report of a comparison of two conditions."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from ...io.results.comparison import ComparisonResult
from ...lrmglm.result import Comparison
from ..maps import draw_slices
from ..page import Page
from ..style import GREY, colour
from .methods import methods_text

_MAX_NOTES = 12
_MAX_ROWS = 20


def write_report(path: Path, result: ComparisonResult) -> Path:
    """Write the finding, the maps, the clusters' responses, how the fit went, and the methods."""
    fit, notes = result.comparison, result.notes[:_MAX_NOTES]
    if more := len(result.notes) - len(notes):
        notes.append(f"{more:,} more notes are in the model's JSON file.")
    first, second = fit.conditions[:2]
    page = Page(f"{first} against {second}", result.finding, notes)
    if not fit.errors_controlled:
        page.warning("These maps are exploratory: they do not show that any difference exists.")
    if not fit.converged:
        page.warning("The fit did not converge, so its responses are rough. Raise --max-iter.")
    if result.n_selected:
        _add_maps(page, result)
        _add_clusters(page, result)
    else:
        page.text(
            "This is a normal result. It does not show that the responses are equal: a difference "
            "may be too small for this study to find."
        )
        page.figure(
            partial(_draw_mean_responses, fit=fit),
            "The fitted response that both conditions share, in the twentieth of the voxels "
            "where its largest weight is highest. If it is cut off at either end, widen "
            "--hrf-window.",
            (8, 2.8),
        )
    page.section("Selection and fit")
    path_text = (
        "how many voxels each threshold on the evidence would select; the threshold does the "
        "work of the paper's group penalty, and is set by the swaps"
        if fit.rule == "permutation"
        else "how many voxels each group penalty selects"
    )
    state = "converged" if fit.converged else "did not converge"
    page.figure(
        partial(_draw_fit, fit=fit),
        f"Left, the penalty path: {path_text}. Right: the fit {state} in "
        f"{len(fit.objective)} iterations.",
    )
    page.section("Methods")
    page.text(methods_text(result))
    return page.write(path)


def _unit(fit: Comparison) -> str:
    return "% signal" if fit.percent else "image units"


def _add_maps(page: Page, result: ComparisonResult) -> None:
    fit = result.comparison
    order = f"{fit.conditions[0]} minus {fit.conditions[1]}"
    maps = (
        (
            fit.difference,
            f"Difference ({_unit(fit)})",
            "The widest gap between the two responses, in the selected voxels. Grey is outside "
            "the analysis.",
        ),
        (fit.amplitude_difference, f"Amplitude ({_unit(fit)})", f"Peak amplitude, {order}."),
        (
            fit.latency_difference,
            "Time to peak (s)",
            f"Time to peak, {order}; 0 where one response is too weak to time. Amplitude and time "
            "describe the selected voxels, and are not tested on their own.",
        ),
    )
    page.section("Where the responses differ")
    for values, label, caption in maps:
        volume = np.asarray(result.mask.image(values, fill=np.nan).dataobj, dtype=float)
        draw = partial(draw_slices, values=volume, affine=result.mask.affine, label=label)
        page.figure(draw, caption, (9, 2.3))


def _add_clusters(page: Page, result: ComparisonResult) -> None:
    fit, table = result.comparison, result.cluster_table()
    headings = {
        "cluster": "Cluster",
        "voxels": "Voxels",
        "x": "x (mm)",
        "y": "y (mm)",
        "z": "z (mm)",
        "p_corrected": "Peak p, corrected",
        "difference": f"Difference ({_unit(fit)})",
        "amplitude_difference": f"Amplitude ({_unit(fit)})",
        "latency_difference": "Time to peak (s)",
    }
    page.section("Clusters")
    rows = zip(*(table[key][:_MAX_ROWS] for key in headings), strict=True)
    page.table(list(headings.values()), rows)
    if len(table["cluster"]) > _MAX_ROWS:
        page.text(f"These are the largest; the cluster table has all {len(table['cluster']):,}.")
    count = len(fit.cluster_responses)
    page.figure(
        partial(_draw_clusters, fit=fit),
        "The response to an impulse, or to one second of stimulus, in each of the largest "
        f"clusters, fitted with all the splines. Bands are one standard deviation over "
        f"{fit.unit_kind}. The voxels were chosen for differing, so the gap is overstated.",
        (8, 0.6 + 2.4 * ((count + 1) // 2)),
    )


def _draw_clusters(figure: Figure, fit: Comparison) -> None:
    times = np.linspace(*fit.basis.window, 200)
    count = len(fit.cluster_responses)
    for index, responses in enumerate(fit.cluster_responses):
        axis = figure.add_subplot((count + 1) // 2, min(count, 2), index + 1)
        axis.axhline(0, color=GREY, linewidth=0.5)
        lines = []
        for k, curves in enumerate(responses @ fit.basis(times).T):
            mean, spread = curves.mean(axis=0), curves.std(axis=0, ddof=int(len(curves) > 1))
            axis.fill_between(times, mean - spread, mean + spread, color=colour(k), alpha=0.2, lw=0)
            lines += axis.plot(times, mean, color=colour(k), linestyle=("-", "--")[k])
        size = int(np.sum(fit.clusters == index + 1))
        axis.set_title(f"Cluster {index + 1}, {size:,} voxel{'s' * (size > 1)}", fontsize=10)
        axis.set(xlabel="Time from onset (s)", ylabel=f"Response ({_unit(fit)})")
    names = [name[:40] for name in fit.conditions[:2]]
    figure.legend(lines, names, loc="outside upper center", ncols=2)


def _draw_mean_responses(figure: Figure, fit: Comparison) -> None:
    times = np.linspace(*fit.basis.window, 200)
    weights = fit.spatial[0]
    leading = np.linalg.eigh(weights @ weights.T)[1][:, -1] @ weights
    leading *= np.sign(np.sum(leading**3))
    strongest = weights[:, leading >= np.quantile(leading, 0.95)].mean(axis=1)
    axis = figure.subplots()
    axis.axhline(0, color=GREY, linewidth=0.5)
    axis.plot(times, fit.basis(times) @ fit.temporal[0] @ strongest)
    axis.set(xlabel="Time from onset (s)", ylabel=f"Response ({_unit(fit)})")


def _draw_fit(figure: Figure, fit: Comparison) -> None:
    path, descent = figure.subplots(1, 2)
    path.plot(*fit.penalty_path.T, marker="." if len(fit.penalty_path) < 30 else None)
    if fit.sparsity_weight is not None:
        path.axvline(fit.sparsity_weight, color=colour(1), linestyle="--", label="Chosen")
        path.legend()
    tested = fit.rule == "permutation"
    path.set_xlabel("Threshold on the evidence" if tested else "Group penalty (noise units)")
    path.set_ylabel("Voxels selected")
    gains = -np.diff(fit.objective) / max(abs(fit.objective[-1]), 1e-300)
    descent.plot(np.arange(len(gains)) + 2, np.maximum(gains, 1e-16), marker=".")
    descent.set(xlabel="Iteration", ylabel="Gain (share of the objective)", yscale="log")
    descent.xaxis.set_major_locator(MaxNLocator(integer=True))
    descent.yaxis.set_major_formatter(StrMethodFormatter("{x:.0e}"))
    descent.yaxis.set_minor_formatter(NullFormatter())
