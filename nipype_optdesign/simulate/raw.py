"""Raw runs: heads of different shapes and positions that move while slices are taken in turn."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..model import Events, colour, regressors, spm_hrf
from ..model.arrays import BoolArray, FloatArray
from ..options.preprocess import RawStudyOptions
from ..preprocessing.template import Grid, Volume, common_grid, tissue

#: Centres, in the common space, of the ball where A evokes more than B, and of one where both
#: evoke the same. They lie on opposite sides, so that a left-right flip shows.
DIFFERENT, ALIKE = (40.0, -22.0, 40.0), (-30.0, -78.0, 2.0)
RADIUS = 18.0

_FIELD_OF_VIEW = np.array([180.0, 216.0, 168.0])
_CENTRE = np.array([0.0, -18.0, 8.0])
_GREY_SIGNAL = 1000.0
_SHARED_PERCENT = 1.0
_TRIAL_SECONDS = 3.0


@dataclass(frozen=True, eq=False)
class RawRun:
    """A run as a scanner stores it, and the truth about it."""

    bold: NDArray[np.int16]
    affine: FloatArray
    slice_times: FloatArray
    events: Events
    #: For each volume, the map from the common space's mm to the scanner's.
    poses: FloatArray


def true_region(grid: Grid) -> BoolArray:
    """The voxels of a grid in the common space where A and B differ."""
    shape, affine = grid
    points = _apply(affine, np.indices(shape).reshape(3, -1))
    return (_distance(points, DIFFERENT) <= RADIUS).reshape(shape)


def simulate_raw_run(options: RawStudyOptions, subject: int, run: int = 0) -> RawRun:
    """One run. A subject's runs share a brain and a response, but not the head's position."""
    person = np.random.default_rng([options.seed, subject])
    rng = np.random.default_rng([options.seed, subject, run + 1])
    head = _subject_head(options, person)
    size = np.diag([*person.uniform(0.88, 1.0, 3), 1])
    gain, delay = person.normal(1, 0.15), person.uniform(-0.5, 0.5)

    placed = _rigid(rng.uniform(-15, 15, 3), rng.uniform(-1, 1, 3) * (15, 6, 8))
    moves = _motion(options, rng)
    poses = np.array([placed @ _rigid(*np.split(move, 2)) @ size for move in moves])
    poses = poses @ _rigid(-_CENTRE, np.zeros(3))
    # The operator centres an oblique stack of slices on the head, roughly. It is stored LAS.
    shape = tuple(np.ceil(_FIELD_OF_VIEW / options.voxel_size).astype(int))
    affine = _rigid(placed[:3, 3] + rng.uniform(-4, 4, 3), rng.uniform(-1, 1, 3) * (15, 4, 4))
    affine = affine @ np.diag([-options.voxel_size, options.voxel_size, options.voxel_size, 1])
    affine[:3, 3] -= affine[:3, :3] @ (np.array(shape) - 1) / 2

    order = np.r_[0 : shape[2] : 2, 1 : shape[2] : 2]
    slice_times = np.round(np.argsort(order) * options.tr / shape[2], 4)
    events = _trials(options.n_scans * options.tr, rng)
    first, second = gain * _responses(events, options, slice_times - delay)
    alike = _SHARED_PERCENT * (first + second)
    percent = {ALIKE: alike, DIFFERENT: alike + options.effect * first}

    index = np.indices(shape).reshape(3, -1)
    across = np.indices(shape).T / (np.array(shape) - 1) - 0.5
    coil = _GREY_SIGNAL * np.exp(across @ rng.normal(0, 0.2, 3) + 0.5 * (across**2).sum(axis=-1)).T
    noise = colour(rng.standard_normal((options.n_scans, index.shape[1]), dtype=np.float32), 0.3)
    bold = np.empty((*shape, options.n_scans), dtype=np.int16, order="F")
    for scan, pose in enumerate(poses):
        signal = coil * head.on((shape, affine), np.linalg.inv(pose))
        points = _apply(np.linalg.solve(pose, affine), index)
        for centre, course in percent.items():
            share = np.clip((RADIUS - _distance(points, centre)) / options.voxel_size + 0.5, 0, 1)
            signal *= 1 + share.reshape(shape) * course[scan] / 100
        if scan < options.dummy_scans:
            signal *= 1 + 0.3 * 0.6**scan
        signal += noise[scan].reshape(shape) * (options.noise / 100 * _GREY_SIGNAL)
        bold[..., scan] = np.round(np.abs(signal))
    return RawRun(bold, affine, slice_times, events, poses)


def _apply(matrix: FloatArray, points: NDArray[np.number]) -> FloatArray:
    return np.asarray(matrix[:3, :3] @ points + matrix[:3, 3:])


def _distance(points: FloatArray, centre: tuple[float, ...]) -> FloatArray:
    return np.sqrt(((points - np.array(centre)[:, None]) ** 2).sum(axis=0))


def _rigid(shift: FloatArray, degrees: FloatArray) -> FloatArray:
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    matrix[:3, 3] = shift
    return matrix


@cache
def _head_parts() -> tuple[list[Volume], Grid]:
    """Grey matter, white matter, fluid, scalp and eyes."""
    grid = common_grid(3.0, margin=21)
    parts = [tissue(name).blurred(2).on(grid) for name in ("grey", "white", "csf")]
    outside = ndimage.distance_transform_edt(sum(parts) < 0.5, sampling=3)
    points = _apply(grid[1], np.indices(grid[0]).reshape(3, -1))
    eyes = np.minimum(_distance(points, (-33, 58, -38)), _distance(points, (33, 58, -38))) < 12
    others = (outside > 8) & (outside < 15), eyes.reshape(grid[0])
    return [Volume(np.asarray(part, np.float32), grid[1]) for part in (*parts, *others)], grid


def _subject_head(options: RawStudyOptions, rng: np.random.Generator) -> Volume:
    parts, (shape, affine) = _head_parts()
    brightness = rng.uniform((1, 0.65, 1.1, 0.1, 0.8), (1, 0.85, 1.6, 0.4, 1.5))
    data = sum(value * part.data for value, part in zip(brightness, parts, strict=True))
    index = np.indices(shape, dtype=float)
    position = np.ogrid[: shape[0], : shape[1], : shape[2]]
    for axis in np.repeat(range(3), 4):  # four waves an axis, about 7 cm long
        phase = sum(k * x for k, x in zip(rng.normal(0, 0.15, 3), position, strict=True))
        index[axis] += options.warp / affine[0, 0] / np.sqrt(6) * np.sin(phase + rng.uniform(0, 7))
    warped = ndimage.map_coordinates(data, index, order=1)
    return Volume(warped, affine).blurred(options.voxel_size)


def _motion(options: RawStudyOptions, rng: np.random.Generator) -> FloatArray:
    """Shifts (mm) and turns (degrees): a slow wander, and one jerk."""
    steps = rng.normal(0, 0.5 / np.sqrt(options.n_scans), (options.n_scans, 6))
    steps[rng.integers(options.n_scans // 4, options.n_scans)] += rng.normal(0, 0.5, 6)
    return options.motion * np.cumsum(steps, axis=0)


def _trials(length: float, rng: np.random.Generator) -> Events:
    onset = np.cumsum(rng.uniform(5, 11, int(length / 5))).round(1)
    onset = onset[onset < length - 10]
    return Events(onset, _TRIAL_SECONDS, rng.permutation(np.resize(["A", "B"], len(onset))))


def _responses(events: Events, options: RawStudyOptions, slice_times: FloatArray) -> FloatArray:
    """Conditions by scans by slices, scaled so that a lone trial peaks at 1."""
    scans, hrf = options.tr * np.arange(options.n_scans), spm_hrf()
    peak = regressors(Events(0.0, _TRIAL_SECONDS), np.arange(0, 20, 0.1), hrf).max()
    slices = [regressors(events, scans + time, hrf, ["A", "B"])[..., 0] for time in slice_times]
    return np.asarray(np.transpose(slices) / peak)
