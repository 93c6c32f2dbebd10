"""Optimised matrices as users hold them: for nilearn, to look at, and to save."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ...errors import InputError, collect_notes, listing, note
from ...glm.estimates import PERFORMANCE_HEADER
from ...io.atomic import staged
from ...io.fsl import level1
from ...io.fsl.model import FslModel, fsl_models
from ...io.results import matrix as formats
from ...io.text import StrPath
from ...matrix.run_design import RunDesign
from ...model.arrays import FloatArray
from ...options.calls import as_keywords
from ...options.matrix import MatrixOptions
from ...reports.matrix.text import design_finding, design_methods, summarise
from ...reports.words import joined
from ...results import Result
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
    #: The regressors of the saved ``design.fsf``.
    ev_files: tuple[Path, ...] = ()
    _fsl: FslModel = None  # type: ignore[assignment]
    #: None for a stated problem, which has no times.
    _run: formats.Acquisition | None = None

    @property
    def methods(self) -> str:
        """A paragraph for a paper."""
        return design_methods(self._design, self._options)

    @property
    def session_info(self) -> list[dict[str, Any]]:
        """For the ``Level1Design`` of Nipype's FSL or SPM interfaces. It needs functional_runs."""
        return DesignMatrices((self,)).session_info

    @property
    def model_contrasts(self) -> list[tuple[Any, ...]]:
        """The contrasts of ``session_info``, as Nipype takes them."""
        return DesignMatrices((self,)).model_contrasts

    def plot(self, contrast: str | None = None) -> "Figure":
        """Draw a contrast's bias, variance, t and ROC curve beside the usual models'."""
        from ...reports.matrix.design import plot_performance

        known = self._design.performance
        if contrast is not None and contrast not in known:
            raise InputError(f"There is no contrast {contrast!r}. Choose from: {listing(known)}.")
        return plot_performance(self._design, contrast or next(iter(known)))

    def save(self, output_dir: StrPath, overwrite: bool = False) -> "DesignMatrix":
        """Write the files for nilearn and FSL, and return the result with their paths."""
        return save_runs([self], output_dir, overwrite)[0]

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
    def diagnostics(self) -> list[pd.DataFrame]:
        return [run.diagnostics for run in self.runs]

    @property
    def roc(self) -> list[pd.DataFrame]:
        return [run.roc for run in self.runs]

    @property
    def objective(self) -> list[float]:
        return [run.objective for run in self.runs]

    @property
    def bound(self) -> list[float]:
        return [run.bound for run in self.runs]

    @property
    def ev_files(self) -> list[tuple[Path, ...]]:
        return [run.ev_files for run in self.runs]

    @property
    def files(self) -> list[dict[str, Path]]:
        return [run.files for run in self.runs]

    @property
    def finding(self) -> str:
        return "\n".join(f"Run {n}: {run.finding}" for n, run in enumerate(self.runs, 1))

    @property
    def notes(self) -> tuple[str, ...]:
        return self.runs[0].notes

    @property
    def methods(self) -> str:
        """A paragraph for a paper; where the runs' matrices differ, one for each kind."""
        kinds: dict[str, list[str]] = {}
        for number, run in enumerate(self.runs, 1):
            kinds.setdefault(run.methods, []).append(str(number))
        if len(kinds) == 1:
            return self.runs[0].methods
        return "\n\n".join(
            f"Run{'s' * (len(runs) > 1)} {joined(runs)}: {text}" for text, runs in kinds.items()
        )

    @property
    def session_info(self) -> list[dict[str, Any]]:
        """For the ``Level1Design`` of Nipype's FSL or SPM interfaces. It needs functional_runs."""
        files = [list(map(str, run._run.scans.files)) if run._run else [] for run in self.runs]
        if not all(files):
            raise InputError("session_info names each run's image: give functional_runs, as files.")
        scans = [own if own[1:] else own[0] for own in files]
        return level1.session_info([run._fsl for run in self.runs], scans)

    @property
    def model_contrasts(self) -> list[tuple[Any, ...]]:
        """The contrasts of ``session_info``, as Nipype takes them."""
        return level1.model_contrasts([run._fsl for run in self.runs])

    def plot(self, contrast: str | None = None) -> "Figure":
        """Draw the first run that has the contrast; each of ``runs`` can draw itself."""
        having = (run for run in self.runs if contrast in run._design.performance)
        return next(having, self.runs[0]).plot(contrast)

    def save(self, output_dir: StrPath, overwrite: bool = False) -> Self:
        """Write each run's files in a folder of its own, and return the result with their paths."""
        return replace(self, runs=tuple(save_runs(self.runs, output_dir, overwrite)))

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


