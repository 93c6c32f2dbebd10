"""From light to haemoglobin, by MNE's steps, and down to a rate that suits the models."""

from functools import cache
from typing import Any

import numpy as np
from scipy import signal

from ....errors import InputError, note_on
from ....model.arrays import BoolArray, FloatArray, IntArray
from ....model.subspaces import svd
from .light import INTENSITY, Series, quiet_mne

#: MNE's default partial pathlength factor.
PATHLENGTH_FACTOR = 6.0

#: Those, in nm, at which haemoglobin's absorption is tabled and light gets through the head.
WAVELENGTHS = (600, 1000)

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


def from_light(
    light: list[FloatArray], series: list[list[Series]], lengths: FloatArray, rate: float, name: str
) -> tuple[FloatArray, BoolArray]:
    """HbO and HbR in µM, (pairs, 2, samples), and which pairs touch the scalp.

    Each pair has its intensities or optical densities, by wavelength, and its length in mm.
    """
    if any(one.unit.casefold() == "db" for own in series for one in own):
        raise InputError(f"{name} holds light in dB. Export intensity or optical density.")
    colours = [tuple(one.wavelength for one in own) for own in series]
    values, coupling = np.zeros((len(light), 2, light[0].shape[1])), np.zeros(len(light))
    with quiet_mne():
        from mne.preprocessing import nirs

        for own in set(colours):
            pairs = [pair for pair, other in enumerate(colours) if other == own]
            data = np.array([light[pair] for pair in pairs])
            if series[0][0].kind == INTENSITY:
                data = -np.log(data / data.mean(axis=-1, keepdims=True))
            coupling[pairs] = scalp_coupling(_as_raw(data[:, [0, -1]], rate), len(pairs))
            # Older versions of MNE take two wavelengths only, and the repair treats each alone.
            for first in range(0, len(own), 2):
                two = [first, min(first + 1, len(own) - 1)]
                repaired = nirs.tddr(_as_raw(data[:, two], rate))
                data[:, two] = repaired.get_data().reshape(len(pairs), 2, -1)
            values[pairs] = np.linalg.pinv(_absorption(own)) @ data / lengths[pairs, None, None]
    coupled = coupling >= MIN_COUPLING
    if coupled.mean() < _MIN_PULSING:
        note_on(
            name,
            ": under a quarter of the channels show a heartbeat, so none is judged by it. "
            "Unless the data were filtered or sampled slowly, check the fit of the cap.",
        )
        coupled[:] = True
    return values, coupled


def _as_raw(density: FloatArray, rate: float, colours: tuple[int, ...] = (760, 850)) -> Any:
    """(pairs, 2, samples) as MNE wants them, with each pair 1 mm long."""
    import mne

    # MNE sorts channels by their names.
    first = 10 ** len(str(len(density)))
    names = [f"S{first + pair}_D1 {nm}" for pair in range(len(density)) for nm in colours]
    info = mne.create_info(names, rate, "fnirs_od")
    for channel, nm in zip(info["chs"], colours * len(density), strict=True):
        channel["loc"][:10] = [0, 0, 0, 0, 0, 0, 1e-3, 0, 0, nm]
    return mne.io.RawArray(density.reshape(len(names), -1), info)


@cache
def _absorption(colours: tuple[int, ...]) -> FloatArray:
    """MNE's optical density for 1 µM of HbO and of HbR in a channel of 1 mm, (wavelengths, 2)."""
    from mne.preprocessing.nirs import beer_lambert_law

    def rows(other: int) -> FloatArray:
        raw = _as_raw(np.eye(2)[None], 1.0, (colours[0], other))
        return np.linalg.inv(1e6 * beer_lambert_law(raw, PATHLENGTH_FACTOR).get_data())

    return np.array([rows(colours[1])[0], *(rows(other)[1] for other in colours[1:])])


def fill_dropouts(data: FloatArray, intensity: bool) -> tuple[BoolArray, IntArray]:
    """Interpolate rare gaps in (series, samples). Return which are usable, and each one's count."""
    missing = ~np.isfinite(data) | (intensity & (data <= 0))
    usable = missing.mean(axis=1) <= _MAX_DROPOUTS
    for row in np.flatnonzero(missing.any(axis=1) & usable):
        gaps, series = missing[row], data[row]
        series[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), series[~gaps])
    return usable & (data != data[:, :1]).any(axis=1), missing.sum(axis=1)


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
