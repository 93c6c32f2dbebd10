"""Small meshes, and surface files as nibabel writes them."""

import nibabel as nib
import numpy as np
from nibabel import cifti2

from nipype_optdesign.io.runs import inspect_run, load_run
from nipype_optdesign.options.common import RunOptions

EVENTS = {"onset": [2.0, 14.0, 26.0, 38.0], "duration": [2.0] * 4, "trial_type": list("ABAB")}
AFFINE = np.diag([2.0, 2.0, 2.0, 1.0])


def load(series, events=EVENTS, mask=None, confounds=None, **options):
    return load_run(inspect_run(series, events, mask, confounds, RunOptions(**options)))


def sheet(side, spacing=2.0, folded=False):
    """A square of triangles. Folded, its halves face each other 0.5 mm apart, like a sulcus."""
    i, j = np.divmod(np.arange(side**2), side)
    points = spacing * np.column_stack([i, j, 0 * i]).astype(float)
    if folded:
        middle = (side - 1) / 2
        points[:, 0], points[:, 2] = spacing * abs(i - middle), 0.25 * np.sign(i - middle)
    corner = np.flatnonzero((i < side - 1) & (j < side - 1))[:, None]
    return points, np.vstack([corner + [0, side, 1], corner + [side, side + 1, 1]])


def mesh_image(points, faces, **meta):
    arrays = [
        nib.gifti.GiftiDataArray(points.astype("f4"), "pointset", meta=meta),
        nib.gifti.GiftiDataArray(faces.astype("i4"), "triangle"),
    ]
    return nib.GiftiImage(darrays=arrays)


def saved(image, path):
    image.to_filename(path)
    return path


def meshes(folder, side, **shape):
    image = mesh_image(*sheet(side, **shape))
    return [saved(image, folder / f"hemi-{mark}_midthickness.surf.gii") for mark in "LR"]


def gifti(maps, side=None, **meta):
    arrays = [nib.gifti.GiftiDataArray(row.astype("f4"), meta=meta) for row in np.atleast_2d(maps)]
    tags = {"AnatomicalStructurePrimary": f"Cortex{side}"} if side else {}
    return nib.GiftiImage(darrays=arrays, meta=nib.gifti.GiftiMetaData(tags))


def gifti_run(folder, series, stem="sub-1_task-a", space="fsLR"):
    """Write both hemispheres, with a TR of 2 s in milliseconds, and return their paths."""
    return [
        saved(
            gifti(half, side, TimeStep="2000.0"),
            folder / f"{stem}_hemi-{m}_space-{space}_bold.func.gii",
        )
        for m, side, half in zip("LR", ("Left", "Right"), np.hsplit(series, 2), strict=True)
    ]


def brain_models(side, wall=None):
    """Two sheets less their first ``wall`` vertices, and two nuclei of 32 voxels that touch."""
    axis, vertices = cifti2.BrainModelAxis, np.arange(side if wall is None else wall, side**2)
    cortex = [axis.from_surface(vertices, side**2, f"Cortex{s}") for s in ("Left", "Right")]
    left = np.zeros((4, 4, 4), dtype=bool)
    left[:2] = True
    voxels = np.argwhere(~left)[::-1]  # in another order than the grid's
    right = axis("thalamus_right", voxel=voxels, affine=AFFINE, volume_shape=left.shape)
    return cortex[0] + cortex[1] + axis.from_mask(left, "thalamus_left", AFFINE) + right


def dtseries(series, models, tr=2.0):
    return nib.Cifti2Image(series.astype("f4"), (cifti2.SeriesAxis(0, tr, len(series)), models))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(1000, 10, shape).astype("f4")
