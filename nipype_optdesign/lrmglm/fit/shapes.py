"""Response shapes, as spline coefficients: those plausible beforehand, and those learned."""

from functools import lru_cache

import numpy as np

from ...errors import note
from ...model import spm_hrf
from ...model.splines import SplineBasis
from ...model.subspaces import svd

_PEAK = 5.0


@lru_cache(maxsize=8)
def plausible_shapes(basis: SplineBasis) -> np.ndarray:
    """Return a square root of the second moment of plausible responses, leading columns first.

    They are the canonical response at many delays and widths, and a little of any smooth curve.
    """
    grid = np.meshgrid(np.linspace(min(-2.0, basis.window[0]), 4.0, 25), np.geomspace(0.7, 1.5, 7))
    family = _responses(basis, *(values.ravel() for values in grid))
    bumps = basis.approximate(lambda t: np.exp(-0.5 * ((t[:, None] - basis.knots) / 1.5) ** 2))
    root = np.linalg.cholesky(basis.gram).T
    parts = [
        share * part / max(np.linalg.norm(root @ part), 1e-12)
        for share, part in ((1.0, family), (0.25, bumps))
    ]
    directions, sizes, _ = svd(root @ np.hstack(parts))
    return np.linalg.solve(root, directions * np.maximum(sizes, 1e-6 * sizes[0]))


def learn_shapes(
    basis: SplineBasis,
    gram: np.ndarray,
    scatter: np.ndarray | None,
    usual: np.ndarray | None = None,
) -> np.ndarray:
    """Return the dominant response, and its changes with delay and width, all orthonormal.

    ``gram`` is X'X for one response, and ``scatter`` the mean over locations of (X'y)(X'y)',
    for noise of variance 1.
    Where no response stands out from the noise, ``usual`` or the canonical one takes its place.
    """
    plausible = plausible_shapes(basis)
    information, axes = np.linalg.eigh(plausible.T @ gram @ plausible)
    canonical = basis.approximate(spm_hrf())[:, 0] if usual is None else usual
    seen = information > max(1e-3 * information[-1], 0.0)
    main, clear = canonical, False
    if scatter is not None and seen.sum() > 1:
        # In these coordinates noise favours no direction.
        frame = plausible @ axes[:, seen] / np.sqrt(information[seen])
        energy = frame.T @ scatter @ frame
        levels = np.linalg.eigvalsh(energy)[::-1]
        # Smooth noise is few independent draws, which push the top level up as the last goes down.
        chance = (2 - np.sqrt(np.clip(levels[-1], 0, 1))) ** 2 - 1
        noise_spread = max(levels[min(2, len(levels) - 2)] - levels[-1], chance / 2)
        clear = levels[0] > 1 + 10 * chance + noise_spread
        anchor = frame.T @ gram @ canonical
        energy += 3 * noise_spread * np.outer(anchor, anchor) / max(anchor @ anchor, 1e-300)
        shrink = information[seen] / (information[seen] + 1e-3 * information[-1])
        main = frame @ (shrink * np.linalg.eigh(energy)[1][:, -1])
    delay, width = _nearest_double_gamma(basis, gram, main)
    if clear or usual is not None:
        _check_window(basis, delay + _PEAK)
    # The derivatives of the learned shape itself would be mostly those of its noise.
    near = _responses(basis, delay + np.array([-1, 1, 0, 0]), width * np.array([1, 1, 0.8, 1.25]))
    later, wider = (near[:, 1::2] - near[:, ::2]).T
    root = np.linalg.cholesky(basis.gram).T
    shapes = np.linalg.solve(root, np.linalg.qr(root @ np.column_stack([main, later, wider]))[0])
    # A positive height is then a rise of the signal.
    return np.asarray(shapes * np.sign(peak_of(basis, shapes[:, 0])))


def peak_of(basis: SplineBasis, shape: np.ndarray) -> float:
    """Return the response's value that is farthest from zero."""
    curve = basis(np.linspace(*basis.window, 10 * basis.size)) @ shape
    return float(curve[np.abs(curve).argmax()])


def missed_share(basis: SplineBasis, gram: np.ndarray, shape: np.ndarray) -> float:
    """Return the share, in norm, that window and knots miss of the double gamma nearest to it."""
    delay, width = _nearest_double_gamma(basis, gram, shape)
    times = np.arange(min(basis.window[0], delay - 10), basis.window[1] + 40, 0.1)
    whole = spm_hrf()(_PEAK + (times - delay - _PEAK) / width)[:, 0]
    held = basis(times) @ _responses(basis, np.array([delay]), np.array([width]))[:, 0]
    return float(np.linalg.norm(whole - held) / np.linalg.norm(whole))


def _nearest_double_gamma(
    basis: SplineBasis, gram: np.ndarray, shape: np.ndarray
) -> tuple[float, float]:
    """Return the delay and width whose regressor is most like that of ``shape``."""
    delays, widths, family = _family(basis)
    energy = np.einsum("lf,lf->f", family, gram @ family)
    best = np.argmax((shape @ gram @ family) ** 2 / (energy + 1e-6 * energy.max() + 1e-300))
    return delays[best], widths[best]


def _check_window(basis: SplineBasis, peak: float) -> None:
    start, stop = basis.window
    if not start + 2.5 < peak < min(stop - 4, 12):
        note(
            f"The dominant response seems to peak near {peak:.0f} s, which is unusual or near an "
            f"end of --hrf-window {start:g} {stop:g}. What the window cuts off lowers power and "
            "can pass for a difference. Check the onsets, or widen it; START may be negative."
        )


@lru_cache(maxsize=8)
def _family(basis: SplineBasis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return delays and widths that cover the window, and their responses."""
    peaks = np.linspace(*basis.window, 2 * basis.size)[1:-1]
    delays, widths = (x.ravel() for x in np.meshgrid(peaks - _PEAK, np.geomspace(0.6, 2.5, 9)))
    return delays, widths, _responses(basis, delays, widths)


def _responses(basis: SplineBasis, delays: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the canonical response, delayed and widened about its peak: (splines, responses)."""
    return basis.approximate(
        lambda t: spm_hrf()(_PEAK + (t[:, None] - delays - _PEAK) / widths)[:, :, 0]
    )
