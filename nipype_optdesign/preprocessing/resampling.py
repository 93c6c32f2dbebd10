"""Motion estimates, slice timing and resampling, by niimath."""

import json
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import nibabel as nib
import niimath
import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from .template import Floats, Grid

#: niimath's slice timing needs so many volumes.
MIN_VOLUMES = 5

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0])


def series_header(grid: Grid, n_volumes: int, tr: float) -> nib.Nifti1Header:
    """A header for float32 volumes, in mm and seconds, whose data follow it at once."""
    header = nib.Nifti1Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape((*grid[0], n_volumes))
    header.set_sform(grid[1], code="scanner")
    header.set_zooms((*nib.affines.voxel_sizes(grid[1]), tr))
    header.set_xyzt_units("mm", "sec")
    header.set_slope_inter(1, 0)
    header.set_data_offset(352)
    return header


class Resampler:
    """One run, held in a scratch folder: `estimate_motion`, then `resample`, then `volumes`.

    niimath sees only this copy, under fixed names and with a plain header, so that it can't
    read a user's path as an option, nor take another orientation or unit than nibabel does.
    """

    def __init__(self, folder: Path, series: Floats, affine: Floats, tr: float) -> None:
        """``series`` has time on its first axis and slices on its last."""
        self._folder, self._n_volumes = folder, len(series)
        self._grid: Grid = (series.shape[1:], affine)
        self._write("bold.nii", series, self._grid, tr)

    def _write(self, name: str, series: Floats, grid: Grid, tr: float = 1.0) -> None:
        with open(self._folder / name, "wb") as file:
            series_header(grid, len(series), tr).write_to(file)
            for volume in series:
                file.write(volume.astype(np.float32, copy=False).tobytes(order="F"))

    def _run(self, *arguments: str) -> None:
        done = subprocess.run(
            [niimath.bin, "bold.nii", "-gz", "0", *arguments],
            cwd=self._folder,
            env={**os.environ, "OMP_NUM_THREADS": "1", "FSLOUTPUTTYPE": "NIFTI"},
            capture_output=True,
            text=True,
            errors="replace",
        )
        said = " ".join(f"{done.stdout} {done.stderr}".split())
        if "singular" in said:
            raise InputError("its volumes have too little detail to estimate motion from")
        if done.returncode:
            raise OSError(
                f"niimath failed with status {done.returncode}: "
                f"{said or 'it was killed, perhaps for lack of memory'}"
            )

    def estimate_motion(self, reference: int) -> Floats:
        """For each volume, the 4 by 4 map of the head from the reference volume's mm to its own."""
        self._run("-moco", "-ref", str(reference), "-estimate", "motion.1D")
        rows = np.loadtxt(self._folder / "motion.1D", ndmin=2)
        # A row undoes the movement: degrees about S, L and P, then mm along them, in LPS axes
        # through the middle of the grid.
        undo = np.tile(np.eye(4), (len(rows), 1, 1))
        turns = Rotation.from_euler("zxy", rows[:, :3], degrees=True).as_matrix()
        undo[:, :3, :3] = _LPS_TO_RAS @ turns @ _LPS_TO_RAS
        shape, affine = self._grid
        middle = nib.affines.apply_affine(affine, (np.array(shape) - 1) / 2)
        undo[:, :3, 3] = rows[:, [4, 5, 3]] @ _LPS_TO_RAS + middle - undo[:, :3, :3] @ middle
        return np.linalg.inv(undo)

    def resample(
        self, grid: Grid, pull: Floats, slice_times: Floats | None = None, to_time: float = 0.0
    ) -> None:
        """Shift the slices to ``to_time``; then undo motion and change grid in one cubic step.

        ``pull`` maps the grid's mm to the reference volume's.
        """
        self._grid = grid
        self._write("grid.nii", np.zeros((1, *grid[0])), grid)
        matrix = json.dumps({"fixed_to_moving": pull.ravel().tolist()})
        (self._folder / "pull.json").write_text(matrix)
        timing = []
        if slice_times is not None:
            times = ",".join(f"{time:.9f}" for time in slice_times)
            timing = ["-stc", "--slicetiming", times, "-tzero", f"{to_time:.9f}"]
        self._run(
            *timing, "-resample", "grid.nii", "-hmc", "motion.1D", "-mat", "pull.json", "out.nii"
        )

    def volumes(self) -> Iterator[Floats]:
        """The resampled volumes. They are exactly 0 outside the field of view."""
        path, shape = self._folder / "out.nii", self._grid[0]
        size = int(np.prod(shape))
        if path.stat().st_size < 352 + 4 * size * self._n_volumes:
            raise OSError(f"niimath could not write all of {path}. Is the disk full?")
        with open(path, "rb") as file:
            file.seek(nib.Nifti1Header.from_fileobj(file).get_data_offset())
            for _ in range(self._n_volumes):
                yield np.fromfile(file, np.float32, size).reshape(shape, order="F")
