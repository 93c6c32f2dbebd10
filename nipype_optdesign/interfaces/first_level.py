"""The first-level model as Nipype interfaces."""

from typing import TYPE_CHECKING, Any

from nipype.interfaces.base import (
    File,
    TraitedSpec,
    traits,
)

from ..options.matrix import FirstLevelOptions
from .base import (
    InputSpec,
    Interface,
    files,
    flat,
    given,
    input_spec,
    lasting_folder,
    optional,
    sinkable,
)

if TYPE_CHECKING:
    from ..api.first_level.fitting import FirstLevelResult

_Options: Any = input_spec(FirstLevelOptions)


def _maps(desc: str) -> Any:
    return traits.List(File(exists=True), desc=desc)


class _MapsOutputSpec(TraitedSpec):
    contrast_names = traits.List(traits.Str, desc="The t contrasts, then the F contrasts.")
    effect_maps = _maps("Each t contrast's estimate.")
    variance_maps = _maps("Each t contrast's variance.")
    t_maps = _maps("Each t contrast's statistic.")
    f_maps = _maps("Each F contrast's statistic.")
    z_maps = _maps("z for each of contrast_names.")
    stat_maps = _maps("All of these maps.")
    run_files = _maps("The images that CombineRuns reads beside summary_file.")
    mask_file = File(exists=True, desc="The voxels that were fitted.")
    summary_file = File(exists=True, desc="Contrasts, notes and methods, as JSON.")
    report_file = File(exists=True, desc="A self-contained HTML report.")
    finding = traits.Str(desc="The first contrast's result in one line.")


def _outputs(result: "FirstLevelResult") -> dict[str, Any]:
    maps = result.maps.values()
    outputs: dict[str, Any] = {
        f"{stat.lower()}_maps": [str(own[stat]) for own in maps if stat in own]
        for stat in ("effect", "variance", "t", "F", "z")
    }
    if result.report_file:
        outputs["report_file"] = str(result.report_file)
    return outputs | {
        "contrast_names": list(result.maps),
        "stat_maps": [str(path) for own in maps for path in own.values()],
        "run_files": sorted(map(str, result.summary_file.parent.glob("*.nii.gz"))),
        "mask_file": str(result.mask_file),
        "summary_file": str(result.summary_file),
        "finding": result.finding,
    }


class _FirstLevelGLMInputSpec(_Options):
    bold_files = files("One subject's runs.", mandatory=True)
    events_files = files("BIDS events for each run, or one file for all.", mandatory=True)
    mask_file = File(exists=True, desc="The voxels to fit. Default: all that are not dark.")
    confounds_files = files("A confounds table for each run.")


class _FirstLevelGLMOutputSpec(_MapsOutputSpec):
    design_files = _maps("Each run's design matrix.")


class FirstLevelGLM(Interface):
    """nilearn's first-level GLM with the optimal design matrix; runs are fixed effects."""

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


class _CombineRunsInputSpec(InputSpec):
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
            flat(self.inputs.summary_files),
            output_dir=lasting_folder(runtime),
            overwrite=True,
            report=self.inputs.report,
        )
        self._results = _outputs(result)
        return runtime
