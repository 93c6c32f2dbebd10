"""Subjects with a known effect, in which each voxel is a study of its own."""

import nibabel as nib
import numpy as np
from scipy import signal

from nipype_optdesign.model import Events, regressors, spm_hrf

TR, N_SCANS = 2.0, 150


def trials(seed=0):
    rng = np.random.default_rng(seed)
    onset = np.cumsum(rng.uniform(3, 9, 46))
    return Events(onset.round(2), 1.0, rng.permutation(["A", "B"] * 23))


def blocks():
    return Events(10 + 24.0 * np.arange(12), 14.0, ["A", "B"] * 6)


def subject(rng, events, shape, effect, between_sd, noise, delay=0.0, ar=0.3):
    """An image in which A - B is ``effect`` percent, on top of a response to both and drift."""
    times, size = TR * np.arange(N_SCANS), int(np.prod(shape))
    a, b = regressors(events, times, spm_hrf().shifted(delay))[:, :, 0].T
    own, shared = rng.normal(effect, between_sd, size), rng.normal(0.5, 0.2, size)
    white = rng.normal(0, noise * np.sqrt(1 - ar**2), (N_SCANS + 50, size))
    series = np.outer(a - b, own / 2) + np.outer(a + b, shared)
    series += signal.lfilter([1], [1, -ar], white, axis=0)[50:]
    series += np.outer(np.cos(np.pi * times / times[-1]), rng.normal(0, 0.5, size))
    series = 1000 + 10 * (series - series.mean(axis=0))
    image = nib.Nifti1Image(series.T.reshape(*shape, -1).astype("f"), np.diag([3.0, 3, 3, 1]))
    image.header.set_zooms((3, 3, 3, TR))
    return image
