"""Each group's mean response to one trial, with a pointwise confidence band."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from .curves import trial_response
from .effects import CONFIDENCE
from .subjects import UnitModel

if TYPE_CHECKING:
    from ..result import Comparison

_STEP = 0.5


@dataclass(frozen=True)
class Bands:
    """``mean`` and ``margin`` are (regions, cells, curves, times).

    The curves are the two sides and their difference or, against rest, the one response.
    """

    times: np.ndarray
    #: The levels of the tested factors; one empty name if there are none.
    cells: tuple[str, ...]
    mean: np.ndarray
    margin: np.ndarray


def group_curves(fit: "Comparison", responses: np.ndarray) -> Bands:
    """From (regions, sides, units, splines), weighted as in the test, and not adjusted."""
    length = np.ptp(fit.basis.window) + fit.duration
    times, trial = trial_response(fit.basis, fit.duration, min(round(length / _STEP), 200) + 1)
    mixes = [[1, 0]] if fit.contrast.against_rest else [[1, 0], [0, 1], [1, -1]]
    labels = np.array(fit.term.cells() if fit.term else [""] * len(fit.units))
    blocks = np.array(fit.group.blocks or fit.group.subjects if fit.group else fit.units)
    weights = np.ones(len(labels)) if fit.unit_weights is None else fit.unit_weights
    cells = tuple(np.unique(labels).tolist())
    mean, margin = np.full((2, len(responses), len(cells), len(mixes), len(times)), np.nan)
    for region, own in enumerate(responses):
        for index, cell in enumerate(cells):
            if (rows := (labels == cell) & np.isfinite(own[0, :, 0])).any():
                curves = trial @ np.tensordot(mixes, own[:, rows], 1).swapaxes(1, 2)
                found = UnitModel.mean(blocks[rows]).contrasts(curves, weights[rows])
                error = np.linalg.norm(found.influence[..., 0, :], axis=-1)
                mean[region, index] = found.estimate[..., 0]
                margin[region, index] = error * stdtrit(found.dof[0], (1 + CONFIDENCE) / 2)
    return Bands(times, cells, mean, margin)