def design_matrices(
    designs: Sequence[RunDesign],
    runs: Sequence[formats.Acquisition | None],
    options: MatrixOptions,
    notes: Sequence[str],
) -> DesignMatrices:
    """The result for runs that are analysed together."""
    models = fsl_models(designs, (*options.contrast, *options.f_contrast))
    parts = zip(designs, models, runs, strict=True)
    return DesignMatrices(tuple(_design_matrix(*part, options, notes) for part in parts))


def _design_matrix(
    design: RunDesign,
    model: FslModel,
    run: formats.Acquisition | None,
    options: MatrixOptions,
    notes: Sequence[str],
) -> DesignMatrix:
    basis = formats.basis_table(design)
    return DesignMatrix(
        design=pd.DataFrame(design.matrix, columns=design.names),
        contrasts={h.name: design.weights(h)[0] for h in design.hypotheses if h.kind == "t"},
        f_contrasts={h.name: design.weights(h) for h in design.hypotheses if h.kind == "F"},
        basis=pd.DataFrame(basis).set_index("time") if basis else None,
        diagnostics=pd.DataFrame(formats.diagnostics_table(design)),
        roc=pd.DataFrame(formats.roc_table(design)),
        objective=design.columns.objective,
        bound=design.columns.bound,
        finding=design_finding(design),
        notes=tuple(notes),
        _design=design,
        _options=options,
        _fsl=model,
        _run=run,
    )


def save_runs(
    runs: Sequence[DesignMatrix], folder: StrPath, overwrite: bool, evs_in: StrPath = ""
) -> list[DesignMatrix]:
    """Save each run. ``evs_in`` is a subfolder for the regressors that ``design.fsf`` names."""
    saved = []
    with (
        as_keywords(),
        collect_notes() as notes,
        staged(folder, overwrite, formats.OUTPUTS) as stage,
    ):
        notes += runs[0].notes
        for index, run in enumerate(runs):
            place = run_folder(index, len(runs))
            evs = Path(evs_in, place, formats.DESIGN_EVS)
            ev_files = _write(stage / place, run, notes, stage / evs, Path(folder, evs).absolute())
            files = {
                kind: Path(folder, place, name)
                for kind, name in formats.NAMES.items()
                if (stage / place / name).exists()
            }
            saved.append(replace(run, files=files, ev_files=tuple(ev_files)))
    return [replace(run, notes=tuple(notes)) for run in saved]


def _write(
    folder: Path, result: DesignMatrix, notes: list[str], evs: Path, final_evs: Path
) -> list[Path]:
    design, model, run, ev_files = result._design, result._fsl, result._run, []
    formats.write_tables(folder, design)
    if not model.matrix.size:
        note("No FSL files were written: the design is a constant, which FILM removes.")
    else:
        formats.write_film(folder, design, model)
        ev_files = formats.write_feat(folder, model, run.scans, evs, final_evs) if run else []
    formats.write_summary(
        folder,
        design,
        basis=formats.write_basis(folder, design, run) if run else None,
        finding=result.finding,
        methods=result.methods,
        notes=notes,
        options=result._options.to_dict(),
    )
    if result._options.report:
        from ...reports.matrix.design import design_page

        page = design_page(design, formats.basis_table(design), result.methods, notes)
        page.write(folder / formats.NAMES["report"])
    return ev_files
