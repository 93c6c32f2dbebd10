"""Options for reading events and runs, which several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..errors import InputError
from .base import Options, option


@dataclass(frozen=True, kw_only=True)
class HrfModelOptions(Options):
    """How the HRF is modelled, at the first level and in the group test."""

    hrf_model: Literal["shared", "separate"] | None = option(
        None,
        "shared: a location's conditions share one HRF, which is learned from the data. separate: "
        "each condition has its own. Default: shared, but separate at the first level with "
        "nilearn's noise models.",
    )


@dataclass(frozen=True, kw_only=True)
class EventsOptions(Options):
    """How an events file is read."""

    condition_column: str | None = option(
        None, "Column of the events that names the conditions, if not trial_type.", metavar="NAME"
    )
    fill_duration: float | None = option(
        None, "Duration, in seconds, of events whose duration is n/a.", metavar="S", minimum=0
    )
    drop_missing: bool = option(
        False, "Leave out events whose onset, duration or modulation is n/a."
    )
    timing_format: Literal["auto", "fsl", "afni"] = option(
        "auto", "Format of timing files without a header, where their content fits both."
    )
    timing_units: Literal["seconds", "scans"] | None = option(
        None,
        "Units of the onsets and durations in SPM's conditions files. "
        "Default: seconds, with a note.",
    )


@dataclass(frozen=True, kw_only=True)
class RunOptions(EventsOptions):
    """How a run's images, timing and confounds are read."""

    tr: float | None = option(
        None,
        "Repetition time in seconds. Default: the sidecar's, else the image header's. "
        "fNIRS is resampled to it, by default to 1.",
        metavar="S",
        positive=True,
    )
    start_time: float | None = option(
        None,
        "Time of the first volume on the events' clock, in seconds. "
        "Default: the sidecar's StartTime, else 0.",
        metavar="S",
    )
    confound_strategy: Literal["auto", "none", "motion", "simple", "scrubbing", "compcor"] = option(
        "auto",
        "Confounds to model: the six motion parameters, or one of nilearn's strategies. auto is "
        "none with --confounds, else motion for an fMRIPrep table, else every column.",
    )
    confounds: tuple[str, ...] = option(
        (),
        "Further columns of the confounds table, or auxiliary channels of fNIRS, to model; * is a "
        "wildcard.",
        metavar="COLUMN",
    )
    fd_threshold: float | None = option(
        None,
        "Censor volumes whose framewise displacement is above this many mm.",
        metavar="MM",
        positive=True,
    )
    smoothing_fwhm: float | None = option(
        None, "Width of Gaussian smoothing, in mm.", metavar="MM", minimum=0, maximum=50
    )
    scaling: Literal["percent", "none"] = option(
        "percent", "Express each voxel in percent of its mean, or keep the images' units."
    )
    atlas: Path | None = option(
        None,
        "Analyse the mean of each parcel of this label image (NIfTI, .dlabel.nii, .label.gii or "
        ".annot), named by the dseg.tsv beside it.",
        metavar="FILE",
    )
    atlas_map: str | None = option(
        None, "The map to use, by name or number from 1, of an atlas with several.", metavar="MAP"
    )
    surface: tuple[Path, ...] = option(
        (),
        "The left and the right midthickness mesh of GIFTI or CIFTI data, to pool and smooth "
        "along. GIFTI on fsaverage5 needs none.",
        metavar="MESH",
    )
    locations_of: Path | None = option(
        None,
        "Analyse every run on this image's voxel grid, or in this SNIRF file's long channels. "
        "Default: runs that differ are brought to what most have.",
        metavar="FILE",
    )
    short_distance: float | None = option(
        None,
        "fNIRS channels shorter than this many mm are confounds, and are not analysed. "
        "Default: 15, and any that channels.tsv calls short.",
        metavar="MM",
        minimum=0,
    )
    max_distance: float | None = option(
        None,
        "Leave out fNIRS channels longer than this many mm. Default: 60.",
        metavar="MM",
        positive=True,
    )
    haemoglobin_unit: Literal["M", "mM", "uM", "nM"] | None = option(
        None,
        "Unit of a recording's HbO and HbR, whatever it says. Default: as stated, else by size.",
        aliases=("--hemoglobin-unit",),
    )
    length_unit: Literal["m", "cm", "mm", "um"] | None = option(
        None, "Unit of a SNIRF file's optode positions, whatever it says."
    )
    time_unit: Literal["s", "ms", "us"] | None = option(
        None, "Unit of a SNIRF file's times of samples, whatever it says."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.surface) > 2:
            raise InputError("--surface takes two meshes: the left, then the right.")
        if self.atlas_map is not None and self.atlas is None:
            raise InputError("--atlas-map needs --atlas.")
