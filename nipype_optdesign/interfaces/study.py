"""Nodes that only the study workflows use: stored effects, and naming and placing results."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    InputMultiObject,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from ..options.common import RunOptions
from ..options.lrmglm import SummaryOptions
from ..options.matrix import FirstLevelOptions
from ..options.second_level import SecondLevelOptions
from .base import Interface, given, input_spec, labels, optional

_FirstLevelOptions: Any = input_spec(FirstLevelOptions)
_SecondLevelOptions: Any = input_spec(SecondLevelOptions)


class _ReduceRunInputSpec(_FirstLevelOptions):
    bold_file = File(exists=True, mandatory=True)
    events_file = File(exists=True)
    mask_file = traits.Either(None, File(exists=True))
    confounds_file = traits.Either(None, File(exists=True))
    summary = traits.Dict(hash_files=False, desc="The options of the LRMGLM's summary.")


class _ReduceRunOutputSpec(TraitedSpec):
    summary_file = File(exists=True, desc="All that LRMGLM needs of the run.")
    effects_file = File(exists=True, desc="Each condition's first-level effect.")


class ReduceRun(Interface):
    """Read a run once, and reduce it to what both group tests need of it, for any contrast."""

    input_spec = _ReduceRunInputSpec
    output_spec = _ReduceRunOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.study.reduction import reduce_run

        inputs = self.inputs
        sources = inputs.bold_file, inputs.events_file, inputs.mask_file, inputs.confounds_file
        summary, effects = reduce_run(
            Path(runtime.cwd),
            [optional(source) for source in sources],
            SummaryOptions.create(**inputs.summary | given(inputs, RunOptions)),
            FirstLevelOptions.create(**given(inputs, FirstLevelOptions)),
        )
        self._results.update(summary_file=str(summary), effects_file=str(effects))
        return runtime


class _TestEffectsInputSpec(_SecondLevelOptions):
    effects_files = InputMultiObject(File(exists=True), mandatory=True, desc="One a run.")
    subjects = labels("A label a run.")
    sessions = labels("A label a run, if a subject's sessions stay apart.")
    expression = traits.Str(mandatory=True, hash_files=False)


class _TestEffectsOutputSpec(TraitedSpec):
    summary_file = File(exists=True, desc="The finding, and the names of the files beside it.")


class TestEffects(Interface):
    """The second-level test of one contrast, from the runs' stored effects."""

    input_spec = _TestEffectsInputSpec
    output_spec = _TestEffectsOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.study.effects import second_level_of_runs

        inputs = self.inputs
        result = second_level_of_runs(
            inputs.effects_files,
            inputs.expression,
            inputs.subjects,
            optional(inputs.sessions),
            SecondLevelOptions.create(**given(inputs, SecondLevelOptions)),
        )
        self._results["summary_file"] = str(result.save(runtime.cwd).files["summary"])
        return runtime


class _OutputsInputSpec(BaseInterfaceInputSpec):
    about = traits.Dict(mandatory=True, hash_files=False, desc="Names, sources, options and notes.")
    qc_files = InputMultiObject(File(exists=True), desc="Each run's preprocessing record.")


class _OutputsOutputSpec(TraitedSpec):
    files = traits.Dict(desc="Each file, by its place in the derivatives.")
    report = File(exists=True, desc="The HTML report.")


class _SubjectOutputsInputSpec(_OutputsInputSpec):
    summary_file = File(exists=True, mandatory=True)
    report_file = File(exists=True, mandatory=True)
    design_files = InputMultiObject(File(exists=True), mandatory=True)


class SubjectOutputs(Interface):
    """A subject's maps, sidecars and report."""

    input_spec = _SubjectOutputsInputSpec
    output_spec = _OutputsOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.study.outputs import subject_outputs

        inputs = self.inputs
        files = subject_outputs(
            Path(runtime.cwd),
            inputs.about,
            inputs.summary_file,
            inputs.report_file,
            inputs.design_files,
            optional(inputs.qc_files) or [],
        )
        self._results.update(files=files, report=files[inputs.about["report"]])
        return runtime


class _GroupOutputsInputSpec(_OutputsInputSpec):
    finding = traits.Str(mandatory=True, hash_files=False)
    lrmglm_files = InputMultiObject(File(exists=True), mandatory=True)
    second_level_files = InputMultiObject(File(exists=True), desc="A summary a contrast.")


class GroupOutputs(Interface):
    """The group's maps, provenance and report."""

    input_spec = _GroupOutputsInputSpec
    output_spec = _OutputsOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.study.outputs import group_outputs

        inputs = self.inputs
        files = group_outputs(
            Path(runtime.cwd),
            inputs.about,
            inputs.finding,
            inputs.lrmglm_files,
            optional(inputs.second_level_files) or [],
            optional(inputs.qc_files) or [],
        )
        self._results.update(files=files, report=files[inputs.about["report"]])
        return runtime


class _PublishInputSpec(BaseInterfaceInputSpec):
    files = traits.Dict(mandatory=True, hash_files=False)
    output_dir = traits.Str(mandatory=True, hash_files=False)
    result = traits.Str(mandatory=True, hash_files=False, desc="The result's name in the ledger.")
    overwrite = traits.Bool(False, usedefault=True)
    prune = traits.Bool(False, usedefault=True)


class Publish(SimpleInterface):
    """Like DataSink, but a result arrives whole, and a file that the user changed stays."""

    input_spec = _PublishInputSpec
    output_spec = TraitedSpec
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        from ..io.bids.derivatives import publish

        inputs = self.inputs
        publish(
            Path(inputs.output_dir),
            inputs.result,
            inputs.files,
            overwrite=inputs.overwrite,
            prune=inputs.prune,
        )
        return runtime
