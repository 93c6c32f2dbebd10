"""Gaussian smoothing on a grid, by a width in millimetres."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


def smooth_grid(
    values: NDArray[Any], fwhm: float, voxel_sizes: ArrayLike, mode: str = "reflect"
) -> NDArray[Any]:
    """Smooth the last axes, one for each voxel size; ``mode`` says what lies past the edge."""
    sigma = fwhm / FWHM_PER_SIGMA / np.asarray(voxel_sizes)
    axes = range(-len(sigma), 0)
    # A product with a dense matrix beats a filter on short axes, but would spread a NaN.
    if (
        values.dtype.kind != "f"
        or max(values.shape[axes[0] :]) > 256
        or not np.isfinite(values.sum())
    ):
        return ndimage.gaussian_filter(values, sigma, mode=mode, axes=axes)
    result = values
    for axis, width in zip(axes, sigma, strict=True):
        size = values.shape[axis]
        matrix = _axis_filter(size, float(width), mode).astype(values.dtype)
        if axis == -1:
            result = result.reshape(-1, size) @ matrix.T
        else:
            result = matrix @ result.reshape(-1, size, math.prod(values.shape[axis + 1 :]))
    return result.reshape(values.shape)


@lru_cache(maxsize=32)
def _axis_filter(size: int, sigma: float, mode: str) -> NDArray[Any]:
    return ndimage.gaussian_filter(np.eye(size), sigma, mode=mode, axes=[0])
