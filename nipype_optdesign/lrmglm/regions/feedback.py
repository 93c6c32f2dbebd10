"""How far the group's fit follows the point about which it was expanded.

A unit moves the group's delays and widths, and every unit is then regressed on the moved curves.
Where one HRF describes the responses, that changes nothing more. Real responses leave a pattern
in the residuals, through which the move feeds on itself, and errors that ignore this are too small.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from .alignment import Alignment, UnitFits
from .series import Equations
from .subjects import UnitModel

#: Of a shift in seconds, and of the logarithm of a stretch.
_NUDGES = (0.2, 0.04)
#: A fit that follows more than this share of a nudge has no clear optimum: its error would be
#: over five times the usual one, and could itself not be trusted.
_MOST_FOLLOWED = 0.8


@dataclass(frozen=True)
class Feedback:
    #: The units' fits, with all that each one's departure from its cell sets off.
    units: UnitFits
    #: (regions,)
    settled: np.ndarray

    @classmethod
    def of(
        cls,
        fit: Alignment,
        data: Equations,
        units: UnitFits,
        model: UnitModel,
        weights: np.ndarray,
        sides: int,
    ) -> Self:
        means = (model.cells * weights[:, None] / (weights @ model.cells)).T
        responses, sets = fit.sets.shape[1], fit.warps.shape[-1]
        columns, slopes = [], []
        for kind, side in product(range(2), range(sides)):
            warps = fit.warps.copy()
            warps[kind, ..., side] += _NUDGES[kind]
            change = means @ (replace(fit, warps=warps).fit_units(data).values - units.values)
            columns.append(responses + kind * sets + side)
            # A fit that is sure of itself takes the whole nudge back.
            change[..., columns[-1]] += _NUDGES[kind]
            slopes.append(change / _NUDGES[kind] * (fit.sets[:, side] == side)[:, None, None])
        jacobian = np.stack(slopes, axis=-1)
        followed = np.linalg.eigvals(jacobian[:, :, columns]).real.max(axis=-1)
        jacobian *= (_MOST_FOLLOWED / np.maximum(followed, _MOST_FOLLOWED))[..., None, None]
        gain = jacobian @ np.linalg.inv(np.eye(len(columns)) - jacobian[:, :, columns])
        own = units.values[..., columns]
        moved = (gain[:, model.cell] @ (own - (means @ own)[:, model.cell])[..., None])[..., 0]
        settled = np.asarray((followed <= _MOST_FOLLOWED).all(axis=1))
        return cls(replace(units, values=units.values + moved), settled)
