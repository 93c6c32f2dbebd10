# Written by scripts/reference.py.
import collections.abc
import nipype.pipeline.engine.workflows
import nipype_optdesign.io.bids.discovery
import os
import typing
from nipype_optdesign.io.bids.discovery import StudyRun as StudyRun

__all__ = [
    "init_design_wf",
    "init_preprocess_wf",
    "init_participant_wf",
    "init_group_wf",
    "StudyRun",
    "study_runs",
]

def init_design_wf(
    *,
    matrix_options: dict[str, typing.Any] | None = None,
    evaluate_options: dict[str, typing.Any] | None = None,
    name: str = "design_wf",
    **options: typing.Any,
) -> nipype.pipeline.engine.workflows.Workflow:
    r"""Generate a design, score it, and make each run's optimal design matrix.

    ``options`` are those of :class:`GenerateDesign`. A ``contrast`` among them goes to the other
    two steps as well, unless their own options give one; so do the names of the modulators.

    Inputs
    ------
    spec
        A TOML spec, if the options are not the whole experiment.

    Outputs
    -------
    events_files, design_files, contrast_files
        One a run.
    subject_info
        For Nipype's ``SpecifyModel``.
    n_scans, scores, report
    """

def init_preprocess_wf(
    *,
    name: str = "preprocess_wf",
    mem_gb: float = 2.0,
    dummy_scans: int | None = None,
    ignore_slice_timing: bool = False,
    output_voxel_size: float = 3.0,
    preprocess_fwhm: float = 0.0,
) -> nipype.pipeline.engine.workflows.Workflow:
    r"""Preprocess one raw run. It is one node, and so one job on a cluster.

    The options are those of ``preprocess_run``.

    Inputs
    ------
    bold_file
        A raw run.
    metadata
        Its merged sidecars, as a dict. Optional.

    Outputs
    -------
    bold_file
        The run in the common space. Its namesake .json holds RepetitionTime and StartTime.
    mask_file
        The brain, where every volume has signal.
    confounds_file
        Confounds, under fMRIPrep's names.
    start_time
        The first volume's time on the events' clock, in seconds.
    qc_file
        Motion and registration, from which a report is drawn.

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

def init_participant_wf(
    runs: collections.abc.Iterable[nipype_optdesign.io.bids.discovery.StudyRun],
    *,
    compare: str | collections.abc.Sequence[str | collections.abc.Sequence[str]] | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    name: str = "optdesign",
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
) -> nipype.pipeline.engine.workflows.Workflow:
    r"""Preprocess raw runs, fit each once, and combine a subject's runs.

    ``options`` are the modelling options of ``optdesign-bids``. The runs' records also serve
    :func:`init_group_wf`. Bad input is refused here, before anything runs.

    Outputs
    -------
    summary_files, reports
        One for each subject and task. With ``output_dir`` they also go there, under BIDS names.

    Other Parameters
    ----------------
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
    """

def init_group_wf(
    runs: collections.abc.Iterable[nipype_optdesign.io.bids.discovery.StudyRun],
    *,
    compare: str | collections.abc.Sequence[str | collections.abc.Sequence[str]],
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    name: str = "optdesign",
    nprocs: int = 1,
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
) -> nipype.pipeline.engine.workflows.Workflow:
    r"""Fit each run once, then the LRMGLM; test first-level effects over subjects beside it.

    ``options`` are the modelling options of ``optdesign-bids``; with ``group_model``, give the
    study's folder or a table as ``participants``. ``nprocs`` is the threads of the group's step.
    Several questions are a list, as in ``compare=[("A", "B"), "C - D"]``. Bad input is refused
    here, before anything runs.

    Outputs
    -------
    selection_masks, difference_maps, reports
        One for each task and question. With ``output_dir`` they also go there, under BIDS names.

    Other Parameters
    ----------------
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
    """

def study_runs(
    bids_dir: str | os.PathLike[str],
    *,
    participant_label: str | collections.abc.Sequence[str] = (),
    session_label: str | collections.abc.Sequence[str] = (),
    task: str | collections.abc.Sequence[str] = (),
    bids_filter_file: str | os.PathLike[str] | None = None,
    derivatives: str | os.PathLike[str] | None = None,
    ignore_derivatives: bool = False,
    space: str | None = None,
    resolution: str | None = None,
    skip_bids_validation: bool = False,
) -> list[nipype_optdesign.io.bids.discovery.StudyRun]:
    r"""The runs that ``optdesign-bids`` would analyse, given its options for choosing images.

    Returns
    -------
    list of StudyRun
        For :func:`init_participant_wf` and :func:`init_group_wf`.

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
    """
