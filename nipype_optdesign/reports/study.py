"""The BIDS App's reports: one for each subject, and one for the group."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..io.results.comparison import StoredComparison
from ..io.results.second_level import read_second_level
from ..io.text import StrPath
from ..model.arrays import BoolArray
from .maps import Overlay, plot_map
from .page import Page
from .preprocess import add_preprocessing, add_preprocessing_table
from .thresholded import add_thresholded, evidence_overlay
from .words import add_cluster_table

_WORKFLOW = "The steps were run as a Nipype workflow."


def subject_page(
    title: str,
    finding: str,
    notes: Sequence[str],
    first_level_report: StrPath,
    qc_files: Mapping[str, StrPath],
) -> Page:
    """The first level's report, then each run's preprocessing."""
    page = Page(title, finding, notes)
    page.include(first_level_report)
    for run, qc_file in qc_files.items():
        add_preprocessing(page, qc_file, run)
    page.methods(_WORKFLOW)
    return page


def group_page(
    title: str,
    finding: str,
    notes: Sequence[str],
    lrmglm_report: StrPath,
    second_levels: Mapping[str, Path],
    subjects: Mapping[str, int],
    qc_files: Mapping[str, StrPath],
) -> Page:
    """The LRMGLM's report, then each second level, then who was analysed."""
    page = Page(title, finding, notes)
    page.include(lrmglm_report)
    for name, summary_file in second_levels.items():
        _add_second_level(page, name, summary_file)
    page.section("Subjects")
    listed = ", ".join(f"sub-{subject} ({runs})" for subject, runs in subjects.items())
    page.text(f"Analysed, with their number of runs: {listed}.")
    if qc_files:
        add_preprocessing_table(page, qc_files)
    page.methods(_WORKFLOW)
    return page


def _add_second_level(page: Page, name: str, summary_file: Path) -> None:
    result = read_second_level(summary_file)
    page.section(f"Second-level test of {name}")
    page.text(
        f"{result.finding} This usual test is of the size of the first-level effect, "
        f"{result.space.singular} by {result.space.singular}. Unlike the one above, it pools no "
        "evidence, and does not look for differences in the response's timing or shape."
    )
    overlay = evidence_overlay(result.maps["z"], "z", result.cluster_labels, result.two_sided)
    add_thresholded(page, result.space, overlay, f"|z| = {result.threshold:.2f}")
    add_cluster_table(page, result.clusters)
    page.methods(result.methods)


def demo_page(
    finding: str,
    links: Mapping[str, str],
    result: StoredComparison,
    truth: BoolArray,
    group_report: StrPath,
) -> Page:
    """The selection against the truth, links to each step's report, and the group's report."""
    page = Page("The whole chain on a simulated study", finding)
    fit = result.comparison
    label = "Difference (% signal)"
    page.image(
        plot_map(result.space, Overlay(fit.difference, label, fit.clusters, outlined=truth)),
        "In colour, what was selected; outlined, where the simulated difference is at least half "
        "of its peak. The blobs fade out, so the rim round an outline differs too.",
    )
    page.section("The report of each step")
    for text, target in links.items():
        page.link(text, target)
    page.section("The group's result")
    page.text(result.finding)
    page.include(group_report)
    return page
