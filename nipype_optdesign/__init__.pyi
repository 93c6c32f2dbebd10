# Written by scripts/reference.py.
import collections.abc
import nibabel.nifti1
import nipype_optdesign.api.first_level.result
import nipype_optdesign.api.lrmglm.result
import nipype_optdesign.api.matrix.result
import nipype_optdesign.api.power.result
import nipype_optdesign.api.preprocess.result
import nipype_optdesign.api.preprocess.simulation
import nipype_optdesign.api.second_level.result
import nipype_optdesign.api.sequences.evaluation
import nipype_optdesign.api.sequences.generation
import nipype_optdesign.api.simulate.spaces
import nipype_optdesign.api.simulate.volumes
import nipype_optdesign.io.fsl.vest
import nipype_optdesign.model.events
import nipype_optdesign.workflows.app
import nipype_optdesign.workflows.demo
import os
import pandas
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
    "matrices_for_nilearn",
    "first_level",
    "combine_runs",
    "read_vest",
    "second_level",
    "compare_conditions",
    "summarize_run",
    "load_comparison",
    "LowRankGLM",
    "simulate_study",
    "simulate_space_study",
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
    conditions: str | collections.abc.Sequence[str] = (),
    tr: float | None = None,
    isi: float | None = None,
    slots: int | collections.abc.Sequence[int] = (),
    gap: float | collections.abc.Sequence[float] = (),
    gap_mean: float | None = None,
    gap_spread: typing.Literal["auto", "uniform", "exponential", "free"] = "auto",
    time_step: float = 0.1,
    duration: float | collections.abc.Sequence[float] = (0.0,),
    parts: typing.Any = (),
    modulators: typing.Any = (),
    counts: int | collections.abc.Sequence[int] = (),
    trials: int | collections.abc.Sequence[int] = (),
    proportions: float | collections.abc.Sequence[float] = (),
    counterbalance: int = 0,
    counterbalance_weight: float = 0.5,
    lead_in: float = 0.0,
    lead_out: float | None = None,
    breaks: int = 0,
    break_duration: float = 20.0,
    run_length: float | collections.abc.Sequence[float] = (),
    n_scans: int | collections.abc.Sequence[int] = (),
    runs: int | None = None,
    run_shifts: float | collections.abc.Sequence[float] = (),
    subjects: int | None = None,
    sequence: typing.Literal[
        "optimal",
        "random",
        "block",
        "mixed",
        "m-sequence",
        "extended-m-sequence",
        "paley",
        "de-bruijn",
        "orthogonal-array",
    ] = "optimal",
    draft: bool = False,
    block_length: int | None = None,
    task: str = "experiment",
    blocks: str | collections.abc.Sequence[str] = (),
    block_count: int | collections.abc.Sequence[int] = (),
    block_duration: float | None = None,
    block_rest: float | None = None,
    max_repeats: int | None = None,
    forbid: str | collections.abc.Sequence[str] = (),
    rare: str | collections.abc.Sequence[str] = (),
    rare_trials_apart: int | collections.abc.Sequence[int] = (),
    rare_seconds_apart: float | collections.abc.Sequence[float] = (),
    rare_not_first: int = 0,
    optimality: typing.Optional[typing.Literal["A", "D"]] = None,
    contrast: str | collections.abc.Sequence[str] = (),
    ar: float | collections.abc.Sequence[float] = (0.3,),
    ar_range: collections.abc.Sequence[float] | None = None,
    drift: str = "poly:2",
    hrf: typing.Literal["spm", "glover"] = "spm",
    lag_spacing: float | None = None,
    detection_weight: float = 0.5,
    peak_range: collections.abc.Sequence[float] = (6.0, 9.0),
    onset_range: collections.abc.Sequence[float] = (0.0, 2.0),
    ratio_range: collections.abc.Sequence[float] = (-2.0, 2.0),
    amplitude_method: typing.Literal["IA", "IB"] = "IA",
    objective: typing.Literal[
        "detection",
        "estimation",
        "mix",
        "maximin",
        "maximin-efficient",
        "amplitude",
        "pairwise",
        "latency",
    ] = "detection",
    hrf_table: str | os.PathLike[str] | None = None,
    search: typing.Literal["anneal", "genetic"] = "anneal",
    effort: float = 1.0,
    chains: int = 8,
    cyclic: bool = False,
    parameter_space: typing.Literal["full", "reduced"] = "full",
    time_limit: float | None = None,
    seed: int = 0,
    nprocs: int | None = None,
    noise: float = 1.0,
    alpha: float = 0.001,
    random_designs: int = 100,
) -> nipype_optdesign.api.sequences.generation.GeneratedDesign:
    r"""Find the best order and timing of trials that an experiment's rules allow.

    Ctrl-C during the search gives the best design so far.

    Parameters
    ----------
    spec
        A TOML file of options.
    output_dir, overwrite
        Where to write timing files and a report, and whether to replace earlier ones.

    Returns
    -------
    GeneratedDesign
        Each run's events, the objective's value, and the files, if any were written.

    Other Parameters
    ----------------
    conditions
        Names of the conditions.
    tr
        Repetition time in seconds.
    isi
        Seconds from one slot's start to the next; a slot holds a trial or rest.
    slots
        Slots in a run: one value, or one a run.
    gap
        Instead of slots: rest between trials, as one value, or the shortest and longest.
    gap_mean
        Mean gap. Default: what fills a given run length, else the spread's usual mean.
    gap_spread
        Distribution of the gaps. auto is uniform, or truncated exponential for a mean below the
        midpoint; free lets the search choose, keeping the limits and the mean.
    time_step
        Gaps vary in steps of this many seconds.
    duration
        Seconds that a trial lasts: one value, or one a condition. 0 is an impulse.
    parts
        The parts of a trial, each a table of name, duration or duration_range, gap and share.
    modulators
        Values that the trials carry and the search orders, as NAME=1,2,3 or CONDITION:NAME=1,2,3. Each
        adds a regressor CONDITION_x_NAME.
    counts
        Trials of each condition in each run: one value, one a condition, or those of each run in turn.
    trials
        Trials in a run, of all conditions: one value, or one a run.
    proportions
        Each condition's share of the trials.
    counterbalance
        Also aim for balanced transitions, up to this many trials apart.
    counterbalance_weight
        Weight of counterbalancing against the objective, from 0 to below 1.
    lead_in
        Rest before the first trial.
    lead_out
        Least rest after the last trial or slot. Default: 12 s with gap and no run length.
    breaks
        Breaks, spaced evenly through each run.
    break_duration
        Length of a break.
    run_length
        Length of a run, which no event overruns: one value, or one a run.
    n_scans
        The same in scans.
    runs
        Distinct runs, optimised for their joint analysis. Default: one for each length given.
    run_shifts
        With slots: show one sequence in every run, delayed by these times, as in 0 1.25.
    subjects
        Make a distinct set of runs for each subject.
    sequence
        Search for the best sequence, or make a classical one.
    draft
        Search only briefly, with no wait for compiling: for trying rules out.
    block_length
        Trials or slots in a block. Default: about 16 s.
    task
        The task's BIDS label, for file names.
    blocks
        Put the trials in blocks of these kinds, each with a sustained regressor. NAME=A,B holds only
        those conditions.
    block_count
        Blocks of each kind in a run: one value, or one a run. Default: as many as fit.
    block_duration
        Length of each block. Default: that of its trials, each with a gap.
    block_rest
        Rest between blocks. Default: 20.
    max_repeats
        Most trials of one condition in a row; 1 means no repeats.
    forbid
        Transitions that never occur: A:B keeps B from following A.
    rare
        Conditions whose trials, taken together, are spaced by these rules.
    rare_trials_apart
        Other trials between two rare ones: the fewest, and optionally the most.
    rare_seconds_apart
        From one rare trial's onset to the next: the least, and optionally the most.
    rare_not_first
        No rare trial among the first so many.
    optimality
        A minimises the mean variance, D the volume of the confidence region. Default: A, but D for
        amplitude.
    contrast
        Contrasts to optimise, such as 'A - B'. Default: each condition against rest. With
        objective="pairwise", the conditions whose pairs count.
    ar
        Autoregressive coefficients of the noise; 0 is white noise.
    ar_range
        Take the worst case over this range of the first AR coefficient.
    drift
        Drift model: poly:ORDER, cosine:SECONDS or none.
    hrf
        The usual HRF. The maximin objectives vary SPM's.
    lag_spacing
        Seconds between the HRF heights that estimation estimates. Default: the greatest common step of
        ISI and TR, or the TR where there is no ISI.
    detection_weight
        The share of detection in mix; estimation has the rest.
    peak_range
        Range of the HRF's time-to-peak parameter for the maximin objectives, in seconds. SPM's is 6,
        and the response peaks about 1 s earlier.
    onset_range
        Range of the HRF's time to onset for the maximin objectives, in seconds.
    ratio_range
        Range of the ratio of derivative to canonical response, for amplitude.
    amplitude_method
        IA also covers responses with no canonical part; IB leaves them out.
    objective
        What the design should be good for. pairwise is for RSA, and latency for showing a lag.
    hrf_table
        Your own HRFs, such as an earlier study's hrftable.tsv: a column 'time' in seconds, then a
        column each. The first is the usual one.
    search
        Population annealing, or the genetic algorithm of Kao et al. (2009).
    effort
        Multiplies the default number of search steps.
    chains
        Annealing chains, which share the steps. At most this many cores are used.
    cyclic
        Search only sequences that repeat a short one with its conditions rotated.
    parameter_space
        With reduced, the maximin searches see only amplitudes in falling order of size. The reported
        value always covers all.
    time_limit
        Return the best design found within this time. If it cuts the search short, the seed no longer
        fixes the result.
    seed
        Fixes the result, on any number of cores.
    nprocs
        Cores to use. Default: all.
    noise
        Standard deviation of the noise, in percent signal change, for the detectable effect.
    alpha
        Two-sided false-positive rate of that test.
    random_designs
        Random designs to rank the design among.
    """

