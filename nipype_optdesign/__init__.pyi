# Written by scripts/reference.py.
import collections.abc
import nibabel.nifti1
import nipype_optdesign.api.first_level.fitting
import nipype_optdesign.api.matrix.optimal
import nipype_optdesign.api.power.result
import nipype_optdesign.api.preprocess.result
import nipype_optdesign.api.preprocess.simulation
import nipype_optdesign.api.second_level
import nipype_optdesign.api.sequences.evaluation
import nipype_optdesign.api.sequences.generation
import nipype_optdesign.api.simulate
import nipype_optdesign.io.fsl
import nipype_optdesign.io.results.comparison
import nipype_optdesign.model.events
import nipype_optdesign.workflows.app
import nipype_optdesign.workflows.demo
import os
import pandas
import pathlib
import typing
from nipype_optdesign.errors import InputError as InputError
from nipype_optdesign.errors import InputNote as InputNote
from nipype_optdesign.api.estimator import LowRankGLM as LowRankGLM

__version__: str
__all__ = [
    "InputError",
    "InputNote",
    "generate",
    "evaluate",
    "power",
    "optimal_matrix",
    "first_level",
    "combine_runs",
    "read_vest",
    "second_level",
    "compare_conditions",
    "summarize_run",
    "load_comparison",
    "LowRankGLM",
    "simulate_study",
    "preprocess_run",
    "simulate_raw_study",
    "run_study",
    "demo",
]

def generate(
    spec: str | os.PathLike[str] | None = None,
    *,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    **options: typing.Any,
) -> nipype_optdesign.api.sequences.generation.GeneratedDesign:
    r"""Find the best order and timing of trials that an experiment's rules allow.

    Ctrl-C during the search gives the best design so far.

    Parameters
    ----------
    spec
        A TOML file of options.
    output_dir, overwrite
        Where to write timing files and a report, and whether to replace earlier ones.
    **options
        Those of ``optdesign generate``, with underscores. They override the spec.

    Returns
    -------
    GeneratedDesign
        Each run's events, the objective's value, and the files, if any were written.
    """

def evaluate(
    events: typing.Any,
    *,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    **options: typing.Any,
) -> nipype_optdesign.api.sequences.evaluation.Evaluation:
    r"""Score the runs in ``events`` for their joint analysis. No images are needed.

    Parameters
    ----------
    events
        A BIDS events file or DataFrame for each run, one run's FSL three-column files, or AFNI
        ``.1D`` files.
    output_dir, overwrite
        Where to write a report and the figures as JSON, and whether to replace earlier ones.
    **options
        Those of ``optdesign evaluate``, with underscores.

    Returns
    -------
    Evaluation
        Each objective's value, and each contrast's efficiency, rank and power.
    """

def power(
    events: typing.Any,
    *,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    tr: float,
    n_scans: tuple[int, ...],
    contrast: str | None = None,
    effect: float | None = None,
    between_sd: float | None = None,
    noise: float | None = None,
    alpha: float = 0.05,
    power: float = 0.8,
    subjects: int | None = None,
    groups: typing.Literal[1, 2] = 1,
    runs: int | None = None,
    subject_cost: float | None = None,
    minute_cost: float | None = None,
    pilot: pathlib.Path | None = None,
    region: pathlib.Path | None = None,
    delay_range: tuple[float, float] = (-1.0, 3.0),
    drift: str = "cosine:128",
    ar: tuple[float, ...] = (0.3,),
    condition_column: str | None = None,
    fill_duration: float | None = None,
    drop_missing: bool = False,
    timing_format: typing.Literal["auto", "fsl", "afni"] = "auto",
    timing_units: typing.Optional[typing.Literal["seconds", "scans"]] = None,
) -> nipype_optdesign.api.power.result.PowerAnalysis:
    r"""Find how many subjects a study needs, or the power of a given number.

    The study is analysed by `first_level`, then by a two-sided t test over subjects.

    Parameters
    ----------
    events
        One subject's runs, in any form that `evaluate` takes.
    output_dir, overwrite
        Where to write a report and the figures as JSON, and whether to replace earlier ones.

    Returns
    -------
    PowerAnalysis
        The subjects and their power, and both for other lengths of scanning and for late HRFs.

    Other Parameters
    ----------------
    tr
        Repetition time in seconds.
    n_scans
        Scans in a run: one value, or one a run.
    contrast
        The contrast to test, such as 'A - B'. Default: the only condition.
    effect
        The contrast's mean, or with two groups their difference: the peak response to an impulse or to
        each second of stimulus, in percent signal change.
    between_sd
        SD of the true effect between subjects.
    noise
        SD of the noise in one scan, in percent signal change.
    alpha
        Two-sided false-positive rate. For a whole map, give that of one voxel after correction.
    power
        The power to reach.
    subjects
        Give the power of this many subjects in all, not the number needed.
    groups
        Test one group's mean, or two equal groups' difference.
    runs
        Runs a subject, taken in turn from those given. Default: as many as are given.
    subject_cost
        Cost of a subject, scanning aside.
    minute_cost
        Cost of a minute of scanning.
    pilot
        Our first-level outputs, for the noise and the SD between subjects.
    region
        Mask of the pilot's voxels to use. Default: all that were analysed.
    delay_range
        The first level's range of delays; 0 0 is the canonical HRF alone, as in nilearn or FSL.
    drift
        The first level's drift: cosine:SECONDS, poly:ORDER or none.
    ar
        Autoregressive coefficients of the noise; 0 is white noise.
    condition_column
        Column of the events that names the conditions, if not trial_type.
    fill_duration
        Duration, in seconds, of events whose duration is n/a.
    drop_missing
        Leave out events whose onset, duration or modulation is n/a.
    timing_format
        Format of timing files without a header, where their content fits both.
    timing_units
        Units of the onsets and durations in SPM's conditions files. Default: seconds, with a note.
    """

