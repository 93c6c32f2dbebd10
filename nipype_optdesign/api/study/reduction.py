"""A run, read once and reduced to all that the two group tests need of it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import collect_notes
from ...io.runs import inspect_run, load_run
from ...options.lrmglm import SummaryOptions
from ...options.matrix import FirstLevelOptions
from ..lrmglm.summaries import modulated, summary_of_run
from .effects import write_effects


def reduce_run(
    folder: Path, sources: list[Any], summary: SummaryOptions, first_level: FirstLevelOptions
) -> tuple[Path, Path]:
    """Write the LRMGLM's summary and the conditions' effects.

    ``sources`` are the image, events, mask and confounds, which both options read alike.
    """
    bold, events, mask, confounds = sources
    with collect_notes() as notes:
        info = inspect_run(bold, events, mask, confounds, summary)
        run = load_run(info)
        result = summary_of_run(replace(run, events=modulated(info).events), summary, notes)
    path = result.save(folder, overwrite=True)
    del result  # its memory is free for the fit
    return path, write_effects(folder / "effects.npz", run, first_level)
