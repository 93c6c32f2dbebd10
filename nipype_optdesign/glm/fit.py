"""A run, fitted once: its noise, and the part of its series that any candidate can explain.

Generalised least squares on a frame of columns is sufficient for every model within their span,
so no contrast needs the series again.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from ..matrix.run_design import RunMatrix, canonical_matrix, design_run
from ..matrix.run_model import CandidateBasis, RunModel
from ..model.arrays import FloatArray
from ..model.noise.spectrum import centred
from ..model.run import Run
from ..model.space import Space
from ..model.subspaces import orthonormal, remove, span, unit_columns
from ..options.matrix import FirstLevelOptions
from .estimates import DesignSummary
from .noise import NoiseGroup, RunNoise, Whitening, autoregressive_groups, batches, spectral_groups
from .timing import delay_profile

#: The share of a candidate's energy that may count as noise. Each further function would take
#: degrees of freedom from the noise at the very frequencies that matter.
_NOISE_MISFIT = 0.01
#: The share that a learned HRF may miss, and the columns to stop at with very many conditions.
_SHARED_MISFIT, _MOST_COLUMNS, _LEAST_FUNCTIONS = 2e-3, 1000, 4
#: The delays are scanned in this many of the strongest locations, and as many spread over all.
_SCANNED = 256


@dataclass(frozen=True, eq=False)
class RunFit:
    """Arrays by location may be lazy: anything that ``numpy.asarray`` can read."""

    #: The conditions and their modulators.
    effects: tuple[str, ...]
    #: Whether they share a learned HRF. ``matrix`` is then the canonical one, else the optimal.
    shared: bool
    matrix: RunMatrix
    basis: CandidateBasis
    noise: RunNoise
    #: The AR noise in which optimal matrices' precisions are compared.
    nominal: tuple[float, ...]
    #: Scans by rows: orthonormal under the usual whitening, once the nuisance is removed.
    frame: FloatArray
    #: ``basis.columns`` on the frame: rows by effects by functions.
    design: FloatArray
    #: The series on the frame, rows by locations; and the variance that a response sees in a row.
    coefficients: ArrayLike
    noise_variance: ArrayLike
    #: From `timing.delay_profile`.
    profile: FloatArray

    @cached_property
    def nuisance(self) -> FloatArray:
        return self.matrix.matrix[:, self.matrix.readout.shape[1] :]

    def same_candidates(self, other: "RunFit") -> bool:
        ours, theirs = self.basis, other.basis
        return (
            ours.candidates == theirs.candidates
            and ours.delays.shape == theirs.delays.shape
            and np.allclose([ours.delays, ours.prior], [theirs.delays, theirs.prior])
        )


@dataclass(frozen=True, eq=False)
class RunRecord:
    """A fit, with all that results say about its run."""

    name: str
    space: Space
    percent: bool
    fingerprint: str
    notes: tuple[str, ...]
    methods: str
    summary: DesignSummary
    fit: RunFit

    @property
    def effects(self) -> tuple[str, ...]:
        return self.fit.effects


def _cleaned(whiten: Whitening, columns: FloatArray, nuisance: FloatArray) -> FloatArray:
    return remove(np.linalg.qr(unit_columns(whiten(nuisance)))[0], whiten(columns))


def frame_estimators(whiten: Whitening, frame: FloatArray, nuisance: FloatArray) -> FloatArray:
    """The rows that give the frame's coefficients from a whitened series."""
    clean = _cleaned(whiten, frame, nuisance)
    return np.linalg.inv(clean.T @ clean) @ clean.T


