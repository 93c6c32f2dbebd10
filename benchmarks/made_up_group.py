"""One of the group's two tests on many subjects, made up from the few records in an App's folder.

python benchmarks/made_up_group.py OUT_DIR lrmglm|second_level SUBJECTS

`app.py group` watches its memory. Each subject opens a record anew, and shares nothing with the
others but the file, so only the disk is spared.
"""

import sys
import tempfile
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

from nipype_optdesign import compare_conditions
from nipype_optdesign.api.second_level import second_level_rows
from nipype_optdesign.api.study.group import unit_effects
from nipype_optdesign.api.study.records import summary_file
from nipype_optdesign.io.results.summaries import read_summaries
from nipype_optdesign.options.second_level import SecondLevelOptions


def lrmglm(records):
    subjects = [f"{number:04}" for number in range(len(records))]
    runs = [
        replace(run, summary=replace(run.summary, name=name, fingerprint=name))
        for name, run in zip(subjects, read_summaries(map(summary_file, records)), strict=True)
    ]
    return compare_conditions(summary_files=runs, subjects=subjects, compare=("A", "B"))


def second_level(records):
    space, effects, _ = unit_effects([[record] for record in records], "A - B")
    return second_level_rows(space, effects, None, SecondLevelOptions())


if __name__ == "__main__":
    folder, test, count = sys.argv[1:]
    stored = sorted(Path(folder).glob(".work/*/sub-*/record_*/fit.npz"))
    result = {"lrmglm": lrmglm, "second_level": second_level}[test](
        list(islice(cycle(stored), int(count)))
    )
    with tempfile.TemporaryDirectory() as scratch:
        print(result.save(scratch).finding)
