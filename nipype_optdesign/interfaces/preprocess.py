"""Standard preprocessing as a Nipype interface."""

from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..options.preprocess import PreprocessOptions
from .base import Interface, given, input_spec, lasting_folder, optional

_Options: Any = input_spec(PreprocessOptions)


class _PreprocessInputSpec(_Options):
    bold_file = File(exists=True, mandatory=True, desc="A raw run.")
    metadata = traits.Dict(
        hash_files=False, desc="The run's merged sidecars. By default they are read."
    )
    report = traits.Bool(False, usedefault=True, desc="Also write an HTML report.")


class _PreprocessOutputSpec(TraitedSpec):
    bold_file = File(exists=True, desc="The run in the common space, without dummy scans.")
    bold_sidecar = File(exists=True, desc="Its RepetitionTime and StartTime.")
    mask_file = File(exists=True, desc="The brain, where every volume has signal.")
    confounds_file = File(exists=True, desc="Confounds, under fMRIPrep's names.")
    confounds_sidecar = File(exists=True, desc="What the CompCor columns are.")
    qc_file = File(exists=True, desc="Motion and registration, for a report.")
    report_file = File(exists=True, desc="That report, if asked for.")
    start_time = traits.Float(desc="The first volume's time on the events' clock, in seconds.")


class Preprocess(Interface):
    """Drop dummy scans, correct slice timing and motion, and resample to the common space."""

    input_spec = _PreprocessInputSpec
    output_spec = _PreprocessOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.preprocess.result import NAMES
        from ..api.preprocess.run import preprocess_run

        result = preprocess_run(
            self.inputs.bold_file,
            optional(self.inputs.metadata),
            # Without its sidecar, the image would be analysed with the wrong start time.
            output_dir=lasting_folder(runtime),
            report=self.inputs.report,
            overwrite=True,
            **given(self.inputs, PreprocessOptions),
        )
        self._results.update(
            {key: str(path) for key in NAMES if (path := getattr(result, key))},
            start_time=result.start_time,
        )
        return runtime
