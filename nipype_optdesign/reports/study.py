"""The BIDS App's reports: one for each subject, and one for the group."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..io.images import read_volume
from ..io.spaces.volume import Mask
from ..io.tables import read_table
from ..io.text import StrPath, read_json
from ..model.arrays import BoolArray
from .maps import draw_slices
from .page import Page
from .preprocess import add_preprocessing, add_preprocessing_table
from .style import colour

_MAX_CLUSTERS = 15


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
    return page


def _add_second_level(page: Page, name: str, summary_file: Path) -> None:
    folder = summary_file.parent
    page.section(f"Second-level test of {name}")
    page.text(read_json(summary_file)["finding"])
    page.text(
        "This tests the size of the first-level effect, voxel by voxel, with nilearn. Unlike the "
        "LRMGLM it does not look for differences in the response's timing or shape."
    )
    z, affine = read_volume(folder / "stat-z_statmap.nii.gz")
    draw = partial(draw_slices, values=np.where(z != 0, z, np.nan), affine=affine, label="z")
    page.figure(draw, f"{name}: z over subjects, without a threshold.", (9, 2.6))
    clusters = read_table(folder / "clusters.tsv")
    if len(clusters):
        columns = [clusters.numbers(column)[:_MAX_CLUSTERS] for column in clusters.columns]
        header = ("Cluster", "x (mm)", "y (mm)", "z (mm)", "Peak z", "Volume (mm³)")
        page.table(header, zip(*columns, strict=True))
    if len(clusters) > _MAX_CLUSTERS:
        page.text(f"These are the largest of {len(clusters)} clusters; clusters.tsv has them all.")


def demo_page(
    finding: str, links: Mapping[str, str], truth: Mask, selected: BoolArray, group_report: StrPath
) -> Page:
    """The selection beside the truth, links to each step's report, and the group's report."""
    page = Page("The whole chain on a simulated study", finding)
    outcome = truth.array * 2 + selected
    levels = np.unique(np.linspace(0, outcome.shape[2] - 1, 7).round().astype(int)[1:-1])
    names = ("no difference", "selected wrongly", "missed", "found")
    colours = ("#EEEEEE", colour(1), colour(4), colour(0))

    def draw(figure: Figure) -> None:
        axes = figure.subplots(1, len(levels), sharey=True)
        for axis, level in zip(axes, levels, strict=True):
            shades = ListedColormap(colours)
            axis.imshow(outcome[:, :, level].T, origin="lower", cmap=shades, vmin=0, vmax=3)
            axis.set(title=f"slice {level}", xlabel="x (voxels)")
        axes[0].set_ylabel("y (voxels)")
        keys = [Patch(color=shade, label=name) for name, shade in zip(names, colours, strict=True)]
        figure.legend(handles=keys[::-1], loc="outside lower center", ncols=4)

    page.figure(draw, "The selected voxels against the simulated truth.", (8, 2.6))
    page.section("The report of each step")
    for text, target in links.items():
        page.link(text, target)
    page.include(group_report)
    return page
