"""One run, reduced to what any later fit or comparison needs from it."""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError, listing, note
from ...model import Events, drift_basis, regressors, whiten, whitening_matrix
from ...model.autocorrelation import unbiased_ar
from ...model.noise import estimate_ar, residual_mixing
from ...model.nuisance import nuisance_columns
from ...model.run import Run
from ...model.space import Space
from ...model.splines import SplineBasis
from ...model.subspaces import orthonormal, remove, span
from ...options.lrmglm import ResponseOptions
from .noise_maps import made_up_responses
from .shapes import plausible_shapes

#: Conditions x splines.
MAX_COLUMNS = 4000
_MIN_RESIDUAL_SCANS = 4
_CHUNK = 1000


@dataclass(frozen=True, eq=False)
class RunSummary:
    """A run's regression, whitened, free of drift and confounds, and with no more rows than needed.

    With X = QR for orthonormal Q, ``design`` is R and ``projections`` Q'Y, so X'X = R'R and
    X'Y = R' Q'Y. Further rows, which are zero in ``design``, hold maps of the noise.
    The values by location may be lazy: anything that ``numpy.asarray`` can read.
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
    #: What the locations of ``inside`` are. Default: a plain grid or list.
    space: Space = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        object.__setattr__(self, "space", self.space or Space(self.inside))


def summarize(run: Run, options: ResponseOptions) -> RunSummary:
    """Reduce a run to its regression on each condition's splines."""
    basis = SplineBasis(options.hrf_window, options.knot_spacing)
    data, keep, name = run.data, run.confounds.keep, run.name
    (n_scans, size), drift = data.shape, drift_basis(options.drift, run.frame_times)
    nuisance = np.column_stack([*nuisance_columns(drift, run.confounds.columns, keep).values()])
    slow = orthonormal(nuisance)
    conditions, design = _design(run.events, run.frame_times, basis, slow, name)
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
    fitted, order = orthonormal(np.hstack([slow, smooth])), options.ar_order
    ar = unbiased_ar(estimate_ar(remove(fitted, sample), order), residual_mixing(fitted, order))

    slow = orthonormal(whiten(nuisance, ar))
    white = remove(slow, whiten(design.reshape(n_scans, -1), ar))
    frame = span(white, 1e-7)
    reduced = frame.T @ white
    by_condition = reduced.reshape(len(reduced), len(conditions), -1)
    signal = orthonormal((by_condition @ shapes).reshape(len(reduced), -1))
    real = white.reshape(design.shape) @ shapes
    made_up = made_up_responses(real, np.hstack([slow, frame @ signal]))
    frame = np.hstack([frame, made_up])
    reduced, signal = (np.pad(x, ((0, made_up.shape[1]), (0, 0))) for x in (reduced, signal))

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
    pairs = run.space.pairs
    products = _pair_products(clean, pairs)
    norms = np.sqrt(total + floor)
    return RunSummary(
        name=name,
        conditions=conditions,
        basis=basis,
        inside=run.space.inside,
        space=run.space,
        design=reduced,
        projections=projections,
        noise_variance=np.maximum(total - explained, floor) / (free - signal.shape[1]),
        neighbour_correlation=(products / norms[pairs[:, 0]] / norms[pairs[:, 1]]).astype("f"),
        n_scans=int(keep.sum()),
        ar=tuple(ar.tolist()),
        percent=run.percent,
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
    left = remove(slow, design)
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
