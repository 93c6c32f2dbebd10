"""Power as a smooth function of the effect and the subjects, through a few simulated points."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ...progress import Progress
from .studies import Studies
from .subjects import PilotMaps

#: A larger study is simulated at this size with a larger effect; the test is then alike.
_MOST_SIMULATED = 48
#: Points are added, each this factor from the last, until the power has passed both of these.
_STEP, _LOW, _HIGH, _MOST_POINTS = 1.25, 0.45, 0.85, 10
_STRONGEST = 50.0
_STAGE = "Simulating studies"


def fewest_subjects(groups: int) -> int:
    """Sign flips of fewer can't reach a p of 0.05."""
    return 4 + 2 * groups


@dataclass(frozen=True)
class MapCurve:
    """Power's probit is linear in the signal: the effect over the standard error of its mean."""

    groups: int
    intercept: float
    slope: float
    #: Columns subjects, signal, power and share: what was simulated.
    points: dict[str, list[float]]

    def power(self, d: float, subjects: int) -> float:
        """The chance that any of the region is significant, for Cohen's ``d`` there."""
        z = self.intercept + self.slope * d * np.sqrt(subjects) / self.groups
        return float(special.ndtr(z)) * (subjects >= fewest_subjects(self.groups))

    def share_found(self, d: float, subjects: int) -> float:
        """The expected share of the region that is significant."""
        signals, shares = ([0.0, *self.points[name]] for name in ("signal", "share"))
        share = np.interp(d * np.sqrt(subjects) / self.groups, signals, shares)
        return min(float(share), self.power(d, subjects))


def simulate_curve(
    pilot: PilotMaps,
    groups: int,
    alpha: float,
    d: float | None,
    subjects: int | None,
    seed: int = 0,
    progress: Progress | None = None,
) -> MapCurve:
    """Simulate studies of the given ``subjects`` or, with none, those that ``d`` calls for."""
    studies, rows = Studies(pilot, groups, alpha, seed), list[tuple[float, ...]]()

    def add(signal: float) -> None:
        if progress:
            progress(_STAGE, len(rows) / max(len(rows) + 1, 4))
        wanted = subjects or (groups * signal / max(d or 0, 1e-9)) ** 2
        count = round(np.clip(wanted, fewest_subjects(groups), _MOST_SIMULATED))
        found = studies.found(count, groups * signal * np.sqrt(pilot.variance / count))
        rows.append((signal, count, float(np.mean(found > 0)), float(found.mean())))
        rows.sort()

    # About what one location needs, when the region has as many chances as it has locations.
    add(0.5 - special.ndtri(alpha / 2 * pilot.region.mean()))
    while len(rows) < _MOST_POINTS:
        if rows[-1][2] < _HIGH:
            add(rows[-1][0] * _STEP)
        elif rows[0][2] > _LOW or len(rows) < 3:
            add(rows[0][0] / _STEP)
        else:
            break
    # The share keeps growing after the power has reached 1.
    if d and subjects and (asked := d * np.sqrt(subjects) / groups) > rows[-1][0]:
        add(min(asked, _STRONGEST))
    if progress:
        progress(_STAGE, 1.0)
    columns = np.transpose(rows)
    points = dict(zip(("signal", "subjects", "power", "share"), columns.tolist(), strict=True))
    return MapCurve(groups, *_probit(columns[0], columns[2]), points)


def _probit(signal: np.ndarray, seen: np.ndarray) -> tuple[float, float]:
    """The intercept and slope of the greatest likelihood."""

    def loss(line: np.ndarray) -> float:
        z = line[0] + line[1] * signal
        return -float(seen @ special.log_ndtr(z) + (1 - seen) @ special.log_ndtr(-z))

    best = optimize.minimize(loss, [-signal.mean(), 1.0], bounds=[(None, 0), (1e-3, 10)]).x
    return float(best[0]), float(best[1])
