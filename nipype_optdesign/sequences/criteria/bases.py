"""The response functions that criteria build their information matrices from."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...errors import note
from ...model.hrf import EDGE_TOLERANCE, HRF, HRF_LENGTH, double_gamma, glover_hrf, knots, spm_hrf
from ...model.regressors import event_response
from ...options.criteria import ScoringOptions
from .scoring import Floats, Ints

_MANY_FUNCTIONS = 300
_MOST_KEPT = 8_000_000
#: A response below this share of its peak has not begun.
_NEGLIGIBLE = 0.05


def chosen_hrf(options: ScoringOptions, table: HRF | None = None) -> HRF:
    """The usual HRF: the first of the user's own, or the one that the options name."""
    if table is not None:
        return table.combined(np.eye(table.n_functions)[0])
    return glover_hrf() if options.hrf == "glover" else spm_hrf()


def from_onset(table: HRF) -> HRF:
    """The user's responses from time 0 on, as criteria need them; delayed if they begin earlier."""
    if table.start >= 0:
        return table
    times = knots(table.start, table.stop)
    lead = max(-times[(np.abs(table(times)) > _NEGLIGIBLE).any(axis=1).argmax()], 0.0)
    if lead:
        note(
            f"The table's responses begin {lead:.2g} s before their events. The design is scored "
            "as if they all came that much later, which matters only at the ends of a run."
        )
    times = knots(0.0, table.stop + lead)
    return HRF.from_samples(times, table(times - lead))


def with_changes(hrf: HRF) -> HRF:
    """Three functions for each: itself, and its change per second of delay and with its width."""
    times = knots(hrf.start, hrf.stop)
    values, later = hrf(times), -hrf.derivative()(times)
    wider = later * (times[:, None] - times[np.abs(values).argmax(axis=0)])
    return HRF.from_samples(times, np.stack([values, later, wider], axis=2))


@dataclass(frozen=True, eq=False)
class HRFBasis:
    """The functions of an :class:`~nipype_optdesign.model.HRF` that starts at 0."""

    hrf: HRF

    @property
    def length(self) -> float:
        return self.hrf.stop

    def response(self, lags: Floats, duration: float, functions: Ints) -> Floats:
        return event_response(self.hrf, lags, duration)[:, functions]


@dataclass(frozen=True)
class Lags:
    """A finite impulse response: a free height for each ``spacing`` seconds after the onset.

    The heights describe the response to the whole event, so its duration plays no part.
    """

    spacing: float

    @property
    def n_lags(self) -> int:
        """K = 1 + floor(32 / spacing)."""
        return 1 + int(HRF_LENGTH / self.spacing + 1e-9)

    @property
    def length(self) -> float:
        return self.n_lags * self.spacing - 10 * EDGE_TOLERANCE

    def index(self, lags: Floats) -> Ints:
        """The height that each lag falls on."""
        return np.floor((lags + EDGE_TOLERANCE) / self.spacing).astype(np.int64)

    def response(self, lags: Floats, duration: float, functions: Ints) -> Floats:
        return (self.index(lags)[:, None] == functions).astype(float)


@dataclass(frozen=True, eq=False)
class Shapes:
    """Double gammas over a grid of p1 (``peaks``) and p6 (``onsets``) of Kao et al. (2013).

    Shape ``i * len(onsets) + j`` has three functions: the response with a maximum of 1, and its
    derivatives in p1 and p6. All end 32 s after the stimulus.
    """

    peaks: Floats
    onsets: Floats
    length: float = HRF_LENGTH
    #: For a duration and many functions: the lags asked for so far, in order, and the responses.
    _known: dict[tuple[float, bytes], tuple[Floats, Floats]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.peaks) * len(self.onsets)

    @cached_property
    def _by_peak(self) -> list[HRF]:
        step, times = 1e-3, knots(0.0, self.length)
        family = double_gamma(self.peaks)
        later, earlier = (double_gamma(self.peaks + sign * step)(times) for sign in (1, -1))
        columns = [family(times), (later - earlier) / (2 * step), -family.derivative()(times)]
        return [HRF.from_samples(times, values) for values in np.stack(columns).transpose(2, 1, 0)]

    def response(self, lags: Floats, duration: float, functions: Ints) -> Floats:
        # A search scores design after design on the whole grid, mostly at the same few lags.
        if len(functions) < _MANY_FUNCTIONS:
            return self._computed(lags, duration, functions)
        key = duration, functions.tobytes()
        known, values = self._known.get(key, (np.empty(0), np.empty((0, len(functions)))))
        if len(new := np.setdiff1d(lags, known)):
            held = sum(kept.size for _, kept in list(self._known.values()))
            if held + len(new) * len(functions) > _MOST_KEPT:
                return self._computed(lags, duration, functions)
            order = np.argsort(np.r_[known, new])
            known = np.r_[known, new][order]
            values = np.vstack([values, self._computed(new, duration, functions)])[order]
            self._known[key] = known, values
        return values[np.searchsorted(known, lags)]

    def _computed(self, lags: Floats, duration: float, functions: Ints) -> Floats:
        shape, part = np.divmod(functions, 3)
        peak, onset = np.divmod(shape, len(self.onsets))
        result = np.empty((len(lags), len(functions)))
        since = lags[:, None]
        for index in np.unique(peak):
            hrf, wanted = self._by_peak[index], peak == index
            onsets, column = np.unique(self.onsets[onset[wanted]], return_inverse=True)
            if duration > 0:
                values = hrf.integral(np.minimum(since, self.length) - onsets)
                values -= hrf.integral(np.minimum(since - duration, self.length) - onsets)
            else:
                values = hrf(since - onsets) * (since <= self.length + EDGE_TOLERANCE)[..., None]
            result[:, wanted] = values[:, column, part[wanted]]
        return result


def with_derivative(hrf: HRF) -> HRFBasis:
    """``hrf`` and SPM's 1 s difference of it, made orthonormal by Gram-Schmidt."""
    times = knots(hrf.start, hrf.stop)
    pair = np.hstack([hrf(times), hrf(times) - hrf(times - 1.0)])
    basis, triangle = np.linalg.qr(pair)
    scale = np.sign(np.diag(triangle)) / np.sqrt(times[1] - times[0])
    return HRFBasis(HRF.from_samples(times, basis * scale))
