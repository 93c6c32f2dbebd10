"""The optimal design matrix as a Nipype interface."""

from typing import Any

from nipype.interfaces.base import (
    File,
    OutputMultiObject,
    TraitedSpec,
    traits,
)

from ..options.matrix import MatrixOptions
from .base import Interface, files, flat, given, input_spec, sinkable

_Options: Any = input_spec(MatrixOptions)


def _per_run(desc: str) -> Any:
    return OutputMultiObject(File(exists=True), desc=desc)


class _OptimalDesignMatrixInputSpec(_Options):
    events_file = files("BIDS events for each run, or one run's FSL three-column files.")
    confounds_file = files("A confounds table for each run.")


class _OptimalDesignMatrixOutputSpec(TraitedSpec):
    design_file = _per_run("The matrix, for nilearn.")
    contrasts_file = _per_run("The t contrasts, for nilearn.")
    f_contrasts_file = _per_run("The rows of the F contrasts, for nilearn.")
    fsl_design_file = _per_run("design.mat, for FILMGLS's design_file.")
    fsl_contrasts_file = _per_run("design.con, for FILMGLS's tcon_file.")
    fsl_ftests_file = _per_run("design.fts, for FILMGLS's fcon_file.")
    basis_file = _per_run("The optimised response basis.")
    fsl_basis_file = _per_run("The basis as a custom basis file for FEAT.")
    diagnostics_file = _per_run("Bias and variance under each candidate.")
    roc_file = _per_run("ROC curves.")
    summary_file = _per_run("The objective, its bound, notes and methods, as JSON.")
    report_file = _per_run("A self-contained HTML report.")
    finding = traits.Str(desc="The gain and its price, in a line a run.")


class OptimalDesignMatrix(Interface):
    """Optimise a design matrix for uncertain responses, as ``optdesign matrix`` does.

    Each output is a file for one run, and for several a list of the runs that have such a file.
    """

    input_spec = _OptimalDesignMatrixInputSpec
    output_spec = _OptimalDesignMatrixOutputSpec

    def _run_interface(self, runtime: Any) -> Any:
        from ..api.matrix.optimal import optimal_matrix

        result = optimal_matrix(
            flat(self.inputs.events_file),
            confounds_file=flat(self.inputs.confounds_file),
            output_dir=runtime.cwd,
            overwrite=True,
            **given(self.inputs, MatrixOptions),
        )
        self._results: dict[str, Any] = {"finding": result.finding}
        for own in result.files if isinstance(result.files, list) else [result.files]:
            for kind, path in own.items():
                self._results.setdefault(f"{kind}_file", []).append(sinkable(path))
        return runtime