def optimal_matrix(
    events: str
    | os.PathLike[str]
    | pandas.DataFrame
    | nipype_optdesign.model.events.Events
    | collections.abc.Sequence[
        str | os.PathLike[str] | pandas.DataFrame | nipype_optdesign.model.events.Events
    ]
    | None = None,
    *,
    confounds_file: str
    | os.PathLike[str]
    | collections.abc.Sequence[str | os.PathLike[str]]
    | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    **options: typing.Any,
) -> (
    nipype_optdesign.api.matrix.optimal.DesignMatrix
    | nipype_optdesign.api.matrix.optimal.DesignMatrices
):
    r"""Find the design matrix whose estimates hold up over a range of responses.

    Parameters
    ----------
    events
        A run's BIDS events (a file or DataFrame) or its FSL three-column files. Several
        BIDS tables are several runs, and give `DesignMatrices`.
    confounds_file
        A confounds table for each run.
    output_dir
        Where to write the files for nilearn and FSL, and the report. Several runs
        get a folder each, ``run-01`` and on.
    overwrite
        Replace an earlier result there.
    progress
        Called with a stage's name and the share of it that is done.
    **options
        Those of ``optdesign matrix``, with underscores.

    Returns
    -------
    DesignMatrix or DesignMatrices
    """

def first_level(
    bold_files: str | os.PathLike[str] | collections.abc.Sequence[str | os.PathLike[str]],
    events_files: str | os.PathLike[str] | collections.abc.Sequence[str | os.PathLike[str]],
    mask_file: str | os.PathLike[str] | None = None,
    confounds_files: str
    | os.PathLike[str]
    | collections.abc.Sequence[str | os.PathLike[str] | None]
    | None = None,
    *,
    output_dir: str | os.PathLike[str],
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    **options: typing.Any,
) -> nipype_optdesign.api.first_level.fitting.FirstLevelResult:
    r"""Fit each of a subject's runs with its optimal matrix, and combine them as fixed effects.

    Parameters
    ----------
    bold_files, events_files, confounds_files
        A 4D image and its tables for each run, all on one grid. One events table may serve all.
    mask_file
        The voxels to fit. Default: all that are not dark.
    output_dir, overwrite
        Where the maps, designs, summary and report go; whether to replace an earlier result.
    progress
        Called with a stage's name and the share of it that is done.
    **options
        The fields of `FirstLevelOptions`.

    Returns
    -------
    FirstLevelResult
    """

def combine_runs(
    summary_files: str | os.PathLike[str] | collections.abc.Sequence[str | os.PathLike[str]],
    *,
    output_dir: str | os.PathLike[str],
    overwrite: bool = False,
    report: bool = True,
) -> nipype_optdesign.api.first_level.fitting.FirstLevelResult:
    r"""Combine results of `first_level`, by their summary.json, as if fitted in one call.

    Returns
    -------
    FirstLevelResult
    """

