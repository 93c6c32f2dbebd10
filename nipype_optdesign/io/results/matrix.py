"""One run's design on disk: for nilearn, for FSL, and its diagnostics."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...errors import listing, note
from ...matrix.run_design import RunDesign, RunMatrix
from ...model import Events
from ...model.arrays import FloatArray
from ...model.subspaces import unit_columns
from ..fsl import basis as feat_basis
from ..fsl import feat, vest
from ..fsl.model import FslModel
from ..scans import Scans
from ..tables import write_table
from ..text import write_json

FORMAT_VERSION = 1

NAMES = {
    "design": "design.tsv",
    "contrasts": "contrasts.tsv",
    "f_contrasts": "f_contrasts.tsv",
    "fsl_design": "design.mat",
    "fsl_contrasts": "design.con",
    "fsl_ftests": "design.fts",
    "fsl_fsf": "design.fsf",
    "basis": "basis.tsv",
    "fsl_basis": "basis_fsl.txt",
    "diagnostics": "diagnostics.tsv",
    "roc": "roc.tsv",
    "summary": "design.json",
    "report": "report.html",
}

#: The folders of the regressors of `design.fsf`, and of the timing files for `basis_fsl.txt`.
DESIGN_EVS, BASIS_EVS = "design_evs", "basis_evs"

#: All that an earlier result may have left.
OUTPUTS = tuple(
    f"{run}{name}"
    for run in ("", "run-[0-9][0-9]*/")
    for name in (*NAMES.values(), f"{DESIGN_EVS}/*.txt", f"{BASIS_EVS}/*.txt")
)


@dataclass(frozen=True, eq=False)
class Acquisition:
    """What other programs must know of a run, beside its matrix."""

    scans: Scans
    #: With the modulators as conditions; None for a table of regressors.
    events: Events | None


def basis_table(design: RunDesign) -> dict[str, FloatArray]:
    """Empty where the design has no basis."""
    if (basis := design.basis) is None:
        return {}
    step = feat_basis.BASIS_STEP
    first, last = np.floor(basis.start / step + 1e-6), np.ceil(basis.stop / step - 1e-6)
    times = np.round(np.arange(min(first, 0), last + 1) * step, 6)
    names = ["effect", *(f"shape{k}" for k in range(1, basis.n_functions))]
    return {"time": times, **dict(zip(names, basis(times).T, strict=True))}


def _stacked(parts: list[dict[str, Any]]) -> dict[str, Any]:
    columns = zip(*(np.broadcast_arrays(*part.values()) for part in parts), strict=True)
    return {name: np.concatenate(values) for name, values in zip(parts[0], columns, strict=True)}


def diagnostics_table(design: RunDesign) -> dict[str, Any]:
    positions = design.responses.positions
    return _stacked(
        [
            {
                "contrast": name,
                "model": model,
                "candidate": np.arange(1, len(positions) + 1),
                "position": positions,
                "contrast_bias": found.bias,
                "model_variance_bias": found.diagnostics.model_variance_bias,
                "variance_change": found.variance_ratio - 1,
                "expected_t": found.diagnostics.expected_t[:, 0],
                "ideal_t": found.ideal_t,
                "leak": found.leak,
            }
            for name, models in design.performance.items()
            for model, found in models.items()
        ]
    )


def roc_table(design: RunDesign) -> dict[str, Any]:
    return _stacked(
        [
            {
                "contrast": name,
                "model": model,
                "false_positive_rate": false,
                "true_positive_rate": true,
            }
            for name, models in design.performance.items()
            for model, found in models.items()
            for false, true in [found.roc]
        ]
    )


def write_tables(folder: Path, design: RunMatrix) -> None:
    """The matrix and its contrasts, for nilearn. An F contrast has its name on each of its rows."""
    folder.mkdir(exist_ok=True)
    write_table(folder / NAMES["design"], dict(zip(design.names, design.matrix.T, strict=True)))
    for kind, key in (("t", "contrasts"), ("F", "f_contrasts")):
        rows = [
            (h.name, row) for h in design.hypotheses if h.kind == kind for row in design.weights(h)
        ]
        if rows or kind == "t":
            weights = {name: [row[i] for _, row in rows] for i, name in enumerate(design.names)}
            write_table(folder / NAMES[key], {"contrast": [name for name, _ in rows], **weights})


def _depends_on_mean(design: RunDesign) -> bool:
    """Whether adding a constant to the data would change an estimate."""
    sizes = np.maximum(np.linalg.norm(design.matrix, axis=0), np.finfo(float).tiny)
    inverse = np.linalg.pinv(unit_columns(design.matrix))
    estimators = [(design.weights(item) / sizes) @ inverse for item in design.hypotheses]
    return any(np.abs(own.mean(axis=1)).max() > 1e-4 * np.abs(own).mean() for own in estimators)


def write_film(folder: Path, design: RunDesign, model: FslModel) -> None:
    """The matrix, the t contrasts and the F tests, for `film_gls`."""
    if _depends_on_mean(design):
        note(
            "FILM removes the data's mean and this design does not, so design.mat gives other "
            "estimates than design.tsv. Fix a constant column to make them agree."
        )
    vest.write_mat(folder / NAMES["fsl_design"], model.matrix)
    vest.write_con(
        folder / NAMES["fsl_contrasts"], model.contrast_names, model.contrasts, model.matrix
    )
    if model.possible_f_tests:
        vest.write_fts(folder / NAMES["fsl_ftests"], model.f_matrix)
    if lost := [name for name in model.f_tests if name not in model.possible_f_tests]:
        note(
            f"FSL cannot mark an F test as empty, so a run that cannot make {listing(lost)} has "
            "fewer F tests in its files, and their numbers differ from the other runs'."
        )


def write_feat(folder: Path, model: FslModel, run: Scans, evs: Path, final_evs: Path) -> list[Path]:
    """FEAT's setup, with its regressors in ``evs``. Return where they will lie: ``final_evs``."""
    if run.tr < feat.MIN_TR:
        return []
    image = run.files[0] if len(run.files) == 1 else None
    names = feat.write_fsf(folder / NAMES["fsl_fsf"], model, run.tr, evs, final_evs, image)
    return [final_evs / name for name in names]


