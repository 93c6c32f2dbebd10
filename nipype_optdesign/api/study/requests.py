"""What a command asks of one task: its questions for the group, and its contrasts."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from ...errors import InputError, merged_notes
from ...glm.contrasts import Question
from ...lrmglm.contrast import first_level_expression, read_sides
from ...matrix.effects import Hypothesis, hypotheses
from ...model.contrasts import contrast_labels, parse_contrast
from ...options.app import AnalysisOptions
from ...options.lrmglm import ComparisonOptions
from .checks import CheckedRun


@dataclass(frozen=True, eq=False)
class Asked(Question):
    """A t or F contrast, read once among all of the task's effects."""

    #: For file names.
    label: str

    def values(self) -> dict[str, Any]:
        """The fields of the `Question`, for a node."""
        return {item.name: getattr(self, item.name) for item in fields(Question)}

    def runs_in(self, runs: Sequence[CheckedRun]) -> list[int]:
        return [index for index, run in enumerate(runs) if self.fits(run.effects)]


@dataclass(frozen=True, eq=False)
class Request:
    #: The options of each ``--compare`` that fits the task, and its contrast.
    questions: list[tuple[ComparisonOptions, Asked]]
    #: Those of ``--contrast`` and ``--f-contrast`` that are no question's.
    contrasts: list[Asked]
    #: Why each other ``--compare`` does not fit.
    unfit: dict[tuple[str, ...], InputError]


def request_for(runs: Sequence[CheckedRun], options: AnalysisOptions) -> Request:
    """Raises if the task's runs lack a condition of a contrast, or of every question."""
    conditions = list(dict.fromkeys(run.effects for run in runs))
    effects = tuple(sorted({name for own in conditions for name in own}))
    comparisons: dict[str, ComparisonOptions] = {}
    unfit: dict[tuple[str, ...], InputError] = {}
    for words in (own for given in options.compare for own in _split(given, effects)):
        assert options.comparison
        comparison = replace(options.comparison, compare=words)
        try:
            read_sides(words, conditions)
            comparisons.setdefault(first_level_expression(words, effects).strip(), comparison)
        except InputError as error:
            unfit[words] = explained(str(error), runs)
    if unfit and not comparisons:
        raise next(iter(unfit.values()))

    t, f = [*comparisons, *options.first_level.contrast], options.first_level.f_contrast
    found, missing = hypotheses(effects, t, f) if t or f else ([], {})
    for cause in missing.values():
        raise explained(cause, runs)
    questions = list(comparisons.values())
    titles = [read_sides(own.compare, conditions).text for own in questions]
    # A question's files keep their names whatever contrasts are asked for beside it.
    others = contrast_labels([*titles, *(item.name for item in found[len(titles) :])])
    labels = [*contrast_labels(titles), *others[len(titles) :]]
    asked = [_asked(item, label, effects) for item, label in zip(found, labels, strict=True)]
    return Request(list(zip(questions, asked, strict=False)), asked[len(questions) :], unfit)


def explained(cause: str, runs: Sequence[CheckedRun]) -> InputError:
    """An error about a missing effect, with any reason why a modulator has none."""
    reasons = merged_notes(text for run in runs for text in run.effect_notes)
    return InputError(" ".join([cause, *reasons[:2]]))


def _asked(item: Hypothesis, label: str, effects: Sequence[str]) -> Asked:
    return Asked(**vars(Question.of(item, effects)), label=label)


def _split(words: tuple[str, ...], effects: Sequence[str]) -> list[tuple[str, ...]]:
    """Two conditions are one question; several differences, as in ``"A - B" "C - D"``, are many."""

    def is_difference(word: str) -> bool:
        try:
            return word not in effects and parse_contrast(word, effects).weights.min() < 0
        except InputError:
            return False

    return [(word,) for word in words] if words and all(map(is_difference, words)) else [words]
