"""Simulated subjects with a known truth, and the two models that they are compared with."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg
from support.matrix_designs import as_image, blocks, event_related, three_parts

from nipype_optdesign import first_level
from nipype_optdesign.model import HRF, Events, drift_basis, regressors, spm_hrf

DATA = Path(os.environ.get("OPTDESIGN_TEST_DATA", ""))
TR, N_SCANS = 2.0, 200
TIMES = TR * np.arange(N_SCANS)
#: Half of the noise is white, and half has a memory of 6 s.
NOISE = np.linalg.cholesky(0.5 * np.eye(N_SCANS) + 0.5 * linalg.toeplitz(np.exp(-TIMES / 6)))


def _delayed():
    times = np.arange(-2, 36, 0.05)
    return HRF.from_samples(times, np.hstack([spm_hrf()(times - d) for d in (-1, 0, 1, 2, 3)]))


def true_hrfs():
    """Each set of true responses, with a peak of 1."""
    found = {"delays of −1 to 3 s": _delayed()}
    if (path := DATA / "studies" / "measured_hrfs.tsv").is_file():
        table = pd.read_csv(path, sep="\t").to_numpy()
        found["measured"] = HRF.from_samples(table[:, 0], table[:, 1:] / table[:, 1:].max(axis=0))
    return found


@dataclass
class Design:
    runs: list
    #: The conditions' true heights, up to a factor; the contrast; heights at which it is null.
    heights: dict
    contrast: dict
    beside: dict
    typical_duration: float

    @cached_property
    def conditions(self):
        return sorted(self.heights)

    @property
    def expression(self):
        return " ".join(f"{weight:+g}*{name}" for name, weight in self.contrast.items())

    def vector(self, weights):
        return np.array([weights.get(name, 0.0) for name in self.conditions])

    def signals(self, hrfs):
        """Runs by scans by conditions by HRFs; each gives a typical event the canonical peak."""
        events = [Events(e.onset, e.duration, list(e.trial_type)) for e in self.runs]
        trial = Events([0.0], self.typical_duration, "trial")
        own, usual = (
            regressors(trial, np.arange(0, 60, 0.05), h)[:, 0].max(axis=0)
            for h in (hrfs, spm_hrf())
        )
        return np.array([regressors(run, TIMES, hrfs) for run in events]) * usual / own

    def estimators(self, hrfs):
        """HRFs by conditions by the runs' scans: least squares that knows the noise."""
        drift = linalg.solve_triangular(NOISE, drift_basis("cosine:128", TIMES), lower=True)
        clean = (np.eye(N_SCANS) - drift @ np.linalg.pinv(drift)) @ np.linalg.inv(NOISE)
        columns = np.einsum("st,rtch->hrsc", clean, self.signals(hrfs), optimize=True)
        rows = np.linalg.pinv(columns.reshape(len(columns), -1, columns.shape[3]))
        shape = rows.shape
        return (rows.reshape(*shape[:2], -1, N_SCANS) @ clean).reshape(shape)

    def errors(self, estimators):
        return np.linalg.norm(estimators.reshape(len(estimators), -1, N_SCANS) @ NOISE, axis=(1, 2))

    def fit(self, series, **options):
        images, masks = zip(*(as_image(run, TR) for run in series), strict=True)
        options = {"contrast": self.expression, "scaling": "none", "tr": TR} | options
        return first_level(images, self.runs, masks[0], **options)


_PARTS = {"cueA": 1, "cueB": 1, "delayA": 0.5, "delayB": 0.25, "probeA": 1, "probeB": 1}
DESIGNS = {
    "events": Design(
        [event_related(N_SCANS, TR, seed=seed) for seed in range(2)],
        {"A": 1, "B": 0.4},
        {"A": 1, "B": -1},
        {"A": 1, "B": 1},
        0,
    ),
    "blocks": Design(
        [blocks(N_SCANS, TR, order) for order in ("AB", "BA")],
        {"A": 1, "B": 0.4},
        {"A": 1, "B": -1},
        {"A": 1, "B": 1},
        20,
    ),
    "three parts": Design(
        [three_parts(N_SCANS, TR, seed) for seed in range(4)],
        _PARTS,
        {"delayA": 1, "delayB": -1},
        {"cueA": 1},
        2,
    ),
}


def subject(design, hrfs, heights, strength, count, rng):
    """Runs by scans by locations, ``count`` of them for each HRF; and each HRF's true contrast.

    ``strength`` is the t that a model which knows the response gives the first condition.
    """
    first = design.errors(design.estimators(hrfs)[:, 0])
    truth = np.outer(design.vector(heights), strength * first)
    signal = np.einsum("rsch,ch->rsh", design.signals(hrfs), truth).repeat(count, axis=2)
    return signal + NOISE @ rng.standard_normal(signal.shape), design.vector(
        design.contrast
    ) @ truth


def real_study(name):
    found = [sorted(DATA.glob(f"{name}/sub-*/func/*{end}")) for end in ("bold.nii*", "events.tsv")]
    return *found, DATA / "masks" / f"{name}.nii.gz"
