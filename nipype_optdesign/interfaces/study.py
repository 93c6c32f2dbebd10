"""The last nodes of the study workflows: naming the results, and putting them in place."""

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

from .base import Interface, optional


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

        given = self.inputs
        files = subject_outputs(
            Path(runtime.cwd),
            given.about,
            given.summary_file,
            given.report_file,
            given.design_files,
            optional(given.qc_files) or [],
        )
        self._results.update(files=files, report=files[given.about["report"]])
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

        given = self.inputs
        files = group_outputs(
            Path(runtime.cwd),
            given.about,
            given.finding,
            given.lrmglm_files,
            optional(given.second_level_files) or [],
            optional(given.qc_files) or [],
        )
        self._results.update(files=files, report=files[given.about["report"]])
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

        given = self.inputs
        publish(
            Path(given.output_dir),
            given.result,
            given.files,
            overwrite=given.overwrite,
            prune=given.prune,
        )
        return runtime