def read_vest(path: str | os.PathLike[str]) -> nipype_optdesign.io.fsl.Vest:
    r"""Read a `.mat`, `.con` or `.fts` file, checking its size against its header.

    Returns
    -------
    Vest
    """

def second_level(
    effect_files: collections.abc.Sequence[str | os.PathLike[str]],
    *,
    output_dir: str | os.PathLike[str],
    overwrite: bool = False,
    **options: typing.Any,
) -> nipype_optdesign.api.second_level.SecondLevelResult:
    r"""Test whether the mean of one effect map a subject is zero, where all have data.

    Returns
    -------
    SecondLevelResult
    """

def compare_conditions(
    bold_files: str
    | os.PathLike[str]
    | collections.abc.Sequence[str | os.PathLike[str]]
    | None = None,
    events_files: str
    | os.PathLike[str]
    | collections.abc.Sequence[str | os.PathLike[str]]
    | None = None,
    mask_file: str | os.PathLike[str] | None = None,
    *,
    summary_files: str
    | os.PathLike[str]
    | collections.abc.Sequence[str | os.PathLike[str]]
    | None = None,
    subjects: collections.abc.Sequence[str] | None = None,
    confounds_files: str
    | os.PathLike[str]
    | collections.abc.Sequence[str | os.PathLike[str] | None]
    | None = None,
    output_dir: str | os.PathLike[str],
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    **options: typing.Any,
) -> nipype_optdesign.io.results.comparison.ComparisonResult:
    r"""Find where two conditions evoke different responses, and write maps and a report.

    Parameters
    ----------
    bold_files, events_files, confounds_files
        A file a run. One events file may serve all runs.
    mask_file
        The voxels to analyse. By default, those that carry a signal in every run.
    summary_files
        The files of :func:`summarize_run`, in place of the runs.
    subjects
        A label a run. By default the ``sub-`` of each file's name, or else one subject a run.
    **options
        Those of ``optdesign-bids ... group``, with underscores; ``compare`` is required.

    Returns
    -------
    ComparisonResult
    """

def summarize_run(
    bold_file: str | os.PathLike[str],
    events_file: str | os.PathLike[str],
    mask_file: str | os.PathLike[str] | None = None,
    confounds_file: str | os.PathLike[str] | None = None,
    *,
    output_dir: str | os.PathLike[str],
    overwrite: bool = False,
    **options: typing.Any,
) -> pathlib.Path:
    r"""Reduce a run to one file, ``<run>_summary.npz``, and return its path.

    The file is all that :func:`compare_conditions` needs of the run, for any two conditions.

    Returns
    -------
    Path
    """

def load_comparison(
    path: str | os.PathLike[str],
) -> nipype_optdesign.io.results.comparison.ComparisonResult:
    r"""Open a saved model: the folder that :func:`compare_conditions` wrote, or its model.json.

    Returns
    -------
    ComparisonResult
    """

def simulate_study(
    output_dir: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    **options: typing.Any,
) -> nipype_optdesign.api.simulate.SimulatedStudy:
    r"""Write a BIDS study in which two conditions differ in a known region.

    The options are those of ``optdesign simulate``; the defaults give the simulation of
    Zhang et al. (2018).

    Returns
    -------
    SimulatedStudy
    """

def preprocess_run(
    bold_file: str | os.PathLike[str] | nibabel.nifti1.Nifti1Image,
    metadata: dict[str, typing.Any] | None = None,
    *,
    output_dir: str | os.PathLike[str] | None = None,
    report: bool = True,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    dummy_scans: int | None = None,
    ignore_slice_timing: bool = False,
    output_voxel_size: float = 3.0,
    preprocess_fwhm: float = 0.0,
) -> nipype_optdesign.api.preprocess.result.PreprocessedRun:
    r"""Drop dummy scans, correct slice timing and motion, and resample to the common space.

    Parameters
    ----------
    bold_file
        A raw run, as a file or a nibabel image.
    metadata
        Stands in for the run's sidecars, such as ``{"RepetitionTime": 2, "SliceTiming": [...]}``.
    output_dir
        Where the files go. Without it the result is held in memory, and can be saved later.
    report
        Whether an HTML report is among the files.

    Returns
    -------
    PreprocessedRun
        With ``image()``, ``image("mask")``, ``confounds``, ``plot()`` and ``save()``.

    Other Parameters
    ----------------
    dummy_scans
        Volumes to drop from the start of each raw run. Default: those that are still too bright.
    ignore_slice_timing
        Do not correct raw runs for slice timing.
    output_voxel_size
        Voxel size of the common grid, in mm.
    preprocess_fwhm
        Width, in mm, of Gaussian smoothing stored in the preprocessed images. smoothing_fwhm smooths as
        they are read instead, and can change without a new run.
    """

