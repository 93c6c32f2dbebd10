"""The error of the one fixed matrix that other programs get, beside the canonical model's."""

from dataclasses import replace

import numpy as np
from studies import DESIGNS, N_SCANS, NOISE, TR, true_hrfs
from tables import row, table

from nipype_optdesign import optimal_matrix
from nipype_optdesign.model import spm_hrf


def _estimator(design):
    """The weights on the runs' scans: generalised least squares, and each run's share."""
    found = optimal_matrix(design.runs, tr=TR, n_scans=N_SCANS, contrast=f"c = {design.expression}")
    white = np.linalg.inv(NOISE)
    rows = [
        run.contrasts["c"] @ np.linalg.pinv(white @ run.design.to_numpy()) for run in found.runs
    ]
    shares = 1 / np.sum(np.square(rows), axis=1)
    return (shares[:, None] / shares.sum() * rows @ white).ravel()


def exported(quick):
    """The exported matrix: SD over a knowing model's, and mean squared error over the canonical"""
    table("Design", "Contrast", "SD", "Canonical's", "Error at t = 10", "t = 5", "t = 2")
    hrfs = true_hrfs()["delays of −1 to 3 s"]
    for name, whole in DESIGNS.items():
        for contrast in (*({name: 1} for name in whole.conditions[:3:2]), whole.contrast):
            design = replace(whole, runs=whole.runs[:2], contrast=contrast)
            weights, known = design.vector(contrast), design.estimators(hrfs)
            ours = _estimator(design)
            rows = np.array([ours, weights @ design.estimators(spm_hrf())[0]])
            heights = np.outer(design.vector(design.heights), design.errors(known[:, 0]))
            signals = np.einsum("rsch,ch->rsh", design.signals(hrfs), heights)
            bias = np.mean((rows @ signals.reshape(len(ours), -1) - weights @ heights) ** 2, axis=1)
            variance = design.errors(rows) ** 2
            # The heights give a t of 1 in both runs together; the table's t is that of one run.
            errors = [(2 * t**2 * bias + variance) for t in (10, 5, 2)]
            spread = np.sqrt(variance / np.mean(design.errors(weights @ known) ** 2))
            row(
                name,
                design.expression,
                *(f"{v:.2f}" for v in (*spread, *(a / b for a, b in errors))),
            )
