"""What a skilled user would do instead, from each subject's least-squares curves."""

import numpy as np
from scipy import stats
from simulation import DURATIONS, LAGS, STEP, stimulus

from nipype_optdesign.model import spm_hrf, whiten
from nipype_optdesign.model.drift import drift_basis
from nipype_optdesign.model.splines import SplineBasis

_SPLINES = SplineBasis((0.0, 30.0), 2.0)(LAGS)
_SHIFTS = np.arange(-30, 31)


def _fitted(series, events, shapes):
    """The coefficients of A and B, (2, shapes, regions), knowing the noise's autocorrelation."""
    names = ["A", "B", *sorted(set(events.conditions) - {"A", "B"})]
    columns = [stimulus(events, name) @ shapes for name in names]
    drift = drift_basis("cosine:128", 2.0 * np.arange(len(series)))
    fit = np.linalg.lstsq(whiten(np.hstack([*columns, drift]), [0.3]), whiten(series, [0.3]))[0]
    return fit[: 2 * shapes.shape[1]].reshape(2, shapes.shape[1], -1)


def curves(series, events, design):
    """(2, regions, times): the responses to a trial, on 16 splines."""
    box = np.ones(max(round(DURATIONS[design] / STEP), 1))
    shapes = np.array([np.convolve(own, box) for own in _SPLINES.T])
    return _fitted(series, events, _SPLINES).swapaxes(1, 2) @ shapes


def canonical(series, events):
    """A − B with SPM's HRF."""
    return np.subtract(*_fitted(series, events, spm_hrf()(LAGS)))[0]


def _lag(means, span):
    """The shift that makes two mean curves most alike over their first ``span`` samples."""
    padded = np.pad(means, ((0, 0), (0, 0), (30, 30)))
    first = np.stack([padded[0, :, 30 + k : 30 + k + span] for k in _SHIFTS], axis=1)
    second = np.stack([padded[1, :, 30 - k : 30 - k + span] for k in _SHIFTS], axis=1)
    alike = np.einsum("rkt,rkt->rk", first, second)
    alike /= np.sqrt(np.square(first).sum(axis=2) * np.square(second).sum(axis=2)) + 1e-300
    best = np.clip(alike.argmax(axis=1), 1, len(_SHIFTS) - 2)
    left, middle, right = (alike[np.arange(len(best)), best + k] for k in (-1, 0, 1))
    between = np.clip((left - right) / 2 / np.minimum(left - 2 * middle + right, -1e-12), -1, 1)
    return 2 * STEP * (_SHIFTS[best] + between)


def jackknife_latency(each, design):
    """Each subject's pseudo-value of the lag between the mean curves, (subjects, regions)."""
    span, count = round((16 + DURATIONS[design]) / STEP), len(each)
    total = each.sum(axis=0)
    return count * _lag(total, span) - (count - 1) * np.array([_lag(total - e, span) for e in each])


def own_peaks(each):
    """The difference of each subject's own times to peak."""
    return STEP * np.subtract(*each.argmax(axis=-1).swapaxes(0, 1))


def p_values(values, patient=None):
    if patient is None:
        return stats.ttest_1samp(values, 0).pvalue
    return stats.ttest_ind(values[patient], values[~patient], equal_var=False).pvalue
