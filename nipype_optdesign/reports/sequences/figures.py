"""Figures about a stimulus sequence. Each function draws on the figure that it is given last."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ...model import Events, drift_basis, regressors
from ...model.arrays import FloatArray
from ...sequences.assessment.analysis import Analysis
from ...sequences.assessment.contrasts import Assessment
from ...sequences.assessment.orders import OrderSummary, stretches
from ...sequences.criteria.information import RunTiming
from ..style import DIVERGING, GREY, add_axes, colour

MOST_RUNS = 6
_MOST_LABELS = 16
_MOST_NUMBERS = 7
_LINES = ("-", "--", "-.", ":")


def _short(name: str) -> str:
    return name if len(name) <= 22 else name[:21] + "\u2026"


def _legend_height(names: Sequence[str]) -> float:
    return 0.15 + 0.22 * math.ceil(min(len(names), _MOST_LABELS) / 4)


def timeline_size(runs: Sequence[RunTiming], analysis: Analysis) -> tuple[float, float]:
    """The inches that :func:`timeline` needs."""
    lanes = min(0.14 * len(analysis.conditions) + 0.1, 0.9) * min(len(runs), MOST_RUNS)
    return 8, 2.3 + _legend_height(analysis.conditions) + lanes


def timeline(runs: Sequence[RunTiming], analysis: Analysis, figure: Figure) -> None:
    """A lane for each condition in each run, above the first run's regressors."""
    names, shown = analysis.conditions, runs[:MOST_RUNS]
    above = _legend_height(names)
    lanes = figure.get_figheight() - above - 2.05
    top = add_axes(figure, 0.9, above, 7, lanes)
    bottom = add_axes(figure, 0.9, above + lanes + 0.15, 7, 1.4)
    end = max(run.frame_times[-1] for run in shown)
    height = 0.84 / len(names)
    series = regressors(*runs[0], analysis.hrf, names)[:, :, 0]
    lines, bars, inks = [], [], []
    for k, name in enumerate(names):
        for number, (events, _) in enumerate(shown, start=1):
            own = events.trial_type == name
            widths = np.maximum(events.duration[own], end / 900)
            # A bar's height shows its event's, which may be negative for a modulator.
            sizes = events.modulation[own] / np.abs(events.modulation[own]).max(initial=1e-300)
            base, room = number - 0.42 + (k + 1) * height, height
            if (sizes < 0).any():
                base, room = base - height / 2, height / 2
            x = events.onset[own][:, None] + widths[:, None] * [0, 0, 1, 1]
            y = base - room * sizes[:, None] * [0, 1, 1, 0]
            bars += list(np.dstack([x, y]))
            inks += [colour(k)] * len(x)
        style = _LINES[k // 8 % len(_LINES)]
        lines += bottom.plot(runs[0].frame_times, series[:, k], style, color=colour(k), lw=0.9)
    top.add_collection(PolyCollection(bars, facecolors=inks, lw=0))
    top.set(ylabel="Run", yticks=range(1, len(shown) + 1), ylim=(len(shown) + 0.5, 0.5))
    bottom.set(xlabel="Time (s)", ylabel="Response\n(impulse peaks)")
    for axes in (top, bottom):
        axes.set_xlim(-0.01 * end, 1.01 * end)
    top.set_xticks([])
    labels = [_short(name) for name in names[:_MOST_LABELS]]
    figure.legend(lines[: len(labels)], labels, loc="upper center", ncols=4)


def spectrum_and_gaps(
    runs: Sequence[RunTiming], presented: Sequence[Events], analysis: Analysis, figure: Figure
) -> None:
    """Where the contrasts' power lies against the drift model, and a histogram of the gaps."""
    left, right = add_axes(figure, 0.65, 0.1, 4.1, 2), add_axes(figure, 5.45, 0.1, 2.45, 2)
    times = runs[0].frame_times
    tr = times[1] - times[0]
    series = regressors(*runs[0], analysis.hrf, analysis.conditions)[:, :, 0]
    frequencies = np.fft.rfftfreq(len(times), tr)
    # k drift terms beyond the constant absorb about k half-cycles a run.
    cutoff = (drift_basis(analysis.options.drift, times).shape[1] - 1) / (2 * len(times) * tr)
    handles: list = [left.axvspan(0, cutoff, color=GREY, alpha=0.3, lw=0)]
    labels = [f"removed by {analysis.options.drift}"]
    for k, contrast in enumerate(analysis.aims[:4]):
        signal = series @ contrast.weights
        power = np.abs(np.fft.rfft(signal - signal.mean())) ** 2
        share = 100 * power / max(power.sum(), 1e-300)
        handles += left.plot(frequencies, share, color=colour(k), lw=0.9)
        labels.append(_short(contrast.name))
    left.set(xlabel="Frequency (Hz)", ylabel="Power (% of total)")
    left.set(xlim=(0, min(frequencies[-1], 0.2)), ylim=(0, None))
    left.legend(handles, labels, fontsize=8, loc="upper right")

    values, label = gaps(presented)
    distinct, counts = np.unique(values, return_counts=True)
    step = np.diff(distinct).min() if len(distinct) > 1 else 1.0
    if len(distinct) <= 20:
        right.bar(distinct, counts, max(0.8 * step, np.ptp(distinct) / 60 if len(values) else 0))
    else:
        # Bins of whole steps, or a grid of gaps would show as a comb.
        width = step * np.ceil(np.ptp(distinct) / step / 20)
        right.hist(values, np.arange(distinct[0] - step / 2, distinct[-1] + width, width).tolist())
    right.set(xlabel=label, ylabel="Number of gaps")


def gaps(runs: Sequence[Events]) -> tuple[FloatArray, str]:
    """The rest between events, or where some overlap the time between onsets; and which it is."""
    parts = [events.select(rows) for events in runs for rows in stretches(events)]
    steps = np.concatenate([np.diff(part.onset) for part in parts])
    rest = (steps - np.concatenate([part.duration[:-1] for part in parts])).round(6)
    if (rest >= 0).all():
        return rest, "Rest between events (s)"
    return steps.round(6), "Onset to onset (s; events overlap)"


def _matrix(axes: Axes, values: np.ndarray, names: Sequence[str], form: str, label: str) -> None:
    signed = form != "d"
    limits = (-1, 1) if signed else (0, max(values.max(), 1))
    image = axes.imshow(values, cmap=DIVERGING if signed else "Blues", clim=limits)
    axes.set_title(label, fontsize=10)
    if len(names) <= _MOST_LABELS:
        labels = [_short(name) for name in names]
        axes.set_xticks(range(len(names)), labels, rotation=40, ha="right", fontsize=8)
        axes.set_yticks(range(len(names)), labels, fontsize=8)
    if len(names) <= _MOST_NUMBERS:
        for (row, column), value in np.ndenumerate(values):
            ink = "white" if abs(value) > 0.6 * limits[1] else "black"
            text = format(value, form)
            axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=7)
    else:
        axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0.1, 0.05, 0.8)))


