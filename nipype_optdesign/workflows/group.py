"""The nodes that answer the questions about one task's subjects."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nipype.pipeline import Node

from ..api.companions import companions, digest, plain
from ..api.lrmglm import Question, check_question
from ..api.study.checks import aligned, check_common_space
from ..api.study.outputs import describe
from ..api.study.requests import Asked
from ..api.study.resources import question_memory_gb, second_level_memory_gb
from ..api.study.unused import note_unused
from ..api.study.usable import Task
from ..errors import InputError, collect_notes, listing, muted, note, quoted
from ..interfaces.study import AnswerQuestion, GroupOutputs, TestEffects, WriteIndex
from ..io.bids.derivatives import INDEX, Naming
from ..options.app import AnalysisOptions
from ..options.lrmglm import ComparisonOptions, GroupModelOptions
from .runs import add_run
from .wiring import LIGHT_GB, Source, Wiring


class QuestionNodes(NamedTuple):
    model: Node
    #: The node that names the results.
    outputs: Node
    published: list[Source]


def add_groups(
    wiring: Wiring,
    tasks: list[Task],
    settings: AnalysisOptions,
    given: Mapping[str, Any],
    nprocs: int,
) -> list[QuestionNodes]:
    """Each question's nodes for each task, and a page of links if there are several."""
    nodes = [own for task in tasks for own in _Group(wiring, task, settings, nprocs).add(given)]
    if (folder := wiring.output_dir) and (len(nodes) > 1 or (folder / INDEX).exists()):
        published = [source for own in nodes for source in own.published]
        interface = WriteIndex(output_dir=str(folder), overwrite=wiring.overwrite)
        key = digest([node.name for node, _ in published])
        index = wiring.step(interface, f"index_{key}", run_without_submitting=True)
        wiring.feed(published, index, "results", None)
    return nodes


class _Group:
    def __init__(self, wiring: Wiring, task: Task, settings: AnalysisOptions, nprocs: int) -> None:
        self.wiring, self.task, self.settings, self.nprocs = wiring, task, settings, nprocs
        self.names = Naming(settings.summary.atlas, settings.naming.analysis_label)
        with collect_notes() as self.notes:
            check_common_space(task.runs)
            self.runs = runs = aligned(task.runs)
        nodes = [add_run(wiring, run, settings) for run in runs]
        self.records = wiring.gather([own.record for own in nodes])
        self.qc = (
            [wiring.gather(qc)] if (qc := [source for own in nodes for source in own.qc]) else []
        )
        self.cohort: dict[str, Any] = {
            "labels": [[run.subject, run.session] for run in runs],
            "excluded": task.excluded,
            "max_mean_fd": settings.exclusion.max_mean_fd,
        }

    def add(self, given: Mapping[str, Any]) -> list[QuestionNodes]:
        """The ``--contrast``s are tested once, in the first question's report."""
        request, found = self.task.request, list[Any]()
        further = [contrast for contrast in request.contrasts if contrast.kind == "t"]
        for options, contrast in request.questions:
            with collect_notes() as notes:
                question = self._check(options, range(len(self.runs)))
                tests = self._tests(question, options, contrast, [] if found else further)
            found.append((options, contrast, question, tests, notes))
        tested = any(tests for _, _, _, tests, _ in found)
        self.notes += note_unused(given, self.settings, self.runs, group=True, second_level=tested)
        return [self._add_question(*own) for own in found]

    def _check(self, options: ComparisonOptions, indices: Sequence[int]) -> Question:
        """The question, put to some of the runs; its ``rows`` are by their indices among all."""
        runs = [self.runs[index] for index in indices]
        raw = any(run.raw for run in runs)
        # Motion that preprocessing has yet to measure is made up, to check the model's form alone.
        made_up = np.random.default_rng(0).random(len(runs)).tolist()
        with muted() if raw else nullcontext():
            question = check_question(
                options,
                [run.subject for run in runs],
                [run.session for run in runs],
                [run.effects for run in runs],
                names=[run.bold_file.name for run in runs],
                measured={"mean_fd": made_up if raw else [run.quality.mean_fd for run in runs]},
            )
        return replace(question, rows={indices[k]: row for k, row in question.rows.items()})

    def _part(self, interface: Any, name: str, options: Any, **needs: Any) -> Node:
        settings = options.to_dict()
        read = companions({key: [v] for key, v in settings.items() if isinstance(v, Path)})
        interface.inputs.trait_set(cohort=self.cohort, options=plain(settings))
        key = digest(self.records[0].name, interface.inputs.get_traitsfree(), settings, read)
        node = self.wiring.step(interface, f"{name}_{key}", **needs)
        self.wiring.connect(self.records, node, "records")
        return node

    def _tests(
        self, question: Question, options: ComparisonOptions, own: Asked, further: list[Asked]
    ) -> dict[Asked, Node]:
        """A second-level test of each contrast, on the runs that hold its own conditions."""
        tests, second_level = {}, self.settings.second_level
        permuted = second_level.correction == "permutation"
        memory = second_level_memory_gb(self.runs, permuted)
        needs = {"mem_gb": memory, "n_procs": self.nprocs if permuted else 1}
        for contrast in (own, *further):
            name = quoted(contrast.name)
            try:
                if contrast is not own:
                    model = options.to_dict(GroupModelOptions)
                    alone = ComparisonOptions.create(compare=contrast.expression, **model)
                    question = self._check(alone, contrast.runs_in(self.runs))
                if not question.second_level:
                    raise InputError("There are too few subjects for one.")
            except InputError as error:
                note(f"There is no second-level test of {name}. {error}")
                continue
            subjects = {self.runs[index].subject for index in question.rows}
            if contrast is not own and (
                lost := sorted({run.subject for run in self.runs} - subjects)
            ):
                note(f"The second-level test of {name} is without subjects {listing(lost)}.")
            asked = {"question": contrast.values(), "runs": list(question.rows)}
            interface = TestEffects(contrast=asked)
            tests[contrast] = self._part(interface, "test", second_level, **needs)
        return tests

    def _add_question(
        self,
        options: ComparisonOptions,
        contrast: Asked,
        question: Question,
        tests: dict[Asked, Node],
        notes: list[str],
    ) -> QuestionNodes:
        runs, settings, wiring = self.runs, self.settings, self.wiring
        interface = AnswerQuestion(preprocessing=runs[0].generated_by)
        memory = question_memory_gb(runs)
        model = self._part(interface, "lrmglm", options, mem_gb=memory, n_procs=self.nprocs)

        prefix = self.names.group(runs, None, contrast.label, question.label)
        steps = settings.first_level, settings.summary, options, settings.second_level
        about = describe(runs, prefix, [*notes, *self.notes], settings, *steps, settings.exclusion)
        about.update(
            title=self.names.titled(f"{question.title}, task {runs[0].task}"),
            prefixes=[
                prefix,
                *(self.names.group(runs, "ttest", c.label, question.label) for c in tests),
            ],
            runs=dict(Counter(runs[index].subject for index in question.rows)),
            run_names=[Path(Naming().run(run)).name for run in runs] if self.qc else [],
        )
        parts = [(node, "part") for node in (model, *tests.values())]
        key = digest([node.name for node, _ in parts], about)
        outputs = wiring.step(GroupOutputs(about=about), f"outputs_{key}", mem_gb=LIGHT_GB)
        wiring.feed(parts, outputs, "parts", None)
        wiring.feed(self.qc, outputs, "qc_files", None)
        return QuestionNodes(model, outputs, wiring.publish(outputs, Path(about["report"]).stem))
