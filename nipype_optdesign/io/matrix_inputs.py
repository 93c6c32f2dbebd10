"""Users' own candidates: tables of HRFs or regressors, and whole problems as JSON."""

import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, listing, note_on, quoted, suggestion
from ..matrix import Candidates
from ..matrix.candidates import check_size
from ..matrix.effects import MAX_CONTRASTS
from ..matrix.optimiser.problem import MAX_COLUMNS
from ..matrix.responses import MAX_CANDIDATES, MAX_HRF_DELAY
from ..matrix.stated import Constraint, StatedProblem
from ..model import HRF
from ..model.arrays import FloatArray
from ..model.events import DEFAULT_CONDITION
from ..model.hrf_table import ResponseTable
from ..model.subspaces import as_columns, finite
from ..options.base import HeldImage
from .tables import Table, as_table, read_table
from .text import StrPath, check_version, read_json

PROBLEM_VERSION = 1

_MAX_HRF_SECONDS = 120.0
_CONTROL = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
_NUMBER = re.compile(r"[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?")
_PROBLEM_KEYS = (
    "format_version",
    "candidates",
    "contrast_names",
    "fixed_columns",
    "A",
    "B",
    "C",
    "d",
)
_CANDIDATE_KEYS = ("design", "signal_to_noise", "contrast", "weight", "phi")


def _table(source: StrPath, expect: str | None = None) -> Table:
    """An option's file, or the DataFrame that it holds."""
    if isinstance(source, HeldImage):
        return as_table(source.image, source)
    return read_table(source, expect=expect)


def _values(table: Table, names: list[str]) -> FloatArray:
    # Without a header, the first scan would be taken for one and lost.
    if not names or not len(table) or "" in names or all(map(_NUMBER.fullmatch, table.columns)):
        raise InputError(
            f"{table.path} needs a name (not a number) above each column, and numbers below it."
        )
    if len(names) > MAX_CANDIDATES:
        raise InputError(f"{table.path} is past the limit of {MAX_CANDIDATES:,} columns.")
    values = np.column_stack([table.numbers(name) for name in names])
    sizes = np.abs(values).max(axis=0)
    if (odd := (sizes < 1e-12) | (sizes > 1e12)).any():
        raise InputError(
            f"{table.path}: the largest value of column {quoted(names[odd.argmax()])} is "
            f"{sizes[odd.argmax()]:g}. Remove the column, or scale it to about 1."
        )
    return values


def read_hrf_table(path: StrPath) -> HRF:
    """The curves of `read_response_table`."""
    return read_response_table(path).hrf


def read_response_table(path: StrPath) -> ResponseTable:
    """A column ``time`` in seconds, and an HRF in each other column, scaled to a peak of 1.

    The group level's ``hrfs.tsv``, with a row for each location, condition and time, is reduced
    to a few curves that span it.
    """
    table = _table(path, "time")
    times = table.numbers("time")
    if is_long := bool(table.find("response") and table.find("condition")):
        names, (times, values) = [], _long_form(table, times)
    else:
        names = [name for name in table.columns if name != table.find("time")]
        values = _values(table, names)
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    if len(times) < 3:
        raise InputError(f"{path} needs at least 3 rows to describe a response.")
    if (repeated := np.diff(times) < 1e-6).any():
        raise InputError(f"{table.where(order[repeated.argmax() + 1])}: this time is given twice.")
    if times[0] < -MAX_HRF_DELAY or not 1 <= times[-1] <= _MAX_HRF_SECONDS:
        raise InputError(
            f"{path}: time runs from {times[0]:g} to {times[-1]:g}. Give seconds since the event, "
            f"from {-MAX_HRF_DELAY:g} at the earliest to between 1 and {_MAX_HRF_SECONDS:g}."
        )
    if is_long:
        leading = np.linalg.svd(values, full_matrices=False)[0][:, 0]
        found = ResponseTable.spanning(times, leading, values, np.square(values).sum(axis=0))
        note_on(
            path,
            f": its {values.shape[1]:,} curves were reduced to {len(found.names)}.",
            kind="curves reduced",
        )
        return found
    peaks = np.abs(values).max(axis=0)
    if not np.allclose(peaks, 1, atol=0.02):
        note_on(path, ": each HRF was scaled to a peak of 1, so that effects are peak heights.")
    return ResponseTable(tuple(names), times, values / np.where(np.abs(peaks - 1) > 0.02, peaks, 1))


