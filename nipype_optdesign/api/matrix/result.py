"""Optimised matrices as users hold them: for nilearn, to look at, and to save."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ...errors import InputError, collect_notes, listing
from ...glm.estimates import PERFORMANCE_HEADER
from ...io.atomic import staged
from ...io.text import StrPath
from ...matrix.run_design import RunDesign
from ...model.arrays import FloatArray
from ...options.calls import as_keywords
from ...options.matrix import MatrixOptions
from ...reports.matrix.text import design_finding, design_methods, summarise
from ...results import Result
from .files import OUTPUTS, basis_table, diagnostics_table, roc_table, write_design
from .run import run_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class DesignMatrix(Result):
    """One run's optimised matrix, ready for nilearn's ``FirstLevelModel``."""

    #: Scans by columns, for ``fit(design_matrices=)``.
    design: pd.DataFrame
    #: Each t contrast's weights, for ``compute_contrast``.
    contrasts: dict[str, FloatArray]
    #: Each F contrast's rows of weights.
    f_contrasts: dict[str, FloatArray]
    #: The response functions by time in seconds. The first alone carries the effect.
    #: None where the columns are not events convolved with one basis.
    basis: pd.DataFrame | None
    #: A row for each contrast, model and candidate: C_b, V_b, CV_Δ and the bound on E(T).
    diagnostics: pd.DataFrame
    #: True- against false-positive rates, for each contrast and model.
    roc: pd.DataFrame
    objective: float
    #: No design for these candidates has an objective below this.
    bound: float
    finding: str
    notes: tuple[str, ...]
    #: What was written, by kind.
    files: dict[str, Path] = field(default_factory=dict)
    _design: RunDesign = None  # type: ignore[assignment]
    _options: MatrixOptions = None  # type: ignore[assignment]

    @property
    def methods(self) -> str:
        """A paragraph for a paper."""
        return design_methods(self._design, self._options)

    def plot(self, contrast: str | None = None) -> "Figure":
        """Draw a contrast's bias, variance, t and ROC curve beside the usual models'."""
        from ...reports.matrix.design import plot_performance

        known = self._design.performance
        if contrast is not None and contrast not in known:
            raise InputError(f"There is no contrast {contrast!r}. Choose from: {listing(known)}.")
        return plot_performance(self._design, contrast or next(iter(known)))

    def save(self, output_dir: StrPath, overwrite: bool = False) -> "DesignMatrix":
        """Write the files for nilearn and FSL, and return the result with their paths."""
        return _saved([self], output_dir, overwrite)[0]

    def _facts(self) -> dict[str, Any]:
        return {
            "design": "{:,} scans by {} columns".format(*self.design.shape),
            "contrasts": listing([*self.contrasts, *self.f_contrasts], 6),
            "saved in": self.files["design"].parent if self.files else None,
        }

    def _table(self) -> Any:
        columns = zip(*summarise(self._design).performance, strict=True)
        return dict(zip(PERFORMANCE_HEADER, columns, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class DesignMatrices(Result):
    """Several runs' matrices, as the lists that nilearn takes for several runs."""

    runs: tuple[DesignMatrix, ...]

    @property
    def design(self) -> list[pd.DataFrame]:
        return [run.design for run in self.runs]

    @property
    def contrasts(self) -> dict[str, list[FloatArray]]:
        """Each run's weights; zeros, which nilearn skips, where it lacks a condition."""
        return self._by_name([run.contrasts for run in self.runs])

    @property
    def f_contrasts(self) -> dict[str, list[FloatArray]]:
        return self._by_name([run.f_contrasts for run in self.runs])

    @property
    def basis(self) -> list[pd.DataFrame | None]:
        return [run.basis for run in self.runs]

    @property
    def files(self) -> list[dict[str, Path]]:
        return [run.files for run in self.runs]

    @property
    def finding(self) -> str:
        return "\n".join(f"Run {n}: {run.finding}" for n, run in enumerate(self.runs, 1))

    @property
    def notes(self) -> tuple[str, ...]:
        return self.runs[0].notes

    def plot(self, contrast: str | None = None) -> "Figure":
        """Draw the first run; each of ``runs`` can draw itself."""
        return self.runs[0].plot(contrast)

    def save(self, output_dir: StrPath, overwrite: bool = False) -> Self:
        """Write each run's files in a folder of its own, and return the result with their paths."""
        return replace(self, runs=tuple(_saved(self.runs, output_dir, overwrite)))

    def _facts(self) -> dict[str, Any]:
        return {
            "runs": len(self.runs),
            "contrasts": listing([*self.contrasts, *self.f_contrasts], 6),
        }

    def _by_name(self, weights: list[dict[str, FloatArray]]) -> dict[str, list[FloatArray]]:
        rows = {name: values.shape[:-1] for run in weights for name, values in run.items()}
        return {
            name: [
                own.get(name, np.zeros((*shape, design.shape[1])))
                for own, design in zip(weights, self.design, strict=True)
            ]
            for name, shape in rows.items()
        }


def design_matrix(design: RunDesign, options: MatrixOptions, notes: list[str]) -> DesignMatrix:
    basis = basis_table(design)
    return DesignMatrix(
        design=pd.DataFrame(design.matrix, columns=design.names),
        contrasts={h.name: design.weights(h)[0] for h in design.hypotheses if h.kind == "t"},
        f_contrasts={h.name: design.weights(h) for h in design.hypotheses if h.kind == "F"},
        basis=pd.DataFrame(basis).set_index("time") if basis else None,
        diagnostics=pd.DataFrame(diagnostics_table(design)),
        roc=pd.DataFrame(roc_table(design)),
        objective=design.columns.objective,
        bound=design.columns.bound,
        finding=design_finding(design),
        notes=tuple(notes),
        _design=design,
        _options=options,
    )


def _saved(runs: Sequence[DesignMatrix], folder: StrPath, overwrite: bool) -> list[DesignMatrix]:
    saved = []
    with as_keywords(), collect_notes() as notes, staged(folder, overwrite, OUTPUTS) as stage:
        notes += runs[0].notes
        for index, run in enumerate(runs):
            place = run_folder(index, len(runs))
            names = write_design(stage / place, run._design, run._options, notes)
            saved.append(replace(run, files={k: Path(folder, place, v) for k, v in names.items()}))
    return [replace(run, notes=tuple(notes)) for run in saved]
