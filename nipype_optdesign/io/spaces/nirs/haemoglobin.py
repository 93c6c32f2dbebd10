"""From light to haemoglobin, by MNE's steps, and down to a rate that suits the models."""

from typing import Any

import numpy as np
from scipy import signal

from ....errors import note
from ....model.arrays import BoolArray, FloatArray
from ....model.subspaces import svd

#: MNE's default partial pathlength factor.
PATHLENGTH_FACTOR = 6.0

#: The scalp coupling index under which a channel is taken to be off the head.
MIN_COUPLING = 0.5

#: With a heartbeat in fewer of the channels, the recording as a whole lacks one.
_MIN_PULSING = 0.25

#: The share of a series that may be dark or NaN.
_MAX_DROPOUTS = 0.01

_HEART_BAND = (0.7, 1.5)
_COUPLING_WINDOW = 10.0

#: Further short-channel regressors cost more degrees of freedom than they remove noise.
_MAX_SCALP_COLUMNS = 16


def scalp_coupling(density: Any, n_pairs: int) -> FloatArray:
    """How well the wavelengths agree on the heartbeat, for each pair; 0 if it is not sampled.

    MNE's index is over the whole run, where a few seconds of motion can sink a good channel. So
    the median over 10 s windows counts too, and the higher of the two is taken.
    """
    from mne.preprocessing.nirs import scalp_coupling_index

    rate = density.info["sfreq"]
    width = round(_COUPLING_WINDOW * rate)
    if rate < 2.5 * _HEART_BAND[1] or density.n_times < 2 * width:
        return np.zeros(n_pairs)
    band = signal.butter(3, _HEART_BAND, "bandpass", fs=rate, output="sos")
    pulse = signal.sosfiltfilt(band, density.get_data())[:, : density.n_times // width * width]
    windows = pulse.reshape(n_pairs, len(pulse) // n_pairs, -1, width)
    windows /= np.maximum(np.linalg.norm(windows, axis=-1, keepdims=True), 1e-30)
    typical = np.median((windows[:, 0] * windows[:, -1]).sum(axis=-1), axis=-1)
    return np.maximum(typical, scalp_coupling_index(density).reshape(n_pairs, -1)[:, 0])


def from_light(raw: Any, name: str) -> tuple[FloatArray, BoolArray]:
    """HbO and HbR in µM, (pairs, 2, samples), and which pairs touch the scalp.

    ``raw`` holds intensity or optical density, with each pair's wavelengths together.
    """
    from mne.preprocessing import nirs

    density = raw if "fnirs_od" in raw else nirs.optical_density(raw)
    pairs = list(dict.fromkeys(channel.split()[0] for channel in raw.ch_names))
    coupling = scalp_coupling(density, len(pairs))
    coupled = coupling >= MIN_COUPLING
    if coupled.mean() < _MIN_PULSING:
        note(
            f"{name}: under a quarter of the channels show a heartbeat, so none is judged by it. "
            "Unless the data were filtered or sampled slowly, check the fit of the cap."
        )
        coupled[:] = True
    repaired = nirs.temporal_derivative_distribution_repair(density)
    picks = [f"{pair} {kind}" for pair in pairs for kind in ("hbo", "hbr")]
    molar = nirs.beer_lambert_law(repaired, PATHLENGTH_FACTOR).get_data(picks)
    return 1e6 * molar.reshape(len(pairs), 2, -1), coupled


def fill_dropouts(data: FloatArray, intensity: bool) -> tuple[BoolArray, int]:
    """Interpolate rare gaps in (pairs, series, samples). Return the usable pairs, and the count."""
    missing = ~np.isfinite(data) | (intensity & (data <= 0))
    usable = (missing.mean(axis=-1) <= _MAX_DROPOUTS).all(axis=1)
    for pair, row in np.argwhere(missing.any(axis=-1) & usable[:, None]):
        gaps, series = missing[pair, row], data[pair, row]
        series[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), series[~gaps])
    usable &= (np.ptp(data, axis=-1) > 0).all(axis=1)
    return usable, int(missing[usable].sum())


def decimated(series: FloatArray, step: int) -> FloatArray:
    """Every ``step``-th sample, after a zero-phase filter that stops the heartbeat aliasing."""
    if step == 1:
        return series
    mean = series.mean(axis=0)
    return mean + signal.resample_poly(series - mean, 1, step, axis=0, padtype="reflect")


def scalp_regressors(short: FloatArray, keep: BoolArray) -> FloatArray:
    """The leading principal components of the short channels, each first scaled to one SD."""
    centred = short - short[keep].mean(axis=0)
    scaled = centred / centred[keep].std(axis=0)
    _, levels, axes = svd(scaled[keep])
    count = min(
        _MAX_SCALP_COLUMNS, max(int(keep.sum()) // 15, 1), np.sum(levels > 1e-6 * levels[0])
    )
    axes = axes[:count] * np.sign(axes[:count, :1] + 1e-12)
    return scaled @ axes.T * (np.sqrt(keep.sum()) / levels[:count])