def write_basis(folder: Path, design: RunDesign, run: Acquisition) -> dict[str, Any] | None:
    """The response functions, if there are such; return what the summary says of them."""
    if not (basis := basis_table(design)) or run.events is None:
        return None
    write_table(folder / NAMES["basis"], basis)
    times, *functions = basis.values()
    events = run.events.select(np.isin(run.events.trial_type, design.responses.effects))
    scale = feat_basis.write_basis(folder / NAMES["fsl_basis"], np.column_stack(functions), events)
    # FEAT's basis starts at the onset, and its first volume is at half a TR.
    shift = times[0] + run.scans.tr / 2 - run.scans.start
    feat_basis.write_basis_events(folder / BASIS_EVS, events, shift, scale)
    return {"start": times[0], "contrast": np.eye(len(functions))[0], "fsl_scale": scale}


def write_summary(
    folder: Path,
    design: RunDesign,
    *,
    basis: dict[str, Any] | None,
    finding: str,
    methods: str,
    notes: Sequence[str],
    options: dict[str, Any],
) -> None:
    """How the matrix was made, and how well it does."""
    write_table(folder / NAMES["diagnostics"], diagnostics_table(design))
    write_table(folder / NAMES["roc"], roc_table(design))
    columns = design.columns
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "finding": finding,
        "objective": columns.objective,
        "bound": columns.bound,
        "gap": columns.gap,
        "bias_weight": design.bias_weight,
        "error_ratios": design.error_ratios,
        "single_response": design.narrowed_to is not None,
        "objective_by_columns": columns.tried,
        "position": design.responses.axis,
        "basis": basis,
        "notes": list(notes),
        "methods": methods,
        "options": options,
    }
    write_json(folder / NAMES["summary"], summary)
