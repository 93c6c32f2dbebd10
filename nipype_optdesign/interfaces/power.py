"""A study's size as a Nipype interface."""

from typing import Any

from nipype.interfaces.base import Directory, File, TraitedSpec, traits

from ..options.power import PowerOptions
from .base import Interface, files, flat, given, input_spec

_Options: Any = input_spec(PowerOptions)


class _StudyPowerInputSpec(_Options):
    events_files = files("One subject's runs, as for EvaluateDesign.", mandatory=True)
    # Nipype hashes no folder's content, so a pilot is read again on each run.
    pilot = traits.Either(
        Directory(exists=True), File(exists=True), desc="A pilot's outputs, or one model.json."
    )


class _StudyPowerOutputSpec(TraitedSpec):
    subjects = traits.Int(desc="The subjects needed, or given, in all groups.")
    power = traits.Float(desc="Their power.")
    smallest_effect = traits.Either(None, traits.Float, desc="The least that they find.")
    finding = traits.Str(desc="The answer in words.")
    summary_file = File(exists=True, desc="All figures, as JSON.")
    report = File(exists=True, desc="A self-contained HTML report.")


class StudyPower(Interface):
    """Find how many subjects a study needs, as ``optdesign power`` does."""

    input_spec = _StudyPowerInputSpec
    output_spec = _StudyPowerOutputSpec

    @property
    def always_run(self) -> bool:
        return bool(self.inputs.pilot)

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.power.planning import power

        options = given(self.inputs, PowerOptions)
        events = flat(self.inputs.events_files)
        found = power(events, output_dir=runtime.cwd, overwrite=True, **options)
        self._results.update(
            subjects=found.subjects,
            power=found.power,
            smallest_effect=found.smallest_effect,
            finding=found.finding,
            summary_file=str(found.summary_file),
            report=str(found.report),
        )
        return runtime
