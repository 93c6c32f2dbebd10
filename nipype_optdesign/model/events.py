"""The events of one run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, Topic, listing, note, note_on, quoted, suggestion
from .arrays import FloatArray

#: The name of the one condition of events that name none.
DEFAULT_CONDITION = "event"

#: Past this share of events after the run's end, they are not this run's events.
_LATE_SHARE = 0.2


@dataclass(frozen=True, eq=False, init=False)
class Events:
    """Onsets and durations in seconds, sorted by onset. Single values apply to every event."""

    onset: FloatArray
    duration: FloatArray
    #: Each event's condition, as a Python string.
    trial_type: NDArray[np.object_]
    #: Each event's height.
    modulation: FloatArray
    #: Further columns: floats (NaN where missing) or text.
    extra: Mapping[str, NDArray[Any]]

    def __init__(
        self,
        onset: ArrayLike,
        duration: ArrayLike = 0.0,
        trial_type: ArrayLike = DEFAULT_CONDITION,
        modulation: ArrayLike = 1.0,
        extra: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        try:
            onset = np.asarray(onset, dtype=float).ravel()
            order = np.argsort(onset, kind="stable")

            def column(values: ArrayLike, dtype: Any = None) -> NDArray[Any]:
                return np.broadcast_to(np.asarray(values, dtype=dtype), order.shape)[order]

            columns: dict[str, Any] = {
                "onset": onset[order],
                "duration": column(duration, float),
                "trial_type": np.array([str(x) for x in column(trial_type, object)], dtype=object),
                "modulation": column(modulation, float),
                "extra": {name: column(values) for name, values in (extra or {}).items()},
            }
        except (TypeError, ValueError) as error:
            raise InputError(f"Events need one value an onset in each column: {error}") from None
        for name, values in columns.items():
            object.__setattr__(self, name, values)
        if not np.isfinite([self.onset, self.duration, self.modulation]).all():
            raise InputError("Events' onsets, durations and modulations must be finite numbers.")
        if (self.duration < 0).any():
            raise InputError("Events' durations must not be negative.")

    @classmethod
    def joined(cls, parts: Sequence["Events"]) -> "Events":
        """The events of all ``parts``, without their extra columns."""
        names = ("onset", "duration", "trial_type", "modulation")
        columns: dict[str, Any] = {n: np.concatenate([getattr(p, n) for p in parts]) for n in names}
        return cls(**columns)

    def __len__(self) -> int:
        return len(self.onset)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The conditions that occur, sorted by name."""
        return tuple(sorted(set(self.trial_type)))

    def to_frame(self) -> Any:
        """A DataFrame with BIDS's columns, and modulation only where it says something."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def columns(self) -> dict[str, NDArray[Any]]:
        scaled = {"modulation": self.modulation} if (self.modulation != 1).any() else {}
        timing = {name: getattr(self, name) for name in ("onset", "duration", "trial_type")}
        return {**timing, **scaled, **self.extra}

    def replace(self, **columns: Any) -> "Events":
        """A copy with some columns changed."""
        return Events(**{**vars(self), **columns})

    def select(self, rows: ArrayLike) -> "Events":
        """The events picked by a boolean or index array."""
        rows = np.asarray(rows)
        return Events(
            self.onset[rows],
            self.duration[rows],
            self.trial_type[rows],
            self.modulation[rows],
            {name: values[rows] for name, values in self.extra.items()},
        )

    def check_timing(self, run_end: float, source: str = "The events") -> None:
        """Refuse events that cannot belong to a run ending at ``run_end`` s; note a few late."""
        late = int((self.onset >= run_end).sum())
        if late:
            last = self.onset[-1]
            facts = (
                f"{source}: {late} of {len(self)} events start after the run ends at "
                f"{run_end:g} s (the last at {last:g})"
            )
            if late <= max(1, _LATE_SHARE * len(self)) and 2 * late < len(self):
                topic = Topic(source, "late events", f"{late} {len(self)} {run_end:g} {last:g}")
                note(f"{facts}; they do not enter the model.", topic=topic)
            elif last > 20 * run_end:
                raise InputError(f"{facts}. If onsets are in milliseconds, give them in seconds.")
            else:
                raise InputError(f"{facts}. Check the TR, the number of scans and the onsets.")
        if len(self) and np.median(self.duration) > run_end:
            note_on(
                source, ": most events last longer than the run. Are durations in milliseconds?"
            )


def modulator_effect(condition: str, column: str) -> str:
    """The name of the effect in which a column of the events scales a condition's response."""
    return f"{condition}_x_{column}"


def modulator_effects(conditions: Sequence[str], columns: Sequence[str]) -> set[str]:
    """Those of ``conditions`` that the modulators in ``columns`` added to the others."""
    possible = {modulator_effect(name, column) for name in conditions for column in columns}
    return possible.intersection(conditions)


def check_conditions(wanted: tuple[str, ...], found: tuple[str, ...], source: str) -> None:
    """Refuse a wanted condition that is not among those found in ``source``."""
    for name in wanted:
        if name not in found:
            raise InputError(
                f"No condition {quoted(name)} in {source}{suggestion(name, found)}. "
                f"Conditions found: {listing(found)}."
            )
