"""The case studies of Pendse (2010), and his objective written out plainly."""

import numpy as np

from nipype_optdesign.matrix import Candidates

TIMES = np.arange(600.0)
SIGNS = ([1, 0.5], [-1, 0.5], [1, -0.5], [-1, -0.5])


def infusion(shift=0):
    """A ramp and a linear drift; the paper's own ramp is only in a figure."""
    return np.column_stack([np.clip((TIMES - 120 - shift) / 168, 0, 1), TIMES / 599])


def infusion_candidates(n_shifts=50, signs=SIGNS[:1], nulls=(), phi=0.5):
    designs = [infusion(shift) for _ in signs for shift in range(1, n_shifts + 1)]
    sizes = [sign for sign in signs for _ in range(n_shifts)] + list(nulls)
    designs += [infusion()] * len(nulls)
    return Candidates.from_models(designs, sizes, [[1, 0]] * len(sizes), phi=phi)


def case_study():
    """The 723 candidates."""
    return infusion_candidates(180, SIGNS, ([0, 1], [0, -1], [0, 0])).with_phi("a", 1000)


def dense_objective(design, contrasts, candidates):
    """Eq. 25, 26 and 30, a candidate at a time."""
    n, p = design.shape
    solver = np.linalg.pinv(design)  # inverting Z'Z would lose twice as many digits
    residual = np.eye(n) - design @ solver
    total = 0.0
    for s, c in enumerate(contrasts.T):
        for i, signal in enumerate(candidates.signals.T):
            phi = candidates.phi[i, s]
            variance = np.sum((c @ solver) ** 2) * (1 + signal @ residual @ signal / (n - p))
            bias = c @ solver @ signal - candidates.targets[i, s]
            total += candidates.weights[i] * (2 * phi * variance + (2 - 2 * phi) * bias**2)
    return total
