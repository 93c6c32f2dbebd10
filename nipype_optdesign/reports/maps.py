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
    # One picture on one pair of axes: a pair for each slice takes several times as long to draw.
    box = volume[low[0] : high[0] + 1, low[1] : high[1] + 1, levels]
    (left, back, _), (right, front, _) = nib.affines.apply_affine(image.affine, [low, high])
    step_x, step_y = nib.affines.voxel_sizes(image.affine)[:2]
    width, depth = step_x * box.shape[0], step_y * box.shape[1]
    axis = figure.subplots()
    shown = axis.imshow(
        np.hstack(list(box.T)),
        origin="lower",
        extent=(0, width * len(levels), (back + front - depth) / 2, (back + front + depth) / 2),
        cmap=colormaps[DIVERGING].with_extremes(bad="0.6"),
        vmin=-(size.max() or 1),
        vmax=size.max() or 1,
    )
    for edge in width * np.arange(1, len(levels)):
        axis.axvline(edge, color="0.3", linewidth=1)
    heights = nib.affines.apply_affine(image.affine, [[*(low + high)[:2] / 2, k] for k in levels])
    axis.set_xticks(width * (np.arange(len(levels)) + 0.5), [f"{z:.0f}" for z in heights[:, 2]])
    axis.set(xlabel=f"Slice at z (mm); x runs from {left:.0f} to {right:.0f} mm", ylabel="y (mm)")
    figure.colorbar(shown, ax=axis, label=label, shrink=0.8)
