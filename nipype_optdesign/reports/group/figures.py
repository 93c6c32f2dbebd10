"""A comparison's map, and the responses in its clusters."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...io.results.comparison import StoredComparison
from ..maps import WIDTH, Overlay, draw_map, map_caption, map_height
from ..style import add_axes, new_figure
from ..words import counted, place, unit_of
from .panels import COLUMNS, ROW, Panels, tidy
from .text import effect_unit, is_response, level


def plot_comparison(result: StoredComparison, clusters: int | None = None) -> Figure:
    """The map, over the responses in so many of the largest clusters.

    With no cluster, the fitted response takes their place.
    """
    panels = _panels(result, clusters or COLUMNS * (1 + result.space.listed))
    top = map_height(result.space)

    def draw(figure: Figure) -> None:
        draw_map(figure, result.space, main_overlay(result))
        if panels.titles:
            panels.draw(figure, top)
        else:
            _draw_shared_response(add_axes(figure, 2.4, top + 0.3, 3.6, ROW - 0.8), result)

    return new_figure(draw, (WIDTH, top + (panels.height if panels.titles else ROW)))


def comparison_caption(result: StoredComparison) -> str:
    """The caption of `plot_comparison`."""
    fit, noun = result.comparison, result.space.noun
    if fit.z is None:
        shown = "peak of the response" if is_response(fit) else "widest gap between the responses"
        shown = f"the {shown} in the {noun} that were found." if result.n_selected else "no map."
    else:
        signed = fit.term is None or fit.term.signed
        shown = f"the test's uncorrected z{', with the sign of the effect on height' * signed}. "
        if result.n_selected:
            shown += f"Significant {noun} ({level(fit)}) are outlined; the rest fades towards 0."
        else:
            shown += "Nothing is significant, so all is faint."
    top = f"Top: {shown} {map_caption(result.space)}"
    if not result.n_selected:
        return (
            f"{top} Bottom: the fitted response to {fit.side_names[0]!r}, in the twentieth of the "
            f"{noun} where it is strongest. If it is cut off at either end, widen --hrf-window."
        )
    which = f"the first {noun} of the table" if result.space.listed else "the largest clusters"
    return (
        f"{top} Bottom, for {which}: {_panels(result, 1).caption}. "
        f"The {noun} were chosen for this effect, so its size is overstated."
    )


def main_overlay(result: StoredComparison) -> Overlay:
    """The test's z or, from a model that has none, the size of the difference."""
    fit = result.comparison
    if fit.z is None:
        return difference_overlay(result)
    signed = fit.term is None or fit.term.signed
    z = fit.z if signed else np.maximum(fit.z, 0)
    return Overlay(z, "z", fit.clusters, context=True, outlined=fit.selected)


def difference_overlay(result: StoredComparison) -> Overlay:
    fit = result.comparison
    name = "Response" if is_response(fit) else "Difference"
    return Overlay(fit.difference, f"{name} ({effect_unit(result)})", fit.clusters)


def _panels(result: StoredComparison, most: int) -> Panels:
    fit, table = result.comparison, result.cluster_table()
    sizes = np.bincount(fit.clusters)[1:]
    # Beside a large cluster, the curves of a stray voxel or two are only noise.
    worth = int(np.sum(sizes >= min(5, sizes.max(initial=0) / 20)))
    count, titles = min(len(fit.cluster_responses), most, worth), []
    for index, size in enumerate(sizes[:count]):
        where = place(table, index)
        if result.space.listed:
            titles.append(where)
        else:
            titles.append(f"Cluster {index + 1}: {counted(size, result.space.noun)}\n{where}")
    return Panels(
        result, titles, fit.cluster_responses[:count], fit.cluster_values[..., 0], "Effect"
    )


def _draw_shared_response(axis: Axes, result: StoredComparison) -> None:
    fit = result.comparison
    times = np.linspace(*fit.basis.window, 120)
    weights = fit.spatial[0]
    leading = np.linalg.eigh(weights @ weights.T)[1][:, -1] @ weights
    leading *= np.sign(np.sum(leading**3))
    strongest = weights[:, leading >= np.quantile(leading, 0.95)].mean(axis=1)
    axis.plot(times, fit.basis(times) @ fit.temporal[0] @ strongest)
    axis.set_xlabel("Time from onset (s)", fontsize=9)
    axis.set_ylabel(f"Response ({unit_of(result.space, fit.percent)})", fontsize=9)
    tidy(axis)
