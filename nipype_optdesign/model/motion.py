"""Head motion, under fMRIPrep's names."""

import numpy as np
from numpy.typing import NDArray

from .arrays import FloatArray

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")

#: Power et al. (2012) turn radians into mm on a sphere of this radius.
_HEAD_RADIUS = 50.0


def framewise_displacement(motion: NDArray[np.floating]) -> FloatArray:
    """In mm, from (scans, `MOTION`) in mm and radians. The first scan's is NaN."""
    steps = np.abs(np.diff(motion, axis=0, prepend=np.nan))
    return np.asarray(steps @ np.repeat([1, _HEAD_RADIUS], 3))
