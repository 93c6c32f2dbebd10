"""The second-level model as a Nipype interface."""

from typing import Any

from nipype.interfaces.base import File, InputMultiObject, SimpleInterface, TraitedSpec, traits

from ..options.study import SecondLevelOptions
from .base import given, input_spec

_Options: Any = input_spec(SecondLevelOptions)


class _SecondLevelGLMInputSpec(_Options):
    effect_files = InputMultiObject(File(exists=True), mandatory=True, desc="One map a subject.")


class _SecondLevelGLMOutputSpec(TraitedSpec):
    effect_map = File(exists=True, desc="The mean effect.")
    t_map = File(exists=True, desc="The t statistic.")
    z_map = File(exists=True, desc="The z statistic.")
    thresholded_map = File(exists=True, desc="z where it passes the corrected threshold.")
    cluster_table = File(exists=True, desc="Each cluster's peak and volume.")
    summary_file = File(exists=True, desc="The finding and the threshold, as JSON.")
    finding = traits.Str(desc="The result in one line.")


class SecondLevelGLM(SimpleInterface):
    """A one-sample test of first-level effects, with a corrected threshold."""

    input_spec = _SecondLevelGLMInputSpec
    output_spec = _SecondLevelGLMOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.second_level import second_level

        options = given(self.inputs, SecondLevelOptions)
        result = second_level(self.inputs.effect_files, output_dir=runtime.cwd, **options)
        names = {"clusters": "cluster_table", "summary": "summary_file"}
        for key, path in result.files.items():
            self._results[names.get(key, f"{key}_map")] = str(path)
        self._results["finding"] = result.finding
        return runtime
