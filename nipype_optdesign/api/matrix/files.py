"""The files that describe one run's design."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...errors import note
from ...io import fsl
from ...io.tables import write_table
from ...io.text import write_json
from ...matrix.run_design import RunDesign
from ...model.arrays import FloatArray
from ...options.matrix import MatrixOptions
from ...reports.matrix.text import design_finding, design_methods

FORMAT_VERSION = 1

NAMES = {
    "design": "design.tsv",
    "contrasts": "contrasts.tsv",
    "f_contrasts": "f_contrasts.tsv",
    "fsl_design": "design.mat",
    "fsl_contrasts": "design.con",
    "fsl_ftests": "design.fts",
    "basis": "basis.tsv",
    "fsl_basis": "basis_fsl.txt",
    "diagnostics": "diagnostics.tsv",
    "roc": "roc.tsv",
    "summary": "design.json",
    "report": "report.html",
}

#: All that an earlier result may have left.
OUTPUTS = (*NAMES.values(), *(f"run-[0-9][0-9]*/{name}" for name in NAMES.values()))


def basis_table(design: RunDesign) -> dict[str, FloatArray]:
    """Empty where the design has no basis."""
    if (basis := design.basis) is None:
        return {}
    first, last = (
        np.floor(basis.start / fsl.BASIS_STEP + 1e-6),
        np.ceil(basis.stop / fsl.BASIS_STEP - 1e-6),
    )
    times = np.round(np.arange(min(first, 0), last + 1) * fsl.BASIS_STEP, 6)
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


def write_tables(folder: Path, design: RunDesign) -> None:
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


def _write_fsl(folder: Path, design: RunDesign) -> None:
    """FSL's F tests are sets of t contrasts, so their rows follow those that were asked for."""
    names: list[str] = []
    rows: list[FloatArray] = []
    tests = []
    for item in design.hypotheses:
        members = []
        for name, row in zip(item.row_names, design.weights(item), strict=True):
            same = [index for index, other in enumerate(rows) if np.array_equal(row, other)]
            if item.kind == "t" or not same:
                same = [len(rows)]
                names.append(name)
                rows.append(row)
            members.append(same[0])
        if item.kind == "F":
            tests.append(members)
    matrix, contrasts = fsl.film_form(design.matrix, np.array(rows))
    if not matrix.size:
        note("No FSL files were written: the design is a constant, which FILM removes.")
        return
    ours = np.array(rows) @ np.linalg.pinv(design.matrix)
    if np.linalg.norm(contrasts @ np.linalg.pinv(matrix) - ours) > 1e-4 * np.linalg.norm(ours):
        note(
            "FILM removes the data's mean and this design does not, so design.mat gives other "
            "estimates than design.tsv. Fix a constant column to make them agree."
        )
    fsl.write_mat(folder / NAMES["fsl_design"], matrix)
    fsl.write_con(folder / NAMES["fsl_contrasts"], names, contrasts, matrix)
    if tests:
        chosen = np.array(
            [np.isin(np.arange(len(rows)), members) for members in tests], dtype=float
        )
        fsl.write_fts(folder / NAMES["fsl_ftests"], chosen)


def write_design(
    folder: Path, design: RunDesign, options: MatrixOptions, notes: Sequence[str]
) -> dict[str, str]:
    """Write all that applies, and return the files' names by kind."""
    write_tables(folder, design)
    if design.hypotheses:
        _write_fsl(folder, design)
    about_basis = None
    if basis := basis_table(design):
        write_table(folder / NAMES["basis"], basis)
        functions, durations = np.column_stack(list(basis.values())[1:]), design.responses.durations
        about_basis = {
            "start": basis["time"][0],
            "contrast": np.eye(len(basis) - 1)[0],
            "fsl_scale": fsl.write_basis(
                folder / NAMES["fsl_basis"], functions, np.asarray(durations)
            ),
        }
    write_table(folder / NAMES["diagnostics"], diagnostics_table(design))
    write_table(folder / NAMES["roc"], roc_table(design))
    columns = design.columns
    methods = design_methods(design, options)
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "finding": design_finding(design),
        "objective": columns.objective,
        "bound": columns.bound,
        "gap": columns.gap,
        "bias_weight": design.bias_weight,
        "objective_by_columns": columns.tried,
        "position": design.responses.axis,
        "basis": about_basis,
        "notes": list(notes),
        "methods": methods,
        "options": options.to_dict(),
    }
    write_json(folder / NAMES["summary"], summary)
    if options.report:
        from ...reports.matrix.design import design_page

        design_page(design, basis, methods, notes).write(folder / NAMES["report"])
    return {kind: name for kind, name in NAMES.items() if (folder / name).exists()}