def _long_form(table: Table, times: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The distinct times, and (times, curves) for each location and condition that responds."""
    others = [c for c in table.columns if c not in (table.find("time"), table.find("response"))]
    keys = np.array([table.text(name) for name in others], dtype=str).T
    responses = table.numbers("response")
    if not responses.any():
        raise InputError(
            f"{table.path} has no responses: nothing was significant in that analysis. Give the "
            "hrftable.tsv beside it, which needs no finding."
        )
    distinct, row = np.unique(times, return_inverse=True)
    curve = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    cells = len(distinct) * (curve.max() + 1)
    if not len(table) == cells == len(np.unique(curve * len(distinct) + row)):
        raise InputError(
            f"{table.path} needs one row for each time of each location and condition."
        )
    values = np.empty((len(distinct), curve.max() + 1))
    values[row, curve] = responses
    return distinct, values[:, np.abs(values).max(axis=0) > 1e-6 * np.abs(values).max()]


def read_regressor_table(path: StrPath) -> tuple[tuple[str, ...], FloatArray]:
    """The conditions, and scans by conditions by candidates, from ``CONDITION:CANDIDATE``."""
    table = _table(path)
    values = _values(table, list(table.columns))
    places: dict[str, dict[str, int]] = {}
    for index, name in enumerate(table.columns):
        condition, _, candidate = unicodedata.normalize("NFC", name).rpartition(":")
        own = places.setdefault(condition.strip() or DEFAULT_CONDITION, {})
        if own.setdefault(candidate.strip(), index) != index:
            raise InputError(f"{path} has two columns for {quoted(name)}. Keep one.")
    first, *_ = places.values()
    for condition, own in places.items():
        if own.keys() != first.keys():
            raise InputError(
                f"{path}: {quoted(condition)} has the candidates {listing(own)}, but the first "
                f"condition has {listing(first)}. Give each condition the same ones."
            )
    return tuple(places), values[:, [[own[name] for name in first] for own in places.values()]]


def _check_keys(content: Any, known: tuple[str, ...], needed: tuple[str, ...], what: str) -> None:
    if not isinstance(content, dict):
        raise InputError(f"{what} must be an object, in curly brackets.")
    for key in content:
        if key not in known:
            raise InputError(
                f"{what} has an unknown field {quoted(key)}{suggestion(key, known)}. "
                f"Fields: {listing(known)}."
            )
    if missing := [key for key in needed if key not in content]:
        raise InputError(f"{what} lacks {listing(missing)}.")


class _Matrices:
    """A matrix is a list of rows, or the name of a table beside the problem's file."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.tables: dict[str, FloatArray] = {}

    def __call__(self, value: Any, name: str) -> FloatArray:
        if isinstance(value, str):
            if not value.isprintable() or len(value) > 255:
                raise InputError(f"{name} must be rows of numbers, or the name of a table.")
            if value not in self.tables:
                table = read_table(self.folder / value)
                self.tables[value] = _values(table, list(table.columns))
            value = self.tables[value]
        matrix = value if isinstance(value, np.ndarray) else as_columns(value, name)
        if not matrix.size or matrix.shape[1] > MAX_COLUMNS:
            raise InputError(f"{name} needs 1 to {MAX_COLUMNS:,} columns.")
        return matrix


def _constraints(content: dict[str, Any], matrix: _Matrices) -> tuple[Constraint | None, ...]:
    for left, right in ("AB", "Cd"):
        if (left in content) != (right in content):
            raise InputError(f"{left} and {right} go together; give both or neither.")
    columns = contrasts = None
    if "fixed_columns" in content:
        if "A" in content:
            raise InputError("give fixed_columns, or A and B, but not both.")
        fixed = matrix(content["fixed_columns"], "fixed_columns")
        columns = np.eye(fixed.shape[1]), fixed
    if "A" in content:
        columns = matrix(content["A"], "A"), matrix(content["B"], "B")
    if "C" in content:
        contrasts = matrix(content["C"], "C"), matrix(content["d"], "d")
    return columns, contrasts


def _problem(content: dict[str, Any], matrix: _Matrices) -> StatedProblem:
    check_version(content.get("format_version", PROBLEM_VERSION), PROBLEM_VERSION, "the problem")
    _check_keys(content, _PROBLEM_KEYS, ("candidates",), "the problem")
    items = content["candidates"]
    if not isinstance(items, list) or not 1 <= len(items) <= MAX_CANDIDATES:
        raise InputError(f"candidates must be a list of 1 to {MAX_CANDIDATES:,} models.")
    designs = []
    for number, item in enumerate(items, 1):
        _check_keys(item, _CANDIDATE_KEYS, _CANDIDATE_KEYS[:3], f"candidate {number}")
        designs.append(matrix(item["design"], f"candidate {number}'s design"))
        check_size(len(designs[-1]), len(items))

    def numbers(key: str, default: float) -> FloatArray:
        values = finite([item.get(key, default) for item in items], f"each candidate's {key}")
        if values.ndim != 1:
            raise InputError(f"each candidate's {key} must be one number.")
        return values

    candidates = Candidates.from_models(
        designs,
        [item["signal_to_noise"] for item in items],
        [item["contrast"] for item in items],
        weights=numbers("weight", 1.0),
        phi=numbers("phi", 0.5),
    )
    count = candidates.targets.shape[1]
    if count > MAX_CONTRASTS:
        raise InputError(f"give at most {MAX_CONTRASTS} contrasts.")
    names = content.get("contrast_names", [f"c{number}" for number in range(1, count + 1)])
    texts = isinstance(names, list) and all(
        isinstance(n, str) and n.strip() and not _CONTROL.search(n) for n in names
    )
    if not texts or not len(names) == len(set(names)) == count:
        raise InputError(f"contrast_names must be a list of {count} different one-line name(s).")
    has_phi = any("phi" in item for item in items)
    return StatedProblem(candidates, tuple(names), has_phi, *_constraints(content, matrix))


def read_problem(path: StrPath) -> StatedProblem:
    """Candidate models and constraints, in the paper's terms."""
    content = read_json(path)
    try:
        return _problem(content, _Matrices(Path(path).parent))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
