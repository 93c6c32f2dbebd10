"""Confounds, under fMRIPrep's names."""

from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..model import drift_basis
from ..model.arrays import BoolArray
from ..model.motion import MOTION, framewise_displacement
from ..model.subspaces import remove
from .template import Floats, Grid, Volume, tissue

#: An affine fit leaves tissues a few mm off, and half of the variance can take most components.
_COMPONENTS = 5
_CHUNK = 2048


def motion_parameters(moves: Floats, centre: Floats) -> Floats:
    """The shift of ``centre`` (mm) and the turns about x, y and z (radians) of each 4 by 4 map."""
    shifts = moves[:, :3] @ np.r_[centre, 1] - centre
    return np.hstack([shifts, Rotation.from_matrix(moves[:, :3, :3]).as_euler("xyz")])


def confounds(
    series: Floats, mask: BoolArray, grid: Grid, motion: Floats, tr: float
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The columns of the table, and its sidecar. ``series`` is scans by the mask's voxels."""
    regions = {name: (region.on(grid) > 0.5)[mask] for name, region in _noise_regions().items()}
    signals = {"global_signal": series.mean(axis=1, dtype=float)}
    for name, region in regions.items():
        if region.any():
            signals[name] = series[:, region].mean(axis=1, dtype=float)
    signals.update(zip(MOTION, motion.T, strict=True))

    columns = {}
    for name, values in signals.items():
        change = np.diff(values, prepend=np.nan)
        columns[name], columns[f"{name}_power2"] = values, values**2
        columns[f"{name}_derivative1"], columns[f"{name}_derivative1_power2"] = change, change**2
    columns["framewise_displacement"] = framewise_displacement(motion)
    columns["dvars"], columns["std_dvars"] = _dvars(series)

    slow = np.linalg.qr(drift_basis("cosine:128", tr * np.arange(len(series))))[0]
    for index, cosine in enumerate(slow.T[1:]):
        columns[f"cosine{index:02d}"] = cosine * np.sign(cosine[0])
    sidecar = {}
    components = _compcor(series[:, regions["csf"] | regions["white_matter"]], slow)
    for index, (component, share) in enumerate(components):
        name = f"a_comp_cor_{index:02d}"
        columns[name] = component
        sidecar[name] = {
            "Method": "aCompCor",
            "Mask": "combined",
            "Retained": True,
            "VarianceExplained": share,
        }
    return columns, sidecar


@cache
def _noise_regions() -> dict[str, Volume]:
    """The ventricles and deep white matter, well away from the template's grey matter."""
    affine = tissue("brain").affine
    deep = ndimage.binary_erosion(tissue("brain").data > 0.5, iterations=15)
    regions = {
        "csf": ndimage.binary_erosion(tissue("csf").data > 0.7) & deep,
        "white_matter": ndimage.binary_erosion(tissue("white").data > 0.9, iterations=2),
    }
    return {name: Volume(region.astype(np.float32), affine) for name, region in regions.items()}


def _dvars(series: Floats) -> tuple[Floats, Floats]:
    """The change between volumes for a median of 1000, and over its expectation (Nichols 2017)."""
    squares, expected, n_voxels = np.zeros(len(series) - 1), 0.0, 0
    for first in range(0, series.shape[1], _CHUNK):
        part = series[:, first : first + _CHUNK]
        lower, upper = np.sort(part, axis=0)[np.array([1, 3]) * (len(part) - 1) // 4]
        part = part[:, upper > lower]
        part = part - part.mean(axis=0, dtype=float)
        lagged = np.einsum("tv,tv->v", part[1:], part[:-1]) / np.einsum("tv,tv->v", part, part)
        expected += np.sqrt(2 * (1 - lagged)) @ (upper - lower)[upper > lower] / 1.349
        squares += (np.diff(part, axis=0) ** 2).sum(axis=1)
        n_voxels += part.shape[1]
    if not n_voxels:
        none = np.r_[np.nan, squares]
        return none, none
    change = np.r_[np.nan, np.sqrt(squares / n_voxels)]
    return change * 1000 / np.median(series.mean(axis=0)), change * n_voxels / expected


def _compcor(series: Floats, slow: Floats) -> list[tuple[Floats, float]]:
    """Leading components of filtered, standardised series (Behzadi et al. 2007), with shares."""
    rest = remove(slow, series)
    size = np.linalg.norm(rest, axis=0)
    varying = size > 1e-9 * np.linalg.norm(series, axis=0)
    rest = rest[:, varying] / size[varying]
    levels, axes = np.linalg.eigh(rest @ rest.T)
    return [
        (axis * np.sign(axis[np.abs(axis).argmax()]), float(level / levels.sum()))
        for level, axis in zip(levels[::-1][:_COMPONENTS], axes.T[::-1], strict=False)
        if level > 1e-9
    ]