def simulate_raw_study(
    output_dir: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    subjects: int = 8,
    runs: int = 1,
    n_scans: int = 80,
    tr: float = 2.0,
    voxel_size: float = 6.0,
    dummy_scans: int = 3,
    effect: float = 2.0,
    noise: float = 1.0,
    motion: float = 1.0,
    warp: float = 1.5,
    output_voxel_size: float = 3.0,
    seed: int = 0,
) -> nipype_optdesign.api.preprocess.simulation.SimulatedRawStudy:
    r"""Write a raw study of moving heads, in which A evokes more than B in one ball of brain.

    Returns
    -------
    SimulatedRawStudy

    Other Parameters
    ----------------
    subjects
        Number of subjects.
    runs
        Runs a subject.
    n_scans
        Stored volumes a run.
    tr
        Repetition time in seconds.
    voxel_size
        Voxel size in mm.
    dummy_scans
        Leading volumes that are too bright.
    effect
        A's peak less B's in the ball, in percent.
    noise
        Noise, in percent of grey matter's signal.
    motion
        Typical range of head motion, in mm and degrees.
    warp
        Root-mean-square size, in mm, of each brain's non-affine departure from the template.
    output_voxel_size
        Voxel size of the true region's mask, in mm: that of the preprocessing to be judged.
    seed
        Seed of the random numbers.
    """

