"""Motion estimates, slice timing and resampling, by niimath."""

import json
import os
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial.transform import Rotation

from ..errors import InputError
from .motion import InViewFit
from .template import Floats, Grid, Volume

#: niimath's slice timing needs so many volumes.
MIN_VOLUMES = 5

#: The bytes of a NIfTI-1 file before its data.
_DATA = 352
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def find_niimath() -> str:
    """The program, which is not installed with the package where it would have to be compiled."""
    try:
        import niimath
    except ImportError:
        raise InputError(
            "Preprocessing raw images needs niimath: pip install 'nipype_optdesign[preprocess]' "
            "(from Python 3.14 on, that needs a C compiler). Or use fMRIPrep's images."
        ) from None
    return str(niimath.bin)


def series_header(grid: Grid, n_volumes: int, tr: float) -> nib.Nifti1Header:
    """A header for float32 volumes, in mm and seconds, whose data follow it at once."""
    header = nib.Nifti1Header()
    header.set_data_dtype(np.float32)
    header.set_data_shape((*grid[0], n_volumes))
    header.set_sform(grid[1], code="scanner")
    header.set_zooms((*nib.affines.voxel_sizes(grid[1]), tr))
    header.set_xyzt_units("mm", "sec")
    header.set_slope_inter(1, 0)
    header.set_data_offset(_DATA)
    return header


class Resampler:
    """One run, held in a scratch folder: `estimate_motion`, then `resample`, then `volumes`.

    niimath sees only this copy, under fixed names and with a plain header, so that it can't
    read a user's path as an option, nor take another orientation or unit than nibabel does.
    """

    def __init__(self, folder: Path, series: Floats, affine: Floats, tr: float) -> None:
        """``series`` has time on its first axis and slices on its last."""
        self._folder, self._n_volumes = folder, len(series)
        self._shape = series.shape[1:]
        # niimath states motion along the array's axes, whatever their tilt in the header. So the
        # copy is given upright, in LPS order about its middle, and the tilt is kept here.
        sizes = nib.affines.voxel_sizes(affine)
        self._to_lps = nib.affines.from_matvec(
            np.diag(sizes), sizes * np.subtract(1, self._shape) / 2
        )
        self._lps_to_scanner = affine @ np.linalg.inv(self._to_lps)
        # niimath takes all beyond the outer voxels' centres for 0, which biases the motion of a
        # brain that the field of view cuts, and loses the outer slices. One repeated layer helps.
        self._padded = tuple(n + 2 for n in self._shape)
        to_ras = _LPS_TO_RAS @ self._to_lps @ nib.affines.from_matvec(np.eye(3), [-1, -1, -1])
        header = series_header((self._padded, to_ras), len(series), tr)
        self._write("bold.nii", header, (np.pad(volume, 1, mode="edge") for volume in series))

    def _write(self, name: str, header: nib.Nifti1Header, volumes: Iterable[Floats]) -> None:
        with open(self._folder / name, "wb") as file:
            header.write_to(file)
            for volume in volumes:
                file.write(volume.astype(np.float32, copy=False).tobytes(order="F"))

    def _run(self, *arguments: str) -> None:
        done = subprocess.run(
            [find_niimath(), "bold.nii", "-gz", "0", *arguments],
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
        # A row undoes the movement: degrees about S, L and P, then mm along them.
        undo = np.tile(np.eye(4), (len(rows), 1, 1))
        undo[:, :3, :3] = Rotation.from_euler("zxy", rows[:, :3], degrees=True).as_matrix()
        undo[:, :3, 3] = rows[:, [4, 5, 3]]
        moves = np.linalg.inv(undo)
        fit = InViewFit(Volume(self._raw_volume(reference), self._to_lps))
        # All volumes or none, so that no step between two estimators looks like a movement.
        if any(map(fit.leaves_view, moves)):
            for index, move in enumerate(moves):
                moves[index] = fit.refine(self._raw_volume(index), move)
            undo = np.linalg.inv(moves)
            turns = Rotation.from_matrix(undo[:, :3, :3]).as_euler("zxy", degrees=True)
            np.savetxt(self._folder / "motion.1D", np.c_[turns, undo[:, [2, 0, 1], 3]], "%.8f")
        return self._lps_to_scanner @ moves @ np.linalg.inv(self._lps_to_scanner)

    def _raw_volume(self, index: int) -> Floats:
        size = int(np.prod(self._padded))
        values = np.fromfile(
            self._folder / "bold.nii", np.float32, size, offset=_DATA + 4 * size * index
        )
        return values.reshape(self._padded, order="F")[1:-1, 1:-1, 1:-1]

    def resample(
        self, grid: Grid, pull: Floats, slice_times: Floats | None = None, to_time: float = 0.0
    ) -> None:
        """Shift the slices to ``to_time``; then undo motion and change grid in one cubic step.

        ``pull`` maps the grid's mm to the reference volume's.
        """
        self._shape = grid[0]
        self._write("grid.nii", series_header(grid, 1, 1.0), [np.zeros(grid[0])])
        pull = _LPS_TO_RAS @ np.linalg.solve(self._lps_to_scanner, pull)
        matrix = json.dumps({"fixed_to_moving": pull.ravel().tolist()})
        (self._folder / "pull.json").write_text(matrix)
        timing = []
        if slice_times is not None:
            times = ",".join(f"{time:.9f}" for time in np.pad(slice_times, 1, mode="edge"))
            timing = ["-stc", "--slicetiming", times, "-tzero", f"{to_time:.9f}"]
        self._run(
            *timing, "-resample", "grid.nii", "-hmc", "motion.1D", "-mat", "pull.json", "out.nii"
        )

    def volumes(self) -> Iterator[Floats]:
        """The resampled volumes. They are exactly 0 outside the field of view."""
        path, shape = self._folder / "out.nii", self._shape
        size = int(np.prod(shape))
        if path.stat().st_size < _DATA + 4 * size * self._n_volumes:
            raise OSError(f"niimath could not write all of {path}. Is the disk full?")
        with open(path, "rb") as file:
            file.seek(nib.Nifti1Header.from_fileobj(file).get_data_offset())
            for _ in range(self._n_volumes):
                yield np.fromfile(file, np.float32, size).reshape(shape, order="F")
