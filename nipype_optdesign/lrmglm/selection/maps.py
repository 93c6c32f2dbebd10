"""The group test for contrast maps that any program made."""

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import InputError
from ...model.groups.design import GroupDesign
from ...model.space import Space
from .choice import MIN_SUBJECTS, Flips, Selection, Settings
from .estimates import noisiness, unit_weights
from .statistic import sample


def permutation_test(
    values: np.ndarray,
    space: Space,
    design: GroupDesign | None = None,
    *,
    alpha: float = 0.05,
    error_rate: str = "fwe",
    pooling: str = "multiscale",
    n_permutations: int = 1024,
    seed: int = 0,
    variances: np.ndarray | None = None,
    nprocs: int | None = None,
) -> Selection:
    """Test ``values``, (rows, locations) or (rows, components, locations), NaN where missing.

    With ``variances``, (rows, locations), a noisy row counts for less.
    """
    if len(values) < MIN_SUBJECTS:
        raise InputError(f"A permutation test needs {MIN_SUBJECTS} subjects, not {len(values)}.")
    rows = np.asarray(values, dtype=np.float32).reshape(len(values), -1, space.size)
    seen = np.abs(rows[:, 0, sample(space.size)])
    scale = float(np.median(seen[seen > 0])) if (seen > 0).any() else 1.0
    weights = np.ones(len(rows))
    if variances is not None:
        weights = unit_weights(noisiness(variances[:, sample(space.size)].astype(float)))
    settings = Settings(alpha, error_rate, pooling, n_permutations, seed, nprocs)
    with threadpool_limits(1):
        return Flips(rows, weights, scale, design).test(space, settings)
