"""Each subject's data and part in the result: is it one subject, or motion?"""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...io.results.comparison import StoredComparison
from ...io.results.group.subjects import quality_table, unit_columns
from ...lrmglm.result import Comparison
from ..maps import WIDTH
from ..page import Page
from ..style import GREY, add_axes, colour
from ..words import joined, place, rounded, singular
from .panels import short

_MOST_CLUSTERS, _MOST_NAMED = 3, 60
#: In inches: a panel, the gap under it, and a letter of a subject's label.
_PANEL, _GAP, _LETTER = 0.6, 0.18, 0.07


def add_quality(page: Page, result: StoredComparison) -> None:
    """What the subjects share is said, and what they differ in is drawn."""
    fit = result.comparison
    if not fit.runs or fit.n_independent < 2:
        return
    table = quality_table(fit)
    labels, rows = list(next(iter(table.values()))), _measures(result, table)
    cells = _cells(fit, labels)
    known = {name: own for name, own in rows.items() if np.isfinite(own).any()}
    varied = {name: own for name, own in known.items() if not np.allclose(own, own[0])}
    same = [f"{name}: {own[0]:g}" for name, own in known.items() if name not in varied]
    page.section("Quality")
    sentences = [_influence(result, table, labels), _motion(table["mean_fd"], labels, cells)]
    sentences.append(f"All {fit.unit_kind} are alike in these. {'. '.join(same)}." * bool(same))
    page.text(" ".join(filter(None, sentences)))
    if varied:
        names = [short(label.removeprefix("sub-"), 24) for label in labels]
        below = 0.45 + _LETTER * max(map(len, names))
        caption = (
            f"Each {singular(fit.unit_kind)}, as in quality.tsv. Weight is its precision in the "
            "test and in the effects, where 1 is the mean."
        ) + (
            " Influence is how far it moves a cluster's clearest estimate, in standard errors; "
            "near 1, it alone makes most of that estimate's uncertainty."
        ) * bool(result.n_selected)
        draw = partial(_draw, rows=varied, names=names, cells=cells, kind=fit.unit_kind)
        page.figure(draw, caption, (WIDTH, 0.3 + len(varied) * (_PANEL + _GAP) + below))


def _measures(result: StoredComparison, table: dict[str, Any]) -> dict[str, np.ndarray]:
    def column(name: str) -> np.ndarray:
        return np.array(table[name], dtype=float)

    trials = [column(f"trials_{name}") for name in result.comparison.contrast.weights]
    rows = {
        "Mean FD (mm)": column("mean_fd"),
        "Censored (%)": 100 * column("n_censored") / column("n_volumes"),
        "Compared trials": np.sum(trials, axis=0),
        "Coverage (%)": 100 * column("coverage"),
        "Weight": column("weight"),
    }
    for number in range(1, min(result.comparison.clusters.max(), _MOST_CLUSTERS) + 1):
        rows[f"Influence on cluster {number}"] = column(f"influence_{number}")
    return rows


def _cells(fit: Comparison, labels: list[str]) -> np.ndarray:
    """Each subject's group; none where the tested factors vary within subjects."""
    if fit.term is None or fit.term.paired:
        return np.full(len(labels), "")
    cells = dict(zip(unit_columns(fit)["participant_id"], fit.term.cells(), strict=True))
    return np.array([cells[label] for label in labels])


def _influence(result: StoredComparison, table: dict[str, Any], labels: list[str]) -> str:
    sizes = np.abs(table.get("influence_1", [np.nan]))
    if np.isnan(sizes).all():
        return ""
    where = place(result.cluster_table(), 0) if result.space.listed else "the largest cluster"
    return (
        f"In {where}, {labels[np.nanargmax(sizes)]} has the most influence: it moves the estimate "
        f"by {rounded(np.nanmax(sizes))} standard errors."
    )


def _motion(motion: np.ndarray, labels: list[str], cells: np.ndarray) -> str:
    if not np.isfinite(motion).all():
        return "Motion is not known for every run: give confounds to see it."
    means = [
        f"{rounded(motion[cells == cell].mean())} mm" + f" in {cell}" * bool(cell)
        for cell in np.unique(cells).tolist()
    ]
    return (
        f"Mean framewise displacement (FD) is {joined(means)}, and at most "
        f"{rounded(motion.max())} mm ({labels[motion.argmax()]}). To allow for it, put mean_fd in "
        "--group-model."
    )


def _draw(
    figure: Figure, rows: dict[str, np.ndarray], names: list[str], cells: np.ndarray, kind: str
) -> None:
    order, groups = np.argsort(cells, kind="stable"), np.unique(cells).tolist()
    x, keys = np.argsort(order), []
    for index, (name, values) in enumerate(rows.items()):
        axis = add_axes(figure, 1.7, 0.3 + index * (_PANEL + _GAP), WIDTH - 1.9, _PANEL)
        keys = [
            axis.vlines(x[own], 0, values[own], colour(k), linewidth=min(300 / len(x), 8))
            for k, own in enumerate(cells == group for group in groups)
        ]
        axis.axhline(0, color=GREY, linewidth=0.5)
        axis.set_ylabel(name.replace(" on ", " on\n"), rotation=0, ha="right", va="center", size=9)
        axis.set(xlim=(-0.7, len(x) - 0.3), xticks=[])
        axis.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axis.tick_params(labelsize=8, length=2, pad=2)
        axis.spines["bottom"].set_visible(False)
    named = order[:: -(-len(order) // _MOST_NAMED)]
    upright = len(named) * max(map(len, names)) > 70
    axis.set_xticks(x[named], [names[k] for k in named], rotation=90 * upright)
    axis.set_xlabel(singular(kind).capitalize(), fontsize=9)
    if any(groups):
        figure.legend(keys, groups, loc="upper center", ncols=6, fontsize=9, borderaxespad=0)
