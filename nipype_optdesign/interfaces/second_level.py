"""The second-level model as a Nipype interface."""

from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..errors import InputError
from ..options.study import SecondLevelOptions
from .base import Interface, files, given, input_spec, optional

_Options: Any = input_spec(SecondLevelOptions)


class _SecondLevelGLMInputSpec(_Options):
    effect_files = files("One map a subject, or each subject's effect_maps.", mandatory=True)
    contrast_index = traits.Int(desc="Which of each subject's maps to test, counting from 0.")


class _SecondLevelGLMOutputSpec(TraitedSpec):
    effect_map = File(exists=True, desc="The mean effect.")
    t_map = File(exists=True, desc="The t statistic.")
    z_map = File(exists=True, desc="The z statistic.")
    thresholded_map = File(exists=True, desc="z where it passes the corrected threshold.")
    cluster_table = File(exists=True, desc="Each cluster's peak and volume.")
    summary_file = File(exists=True, desc="The finding and the threshold, as JSON.")
    finding = traits.Str(desc="The result in one line.")


def _one_each(inputs: Any) -> list[str]:
    """A subject's maps of several contrasts must not pass for several subjects."""
    maps = [own if isinstance(own, list) else [own] for own in inputs.effect_files]
    counts, index = sorted({len(own) for own in maps}), optional(inputs.contrast_index)
    if len(counts) > 1:
        raise InputError(
            f"Some subjects have {counts[0]} effect map(s), and others {counts[-1]}. "
            "Give each FirstLevelGLM the same contrast."
        )
    if (index is None and counts != [1]) or not 0 <= (index or 0) < counts[0]:
        raise InputError(
            f"Each subject has {counts[0]} effect map(s). Choose one with contrast_index, from 0 "
            "in the order of FirstLevelGLM's contrast_names."
        )
    return [own[index or 0] for own in maps]


class SecondLevelGLM(Interface):
    """A one-sample test of first-level effects, with a corrected threshold."""

    input_spec = _SecondLevelGLMInputSpec
    output_spec = _SecondLevelGLMOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.second_level import second_level

        options = given(self.inputs, SecondLevelOptions)
        result = second_level(_one_each(self.inputs), output_dir=runtime.cwd, **options)
        names = {"clusters": "cluster_table", "summary": "summary_file"}
        for key, path in result.files.items():
            self._results[names.get(key, f"{key}_map")] = str(path)
        self._results["finding"] = result.finding
        return runtime
