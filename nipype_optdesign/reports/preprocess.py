"""A run's motion and registration, as a section of a report."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..errors import listing
from ..io.results.quality import LARGE_STEP, Quality, read_quality
from ..io.text import StrPath
from ..options.preprocess import PREPROCESS_SPACE
from .page import Page
from .style import GREY, colour

#: Each outline's name, colour and width.
_OUTLINES = {
    "mask": ("This run's mask", colour(5), 1.6),
    "brain": ("Template's brain\nand ventricles", colour(4), 0.9),
}


def run_report(qc_file: StrPath, label: str) -> Page:
    """A page on one run."""
    quality = read_quality(qc_file)
    page = Page(f"Preprocessing of {label}", finding(quality))
    _add_details(page, quality)
    return page


def add_preprocessing(page: Page, qc_file: StrPath, label: str) -> None:
    """The same as a section of another page."""
    quality = read_quality(qc_file)
    page.section(f"Preprocessing of {label}")
    page.text(finding(quality))
    _add_details(page, quality)


def finding(quality: Quality) -> str:
    steps = quality.framewise_displacement
    return (
        f"The head moved {steps.mean():.2f} mm a volume on average and {steps.max():.2f} mm at "
        f"most; {(steps > LARGE_STEP).sum()} of {len(quality.motion)} volumes are past "
        f"{LARGE_STEP} mm. The image correlates {quality.template_correlation:.2f} with the fitted "
        f"template, and the mask covers {quality.coverage:.0%} of its brain."
    )


def _add_details(page: Page, quality: Quality) -> None:
    # Preprocessing notes each of its doubts.
    for text in quality.notes or quality.doubts().values():
        page.warning(text)
    page.figure(
        partial(draw_motion, quality=quality),
        "The head's position, and the change from each volume to the next.",
        (8, 5.5),
    )
    page.figure(
        partial(draw_registration, quality=quality),
        "The reference volume after registration. The template's outline should follow the edge "
        "of the brain and the ventricles. The subject's left is on the left.",
        (8, 5.6),
    )
    page.text(_particulars(quality))
    page.methods(_methods(quality), first=True)


def add_preprocessing_table(page: Page, qc_files: Mapping[str, StrPath]) -> None:
    """Add a section with a row a run, by name, and name the runs that need a look."""
    runs = {name: read_quality(path) for name, path in qc_files.items()}
    page.section("Preprocessing")
    if doubtful := [name for name, quality in runs.items() if quality.doubts()]:
        page.warning(f"Check {len(doubtful)} of {len(runs)} runs: {listing(doubtful)}.")
    else:
        page.text("No run was flagged for its motion, registration or coverage.")
    header = (
        "Run",
        "Check",
        "Mean step (mm)",
        "Largest step (mm)",
        "Fit to template (r)",
        "Brain covered (%)",
        "Dummy scans",
    )
    rows = [
        (
            name,
            ", ".join(quality.doubts()),
            round(float(quality.framewise_displacement.mean()), 2),
            round(float(quality.framewise_displacement.max()), 2),
            round(quality.template_correlation, 2),
            round(100 * quality.coverage),
            quality.dummy_scans,
        )
        for name, quality in runs.items()
    ]
    page.table(header, rows)
    page.methods(*map(_methods, runs.values()), first=True)


def _methods(quality: Quality) -> str:
    timing = "Slice timing was not corrected."
    if quality.slice_timing_corrected:
        timing = "Slices were shifted in time to the middle of each volume."
    fwhm = quality.smoothing_fwhm
    smoothing = f", and smoothed with a Gaussian of {fwhm:g} mm FWHM" if fwhm else ""
    return (
        f"Leading volumes that had not reached a steady state were dropped. {timing} Rigid head "
        "motion was estimated with niimath, and a reference volume was registered to the "
        f"{PREPROCESS_SPACE} template (Fonov et al., 2011) by an affine transform of 12 "
        f"parameters. Each run was resampled once, by cubic splines, to {quality.voxel_size:g} mm"
        f"{smoothing}. Susceptibility distortion was not corrected."
    )


def _particulars(quality: Quality) -> str:
    return (
        f"Dummy scans dropped: {quality.dummy_scans}. The reference is volume "
        f"{quality.reference_volume}, counting from 0. The first volume stands at "
        f"{quality.start_time:g} s on the events' clock."
    )


def draw_motion(figure: Figure, quality: Quality) -> None:
    times = quality.start_time + quality.tr * np.arange(len(quality.motion))
    shift, turn, step, change = figure.subplots(4, sharex=True)
    for axis, values, names, label in (
        (shift, quality.motion[:, :3], ("right", "forward", "up"), "Shift (mm)"),
        (turn, np.degrees(quality.motion[:, 3:]), ("pitch", "roll", "yaw"), "Turn (degrees)"),
    ):
        for column, name, line in zip(values.T, names, ("-", "--", ":"), strict=True):
            axis.plot(times, column, line, label=name)
        axis.set_ylabel(label)
    step.plot(times[1:], quality.framewise_displacement, color="black", linewidth=1)
    step.axhline(LARGE_STEP, color=GREY, linestyle="--", linewidth=1, label=f"{LARGE_STEP} mm")
    step.set(ylabel="Framewise\ndispl. (mm)", ylim=(0, None))
    change.plot(times[1:], quality.std_dvars, color="black", linewidth=1)
    change.set(ylabel="DVARS over\nexpected", xlabel="Time (s)")
    for axis in (shift, turn, step):
        axis.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    figure.align_ylabels()


def draw_registration(figure: Figure, quality: Quality) -> None:
    axes = figure.subplots(2, 3).ravel()
    for axis, cut in zip(np.delete(axes, 2), quality.slices, strict=False):
        layers = {name: np.array(cut[name]).T for name in ("bold", "brain", "csf", "mask")}
        x, y = (
            start + cut["pixel"] * np.arange(size)
            for start, size in zip(cut["corner"], layers["bold"].shape[::-1], strict=True)
        )
        axis.pcolormesh(x, y, layers["bold"], cmap="gray", vmin=0, vmax=99)
        layers["brain"] = layers["brain"] - layers["csf"]
        for name, (_, shade, width) in _OUTLINES.items():
            if layers[name].max() > 50:
                axis.contour(x, y, layers[name], [49.5], colors=shade, linewidths=width)
        across, up = (f"{name} (mm)" for name in "xyz" if name != cut["axis"])
        axis.set(xlabel=across, ylabel=up, aspect="equal")
        axis.set_title(f"{cut['axis']} = {cut['position']:g} mm", fontsize=9)
    keys = [Line2D([], [], color=shade, label=name) for name, shade, _ in _OUTLINES.values()]
    axes[2].legend(handles=keys, loc="center", fontsize=9).set_in_layout(False)
    axes[2].set_axis_off()
