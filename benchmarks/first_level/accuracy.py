"""Bias, spread and leaks of the default first level, beside a canonical and a knowing model."""

import numpy as np
from studies import DESIGNS, NOISE, subject, true_hrfs
from support.matrix_designs import values
from tables import row, table

from nipype_optdesign.model import spm_hrf


def _rivals(design, hrfs, series):
    """The effect and its standard error, by HRF and location: canonical, then knowing."""
    count, weights = hrfs.n_functions, design.vector(design.contrast)
    data = series.reshape(-1, count, series.shape[2] // count)
    for own in (spm_hrf(), hrfs):
        rows = np.broadcast_to(weights @ design.estimators(own), (count, len(data)))
        yield np.einsum("hs,shv->hv", rows, data), design.errors(rows)[:, None]


def _ours(design, series, count, rng, stats):
    """As many locations again do not respond."""
    silent = NOISE @ rng.standard_normal(series.shape)
    result = design.fit(np.concatenate([series, silent], axis=2))
    return [values(result.image(s))[: series.shape[2]].reshape(count, -1) for s in stats]


def _span(shares):
    return f"{100 * shares.min():+.0f} to {100 * shares.max():+.0f}"


def effects(quick):
    """Bias (%) over the true HRFs; then SD, mean z and mean over SD, over the knowing model's"""
    pairs = ("Bias", "Canonical", "SD", "z", "Canonical", "Mean / SD", "Canonical")
    table("Design", "True HRFs", "t", *pairs)
    for seed, (name, design) in enumerate(DESIGNS.items()):
        for kind, hrfs in true_hrfs().items():
            for strength in (10, 5, 2):
                rng, count = np.random.default_rng([seed, strength]), hrfs.n_functions
                each = (400 if quick else 12000) // count
                series, truth = subject(design, hrfs, design.heights, strength, each, rng)
                effect, z = _ours(design, series, count, rng, ("effect", "detection"))
                (plain, plain_error), (known, error) = _rivals(design, hrfs, series)
                # The knowing model is unbiased, so taking it off removes most of the chance.
                bias, theirs = ((one - known).mean(axis=1) / truth for one in (effect, plain))
                spread, ideal = effect.std(axis=1) / known.std(axis=1), np.mean(known / error)
                scores = (z, plain / plain_error, *(e / e.std(1)[:, None] for e in (effect, plain)))
                row(
                    *(name, kind, strength, _span(bias), _span(theirs)),
                    f"{np.median(spread):.2f} ({spread.max():.2f})",
                    *(f"{one.mean() / ideal:.2f}" for one in scores),
                )


def leaks(quick):
    """A null contrast beside a response: % past a 5% test / past |z| = 3.1 (the worst HRF's 5%)"""
    table("Design", "True HRFs", "t of the response", "z", "Detection", "Canonical")

    def shown(z):
        five = np.mean(np.abs(z) > 1.96, axis=1) * 100
        return f"{five.mean():.1f} / {100 * np.mean(np.abs(z) > 3.1):.2f} ({five.max():.1f})"

    for seed, (name, design) in enumerate(DESIGNS.items()):
        for kind, hrfs in true_hrfs().items():
            for strength in (3, 6, 30):
                rng, count = np.random.default_rng([seed, strength, 1]), hrfs.n_functions
                each = (400 if quick else 12000) // count
                series, _ = subject(design, hrfs, design.beside, strength, each, rng)
                ours = _ours(design, series, count, rng, ("z", "detection"))
                plain, error = next(_rivals(design, hrfs, series))
                row(name, kind, strength, *map(shown, [*ours, plain / error]))
