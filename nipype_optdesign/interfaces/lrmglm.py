"""The low-rank multivariate GLM as Nipype interfaces."""

from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits
from nipype.utils.filemanip import related_filetype_sets

from ..options.lrmglm import LRMGLMOptions, SummaryOptions
from .base import Interface, files, flat, given, input_spec, optional

_SummaryOptions: Any = input_spec(SummaryOptions)
_LRMGLMOptions: Any = input_spec(LRMGLMOptions)
_MASK = "The voxels to analyse; by default those that carry a signal."

# As with Analyze's .hdr and .img, Nipype then keeps and copies a model's two files together.
related_filetype_sets.append((".json", ".npz"))


class _SummarizeRunInputSpec(_SummaryOptions):
    bold_file = File(exists=True, mandatory=True, desc="A preprocessed run.")
    events_file = File(exists=True, mandatory=True, desc="Its events.")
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
            inputs.events_file,
            optional(inputs.mask_file),
            optional(inputs.confounds_file),
            output_dir=runtime.cwd,
            **given(inputs, SummaryOptions),
        )
        self._results["summary_file"] = str(path)
        return runtime


class _LRMGLMInputSpec(_LRMGLMOptions):
    bold_files = files("Preprocessed runs on one grid.")
    events_files = files("One a run, or one for all.")
    confounds_files = files("A confounds table a run.")
    mask_file = traits.Either(None, File(exists=True), desc=_MASK)
    summary_files = files("In place of the runs.")
    subjects = traits.List(
        traits.Either(traits.Str, traits.Int),
        hash_files=False,
        desc="A label a run. Default: the sub- of each file's name, or else one subject a run.",
    )


class _LRMGLMOutputSpec(TraitedSpec):
    selection_mask = File(exists=True, desc="Where the two responses differ.")
    difference_map = File(exists=True, desc="The widest gap between the two responses.")
    amplitude_map = File(exists=True, desc="The first's peak less the second's.")
    latency_map = File(exists=True, desc="The first's time to peak less the second's.")
    p_map = File(exists=True, desc="Corrected p values; unset where no swap test was made.")
    cluster_table = File(exists=True, desc="Each cluster's size, peak and differences.")
    hrf_files = traits.List(File(exists=True), desc="Each condition's HRF, the compared first.")
    model_file = File(exists=True, desc="The saved model, for load_comparison.")
    model_arrays = File(exists=True, desc="Its arrays, which Nipype keeps and sinks with it.")
    report = File(exists=True, desc="A self-contained HTML report.")
    out_files = traits.List(File(exists=True), desc="Every file written.")
    finding = traits.Str(desc="The result in a sentence or two.")
    n_selected = traits.Int(desc="The number of selected voxels.")
    errors_controlled = traits.Bool(desc="Whether the selection has family-wise error control.")
    converged = traits.Bool(desc="Whether the fit converged.")


class LRMGLM(Interface):
    """Find where two conditions evoke different responses (Zhang et al., 2018).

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
            confounds_files=flat(inputs.confounds_files),
            output_dir=runtime.cwd,
            **given(inputs, LRMGLMOptions),
        )
        written = {key: str(path) for key, path in result.files.items()}
        offered = self.output_spec().trait_names()
        self._results.update(
            {key: path for key, path in written.items() if key in offered},
            hrf_files=[path for key, path in written.items() if key.startswith("hrf:")],
            out_files=list(written.values()),
            finding=result.finding,
            n_selected=result.n_selected,
            errors_controlled=result.comparison.errors_controlled,
            converged=result.comparison.converged,
        )
        return runtime
