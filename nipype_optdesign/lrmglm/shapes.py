"""Response shapes, as spline coefficients: those plausible beforehand, and those learned."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..model import spm_hrf
from ..model.splines import SplineBasis

#: Height, latency, width, and two more for whatever those three miss.
N_TEST_SHAPES = 5


@lru_cache(maxsize=8)
def plausible_shapes(basis: SplineBasis) -> np.ndarray:
    """Return a square root of the second moment of plausible responses, leading columns first.

    They are the canonical response at many delays and widths, and a little of any smooth curve.
    """
    canonical = spm_hrf()
    delays = np.linspace(min(-2.0, basis.window[0]), 4.0, 25)
    widths = np.geomspace(0.7, 1.5, 7)[:, None]
    family = basis.approximate(
        lambda t: canonical(((t[:, None, None] - delays) / widths).ravel()).reshape(len(t), -1)
    )
    bumps = basis.approximate(lambda t: np.exp(-0.5 * ((t[:, None] - basis.knots) / 1.5) ** 2))
    root = np.linalg.cholesky(basis.gram).T
    parts = [
        share * part / max(np.linalg.norm(root @ part), 1e-12)
        for share, part in ((1.0, family), (0.25, bumps))
    ]
    directions, sizes, _ = np.linalg.svd(root @ np.hstack(parts), full_matrices=False)
    return np.linalg.solve(root, directions * sizes)


def learn_shapes(basis: SplineBasis, gram: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """Return the dominant response, its changes with delay and width, then other plausible ones.

    ``gram`` is X'X for one response, and ``scatter`` the sum over locations of (X'y)(X'y)'.
    Where no response stands out from the noise, the canonical one takes its place.
    """
    plausible = plausible_shapes(basis)
    information, axes = np.linalg.eigh(plausible.T @ gram @ plausible)
    canonical = basis.approximate(spm_hrf())[:, 0]
    seen = information > max(1e-3 * information[-1], 0.0)
    main = canonical
    if seen.sum() > 1:
        # In these coordinates noise favours no direction.
        frame = plausible @ axes[:, seen] / np.sqrt(information[seen])
        energy = frame.T @ scatter @ frame
        levels = np.linalg.eigvalsh(energy)[::-1]
        noise_spread = levels[min(2, len(levels) - 2)] - levels[-1]
        anchor = frame.T @ gram @ canonical
        energy += 3 * noise_spread * np.outer(anchor, anchor) / max(anchor @ anchor, 1e-300)
        shrink = information[seen] / (information[seen] + 1e-3 * information[-1])
        main = frame @ (shrink * np.linalg.eigh(energy)[1][:, -1])
    times = np.linspace(*basis.window, 301)
    peak = times[np.argmax(np.abs(basis(times) @ main))]
    later = basis.approximate(lambda t: basis(t, 1) @ main)
    wider = basis.approximate(lambda t: (t - peak) * (basis(t, 1) @ main))
    root = np.linalg.cholesky(basis.gram).T
    first, _ = np.linalg.qr(root @ np.column_stack([main, later, wider]))
    rest = root @ plausible
    others = np.linalg.svd(rest - first @ (first.T @ rest))[0]
    return np.linalg.solve(root, np.hstack([first, others[:, : N_TEST_SHAPES - 3]]))
