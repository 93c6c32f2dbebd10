"""Changes to a design that would set a contrast apart from its neighbours, and what each gains.

Each is tried on the events themselves, so it serves anybody's design.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from ...model import Events
from ...model.arrays import IntArray
from ..criteria.information import RunTiming
from .orders import sustained

#: The usual remedies: seconds of jitter within and between trials, the share of whole trials, and
#: how far a duration varies each way, as a share of itself.
_GAP, _REST, _SHARE, _STRETCH = 6.0, 12.0, 0.67, 0.75
_SHORTEST_STRETCHED = 2.0
_DRAWS = 6


@dataclass(frozen=True)
class Remedy:
    """A change to a design."""

    kind: Literal["gap", "duration_range", "share", "rest", "order"]
    #: The part of the trial that changes.
    part: str | None = None
    #: A range in seconds, or the share.
    values: tuple[float, ...] = ()
    #: The new efficiency over the old, for the same scanning time. None if the old was 0.
    gain: float | None = None


def trial_parts(runs: Sequence[Events]) -> dict[str, str]:
    """For trials of several events, each condition's part, in the order of a trial; else empty.

    Without a column ``part``, a condition continues a trial if it never starts a run and always
    follows one and the same condition, or none that a run's first condition follows.
    """
    runs = [run.select(~sustained(run)) for run in runs]
    if all("part" in run.extra for run in runs):
        found = {
            a: str(b) for r in runs for a, b in zip(r.trial_type, r.extra["part"], strict=True)
        }
        return found if len(set(found.values())) > 1 else {}
    before: dict[str, set[str]] = defaultdict(set)
    for run in runs:
        for earlier, later in pairwise(run.trial_type):
            before[later].add(earlier)
    firsts = {run.trial_type[0] for run in runs}
    ends = set().union(*(before[name] for name in firsts))
    places: dict[str, int] = {}
    for run in runs:
        place = 0
        for name in run.trial_type:
            follows = name not in firsts and (len(before[name]) == 1 or not before[name] & ends)
            place = places.setdefault(name, place + 1 if follows else 0)
    # Conditions that come once a run, or in one long cycle, are no parts of a trial.
    if not 0 < max(places.values()) < 5 or sum(map(len, runs)) < 3 * len(runs) * len(places):
        return {}
    alike = [sorted(n for n in places if places[n] == k) for k in range(max(places.values()) + 1)]
    return {name: "/".join(names) for names in alike for name in names}


def best_remedy(
    runs: Sequence[RunTiming],
    parts: Mapping[str, str],
    efficiency: Callable[[Sequence[RunTiming]], float],
) -> Remedy | None:
    """The change that gives the most ``efficiency`` a scan, if any gains a fifth."""

    def per_scan(design: Sequence[RunTiming]) -> float:
        return efficiency(design) / sum(len(run.frame_times) for run in design)

    steps, now, tried = [_Steps(run, parts) for run in runs], per_scan(runs), []
    for remedy in _candidates(steps, list(dict.fromkeys(parts.values()))):
        rng = np.random.default_rng(0)
        designs = ([run.changed(remedy, rng) for run in steps] for _ in range(_DRAWS))
        tried.append((float(np.mean([per_scan(design) for design in designs])), remedy))
    value, remedy = max(tried, key=lambda pair: pair[0])
    return replace(remedy, gain=value / now if now else None) if value > 1.2 * now else None


def _candidates(runs: Sequence["_Steps"], parts: Sequence[str]) -> Iterator[Remedy]:
    yield Remedy("rest", values=(0.0, _REST))
    if not any(run.blocks.any() for run in runs):
        yield Remedy("order")
    for place, part in enumerate(parts):
        lengths = np.concatenate([run.length[run.part == part] for run in runs])
        if not len(lengths):  # it always starts together with another part
            continue
        if (usual := float(lengths.mean())) >= _SHORTEST_STRETCHED and np.ptp(lengths) < usual / 2:
            ends = (round(usual * (1 + side * _STRETCH), 1) for side in (-1, 1))
            yield Remedy("duration_range", part, tuple(ends))
        if place:
            yield Remedy("gap", part, (0.0, _GAP))
            yield Remedy("share", part, (_SHARE,))


class _Steps:
    """A run as steps, each of the events that start together. Blocks stretch with their trials."""

    def __init__(self, run: RunTiming, parts: Mapping[str, str]) -> None:
        self.run, self.blocks = run, sustained(run.events)
        self.events = events = run.events.select(~self.blocks).replace(extra={})
        self.onset, self.step = np.unique(events.onset, return_inverse=True)
        self.length, self.part = np.zeros(len(self.onset)), np.full(len(self.onset), None)
        np.maximum.at(self.length, self.step, events.duration)
        for step, name in zip(self.step, events.trial_type, strict=True):
            self.part[step] = parts.get(name, self.part[step])
        self.starts = self.part == next(iter(parts.values()), None)
        self.starts[0] = True
        self.trial = np.cumsum(self.starts) - 1
        self.gap = self.onset - np.r_[0, (self.onset + self.length)[:-1]]

    def changed(self, remedy: Remedy, rng: np.random.Generator) -> RunTiming:
        gap, length, order = self.gap.copy(), self.length.copy(), np.arange(len(self.onset))
        own = np.flatnonzero(self.starts if remedy.part is None else self.part == remedy.part)
        evenly = (rng.permutation(len(own)) + 0.5) / max(len(own), 1)
        if remedy.kind in ("gap", "rest"):
            gap[own] += evenly * remedy.values[1]
        elif remedy.kind == "duration_range":
            length[own] = remedy.values[0] + evenly * np.ptp(remedy.values)
        elif remedy.kind == "share":
            stops = np.full(self.trial[-1] + 1, len(order))
            cut = own[evenly > remedy.values[0]]
            stops[self.trial[cut]] = cut
            order = np.flatnonzero(order < stops[self.trial])
        else:
            order = np.argsort(evenly[self.trial], kind="stable")
            gap[order[self.starts[order]]] = self.gap[own]
        return self._rebuilt(order, gap.round(1), length.round(1))

    def _rebuilt(self, order: IntArray, gap: np.ndarray, length: np.ndarray) -> RunTiming:
        ends, onset = np.cumsum((gap + length)[order]), np.full(len(gap), np.nan)
        onset[order] = ends - length[order]
        kept = ~np.isnan(onset[self.step])
        step, events = self.step[kept], self.events.select(kept)
        scale = length[step] / np.maximum(self.length[step], 1e-9)
        parts = [events.replace(onset=onset[step], duration=events.duration * scale)]
        if self.blocks.any():
            blocks = self.run.events.select(self.blocks)
            first, last = (
                times + np.interp(times, self.onset[order], (onset - self.onset)[order])
                for times in (blocks.onset, blocks.onset + blocks.duration)
            )
            parts.append(blocks.replace(onset=first, duration=(last - first).clip(0)))
        times = self.run.frame_times
        tr, longer = times[1] - times[0], ends[-1] - self.onset[-1] - self.length[-1]
        return RunTiming(Events.joined(parts), tr * np.arange(len(times) + round(longer / tr)))
