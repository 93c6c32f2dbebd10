"""Candidate responses of a run, from ranges in seconds, families of shapes or users' tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from ..errors import InputError
from ..model import HRF, Events, double_gamma, glover_hrf, regressors, spm_hrf
from ..model.arrays import FloatArray
from ..model.families import (
    BROAD_COUNT,
    BROAD_PEAKS,
    SPM_PEAK,
    broad_family,
    fsl_gamma,
    half_cosine,
    ramp,
)
from ..model.hrf import knots
from ..model.subspaces import svd
from ..options.matrix import ResponseOptions
from .candidates import check_size
from .effects import MAX_EFFECTS, with_modulators

DEFAULT_DELAYS = (-1.0, 3.0)
#: A table of so few curves only sketches the responses, so a learned HRF may also lag or lead one.
_FEW_CURVES, _TABLE_DELAYS = 7, (-1.0, 1.0)
MAX_HRF_DELAY = 60.0
MAX_CANDIDATES = 5000
#: HRFs are smooth over this many knots, and a function this much below the largest adds nothing.
_SMOOTH_STEP, _NEGLIGIBLE = 4, 1e-3
#: Seconds between the samples in which a response's peak is sought.
_PEAK_STEP = 0.1

_FIXED_SHAPES: dict[str, tuple[Callable[[], HRF], str]] = {
    "spm": (spm_hrf, "the SPM HRF"),
    "glover": (glover_hrf, "the Glover HRF"),
    "fsl-gamma": (fsl_gamma, "FSL's gamma HRF"),
}
_HALF_COSINE = ((1.0, 3.0), (3.0, 7.0), (3.0, 7.0), (3.0, 9.0), (0.0, 0.5))  # eq. 59

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Responses:
    """What each effect's regressor would be under each candidate."""

    effects: tuple[str, ...]
    #: Scans by effects by functions: the candidates themselves, unless there is a ``mixing``.
    functions: FloatArray
    #: Scans by effects by two: the usual regressor, and its time derivative.
    canonical: FloatArray
    #: Each candidate's weight; they sum to 1.
    weights: FloatArray
    #: Each candidate's own φ, if it was given.
    phi: FloatArray | None
    #: What tells the candidates apart, with its unit, and its value for each.
    axis: str
    positions: FloatArray
    description: str
    #: The seconds by which each candidate follows the canonical response.
    delays: FloatArray
    #: The candidates' HRFs and then the canonical one, where HRFs are all that varies.
    hrfs: HRF | None = None
    #: Of the events that those were convolved with.
    durations: FloatArray | None = None
    #: Each candidate as a mixture of the functions, where those are far fewer.
    mixing: FloatArray | None = None
    #: For a learned HRF: each candidate's peak after a typical event, over the canonical one's.
    trial_peaks: FloatArray | None = None

    @cached_property
    def signals(self) -> FloatArray:
        """Scans by effects by candidates."""
        return self.mixed(self.functions)

    def mixed(self, values: FloatArray) -> FloatArray:
        """From a last axis of functions to one of candidates."""
        return values if self.mixing is None else values @ self.mixing.T

    def unmixed(self, weights: FloatArray) -> FloatArray:
        """From weights on the candidates (first axis) to those on the functions."""
        return weights if self.mixing is None else self.mixing.T @ weights


def _spread_over(ranges: Sequence[Range], count: int | None) -> FloatArray:
    """A row for each range: an even grid if one varies, else a fixed space-filling set."""
    low, high = np.array(ranges).T
    varying = high > low
    if varying.sum() > 1:
        from scipy.stats import qmc  # slow to load, and seldom needed

        count = count or 128
        sobol = qmc.Sobol(int(varying.sum()), seed=0)
        shares = sobol.random_base2(int(np.ceil(np.log2(count))))[:count]
    else:
        shares = np.linspace(0, 1, (count or 33) if varying.any() else 1)[:, None]
    points = np.tile(low, (len(shares), 1))
    points[:, varying] += shares * (high - low)[varying]
    return points.T


