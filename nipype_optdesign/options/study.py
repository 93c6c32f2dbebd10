"""Options of the BIDS App that no single engine owns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from .base import Options, option


@dataclass(frozen=True, kw_only=True)
class ExclusionOptions(Options):
    """Who is left out. The methods say who, and why."""

    exclude_label: tuple[str, ...] = option(
        (), "Subjects to leave out, with or without sub-.", metavar="LABEL"
    )
    max_mean_fd: float | None = option(
        None,
        "Leave out subjects whose mean framewise displacement, over their runs of the task, is "
        "above this many mm.",
        metavar="MM",
        positive=True,
    )


@dataclass(frozen=True, kw_only=True)
class SelectionOptions(Options):
    """Which of a study's images are analysed."""

    participant_label: tuple[str, ...] = option(
        (), "Subjects to analyse, with or without sub-. Default: all.", metavar="LABEL"
    )
    session_label: tuple[str, ...] = option(
        (), "Sessions to analyse, with or without ses-. Default: all.", metavar="LABEL"
    )
    task: tuple[str, ...] = option(
        (),
        "Tasks to analyse, each on its own. Default: all that fit the request.",
        metavar="NAME",
        aliases=("--task-id", "--task_id"),
    )
    bids_filter_file: Path | None = option(
        None, 'JSON that narrows the images by entity: {"bold": {"run": [1, 2]}}.', metavar="FILE"
    )
    derivatives: Path | None = option(
        None,
        "fMRIPrep's output folder. Default: the one under BIDS_DIR/derivatives, if there is one.",
        metavar="DIR",
    )
    ignore_derivatives: bool = option(False, "Use the raw images even if fMRIPrep's are found.")
    space: str | None = option(
        None,
        "Space of fMRIPrep's images: a template, fsaverage5, fsLR, T1w, or native for no label. "
        "Default: MNI152NLin2009cAsym, else the only template.",
        metavar="LABEL",
    )
    resolution: str | None = option(
        None, "The res- or den- label, if there are several; native for none.", metavar="LABEL"
    )
    skip_bids_validation: bool = option(
        False,
        "Do not check dataset_description.json and the images' names.",
        aliases=("--skip-bids-validator", "--skip_bids_validator"),
    )


@dataclass(frozen=True, kw_only=True)
class NamingOptions(Options):
    """What the results are called."""

    analysis_label: str | None = option(
        None,
        "Letters and digits that join the file names as analysis-NAME, so that analyses with "
        "other options, such as an ROI's mask, stand side by side.",
        metavar="NAME",
    )


@dataclass(frozen=True, kw_only=True)
class ImageOptions(Options):
    """What happens to the images before a model sees them."""

    preprocess: Literal["auto", "none"] = option(
        "auto", "auto preprocesses raw images; none takes them as they are."
    )
    preprocess_workflow: str | None = option(
        None,
        "Your function that returns a workflow to use in place of our preprocessing; "
        "FILE.py may also be a module's name.",
        metavar="FILE.py:FUNCTION",
    )
    mask: Path | None = option(
        None, "Analyse this image's non-zero voxels. Default: the brain masks.", metavar="FILE"
    )


@dataclass(frozen=True, kw_only=True)
class ExecutionOptions(Options):
    """Where the work runs. None of these changes a result."""

    nprocs: int | None = option(
        None,
        "Processes to run at once. Default: the cores available.",
        metavar="N",
        minimum=1,
        maximum=4096,
        aliases=("--n-cpus", "--n_cpus"),
    )
    mem_mb: int | None = option(
        None, "Memory that the processes may use together, in MB.", metavar="MB", minimum=1
    )
    work_dir: Path | None = option(
        None,
        "Folder for intermediate results, from which a rerun resumes. Default: OUT_DIR/.work.",
        metavar="DIR",
        aliases=("-w",),
    )
    use_plugin: Path | None = option(
        None, "YAML or JSON file with a Nipype plugin and its plugin_args.", metavar="FILE"
    )
    slurm: bool = option(False, "Submit each step as a Slurm job, and wait for them.")
    sbatch_args: str | None = option(
        None, 'More arguments for sbatch: --sbatch-args="--time=1:00:00".', metavar="TEXT"
    )


@dataclass(frozen=True, kw_only=True)
class DemoOptions(Options):
    """Options of ``optdesign demo``."""

    subjects: int = option(12, "Number of subjects.", metavar="N", minimum=6, maximum=200)
    seed: int = option(0, "Seed of the design and of the study.", metavar="N", minimum=0)
    nprocs: int | None = option(
        None, "Processes to run at once. Default: the cores available.", metavar="N", minimum=1
    )
