"""The report on a study's size, from the values of `PowerAnalysis.to_dict`."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...errors import quoted
from ..page import Page
from ..style import GREY, colour, new_figure
from .findings import peak_sentence, planned_model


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
        f"{peak_sentence(given['measure'], found['peak_percent'])} "
        f"True effects differ between subjects with an SD of {given['between_sd']:.3g}, and noise "
        f"adds an SD of {found['within_sd']:.3g} to each estimate. Longer scanning lowers only the "
        "second."
    )
    if smallest := found["smallest_effect"]:
        page.text(f"The smallest that {count} subjects find as often as asked is {smallest:.3g}.")
    if whole := found["whole_map"]:
        page.text(
            f"Uncorrected, a t test in one place would have {whole['uncorrected_power']:.0%} "
            "power. The corrected power is a curve through simulated studies near the planned "
            "one, good to a few points there and rougher for much smaller or larger studies."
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
        "An analysis that allows for other responses has somewhat more variance than the canonical "
        "HRF's, and keeps more of a late one."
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
    given, whole = found["options"], found["whole_map"]
    runs = "one run" if found["runs"] == 1 else f"{found['runs']} runs"
    pilot = " Values that were not fixed beforehand came from a pilot study." * ("pilot" in given)
    is_lag = given["measure"] == "latency"
    sample, tested = ("one", "two")[given["groups"] - 1], quoted(found["contrast"])
    size = (
        "{:.3g}% signal change for each impulse or second of stimulus (a peak of {:.2g}% an event)"
    )
    size = size.format(given["height" if is_lag else "effect"], found["peak_percent"])
    assumed = f"an effect of {size}, an SD of {given['between_sd']:.3g}%"
    if is_lag:
        tested = f"the latency of {tested} in an ROI"
        assumed = (
            f"responses of {size}, a lag of {given['effect']:.3g} s, with an SD of "
            f"{given['between_sd']:.3g} s"
        )
    if given.get("height") and not is_lag:
        assumed = f"a common response of {given['height']:.3g}%, {assumed}"
    test = (
        f"from the noncentral t distribution, for a two-sided {sample}-sample t test of {tested} "
        f"at p < {given['alpha']:g}"
    )
    if whole:
        pooled = " with spatial pooling" * (whole["pooling"] != "none")
        test = (
            f"by simulation, for a two-sided {sample}-sample sign-flip permutation test{pooled} of "
            f"{tested} over {whole['locations']:,} {whole['noun']}, at a family-wise p < "
            f"{given['alpha']:g}. Simulated subjects had the variances and spatial correlations of "
            f"{whole['pilot_subjects']} pilot subjects, and an effect in a region of "
            f"{whole['region_size']:,} {whole['noun']} alone; power is the chance that any of "
            "those is significant"
        )
    return (
        f"Power was computed with nipype_optdesign {found['software_version']} {test}. We assumed "
        f"{assumed} between subjects, and noise with an SD of {given['noise']:.3g}% and "
        f"autoregressive coefficients of {', '.join(f'{x:g}' for x in given['ar']) or '0'}.{pilot} "
        f"Each subject has {runs} at a TR of {given['tr']:g} s, {found['minutes']:.3g} min in all, "
        f"analysed with {planned_model(given)}. With {found['subjects']:,} subjects the power is "
        f"{found['power']:.1%}."
    )
