"""The first-level model as Nipype interfaces."""

from typing import TYPE_CHECKING, Any

from nipype.interfaces.base import (
    File,
    TraitedSpec,
    traits,
)

from ..options.matrix import CombineOptions, FirstLevelOptions
from .base import (
    Interface,
    files,
    flat,
    given,
    input_spec,
    lasting_folder,
    map_output,
    optional,
    sinkable,
)

if TYPE_CHECKING:
    from ..api.first_level.fitting import FirstLevelResult

_Options: Any = input_spec(FirstLevelOptions)
_Combining: Any = input_spec(CombineOptions)


def _maps(desc: str) -> Any:
    return traits.List(File(exists=True), desc=desc)


class _MapsOutputSpec(TraitedSpec):
    contrast_names = traits.List(traits.Str, desc="The t contrasts, then the F contrasts.")
    effect_maps = _maps("Each t contrast's estimate.")
    variance_maps = _maps("Each t contrast's variance.")
    t_maps = _maps("Each t contrast's statistic.")
    f_maps = _maps("Each F contrast's statistic.")
    z_maps = _maps("z for each of contrast_names.")
    detection_maps = _maps("Each t contrast's z, corrected for the search over HRFs.")
    delay_maps = _maps("Seconds by which the HRF peaks after the canonical one.")
    thresholded_maps = _maps("For each of contrast_names, the evidence that passes the threshold.")
    cluster_files = _maps("The clusters of each thresholded map.")
    out_files = _maps("Every map and table, and the mask.")
    stat_maps = _maps("All the statistical maps.")
    run_files = _maps("What CombineRuns reads beside summary_file.")
    mask_file = map_output("The locations that were fitted.")
    summary_file = File(exists=True, desc="Contrasts, notes and methods, as JSON.")
    report_file = File(exists=True, desc="A self-contained HTML report.")
    finding = traits.Str(desc="The first contrast's result in one line.")


def _outputs(result: "FirstLevelResult") -> dict[str, Any]:
    def whole(path: Any) -> list[str]:
        """A map's file, or its two hemispheres'."""
        right = path.with_name(path.name.replace("hemi-L_", "hemi-R_", 1))
        return list(dict.fromkeys(str(file) for file in (path, right) if file in result.files))

    maps = result.maps.values()
    outputs: dict[str, Any] = {
        f"{stat.lower()}_maps": [file for own in maps if stat in own for file in whole(own[stat])]
        for stat in ("effect", "variance", "t", "F", "z", "detection", "delay", "thresholded")
    }
    if result.report_file:
        outputs["report_file"] = str(result.report_file)
    return outputs | {
        "contrast_names": list(result.maps),
        "stat_maps": [file for own in maps for path in own.values() for file in whole(path)],
        "cluster_files": list(map(str, result.cluster_files.values())),
        "out_files": list(map(str, result.files)),
        "run_files": list(map(str, result.run_files)),
        "mask_file": whole(result.mask_file),
        "summary_file": str(result.summary_file),
        "finding": result.finding,
    }


class _FirstLevelGLMInputSpec(_Options):
    bold_files = files("One subject's runs.", mandatory=True)
    events_files = files("BIDS events for each run, or one file for all. SNIRF may hold its own.")
    mask_file = File(exists=True, desc="The voxels to fit. Default: all that are not dark.")
    confounds_files = files("A confounds table for each run.")


class _FirstLevelGLMOutputSpec(_MapsOutputSpec):
    design_files = _maps("Each run's design matrix.")


class FirstLevelGLM(Interface):
    """The first-level GLM, which learns the HRF in each location; runs are fixed effects."""

    input_spec = _FirstLevelGLMInputSpec
    output_spec = _FirstLevelGLMOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.first_level.fitting import first_level

        result = first_level(
            flat(self.inputs.bold_files),
            flat(self.inputs.events_files),
            optional(self.inputs.mask_file),
            flat(self.inputs.confounds_files),
            output_dir=lasting_folder(runtime),
            overwrite=True,
            **given(self.inputs, FirstLevelOptions),
        )
        self._results = _outputs(result) | {
            "design_files": list(map(sinkable, result.design_files))
        }
        return runtime


class _CombineRunsInputSpec(_Combining):
    summary_files = files("The summary_file of each FirstLevelGLM.", mandatory=True)
    run_files = traits.Any(desc="Not needed: these files stay beside each summary_file.")
    report = traits.Bool(True, usedefault=True, desc="Write report.html.")


class CombineRuns(Interface):
    """Combine runs that `FirstLevelGLM` fitted one by one, as fixed effects."""

    input_spec = _CombineRunsInputSpec
    output_spec = _MapsOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.first_level.fitting import combine_runs

        result = combine_runs(
            flat(self.inputs.summary_files) or [],
            output_dir=lasting_folder(runtime),
            overwrite=True,
            report=self.inputs.report,
            **given(self.inputs, CombineOptions),
        )
        self._results = _outputs(result)
        return runtime
