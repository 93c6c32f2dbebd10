"""The criteria as the papers write them, with dense matrices and none of the package's code."""

import math
from functools import cache

import numpy as np
from scipy import integrate, linalg, optimize


def _gamma(t, shape):
    return np.maximum(t, 0.0) ** (shape - 1) * np.exp(-t) / math.gamma(shape)


def _unscaled(t, peak):
    return _gamma(t, peak) - _gamma(t, 16) / 6


@cache
def _height(peak):
    found = optimize.minimize_scalar(
        lambda t: -_unscaled(t, peak), bounds=(1, 14), method="bounded", options={"xatol": 1e-9}
    )
    return -found.fun


def hrf(t, peak=6.0, onset=0.0):
    """Kao et al. (2013), eq. 2.2."""
    return _unscaled(t - onset, peak) / _height(peak) * (t < 32 + 1e-6)


def merit(covariance, optimality):
    if optimality == "A":
        return len(covariance) / np.trace(covariance)
    return np.exp(-np.linalg.slogdet(covariance)[1] / len(covariance))


@cache
def _weight(n_scans, ar):
    """The inverse covariance of the noise, with quadratic drift projected out."""
    # The noise's covariance, from its response to a long past of innovations.
    response = np.zeros(n_scans + 400)
    response[0] = 1
    for t in range(1, len(response)):
        response[t] = sum(a * response[t - k] for k, a in enumerate(ar, 1) if t >= k)
    covariance = linalg.toeplitz(
        [response[k:] @ response[: len(response) - k] for k in range(n_scans)]
    )
    precision = np.linalg.inv(covariance)
    drift = np.vander(np.linspace(-1, 1, n_scans), 3)
    pulled = precision @ drift
    return precision - pulled @ np.linalg.solve(drift.T @ pulled, pulled.T)


class Dense:
    """Runs of impulses on slots. ``step`` is the papers' delta T, and must divide every time."""

    def __init__(self, rows, n_conditions, isi, tr, step, ar=(0.3,), shifts=None):
        self.q, self.lags = n_conditions, np.arange(1 + int(32 / step + 1e-9)) * step
        rows = np.atleast_2d(rows)
        n_scans = int(np.ceil(rows.shape[1] * isi / tr - 1e-9))
        weight = _weight(n_scans, ar)
        self.information = 0.0
        for row, shift in zip(rows, shifts or [0] * len(rows), strict=True):
            x = np.zeros((n_scans, n_conditions, len(self.lags)))
            for slot in np.flatnonzero(row):
                lag = np.round((np.arange(n_scans) * tr - slot * isi - shift) / step).astype(int)
                seen = np.flatnonzero((lag >= 0) & (lag < len(self.lags)))
                x[seen, row[slot] - 1, lag[seen]] = 1
            x = x.reshape(n_scans, -1)
            self.information = self.information + x.T @ weight @ x

    def _of(self, columns):
        return columns.T @ self.information @ columns

    def _each(self, *functions):
        return np.kron(np.eye(self.q), np.column_stack(functions))

    def _rows(self, contrasts):
        return np.eye(self.q) if contrasts is None else np.array(contrasts, dtype=float)

    def estimation(self, optimality="A", contrasts=None):
        c = np.kron(self._rows(contrasts), np.eye(len(self.lags)))
        return merit(c @ np.linalg.solve(self.information, c.T), optimality)

    def detection(self, optimality="A", contrasts=None):
        c = self._rows(contrasts)
        return merit(c @ np.linalg.solve(self._of(self._each(hrf(self.lags))), c.T), optimality)

    def nonlinear_information(self, theta, peak, onset):
        """M(d; theta, p) of Kao et al. (2013, section 2.2)."""
        t, e = self.lags, 1e-4
        slopes = (
            (hrf(t, peak + e, onset) - hrf(t, peak - e, onset)) / (2 * e),
            (hrf(t, peak, onset + e) - hrf(t, peak, onset - e)) / (2 * e),
        )
        shape = np.column_stack([self._each(slope) @ theta for slope in slopes])
        m, q = self._of(np.hstack([self._each(hrf(t, peak, onset)), shape])), self.q
        return m[:q, :q] - m[:q, q:] @ np.linalg.pinv(m[q:, q:]) @ m[q:, :q]

    def nonlinear(self, theta, peak, onset, optimality="A", contrasts=None):
        c = self._rows(contrasts)
        covariance = c @ np.linalg.solve(self.nonlinear_information(theta, peak, onset), c.T)
        return merit(covariance, optimality) / (len(c) if optimality == "A" else 1)

    def amplitude(self, ratios, optimality="D", contrasts=None):
        """Alghamdi (2019), eq. 4.14, with an infinite ratio for no canonical part."""
        m = self._of(self._each(*_orthonormal_pair(tuple(self.lags))))
        slopes = [[0, 1] if np.isinf(r) else np.array([1, r]) / np.hypot(1, r) for r in ratios]
        c = self._rows(contrasts) @ linalg.block_diag(*slopes)
        return merit(c @ np.linalg.solve(m, c.T), optimality) if np.linalg.cond(m) < 1e9 else 0.0


@cache
def _orthonormal_pair(lags):
    fine = np.linspace(0, 32, 3201)
    times = np.r_[fine, lags]

    def inner(a, b):
        return integrate.trapezoid((a * b)[: len(fine)], fine)

    first = hrf(times) / np.sqrt(inner(hrf(times), hrf(times)))
    second = hrf(times) - hrf(times - 1)
    second -= inner(first, second) * first
    return first[len(fine) :], second[len(fine) :] / np.sqrt(inner(second, second))
