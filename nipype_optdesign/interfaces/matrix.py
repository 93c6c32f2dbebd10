"""The optimal design matrix as a Nipype interface, which can stand in for `SpecifyModel`."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    Bunch,
    File,
    InputMultiObject,
    OutputMultiObject,
    TraitedSpec,
    traits,
)

from ..errors import InputError
from ..options.matrix import MatrixOptions
from .base import Interface, files, flat, given, input_spec, lasting_folder, optional, sinkable

_Options: Any = input_spec(MatrixOptions)


def _per_run(desc: str) -> Any:
    return OutputMultiObject(File(exists=True), desc=desc)


class _OptimalDesignMatrixInputSpec(_Options):
    events_file = files("BIDS events for each run, or each run's FSL three-column files.")
    subject_info = InputMultiObject(
        traits.Instance(Bunch),
        desc="A Bunch for each run, as for SpecifyModel, in place of events.",
    )
    functional_runs = files("Each run's image, or its 3D images. They give tr and n_scans.")
    confounds_file = files("A confounds table, or the realignment parameters, of each run.")
    outlier_files = files("Each run's volumes to censor, from ArtifactDetect.")


class _OptimalDesignMatrixOutputSpec(TraitedSpec):
    session_info = traits.Any(desc="For FSL's or SPM's Level1Design. It needs functional_runs.")
    model_contrasts = traits.List(desc="For FSL's Level1Design, or SPM's EstimateContrast.")
    design_file = _per_run("The matrix, for nilearn.")
    contrasts_file = _per_run("The t contrasts, for nilearn.")
    f_contrasts_file = _per_run("The rows of the F contrasts, for nilearn.")
    fsl_design_file = _per_run("design.mat, for FILMGLS's design_file.")
    fsl_contrasts_file = _per_run("design.con, for FILMGLS's tcon_file.")
    fsl_ftests_file = _per_run("design.fts, for FILMGLS's fcon_file.")
    fsl_fsf_file = _per_run("design.fsf, for FEAT's or FEATModel's fsf_file.")
    fsl_ev_files = OutputMultiObject(
        traits.List(File(exists=True)), desc="The regressors of each design.fsf."
    )
    basis_file = _per_run("The optimised response basis.")
    fsl_basis_file = _per_run("The basis as a custom basis file for FEAT.")
    diagnostics_file = _per_run("Bias and variance under each candidate.")
    roc_file = _per_run("ROC curves.")
    summary_file = _per_run("The objective, its bound, notes and methods, as JSON.")
    report_file = _per_run("A self-contained HTML report.")
    finding = traits.Str(desc="The gain and its price, in a line a run.")


def _model(inputs: Any) -> dict[str, Any]:
    """The events and the confounds, as arguments of the call."""
    from ..io.timing.bunches import read_bunches

    events, confounds = optional(inputs.events_file), flat(inputs.confounds_file)
    if len(events or ()) != len(optional(inputs.functional_runs) or ()):
        events = flat(events)  # only the images tell a list of runs from one run's files
    if not optional(inputs.subject_info):
        return {"events": events, "confounds_file": confounds}
    if events:
        raise InputError("Give events_file or subject_info, not both.")
    if optional(inputs.timing_units) == "scans":
        raise InputError("subject_info is read in seconds. Multiply its times by the TR.")
    events, regressors = read_bunches(inputs.subject_info)
    if regressors and confounds:
        raise InputError("Give confounds_file or the regressors of subject_info, not both.")
    if regressors:
        return {"events": events, "confounds_file": regressors, "confounds": "*"}
    return {"events": events, "confounds_file": confounds}


class OptimalDesignMatrix(Interface):
    """Optimise a design matrix for uncertain responses, as ``optdesign matrix`` does.

    Each output file is one for one run, and for several a list of the runs that have such a file.
    """

    input_spec = _OptimalDesignMatrixInputSpec
    output_spec = _OptimalDesignMatrixOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.inputs import check_inputs_survive
        from ..api.matrix.optimal import DesignMatrices, optimal_matrix
        from ..api.matrix.result import save_runs
        from ..io.results.matrix import OUTPUTS

        check_inputs_survive(runtime.cwd, OUTPUTS, flat(list(self.inputs.get().values())) or [])
        images = optional(self.inputs.functional_runs)
        result = optimal_matrix(
            **_model(self.inputs) | given(self.inputs, MatrixOptions),
            functional_runs=images,
            outlier_files=flat(self.inputs.outlier_files),
        )
        runs = result.runs if isinstance(result, DesignMatrices) else [result]
        # FEAT takes only design.fsf, and Nipype would delete the regressors as unconnected.
        evs_in = lasting_folder(runtime).resolve().relative_to(Path(runtime.cwd).resolve())
        self._results: dict[str, Any] = {
            "finding": result.finding,
            "model_contrasts": result.model_contrasts,
        }
        if images:
            self._results["session_info"] = result.session_info
        for run in save_runs(runs, runtime.cwd, overwrite=True, evs_in=evs_in):
            for kind, path in run.files.items():
                self._results.setdefault(f"{kind}_file", []).append(sinkable(path))
            if run.ev_files:
                self._results.setdefault("fsl_ev_files", []).append(list(map(str, run.ev_files)))
        return runtime
