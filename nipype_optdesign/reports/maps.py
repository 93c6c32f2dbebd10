"""Slices through statistical maps, for images of any shape or orientation."""

import nibabel as nib
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..model.arrays import FloatArray
from .style import DIVERGING

_MAX_SLICES = 6


def draw_slices(figure: Figure, values: FloatArray, affine: FloatArray, label: str) -> None:
    """Axial slices, the peak's among them. Voxels that are NaN are outside the analysis."""
    image = nib.as_closest_canonical(nib.Nifti1Image(values.astype(np.float32), affine))
    volume = image.get_fdata()
    inside = np.argwhere(np.isfinite(volume))
    low, high = inside.min(axis=0), inside.max(axis=0)
    size = np.nan_to_num(np.abs(volume))
    levels = np.unique(np.linspace(low[2], high[2], _MAX_SLICES + 2).round().astype(int)[1:-1])
    if size.any():
        peak = np.unravel_index(size.argmax(), size.shape)[2]
        levels[np.abs(levels - peak).argmin()] = peak
    corners = nib.affines.apply_affine(image.affine, [low - 0.5, high + 0.5])
    axes = figure.subplots(1, len(levels), sharey=True, squeeze=False)[0]
    for axis, level in zip(axes, levels, strict=True):
        shown = axis.imshow(
            volume[low[0] : high[0] + 1, low[1] : high[1] + 1, level].T,
            origin="lower",
            extent=tuple(corners[:, :2].T.ravel()),
            cmap=colormaps[DIVERGING].with_extremes(bad="0.6"),
            vmin=-(size.max() or 1),
            vmax=size.max() or 1,
        )
        height = nib.affines.apply_affine(image.affine, [*(low + high)[:2] / 2, level])[2]
        axis.set_title(f"z = {height:.0f} mm", fontsize=9)
        axis.set_xlabel("x (mm)")
        axis.locator_params(nbins=3)  # ticks take most of the drawing time
    axes[0].set_ylabel("y (mm)")
    figure.colorbar(shown, ax=list(axes), label=label, shrink=0.8)