def run_study(
    bids_dir: str | os.PathLike[str],
    output_dir: str | os.PathLike[str],
    analysis_level: typing.Literal["participant", "group"],
    *,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    participant_label: tuple[str, ...] = (),
    session_label: tuple[str, ...] = (),
    task: tuple[str, ...] = (),
    bids_filter_file: pathlib.Path | None = None,
    derivatives: pathlib.Path | None = None,
    ignore_derivatives: bool = False,
    space: str | None = None,
    resolution: str | None = None,
    skip_bids_validation: bool = False,
    preprocess: typing.Literal["auto", "none"] = "auto",
    preprocess_workflow: str | None = None,
    mask: pathlib.Path | None = None,
    dummy_scans: int | None = None,
    ignore_slice_timing: bool = False,
    output_voxel_size: float = 3.0,
    preprocess_fwhm: float = 0.0,
    condition_column: str | None = None,
    fill_duration: float | None = None,
    drop_missing: bool = False,
    timing_format: typing.Literal["auto", "fsl", "afni"] = "auto",
    timing_units: typing.Optional[typing.Literal["seconds", "scans"]] = None,
    tr: float | None = None,
    start_time: float | None = None,
    confound_strategy: typing.Literal[
        "auto", "none", "motion", "simple", "scrubbing", "compcor"
    ] = "auto",
    confounds: tuple[str, ...] = (),
    fd_threshold: float | None = None,
    smoothing_fwhm: float | None = None,
    scaling: typing.Literal["percent", "none"] = "percent",
    atlas: pathlib.Path | None = None,
    surface: tuple[pathlib.Path, ...] = (),
    contrast: tuple[str, ...] = (),
    f_contrast: tuple[str, ...] = (),
    modulators: tuple[str, ...] = (),
    hrf_family: typing.Literal[
        "spm", "glover", "fsl-gamma", "double-gamma", "half-cosine", "infusion"
    ] = "spm",
    delay_range: tuple[float, float] | None = None,
    bias_weight: float | None = None,
    extra_duration_range: tuple[float, float] | None = None,
    peak_range: tuple[float, float] = (5.0, 8.0),
    dispersion_range: tuple[float, float] = (0.8, 1.2),
    undershoot_range: tuple[float, float] = (14.0, 18.0),
    undershoot_ratio_range: tuple[float, float] = (0.05, 0.3),
    hrf_table: pathlib.Path | None = None,
    candidate_weights: tuple[float, ...] = (),
    candidate_phi: tuple[float, ...] = (),
    n_candidates: int | None = None,
    drift: str = "cosine:128",
    ar: tuple[float, ...] = (0.3,),
    solver: typing.Literal["sweep", "alpg"] = "sweep",
    seed: int = 0,
    noise_model: typing.Literal["ols", "ar1", "ar2", "ar3", "ar4"] = "ar1",
    ar_correction: bool = False,
    hrf_window: tuple[float, float] = (0.0, 30.0),
    knot_spacing: float = 1.0,
    ar_order: int = 2,
    compare: tuple[str, str],
    alpha: float = 0.05,
    n_permutations: int = 1024,
    pool_neighbours: bool = True,
    units: typing.Literal["auto", "subjects", "runs"] = "auto",
    penalty_rule: typing.Literal["permutation", "paper"] = "permutation",
    rank: int = 2,
    separate_bases: bool = False,
    roughness_weight: float | None = None,
    smoothness_weight: float | None = None,
    sparsity_weight: float | None = None,
    max_iter: int = 200,
    tol: float = 1e-05,
    correction: typing.Literal["bonferroni", "fdr"] = "bonferroni",
    second_level_alpha: float = 0.05,
    nprocs: int | None = None,
    mem_mb: int | None = None,
    work_dir: pathlib.Path | None = None,
    use_plugin: pathlib.Path | None = None,
    slurm: bool = False,
    sbatch_args: str | None = None,
) -> nipype_optdesign.workflows.app.StudyResult:
    r"""Run one level of ``optdesign-bids``, whose options these are.

    A broken subject raises :class:`InputError`: at ``participant`` level once the others are
    done, at ``group`` level before any work.

    Returns
    -------
    StudyResult

    Other Parameters
    ----------------
    participant_label
        Subjects to analyse, with or without sub-. Default: all.
    session_label
        Sessions to analyse, with or without ses-. Default: all.
    task
        Tasks to analyse, each on its own. Default: all that fit the request.
    bids_filter_file
        JSON that narrows the images by entity: {"bold": {"run": [1, 2]}}.
    derivatives
        fMRIPrep's output folder. Default: the one under BIDS_DIR/derivatives, if there is one.
    ignore_derivatives
        Use the raw images even if fMRIPrep's are found.
    space
        Space of fMRIPrep's images. Default: MNI152NLin2009cAsym, else the only template.
    resolution
        The res- label of fMRIPrep's images, if there are several.
    skip_bids_validation
        Do not check dataset_description.json and the images' names.
    preprocess
        auto preprocesses raw images; none takes them as they are.
    preprocess_workflow
        Your function that returns a workflow to use in place of our preprocessing; FILE.py may also be
        a module's name.
    mask
        Analyse this image's non-zero voxels. Default: the brain masks.
    dummy_scans
        Volumes to drop from the start of each raw run. Default: those that are still too bright.
    ignore_slice_timing
        Do not correct raw runs for slice timing.
    output_voxel_size
        Voxel size of the common grid, in mm.
    preprocess_fwhm
        Width, in mm, of Gaussian smoothing stored in the preprocessed images. smoothing_fwhm smooths as
        they are read instead, and can change without a new run.
    condition_column
        Column of the events that names the conditions, if not trial_type.
    fill_duration
        Duration, in seconds, of events whose duration is n/a.
    drop_missing
        Leave out events whose onset, duration or modulation is n/a.
    timing_format
        Format of timing files without a header, where their content fits both.
    timing_units
        Units of the onsets and durations in SPM's conditions files. Default: seconds, with a note.
    tr
        Repetition time in seconds. Default: the sidecar's, else the image header's. fNIRS is resampled
        to it, by default to 1.
    start_time
        Time of the first volume on the events' clock, in seconds. Default: the sidecar's StartTime,
        else 0.
    confound_strategy
        Confounds to model: the six motion parameters, or one of nilearn's strategies. auto is none with
        confounds, else motion for an fMRIPrep table, else every column.
    confounds
        Further columns of the confounds table to model; * is a wildcard.
    fd_threshold
        Censor volumes whose framewise displacement is above this many mm.
    smoothing_fwhm
        Width of Gaussian smoothing, in mm.
    scaling
        Express each voxel in percent of its mean, or keep the images' units.
    atlas
        Analyse the mean of each parcel of this label image (NIfTI, .dlabel.nii or .label.gii), named by
        the dseg.tsv beside it.
    surface
        The left and the right midthickness mesh of GIFTI or CIFTI data, to pool and smooth along. GIFTI
        on fsaverage5 needs none.
    contrast
        A t contrast, such as 'A - B' or 'name = A - B'. Default: each condition.
    f_contrast
        An F contrast, with semicolons between its rows: 'A - B; B - C'.
    modulators
        Columns of the events that scale the response; each adds an effect CONDITION_x_COLUMN.
    hrf_family
        The response's shape: fixed (spm, glover, fsl-gamma), varying (double-gamma, half-cosine), or a
        ramp over each event's duration to a lasting plateau (infusion).
    delay_range
        Seconds by which the response may be late; negative is early. Default: -1 to 3 for a fixed
        shape, 0 to the ramp's length for an infusion, else none.
    bias_weight
        Higher gives less bias, lower gives less variance. At 100, a 10% bias costs as much as twice the
        variance. Default: from 100, doubled while that cheaply brings the estimate's range nearer to a
        fifth of the canonical model's.
    extra_duration_range
        Seconds by which events may last longer than stated; negative is shorter.
    peak_range
        Mean delay of a double gamma's main lobe, in seconds.
    dispersion_range
        Width of a double gamma's main lobe.
    undershoot_range
        Mean delay of a double gamma's undershoot, in seconds.
    undershoot_ratio_range
        Area of a double gamma's undershoot over its main lobe's.
    hrf_table
        Your own candidate HRFs, in place of a family: a column 'time' in seconds, then a column each.
        The first is the canonical one.
    candidate_weights
        How often each candidate of a table is expected.
    candidate_phi
        Each candidate of a table's own share of the weight on variance.
    n_candidates
        Points at which the ranges are sampled. Default: 33 for one range, else 128.
    drift
        Slow drift: cosine:SECONDS, poly:ORDER or none.
    ar
        AR coefficients of the noise that the matrix is optimised for.
    solver
        Solver of the spatial step: voxel by voxel, or the paper's slower ALPG.
    seed
        Seed of the random swaps.
    noise_model
        The noise model that is fitted in each voxel.
    ar_correction
        Correct nilearn's AR estimates for the autocorrelation that fitting removes. Without this, z is
        too large where a short run has many columns.
    hrf_window
        Where the response starts and ends, in seconds from the onset; START may be negative.
    knot_spacing
        Seconds between the knots of the response's splines.
    ar_order
        Order of the autoregressive noise model, estimated for each run; 0 for no whitening.
    compare
        The two conditions; signed maps are A minus B.
    alpha
        Chance that a study with no difference selects anything.
    n_permutations
        Swaps of the two conditions; all are tried where there are no more than this.
    pool_neighbours
        Let a voxel's neighbours add to its evidence, each up to as much as its own.
    units
        What is swapped and weighs equally. auto is subjects, or the runs of a single subject. With
        runs, the result holds for these subjects only.
    penalty_rule
        How voxels are selected. The rule of Zhang et al. (paper) does not control errors.
    rank
        Number of temporal shapes in a response.
    separate_bases
        Give each compared condition its own shapes, as published, not shared ones.
    roughness_weight
        Penalty on rough shapes (lambda), for each voxel. Default: automatic.
    smoothness_weight
        Penalty on differences between neighbours (tau). Default: automatic.
    sparsity_weight
        Penalty on differences between the conditions (mu). If given, it makes the selection, and errors
        are not controlled.
    max_iter
        Most iterations of a fit.
    tol
        A fit ends when an iteration gains less than this share.
    correction
        How the second-level map is corrected for its number of voxels.
    second_level_alpha
        Two-sided error rate of the second-level map.
    nprocs
        Processes to run at once. Default: the cores available.
    mem_mb
        Memory that the processes may use together, in MB.
    work_dir
        Folder for intermediate results, from which a rerun resumes. Default: OUT_DIR/.work.
    use_plugin
        YAML or JSON file with a Nipype plugin and its plugin_args.
    slurm
        Submit each step as a Slurm job, and wait for them.
    sbatch_args
        More arguments for sbatch: sbatch_args="--time=1:00:00".
    """

def demo(
    output_dir: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    **options: typing.Any,
) -> nipype_optdesign.workflows.demo.DemoResult:
    r"""Design an experiment, simulate a study of it, and analyse that at both levels.

    Returns
    -------
    DemoResult
    """
