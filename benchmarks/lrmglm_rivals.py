"""Voxel-wise rivals of the LRMGLM, and simulated studies analysed by both.

The rivals get the same scaling, drift model and whitening as the LRMGLM.
"""

import numpy as np
from nipype_optdesign.lrmglm.arrays import summarize_array
from scipy import linalg, stats

from nipype_optdesign.model import HRF, drift_basis, regressors, residual_maker, spm_hrf
from nipype_optdesign.options.lrmglm import SummaryOptions
from nipype_optdesign.options.simulate import SimulateOptions
from nipype_optdesign.simulate import Simulation

LAGS = np.arange(0.0, 31.0, 2.0)
N_SWAPS = 1024


def simulate(rivals=(), **options):
    """Return the simulation, a summary a subject, and each rival's differences by subject."""
    simulation = Simulation(SimulateOptions(**options))
    settings, times = simulation.options, simulation.frame_times
    summaries, differences = [], {rival: [] for rival in rivals}
    for subject in range(settings.subjects):
        series, events = simulation.series(subject), simulation.events(subject)
        image = series.T.reshape(*settings.shape, -1)
        common = {
            "mask": None,
            "adjacency": None,
            "options": SummaryOptions(),
            "name": str(subject),
        }
        summary = summarize_array(image, events, settings.tr, 0.0, None, None, **common)
        summaries.append(summary)
        if rivals:
            clean = residual_maker(drift_basis("cosine:128", times), summary.ar)
            data = clean(100 * series / series.mean(axis=0) - 100)
            for rival in rivals:
                design = clean(regressors(events, times, rival.hrf))
                differences[rival].append(rival(design, data))
    return simulation, summaries, {rival: np.array(x) for rival, x in differences.items()}


def _rival(hrf):
    def attach(function):
        function.hrf = hrf
        return function

    return attach


def _fir():
    """One value every 2 s, joined by straight lines, as onsets fall between scans."""
    times = np.arange(LAGS[0], LAGS[-1] + 0.1, 0.25)
    return HRF.from_samples(times, np.maximum(1 - np.abs(times[:, None] - LAGS) / 2, 0))


def _weights(design, data, penalty=0.0):
    flat = design.reshape(len(design), -1)
    solver = np.linalg.pinv(flat.T @ flat + penalty, hermitian=True) @ flat.T
    return (solver @ data).reshape(*design.shape[1:], -1)


def _height_difference(curves):
    heights = curves.max(axis=1)
    return (heights[0] - heights[1])[None]


@_rival(spm_hrf(1))
def canonical_pair(design, data):
    """The difference in the weights of the canonical HRF and its derivative."""
    weights = _weights(design, data)
    return weights[0] - weights[1]


@_rival(spm_hrf(1))
def canonical_height(design, data):
    """The difference in height of the canonical HRF plus its derivative."""
    return _height_difference(spm_hrf(1)(np.arange(0, 16, 0.5)) @ _weights(design, data)[:2])


@_rival(_fir())
def smooth_fir_height(design, data):
    """The same for an FIR with a Gaussian prior: lags correlate over 7 s, noise ratio 10."""
    prior = np.exp(-0.5 * ((LAGS[:, None] - LAGS) / 2) ** 2 * np.sqrt(2 / 7))
    penalty = 10 * np.kron(np.eye(design.shape[1]), np.linalg.inv(prior))
    return _height_difference(_weights(design, data, penalty)[:2])


@_rival(_fir())
def tikhonov_height(design, data):
    """The same for an FIR with penalised second differences, weighted by GCV in each voxel."""
    flat, count = design.reshape(len(design), -1), design.shape[1]
    second = np.diff(np.eye(len(LAGS) + 2), 2, axis=0)[:, 1:-1]
    levels, axes = linalg.eigh(flat.T @ flat, np.kron(np.eye(count), second.T @ second))
    scores = axes.T @ flat.T @ data
    inverse = 1 / (levels + np.geomspace(1e-1, 1e5, 25)[:, None])
    misfit = np.sum(data**2, axis=0) - (2 * inverse - levels * inverse**2) @ scores**2
    best = np.argmin(misfit / (len(data) - inverse @ levels)[:, None] ** 2, axis=0)
    return _height_difference((axes @ (inverse[best].T * scores)).reshape(count, len(LAGS), -1)[:2])


def t_values(differences):
    """Return the absolute one-sample t of (subjects, 1, voxels)."""
    return np.abs(stats.ttest_1samp(differences[:, 0], 0).statistic)


def swap_selection(differences, alpha=0.05):
    """Threshold Hotelling's T² of (subjects, measures, voxels) by its maximum under sign flips.

    T² rises with s'M⁻¹s, for the sum s and the uncentred scatter M, which no flip changes.
    """
    values = differences.transpose(2, 1, 0)
    root = np.linalg.cholesky(values @ values.transpose(0, 2, 1))
    white = np.linalg.solve(root, values).astype(np.float32)
    signs = np.random.default_rng(0).choice(np.float32([-1, 1]), (len(differences), N_SWAPS))
    signs[:, 0] = 1
    statistic = sum(np.square(white[:, measure] @ signs) for measure in range(white.shape[1]))
    maxima = np.sort(statistic.max(axis=0))
    return 1 - np.searchsorted(maxima, statistic[:, 0]) / N_SWAPS <= alpha
