"""Regions, and what was measured in them."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from ...errors import InputError, listing, note
from ...model.space import Space

#: The ways in which two responses can differ.
ASPECTS = ("height", "latency", "width")
#: What tells a term's effect on one side from a difference in the vessels, which both sides share.
RELATIVE = ("relative_height", "common_height", "common_latency")
#: ``amplitude`` is the height for an impulse or one second of stimulus, the unit of the maps.
OWN = (*ASPECTS, "amplitude")
MEASURES = (*OWN, *RELATIVE)
CONFIDENCE = 0.95


class Timing(IntEnum):
    """Whether a region's responses could be timed, or why not."""

    TIMED = 0
    WEAK = 1
    OPPOSITE = 2
    UNCOVERED = 3
    UNSETTLED = 4


@dataclass(frozen=True, eq=False)
class Regions:
    """Named sets of locations, which may overlap."""

    index: np.ndarray
    names: tuple[str, ...]
    #: Sparse, (regions, all of a space's locations, whether in use or not): 1 for a member.
    members: Any

    @classmethod
    def labelled(cls, place: np.ndarray, index: Any, names: Any) -> Self:
        """From each location's place among the regions, or -1."""
        locations = np.flatnonzero(place >= 0)
        cells = np.ones(len(locations)), (place.ravel()[locations], locations)
        members = sparse.csr_array(cells, (len(names), place.size))
        return cls(np.asarray(index, dtype=int), tuple(names), members)

    def within(self, space: Space) -> Any:
        """``members``, of the locations in use."""
        return self.members[:, np.flatnonzero(space.inside)]

    def check_covered(self, space: Space) -> None:
        """Say which ROIs the analysis holds only in part."""
        whole, used = self.members.sum(axis=1), self.within(space).sum(axis=1)
        if not used.any():
            raise InputError(
                f"No region of --regions holds any of the analysed {space.noun}. Check that it is "
                "in the data's space, and within the mask."
            )
        if (thin := (used > 0) & (used < whole / 2)).any():
            names = listing(np.array(self.names, dtype=object)[thin])
            note(f"Under half of these regions' {space.noun} were analysed: {names}.")


@dataclass(frozen=True, eq=False)
class Effects:
    """Each array begins with the regions. What could not be estimated is NaN.

    A measure is the first side's less the second's or, with a tested term, that term's effect on
    this difference. A term of three levels or more makes several comparisons.
    """

    #: These four are (regions, comparisons, `MEASURES`).
    estimate: np.ndarray
    error: np.ndarray
    dof: np.ndarray
    p: np.ndarray
    #: A `Timing` for each region.
    timing: np.ndarray
    #: (regions, units): whether the unit has the region.
    present: np.ndarray
    #: (regions, units, `OWN`), and the same for runs.
    unit_values: np.ndarray
    run_values: np.ndarray
    #: (regions, `ASPECTS`): the intraclass correlation of a subject's runs.
    agreement: np.ndarray
    #: (regions, units, `ASPECTS`): how far the unit moves the estimate, in standard errors.
    influence: np.ndarray
    #: (regions, sides, units, splines)
    responses: np.ndarray

    @classmethod
    def shapes(cls, comparisons: int, units: int, runs: int, splines: int) -> dict[str, Any]:
        """Of each array, after the regions."""
        return {
            **dict.fromkeys(("estimate", "error", "dof", "p"), (comparisons, len(MEASURES))),
            "timing": (),
            "present": (units,),
            "unit_values": (units, len(OWN)),
            "run_values": (runs, len(OWN)),
            "agreement": (len(ASPECTS),),
            "influence": (units, len(ASPECTS)),
            "responses": (2, units, splines),
        }

    def __len__(self) -> int:
        return len(self.timing)

    @property
    def margin(self) -> np.ndarray:
        """Half of the confidence interval."""
        return np.asarray(self.error * stdtrit(self.dof, (1 + CONFIDENCE) / 2))

    def leading(self, measure: str) -> np.ndarray:
        """A measure in each region: of several comparisons, the size of the largest."""
        values = self.estimate[..., MEASURES.index(measure)]
        return np.asarray(values[:, 0] if values.shape[1] == 1 else np.abs(values).max(axis=1))

    def corrected(self, measures: tuple[str, ...] = ASPECTS) -> np.ndarray:
        """Holm's (1979) p over all regions and comparisons, and these measures."""
        return holm(self.p[..., [MEASURES.index(name) for name in measures]])

    def selective(self, shares: np.ndarray, measures: tuple[str, ...] = ASPECTS) -> np.ndarray:
        """The p values in clusters that these data chose, which are such ``shares`` of the map.

        A cluster could have lain in about 1 / share places, so it gets that share of the level, as
        selected families do in Benjamini and Bogomolov (2014).
        """
        p = self.p[..., [MEASURES.index(name) for name in measures]]
        own = np.reshape([holm(cluster) for cluster in p], p.shape)
        return np.asarray(np.minimum(own / shares[:, None, None], 1))


def holm(p: np.ndarray) -> np.ndarray:
    """Step-down corrected p values over all entries; NaN is no test."""
    order = np.argsort(p, axis=None)[: np.isfinite(p).sum()]
    corrected = np.full(p.size, np.nan)
    steps = p.ravel()[order] * np.arange(len(order), 0, -1)
    corrected[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return corrected.reshape(p.shape)