def matrices(
    assessment: Assessment,
    names: Sequence[str],
    order: OrderSummary,
    figure: Figure,
) -> None:
    """The regressors' correlations, and the transitions between conditions."""
    # The labels' room is reckoned from their length: a fitted layout would draw all twice.
    room = 0.35 + 0.06 * max(len(_short(name)) for name in names)
    side = min(2.5 - 0.6 * room, 3.3 - room)
    left, right = (
        add_axes(figure, 4 * k + (3.4 + room - side) / 2, 0.3, side, side) for k in (0, 1)
    )
    _matrix(left, assessment.correlation, names, ".2f", "Correlation")
    _matrix(right, order.transitions, order.conditions, "d", "Transitions")
    right.set(xlabel="Next trial", ylabel="This trial")


def shapes(analysis: Analysis, profiles: Mapping[str, FloatArray], figure: Figure) -> None:
    """Each design's efficiency over times to peak (rows) and onsets (columns)."""
    axes, peaks = add_axes(figure, 0.75, 0.1, 5.6, 2), analysis.peaks
    for k, (name, values) in enumerate(profiles.items()):
        low, high = values.min(axis=1), values.max(axis=1)
        axes.fill_between(peaks, low, high, color=colour(k), alpha=0.25, lw=0)
        axes.plot(peaks, low, _LINES[k % 4], color=colour(k), marker="o", ms=3, label=name)
    label = "Time to peak (s)" if analysis.table else "Time-to-peak parameter (s; SPM's is 6)"
    axes.set(xlabel=label, ylabel="Efficiency", ylim=(0, None))
    figure.legend(loc="upper right")


def progress(history: Sequence[tuple[int, float]], goal: str, figure: Figure) -> None:
    """The best value against the number of designs tried."""
    axes = add_axes(figure, 0.85, 0.1, 7, 1.6)
    evaluations, values = np.transpose(history)
    axes.plot(evaluations, values, drawstyle="steps-post")
    axes.set(xlabel="Designs tried", ylabel=goal)
    axes.xaxis.set_major_formatter(EngFormatter())
