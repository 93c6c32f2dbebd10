"""Noise of many kinds, none of them drawn from the first level's prior. Scans by locations."""

import numpy as np
from scipy import signal


def shaped(rng, n_scans, count, tr, spectrum):
    """Stationary noise of variance 1, cut from a series four times as long."""
    length = 4 * n_scans
    power = spectrum(np.fft.rfftfreq(length, tr)[:, None])
    white = np.fft.rfft(rng.standard_normal((length, count), dtype=np.float32), axis=0)
    return np.fft.irfft(white * np.sqrt(power / power.mean(axis=0)), length, axis=0)[:n_scans]


def _peak(centre, width, tr):
    aliased = abs((centre + 0.5 / tr) % (1 / tr) - 0.5 / tr)
    return lambda f: np.exp(-0.5 * ((f - aliased) / width) ** 2)


def noise(kind, rng, n_scans, count, tr, traits=None):
    """``traits`` is a generator for what sets locations apart: reseed it, and that recurs."""

    def each(low, high):
        return (traits or rng).uniform(low, high, count)

    def draw(spectrum=np.ones_like, columns=count):
        return shaped(rng, n_scans, columns, tr, spectrum)

    if kind == "white":
        return rng.standard_normal((n_scans, count))
    if kind == "AR(1)":
        rho = each(0, 0.6)
        return draw(lambda f: 1 / (1 + rho**2 - 2 * rho * np.cos(2 * np.pi * f * tr)))
    if kind == "AR(4)":
        white = rng.standard_normal((n_scans + 100, count))
        return signal.lfilter([1], [1, -0.3, -0.1, 0.15, -0.3], white, axis=0)[100:]
    if kind == "slow":  # white, plus smooth fluctuations with a memory of 1 to 20 s
        memory, share = np.exp(each(0, 3)), each(0.1, 0.95)
        slow = draw(lambda f: (1 + (2 * np.pi * f * memory) ** 2 / 3) ** -2)
        return np.sqrt(1 - share) * draw() + np.sqrt(share) * slow
    if kind == "1/f":
        exponent = each(0.5, 1.5)
        return draw(lambda f: np.maximum(f, f[1]) ** -exponent)
    if kind == "peaks":  # breathing, which a long TR aliases, and Mayer waves
        breathing = each(0, 1.5) * draw(_peak(rng.uniform(0.2, 0.35), 0.015, tr))
        mayer = each(0, 1.5) * draw(_peak(rng.uniform(0.08, 0.12), 0.008, tr))
        return breathing + mayer + 0.5 * draw() + 0.5 * draw(lambda f: 1 / (f + 0.01))
    if kind == "filtered":
        band = signal.butter(3, [0.01, 0.1], "band", fs=1 / tr, output="sos")
        return signal.sosfiltfilt(band, noise("slow", rng, n_scans, count, tr, traits), axis=0)
    if kind == "networks":  # shared between locations, changing in size, and with spikes

        def resting(columns):
            return draw(lambda f: 1 / (1 + (f / 0.07) ** 4) / (f + 0.02), columns)

        network = resting(7)[:, np.arange(count) % 7]
        total = each(0.3, 1) * resting(1) + each(0.3, 1) * network + 0.5 * resting(count)
        total += each(0.2, 1.2) * draw() + each(0, 0.5) * draw(_peak(0.3, 0.03, tr), 1)
        total += (rng.random((n_scans, 1)) < 0.01) * 3 * draw()
        return total * np.exp(0.25 * draw(lambda f: 1 / (1 + (f / 0.01) ** 2), 1))
    raise ValueError(kind)


KINDS = ("white", "AR(1)", "AR(4)", "slow", "1/f", "peaks", "filtered", "networks")