@dataclass(frozen=True, eq=False)
class _CandidateGrid:
    """Each candidate's delay, added duration, shape parameters and column of the user's table."""

    delays: FloatArray
    extra: FloatArray
    shapes: FloatArray
    entry: np.ndarray
    weights: FloatArray
    phi: FloatArray | None
    words: str


def _grid(
    options: ResponseOptions, delays: Range, shapes: Sequence[Range], n_table: int
) -> _CandidateGrid:
    extra = options.extra_duration_range or (0.0, 0.0)
    count = options.n_candidates or (max(3, 256 // n_table) if n_table > _FEW_CURVES else None)
    points = _spread_over([delays, extra, *shapes], count)
    entry = np.repeat(np.arange(max(n_table, 1)), points.shape[1])
    if len(entry) > MAX_CANDIDATES:
        raise InputError(f"{len(entry):,} candidates are past the limit of {MAX_CANDIDATES:,}.")
    for flag, values in (("weights", options.candidate_weights), ("phi", options.candidate_phi)):
        if values and len(values) != n_table:
            raise InputError(
                f"--candidate-{flag} needs a value for each candidate of --hrf-table or "
                f"--regressor-table: {n_table}, not {len(values)}."
            )
    weights = np.array(options.candidate_weights or np.ones(max(n_table, 1)))[entry]
    if not weights.any():
        raise InputError("--candidate-weights must not all be 0.")
    phi = np.array(options.candidate_phi)[entry] if options.candidate_phi else None
    words = "".join(
        f", {what} {low:g} s" if low == high else f", {what} {low:g} to {high:g} s"
        for what, (low, high) in (("delayed by", delays), ("with events lengthened by", extra))
        if low or high
    )
    points = np.tile(points, max(n_table, 1))
    return _CandidateGrid(
        points[0], points[1], points[2:], entry, weights / weights.sum(), phi, words
    )


def _plot_axis(grid: _CandidateGrid, peaks: FloatArray | None) -> tuple[str, FloatArray]:
    if grid.entry.any() or len(grid.shapes):
        if peaks is not None:
            return "Time to peak (s)", peaks
        if not np.ptp(grid.delays):
            return "Candidate number", grid.entry + 1.0
    if np.ptp(grid.extra) and not np.ptp(grid.delays):
        return "Added duration (s)", grid.extra
    return "Delay (s)", grid.delays


def _broad(options: ResponseOptions) -> tuple[_CandidateGrid, HRF, HRF, str]:
    """The delays set the range of the family's times to peak, and so add nothing to it."""
    low, high = np.add(options.delay_range, SPM_PEAK) if options.delay_range else BROAD_PEAKS
    count = options.n_candidates or BROAD_COUNT
    family = broad_family(count, (float(low), float(high)))
    grid = _grid(replace(options, n_candidates=count), (0.0, 0.0), (), 0)
    # Steps of the golden ratio pair the added durations evenly with the shapes.
    extra = np.resize(grid.extra, count)[np.argsort(np.arange(count) * 0.6180339887 % 1)]
    none = np.zeros(count)
    grid = replace(grid, delays=none, extra=extra, shapes=none[None], weights=family.weights)
    name = f"HRFs of varied width and undershoot that peak at {low:g} to {high:g} s"
    return grid, family.hrfs, spm_hrf(), name


def _candidate_hrfs(
    options: ResponseOptions, table: HRF | None
) -> tuple[_CandidateGrid, HRF, HRF, str]:
    """The grid, each candidate's HRF before its delay, the canonical HRF, and their name."""
    family, delays = options.family, options.delay_range or (0.0, 0.0)
    if max(map(abs, delays)) > MAX_HRF_DELAY:
        raise InputError(f"--delay-range is in seconds, and at most {MAX_HRF_DELAY:g} for an HRF.")
    if table is not None:
        if options.shares_hrf and not options.delay_range and table.n_functions <= _FEW_CURVES:
            delays = _TABLE_DELAYS
        grid, units = _grid(options, delays, (), table.n_functions), np.eye(table.n_functions)
        name = f"{table.n_functions} given HRF(s)"
        return grid, table.combined(units[:, grid.entry]), table.combined(units[0]), name
    if family == "broad":
        return _broad(options)
    if family == "half-cosine":
        grid = _grid(options, delays, _HALF_COSINE, 0)
        return grid, half_cosine(*grid.shapes), spm_hrf(), "half-cosine HRFs"
    if family == "double-gamma":
        ranges = (options.peak_range, options.undershoot_range, options.dispersion_range)
        grid = _grid(options, delays, (*ranges, options.undershoot_ratio_range), 0)
        peak, undershoot, dispersion, ratio = grid.shapes
        shapes = double_gamma(peak, undershoot, dispersion=dispersion, ratio=ratio)
        name = f"double-gamma HRFs whose main lobe lags by {ranges[0][0]:g} to {ranges[0][1]:g} s"
        return grid, shapes, spm_hrf(), name
    make, name = _FIXED_SHAPES[family]
    grid, canonical = _grid(options, options.delay_range or DEFAULT_DELAYS, (), 0), make()
    return grid, canonical.combined(np.ones((1, len(grid.delays)))), canonical, name


def _selected(hrfs: HRF, functions: ArrayLike) -> HRF:
    return HRF(PPoly(hrfs.polynomial.c[:, :, np.asarray(functions)], hrfs.polynomial.x))


def _peaks(hrfs: HRF) -> FloatArray:
    times = knots(hrfs.start, hrfs.stop)
    return times[np.abs(hrfs(times)).argmax(axis=0)]


def _check_candidates(
    events: Events, n_scans: int, n_functions: int, options: ResponseOptions
) -> None:
    check_size(n_scans, len(events.conditions) * n_functions)
    if (
        options.extra_duration_range
        and events.duration.min() + options.extra_duration_range[0] <= 0
    ):
        raise InputError(
            f"--extra-duration-range must start above {0.0 - events.duration.min():g} s, so that "
            "the shortest event still lasts some time."
        )


def _infusions(events: Events, times: FloatArray, options: ResponseOptions) -> Responses:
    grid = _grid(options, options.delay_range or (0.0, float(events.duration.max())), (), 0)
    _check_candidates(events, len(times), len(grid.delays), options)
    check_size(len(times), len(events))
    members = events.trial_type[:, None] == np.array(events.conditions)
    heights = members * events.modulation[:, None]

    def ramps(delay: float, extra: float = 0.0) -> FloatArray:
        return ramp(times[:, None] - events.onset - delay, events.duration + extra) @ heights

    signals = np.stack(
        [ramps(*point) for point in zip(grid.delays, grid.extra, strict=True)], axis=2
    )
    canonical = np.stack([ramps(0.0), np.gradient(ramps(0.0), times, axis=0)], axis=2)
    axis, name = _plot_axis(grid, None), "infusion ramps" + grid.words
    return Responses(
        events.conditions, signals, canonical, grid.weights, None, *axis, name, grid.delays
    )


@dataclass(frozen=True, eq=False)
class _CandidateHrfs:
    """As much of `Responses` as does not depend on the events."""

    grid: _CandidateGrid
    #: What is convolved, and `Responses.mixing`.
    functions: HRF
    mixing: FloatArray | None
    canonical: HRF
    name: str
    axis: tuple[str, FloatArray]
    delays: FloatArray


@lru_cache(maxsize=4)
def _prepared(options: ResponseOptions, table: HRF | None) -> _CandidateHrfs:
    grid, shapes, canonical, name = _candidate_hrfs(options, table)
    start = min(shapes.start + grid.delays.min(), canonical.start)
    times = knots(start, max(shapes.stop + grid.delays.max(), canonical.stop))
    values = np.empty((len(times), len(grid.delays)))
    for delay in np.unique(grid.delays):
        chosen = np.flatnonzero(grid.delays == delay)
        values[:, chosen] = _selected(shapes, chosen)(times - delay)
    axis = _plot_axis(grid, times[np.abs(values).argmax(axis=0)])
    # A shape of its own moves a candidate's peak, as a delay does.
    delays = grid.delays + _peaks(shapes) - _peaks(canonical)
    if options.shares_hrf and not grid.extra.any():
        _, sizes, right = svd(values[::_SMOOTH_STEP])
        mixing = right[sizes > _NEGLIGIBLE * sizes[0]].T
        functions = HRF.from_samples(times, values @ mixing)
    else:
        functions, mixing = HRF.from_samples(times, np.hstack([values, canonical(times)])), None
    return _CandidateHrfs(grid, functions, mixing, canonical, name + grid.words, axis, delays)


def _trial_peaks(hrfs: _CandidateHrfs, durations: FloatArray) -> FloatArray:
    """The typical event has the median duration, where longer events count for more."""
    ordered = np.sort(durations)
    shares = np.cumsum(np.maximum(ordered, 1.0))
    # Once a response has reached its plateau, a longer event has the same peak.
    duration = min(ordered[np.searchsorted(shares, shares[-1] / 2)], hrfs.functions.stop)
    times = np.arange(hrfs.functions.start, hrfs.functions.stop + duration, _PEAK_STEP)
    trial = Events([0.0], duration, "trial")
    own, usual = (regressors(trial, times, h)[:, 0] for h in (hrfs.functions, hrfs.canonical))
    own = own[:, :-1] if hrfs.mixing is None else own @ hrfs.mixing.T
    return np.abs(own).max(axis=0) / np.abs(usual).max()


def event_responses(
    events: Events, frame_times: FloatArray, options: ResponseOptions, hrf_table: HRF | None = None
) -> Responses:
    """The candidates that ``options`` describe, for these events and their modulators."""
    events = with_modulators(events, options.modulators)
    effects = events.conditions
    _check_effects(effects)
    if options.family == "infusion":
        return _infusions(events, frame_times, options)
    hrfs = _prepared(options, hrf_table)
    grid, mixing, canonical = hrfs.grid, hrfs.mixing, hrfs.canonical
    added = grid.extra if mixing is None else np.zeros(mixing.shape[1])
    _check_candidates(events, len(frame_times), len(added), options)
    functions = np.empty((len(frame_times), len(effects), len(added)))
    for extra in np.unique(added):
        chosen = np.flatnonzero(added == extra)
        longer = events.replace(duration=events.duration + extra)
        functions[:, :, chosen] = regressors(longer, frame_times, _selected(hrfs.functions, chosen))
    usual = np.concatenate(
        [regressors(events, frame_times, h) for h in (canonical, canonical.derivative())], axis=2
    )
    basis = hrfs.functions if mixing is None and not added.any() else None
    return Responses(
        effects,
        functions,
        usual,
        grid.weights,
        grid.phi,
        *hrfs.axis,
        hrfs.name,
        hrfs.delays,
        basis,
        events.duration,
        mixing,
        _trial_peaks(hrfs, events.duration) if options.shares_hrf else None,
    )


def table_responses(
    effects: tuple[str, ...], table: FloatArray, frame_times: FloatArray, options: ResponseOptions
) -> Responses:
    """Users' own regressors (scans by effects by candidates), delayed if that is asked for."""
    _check_effects(effects)
    grid = _grid(options, options.delay_range or (0.0, 0.0), (), table.shape[2])
    check_size(len(table), len(effects) * len(grid.delays))
    signals = np.array(
        [
            [np.interp(frame_times - delay, frame_times, column) for column in table[:, :, entry].T]
            for entry, delay in zip(grid.entry, grid.delays, strict=True)
        ]
    ).T
    canonical = np.stack([table[:, :, 0], np.gradient(table[:, :, 0], frame_times, axis=0)], axis=2)
    name = f"{table.shape[2]} given regressor(s){grid.words}"
    return Responses(
        effects,
        signals,
        canonical,
        grid.weights,
        grid.phi,
        *_plot_axis(grid, None),
        name,
        grid.delays,
    )


def _check_effects(effects: Sequence[str]) -> None:
    if len(effects) > MAX_EFFECTS:
        raise InputError(
            f"{len(effects):,} conditions and modulators are past the limit of {MAX_EFFECTS}. "
            "Check --condition-column."
        )
