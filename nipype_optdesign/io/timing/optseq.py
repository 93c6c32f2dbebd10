"""optseq2's schedules, which are FS-FAST's paradigm files: onset, code, duration, weight, label."""

import unicodedata
from dataclasses import replace

import numpy as np

from ...errors import InputError, note_on, quoted
from ...model import Events
from ..rows import is_numeral
from .formats import TimingFile


def schedule_events(file: TimingFile) -> Events:
    """The events, without the rest that has the code 0. Early versions wrote no weight."""
    # The code 0 is labelled NULL, so a fourth column of numbers alone is no label.
    fourth = [len(cells) > 3 and is_numeral(cells[3]) for _, cells in file.rows]
    weighted = all(fourth) or any(len(c) > 4 and is_numeral(c[3]) for _, c in file.rows[:1])
    columns = ("onset", "code", "duration", "weight")[: 3 + weighted]
    for line, cells in file.rows:
        if len(cells) < len(columns):
            raise InputError(
                f"{file.path}, line {line}: expected {', '.join(columns)} and a label, "
                f"not {quoted(' '.join(cells))}."
            )
    table = replace(file, rows=[(n, cells[: len(columns)]) for n, cells in file.rows]).table(
        columns
    )
    onset, code, duration = (table.numbers(name) for name in columns[:3])
    weight = table.numbers("weight") if weighted else np.ones(len(table))
    if (duration < 0).any():
        raise InputError(f"{table.where(int(np.argmax(duration < 0)))}: the duration is negative.")
    shown = code != 0
    codes = [f"{value:g}" for value in code[shown]]
    labels = [
        unicodedata.normalize("NFC", " ".join(file.rows[row][1][len(columns) :]))
        for row in np.flatnonzero(shown)
    ]
    pairs = set(zip(codes, labels, strict=True))
    if not (all(labels) and len(pairs) == len(set(codes)) == len(set(labels))):
        if any(labels):
            note_on(file.path, ": labels and codes do not match one to one, so the codes are used.")
        else:
            note_on(
                file.path, " is read as optseq2's onset, code and duration; the code 0 is rest."
            )
        labels = codes
    return Events(onset[shown], duration[shown], labels, weight[shown])
