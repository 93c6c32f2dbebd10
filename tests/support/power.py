"""Subjects with a known effect, in which each voxel is a study of its own."""

import nibabel as nib
import numpy as np
from scipy import signal, sparse

from nipype_optdesign.api.first_level.records import record_run
from nipype_optdesign.glm.contrasts import Asked
from nipype_optdesign.glm.joining import Sources, join
from nipype_optdesign.lrmglm.fit.study import assemble_study
from nipype_optdesign.lrmglm.fit.summary import summarize
from nipype_optdesign.lrmglm.regions import measure_regions
from nipype_optdesign.lrmglm.regions.effects import MEASURES
from nipype_optdesign.model import Events, regressors, spm_hrf
from nipype_optdesign.options.lrmglm import SplineOptions
from nipype_optdesign.options.matrix import FirstLevelOptions
from support.learning import ar_noise, as_run

TR, N_SCANS = 2.0, 150


def trials(seed=0):
    rng = np.random.default_rng(seed)
    onset = np.cumsum(rng.uniform(3, 9, 46))
    return Events(onset.round(2), 1.0, rng.permutation(["A", "B"] * 23))


def blocks():
    return Events(10 + 24.0 * np.arange(12), 14.0, ["A", "B"] * 6)


def subject(rng, events, shape, effect, between_sd, noise, delay=0.0, ar=0.3):
    """An image in which A - B is ``effect`` percent, on top of a response to both and drift."""
    times, size = TR * np.arange(N_SCANS), int(np.prod(shape))
    a, b = regressors(events, times, spm_hrf().shifted(delay))[:, :, 0].T
    own, shared = rng.normal(effect, between_sd, size), rng.normal(0.5, 0.2, size)
    white = rng.normal(0, noise * np.sqrt(1 - ar**2), (N_SCANS + 50, size))
    series = np.outer(a - b, own / 2) + np.outer(a + b, shared)
    series += signal.lfilter([1], [1, -ar], white, axis=0)[50:]
    series += np.outer(np.cos(np.pi * times / times[-1]), rng.normal(0, 0.5, size))
    series = 1000 + 10 * (series - series.mean(axis=0))
    image = nib.Nifti1Image(series.T.reshape(*shape, -1).astype("f"), np.diag([3.0, 3, 3, 1]))
    image.header.set_zooms((3, 3, 3, TR))
    return image


def first_level_maps(runs, contrast, **options):
    settings = FirstLevelOptions.create(contrast=contrast, **options)
    records = tuple(record_run(run, settings) for run in runs)
    return join(Sources(records, (Asked((contrast,)),))).estimates[0].maps


def in_turn(columns, heights):
    """Series of (conditions, locations) heights; the locations take the responses in turn."""
    count, series = columns.shape[2], np.empty((len(columns), heights.shape[1]))
    for index in range(count):
        series[:, index::count] = columns[:, :, index] @ heights[:, index::count]
    return series


def lag_p_values(rng, runs, n_scans, contrast, hrfs, size, effect, between_sd, noise, height):
    """The ROI test of latency in ``size`` studies, whose subjects have these ``hrfs``."""
    names, times = runs[0].conditions, TR * np.arange(n_scans)
    sides, summaries, labels = contrast.split(" - "), [], []
    signs = np.array([(name == sides[0]) - (name == sides[1]) for name in names])
    steps = np.arange(-12, 13) / 6
    for index, hrf in enumerate(hrfs):
        shifts = signs[:, None] * rng.normal(effect, between_sd, size) / 2
        # Each response lies between the two nearest of a grid of shifts.
        mixture = np.maximum(1 - 6 * np.abs(shifts - steps[:, None, None]), 0)
        mixture *= height * rng.normal(1, 0.2, size)
        for number, events in enumerate(runs):
            series = noise * ar_noise(rng, (n_scans, size))
            for step, weights in zip(steps, mixture, strict=True):
                if weights.any():
                    series += in_turn(regressors(events, times, hrf.shifted(step)), weights)
            run = as_run(series, TR, events, f"{index}-{number}")
            summaries.append(summarize(run, SplineOptions()))
            labels.append(f"{index:03}")
    study = assemble_study(summaries, labels, sides)
    found = measure_regions(study, sparse.eye_array(size, format="csr"), by_run=False)
    return found.p[:, 0, MEASURES.index("latency")]