def evaluate(
    events: typing.Any,
    *,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    tr: float,
    n_scans: int | collections.abc.Sequence[int],
    isi: float | None = None,
    seed: int = 0,
    nprocs: int | None = None,
    optimality: typing.Optional[typing.Literal["A", "D"]] = None,
    contrast: str | collections.abc.Sequence[str] = (),
    ar: float | collections.abc.Sequence[float] = (0.3,),
    ar_range: collections.abc.Sequence[float] | None = None,
    drift: str = "poly:2",
    hrf: typing.Literal["spm", "glover"] = "spm",
    lag_spacing: float | None = None,
    detection_weight: float = 0.5,
    peak_range: collections.abc.Sequence[float] = (6.0, 9.0),
    onset_range: collections.abc.Sequence[float] = (0.0, 2.0),
    ratio_range: collections.abc.Sequence[float] = (-2.0, 2.0),
    amplitude_method: typing.Literal["IA", "IB"] = "IA",
    hrf_table: str | os.PathLike[str] | None = None,
    max_repeats: int | None = None,
    forbid: str | collections.abc.Sequence[str] = (),
    noise: float = 1.0,
    alpha: float = 0.001,
    random_designs: int = 100,
    condition_column: str | None = None,
    fill_duration: float | None = None,
    drop_missing: bool = False,
    timing_format: typing.Literal["auto", "fsl", "afni"] = "auto",
    timing_units: typing.Optional[typing.Literal["seconds", "scans"]] = None,
    objective: typing.Union[
        typing.Literal[
            "detection",
            "estimation",
            "mix",
            "maximin",
            "maximin-efficient",
            "amplitude",
            "pairwise",
            "latency",
            "circulant",
        ],
        collections.abc.Sequence[
            typing.Literal[
                "detection",
                "estimation",
                "mix",
                "maximin",
                "maximin-efficient",
                "amplitude",
                "pairwise",
                "latency",
                "circulant",
            ]
        ],
    ] = (),
    modulators: str | collections.abc.Sequence[str] = (),
    circulant_lags: int | None = None,
    counterbalance: int = 1,
) -> nipype_optdesign.api.sequences.evaluation.Evaluation:
    r"""Score the runs in ``events`` for their joint analysis. No images are needed.

    Parameters
    ----------
    events
        A BIDS events file or DataFrame for each run, or the timing files of FSL, AFNI, SPM or
        optseq2.
    output_dir, overwrite
        Where to write a report and the figures as JSON, and whether to replace earlier ones.

    Returns
    -------
    Evaluation
        Each objective's value, and each contrast's efficiency, rank and power.

    Other Parameters
    ----------------
    tr
        Repetition time in seconds.
    n_scans
        Scans in a run: one value, or one a run.
    isi
        Spacing of the slots, if events lie on such a grid; it sets the FIR lags.
    seed
        Seed of the random designs.
    nprocs
        Cores for finding locally optimal designs. Default: all.
    optimality
        A minimises the mean variance, D the volume of the confidence region. Default: A, but D for
        amplitude.
    contrast
        Contrasts to optimise, such as 'A - B'. Default: each condition against rest. With
        objective="pairwise", the conditions whose pairs count.
    ar
        Autoregressive coefficients of the noise; 0 is white noise.
    ar_range
        Take the worst case over this range of the first AR coefficient.
    drift
        Drift model: poly:ORDER, cosine:SECONDS or none.
    hrf
        The usual HRF. The maximin objectives vary SPM's.
    lag_spacing
        Seconds between the HRF heights that estimation estimates. Default: the greatest common step of
        ISI and TR, or the TR where there is no ISI.
    detection_weight
        The share of detection in mix; estimation has the rest.
    peak_range
        Range of the HRF's time-to-peak parameter for the maximin objectives, in seconds. SPM's is 6,
        and the response peaks about 1 s earlier.
    onset_range
        Range of the HRF's time to onset for the maximin objectives, in seconds.
    ratio_range
        Range of the ratio of derivative to canonical response, for amplitude.
    amplitude_method
        IA also covers responses with no canonical part; IB leaves them out.
    hrf_table
        Your own HRFs, such as an earlier study's hrftable.tsv: a column 'time' in seconds, then a
        column each. The first is the usual one.
    max_repeats
        Most trials of one condition in a row; 1 means no repeats.
    forbid
        Transitions that never occur: A:B keeps B from following A.
    noise
        Standard deviation of the noise, in percent signal change, for the detectable effect.
    alpha
        Two-sided false-positive rate of that test.
    random_designs
        Random designs to rank the design among.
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
    objective
        What to score. circulant is Chen's efficiency against the best orthogonal design. Default:
        detection and estimation.
    modulators
        Columns of the events that scale the response; each adds an effect CONDITION_x_COLUMN, per
        standard deviation of the column.
    circulant_lags
        Response heights in the circulant model. Default: 32 s.
    counterbalance
        Score transitions up to this many trials apart.
    """

