"""What a group model asks, of whom, and how to say it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .formula import SESSION


@dataclass(frozen=True)
class GroupQuestion:
    """A model's rows and its tested term. A row is a subject, or one session of a subject."""

    formula: str
    #: The columns of the tested term; none for the mean.
    tested: tuple[str, ...]
    subjects: tuple[str, ...]
    #: Empty unless rows are sessions.
    sessions: tuple[str, ...]
    #: A value a row: text for a factor, else a number.
    columns: dict[str, list[Any]]
    #: Each factor's levels. Signed results are a later one less an earlier one.
    levels: dict[str, list[str]]
    #: For a tested factor, the contrast between its levels that was asked for.
    contrasts: dict[str, str]
    #: Each row's exchangeability block, such as its family, and the column that gave them.
    blocks: tuple[str, ...] = ()
    block_column: str = ""

    @property
    def term(self) -> str:
        return ":".join(self.tested) or "mean"

    @property
    def kind(self) -> str:
        """``mean``, ``factor``, ``number`` or ``interaction``."""
        if len(self.tested) != 1:
            return "interaction" if self.tested else "mean"
        return "number" if self.covariate else "factor"

    @property
    def covariate(self) -> str | None:
        """The first tested column that is a number."""
        return next((name for name in self.tested if name not in self.levels), None)

    @property
    def signed(self) -> bool:
        """Whether the test has one degree of freedom, and so a direction."""
        return all(
            name in self.contrasts or len(self.levels.get(name, ())) < 3 for name in self.tested
        )

    @property
    def paired(self) -> bool:
        """Whether the term is tested on each subject's own differences."""
        return any(self.varies_within(name) for name in self.tested)

    @property
    def rows(self) -> tuple[str, ...]:
        """A name for each row."""
        sessions = self.sessions or [None] * len(self.subjects)
        return tuple(map(row_name, self.subjects, sessions))

    def varies_within(self, name: str) -> bool:
        """Whether some subject has more than one value in this column."""
        values = set(zip(self.subjects, self.columns[name], strict=True))
        return len(values) > len(set(self.subjects))

    def cells(self) -> list[str]:
        """Return each row's levels of the tested factors, such as ``patient, post``."""
        factors = [self.columns[name] for name in self.tested if name in self.levels]
        return [", ".join(values[row] for values in factors) for row in range(len(self.subjects))]

    def without(self, subjects: set[str]) -> Self:
        """The same question, of the other subjects."""
        keep = np.flatnonzero([subject not in subjects for subject in self.subjects])
        columns = {name: [values[i] for i in keep] for name, values in self.columns.items()}
        return replace(
            self,
            subjects=tuple(self.subjects[i] for i in keep),
            sessions=tuple(self.sessions[i] for i in keep) if self.sessions else (),
            blocks=tuple(self.blocks[i] for i in keep) if self.blocks else (),
            columns=columns,
            levels={k: [x for x in own if x in columns[k]] for k, own in self.levels.items()},
        )

    @property
    def sign(self) -> str:
        """The way round, in short: ``patient minus control``; empty if there is none."""
        if not self.signed:
            return ""
        factors = [
            self.contrasts.get(name) or " minus ".join(self.levels[name][::-1])
            for name in self.tested
            if name in self.levels
        ]
        slopes = [f"per unit of {name}" for name in self.tested if name not in self.levels]
        return ", ".join(filter(None, [", of ".join(factors), *slopes]))

    @property
    def direction(self) -> str:
        """A sentence on the sign of the results."""
        if not self.tested:
            return "Results are the mean over subjects, with every column held at its own mean."
        if not self.signed:
            return f"The test of {self.term} has no sign: it asks whether any levels differ."
        return f"Signed results for {self.term} are {self.sign}."

    @property
    def coding(self) -> list[str]:
        """A sentence on how each column was taken."""
        sentences = []
        for name, values in self.columns.items():
            if name in self.levels:
                own = set(zip(self.subjects, values, strict=True))
                sizes = [
                    f"{level} (n = {sum(value == level for _, value in own)})"
                    for level in self.levels[name]
                ]
                text = f"a factor with the levels {', '.join(sizes[:-1])} and {sizes[-1]}"
            else:
                text = (
                    f"a number from {min(values):g} to {max(values):g}, "
                    f"centred at {np.mean(values):.4g}"
                )
            where = "within" if self.varies_within(name) else "between"
            sentences.append(
                f"The column {name} was taken as {text}, which varies {where} subjects."
            )
        if self.blocks:
            sentences.append(
                f"Subjects with the same {self.block_column} ({len(set(self.blocks))} "
                "exchangeability blocks) were permuted together."
            )
        return sentences

    @property
    def model(self) -> str:
        """Sentences for a methods section on the model and its tested term."""
        if self.paired:
            rows = " It was tested on the differences between each subject's own sessions."
        else:
            rows = " Each subject's sessions were averaged." * bool(self.sessions)
        return (
            f"The group model was {self.formula}, and the tested term was "
            f"{self.term if self.tested else 'the mean'}.{rows} "
            + " ".join([*self.coding, self.direction])
        )

    @property
    def adjusted(self) -> str:
        """``, adjusted for age and sex``, or nothing."""
        others = [name for name in self.columns if name not in self.tested]
        names = " and ".join(filter(None, [", ".join(others[:-1]), *others[-1:]]))
        return f", adjusted for {names}" * bool(others)

    def table(self) -> dict[str, list[Any]]:
        """Return the rows as the columns of a BIDS table."""
        sessions = {"session_id": [f"ses-{label}" for label in self.sessions]}
        return {
            "participant_id": [f"sub-{label}" for label in self.subjects],
            **(sessions if self.sessions else {}),
            **({self.block_column: list(self.blocks)} if self.blocks else {}),
            **{name: values for name, values in self.columns.items() if name != SESSION},
        }


def row_name(subject: str, session: str | None) -> str:
    return subject if session is None else f"{subject} ses-{session}"
