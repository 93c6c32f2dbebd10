"""A group model's formula, put to a study's tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, listing, note, quoted
from ...model.groups.formula import SESSION, Formula
from ...model.groups.question import GroupQuestion, row_name
from . import missing
from .cells import find_cells, whose
from .columns import Column, of_rows, ordered, within_or_between
from .sheets import Sheets, bare

_MIN_BLOCKS = 3


def read_question(
    source: Any,
    formula: Formula,
    subjects: Sequence[str],
    sessions: Sequence[str | None],
    runs: Sequence[object] | None = None,
    measured: Mapping[str, Sequence[float | None]] | None = None,
    block_column: str | None = None,
) -> tuple[GroupQuestion, list[str]]:
    """Look up the model's columns for runs of these subjects and sessions.

    ``runs`` are their files' names, by which ``scans.tsv`` is matched. ``measured`` has a value
    a run for columns that need no table. Returns the question, and the name of each run's row.
    """
    subjects = [bare(label, "sub") for label in subjects]
    sessions = [label and bare(label, "ses") for label in sessions]
    sheets, measured = Sheets(source, set(subjects)), measured or {}
    holders = {name: sheets.holding(name) for name in formula.variables if name != SESSION}
    for name, (found, _) in holders.items():
        if not found and name not in measured:
            raise sheets.lack(name)
    if SESSION in formula.variables and not all(sessions):
        raise InputError(
            f"The group model has session, but a run of sub-{subjects[sessions.index(None)]} has "
            "none. Put ses- in the files' names, or give sessions, a label a run."
        )
    by_session = any(sheet.sessions for found, _ in holders.values() for sheet in found)
    if not all(sessions) or not (by_session or SESSION in formula.variables):
        sessions = [None] * len(subjects)
    of_runs = list(zip(subjects, sessions, strict=True))
    rows = sorted(set(of_runs), key=lambda row: row_name(*row))
    people = tuple(subject for subject, _ in rows)
    columns: dict[str, list[Any]] = {}
    levels: dict[str, list[str]] = {}
    for name in formula.variables:
        if name == SESSION:
            columns[name] = [session for _, session in rows]
            levels[name] = ordered(columns[name], name)
            continue
        found, header = holders[name]
        if found:
            cells = find_cells(found, header, rows, runs or ())
            values, own = Column(name, header, cells, formula).read()
            levels.update({name: own} if own else {})
        else:
            values = of_rows(name, of_runs, _known(name, measured[name], subjects), rows)
        columns[name] = within_or_between(name, values, people, formula)
    question = GroupQuestion(
        formula=formula.text,
        tested=formula.tested,
        subjects=people,
        sessions=tuple(session for _, session in rows if session),
        columns=columns,
        levels=levels,
        contrasts=formula.contrasts,
        blocks=_blocks(sheets, block_column, people) if block_column else (),
        block_column=block_column or "",
    )
    return question, [row_name(*run) for run in of_runs]


def _known(name: str, values: Sequence[float | None], subjects: Sequence[str]) -> list[float]:
    numbers = np.array(values, dtype=float)
    if lacking := sorted(set(np.array(subjects)[np.isnan(numbers)])):
        raise InputError(
            f"{quoted(name)} is not known for a run of subject(s) {listing(lacking)}. "
            "Give their confounds, or give it as a column of --participants."
        )
    return list(numbers.tolist())


def _blocks(sheets: Sheets, name: str, subjects: Sequence[str]) -> tuple[str, ...]:
    """Each row's block. A subject who has none is a block alone."""
    found, header = sheets.holding(name)
    if not found:
        raise sheets.lack(name)
    cells = find_cells(found, header, [(subject, None) for subject in dict.fromkeys(subjects)])
    # 99 may be a family's number, but -999 or 9999 must not join strangers.
    alone = [
        cell
        for cell in cells
        if missing.means_missing(cell.text) or (missing.is_code(cell.text) and len(cell.text) > 3)
    ]
    if alone:
        note(f"With no {quoted(name)}, these are each a block of their own: {whose(alone)}.")
    block = {cell.row[0]: f"sub-{cell.row[0]}" if cell in alone else cell.text for cell in cells}
    if len(labels := ordered(list(block.values()), name)) < _MIN_BLOCKS:
        raise InputError(
            f"--exchangeability-blocks {quoted(name)} makes only {len(labels)} block(s), and a "
            f"test needs {_MIN_BLOCKS}. For groups or sites, use --group-model."
        )
    return tuple(block[subject] for subject in subjects)
