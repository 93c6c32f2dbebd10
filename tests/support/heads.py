"""Real and simulated heads, moved in known ways."""

from importlib.util import find_spec
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from nipype_optdesign.preprocessing.template import Volume

#: Real EPI images that other packages ship: an oblique slab of 2 mm voxels, a whole brain of
#: 4 by 4 by 6 mm, and a run of a whole brain at 12 mm.
REAL = {
    "nibabel": "tests/data/example4d.nii.gz",
    "fsl": "tests/testdata/example_func.nii.gz",
    "nipype": "testing/data/ds003_sub-01_mc.nii.gz",
}


def real_file(package):
    return Path(find_spec(package).submodule_search_locations[0], REAL[package])


def real_volume(package):
    image = nib.load(real_file(package))
    return Volume(image.get_fdata(dtype="f").reshape(*image.shape[:3], -1)[..., 0], image.affine)


def rigid(shift=(0, 0, 0), degrees=(0, 0, 0), centre=(0, 0, 0)):
    turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return from_matvec(turn, np.add(shift, centre) - turn @ centre)


def head_points(volume):
    return apply_affine(volume.affine, np.argwhere(volume.data > volume.data.mean())[::20])


def gap(first, second, points):
    """The mean distance, in mm, between where two maps put the points."""
    return np.linalg.norm(apply_affine(first, points) - apply_affine(second, points), axis=1).mean()


def moving_series(volume, n_volumes, size, rng, trim=2):
    """Noisy volumes (time first), their affine and their moves, of up to ``size`` mm and degrees.

    The outer slices are trimmed off, so that real tissue moves into view.
    """
    affine = volume.affine @ rigid((0, 0, trim))
    shape = np.subtract(volume.data.shape, (0, 0, 2 * trim))
    centre = head_points(volume).mean(axis=0)
    moves = [rigid(*rng.uniform(-size, size, (2, 3)), centre) for _ in range(n_volumes - 1)]
    moves = np.array([np.eye(4), *moves])
    series = np.array(
        [
            ndimage.affine_transform(volume.data, pull, output_shape=tuple(shape), mode="nearest")
            for pull in np.linalg.inv(moves @ volume.affine) @ affine
        ]
    )
    series += rng.normal(0, 0.005 * volume.data.max(), series.shape)
    return series, affine, moves
