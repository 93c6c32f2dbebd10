"""What users run today: a canonical GLM, smoothing, TFCE and sign flips.

The rivals get the LRMGLM's own drift model and whitening. Their TFCE is exact, from a height of
zero, and is checked against nilearn's in tests/lrmglm/selection/test_tfce.py. Their
statistics are turned to z first, as PALM does; that finds more than TFCE on t or T does.
"""

import numpy as np
from scipy import stats

from nipype_optdesign.lrmglm.selection.resampling import draw_signs
from nipype_optdesign.lrmglm.selection.tfce import Enhancer
from nipype_optdesign.model import drift_basis, regressors, residual_maker, spm_hrf

#: The rows of ``differences`` that each test takes.
TESTS = {"t": [0], "T²": [1, 2], "T² + dispersion": [3, 4, 5]}
WIDTHS = (6, 8, 10, 12)
_STEPS = 2**14


def contrast(run, ar, weights, hrf):
    """Return what gives a contrast from a run's series, for each function of ``hrf``."""
    clean = residual_maker(drift_basis("cosine:128", run.frame_times), ar)
    names = run.events.conditions
    design = clean(regressors(run.events, run.frame_times, hrf, names))
    design = design.reshape(len(design), len(names), -1)
    solver = np.linalg.pinv(design.reshape(len(design), -1)).reshape(*design.shape[1:], -1)
    solver = np.tensordot([weights.get(name, 0) for name in names], solver, 1)
    return (solver @ clean(np.eye(len(run.data)))).astype(np.float32)


def differences(run, ar, weights=None):
    """Return A - B for the canonical HRF, then with one derivative, then with two."""
    weights = weights or {"A": 1, "B": -1}
    return np.vstack([contrast(run, ar, weights, spm_hrf(count)) for count in range(3)]) @ run.data


def z_maps(values, signs):
    """Return t, or Hotelling's T², of (subjects, measures, voxels) as z, for each sign flip.

    Both rise with the share of the uncentred scatter that the mean explains, and no flip
    changes that scatter.
    """
    count, rank, _ = values.shape
    frame = []
    for measure in values.transpose(1, 0, 2):
        for earlier in frame:
            measure = measure - earlier * np.sum(earlier * measure, axis=0)
        frame.append(measure / np.linalg.norm(measure, axis=0))
    p = stats.beta.sf(((np.arange(_STEPS + 1) + 0.5) / _STEPS) ** 2, rank / 2, (count - rank) / 2)
    table = stats.norm.isf(np.clip(p / 2 if rank == 1 else p, 1e-30, 0.5)).astype(np.float32)
    for start in range(0, len(signs), 16):
        sums = [signs[start : start + 16] @ measure for measure in frame]
        z = table.take((np.sqrt(sum(x * x for x in sums) / count) * _STEPS).astype(np.int32))
        yield np.copysign(z, sums[0]) if rank == 1 else z


def selection(values, space, test, fwhm, swaps=512, tfce=True):
    """Return the voxels at a family-wise error of 5%."""
    values = values[:, TESTS[test]]
    values = space.smooth(values, fwhm) if fwhm else values
    enhancer, signs = Enhancer(space.pairs, space.size), draw_signs(len(values), swaps, 0)
    maxima, observed = [], None
    for z in z_maps(values, signs):
        if observed is None:
            observed = enhancer(z[:1])[0] if tfce else np.abs(z[0])
        maxima.extend(enhancer.maxima(z) if tfce else np.abs(z).max(axis=1))
    return 1 - np.searchsorted(np.sort(maxima), observed) / len(maxima) <= 0.05


def stepped_down(values, swaps=1024):
    """Return where t or T² passes the step-down maximum, for locations with no neighbours."""
    z = np.abs(np.vstack(list(z_maps(values, draw_signs(len(values), swaps, 0)))))
    order, found = np.argsort(z[0]), np.zeros(z.shape[1], dtype=bool)
    p = np.mean(np.maximum.accumulate(z[:, order], axis=1) >= z[0, order], axis=0)
    found[order[::-1]] = np.maximum.accumulate(p[::-1]) <= 0.05
    return found


def selections(values, space, swaps=512):
    """Return every rival's voxels, by its name."""
    found = {
        f"{test}, {fwhm} mm": selection(values, space, test, fwhm, swaps)
        for test in TESTS
        for fwhm in WIDTHS
    }
    return {**found, "t, no TFCE": selection(values, space, "t", 0, swaps, tfce=False)}
