"""The group's two tests, from the runs' records, and the one report that joins them.

Each test is a step of its own, and leaves a part: its files, and its section of the report.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ...errors import InputError, collect_notes, read_notes, stored_notes
from ...glm.contrasts import Question
from ...glm.joining import contrast_effect
from ...io.results.records import read_record
from ...io.results.summaries import StoredSummary, read_summaries
from ...io.text import read_json, write_json
from ...model.space import Space, check_one_frame
from ...options.lrmglm import ComparisonOptions
from ...options.second_level import SecondLevelOptions
from ...options.study import ExclusionOptions
from ...reports.page import Page
from ..exclusions import Excluded, exclude
from .outputs import Outputs
from .records import summary_file
from .usable import grouped


class Member(NamedTuple):
    """A run of the group."""

    record: str
    subject: str
    session: str | None


@dataclass(frozen=True)
class Cohort:
    """A task's runs, and who was left out before any was fitted."""

    members: list[Member]
    excluded: Excluded
    max_mean_fd: float | None

    @classmethod
    def of(cls, records: Sequence[str], labels: Sequence[Any], **exclusion: Any) -> Self:
        """``labels`` has each run's subject and session."""
        return cls(
            [Member(path, *own) for path, own in zip(records, labels, strict=True)], **exclusion
        )

    def opened(self) -> tuple[dict[Member, StoredSummary], Excluded]:
        """Each run's summary, but for those whom preprocessing has shown to move too much."""
        stored = read_summaries(summary_file(run.record) for run in self.members)
        rows, moved = exclude(
            ExclusionOptions(max_mean_fd=self.max_mean_fd),
            [run.subject for run in self.members],
            [run.summary.quality for run in stored],
        )
        return {self.members[row]: stored[row] for row in rows}, self.excluded | moved


def _write_part(folder: Path, files: Mapping[str, Path], page: Page, **more: Any) -> Path:
    paths = {key: str(path) for key, path in files.items()}
    return write_json(
        folder / "part.json",
        {"files": paths, "page": asdict(page), **stored_notes(page.notes), **more},
    )


def answer_question(
    folder: Path,
    cohort: Cohort,
    options: ComparisonOptions,
    preprocessing: Sequence[Mapping[str, str]],
    nprocs: int | None,
) -> tuple[Path, dict[str, Path]]:
    """Fit the LRMGLM. Returns its part, and its files."""
    from ..lrmglm import compare_conditions

    with collect_notes() as notes:
        runs, excluded = cohort.opened()
    result = compare_conditions(
        summary_files=list(runs.values()),
        subjects=[run.subject for run in runs],
        sessions=[run.session for run in runs],
        nprocs=nprocs,
        **options.to_dict(),
    )
    known: dict[str, Any] = {"excluded": excluded, "max_mean_fd": cohort.max_mean_fd}
    known["preprocessing"] = list(preprocessing)
    used = result.options | {name: value for name, value in known.items() if value}
    result = replace(result, options=used, notes=[*notes, *result.notes])
    with ThreadPoolExecutor(1) as beside:  # compressing the maps releases the GIL
        writing = beside.submit(copy_context().run, result.write, folder)
        page, files = result.page(), writing.result()
    return _write_part(folder, files, page, excluded=excluded), files


def unit_effects(
    units: Sequence[Sequence[str]], contrast: Question | str
) -> tuple[Space, np.ndarray, list[str]]:
    """A contrast's effect, units by locations and NaN where a unit has none, and the runs' notes.

    Each unit is a list of records, of which those with the contrast's conditions are joined.
    """
    first: Any = None
    masks, rows, notes = [], [], []
    for unit in units:
        fits = [read_record(path) for path in unit]
        notes += [text for fit in fits for text in fit.notes]
        found = contrast_effect(fits, contrast)
        assert found, "the workflow gives only the runs that hold the contrast's conditions"
        own, effect = found
        if first is None:
            first, space, anywhere = fits[0], own, own.inside
        check_one_frame([(first.name, first.space), (fits[0].name, own)])
        if first.percent != fits[0].percent:
            raise InputError(
                f"Only one of {first.name} and {fits[0].name} could be scaled to percent, so "
                "their effects are in different units. Give --scaling none."
            )
        space, anywhere = space.shared_with([own]), anywhere | own.inside
        masks.append(np.packbits(own.inside))
        rows.append(effect.astype(np.float32))
    space = space.within(anywhere)
    effects = np.empty((len(rows), space.size), dtype=np.float32)
    for index, mask in enumerate(masks):
        inside = np.unpackbits(mask, count=space.inside.size).view(bool).reshape(space.inside.shape)
        effects[index] = Space(inside).spread(rows[index], np.nan)[space.inside]
    return space, effects, notes


def second_level_part(
    folder: Path,
    cohort: Cohort,
    contrast: Mapping[str, Any],
    options: SecondLevelOptions,
    nprocs: int,
) -> Path:
    """Test a contrast, given by the fields of its ``question`` and the ``runs`` that hold it."""
    from ...reports.thresholded import second_level_page
    from ..lrmglm.question import group_model
    from ..second_level import second_level_rows

    holding = {cohort.members[index] for index in contrast["runs"]}
    runs = {
        run: (stored.summary.name, stored.summary.quality and stored.summary.quality.mean_fd)
        for run, stored in cohort.opened()[0].items()
        if run in holding
    }
    _, subjects, sessions = zip(*runs, strict=True)
    names, motion = zip(*runs.values(), strict=True)
    with collect_notes() as notes:
        design, rows, _ = group_model(options, subjects, sessions, None, names, {"mean_fd": motion})
    units = grouped(zip(rows or subjects, runs, strict=True), lambda pair: pair[0])
    records = [
        [run.record for _, run in units[row]] for row in (design.question.rows if design else units)
    ]
    question = Question(**contrast["question"])
    space, effects, fitting = unit_effects(records, question)
    result = second_level_rows(space, effects, design, options, nprocs)
    result = replace(result, notes=list(dict.fromkeys([*notes, *result.notes, *fitting])))
    files = {key: path for key, path in result.save(folder).files.items() if key != "space"}
    page = second_level_page(question.name, result)
    page.methods(read_record(records[0][0]).methods, first=True)
    return _write_part(folder, files, page)


def group_outputs(
    folder: Path, about: Mapping[str, Any], part_files: Sequence[str], qc_files: Sequence[str]
) -> dict[str, str]:
    """Name the files of each part, the LRMGLM's first, by its entry in ``about["prefixes"]``."""
    from ...reports.study import group_page

    parts = [read_json(path) for path in part_files]
    runs = {
        name: count for name, count in about["runs"].items() if name not in parts[0]["excluded"]
    }
    outputs = Outputs(folder, {**about, "subjects": list(runs)})
    for prefix, part in zip(about["prefixes"], parts, strict=True):
        outputs.files |= {f"{prefix}_{Path(path).name}": path for path in part["files"].values()}
    pages = [Page(**part["page"] | {"notes": read_notes(part)}) for part in parts]
    qc = dict(zip(about["run_names"], qc_files, strict=False))
    return outputs.finish(group_page(about["title"], read_notes(about), pages, runs, qc))
