"""One run, reduced to what any later fit or comparison needs from it."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, listing, note
from ...model import Events, drift_basis, regressors, whiten, whitening_matrix
from ...model.drift import orthonormal
from ...model.graph import neighbour_pairs
from ...model.splines import SplineBasis
from ...options.lrmglm import ResponseOptions
from .autocorrelation import unbiased_ar
from .shapes import plausible_shapes

#: Conditions x splines.
MAX_COLUMNS = 4000
_MIN_RESIDUAL_SCANS = 4
_CHUNK = 1000


@dataclass(frozen=True, eq=False)
class RunSummary:
    """A run's regression, whitened, free of drift and confounds, and with no more rows than needed.

    With X = QR for orthonormal Q, ``design`` is R and ``projections`` Q'Y, so X'X = R'R and
    X'Y = R' Q'Y. The values by location may be lazy: anything that ``numpy.asarray`` can read.
    """

    name: str
    conditions: tuple[str, ...]
    basis: SplineBasis
    #: Which locations, of a grid or a flat list, the run has.
    inside: np.ndarray
    #: (rows, conditions x splines)
    design: np.ndarray
    #: (rows, locations)
    projections: ArrayLike
    noise_variance: ArrayLike
    #: Of the time series of each pair of neighbours.
    neighbour_correlation: ArrayLike
    n_scans: int
    ar: tuple[float, ...]
    percent: bool
    #: Tells a run that was given twice.
    fingerprint: str


def summarize(
    data: np.ndarray,
    events: Events,
    frame_times: np.ndarray,
    inside: np.ndarray,
    options: ResponseOptions,
    *,
    confounds: np.ndarray | None = None,
    keep: np.ndarray | None = None,
    adjacency: Any = None,
    percent: bool = False,
    name: str = "The run",
) -> RunSummary:
    """Summarize ``data``, (scans, locations inside), censoring the scans not in ``keep``."""
    basis = SplineBasis(options.hrf_window, options.knot_spacing)
    n_scans, size = data.shape
    keep = np.ones(n_scans, dtype=bool) if keep is None else keep
    # A column for each censored scan removes it exactly, under whitening too.
    spikes = np.arange(n_scans)[:, None] == np.flatnonzero(~keep)
    given = [] if confounds is None else [confounds]
    nuisance = np.hstack([drift_basis(options.drift, frame_times), *given, spikes])
    slow = orthonormal(nuisance)
    conditions, design = _design(events, frame_times, basis, slow, name)
    free = n_scans - slow.shape[1]
    if free < len(conditions) + _MIN_RESIDUAL_SCANS + options.ar_order:
        raise InputError(
            f"{name} has {n_scans} scans, of which drift, confounds and censoring leave {free}: "
            f"too few for {len(conditions)} conditions and --ar-order {options.ar_order}."
        )
    # Noise is what a few plausible shapes leave, as all the splines might leave nothing.
    shapes = plausible_shapes(basis)[:, : int(np.clip(free // (3 * len(conditions)), 1, 8))]
    smooth = (design @ shapes).reshape(n_scans, -1)
    sample = _centred(data[:, :: max(1, size // 1000)], keep).astype(float)
    ar = unbiased_ar(sample, orthonormal(np.hstack([slow, smooth])), options.ar_order)

    slow = orthonormal(whiten(nuisance, ar))
    white = whiten(design.reshape(n_scans, -1), ar)
    white -= slow @ (slow.T @ white)
    frame, sizes, _ = np.linalg.svd(white, full_matrices=False)
    frame = frame[:, sizes > 1e-7 * sizes[0]]
    reduced = frame.T @ white
    by_condition = reduced.reshape(len(reduced), len(conditions), -1)
    signal = orthonormal((by_condition @ shapes).reshape(len(reduced), -1))

    clean = np.empty((size, n_scans), dtype=np.float32)
    projections = np.empty((frame.shape[1], size), dtype=np.float32)
    slow, frame = slow.astype(np.float32), frame.astype(np.float32)
    whitener = whitening_matrix(n_scans, ar).astype(np.float32)
    for start in range(0, size, _CHUNK):
        chunk = slice(start, start + _CHUNK)
        part = (whitener @ _centred(data[:, chunk], keep)).T
        np.subtract(part, (part @ slow) @ slow.T, out=clean[chunk])
        projections[:, chunk] = frame.T @ clean[chunk].T
    total = np.einsum("jt,jt->j", clean, clean).astype(float)
    explained = np.square(signal.T.astype(np.float32) @ projections).sum(axis=0)
    floor = 1e-6 * total + 1e-12 * total.mean()
    pairs = neighbour_pairs(inside, adjacency)
    products = _pair_products(clean, pairs)
    norms = np.sqrt(total + floor)
    return RunSummary(
        name=name,
        conditions=conditions,
        basis=basis,
        inside=inside,
        design=reduced,
        projections=projections,
        noise_variance=np.maximum(total - explained, floor) / (free - signal.shape[1]),
        neighbour_correlation=(products / norms[pairs[:, 0]] / norms[pairs[:, 1]]).astype("f"),
        n_scans=int(keep.sum()),
        ar=tuple(ar.tolist()),
        percent=percent,
        fingerprint=hashlib.sha256(sample.tobytes()).hexdigest()[:16],
    )


def _design(
    events: Events, frame_times: np.ndarray, basis: SplineBasis, slow: np.ndarray, name: str
) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the conditions that some usable scan can see, and their regressors."""
    if len(events.conditions) * basis.size > MAX_COLUMNS:
        raise InputError(
            f"{name}: {len(events.conditions)} conditions of {basis.size} splines are past the "
            f"limit of {MAX_COLUMNS:,} columns. Merge conditions, or raise --knot-spacing."
        )
    design = regressors(events, frame_times, basis.hrf)
    left = design - np.tensordot(slow, np.tensordot(slow.T, design, 1), 1)
    seen = np.square(left).sum(axis=(0, 2)) > 1e-12 * np.square(design).sum(axis=(0, 2))
    names = np.array(events.conditions, dtype=object)
    if not seen.any():
        raise InputError(f"{name}: no usable scan follows any event. Check onsets and censoring.")
    if not seen.all():
        note(f"{name}: no usable scan shows a response to {listing(names[~seen])}; not modelled.")
    return tuple(names[seen]), design[:, seen]


def _centred(data: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Single precision is enough once the baseline, and whatever was censored, are gone."""
    centred = (data - data[keep.argmax()]).astype(np.float32, copy=False)
    centred[~keep] = 0
    return centred


def _pair_products(series: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    products = np.empty(len(pairs), dtype=np.float32)
    step = max(1, 2**16 // series.shape[1])  # stays in the processor's cache
    for start in range(0, len(pairs), step):
        first, second = series.take(pairs[start : start + step].T, axis=0)
        products[start : start + step] = np.einsum("et,et->e", first, second)
    return products
