"""The low-rank multivariate GLM as Nipype interfaces."""

from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits
from nipype.utils.filemanip import related_filetype_sets

from ..options.lrmglm import LRMGLMOptions, SummaryOptions
from .base import (
    Interface,
    by_map,
    files,
    flat,
    given,
    input_spec,
    labels,
    map_output,
    optional,
    threads,
)

_SummaryOptions: Any = input_spec(SummaryOptions)
_LRMGLMOptions: Any = input_spec(LRMGLMOptions, threaded=True)
_MASK = "The voxels to analyse; by default those that carry a signal."

# As with Analyze's .hdr and .img, Nipype then keeps and copies a model's two files together.
related_filetype_sets.append((".json", ".npz"))


class _SummarizeRunInputSpec(_SummaryOptions):
    bold_file = File(exists=True, mandatory=True, desc="A preprocessed run.")
    events_file = File(exists=True, desc="Its events; a SNIRF file may hold its own.")
    mask_file = traits.Either(None, File(exists=True), desc=_MASK)
    confounds_file = traits.Either(None, File(exists=True), desc="Its confounds table.")


class _SummarizeRunOutputSpec(TraitedSpec):
    summary_file = File(exists=True, desc="All that LRMGLM needs of the run.")


class SummarizeRun(Interface):
    """Reduce a run to a summary for :class:`LRMGLM`. Spread it over runs with a MapNode."""

    input_spec = _SummarizeRunInputSpec
    output_spec = _SummarizeRunOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.lrmglm import summarize_run

        inputs = self.inputs
        path = summarize_run(
            inputs.bold_file,
            optional(inputs.events_file),
            optional(inputs.mask_file),
            optional(inputs.confounds_file),
            output_dir=runtime.cwd,
            **given(inputs, SummaryOptions),
        )
        self._results["summary_file"] = str(path)
        return runtime


class _LRMGLMInputSpec(_LRMGLMOptions):
    bold_files = files("Preprocessed runs in one space.")
    events_files = files("One a run, or one for all.")
    confounds_files = files("A confounds table a run.")
    mask_file = traits.Either(None, File(exists=True), desc=_MASK)
    summary_files = files("In place of the runs.")
    subjects = labels(
        "A label a run. Default: the sub- of each file's name, or else one subject a run."
    )
    sessions = labels("A label a run. Default: the ses- of each file's name.")


class _LRMGLMOutputSpec(TraitedSpec):
    selection_mask = map_output("Where the responses differ.")
    core_mask = map_output("The part of it that passes voxelwise FWE, with no pooling.")
    difference_map = map_output("The widest gap between the two responses.")
    amplitude_map = map_output("The first's peak less the second's.")
    latency_map = map_output("The first's time to peak less the second's.")
    p_map = map_output("Corrected p values; unset where no test was made.")
    z_map = map_output("The signed, unthresholded z of the test.")
    effect_map = map_output("The unthresholded effect.")
    standard_error_map = map_output("Its standard error.")
    n_map = map_output("The number of subjects at each location.")
    peaks_table = File(exists=True, desc="Each cluster's peak and sub-peaks.")
    regions_table = File(exists=True, desc="Each ROI's differences in height, latency and width.")
    relative_table = File(
        exists=True, desc="For a group term: one condition relative to the other."
    )
    region_values_table = File(exists=True, desc="Each subject's values in each ROI.")
    region_runs_table = File(exists=True, desc="Each run's values in each ROI.")
    region_curves_table = File(exists=True, desc="Each ROI's responses, with confidence bands.")
    quality_table = File(exists=True, desc="Each subject's motion, trials, weight and influence.")
    hrftable = File(exists=True, desc="The study's HRFs, for hrf_table; unset if none is clear.")
    subjects_table = File(exists=True, desc="Each subject's values in each cluster.")
    locations_table = File(exists=True, desc="A row for each parcel or channel.")
    cluster_table = File(exists=True, desc="Each cluster's size, peak and differences.")
    hrf_files = traits.List(File(exists=True), desc="Each condition's HRF, the compared first.")
    model_file = File(exists=True, desc="The saved model, for load_comparison.")
    model_arrays = File(exists=True, desc="Its arrays, which Nipype keeps and sinks with it.")
    report = File(exists=True, desc="A self-contained HTML report.")
    out_files = traits.List(File(exists=True), desc="Every file written.")
    finding = traits.Str(desc="The result in a sentence or two.")
    n_selected = traits.Int(desc="The number of significant locations.")
    errors_controlled = traits.Bool(desc="Whether the error rate is controlled.")
    converged = traits.Bool(desc="Whether the fit converged.")


class LRMGLM(Interface):
    """Find where responses differ between conditions, groups or sessions (Zhang et al., 2018).

    Give ``bold_files`` and ``events_files``, or the ``summary_files`` of :class:`SummarizeRun`.
    """

    input_spec = _LRMGLMInputSpec
    output_spec = _LRMGLMOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.lrmglm import compare_conditions

        inputs = self.inputs
        result = compare_conditions(
            flat(inputs.bold_files),
            flat(inputs.events_files),
            optional(inputs.mask_file),
            summary_files=flat(inputs.summary_files),
            subjects=optional(inputs.subjects),
            sessions=optional(inputs.sessions),
            nprocs=threads(inputs),
            confounds_files=flat(inputs.confounds_files),
            output_dir=runtime.cwd,
            **given(inputs, LRMGLMOptions),
        )
        written, offered = by_map(result.files), self.output_spec().trait_names()
        self._results.update(
            {key: own if own[1:] else own[0] for key, own in written.items() if key in offered},
            hrf_files=flat([own for key, own in written.items() if key.startswith("hrf:")]),
            out_files=flat(list(written.values())),
            finding=result.finding,
            n_selected=result.n_selected,
            errors_controlled=result.comparison.errors_controlled,
            converged=result.comparison.converged,
        )
        return runtime
