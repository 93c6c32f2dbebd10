"""A conditions file for a PsychoPy loop: a row a trial, a variable a column."""

import csv
import keyword
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...errors import listing, note, quoted
from ...model import Events
from ..tables import format_cell, is_missing
from ..text import StrPath

#: What pandas, and so PsychoPy, reads as missing or as a truth value.
_WORDS = ("na", "n/a", "#n/a", "#n/a n/a", "#na", "<na>", "null", "none", "true", "false")


def _is_misread(name: str) -> bool:
    """Whether PsychoPy would change this name, or a spreadsheet run it as a formula."""
    with suppress(ValueError):
        float(name.replace(",", "."))
        return True
    return name.casefold() in _WORDS or name[0] in "=+-@[(" or "\\n" in name or ".#" in name


def _cells(conditions: Sequence[str]) -> dict[str, str]:
    """Each name as a cell that ``importConditions`` turns back into it."""
    if all(re.fullmatch(r"0|[1-9][0-9]{0,8}", name) for name in conditions):
        return {name: name for name in conditions}
    # A cell in square brackets is evaluated, which is the one way to keep any text as it is.
    cells = {
        name: f"[{name!r}][0]".replace("\\\\", "\\x5c") if _is_misread(name) else name
        for name in conditions
    }
    if wrapped := [name for name, cell in cells.items() if cell != name]:
        note(
            f"In the PsychoPy files {listing(wrapped)} stand(s) as {cells[wrapped[0]]}, which "
            "PsychoPy reads back as the name."
        )
    return cells


def _column_cells(values: np.ndarray) -> np.ndarray:
    """A further column's cells, empty where it has no value."""
    texts = [format_cell(value) for value in values]
    names = sorted({value for value in values if isinstance(value, str) and not is_missing(value)})
    cells = _cells(names)
    return np.array(["" if is_missing(t) else cells.get(t, t) for t in texts], dtype=object)


def _variables(names: list[str], taken: list[str]) -> list[str]:
    """PsychoPy makes a variable of each column, and refuses a file with any other header."""
    variables: list[str] = []
    for name in names:
        word = re.sub(r"[^A-Za-z0-9_]+", "_", name)
        word = word if word[:1].isalpha() else f"x{word}"
        while word in (*taken, *variables) or keyword.iskeyword(word):
            word += "_"
        if word != name:
            note(f"In the PsychoPy files the column {quoted(name)} is called {word}.")
        variables.append(word)
    return variables


def write_conditions(
    path: StrPath, events: Events, conditions: Sequence[str], parts: Sequence[str], run_end: float
) -> Path:
    """Write one run. ``gap_after`` is the rest until the next trial, or until ``run_end``.

    With ``parts``, the events need the columns ``trial``, ``condition`` and ``part``, and each
    part gets an onset and a duration, which are empty for a trial that lacks it. Further
    columns follow, each with the first value that the trial's events have.
    """
    trial = events.extra["trial"] if parts else np.arange(len(events))
    names = events.extra["condition"] if parts else events.trial_type
    groups = np.split(np.arange(len(events)), np.flatnonzero(np.diff(trial)) + 1)
    following = [*(events.onset[rows[0]] for rows in groups[1:]), run_end]
    labels = _cells(conditions)
    header = ["trial_number", "trial_type", "condition_number", "onset", "duration", "gap_after"]
    header += [f"{part}_{column}" for part in parts for column in ("onset", "duration")]
    further = {
        name: _column_cells(values)
        for name, values in events.extra.items()
        if name not in ("trial", "condition", "part")
    }
    header += _variables(list(further), header)
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for number, (rows, after) in enumerate(zip(groups, following, strict=True), start=1):
            name, start = names[rows[0]], events.onset[rows[0]]
            end = events.onset[rows[-1]] + events.duration[rows[-1]]
            times = [start, end - start, after - end]
            for part in parts:
                own = rows[events.extra["part"][rows] == part]
                times += [events.onset[own[0]], events.duration[own[0]]] if len(own) else [None] * 2
            cells = ["" if time is None else format_cell(round(time, 6)) for time in times]
            cells += [next(filter(None, own[rows]), "") for own in further.values()]
            writer.writerow([number, labels[name], conditions.index(name) + 1, *cells])
    return Path(path)
