"""Ordinary studies, and responses built without the package's own convolution."""

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import signal, stats


def event_related(n_scans=240, tr=2.0, conditions="AB", gaps=(3, 7), duration=0.0, seed=0):
    rng = np.random.default_rng(seed)
    onsets = np.cumsum(rng.uniform(*gaps, int(n_scans * tr / gaps[0]))).round(2)
    onsets = onsets[onsets < n_scans * tr - 16]
    names = rng.permutation(np.resize(list(conditions), len(onsets)))
    return pd.DataFrame({"onset": onsets, "duration": duration, "trial_type": names})


def blocks(n_scans=240, tr=2.0, conditions="AB", length=20.0, rest=10.0):
    onsets = np.arange(10.0, n_scans * tr - length - 10, length + rest)
    names = np.resize(list(conditions), len(onsets))
    return pd.DataFrame({"onset": onsets, "duration": length, "trial_type": names})


def _spm(lag):
    return stats.gamma.pdf(lag, 6) - stats.gamma.pdf(lag, 16) / 6


def response(events, condition, times, delay=0.0):
    """The SPM response of peak 1, from the gamma density and its integral."""
    own = events[events.trial_type == condition]
    lag, length = times[:, None] - own.onset.to_numpy() - delay, own.duration.to_numpy()

    def area(since):
        since = np.minimum(since, 32)
        return stats.gamma.cdf(since, 6) - stats.gamma.cdf(since, 16) / 6

    values = np.where(length > 0, area(lag) - area(lag - length), _spm(lag) * (lag <= 32))
    heights = own.modulation.to_numpy() if "modulation" in own else np.ones(len(own))
    return values @ heights / _spm(np.arange(4, 6, 0.001)).max()


def ar_noise(rng, n_scans, count, ar=(0.3,)):
    white = rng.standard_normal((n_scans + 60, count))
    return signal.lfilter([1], np.r_[1, -np.array(ar)], white, axis=0)[60:]


def estimator(design, contrast, rho=0.3):
    """The weights on the scans that give a contrast's estimate by generalised least squares."""
    design = np.asarray(design)
    whiten = np.eye(len(design)) - rho * np.eye(len(design), k=-1)
    whiten[0, 0] = np.sqrt(1 - rho**2)
    return contrast @ np.linalg.pinv(whiten @ design) @ whiten


def write_events(path, events):
    events.to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


def as_image(series, tr=2.0):
    """Scans by voxels as a 4D image, with its mask."""
    image = nib.Nifti1Image(series.T[:, None, None].astype(np.float32), np.eye(4))
    image.header.set_zooms((1, 1, 1, tr))
    return image, nib.Nifti1Image(np.ones(image.shape[:3], np.uint8), np.eye(4))


def values(image):
    return (image if hasattr(image, "dataobj") else nib.load(image)).get_fdata().ravel()


def three_parts(n_scans=200, tr=2.0, seed=0):
    """Trials of cue (2 s), delay (4 s) and, after 0 to 6 s, probe (2 s), at loads A and B."""
    rng, rows, start = np.random.default_rng(seed), [], 6.0
    while start < n_scans * tr - 40:
        for load in rng.permutation(list("AB")):
            probe = start + 6 + rng.uniform(0, 6)
            rows += [(start, 2, f"cue{load}"), (start + 2, 4, f"delay{load}")]
            rows.append((probe, 2, f"probe{load}"))
            start = probe + 2 + rng.uniform(2, 8)
    return pd.DataFrame(rows, columns=["onset", "duration", "trial_type"]).round(2)
