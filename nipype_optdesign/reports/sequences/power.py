"""The report on a study's size, from the values of `PowerAnalysis.to_dict`."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...errors import quoted
from ...model.drift import parse_drift
from ..page import Page
from ..style import GREY, colour, new_figure


def power_figure(found: Mapping[str, Any]) -> Figure:
    def draw(figure: Figure) -> None:
        left, middle, right = figure.subplots(1, 3, sharey=True)
        sizes, runs, delays = found["by_subjects"], found["by_runs"], found["by_delay"]
        left.plot(sizes["subjects"], sizes["power"])
        left.plot(found["subjects"], found["power"], "o", color=colour(0))
        left.set(xlabel="Subjects", ylabel="Power", ylim=(0, 1.02), xlim=(0, None))
        left.yaxis.set_major_formatter(PercentFormatter(1))
        middle.plot(runs["minutes"], runs["power"])
        middle.plot(found["minutes"], found["power"], "o", color=colour(0))
        middle.set(xlabel="Minutes a subject", xlim=(0, None))
        right.plot(delays["delay"], delays["power"], label="As planned")
        right.plot(delays["delay"], delays["canonical_power"], "--", label="Canonical HRF")
        right.set(xlabel="Seconds that the response is late")
        right.legend(loc="lower left")
        for axes in (left, middle, right):
            axes.axhline(found["options"]["power"], color=GREY, linewidth=0.8, linestyle=":")

    return new_figure(draw, (8, 2.8))


def power_page(found: Mapping[str, Any]) -> Page:
    given, count = found["options"], f"{found['subjects']:,}"
    needed = f"Subjects for {given['power']:.0%}"
    page = Page("How many subjects", found["finding"], found["notes"])
    page.text(
        f"The effect is a peak of {found['peak_percent']:.2g}% signal change for a typical event. "
        f"True effects differ between subjects with an SD of {given['between_sd']:.3g}, and noise "
        f"adds an SD of {found['within_sd']:.3g} to each estimate. Longer scanning lowers only the "
        "second."
    )
    caption = f"The dot is the planned study. The other two panels are for {count} subjects."
    page.image(power_figure(found), caption)
    page.section("Subjects or minutes")
    runs, best = found["by_runs"], found["cheapest"]
    header = ["Runs", "Minutes", f"Power of {count} (%)", needed, "Cost"][: len(runs)]
    shown = {1, 2, 3, 4, 6, 8, 12, runs["runs"][-1], found["runs"], best and best["runs"]}
    page.table(
        header,
        [
            (k, minutes, round(100 * power, 1), size, *(c and round(c) for c in cost))
            for k, minutes, power, size, *cost in zip(*runs.values(), strict=True)
            if k in shown
        ],
    )
    page.section("What a late response loses")
    page.text(
        "A matrix that allows for delays has more variance than the canonical HRF's, and keeps "
        "more of a late response."
    )
    page.table(
        [
            "Delay (s)",
            f"Power of {count} (%)",
            needed,
            "Canonical: power (%)",
            "Canonical: subjects",
        ],
        [
            (delay, round(100 * power, 1), size, round(100 * usual, 1), usual_size)
            for delay, power, size, usual, usual_size in zip(
                *found["by_delay"].values(), strict=True
            )
        ],
    )
    page.methods(_methods(found))
    return page


def _methods(found: Mapping[str, Any]) -> str:
    given = found["options"]
    low, high = given["delay_range"]
    kind, value = parse_drift(given["drift"])
    drift = f"a {value:g} s high-pass filter" if kind == "cosine" else f"drift of order {value:g}"
    matrix = f"a design matrix optimised for delays of {low:g} to {high:g} s (Pendse et al., 2010)"
    runs = "one run" if found["runs"] == 1 else f"{found['runs']} runs"
    pilot = " Values that were not fixed beforehand came from a pilot study." * ("pilot" in given)
    return (
        f"Power was computed with nipype_optdesign {found['software_version']} from the noncentral "
        f"t distribution, for a two-sided "
        f"{('one', 'two')[given['groups'] - 1]}-sample t test of {quoted(found['contrast'])} at "
        f"p < {given['alpha']:g}. We assumed an effect of {given['effect']:.3g}% signal change for "
        f"each impulse or second of stimulus (a peak of {found['peak_percent']:.2g}% an event), "
        f"an SD of {given['between_sd']:.3g}% between subjects, and noise with an SD of "
        f"{given['noise']:.3g}% and autoregressive coefficients of "
        f"{', '.join(f'{x:g}' for x in given['ar']) or '0'}.{pilot} Each subject has "
        f"{runs} at a TR of {given['tr']:g} s, {found['minutes']:.3g} min in all, "
        f"analysed with {matrix if low or high else 'the canonical HRF'} and {drift}. With "
        f"{found['subjects']:,} subjects the power is {found['power']:.1%}."
    )
