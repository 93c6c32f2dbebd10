"""One run, reduced to what any later fit or comparison needs from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, listing, note_on
from ...model import Events, regressors, whiten, whitening_matrix
from ...model.noise.autocorrelation import unbiased_ar
from ...model.noise.autoregressive import estimate_ar, residual_mixing
from ...model.noise.spectrum import centred
from ...model.nuisance import run_nuisance
from ...model.run import Run, RunQuality
from ...model.space import Space
from ...model.splines import SplineBasis
from ...model.subspaces import orthonormal, remove, span
from ...options.lrmglm import ResponseOptions
from .shapes import plausible_shapes

#: Conditions x splines.
MAX_COLUMNS = 4000
_MIN_RESIDUAL_SCANS = 4
_MEMORY, _MAX_USUAL_ORDER = 5.0, 25
_CHUNK = 400
_PACKED_VALUES = 200_000
N_NOISE_MAPS = 16
#: Of height, latency and width in the made-up responses that give those.
_SHARES = np.array([0.6, 0.3, 0.1])


@dataclass(frozen=True, eq=False)
class RunSummary:
    """A run's regression, whitened, free of drift and confounds, and with no more rows than needed.

    With X = QR for orthonormal Q, ``design`` is R and ``projections`` Q'Y, so X'X = R'R and
    X'Y = R' Q'Y. Further rows, which are zero in ``design``, hold maps of the noise.
    The values by location may stay on disk: read them with ``numpy.asarray``, or index them, as
    in ``projections[:, start:stop]``.
    """

    name: str
    conditions: tuple[str, ...]
    basis: SplineBasis
    #: Which locations, of a grid or a flat list, the run has.
    inside: np.ndarray
    #: (rows, conditions x splines)
    design: np.ndarray
    #: (rows, locations)
    projections: Any
    noise_variance: Any
    #: Of the time series of each pair of neighbours.
    neighbour_correlation: Any
    n_scans: int
    ar: tuple[float, ...]
    percent: bool
    #: Tells a run that was given twice.
    fingerprint: str
    #: What the locations of ``inside`` are. Default: a plain grid or list.
    space: Space = None  # type: ignore[assignment]
    #: None in a summary that was stored without it.
    quality: RunQuality | None = None
    #: The columns of the events whose effects are among the conditions.
    modulators: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "space", self.space or Space(self.inside))


def summarize(run: Run, options: ResponseOptions) -> RunSummary:
    """Reduce a run to its regression on each condition's splines."""
    basis = SplineBasis(options.hrf_window, options.knot_spacing)
    data, keep, name = run.data, run.confounds.keep, run.name
    n_scans = len(data)
    nuisance = np.column_stack(
        [*run_nuisance(options.drift, run.frame_times, run.confounds).values()]
    )
    slow = orthonormal(nuisance)
    conditions, design = _design(run.events, run.frame_times, basis, slow, name)
    free = n_scans - slow.shape[1]
    order = _usual_order(run.frame_times, free) if options.ar_order is None else options.ar_order
    if free < len(conditions) + _MIN_RESIDUAL_SCANS + order:
        raise InputError(
            f"{name} has {n_scans} scans, of which drift, confounds and censoring leave {free}: "
            f"too few for {len(conditions)} conditions and --ar-order {order}."
        )
    # Noise is what a few plausible shapes leave, as all the splines might leave nothing.
    shapes = plausible_shapes(basis)[:, : int(np.clip(free // (3 * len(conditions)), 1, 8))]
    # More shapes would take the slow noise with them, which no correction of a few lags restores.
    smooth = (design @ shapes[:, :2]).reshape(n_scans, -1)
    fitted = orthonormal(np.hstack([slow, smooth]))
    ar = unbiased_ar(estimate_ar(remove(fitted, run.sample), order), residual_mixing(fitted, order))

    slow = orthonormal(whiten(nuisance, ar))
    white = remove(slow, whiten(design.reshape(n_scans, -1), ar))
    frame = span(white, 1e-7)
    reduced = frame.T @ white
    by_condition = reduced.reshape(len(reduced), len(conditions), -1)
    signal = orthonormal((by_condition @ shapes).reshape(len(reduced), -1))
    real = white.reshape(design.shape) @ shapes
    made_up = _made_up_responses(real, np.hstack([slow, frame @ signal]))
    frame = np.hstack([frame, made_up])
    reduced, signal = (np.pad(x, ((0, made_up.shape[1]), (0, 0))) for x in (reduced, signal))

    pairs = run.space.pairs
    projections, total, products = _project(data, keep, ar, slow, frame, pairs)
    explained = np.square(signal.T.astype(np.float32) @ projections).sum(axis=0)
    floor = 1e-6 * total + 1e-12 * total.mean()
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
        fingerprint=run.fingerprint,
        quality=RunQuality.of(run.events, run.confounds),
        modulators=tuple(getattr(options, "modulators", ())),
    )


def packed(projections: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return 16-bit integers, and each location's step, whose product is nearly ``projections``.

    Steps are powers of two and a summary is rounded to them, so a file of half the size holds it
    exactly.
    """
    largest = np.maximum(projections.max(axis=0), -projections.min(axis=0))
    steps = np.ldexp(np.float32(1), np.maximum(np.frexp(largest)[1] - 15, -120))
    counts = np.empty(projections.shape, dtype=np.int16)
    # A few rows at a time need no copy of the whole.
    rows = max(_PACKED_VALUES // len(steps), 1)
    for first in range(0, len(counts), rows):
        some = np.rint(projections[first : first + rows] / steps)
        counts[first : first + rows] = np.clip(some, -32767, 32767, out=some)
    return counts, steps


def _usual_order(frame_times: np.ndarray, free: int) -> int:
    """Real noise remembers for seconds, however often it is sampled."""
    lags = np.count_nonzero(frame_times[1:] - frame_times[0] <= _MEMORY + 1e-6)
    return max(2, min(int(lags), free // 10, _MAX_USUAL_ORDER))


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
        note_on(
            name, f": no usable scan shows a response to {listing(names[~seen])}; not modelled."
        )
    return tuple(names[seen]), design[:, seen]


def _made_up_responses(real: np.ndarray, modelled: np.ndarray) -> np.ndarray:
    """Return orthonormal series off ``modelled``, like ``real``: (scans, conditions, shapes).

    They have the spectrum of the real regressors. So their maps vary as a score with no difference
    behind it does, in every location and between locations, even where the AR model is wrong.
    """
    n_scans, real = len(real), real[:, :, : len(_SHARES)]
    power = np.square(np.abs(np.fft.rfft(real, axis=0))).sum(axis=1)
    power = power / (power.sum(axis=0) + 1e-300) @ _SHARES[: real.shape[2]]
    white = np.random.default_rng(0).standard_normal((n_scans, N_NOISE_MAPS))
    gain = np.sqrt(power + 1e-4 * power.mean())[:, None]
    series = remove(modelled, np.fft.irfft(gain * np.fft.rfft(white, axis=0), n_scans, axis=0))
    return np.asarray(np.linalg.qr(series[:, : max(n_scans - modelled.shape[1], 0)])[0])


def _project(
    data: np.ndarray,
    keep: np.ndarray,
    ar: np.ndarray,
    slow: np.ndarray,
    frame: np.ndarray,
    pairs: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Clean the series; return their projections, their squares, and each pair's product."""
    n_scans, size = data.shape
    slow, frame = slow.astype(np.float32), frame.astype(np.float32)
    whitener = whitening_matrix(n_scans, ar).astype(np.float32)
    projections = np.empty((frame.shape[1], size), dtype=np.float32)
    total, products = np.empty(size), np.empty(len(pairs), dtype=np.float32)
    # Only the series that a later one still needs are held, so they stay in the processor's cache.
    reach = int(np.abs(pairs[:, 0] - pairs[:, 1]).max(initial=0))
    recent = np.empty((_CHUNK * (2 + reach // _CHUNK), n_scans), dtype=np.float32)
    last = np.maximum(pairs[:, 0], pairs[:, 1]) // _CHUNK
    order = np.argsort(last, kind="stable")
    due = np.split(order, np.searchsorted(last[order], np.arange(1, -(-size // _CHUNK))))
    for start, ready in zip(range(0, size, _CHUNK), due, strict=True):
        chunk = slice(start, start + _CHUNK)
        clean = whitener @ centred(data[:, chunk], keep).astype(np.float32, copy=False)
        clean -= slow @ (slow.T @ clean)
        np.multiply(*packed(frame.T @ clean), out=projections[:, chunk])
        total[chunk] = np.einsum("tj,tj->j", clean, clean)
        recent[start % len(recent) :][: clean.shape[1]] = clean.T
        for first in range(0, len(ready), _CHUNK):
            some = ready[first : first + _CHUNK]
            ends = recent.take(pairs[some].T % len(recent), axis=0)
            products[some] = np.einsum("et,et->e", *ends)
    return projections, total, products
