"""Gaussian smoothing on a grid, by a width in millimetres."""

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
    return ndimage.gaussian_filter(values, sigma, mode=mode, axes=range(-len(sigma), 0))
