"""What users run today: a canonical GLM, smoothing, TFCE and sign flips.

The rivals get the LRMGLM's own drift model and whitening. Their TFCE is exact, from a height of
zero, and is checked against nilearn's in tests/lrmglm/selection/pooling/test_tfce.py. Their
statistics are turned to z first, as PALM does; that finds more than TFCE on t or T does.
"""

import numpy as np
from scipy import stats

from nipype_optdesign.lrmglm.selection.neighbours import draw_signs
from nipype_optdesign.lrmglm.selection.pooling.tfce import Enhancer
from nipype_optdesign.model import drift_basis, regressors, residual_maker, spm_hrf

#: The rows of ``differences`` that each test takes.
TESTS = {"t": [0], "T²": [1, 2], "T² + dispersion": [3, 4, 5]}
WIDTHS = (0, 6, 8)
_STEPS = 2**14


def differences(run, ar):
    """Return A - B for the canonical HRF, then with one derivative, then with two."""
    clean = residual_maker(drift_basis("cosine:128", run.frame_times), ar)
    solvers = []
    for count in range(3):
        design = clean(regressors(run.events, run.frame_times, spm_hrf(count), ["A", "B"]))
        others = [name for name in run.events.conditions if name not in ("A", "B")]
        if others:
            more = clean(regressors(run.events, run.frame_times, spm_hrf(count), others))
            design = np.concatenate([design, more], axis=1)
        solver = np.linalg.pinv(design.reshape(len(design), -1)).reshape(*design.shape[1:], -1)
        solvers.append(solver[0] - solver[1])
    return (np.vstack(solvers) @ clean(np.eye(len(run.data)))).astype(np.float32) @ run.data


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
    enhancer, signs = Enhancer(space.pairs, space.size), draw_signs(len(values), swaps, 0).T
    maxima, observed = [], None
    for z in z_maps(values, signs):
        if observed is None:
            observed = enhancer(z[:1])[0] if tfce else np.abs(z[0])
        maxima.extend(enhancer.maxima(z) if tfce else np.abs(z).max(axis=1))
    return 1 - np.searchsorted(np.sort(maxima), observed) / len(maxima) <= 0.05


def selections(values, space, swaps=512):
    """Return every rival's voxels, by its name."""
    found = {
        f"{test}, {fwhm} mm": selection(values, space, test, fwhm, swaps)
        for test in TESTS
        for fwhm in WIDTHS
    }
    return {**found, "t, no TFCE": selection(values, space, "t", 0, swaps, tfce=False)}
