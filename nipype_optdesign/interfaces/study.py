"""Nodes that only the study workflows use. Their options come as plain dicts, checked already."""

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

from ..options.lrmglm import ComparisonOptions, SummaryOptions
from ..options.matrix import FirstLevelOptions
from ..options.second_level import SecondLevelOptions
from .base import Interface, by_map, map_output, optional


def _values(desc: str) -> Any:
    return traits.Dict(mandatory=True, hash_files=False, desc=desc)


def _files(desc: str) -> Any:
    return InputMultiObject(File(exists=True), desc=desc)


class _RecordRunInputSpec(BaseInterfaceInputSpec):
    bold_file = File(exists=True, mandatory=True)
    events_file = File(exists=True)
    mask_file = traits.Either(None, File(exists=True))
    confounds_file = traits.Either(None, File(exists=True))
    start_time = traits.Either(None, traits.Float, desc="In place of that of the options.")
    first_level = _values("The options of the fit.")
    summary = _values("The options of the LRMGLM's summary.")


class _RecordRunOutputSpec(TraitedSpec):
    record = File(exists=True, desc="The fit, beside which lies the summary.")


class RecordRun(Interface):
    """Read a run once, and store all that either level needs of it, for any contrast."""

    input_spec = _RecordRunInputSpec
    output_spec = _RecordRunOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.study.records import write_records

        inputs = self.inputs
        sources = inputs.bold_file, inputs.events_file, inputs.mask_file, inputs.confounds_file
        timing = {} if optional(inputs.start_time) is None else {"start_time": inputs.start_time}
        record = write_records(
            Path(runtime.cwd),
            [optional(source) for source in sources],
            FirstLevelOptions.create(**inputs.first_level | timing),
            SummaryOptions.create(**inputs.summary | timing),
        )
        self._results["record"] = str(record)
        return runtime


class _OutputsInputSpec(BaseInterfaceInputSpec):
    about = _values("Names, sources, options and notes.")
    qc_files = _files("Each run's preprocessing record.")


class _OutputsOutputSpec(TraitedSpec):
    files = traits.Dict(desc="Each file, by its place in the derivatives.")
    report = File(exists=True, desc="The HTML report.")


class _SubjectOutputsInputSpec(_OutputsInputSpec):
    records = _files("One a run.")
    options = _values("The first level's.")
    contrasts = traits.List(hash_files=False, desc="Each one's name, kind and weights by effect.")


class _SubjectOutputsOutputSpec(_OutputsOutputSpec):
    summary_file = File(exists=True, desc="As FirstLevelGLM gives it.")


class SubjectOutputs(Interface):
    """A subject's maps, sidecars and report."""

    input_spec = _SubjectOutputsInputSpec
    output_spec = _SubjectOutputsOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.study.subject import subject_outputs

        inputs = self.inputs
        files, summary = subject_outputs(
            Path(runtime.cwd),
            inputs.about,
            inputs.records,
            optional(inputs.qc_files) or [],
            FirstLevelOptions.create(**inputs.options),
            optional(inputs.contrasts) or [],
        )
        report = files[inputs.about["report"]]
        self._results.update(files=files, report=report, summary_file=str(summary))
        return runtime


class _PartInputSpec(BaseInterfaceInputSpec):
    records = _files("One for each run of the task.")
    cohort = _values("The runs' labels, and who is excluded.")
    options = _values("Those of the test.")
    num_threads = traits.Int(1, usedefault=True, nohash=True)


class _PartOutputSpec(TraitedSpec):
    part = File(exists=True, desc="The test's files, and its section of the report.")


class _AnswerQuestionInputSpec(_PartInputSpec):
    preprocessing = traits.List(hash_files=False, desc="What preprocessed the images.")


class _AnswerQuestionOutputSpec(_PartOutputSpec):
    selection_mask = map_output("Where the responses differ.")
    difference_map = map_output("The widest gap between the two responses.")


class AnswerQuestion(Interface):
    """The LRMGLM of one ``--compare``."""

    input_spec = _AnswerQuestionInputSpec
    output_spec = _AnswerQuestionOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.study.group import Cohort, answer_question

        inputs = self.inputs
        part, files = answer_question(
            Path(runtime.cwd),
            Cohort.of(inputs.records, **inputs.cohort),
            ComparisonOptions.create(**inputs.options),
            inputs.preprocessing,
            inputs.num_threads,
        )
        maps = by_map(files)
        self._results.update({name: maps[name] for name in ("selection_mask", "difference_map")})
        self._results["part"] = str(part)
        return runtime


class _TestEffectsInputSpec(_PartInputSpec):
    contrast = _values("Its name and weights, and the runs that hold its conditions.")


class TestEffects(Interface):
    """The second-level test of one contrast."""

    input_spec = _TestEffectsInputSpec
    output_spec = _PartOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.study.group import Cohort, second_level_part

        inputs = self.inputs
        part = second_level_part(
            Path(runtime.cwd),
            Cohort.of(inputs.records, **inputs.cohort),
            inputs.contrast,
            SecondLevelOptions.create(**inputs.options),
            inputs.num_threads,
        )
        self._results["part"] = str(part)
        return runtime


class _GroupOutputsInputSpec(_OutputsInputSpec):
    parts = _files("The LRMGLM's, then each second level's.")


class GroupOutputs(Interface):
    """One question's maps, provenance and report."""

    input_spec = _GroupOutputsInputSpec
    output_spec = _OutputsOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.study.group import group_outputs

        inputs = self.inputs
        qc_files = optional(inputs.qc_files) or []
        files = group_outputs(Path(runtime.cwd), inputs.about, inputs.parts, qc_files)
        self._results.update(files=files, report=files[inputs.about["report"]])
        return runtime


class _PlaceInputSpec(BaseInterfaceInputSpec):
    output_dir = traits.Str(mandatory=True, hash_files=False)
    overwrite = traits.Bool(False, usedefault=True)


class _PublishInputSpec(_PlaceInputSpec):
    files = _values("Each file, by its place in the derivatives.")
    result = traits.Str(mandatory=True, hash_files=False, desc="The result's name in the ledger.")
    prune = traits.Bool(False, usedefault=True)


class _PublishOutputSpec(TraitedSpec):
    result = traits.Str(desc="Its name, once it is in place.")


class Publish(SimpleInterface):
    """Like DataSink, but a result arrives whole, and a file that the user changed stays."""

    input_spec = _PublishInputSpec
    output_spec = _PublishOutputSpec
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
        self._results["result"] = inputs.result
        return runtime


class _WriteIndexInputSpec(_PlaceInputSpec):
    results = traits.Any(hash_files=False, desc="Those that must be in place first.")


class WriteIndex(SimpleInterface):
    """The page that links the group's reports."""

    input_spec = _WriteIndexInputSpec
    output_spec = TraitedSpec
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.study.outputs import write_index

        write_index(Path(self.inputs.output_dir), self.inputs.overwrite)
        return runtime