def shared_basis(model: RunModel) -> CandidateBasis:
    """The functions within which an HRF is learned."""
    most = max(_MOST_COLUMNS // len(model.responses.effects), _LEAST_FUNCTIONS)
    return model.basis(_SHARED_MISFIT, most)


def _signal_columns(basis: CandidateBasis, room: int) -> FloatArray:
    """The functions that hold nearly all of a likely response; the rest counts as noise."""
    missed = np.cumsum((basis.prior @ basis.mixing**2)[::-1])[::-1]
    count = min(int(np.sum(missed > _NOISE_MISFIT * missed[0])), room)
    return basis.columns[:, :, :count]


def _noise_and_matrix(
    model: RunModel, signal: FloatArray, run: Run, options: FirstLevelOptions
) -> tuple[list[NoiseGroup], RunMatrix]:
    data, ar, signal = run.data, options.nominal_ar, signal.reshape(len(signal), -1)
    if options.noise_model == "auto":
        parts, tr = list(run.space.parts.values()), float(np.diff(run.frame_times).mean())
        groups, own = spectral_groups(data, parts, signal, model.fixed, run.confounds.keep, tr)
        ar = own if options.ar is None else ar
    if options.shares_hrf:
        matrix, columns = canonical_matrix(model), np.hstack([signal, model.fixed])
    else:
        matrix = design_run(model, replace(options, ar=ar))
        columns = matrix.matrix
    if options.noise_model != "auto":
        order = 0 if options.noise_model == "ols" else int(options.noise_model[2:])
        groups = autoregressive_groups(data, columns, order, options.ar_correction)
    return groups, matrix


def _projected(
    run: Run, groups: list[NoiseGroup], frame: FloatArray, nuisance: FloatArray, leading: FloatArray
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The coefficients, and their mean variance along the orthonormal ``leading``."""
    n_scans, size = run.data.shape
    coefficients, noise = np.empty((frame.shape[1], size), np.float32), np.empty(size, np.float32)
    for group in groups:
        rows = frame_estimators(group.whiten, frame, nuisance)
        noise[group.members] = group.variances(leading.T @ rows)[0].mean(axis=0) @ group.levels
        on_scans = group.whiten.transposed(rows.T).T.astype(np.result_type(run.data, np.float32))
        for batch in batches(group.members, n_scans):
            series = centred(run.data.take(batch, axis=1), run.confounds.keep)
            coefficients[:, batch] = on_scans @ series
    return coefficients, noise


def fit_run(model: RunModel, run: Run, options: FirstLevelOptions) -> RunFit:
    """Estimate the run's noise, and project its series."""
    (n_scans, size), n_effects, nuisance = run.data.shape, len(model.responses.effects), model.fixed
    room = max((n_scans - nuisance.shape[1]) // 2 // n_effects, 1)
    if options.shares_hrf:
        basis = shared_basis(model)
        signal = _signal_columns(basis, room)
    else:
        basis = model.basis(_NOISE_MISFIT, min(options.max_columns, room))
        signal = basis.columns
    groups, matrix = _noise_and_matrix(model, signal, run, options)

    columns = basis.columns.reshape(n_scans, -1)
    if not options.shares_hrf:
        optimised = matrix.matrix[:, : matrix.readout.shape[1]]
        columns = np.hstack([columns, remove(orthonormal(nuisance), optimised)])
    axes = span(unit_columns(columns), 1e-8)
    usual = max(groups, key=lambda group: len(group.members)).whiten
    triangle = np.linalg.qr(_cleaned(usual, axes, nuisance), mode="r")
    frame = linalg.solve_triangular(triangle, axes.T, trans="T").T
    design = np.tensordot(triangle @ axes.T, basis.columns, axes=1)
    leading = orthonormal(design[:, :, 0])
    coefficients, noise = _projected(run, groups, frame, nuisance, leading)

    scale = np.sqrt(np.where(noise > 0, noise, np.inf))
    strength = np.einsum("rv,rv->v", coefficients, coefficients) / scale**2
    some = np.union1d(np.argsort(strength)[-_SCANNED:], np.arange(0, size, -(-size // _SCANNED)))
    series = centred(run.data[:, some], run.confounds.keep) / scale[some]
    canonical = model.responses.canonical[:, :, 0]
    return RunFit(
        effects=model.responses.effects,
        shared=options.shares_hrf,
        matrix=matrix,
        basis=basis,
        noise=RunNoise.of(groups),
        nominal=options.nominal_ar,
        frame=frame,
        design=design,
        coefficients=coefficients,
        noise_variance=noise,
        profile=delay_profile(series, canonical, run.frame_times, nuisance, usual, basis.delays),
    )
