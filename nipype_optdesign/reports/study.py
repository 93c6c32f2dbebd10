"""The BIDS App's reports: one for each subject, one for each question, and a page of links."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..io.text import StrPath
from ..model.arrays import BoolArray
from .page import Page

_WORKFLOW = "The steps were run as a Nipype workflow."


def subject_page(title: str, first_level: Page, qc_files: Mapping[str, StrPath]) -> Page:
    """The first level's report, then each run's preprocessing."""
    from .preprocess import add_preprocessing

    page = replace(first_level, title=title)
    for run, qc_file in qc_files.items():
        add_preprocessing(page, qc_file, run)
    page.methods(_WORKFLOW)
    return page


def group_page(
    title: str,
    notes: Sequence[str],
    parts: Sequence[Page],
    subjects: Mapping[str, int],
    qc_files: Mapping[str, StrPath],
) -> Page:
    """The LRMGLM's report, then each second level's, then who was analysed."""
    every = [*notes, *(text for part in parts for text in part.notes)]
    page = Page(title, parts[0].finding, list(dict.fromkeys(every)))
    for part in parts:
        page.extend(part)
    page.section("Subjects")
    listed = ", ".join(f"sub-{subject} ({runs})" for subject, runs in subjects.items())
    page.text(f"Analysed, with their number of runs: {listed}.")
    if qc_files:
        from .preprocess import add_preprocessing_table  # matplotlib is slow to load

        add_preprocessing_table(page, qc_files)
    page.methods(_WORKFLOW)
    return page


def index_page(results: Mapping[str, Mapping[str, Any]]) -> Page:
    """``results`` has each result's provenance, by the name of its report."""
    count = len(results)
    page = Page(
        "Group results",
        f"This folder holds {count} group result{'s' * (count != 1)}. Each is corrected over its "
        "own locations, and not for the number of questions: report all that you asked, or divide "
        "the level of significance by their number.",
    )
    for report, result in results.items():
        page.section(result["title"])
        page.text(result["finding"])
        page.link(f"Report on {len(result['subjects'])} subjects: {report}", report)
    return page


def demo_page(finding: str, links: Mapping[str, str], result: Any, truth: BoolArray) -> Page:
    """A comparison against the truth, links to each step's report, and the comparison's own."""
    from .maps import Overlay, plot_map

    page = Page("The whole chain on a simulated study", finding)
    fit = result.comparison
    label = "Difference (% signal)"
    page.image(
        plot_map(result.space, Overlay(fit.difference, label, fit.clusters, outlined=truth)),
        "In colour, what is significant; outlined, where the simulated difference is at least half "
        "of its peak. The blobs fade out, so the rim round an outline differs too.",
    )
    page.section("The report of each step")
    for text, target in links.items():
        page.link(text, target)
    page.section("The group's result")
    page.text(result.finding)
    page.extend(result.page())
    return page
