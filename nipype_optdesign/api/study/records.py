"""A run's record: its first-level fit, and its summary for the LRMGLM, from one read of its image.

Every contrast, at either level, is evaluated from the record. It is named by its fit's file.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError, collect_notes
from ...io.results.records import write_record
from ...io.results.summaries import write_summary
from ...io.runs import inspect_run, load_run
from ...io.text import StrPath
from ...options.lrmglm import SummaryOptions
from ...options.matrix import FirstLevelOptions
from ..first_level.records import record_run
from ..lrmglm.summaries import modulated, summary_name, summary_of_run

_FIT = "fit.npz"
#: In place of the summary: why there is none.
_REFUSAL = "no_summary.txt"


def write_records(
    folder: Path, sources: list[Any], first_level: FirstLevelOptions, summary: SummaryOptions
) -> Path:
    """``sources`` are the image, events, mask and confounds, which both options read alike."""
    bold, events, mask, confounds = sources
    with collect_notes() as reading:
        info = inspect_run(bold, events, mask, confounds, summary)
        run = load_run(info)
    try:
        with collect_notes() as notes:
            stored = summary_of_run(replace(run, events=modulated(info).events), summary, notes)
        stored = replace(stored, notes=[*reading, *notes])
        write_summary(folder / summary_name(run.name), stored)
        del stored  # its memory is free for the fit
    except InputError as error:  # a run that is too short for the splines may still give maps
        (folder / _REFUSAL).write_text(str(error), encoding="utf-8")
    return write_record(folder / _FIT, record_run(run, first_level, reading))


def summary_file(record: StrPath) -> Path:
    """The summary that lies beside a fit."""
    for path in Path(record).parent.glob("*_summary.npz"):
        return path
    raise InputError(Path(record).with_name(_REFUSAL).read_text(encoding="utf-8"))
