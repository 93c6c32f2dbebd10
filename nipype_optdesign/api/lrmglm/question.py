"""What is asked of a study, checked against its conditions and its participants."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError, note
from ...io.participants import participant_files, read_question
from ...lrmglm.contrast import Sides, first_level_expression, read_sides
from ...lrmglm.fit.study import subject_labels, usable_runs
from ...model.contrasts import contrast_label
from ...model.groups.design import GroupDesign, group_design
from ...model.groups.formula import Formula, parse_formula
from ...options.lrmglm import ComparisonOptions, GroupModelOptions

#: For the second level's test of the mean.
MIN_SUBJECTS = 3


@dataclass(frozen=True)
class Question:
    """A contrast, and the group model over the runs that can answer it."""

    sides: Sides
    #: The contrast as the first level reads it.
    expression: str
    design: GroupDesign | None
    #: The tested term, for file names; empty with no group model.
    label: str
    #: For each run that takes part, by its index: its subject, or its row of the design.
    rows: dict[int, str]

    @property
    def contrast_label(self) -> str:
        return contrast_label(self.sides.text)

    @property
    def title(self) -> str:
        group = self.design.question if self.design else None
        title = (" and " if self.sides.is_pair else " against ").join(self.sides.names)
        by = f", by {group.term}" if group and group.tested else ""
        return title + by + (group.adjusted if group else "")

    @property
    def by_session(self) -> bool:
        """Whether each session of a subject is a row of its own."""
        return bool(self.design and self.design.question.sessions)

    @property
    def second_level(self) -> bool:
        """Whether there are subjects enough for the second level."""
        return self.design is not None or len(set(self.rows.values())) >= MIN_SUBJECTS


def check_question(
    options: ComparisonOptions,
    subjects: Sequence[str] | None,
    sessions: Sequence[str | None] | None,
    conditions_per_run: Sequence[Sequence[str]],
    *,
    participants: Any = None,
    names: Sequence[str] | None = None,
    measured: Mapping[str, Sequence[float | None]] | None = None,
) -> Question:
    """Raise every fault of the contrast, the formula and the table. It reads no image.

    ``participants`` goes before that of ``options``, and ``names`` are the runs' files.
    ``measured`` has a value a run for columns that need no table, such as ``mean_fd``.
    """
    labels = subject_labels(subjects, len(conditions_per_run))
    sides = read_sides(options.compare, conditions_per_run)
    if sides.against_rest and options.by_penalty:
        raise InputError(
            "--penalty-rule paper and --sparsity-weight select by the difference of two responses, "
            "and this contrast has one. Leave them out."
        )
    found = sorted({name for own in conditions_per_run for name in own})
    if names is None:
        used = [k for k, own in enumerate(conditions_per_run) if set(sides.weights) <= set(own)]
    else:
        used = usable_runs(sides, conditions_per_run, names, labels)
    visits = session_labels(sessions, len(labels))
    design, rows, label = group_model(
        options,
        None if subjects is None else [labels[index] for index in used],
        [visits[index] for index in used],
        participants,
        None if names is None else [names[index] for index in used],
        {name: [own[index] for index in used] for name, own in (measured or {}).items()},
    )
    rows = rows or [labels[index] for index in used]
    kept = {index: row for index, row in zip(used, rows, strict=True) if row is not None}
    return Question(sides, first_level_expression(options.compare, found), design, label, kept)


def group_model(
    options: GroupModelOptions,
    subjects: Sequence[str] | None,
    sessions: Sequence[str | None],
    participants: Any = None,
    runs: Sequence[object] | None = None,
    measured: Mapping[str, Sequence[float | None]] | None = None,
) -> tuple[GroupDesign | None, Sequence[str | None], str]:
    """Return the design, each input's row in it (None if it is left out), and a label for files."""
    if participants is not None and not options.has_group_model:
        raise InputError("--participants is used only with --group-model or --group-test.")
    formula = parse_formula(options.group_model, options.group_test)
    if formula is None and options.exchangeability_blocks is None:
        return None, [], ""
    formula, label = (formula, formula.label) if formula else (Formula("1", ()), "")
    if subjects is None:
        raise InputError(
            "A group model finds each subject's row by its label, and these data have none. "
            "Give subjects, a label for each, or put sub- in the files' names."
        )
    source = options.participants if participants is None else participants
    blocks = options.exchangeability_blocks
    question, rows = read_question(source, formula, subjects, sessions, runs, measured, blocks)
    design = group_design(formula, question)
    note(" ".join(design.question.coding))
    kept = set(design.question.rows)
    return design, [row if row in kept else None for row in rows], label


def session_labels(sessions: Sequence[str | None] | None, count: int) -> list[str | None]:
    """Return a label, or None, for each of ``count`` inputs."""
    if sessions is None:
        return [None] * count
    if isinstance(sessions, str) or len(sessions) != count:
        given = 1 if isinstance(sessions, str) else len(sessions)
        raise InputError(f"There are {count} inputs but {given} session labels; give one for each.")
    return [None if label is None or label == "" else str(label) for label in sessions]


def study_folder(path: Any) -> Path | None:
    """Return the BIDS folder with participants' tables that a subject's file lies in, if any."""
    if not isinstance(path, str | os.PathLike):
        return None
    parents = Path(path).absolute().parents
    root = next((p.parent for p in parents[:3] if p.name.startswith("sub-")), None)
    if root is None:
        return None
    raw = [folder.parent for folder in (root, root.parent) if folder.name == "derivatives"]
    folders = sorted((root, *raw), key=lambda folder: not (folder / "participants.tsv").is_file())
    return next(filter(participant_files, folders), None)
