"""What `feat_model` 6.0.0 makes of a setup, for EVs of the kinds that we write."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np


def fsf_values(path):
    """As feat_model reads a setup: no Tcl, only a key and the rest of its line."""
    pairs = re.findall(r"(?m)^set (\S+) (.*)$", Path(path).read_text())
    return {re.sub(r"^fmri\((.*)\)$", r"\1", key): value.strip('"') for key, value in pairs}


@dataclass
class FeatModel:
    matrix: np.ndarray
    names: list
    contrasts: np.ndarray
    f_tests: np.ndarray

    def copes(self, data):
        """Without whitening, and with FILM's inverse."""
        inverse = np.linalg.pinv(self.matrix.T @ self.matrix, 1e-14)
        return self.contrasts @ inverse @ self.matrix.T @ (data - data.mean(axis=0))


def feat_model(path, confounds=None):
    fsf = fsf_values(path)
    n_evs, n_scans, n_t, n_f = (
        int(fsf[key]) for key in ("evs_real", "npts", "ncon_real", "nftests_real")
    )
    assert fsf["temphp_yn"] == fsf["templp_yn"] == fsf["ndelete"] == "0"
    columns = []
    for ev in range(1, n_evs + 1):
        untouched = [f"ortho{ev}.{other}" for other in range(n_evs + 1) if other != ev]
        untouched += [f"{key}{ev}" for key in ("convolve", "deriv_yn", "tempfilt_yn")]
        assert {fsf[key] for key in untouched} == {"0"} and fsf[f"shape{ev}"] in ("2", "10")
        empty = fsf[f"shape{ev}"] == "10"
        columns.append(np.zeros(n_scans) if empty else np.loadtxt(path.parent / fsf[f"custom{ev}"]))
    matrix = np.column_stack(columns + ([np.loadtxt(confounds)] if confounds else []))
    assert len(matrix) == n_scans
    matrix -= matrix.mean(axis=0)

    def table(key, rows, columns):
        cells = [[fsf[f"{key}{r + 1}.{c + 1}"] for c in range(columns)] for r in range(rows)]
        return np.array(cells, dtype=float).reshape(rows, columns)

    contrasts = np.pad(table("con_real", n_t, n_evs), ((0, 0), (0, matrix.shape[1] - n_evs)))
    assert contrasts.any(axis=1).all(), "Contrast is empty!"
    contrasts[np.ptp(matrix @ contrasts.T, axis=0) <= 1e-10] = 0
    f_tests = table("ftest_real", n_f, n_t)
    for members in f_tests:
        assert np.linalg.matrix_rank(contrasts[members == 1]) == members.sum(), "F-test isn't valid"
    names = [fsf[f"conname_real.{row + 1}"] for row in range(n_t)]
    return FeatModel(matrix, names, contrasts, f_tests)


def custom_basis(rows, basis, tr, n_scans, phase=0.0):
    """The regressors of three-column ``rows``, laid on FEAT's grid in single precision."""
    box = np.zeros(int(20 * tr * (n_scans + 10)) + 600)
    for onset, duration, height in np.float32(rows):
        start = onset * np.float32(20) + np.float32(600)
        stop = start + duration * np.float32(20)
        box[int(start) : int(stop if stop - start >= 1 else start + np.float32(1.1))] = height
    scans = ((np.arange(n_scans) + 0.5) * 20 * tr).astype(int) + 600 + round(20 * phase)
    return np.column_stack([np.convolve(box, function)[scans] for function in basis.T])