def power(
    events: typing.Any,
    *,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    tr: float,
    n_scans: int | collections.abc.Sequence[int],
    contrast: str | None = None,
    effect: float | None = None,
    between_sd: float | None = None,
    noise: float | None = None,
    measure: typing.Literal["height", "latency"] = "height",
    height: float | None = None,
    alpha: float = 0.05,
    power: float = 0.8,
    subjects: int | None = None,
    groups: typing.Literal[1, 2] = 1,
    runs: int | None = None,
    subject_cost: float | None = None,
    minute_cost: float | None = None,
    pilot: str | os.PathLike[str] | None = None,
    region: str | os.PathLike[str] | None = None,
    correction: typing.Optional[typing.Literal["permutation", "none"]] = None,
    seed: int = 0,
    delay_range: collections.abc.Sequence[float] | None = None,
    drift: str = "cosine:128",
    ar: float | collections.abc.Sequence[float] = (0.3,),
    hrf_model: typing.Optional[typing.Literal["shared", "separate"]] = None,
    hrf_table: str | os.PathLike[str] | None = None,
    condition_column: str | None = None,
    fill_duration: float | None = None,
    drop_missing: bool = False,
    timing_format: typing.Literal["auto", "fsl", "afni"] = "auto",
    timing_units: typing.Optional[typing.Literal["seconds", "scans"]] = None,
) -> nipype_optdesign.api.power.result.PowerAnalysis:
    r"""Find how many subjects a study needs, the power of a given number, or its smallest effect.

    The test is a two-sided t test over subjects in one place, of a height or of a lag. With a
    pilot and a region it is the corrected test of the whole map.

    Parameters
    ----------
    events
        One subject's runs, in any form that `evaluate` takes.
    output_dir, overwrite
        Where to write a report and the figures as JSON, and whether to replace earlier ones.
    progress
        Called with a stage's name and the share of it that is done.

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
        each second of stimulus, in percent signal change; or a lag in seconds. Without it, subjects
        gives the smallest that can be found.
    between_sd
        SD of the true effect between subjects.
    noise
        SD of the noise in one scan, in percent signal change.
    measure
        What is to be shown. With latency, effect and between_sd are a lag in seconds.
    height
        The response that the conditions have in common, in percent signal change. A lag needs it; for a
        height it helps to learn the HRF. Default: the size of the effect.
    alpha
        Two-sided false-positive rate; family-wise for the corrected map.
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
        A pilot's participant-level or group-level outputs, or one model.json: for the noise, the SD
        between subjects and the maps' smoothness.
    region
        Where the effect is expected: an ROI's mask, or a table of parcels or channels. Default: all
        that the pilot analysed.
    correction
        permutation: plan for our family-wise test of the whole map. none: for a t test in one place.
        Default: permutation, given pilot, region and an alpha of 0.01 or more.
    seed
        Seed of the simulated maps.
    delay_range
        The first level's range of delays; 0 0 is the canonical HRF alone, as in nilearn or FSL.
        Default: the first level's.
    drift
        The first level's drift: cosine:SECONDS, poly:ORDER or none.
    ar
        Autoregressive coefficients of the noise; 0 is white noise.
    hrf_model
        shared: a location's conditions share one HRF, which is learned from the data. separate: each
        condition has its own. Default: shared, but separate at the first level with nilearn's noise
        models.
    hrf_table
        Your own HRFs, such as an earlier study's hrftable.tsv: a column 'time' in seconds, then a
        column each. The first is the usual one.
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
    confounds_file: typing.Any = None,
    functional_runs: typing.Any = None,
    outlier_files: typing.Any = None,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    tr: float | None = None,
    n_scans: int | collections.abc.Sequence[int] = (),
    slice_time_ref: float = 0.0,
    start_time: float = 0.0,
    regressor_table: str | os.PathLike[str] | None = None,
    problem: str | os.PathLike[str] | None = None,
    condition_column: str | None = None,
    fill_duration: float | None = None,
    drop_missing: bool = False,
    timing_format: typing.Literal["auto", "fsl", "afni"] = "auto",
    timing_units: typing.Optional[typing.Literal["seconds", "scans"]] = None,
    contrast: str | collections.abc.Sequence[str] = (),
    f_contrast: str | collections.abc.Sequence[str] = (),
    modulators: str | collections.abc.Sequence[str] = (),
    hrf_family: typing.Optional[
        typing.Literal[
            "broad", "spm", "glover", "fsl-gamma", "double-gamma", "half-cosine", "infusion"
        ]
    ] = None,
    delay_range: collections.abc.Sequence[float] | None = None,
    bias_weight: float | None = None,
    extra_duration_range: collections.abc.Sequence[float] | None = None,
    peak_range: collections.abc.Sequence[float] = (5.0, 8.0),
    dispersion_range: collections.abc.Sequence[float] = (0.8, 1.2),
    undershoot_range: collections.abc.Sequence[float] = (14.0, 18.0),
    undershoot_ratio_range: collections.abc.Sequence[float] = (0.05, 0.3),
    hrf_table: str | os.PathLike[str] | None = None,
    candidate_weights: float | collections.abc.Sequence[float] = (),
    candidate_phi: float | collections.abc.Sequence[float] = (),
    n_candidates: int | None = None,
    drift: str | None = None,
    ar: float | collections.abc.Sequence[float] = (0.3,),
    layout: typing.Literal["shared", "free"] = "shared",
    columns: int | None = None,
    column_rule: typing.Literal["fit", "cutoff"] = "fit",
    max_columns: int = 8,
    column_cutoff: float = 0.95,
    column_trials: int = 1,
    phi_rule: typing.Literal["a", "b"] = "a",
    phi: float | None = None,
    signal_to_noise: float | None = None,
    fix_canonical: bool = False,
    free_contrast: bool = False,
    free_drift: bool = False,
    both_signs: bool = False,
    null_candidates: bool = False,
    solver: typing.Literal["lbfgs", "gradient-descent"] = "lbfgs",
    start: typing.Literal["closed-form", "paper", "random"] = "closed-form",
    max_iterations: int = 2000,
    seed: int = 0,
    confound_strategy: typing.Literal[
        "auto", "none", "motion", "simple", "scrubbing", "compcor"
    ] = "auto",
    confounds: str | collections.abc.Sequence[str] = (),
    fd_threshold: float | None = None,
    report: bool = True,
) -> (
    nipype_optdesign.api.matrix.result.DesignMatrix
    | nipype_optdesign.api.matrix.result.DesignMatrices
):
    r"""Find the design matrix whose estimates hold up over a range of responses.

    Parameters
    ----------
    events
        Each run's BIDS events (a file or a DataFrame), optseq2 or SPM file; or FSL's or AFNI's
        files, one for each condition. Several runs give `DesignMatrices`.
    confounds_file
        A file or a DataFrame for each run.
    functional_runs
        Each run's image, or its list of 3D images. Headers and sidecars then give the number of
        volumes, the TR and the start time, and ``design.fsf`` and ``session_info`` name the images.
    outlier_files
        For each run, a file of the volumes to censor, counted from 0, as ArtifactDetect writes it.
    output_dir
        Where to write the files for nilearn and FSL, and the report. Several runs
        get a folder each, ``run-01`` and on.
    overwrite
        Replace an earlier result there.
    progress
        Called with a stage's name and the share of it that is done.

    Returns
    -------
    DesignMatrix or DesignMatrices

    Other Parameters
    ----------------
    tr
        Repetition time in seconds.
    n_scans
        Number of volumes: one value, or one for each run.
    slice_time_ref
        When in its TR a volume counts as taken, from 0 to 1. FSL assumes 0.5.
    start_time
        Time of the first volume on the events' clock, such as fMRIPrep's StartTime.
    regressor_table
        Your own candidate regressors, in place of events: a row a scan, and columns named
        CONDITION:CANDIDATE. The first candidate is the canonical one.
    problem
        A JSON file of candidate models and general constraints, in place of events.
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
    contrast
        A t contrast, such as 'A - B' or 'name = A - B'. Default: each condition.
    f_contrast
        An F contrast, with semicolons between its rows: 'A - B; B - C'.
    modulators
        Columns of the events that scale the response; each adds an effect CONDITION_x_COLUMN.
    hrf_family
        The HRF's shape: fixed (spm, glover, fsl-gamma), varying (broad, double-gamma, half-cosine), or
        a ramp over each event's duration to a lasting plateau (infusion). Default: broad where the HRF
        is learned and no range is given, else spm.
    delay_range
        Seconds by which the response may be late; negative is early. Default: -1 to 3 for a fixed
        shape, -2.5 to 3.5 for broad, 0 to the ramp's length for an infusion, else none.
    bias_weight
        Higher gives less bias, lower gives less variance. At 100, a 10% bias costs as much as twice the
        variance. Default: from 100, doubled while that cheaply brings the estimate's range nearer to a
        fifth of the canonical model's. An exported matrix then gives way to the best single candidate,
        if its mean squared error is too large.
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
        Points at which the ranges are sampled. Default: 33 for one range, 256 for the broad family,
        else 128.
    drift
        poly:ORDER, cosine:SECONDS or none. Default: cosine:128, or poly:1 for an infusion.
    ar
        AR coefficients of the noise that the matrix is optimised for.
    layout
        shared: all conditions use one optimised response basis, so equal responses cancel. free: every
        value of every column is optimised, as in the paper.
    columns
        Columns for each condition. Default: by column_rule.
    column_rule
        fit: the fewest columns that hold every candidate. cutoff: the fewest that give column_cutoff of
        the objective's fall (the paper's Algorithm 2).
    max_columns
        The most columns that a rule tries for each condition.
    column_cutoff
        Share of the fall that the cutoff rule asks for.
    column_trials
        Starts of the cutoff rule, whose median choice wins (the paper's Algorithm 3).
    phi_rule
        Whether bias_weight weighs the squared bias (the paper's choice A) or its size (B).
    phi
        One share of the weight on variance for all candidates, in place of bias_weight.
    signal_to_noise
        Size of each effect over the noise's standard deviation. Default: what would give t = 10.
    fix_canonical
        Keep each condition's canonical regressor as its first column.
    free_contrast
        Optimise the contrasts' weights too (free layout).
    free_drift
        Put drift into the candidates instead of fixing its columns (free layout). The t statistic then
        loses its exact null distribution.
    both_signs
        Add each candidate as a deactivation (free layout).
    null_candidates
        Add candidates of noise or drift alone (free layout).
    solver
        How to search; gradient-descent is the paper's Algorithm 1.
    start
        Where the search starts.
    max_iterations
        The most steps of a search.
    seed
        Seed of random starts.
    confound_strategy
        Confounds to model: the six motion parameters, or one of nilearn's strategies. auto is none with
        confounds, else motion for an fMRIPrep table, else every column.
    confounds
        Further columns of the confounds table, or auxiliary channels of fNIRS, to model; * is a
        wildcard.
    fd_threshold
        Censor volumes whose framewise displacement is above this many mm.
    report
        Write report.html.
    """

def matrices_for_nilearn(
    models: typing.Any,
    run_imgs: typing.Any = None,
    events: typing.Any = None,
    run_confounds: typing.Any = None,
    *,
    sample_masks: typing.Any = None,
    derivatives: str | os.PathLike[str] | None = None,
    tr: float | None = None,
    slice_time_ref: float = 0.0,
    start_time: float = 0.0,
    condition_column: str | None = None,
    fill_duration: float | None = None,
    drop_missing: bool = False,
    timing_format: typing.Literal["auto", "fsl", "afni"] = "auto",
    timing_units: typing.Optional[typing.Literal["seconds", "scans"]] = None,
    contrast: str | collections.abc.Sequence[str] = (),
    f_contrast: str | collections.abc.Sequence[str] = (),
    modulators: str | collections.abc.Sequence[str] = (),
    hrf_family: typing.Optional[
        typing.Literal[
            "broad", "spm", "glover", "fsl-gamma", "double-gamma", "half-cosine", "infusion"
        ]
    ] = None,
    delay_range: collections.abc.Sequence[float] | None = None,
    bias_weight: float | None = None,
    extra_duration_range: collections.abc.Sequence[float] | None = None,
    peak_range: collections.abc.Sequence[float] = (5.0, 8.0),
    dispersion_range: collections.abc.Sequence[float] = (0.8, 1.2),
    undershoot_range: collections.abc.Sequence[float] = (14.0, 18.0),
    undershoot_ratio_range: collections.abc.Sequence[float] = (0.05, 0.3),
    hrf_table: str | os.PathLike[str] | None = None,
    candidate_weights: float | collections.abc.Sequence[float] = (),
    candidate_phi: float | collections.abc.Sequence[float] = (),
    n_candidates: int | None = None,
    drift: str | None = None,
    ar: float | collections.abc.Sequence[float] = (0.3,),
    layout: typing.Literal["shared", "free"] = "shared",
    columns: int | None = None,
    column_rule: typing.Literal["fit", "cutoff"] = "fit",
    max_columns: int = 8,
    column_cutoff: float = 0.95,
    column_trials: int = 1,
    phi_rule: typing.Literal["a", "b"] = "a",
    phi: float | None = None,
    signal_to_noise: float | None = None,
    fix_canonical: bool = False,
    free_contrast: bool = False,
    free_drift: bool = False,
    both_signs: bool = False,
    null_candidates: bool = False,
    solver: typing.Literal["lbfgs", "gradient-descent"] = "lbfgs",
    start: typing.Literal["closed-form", "paper", "random"] = "closed-form",
    max_iterations: int = 2000,
    seed: int = 0,
    confound_strategy: typing.Literal[
        "auto", "none", "motion", "simple", "scrubbing", "compcor"
    ] = "auto",
    confounds: str | collections.abc.Sequence[str] = (),
    fd_threshold: float | None = None,
    report: bool = True,
) -> typing.Any:
    r"""Make each run's matrix and contrasts, from what ``first_level_from_bids`` returns.

    A run gets its own TR and start time, its confounds, and a column for each censored volume.
    The drift is the model's, unless ``drift`` is given; the model's ``hrf_model`` is not used.

    Parameters
    ----------
    models, run_imgs, events, run_confounds
        The four lists with an item a subject, apart or as one tuple; or one subject's items.
    sample_masks
        The volumes to keep, nested as ``run_imgs``. Those before the steady state are censored too.
    derivatives
        For surfaces, fMRIPrep's folder. Their images do not name their files, so without it they
        get the model's timing, and only the censoring that their confounds show.

    Returns
    -------
    DesignMatrices, or a list with one for each subject
        ``.design`` is for ``fit(design_matrices=)``, and ``.contrasts[name]`` for
        ``compute_contrast``. A subject who lacks a condition lacks only its contrasts.

    Other Parameters
    ----------------
    tr
        Repetition time in seconds.
    slice_time_ref
        When in its TR a volume counts as taken, from 0 to 1. FSL assumes 0.5.
    start_time
        Time of the first volume on the events' clock, such as fMRIPrep's StartTime.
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
    contrast
        A t contrast, such as 'A - B' or 'name = A - B'. Default: each condition.
    f_contrast
        An F contrast, with semicolons between its rows: 'A - B; B - C'.
    modulators
        Columns of the events that scale the response; each adds an effect CONDITION_x_COLUMN.
    hrf_family
        The HRF's shape: fixed (spm, glover, fsl-gamma), varying (broad, double-gamma, half-cosine), or
        a ramp over each event's duration to a lasting plateau (infusion). Default: broad where the HRF
        is learned and no range is given, else spm.
    delay_range
        Seconds by which the response may be late; negative is early. Default: -1 to 3 for a fixed
        shape, -2.5 to 3.5 for broad, 0 to the ramp's length for an infusion, else none.
    bias_weight
        Higher gives less bias, lower gives less variance. At 100, a 10% bias costs as much as twice the
        variance. Default: from 100, doubled while that cheaply brings the estimate's range nearer to a
        fifth of the canonical model's. An exported matrix then gives way to the best single candidate,
        if its mean squared error is too large.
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
        Points at which the ranges are sampled. Default: 33 for one range, 256 for the broad family,
        else 128.
    drift
        poly:ORDER, cosine:SECONDS or none. Default: cosine:128, or poly:1 for an infusion.
    ar
        AR coefficients of the noise that the matrix is optimised for.
    layout
        shared: all conditions use one optimised response basis, so equal responses cancel. free: every
        value of every column is optimised, as in the paper.
    columns
        Columns for each condition. Default: by column_rule.
    column_rule
        fit: the fewest columns that hold every candidate. cutoff: the fewest that give column_cutoff of
        the objective's fall (the paper's Algorithm 2).
    max_columns
        The most columns that a rule tries for each condition.
    column_cutoff
        Share of the fall that the cutoff rule asks for.
    column_trials
        Starts of the cutoff rule, whose median choice wins (the paper's Algorithm 3).
    phi_rule
        Whether bias_weight weighs the squared bias (the paper's choice A) or its size (B).
    phi
        One share of the weight on variance for all candidates, in place of bias_weight.
    signal_to_noise
        Size of each effect over the noise's standard deviation. Default: what would give t = 10.
    fix_canonical
        Keep each condition's canonical regressor as its first column.
    free_contrast
        Optimise the contrasts' weights too (free layout).
    free_drift
        Put drift into the candidates instead of fixing its columns (free layout). The t statistic then
        loses its exact null distribution.
    both_signs
        Add each candidate as a deactivation (free layout).
    null_candidates
        Add candidates of noise or drift alone (free layout).
    solver
        How to search; gradient-descent is the paper's Algorithm 1.
    start
        Where the search starts.
    max_iterations
        The most steps of a search.
    seed
        Seed of random starts.
    confound_strategy
        Confounds to model: the six motion parameters, or one of nilearn's strategies. auto is none with
        confounds, else motion for an fMRIPrep table, else every column.
    confounds
        Further columns of the confounds table, or auxiliary channels of fNIRS, to model; * is a
        wildcard.
    fd_threshold
        Censor volumes whose framewise displacement is above this many mm.
    report
        Write report.html.
    """

def first_level(
    bold_files: typing.Any,
    events_files: typing.Any = None,
    mask_file: typing.Any = None,
    confounds_files: typing.Any = None,
    *,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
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
    confounds: str | collections.abc.Sequence[str] = (),
    fd_threshold: float | None = None,
    smoothing_fwhm: float | None = None,
    scaling: typing.Literal["percent", "none"] = "percent",
    atlas: str | os.PathLike[str] | None = None,
    atlas_map: str | None = None,
    surface: str | os.PathLike[str] | collections.abc.Sequence[str | os.PathLike[str]] = (),
    locations_of: str | os.PathLike[str] | None = None,
    short_distance: float | None = None,
    max_distance: float | None = None,
    haemoglobin_unit: typing.Optional[typing.Literal["M", "mM", "uM", "nM"]] = None,
    length_unit: typing.Optional[typing.Literal["m", "cm", "mm", "um"]] = None,
    time_unit: typing.Optional[typing.Literal["s", "ms", "us"]] = None,
    hrf_model: typing.Optional[typing.Literal["shared", "separate"]] = None,
    contrast: str | collections.abc.Sequence[str] = (),
    f_contrast: str | collections.abc.Sequence[str] = (),
    modulators: str | collections.abc.Sequence[str] = (),
    hrf_family: typing.Optional[
        typing.Literal[
            "broad", "spm", "glover", "fsl-gamma", "double-gamma", "half-cosine", "infusion"
        ]
    ] = None,
    delay_range: collections.abc.Sequence[float] | None = None,
    bias_weight: float | None = None,
    extra_duration_range: collections.abc.Sequence[float] | None = None,
    peak_range: collections.abc.Sequence[float] = (5.0, 8.0),
    dispersion_range: collections.abc.Sequence[float] = (0.8, 1.2),
    undershoot_range: collections.abc.Sequence[float] = (14.0, 18.0),
    undershoot_ratio_range: collections.abc.Sequence[float] = (0.05, 0.3),
    hrf_table: str | os.PathLike[str] | None = None,
    candidate_weights: float | collections.abc.Sequence[float] = (),
    candidate_phi: float | collections.abc.Sequence[float] = (),
    n_candidates: int | None = None,
    drift: str | None = None,
    ar: float | collections.abc.Sequence[float] | None = None,
    layout: typing.Literal["shared", "free"] = "shared",
    columns: int | None = None,
    column_rule: typing.Literal["fit", "cutoff"] = "fit",
    max_columns: int = 8,
    column_cutoff: float = 0.95,
    column_trials: int = 1,
    phi_rule: typing.Literal["a", "b"] = "a",
    phi: float | None = None,
    signal_to_noise: float | None = None,
    fix_canonical: bool = False,
    free_contrast: bool = False,
    free_drift: bool = False,
    both_signs: bool = False,
    null_candidates: bool = False,
    solver: typing.Literal["lbfgs", "gradient-descent"] = "lbfgs",
    start: typing.Literal["closed-form", "paper", "random"] = "closed-form",
    max_iterations: int = 2000,
    seed: int = 0,
    threshold: typing.Literal["fdr", "bonferroni", "uncorrected"] = "fdr",
    threshold_alpha: float | None = None,
    noise_model: typing.Literal["auto", "ols", "ar1", "ar2", "ar3", "ar4"] = "auto",
    ar_correction: bool = False,
    further_contrast: str | collections.abc.Sequence[str] = (),
    partial: bool = False,
    report: bool = True,
) -> nipype_optdesign.api.first_level.result.FirstLevelResult:
    r"""Fit a subject's runs as fixed effects, learning the HRF in each location.

    Parameters
    ----------
    bold_files
        A run, or a list of runs on one grid: files or nibabel images.
    events_files, confounds_files
        Files or DataFrames, one for each run. One table of events may serve all, and a SNIRF
        file needs none.
    mask_file
        The locations to fit, as a file or an image. Default: all that are not dark.
    output_dir, overwrite
        Where to save the result, if anywhere; whether to replace an earlier one.
    progress
        Called with a stage's name and the share of it that is done.

    Returns
    -------
    FirstLevelResult
        The detection map says where there is an effect, and the effect map how large it is.

    Other Parameters
    ----------------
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
        Further columns of the confounds table, or auxiliary channels of fNIRS, to model; * is a
        wildcard.
    fd_threshold
        Censor volumes whose framewise displacement is above this many mm.
    smoothing_fwhm
        Width of Gaussian smoothing, in mm.
    scaling
        Express each voxel in percent of its mean, or keep the images' units.
    atlas
        Analyse the mean of each parcel of this label image (NIfTI, .dlabel.nii, .label.gii or .annot),
        named by the dseg.tsv beside it.
    atlas_map
        The map to use, by name or number from 1, of an atlas with several.
    surface
        The left and the right midthickness mesh of GIFTI or CIFTI data, to pool and smooth along. GIFTI
        on fsaverage5 needs none.
    locations_of
        Analyse every run on this image's voxel grid, or in this SNIRF file's long channels. Default:
        runs that differ are brought to what most have.
    short_distance
        fNIRS channels shorter than this many mm are confounds, and are not analysed. Default: 15, and
        any that channels.tsv calls short.
    max_distance
        Leave out fNIRS channels longer than this many mm. Default: 60.
    haemoglobin_unit
        Unit of a recording's HbO and HbR, whatever it says. Default: as stated, else by size.
    length_unit
        Unit of a SNIRF file's optode positions, whatever it says.
    time_unit
        Unit of a SNIRF file's times of samples, whatever it says.
    hrf_model
        shared: a location's conditions share one HRF, which is learned from the data. separate: each
        condition has its own. Default: shared, but separate at the first level with nilearn's noise
        models.
    contrast
        A t contrast, such as 'A - B' or 'name = A - B'. Default: each condition.
    f_contrast
        An F contrast, with semicolons between its rows: 'A - B; B - C'.
    modulators
        Columns of the events that scale the response; each adds an effect CONDITION_x_COLUMN.
    hrf_family
        The HRF's shape: fixed (spm, glover, fsl-gamma), varying (broad, double-gamma, half-cosine), or
        a ramp over each event's duration to a lasting plateau (infusion). Default: broad where the HRF
        is learned and no range is given, else spm.
    delay_range
        Seconds by which the response may be late; negative is early. Default: -1 to 3 for a fixed
        shape, -2.5 to 3.5 for broad, 0 to the ramp's length for an infusion, else none.
    bias_weight
        Higher gives less bias, lower gives less variance. At 100, a 10% bias costs as much as twice the
        variance. Default: from 100, doubled while that cheaply brings the estimate's range nearer to a
        fifth of the canonical model's. An exported matrix then gives way to the best single candidate,
        if its mean squared error is too large.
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
        Points at which the ranges are sampled. Default: 33 for one range, 256 for the broad family,
        else 128.
    drift
        poly:ORDER, cosine:SECONDS or none. Default: cosine:128, or poly:1 for an infusion.
    ar
        AR coefficients of the noise that the matrix is optimised for. Default: the run's own noise with
        noise_model="auto", else 0.3.
    layout
        shared: all conditions use one optimised response basis, so equal responses cancel. free: every
        value of every column is optimised, as in the paper.
    columns
        Columns for each condition. Default: by column_rule.
    column_rule
        fit: the fewest columns that hold every candidate. cutoff: the fewest that give column_cutoff of
        the objective's fall (the paper's Algorithm 2).
    max_columns
        The most columns that a rule tries for each condition.
    column_cutoff
        Share of the fall that the cutoff rule asks for.
    column_trials
        Starts of the cutoff rule, whose median choice wins (the paper's Algorithm 3).
    phi_rule
        Whether bias_weight weighs the squared bias (the paper's choice A) or its size (B).
    phi
        One share of the weight on variance for all candidates, in place of bias_weight.
    signal_to_noise
        Size of each effect over the noise's standard deviation. Default: what would give t = 10.
    fix_canonical
        Keep each condition's canonical regressor as its first column.
    free_contrast
        Optimise the contrasts' weights too (free layout).
    free_drift
        Put drift into the candidates instead of fixing its columns (free layout). The t statistic then
        loses its exact null distribution.
    both_signs
        Add each candidate as a deactivation (free layout).
    null_candidates
        Add candidates of noise or drift alone (free layout).
    solver
        How to search; gradient-descent is the paper's Algorithm 1.
    start
        Where the search starts.
    max_iterations
        The most steps of a search.
    seed
        Seed of random starts.
    threshold
        How each subject's thresholded map allows for the number of locations.
    threshold_alpha
        The error rate of that map, two-sided. Default: 0.05, or 0.001 if uncorrected.
    noise_model
        auto estimates the noise's spectrum in each location. The others are nilearn's models, whose z
        is too large in real noise.
    ar_correction
        Correct the estimates of ar1 to ar4 for the autocorrelation that fitting removes, as auto always
        does.
    further_contrast
        t contrasts to estimate first, without optimising the matrix for them.
    partial
        More runs will be combined with these, so a contrast that none has is no error.
    report
        Write report.html.
    """

def combine_runs(
    summary_files: str
    | os.PathLike[str]
    | nipype_optdesign.api.first_level.result.FirstLevelResult
    | collections.abc.Sequence[
        str | os.PathLike[str] | nipype_optdesign.api.first_level.result.FirstLevelResult
    ],
    *,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
    threshold: typing.Literal["fdr", "bonferroni", "uncorrected"] = "fdr",
    threshold_alpha: float | None = None,
    contrast: str | collections.abc.Sequence[str] = (),
    f_contrast: str | collections.abc.Sequence[str] = (),
) -> nipype_optdesign.api.first_level.result.FirstLevelResult:
    r"""Combine results of `first_level`, as if their runs had been fitted in one call.

    A result holds its runs' fits, so this also gives new contrasts without fitting again.

    Parameters
    ----------
    summary_files
        The results, or the summary.json of each.
    output_dir, overwrite
        Where to save the result, if anywhere; whether to replace an earlier one.
    report
        Write report.html when saving.

    Returns
    -------
    FirstLevelResult
        Thresholded as the first result was, unless that is asked for anew.

    Other Parameters
    ----------------
    threshold
        How each subject's thresholded map allows for the number of locations.
    threshold_alpha
        The error rate of that map, two-sided. Default: 0.05, or 0.001 if uncorrected.
    contrast
        t contrasts to estimate. Default: those that the runs were asked for.
    f_contrast
        An F contrast, with semicolons between its rows: 'A - B; B - C'.
    """

def read_vest(path: str | os.PathLike[str]) -> nipype_optdesign.io.fsl.vest.Vest:
    r"""Read a `.mat`, `.con` or `.fts` file, checking its size against its header.

    Returns
    -------
    Vest
    """

def second_level(
    effect_files: typing.Any,
    *,
    subjects: collections.abc.Sequence[str] | None = None,
    sessions: collections.abc.Sequence[str | None] | None = None,
    participants: typing.Any = None,
    atlas: typing.Any = None,
    surface: typing.Any = None,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    nprocs: int | None = None,
    group_model: str | None = None,
    group_test: str | None = None,
    exchangeability_blocks: str | None = None,
    pooling: typing.Literal["multiscale", "neighbours", "none"] = "multiscale",
    error_rate: typing.Literal["fwe", "fdr"] = "fwe",
    n_permutations: int = 1024,
    seed: int = 0,
    correction: typing.Optional[typing.Literal["bonferroni", "fdr", "permutation"]] = None,
    second_level_alpha: float = 0.05,
) -> nipype_optdesign.api.second_level.result.SecondLevelResult:
    r"""Test the subjects' effect maps: their mean, or a term of a group model.

    Parameters
    ----------
    effect_files
        A map for each subject, or for each run or session of each: our effects, FEAT's COPEs,
        SPM's con images or nilearn's effect sizes, as files or images. 0 and NaN are missing, and
        a location is tested on the subjects who have it, if they are most.
    subjects, sessions
        A label a map; by default, the ``sub-`` and ``ses-`` in the files' names or folders. Maps
        with the same labels are averaged, and must be of one contrast.
    participants
        The columns of ``group_model``: a file, a DataFrame or a BIDS folder. By default, the
        tables of the BIDS study that the maps lie in.
    atlas
        A label image, to test each parcel's mean. The maps of a first level on parcels need it.
    surface
        The left and right meshes of GIFTI or CIFTI maps, which join vertices into clusters.
    output_dir
        Where to write the maps and tables. Without it nothing is written.
    nprocs
        Threads for the permutations, which do not change the result. Default: the cores.

    Returns
    -------
    SecondLevelResult
        With ``.finding``, ``.image(name)``, ``.clusters``, ``.plot()`` and ``.save(output_dir)``.

    Other Parameters
    ----------------
    group_model
        Columns of the participants table, and session, as a formula: 'diagnosis * session + age'.
        C(site) makes a factor of numbers.
    group_test
        The term to test: age, diagnosis:session or 'diagnosis[patient - control]'. Default: the mean,
        adjusted for the model's terms.
    exchangeability_blocks
        Column of the participants table that names families, twin pairs or litters. A block's subjects
        are permuted together, so they need not be independent.
    pooling
        How evidence is pooled in space: by smoothing and TFCE beside the voxelwise test, over a
        location's neighbours, or not at all.
    error_rate
        What alpha bounds: the chance of any false finding (family-wise error), or the expected share of
        false ones (false discovery rate).
    n_permutations
        Sign-flip permutations; all are tried where there are no more than this.
    seed
        Seed of the permutations.
    correction
        How the second-level map is corrected: a t or F test with Bonferroni's or the false discovery
        rate's threshold, or the LRMGLM's permutation test, which pools in space. Default: bonferroni;
        fdr with error_rate="fdr"; permutation with exchangeability_blocks.
    second_level_alpha
        Two-sided error rate of the second-level map.
    """

def compare_conditions(
    bold_files: typing.Any = None,
    events_files: typing.Any = None,
    mask_file: typing.Any = None,
    *,
    summary_files: typing.Any = None,
    subjects: collections.abc.Sequence[str] | None = None,
    sessions: collections.abc.Sequence[str | None] | None = None,
    participants: typing.Any = None,
    confounds_files: typing.Any = None,
    regions: typing.Any = None,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    nprocs: int | None = None,
    progress: collections.abc.Callable[[str, float], None] | None = None,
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
    confounds: str | collections.abc.Sequence[str] = (),
    fd_threshold: float | None = None,
    smoothing_fwhm: float | None = None,
    scaling: typing.Literal["percent", "none"] = "percent",
    atlas: str | os.PathLike[str] | None = None,
    atlas_map: str | None = None,
    surface: str | os.PathLike[str] | collections.abc.Sequence[str | os.PathLike[str]] = (),
    locations_of: str | os.PathLike[str] | None = None,
    short_distance: float | None = None,
    max_distance: float | None = None,
    haemoglobin_unit: typing.Optional[typing.Literal["M", "mM", "uM", "nM"]] = None,
    length_unit: typing.Optional[typing.Literal["m", "cm", "mm", "um"]] = None,
    time_unit: typing.Optional[typing.Literal["s", "ms", "us"]] = None,
    hrf_window: collections.abc.Sequence[float] = (0.0, 30.0),
    knot_spacing: float = 1.0,
    drift: str = "cosine:128",
    ar_order: int | None = None,
    modulators: str | collections.abc.Sequence[str] = (),
    group_model: str | None = None,
    group_test: str | None = None,
    exchangeability_blocks: str | None = None,
    hrf_model: typing.Optional[typing.Literal["shared", "separate"]] = None,
    label_atlas: str | os.PathLike[str] | None = None,
    exclude_label: str | collections.abc.Sequence[str] = (),
    max_mean_fd: float | None = None,
    pooling: typing.Literal["multiscale", "neighbours", "none"] = "multiscale",
    error_rate: typing.Literal["fwe", "fdr"] = "fwe",
    n_permutations: int = 1024,
    seed: int = 0,
    compare: str | collections.abc.Sequence[str],
    alpha: float = 0.05,
    pool_neighbours: bool | None = None,
    units: typing.Literal["auto", "subjects", "runs"] = "auto",
    penalty_rule: typing.Literal["permutation", "paper"] = "permutation",
    rank: int = 2,
    separate_bases: bool = False,
    roughness_weight: float | None = None,
    smoothness_weight: float | None = None,
    sparsity_weight: float | None = None,
    solver: typing.Literal["sweep", "alpg"] = "sweep",
    max_iter: int = 200,
    tol: float = 1e-05,
) -> nipype_optdesign.api.lrmglm.result.ComparisonResult:
    r"""Find where responses differ: between conditions, groups or sessions, or with a covariate.

    Parameters
    ----------
    bold_files, events_files, confounds_files
        For each run a file, or a nibabel image and DataFrames. One table of events may serve all.
    mask_file
        The locations to analyse. By default, those that carry a signal in every run.
    summary_files
        What :func:`summarize_run` gave, in place of the runs.
    subjects, sessions
        A label a run. By default the ``sub-`` and ``ses-`` of each file's name, or else one
        subject a run.
    participants
        The columns of ``group_model``: a file, a DataFrame or a BIDS folder. By default, the
        tables of the BIDS study that the runs lie in.
    regions
        ROIs that were chosen beforehand: a mask or a label image, as a file or loaded; or a table
        with the columns ``name`` and ``channel`` (or ``parcel``). With ``atlas``, every parcel.
    output_dir
        Where to write the maps, tables, model and report. Without it nothing is written.
    nprocs
        Threads for the resampling; by default the cores available. It changes no result.
    progress
        Called with a stage's name and the share of it that is done.

    Returns
    -------
    ComparisonResult
        With ``.finding``, ``.image(name)``, ``.clusters``, ``.peaks``, ``.regions``,
        ``.subjects``, ``.quality``, ``.plot()`` and ``.save(output_dir)``.

    Other Parameters
    ----------------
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
        Further columns of the confounds table, or auxiliary channels of fNIRS, to model; * is a
        wildcard.
    fd_threshold
        Censor volumes whose framewise displacement is above this many mm.
    smoothing_fwhm
        Width of Gaussian smoothing, in mm.
    scaling
        Express each voxel in percent of its mean, or keep the images' units.
    atlas
        Analyse the mean of each parcel of this label image (NIfTI, .dlabel.nii, .label.gii or .annot),
        named by the dseg.tsv beside it.
    atlas_map
        The map to use, by name or number from 1, of an atlas with several.
    surface
        The left and the right midthickness mesh of GIFTI or CIFTI data, to pool and smooth along. GIFTI
        on fsaverage5 needs none.
    locations_of
        Analyse every run on this image's voxel grid, or in this SNIRF file's long channels. Default:
        runs that differ are brought to what most have.
    short_distance
        fNIRS channels shorter than this many mm are confounds, and are not analysed. Default: 15, and
        any that channels.tsv calls short.
    max_distance
        Leave out fNIRS channels longer than this many mm. Default: 60.
    haemoglobin_unit
        Unit of a recording's HbO and HbR, whatever it says. Default: as stated, else by size.
    length_unit
        Unit of a SNIRF file's optode positions, whatever it says.
    time_unit
        Unit of a SNIRF file's times of samples, whatever it says.
    hrf_window
        Where the response starts and ends, in seconds from the onset; START may be negative.
    knot_spacing
        Seconds between the knots of the response's splines.
    drift
        Slow drift: cosine:SECONDS, poly:ORDER or none.
    ar_order
        Order of the autoregressive noise model, estimated for each run; 0 for no whitening. Default:
        enough lags to span 5 s, and at least 2.
    modulators
        Columns of the events that scale the response; each adds an effect CONDITION_x_COLUMN.
    group_model
        Columns of the participants table, and session, as a formula: 'diagnosis * session + age'.
        C(site) makes a factor of numbers.
    group_test
        The term to test: age, diagnosis:session or 'diagnosis[patient - control]'. Default: the mean,
        adjusted for the model's terms.
    exchangeability_blocks
        Column of the participants table that names families, twin pairs or litters. A block's subjects
        are permuted together, so they need not be independent.
    hrf_model
        shared: a location's conditions share one HRF, which is learned from the data. separate: each
        condition has its own. Default: shared, but separate at the first level with nilearn's noise
        models.
    label_atlas
        Name the peaks from this label image and the dseg.tsv beside it.
    exclude_label
        Subjects to leave out, with or without sub-.
    max_mean_fd
        Leave out subjects whose mean framewise displacement, over their runs of the task, is above this
        many mm.
    pooling
        How evidence is pooled in space: by smoothing and TFCE beside the voxelwise test, over a
        location's neighbours, or not at all.
    error_rate
        What alpha bounds: the chance of any false finding (family-wise error), or the expected share of
        false ones (false discovery rate).
    n_permutations
        Sign-flip permutations; all are tried where there are no more than this.
    seed
        Seed of the permutations.
    compare
        Two conditions, for A minus B; one, against rest; or one contrast: 'A - (B + C)/2'.
    alpha
        The corrected level of significance.
    pool_neighbours
        Another way to say pooling="neighbours" or, if negated, pooling="none".
    units
        What is permuted. auto is subjects, or the runs of one subject, or of two with six runs or more.
        Runs give a fixed-effects result. So do three to five subjects, unless subjects is asked for.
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
    solver
        Solver of the spatial step: voxel by voxel, or the paper's slower ALPG.
    max_iter
        Most iterations of a fit.
    tol
        A fit ends when an iteration gains less than this share.
    """

def summarize_run(
    bold_file: typing.Any,
    events_file: typing.Any = None,
    mask_file: typing.Any = None,
    confounds_file: typing.Any = None,
    *,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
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
    confounds: str | collections.abc.Sequence[str] = (),
    fd_threshold: float | None = None,
    smoothing_fwhm: float | None = None,
    scaling: typing.Literal["percent", "none"] = "percent",
    atlas: str | os.PathLike[str] | None = None,
    atlas_map: str | None = None,
    surface: str | os.PathLike[str] | collections.abc.Sequence[str | os.PathLike[str]] = (),
    locations_of: str | os.PathLike[str] | None = None,
    short_distance: float | None = None,
    max_distance: float | None = None,
    haemoglobin_unit: typing.Optional[typing.Literal["M", "mM", "uM", "nM"]] = None,
    length_unit: typing.Optional[typing.Literal["m", "cm", "mm", "um"]] = None,
    time_unit: typing.Optional[typing.Literal["s", "ms", "us"]] = None,
    hrf_window: collections.abc.Sequence[float] = (0.0, 30.0),
    knot_spacing: float = 1.0,
    drift: str = "cosine:128",
    ar_order: int | None = None,
    modulators: str | collections.abc.Sequence[str] = (),
) -> typing.Any:
    r"""Reduce a run to all that :func:`compare_conditions` needs of it, for any question.

    Parameters
    ----------
    bold_file, events_file, mask_file, confounds_file
        Files, or nibabel images and DataFrames. A SNIRF file may bring its own events.
    output_dir
        Where to write ``<run>_summary.npz``.

    Returns
    -------
    Path or SummaryResult
        The file or, with no ``output_dir``, the summary itself, which has ``.save(output_dir)``.

    Other Parameters
    ----------------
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
        Further columns of the confounds table, or auxiliary channels of fNIRS, to model; * is a
        wildcard.
    fd_threshold
        Censor volumes whose framewise displacement is above this many mm.
    smoothing_fwhm
        Width of Gaussian smoothing, in mm.
    scaling
        Express each voxel in percent of its mean, or keep the images' units.
    atlas
        Analyse the mean of each parcel of this label image (NIfTI, .dlabel.nii, .label.gii or .annot),
        named by the dseg.tsv beside it.
    atlas_map
        The map to use, by name or number from 1, of an atlas with several.
    surface
        The left and the right midthickness mesh of GIFTI or CIFTI data, to pool and smooth along. GIFTI
        on fsaverage5 needs none.
    locations_of
        Analyse every run on this image's voxel grid, or in this SNIRF file's long channels. Default:
        runs that differ are brought to what most have.
    short_distance
        fNIRS channels shorter than this many mm are confounds, and are not analysed. Default: 15, and
        any that channels.tsv calls short.
    max_distance
        Leave out fNIRS channels longer than this many mm. Default: 60.
    haemoglobin_unit
        Unit of a recording's HbO and HbR, whatever it says. Default: as stated, else by size.
    length_unit
        Unit of a SNIRF file's optode positions, whatever it says.
    time_unit
        Unit of a SNIRF file's times of samples, whatever it says.
    hrf_window
        Where the response starts and ends, in seconds from the onset; START may be negative.
    knot_spacing
        Seconds between the knots of the response's splines.
    drift
        Slow drift: cosine:SECONDS, poly:ORDER or none.
    ar_order
        Order of the autoregressive noise model, estimated for each run; 0 for no whitening. Default:
        enough lags to span 5 s, and at least 2.
    modulators
        Columns of the events that scale the response; each adds an effect CONDITION_x_COLUMN.
    """

def load_comparison(
    path: str | os.PathLike[str],
) -> nipype_optdesign.api.lrmglm.result.ComparisonResult:
    r"""Open a saved model: the folder that :func:`compare_conditions` wrote, or its model.json.

    Returns
    -------
    ComparisonResult
    """

def simulate_study(
    output_dir: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    condition_column: str | None = None,
    fill_duration: float | None = None,
    drop_missing: bool = False,
    timing_format: typing.Literal["auto", "fsl", "afni"] = "auto",
    timing_units: typing.Optional[typing.Literal["seconds", "scans"]] = None,
    layout: typing.Literal["box", "two-clusters", "brain"] = "box",
    variant: typing.Literal[
        "paper", "null", "height", "latency", "width", "noncanonical"
    ] = "paper",
    effect: float = 1.0,
    subjects: int | None = None,
    groups: bool = False,
    runs: int | None = None,
    shape: collections.abc.Sequence[int] | None = None,
    voxel_size: float = 3.0,
    tr: float = 2.0,
    n_scans: int = 205,
    events: str | os.PathLike[str] | collections.abc.Sequence[str | os.PathLike[str]] = (),
    compare: collections.abc.Sequence[str] | None = None,
    design: typing.Optional[typing.Literal["paper", "event-related"]] = None,
    trial_ratio: float | None = None,
    vary_design: bool = False,
    activation: float = 1.0,
    noise_sd: float = 200.0,
    noise_correlation: float | None = None,
    uneven_noise: float | None = None,
    task: str = "sim",
    seed: int = 0,
) -> nipype_optdesign.api.simulate.volumes.SimulatedStudy:
    r"""Simulate a study in which two conditions differ in known places.

    The defaults give the simulation of Zhang et al. (2018); ``layout="brain"`` is more lifelike.
    ``events`` may be files or DataFrames.

    Parameters
    ----------
    output_dir : path, optional
        The BIDS folder to write. Without it, the study is made in memory.
    overwrite : bool
        Replace an earlier simulated study there.
    progress : callable, optional
        Called with a stage's name and the fraction of it that is done.

    Returns
    -------
    SimulatedStudy

    Other Parameters
    ----------------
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
    layout
        Where the conditions differ: in the paper's central box, in two smaller ones, or in soft blobs
        in a brain, whose places, heights and responses vary over subjects.
    variant
        How the second condition differs there: higher and 3 s later (paper), not at all (null), a third
        higher, 1.5 s later, 40% wider, or a third higher where all responses are late and wide
        (noncanonical).
    effect
        Multiplies the variant's difference.
    subjects
        Number of subjects. Default: 106, or 24 in a brain.
    groups
        Make every second subject a patient, give only them the difference, and list diagnosis and age
        in participants.tsv.
    runs
        Runs a subject. Default: one for each events file, or 1.
    shape
        Size of the grid, which is centred on a brain. Default: 15 15 15, or the whole brain.
    voxel_size
        A voxel's edge in mm.
    tr
        Repetition time in seconds.
    n_scans
        Scans a run.
    events
        Your own events, a file a run, in place of design.
    compare
        The two conditions that differ. Default: the first two by name.
    design
        Epochs of A and B with C between them and a rare D (paper), or brief trials of A and B. Default:
        paper, or event-related in a brain.
    trial_ratio
        Trials of A for each of B. Default: 4/3 in the paper's design, else 1.
    vary_design
        Draw the design anew for each subject.
    activation
        Multiplies every response, and its spread over subjects.
    noise_sd
        Standard deviation of the AR(4) innovations; the baseline is 10,000.
    noise_correlation
        Correlation of the noise of neighbouring voxels; in a brain, of those 3 mm apart. Default: 0.99,
        or 0.5 in a brain.
    uneven_noise
        Ratio of the noisiest voxel's standard deviation to the quietest's. Default: 1, or 3 in a brain.
    task
        BIDS task label.
    seed
        Seed of the random numbers.
    """

def simulate_space_study(
    output_dir: str | os.PathLike[str],
    kind: typing.Literal["parcels", "gifti", "cifti", "nirs"],
    *,
    subjects: int = 12,
    effect: float = 1.0,
    seed: int = 0,
) -> nipype_optdesign.api.simulate.spaces.SimulatedSpaceStudy:
    r"""Write a BIDS study of parcels, surfaces or fNIRS in which two conditions differ.

    Parameters
    ----------
    output_dir
        A folder that holds no study yet.
    kind
        Volumes with an atlas; GIFTI on fsaverage5; CIFTI with its meshes; or SNIRF of raw light.
    subjects, effect, seed
        ``effect`` multiplies the difference, which at 1 doubles the response; 0 gives none.

    Returns
    -------
    SimulatedSpaceStudy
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
    compare: str | collections.abc.Sequence[str | collections.abc.Sequence[str]] | None = None,
    overwrite: bool = False,
    progress: collections.abc.Callable[[str, float], None] | None = None,
    participant_label: str | collections.abc.Sequence[str] = (),
    session_label: str | collections.abc.Sequence[str] = (),
    task: str | collections.abc.Sequence[str] = (),
    bids_filter_file: str | os.PathLike[str] | None = None,
    derivatives: str | os.PathLike[str] | None = None,
    ignore_derivatives: bool = False,
    space: str | None = None,
    resolution: str | None = None,
    skip_bids_validation: bool = False,
    exclude_label: str | collections.abc.Sequence[str] = (),
    max_mean_fd: float | None = None,
    analysis_label: str | None = None,
    preprocess: typing.Literal["auto", "none"] = "auto",
    preprocess_workflow: str | None = None,
    mask: str | os.PathLike[str] | None = None,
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
    confounds: str | collections.abc.Sequence[str] = (),
    fd_threshold: float | None = None,
    smoothing_fwhm: float | None = None,
    scaling: typing.Literal["percent", "none"] = "percent",
    atlas: str | os.PathLike[str] | None = None,
    atlas_map: str | None = None,
    surface: str | os.PathLike[str] | collections.abc.Sequence[str | os.PathLike[str]] = (),
    locations_of: str | os.PathLike[str] | None = None,
    short_distance: float | None = None,
    max_distance: float | None = None,
    haemoglobin_unit: typing.Optional[typing.Literal["M", "mM", "uM", "nM"]] = None,
    length_unit: typing.Optional[typing.Literal["m", "cm", "mm", "um"]] = None,
    time_unit: typing.Optional[typing.Literal["s", "ms", "us"]] = None,
    hrf_model: typing.Optional[typing.Literal["shared", "separate"]] = None,
    contrast: str | collections.abc.Sequence[str] = (),
    f_contrast: str | collections.abc.Sequence[str] = (),
    modulators: str | collections.abc.Sequence[str] = (),
    hrf_family: typing.Optional[
        typing.Literal[
            "broad", "spm", "glover", "fsl-gamma", "double-gamma", "half-cosine", "infusion"
        ]
    ] = None,
    delay_range: collections.abc.Sequence[float] | None = None,
    bias_weight: float | None = None,
    extra_duration_range: collections.abc.Sequence[float] | None = None,
    peak_range: collections.abc.Sequence[float] = (5.0, 8.0),
    dispersion_range: collections.abc.Sequence[float] = (0.8, 1.2),
    undershoot_range: collections.abc.Sequence[float] = (14.0, 18.0),
    undershoot_ratio_range: collections.abc.Sequence[float] = (0.05, 0.3),
    hrf_table: str | os.PathLike[str] | None = None,
    candidate_weights: float | collections.abc.Sequence[float] = (),
    candidate_phi: float | collections.abc.Sequence[float] = (),
    n_candidates: int | None = None,
    drift: str = "cosine:128",
    ar: float | collections.abc.Sequence[float] | None = None,
    solver: typing.Literal["sweep", "alpg"] = "sweep",
    seed: int = 0,
    threshold: typing.Literal["fdr", "bonferroni", "uncorrected"] = "fdr",
    threshold_alpha: float | None = None,
    noise_model: typing.Literal["auto", "ols", "ar1", "ar2", "ar3", "ar4"] = "auto",
    ar_correction: bool = False,
    hrf_window: collections.abc.Sequence[float] = (0.0, 30.0),
    knot_spacing: float = 1.0,
    ar_order: int | None = None,
    group_model: str | None = None,
    group_test: str | None = None,
    participants: str | os.PathLike[str] | None = None,
    exchangeability_blocks: str | None = None,
    regions: str | os.PathLike[str] | None = None,
    label_atlas: str | os.PathLike[str] | None = None,
    pooling: typing.Literal["multiscale", "neighbours", "none"] = "multiscale",
    error_rate: typing.Literal["fwe", "fdr"] = "fwe",
    n_permutations: int = 1024,
    alpha: float = 0.05,
    pool_neighbours: bool | None = None,
    units: typing.Literal["auto", "subjects", "runs"] = "auto",
    penalty_rule: typing.Literal["permutation", "paper"] = "permutation",
    rank: int = 2,
    separate_bases: bool = False,
    roughness_weight: float | None = None,
    smoothness_weight: float | None = None,
    sparsity_weight: float | None = None,
    max_iter: int = 200,
    tol: float = 1e-05,
    correction: typing.Optional[typing.Literal["bonferroni", "fdr", "permutation"]] = None,
    second_level_alpha: float = 0.05,
    nprocs: int | None = None,
    mem_mb: int | None = None,
    work_dir: str | os.PathLike[str] | None = None,
    use_plugin: str | os.PathLike[str] | None = None,
    slurm: bool = False,
    sbatch_args: str | None = None,
) -> nipype_optdesign.workflows.app.StudyResult:
    r"""Run one level of ``optdesign-bids``, whose options these are.

    ``compare`` is two conditions or one contrast; several questions are a list, as in
    ``[("A", "B"), "C - D"]``. ``mask``, ``atlas``, ``regions`` and ``surface`` may be nibabel
    images, and ``participants`` a DataFrame.

    A broken subject raises :class:`InputError`: at ``participant`` level once the others are
    done, at ``group`` level before any work.

    Returns
    -------
    StudyResult
        With ``finding``, ``notes``, the ``reports``, their ``index`` if there are several
        questions, and the ``prefixes`` of the files' names.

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
        Space of fMRIPrep's images: a template, fsaverage5, fsLR, T1w, or native for no label. Default:
        MNI152NLin2009cAsym, else the only template.
    resolution
        The res- or den- label, if there are several; native for none.
    skip_bids_validation
        Do not check dataset_description.json and the images' names.
    exclude_label
        Subjects to leave out, with or without sub-.
    max_mean_fd
        Leave out subjects whose mean framewise displacement, over their runs of the task, is above this
        many mm.
    analysis_label
        Letters and digits that join the file names as analysis-NAME, so that analyses with other
        options, such as an ROI's mask, stand side by side.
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
        Further columns of the confounds table, or auxiliary channels of fNIRS, to model; * is a
        wildcard.
    fd_threshold
        Censor volumes whose framewise displacement is above this many mm.
    smoothing_fwhm
        Width of Gaussian smoothing, in mm.
    scaling
        Express each voxel in percent of its mean, or keep the images' units.
    atlas
        Analyse the mean of each parcel of this label image (NIfTI, .dlabel.nii, .label.gii or .annot),
        named by the dseg.tsv beside it.
    atlas_map
        The map to use, by name or number from 1, of an atlas with several.
    surface
        The left and the right midthickness mesh of GIFTI or CIFTI data, to pool and smooth along. GIFTI
        on fsaverage5 needs none.
    locations_of
        Analyse every run on this image's voxel grid, or in this SNIRF file's long channels. Default:
        runs that differ are brought to what most have.
    short_distance
        fNIRS channels shorter than this many mm are confounds, and are not analysed. Default: 15, and
        any that channels.tsv calls short.
    max_distance
        Leave out fNIRS channels longer than this many mm. Default: 60.
    haemoglobin_unit
        Unit of a recording's HbO and HbR, whatever it says. Default: as stated, else by size.
    length_unit
        Unit of a SNIRF file's optode positions, whatever it says.
    time_unit
        Unit of a SNIRF file's times of samples, whatever it says.
    hrf_model
        shared: a location's conditions share one HRF, which is learned from the data. separate: each
        condition has its own. Default: shared, but separate at the first level with nilearn's noise
        models.
    contrast
        A t contrast, such as 'A - B' or 'name = A - B'. Default: each condition.
    f_contrast
        An F contrast, with semicolons between its rows: 'A - B; B - C'.
    modulators
        Columns of the events that scale the response; each adds an effect CONDITION_x_COLUMN.
    hrf_family
        The HRF's shape: fixed (spm, glover, fsl-gamma), varying (broad, double-gamma, half-cosine), or
        a ramp over each event's duration to a lasting plateau (infusion). Default: broad where the HRF
        is learned and no range is given, else spm.
    delay_range
        Seconds by which the response may be late; negative is early. Default: -1 to 3 for a fixed
        shape, -2.5 to 3.5 for broad, 0 to the ramp's length for an infusion, else none.
    bias_weight
        Higher gives less bias, lower gives less variance. At 100, a 10% bias costs as much as twice the
        variance. Default: from 100, doubled while that cheaply brings the estimate's range nearer to a
        fifth of the canonical model's. An exported matrix then gives way to the best single candidate,
        if its mean squared error is too large.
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
        Points at which the ranges are sampled. Default: 33 for one range, 256 for the broad family,
        else 128.
    drift
        Slow drift: cosine:SECONDS, poly:ORDER or none.
    ar
        AR coefficients of the noise that the matrix is optimised for. Default: the run's own noise with
        noise_model="auto", else 0.3.
    solver
        Solver of the spatial step: voxel by voxel, or the paper's slower ALPG.
    seed
        Seed of the permutations.
    threshold
        How each subject's thresholded map allows for the number of locations.
    threshold_alpha
        The error rate of that map, two-sided. Default: 0.05, or 0.001 if uncorrected.
    noise_model
        auto estimates the noise's spectrum in each location. The others are nilearn's models, whose z
        is too large in real noise.
    ar_correction
        Correct the estimates of ar1 to ar4 for the autocorrelation that fitting removes, as auto always
        does.
    hrf_window
        Where the response starts and ends, in seconds from the onset; START may be negative.
    knot_spacing
        Seconds between the knots of the response's splines.
    ar_order
        Order of the autoregressive noise model, estimated for each run; 0 for no whitening. Default:
        enough lags to span 5 s, and at least 2.
    group_model
        Columns of the participants table, and session, as a formula: 'diagnosis * session + age'.
        C(site) makes a factor of numbers.
    group_test
        The term to test: age, diagnosis:session or 'diagnosis[patient - control]'. Default: the mean,
        adjusted for the model's terms.
    participants
        Table with participant_id and the model's columns, and session_id if they vary by session.
        Default: the study's participants.tsv and sessions.tsv.
    exchangeability_blocks
        Column of the participants table that names families, twin pairs or litters. A block's subjects
        are permuted together, so they need not be independent.
    regions
        ROIs chosen beforehand, as a mask or a label image; for fNIRS, a table with the columns name and
        channel. Each gets its difference in height, latency and width, with confidence intervals.
        Default with atlas: every parcel.
    label_atlas
        Name the peaks from this label image and the dseg.tsv beside it.
    pooling
        How evidence is pooled in space: by smoothing and TFCE beside the voxelwise test, over a
        location's neighbours, or not at all.
    error_rate
        What alpha bounds: the chance of any false finding (family-wise error), or the expected share of
        false ones (false discovery rate).
    n_permutations
        Sign-flip permutations; all are tried where there are no more than this.
    alpha
        The corrected level of significance.
    pool_neighbours
        Another way to say pooling="neighbours" or, if negated, pooling="none".
    units
        What is permuted. auto is subjects, or the runs of one subject, or of two with six runs or more.
        Runs give a fixed-effects result. So do three to five subjects, unless subjects is asked for.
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
        How the second-level map is corrected: a t or F test with Bonferroni's or the false discovery
        rate's threshold, or the LRMGLM's permutation test, which pools in space. Default: bonferroni;
        fdr with error_rate="fdr"; permutation with exchangeability_blocks.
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
    subjects: int = 12,
    seed: int = 0,
    nprocs: int | None = None,
) -> nipype_optdesign.workflows.demo.DemoResult:
    r"""Design an experiment, simulate a study of it, and analyse that at both levels.

    Returns
    -------
    DemoResult

    Other Parameters
    ----------------
    subjects
        Number of subjects.
    seed
        Seed of the design and of the study.
    nprocs
        Processes to run at once. Default: the cores available.
    """
