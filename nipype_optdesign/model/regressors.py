"""The one way from events to regressors."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..errors import InputError
from .arrays import FloatArray
from .events import Events
from .hrf import EDGE_TOLERANCE, HRF, spm_hrf

#: The most numbers in one set of regressors (2 GB).
MAX_REGRESSOR_VALUES = 250_000_000

#: Values computed at a time, which bounds the working memory.
_BATCH_VALUES = 4_000_000


def regressors(
    events: Events,
    frame_times: ArrayLike,
    hrf: HRF | None = None,
    conditions: Sequence[str] | None = None,
) -> FloatArray:
    """Each condition's response at increasing ``frame_times``: (scans, conditions, functions).

    An event of duration 0 is an impulse and adds the HRF itself, at any TR. A longer one adds
    the HRF's integral over its duration, so an impulse weighs as much as one second of stimulus.
    ``hrf`` defaults to SPM's and ``conditions`` to all; one that never occurs gives zeros.
    """
    hrf = hrf or spm_hrf()
    times = np.asarray(frame_times, dtype=float)
    names = events.conditions if conditions is None else conditions
    shape = (len(times), len(names), hrf.n_functions)
    if np.prod(shape, dtype=float) > MAX_REGRESSOR_VALUES:
        raise InputError(
            f"{shape[0]:,} scans, {shape[1]:,} conditions and {shape[2]:,} response functions "
            f"are past the limit of {MAX_REGRESSOR_VALUES:,} values."
        )
    position = {name: index for index, name in enumerate(names)}
    column = np.array([position.get(name, -1) for name in events.trial_type], dtype=int)
    first = np.searchsorted(times, events.onset + hrf.start - EDGE_TOLERANCE)
    last = np.searchsorted(times, events.onset + events.duration + hrf.stop + EDGE_TOLERANCE)
    reach = np.where(column >= 0, last - first, 0)
    ends = np.cumsum(reach)

    result = np.zeros((shape[0] * shape[1], shape[2]))
    n_pairs, batch = int(reach.sum()), max(_BATCH_VALUES // (shape[2] + 8), 1)
    for begin in range(0, n_pairs, batch):
        pair = np.arange(begin, min(begin + batch, n_pairs))
        event = np.searchsorted(ends, pair, side="right")
        scan = last[event] - (ends[event] - pair)
        values = event_response(hrf, times[scan] - events.onset[event], events.duration[event])
        cells = (scan * shape[1] + column[event], pair - begin)
        result += (
            sparse.csr_array((events.modulation[event], cells), shape=(len(result), len(pair)))
            @ values
        )
    return result.reshape(shape)


def event_response(hrf: HRF, lags: ArrayLike, duration: ArrayLike) -> FloatArray:
    """The response ``lags`` seconds after the onset of an event: (lags, functions)."""
    lags, duration = np.broadcast_arrays(np.asarray(lags, dtype=float), duration)
    box = duration > 0
    values = np.empty((*lags.shape, hrf.n_functions))
    values[~box] = hrf(lags[~box])
    if box.any():
        values[box] = hrf.integral(lags[box]) - hrf.integral(lags[box] - duration[box])
    return values
