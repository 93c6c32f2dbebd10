"""The second-level model as a Nipype interface."""

from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ..errors import InputError
from ..options.second_level import SecondLevelOptions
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

_Options: Any = input_spec(SecondLevelOptions, threaded=True)


class _SecondLevelGLMInputSpec(_Options):
    effect_files = files("One map a subject, or each subject's effect_maps.", mandatory=True)
    contrast_index = traits.Int(desc="Which of each subject's maps to test, counting from 0.")
    subjects = labels("A label a map. Default: the sub- in each file's path.")
    sessions = labels("A label a map. Default: the ses- in each file's path.")
    atlas = File(exists=True, desc="The label image, if the maps are of its parcels.")
    surface = files("The left and the right mesh of GIFTI or CIFTI maps, for their clusters.")


class _SecondLevelGLMOutputSpec(TraitedSpec):
    effect_map = map_output("The mean effect, or that of the tested term.")
    t_map = map_output("The t statistic.")
    f_map = map_output("The F statistic, in place of those two, for a term of several columns.")
    z_map = map_output("The z statistic.")
    thresholded_map = map_output("z where it passes the corrected threshold.")
    p_map = map_output("The corrected p of a permutation test.")
    n_map = map_output("The number of subjects who were tested at each location.")
    out_files = traits.List(File(exists=True), desc="Every file written.")
    cluster_table = File(exists=True, desc="Each cluster's peak and volume.")
    locations_table = File(exists=True, desc="A row for each parcel or channel.")
    summary_file = File(exists=True, desc="The finding and the threshold, as JSON.")
    finding = traits.Str(desc="The result in one line.")


def _one_each(inputs: Any) -> list[str]:
    """A subject's maps of several contrasts must not pass for several subjects."""
    from ..io.effect_maps import distinct_maps

    nested = any(isinstance(own, list) for own in inputs.effect_files)
    groups = inputs.effect_files if nested else distinct_maps(inputs.effect_files)
    maps = [distinct_maps(flat(own) or []) for own in groups]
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
    """A test of first-level effects over subjects, with a corrected threshold."""

    input_spec = _SecondLevelGLMInputSpec
    output_spec = _SecondLevelGLMOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.second_level import second_level

        inputs = self.inputs
        places: dict[str, Any] = {"atlas": optional(inputs.atlas), "surface": flat(inputs.surface)}
        result = second_level(
            _one_each(inputs),
            subjects=optional(inputs.subjects),
            sessions=optional(inputs.sessions),
            **{name: value for name, value in places.items() if value},
            output_dir=runtime.cwd,
            nprocs=threads(inputs),
            **given(inputs, SecondLevelOptions),
        )
        names = {"clusters": "cluster_table", "summary": "summary_file"}
        names["locations"] = "locations_table"
        written, offered = by_map(result.files), self.output_spec().trait_names()
        for key, own in written.items():
            if (name := names.get(key, f"{key.lower()}_map")) in offered:
                self._results[name] = own if own[1:] else own[0]
        self._results.update(finding=result.finding, out_files=flat(list(written.values())))
        return runtime
