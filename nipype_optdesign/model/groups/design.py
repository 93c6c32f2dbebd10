"""From a group model's columns to the matrices of one test.

Every column is centred, so a term is tested with the others held at their means over the sample.
A term that varies within subjects is tested on each subject's own differences between sessions,
and any other on each subject's mean. The subjects stay independent either way.
"""

from collections import Counter
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product

import numpy as np
from scipy.linalg import helmert, null_space

from ...errors import InputError, listing, note, quoted
from ..contrasts import parse_contrast
from ..subspaces import remove, span
from .formula import SESSION, Formula, Term
from .question import GroupQuestion

#: Beyond the model's own, to judge the spread of the subjects from.
MIN_RESIDUALS = 2
_TOLERANCE = 1e-6

#: The codes of two things that a term compares, and what turns their gap into the result's units.
_Ends = tuple[np.ndarray, np.ndarray, float]


@dataclass(frozen=True, eq=False)
class GroupDesign:
    """The observations ``combine @ values``, of values with a row for each of the question's."""

    question: GroupQuestion
    #: (observations, rows)
    combine: np.ndarray
    #: Each observation's subject, counted from 0.
    subject: np.ndarray
    #: (observations, degrees of freedom). With one, its coefficient is the signed effect.
    tested: np.ndarray
    #: An orthonormal basis of the rest of the model.
    nuisance: np.ndarray
    #: The whole model, (rows, columns).
    matrix: np.ndarray
    #: Weights that give the fitted values at both ends of each comparison that the term makes:
    #: (comparisons, 2, rows). For the mean, the second end is zero.
    ends: np.ndarray
    #: Turns a gap between two ends into an effect: per unit, for a number.
    scale: float

    @property
    def n_subjects(self) -> int:
        return int(self.subject.max()) + 1

    @property
    def block(self) -> np.ndarray:
        """Each observation's exchangeability block, counted from 0; by default, its subject."""
        if not self.question.blocks:
            return self.subject
        labels = dict(zip(self.question.subjects, self.question.blocks, strict=True))
        return np.asarray(np.unique(list(labels.values()), return_inverse=True)[1][self.subject])

    @property
    def dof(self) -> int:
        """The residuals' degrees of freedom."""
        return len(self.subject) - self.tested.shape[1] - self.nuisance.shape[1]


def code_span(columns: np.ndarray) -> np.ndarray:
    """Return a basis of columns whose entries are near 1; mere rounding errors span nothing."""
    size = np.linalg.norm(columns)
    return span(columns, _TOLERANCE / size) if size > _TOLERANCE else columns[:, :0]


def group_design(formula: Formula, question: GroupQuestion) -> GroupDesign:
    """Build the test, or say why these subjects can't answer it."""
    question = _with_pairs(question)
    _check_columns(formula, question)
    codes = {name: _codes(question, name) for name in question.columns}
    blocks = {term: _products([codes[name] for name in term]) for term in formula.terms}
    blocks = {(): np.ones((len(question.subjects), 1)), **blocks}
    matrix = np.hstack(list(blocks.values()))
    combine, subject = _observations(question)
    design = combine @ matrix
    if (dof := len(design) - code_span(design).shape[1]) < MIN_RESIDUALS:
        raise InputError(
            f"{subject.max() + 1} subjects are too few for --group-model {quoted(formula.text)}: "
            f"it leaves {dof} degree(s) of freedom, and needs {MIN_RESIDUALS}. Use fewer terms."
        )
    _check_independent(blocks, "")
    gaps, middles, scale = _comparisons(question, blocks, codes)
    hypothesis = gaps if len(gaps) == 1 else code_span(gaps.T).T
    nuisance = code_span(design @ null_space(hypothesis))
    tested = design @ np.linalg.pinv(hypothesis)
    if code_span(remove(nuisance, tested)).shape[1] < len(hypothesis):
        seen = {term: combine @ block for term, block in blocks.items()}
        others = {term: code_span(block) for term, block in seen.items() if term != formula.tested}
        where = " within subjects" if question.paired else " between subjects"
        _check_independent({**others, formula.tested: seen[formula.tested]}, where)
    effects = gaps @ np.linalg.pinv(design, 1e-9) @ combine
    centres = middles @ np.linalg.pinv(matrix, 1e-9) if formula.tested else effects / 2
    ends = np.stack([centres + effects / 2, centres - effects / 2], axis=1)
    return GroupDesign(question, combine, subject, tested / scale, nuisance, matrix, ends, scale)


def _with_pairs(question: GroupQuestion) -> GroupQuestion:
    """Name the missed sessions, and leave out subjects who have too few for this test."""
    if not (question.paired or SESSION in question.columns):
        return question
    counts = Counter(question.subjects)
    single = {subject for subject, count in counts.items() if count == 1}
    if len(single) == len(counts):
        raise InputError(
            "Sessions are compared within subjects, but no subject has more than one. "
            "Leave session out of --group-model, or include the other sessions' runs."
        )
    had = set(zip(question.subjects, question.sessions, strict=True))
    missed = [
        f"sub-{subject} has no ses-{session}"
        for subject, session in product(counts, question.levels.get(SESSION, ()))
        if (subject, session) not in had
    ]
    if missed:
        note(f"Missed sessions: {'; '.join(missed[:20])}{' and more' * (len(missed) > 20)}.")
    if single:
        note(f"Left out, with one session and so no pair: subject {', '.join(sorted(single))}.")
    # Means over different sessions would differ by the sessions' own effects.
    needed = 2 if question.paired else len(question.levels[SESSION])
    short = {subject for subject, count in counts.items() if count < needed}
    if len(short) == len(counts):
        raise InputError(
            f"No subject has all of the sessions {listing(question.levels[SESSION])}, whose mean "
            f"the test of {question.term} takes. Leave out the odd sessions' runs."
        )
    if others := sorted(short - single):
        note(
            f"Left out, since the test takes the mean of all sessions: subject {', '.join(others)}."
        )
    return question.without(short)


