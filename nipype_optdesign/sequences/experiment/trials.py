"""What a run is made of: trials with their parts and modulators, rest, and the edges of blocks."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, note, quoted
from ...model.arrays import BoolArray, FloatArray, IntArray
from ...model.events import check_conditions
from ...options.sequences import GenerateOptions
from ...options.trials import Modulator, condition_names
from ..rules.order import EDGE, MAX_CONDITIONS
from .gaps import microseconds
from .variants import ABSENT, Variation

#: Columns that the events or PsychoPy's table already have, or that readers give a meaning.
_TAKEN = {"onset", "duration", "trial_type", "modulation", "trial", "condition", "part", "block"}
_TAKEN |= {"trial_number", "condition_number", "gap_after"}
_TAKEN |= {"block_number", "block_onset", "block_duration"}


class Scaling(NamedTuple):
    """One modulator of one condition."""

    name: str
    code: int
    part: int
    #: Its index among the regressors.
    column: int
    values: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Trials:
    """What a trial is made of. Arrays have a row a code (rest first) and a column a part."""

    conditions: tuple[str, ...]
    #: Empty when a trial is a single event.
    parts: tuple[str, ...]
    #: Those of the trials' parts, then of the kinds of block, then of the modulators.
    regressors: tuple[str, ...]
    #: Each part's index in ``regressors``, or -1 where the trial has no such part.
    columns: IntArray
    variation: Variation
    #: For each kind of block, the codes of the conditions that it holds.
    blocks: dict[str, tuple[int, ...]]
    scalings: tuple[Scaling, ...]

    @property
    def durations(self) -> IntArray:
        """In microseconds; for a part with a range, its shortest."""
        return self.variation.durations

    @property
    def modulators(self) -> tuple[str, ...]:
        """The names of the columns that hold values."""
        return tuple(dict.fromkeys(scaling.name for scaling in self.scalings))

    @property
    def kinds(self) -> dict[str, str]:
        """For the regressors that are no trial's own: ``"block"``, or the modulator's name."""
        scaled = {self.regressors[scaling.column]: scaling.name for scaling in self.scalings}
        return dict.fromkeys(self.blocks, "block") | scaled

    @property
    def part_of(self) -> dict[str, str]:
        """The part that each regressor of a trial is of, in their order; empty without parts."""
        pairs = zip(self.parts, self.columns.T, strict=False)
        return {self.regressors[k]: part for part, own in pairs for k in own[own >= 0]}

    @property
    def trial_types(self) -> tuple[str, ...]:
        """The regressors that have rows of their own in the events."""
        return self.regressors[: int(self.columns.max()) + 1 + len(self.blocks)]


class Entries(NamedTuple):
    """Everything that can stand in a run, a row each. Rest and the bare conditions come first.

    An entry sets off a *response* for each part, and one more for each modulator.
    """

    #: Its condition, 0 for rest, or ``EDGE``.
    codes: IntArray
    #: (entries, parts): the microseconds that pass.
    durations: IntArray
    #: (entries, responses): the regressor or -1, the part whose onset it has, and its duration.
    columns: IntArray
    parts: IntArray
    lengths: IntArray
    #: (entries, responses): 1, or a value less its run's mean, over the modulator's spread.
    heights: FloatArray
    #: (entries, modulators): as the user gave them, or NaN.
    values: FloatArray

    @property
    def has_part(self) -> BoolArray:
        """(entries, parts)"""
        return self.columns[:, : self.durations.shape[1]] >= 0


def one_each(values: Sequence[Any], n: int, what: str, of: str = "conditions") -> list[Any]:
    """``n`` values, from as many or from one for all."""
    if len(values) not in (1, n):
        raise InputError(
            f"{what} has {len(values)} values for {n} {of}; give one for all, or one each."
        )
    return list(values) * (n // len(values))


def plan_trials(options: GenerateOptions) -> Trials:
    """Name the regressors, and say which of them each trial feeds."""
    conditions = options.conditions
    shape = (len(conditions) + 1, max(len(options.parts), 1))
    columns, durations = np.full(shape, -1, dtype=np.int64), np.zeros(shape, dtype=np.int64)
    names: list[str] = []
    if not options.parts:
        names = list(conditions)
        columns[1:, 0] = range(len(names))
        durations[1:, 0] = [
            *map(microseconds, one_each(options.duration, len(names), "--duration"))
        ]
    for index, part in enumerate(options.parts):
        own = part.conditions or conditions
        check_conditions(own, conditions, f"the experiment, for part {quoted(part.name)}")
        if index == 0 and set(own) != set(conditions):
            raise InputError(f"Every condition needs the first part, {quoted(part.name)}.")
        lengths = one_each(part.duration, len(own), f"The duration of part {quoted(part.name)}")
        for condition, length in zip(own, lengths, strict=True):
            if not part.shared or condition == own[0]:
                names.append(part.name if part.shared else f"{condition}_{part.name}")
            code = conditions.index(condition) + 1
            columns[code, index], durations[code, index] = len(names) - 1, microseconds(length)
    blocks = [_block(text, conditions) for text in options.blocks]
    names += [name for name, _ in blocks]
    scaled: dict[str, None] = {}
    scalings = []
    for modulator in options.modulators:
        index, codes = _modulated(modulator, options, columns)
        for code in codes:
            name = f"{names[columns[code, index]]}_x_{modulator.name}"
            scaled.setdefault(name)
            column = len(names) + list(scaled).index(name)
            scalings.append(Scaling(modulator.name, code, index, column, modulator.values))
    names += scaled
    if len({scaling[:2] for scaling in scalings}) < len(scalings):
        raise InputError("A condition has two modulators of the same name; rename one.")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two kinds of event would both be called {quoted(twice)}; rename one.")
    if len(names) > MAX_CONDITIONS:
        raise InputError(f"{len(names)} kinds of event is past the limit of {MAX_CONDITIONS}.")
    held = {code for _, codes in blocks for code in codes}
    if blocks and (left := [c for code, c in enumerate(conditions, 1) if code not in held]):
        raise InputError(f"None of the --blocks holds {quoted(left[0])}; add it to one.")
    parts = tuple(part.name for part in options.parts)
    variation = Variation.of(options.parts, columns >= 0, durations, options.time_step)
    return Trials(conditions, parts, tuple(names), columns, variation, dict(blocks), (*scalings,))


def _block(text: str, conditions: tuple[str, ...]) -> tuple[str, tuple[int, ...]]:
    """Read ``NAME`` or ``NAME=A,B``."""
    name, limited, listed = text.partition("=")
    own = condition_names(tuple(map(str.strip, listed.split(",")))) if limited else conditions
    check_conditions(own, conditions, f"the experiment, for block {quoted(name)}")
    return condition_names((name.strip(),))[0], tuple(sorted(conditions.index(c) + 1 for c in own))


def _modulated(
    modulator: Modulator, options: GenerateOptions, columns: IntArray
) -> tuple[int, list[int]]:
    """The part that a modulator scales, and the conditions that it scales it in."""
    what, parts = f"modulator {quoted(modulator.name)}", [part.name for part in options.parts]
    if modulator.name in _TAKEN | {f"{p}_{end}" for p in parts for end in ("onset", "duration")}:
        raise InputError(f"The timing files already have a column for {what}; rename it.")
    if (parts or modulator.part) and modulator.part not in parts:
        choice = f"as part one of {', '.join(parts)}" if parts else "no part: trials have none"
        raise InputError(f"Give {what} {choice}.")
    index = parts.index(modulator.part) if modulator.part else 0
    having = tuple(c for code, c in enumerate(options.conditions, 1) if columns[code, index] >= 0)
    check_conditions(modulator.conditions, having, f"the trials that {what} can scale")
    return index, [options.conditions.index(c) + 1 for c in modulator.conditions or having]


class EntryTable:
    """Collects the :class:`Entries` of an experiment."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._n_parts = trials, trials.columns.shape[1]
        self._rows: list[list[Any]] = []
        for code in range(len(trials.columns)):
            self._add(code)

    def _add(self, code: int) -> Entries:
        """A new row, to be filled in: a plain trial, or with ``EDGE`` an empty one."""
        trials, like = self._trials, max(code, 0)
        more = np.zeros(len(trials.modulators), dtype=np.int64)
        row: list[Any] = [
            code,
            trials.durations[like].copy(),
            np.r_[trials.columns[like], more - 1],
            np.r_[np.arange(self._n_parts), more],
            np.r_[trials.durations[like], more],
            np.ones(self._n_parts + len(more)),
            np.full(len(more), np.nan),
        ]
        self._rows.append(row)
        return Entries(*row)

    def edges(self, name: str, length: int, rest: int) -> tuple[int, int]:
        """A block's start, which sets off its sustained response, and the ``rest`` that ends it."""
        start, end = self._add(EDGE), self._add(EDGE)
        start.columns[0], start.lengths[0] = self._trials.regressors.index(name), length
        end.durations[0] = rest
        return len(self._rows) - 2, len(self._rows) - 1

    def valued(self, variants: Sequence[dict[int, IntArray]]) -> list[dict[int, IntArray]]:
        """The entries of each condition whose trials differ, from each run's variants of it."""
        trials = self._trials
        reached = [[run[s.code][:, s.part] != ABSENT for run in variants] for s in trials.scalings]
        dealt = [
            _deal(scaling, [int(run.sum()) for run in own], trials)
            for scaling, own in zip(trials.scalings, reached, strict=True)
        ]
        result: list[dict[int, IntArray]] = []
        centred: list[list[FloatArray]] = []
        for run in range(len(variants)):
            # Conditions that share a part also share its modulator's regressor, and so its mean.
            pooled: dict[int, list[float]] = defaultdict(list)
            for scaling, values in zip(trials.scalings, dealt, strict=True):
                pooled[scaling.column] += values[run].tolist()
            for column, own in pooled.items():
                if len(set(own)) < 2:
                    raise InputError(
                        f"{quoted(trials.regressors[column])} would not vary in run {run + 1}; "
                        "add trials, or list the values in another order."
                    )
            pairs = zip(trials.scalings, dealt, strict=True)
            centred.append([values[run] - np.mean(pooled[s.column]) for s, values in pairs])
        spread = {
            name: np.concatenate(
                [own[k] for own in centred for k, s in enumerate(trials.scalings) if s.name == name]
            ).std()
            for name in trials.modulators
        }
        for run, heights in enumerate(centred):
            result.append({})
            for code, durations in sorted(variants[run].items()):
                own_ks = [k for k, scaling in enumerate(trials.scalings) if scaling.code == code]
                if not (own_ks or trials.variation.varies):
                    continue
                both = np.zeros((len(durations), len(own_ks), 2))
                for place, k in enumerate(own_ks):
                    height = heights[k] / spread[trials.scalings[k].name]
                    both[reached[k][run], place] = np.column_stack([dealt[k][run], height])
                rows = np.hstack([both[:, :, 0], durations])
                _, firsts, index = np.unique(rows, axis=0, return_index=True, return_inverse=True)
                result[run][code] = len(self._rows) + index.ravel()
                for trial in firsts:
                    scalings = (trials.scalings[k] for k in own_ks)
                    self._add_trial(code, durations[trial], zip(scalings, both[trial], strict=True))
        return result

    def _add_trial(
        self, code: int, durations: IntArray, scaled: Iterable[tuple[Scaling, FloatArray]]
    ) -> None:
        """``scaled`` has each modulator's value, and the height of its response."""
        entry = self._add(code)
        entry.durations[:] = entry.lengths[: self._n_parts] = durations.clip(0)
        entry.columns[: self._n_parts][durations == ABSENT] = -1
        for scaling, (value, height) in scaled:
            if durations[scaling.part] != ABSENT:
                place = self._trials.modulators.index(scaling.name)
                at = self._n_parts + place
                entry.values[place], entry.heights[at] = value, height
                entry.columns[at], entry.parts[at] = scaling.column, scaling.part
                entry.lengths[at] = entry.lengths[scaling.part]

    def finished(self) -> Entries:
        """All rows so far."""
        return Entries(*map(np.array, zip(*self._rows, strict=True)))


def _deal(scaling: Scaling, counts: list[int], trials: Trials) -> list[FloatArray]:
    """Each run's values: its share of one for every trial, or else all of them, round and round."""
    values, n = np.array(scaling.values), len(scaling.values)
    what = f"{n} values of {quoted(scaling.name)}"
    condition = quoted(trials.conditions[scaling.code - 1])
    if n == sum(counts):
        return np.split(values, np.cumsum(counts)[:-1])
    if n > min(counts):
        raise InputError(
            f"There are {what} for {min(counts)} trials of {condition} in a run, and {sum(counts)} "
            "in all; give a value for every trial, or no more than a run holds."
        )
    for count in sorted({count for count in counts if count % n}):
        note(
            f"{count} trials of {condition} share {what}, so the first {count % n} come more often."
        )
    return [np.resize(values, count) for count in counts]
