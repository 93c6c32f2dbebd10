"""Runs' designs in the form that FILM fits, with one list of contrasts for all of them."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...matrix.run_design import RunDesign
from ...model.arrays import BoolArray, FloatArray
from ...model.nuisance import distinct_names
from ..names import safe_name

#: FILM drops what X'X holds below about 1e-16 of its largest eigenvalue, and Nipype writes
#: regressors to six decimals. Past this condition number the nuisance is orthogonalised.
_MAX_CONDITION = 1e4
#: A column of interest keeps its scale while its range is within this many decades of 1.
_PLAIN_DECADES = 2
#: `feat_model` reads lines of 1,000 characters.
_MAX_NAME = 200
_HARMLESS = str.maketrans("[]{}/\\$\u2212\u2013", "()()___--", "\"'`")


@dataclass(frozen=True, eq=False)
class FslModel:
    """One run. Its columns are demeaned and none is constant, since FILM demeans the data."""

    columns: list[str]
    matrix: FloatArray
    #: The same in every run, since higher levels match COPEs by their numbers.
    contrast_names: list[str]
    #: A row a t contrast; zeros, as in FEAT, where the run cannot estimate it.
    contrasts: FloatArray
    #: The t contrasts of each F test, also of those that this run cannot make.
    f_tests: dict[str, list[int]]

    @property
    def estimable(self) -> BoolArray:
        return np.asarray(self.contrasts.any(axis=1))

    @property
    def possible_f_tests(self) -> dict[str, list[int]]:
        """`feat_model` and FILM stop at an F test that includes an empty contrast."""
        return {name: rows for name, rows in self.f_tests.items() if self.estimable[rows].all()}

    @property
    def f_matrix(self) -> FloatArray:
        """A row for each possible F test, with 1 under its t contrasts."""
        numbers = np.arange(len(self.contrasts))
        members = [np.isin(numbers, rows) for rows in self.possible_f_tests.values()]
        return np.array(members, dtype=float).reshape(-1, len(numbers))


def plain_names(names: Sequence[str]) -> list[str]:
    """Distinct names that are text in Tcl, in MATLAB and in FSL's headers and pictures.

    Escapes would not do: FEAT saves a setup again without them, and Nipype writes none.
    """

    def plain(name: str) -> str:
        text = unicodedata.normalize("NFKD", " ".join(name.split())).translate(_HARMLESS)
        text = "".join(letter for letter in text if not unicodedata.combining(letter))
        if not (text.isascii() and text.isprintable() and 0 < len(text) <= _MAX_NAME):
            return safe_name(name)
        return text.replace("fmri(", "fmri (")  # feat_model finds a key anywhere in a line

    return distinct_names([plain(name) for name in names])


def fsl_models(designs: Sequence[RunDesign], asked: Sequence[str] = ()) -> list[FslModel]:
    """``asked`` are the contrasts' expressions in their order; without them, each effect."""
    known = {(h.kind, h.expression): (h, d) for d in designs[::-1] for h in d.hypotheses}
    order = [text.strip() for text in asked or (expression for _, expression in known)]
    if not asked and len(designs) > 1:
        order.sort()
    names: list[str] = []
    meanings: list[dict[str, float]] = []
    numbers: dict[tuple[str, str], list[int]] = {}
    for key in sorted(known, key=lambda key: (key[0] == "F", order.index(key[1]))):
        item, design = known[key]
        for name, row in zip(item.row_names, item.weights, strict=True):
            # An F test is a set of t contrasts. Those that were not asked for follow the others.
            meaning = {e: w for e, w in zip(design.responses.effects, row, strict=True) if w}
            listed = item.kind == "F" and meaning in meanings
            numbers.setdefault(key, []).append(meanings.index(meaning) if listed else len(names))
            if not listed:
                names.append(name)
                meanings.append(meaning)
    f_tests = {known[key][0].name: rows for key, rows in numbers.items() if key[0] == "F"}
    models = []
    for design in designs:
        weights = np.zeros((len(names), len(design.names)))
        for item in design.hypotheses:
            weights[numbers[item.kind, item.expression]] = design.weights(item)
        columns, matrix, weights = _film_form(design, weights)
        models.append(FslModel(columns, matrix, names, weights, f_tests))
    return models


def _film_form(design: RunDesign, weights: FloatArray) -> tuple[list[str], FloatArray, FloatArray]:
    """A well-conditioned matrix with the same span, and weights that give the same estimates."""
    ranges = np.ptp(design.matrix, axis=0)
    varying = np.flatnonzero(ranges > 1e-12 * np.abs(design.matrix).max(axis=0))
    matrix, ranges = (design.matrix - design.matrix.mean(axis=0))[:, varying], ranges[varying]
    nuisance = varying >= len(design.columns.names)
    decades = np.round(np.log10(ranges))
    scales = np.where(nuisance, ranges, 10 ** (decades * (np.abs(decades) > _PLAIN_DECADES)))
    matrix /= scales
    if nuisance.any() and np.linalg.cond(matrix[:, nuisance]) > _MAX_CONDITION:
        axes, triangle = np.linalg.qr(matrix[:, nuisance])
        matrix[:, nuisance] = np.copysign(1 / np.ptp(axes, axis=0), np.diag(triangle)) * axes
    return [design.names[index] for index in varying], matrix, weights[:, varying] / scales