def _check_columns(formula: Formula, question: GroupQuestion) -> None:
    for name, values in question.columns.items():
        if len(set(values)) < 2:
            value = quoted(values[0]) if name in question.levels else f"{values[0]:g}"
            raise InputError(
                f"The column {quoted(name)} is constant: it is {value} for every "
                "subject that is analysed. Leave it out of --group-model."
            )
    for term in formula.terms:
        factors = [name for name in term if name in question.levels]
        rows = set(zip(question.subjects, *(question.columns[n] for n in factors), strict=True))
        for cell in product(*(question.levels[name] for name in factors)):
            members = [row[0] for row in rows if row[1:] == cell]
            if len(members) < 2:
                raise _small_group(dict(zip(factors, cell, strict=True)), members)


def _small_group(cell: dict[str, str], members: list[str]) -> InputError:
    group = " and ".join(f"{name} {quoted(level)}" for name, level in cell.items())
    if SESSION in cell and len(cell) == 1:
        advice = "Leave out that session's runs."
    elif len(cell) > 1:
        advice = "Leave out their interaction, or merge levels."
    elif any(level[:1].isdigit() for level in cell.values()):
        advice = "If the column is meant as a number, write plain numbers, with no units."
    else:
        advice = "Check its spelling, merge it with another level, or leave the subject out."
    if not members:
        return InputError(f"No subject has {group}. {advice}")
    return InputError(f"Only sub-{members[0]} has {group}, which makes a group of one. {advice}")


def _check_independent(blocks: dict[Term, np.ndarray], where: str) -> None:
    """Refuse the first term that adds too few columns, and name those that it repeats."""

    def rank(terms: list[Term]) -> int:
        return code_span(np.hstack([blocks[term] for term in terms])).shape[1] if terms else 0

    earlier: list[Term] = []
    for term, block in blocks.items():
        gain = rank([*earlier, term]) - rank(earlier)
        if gain < block.shape[1] and (not where or len(earlier) == len(blocks) - 1):
            for other in [other for other in earlier if other]:
                rest = [kept for kept in earlier if kept != other]
                if rank([*rest, term]) - rank(rest) == gain:
                    earlier = rest
            names = [":".join(other) or "mean" for other in earlier if other or len(earlier) == 1]
            raise InputError(
                f"The term {quoted(':'.join(term) or 'mean')} is collinear with {listing(names)}"
                f"{where}, so their effects can't be told apart. Leave one out of --group-model."
            )
        earlier.append(term)


def _codes(question: GroupQuestion, name: str) -> np.ndarray:
    """A number in standard deviations, or an indicator for each level but the first; centred."""
    values = np.array(question.columns[name])[:, None]
    if name in question.levels:
        codes = (values == np.array(question.levels[name][1:])).astype(float)
    else:
        codes = values / values.std()
    return np.asarray(codes - codes.mean(axis=0))


def _products(parts: list[np.ndarray]) -> np.ndarray:
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), parts)


def _observations(question: GroupQuestion) -> tuple[np.ndarray, np.ndarray]:
    subjects = np.array(question.subjects)
    blocks, paired = [], question.paired
    for label in dict.fromkeys(question.subjects):
        own = np.eye(len(subjects))[subjects == label]
        blocks.append(helmert(len(own)) @ own if paired else own.mean(axis=0, keepdims=True))
    return np.vstack(blocks), np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])


def _ends(question: GroupQuestion, name: str, codes: np.ndarray) -> list[_Ends]:
    values = question.columns[name]
    if name not in question.levels:
        return [(np.ones(1), -np.ones(1), 0.5 / float(np.std(values)))]
    levels = question.levels[name]
    points = codes[[values.index(level) for level in levels]]
    if name not in question.contrasts:
        return [(later, earlier, 1.0) for earlier, later in combinations(points, 2)]
    wrong = f"--group-test: [{question.contrasts[name]}] must compare levels of {quoted(name)}"
    try:
        weights = parse_contrast(question.contrasts[name], levels).weights
    except InputError:
        raise InputError(f"{wrong}, which are {listing(levels)}.") from None
    if abs(weights.sum()) > 1e-9:
        raise InputError(f"{wrong}, with weights that sum to zero: [{levels[1]} - {levels[0]}].")
    total = float(weights.clip(0).sum())
    return [(weights.clip(0) @ points / total, (-weights).clip(0) @ points / total, total)]


def _comparisons(
    question: GroupQuestion, blocks: dict[Term, np.ndarray], codes: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return weights on the model's columns for each gap in the term, and for its midpoint.

    An interaction compares the effect of its other columns at two values of one, between
    subjects if there is such a one: the change in patients with the change in controls.
    """

    def weights(parts: dict[str, np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [
                _products([np.ones((1, 1)), *(parts[name][None] for name in term)])[0]
                if set(term) == set(parts)
                else np.zeros(block.shape[1])
                for term, block in blocks.items()
            ]
        )

    if not question.tested:
        return weights({})[None], weights({})[None], 1.0
    names = sorted(question.tested, key=question.varies_within)
    gaps, middles = [], []
    for ends in product(*(_ends(question, name, codes[name]) for name in names)):
        steps = {name: high - low for name, (high, low, _) in zip(names, ends, strict=True)}
        gaps.append(weights(steps))
        del steps[names[0]]
        middles.append(weights(steps) + weights({**steps, names[0]: (ends[0][0] + ends[0][1]) / 2}))
    return np.array(gaps), np.array(middles), float(np.prod([scale for *_, scale in ends]))
