"""Affine registration of a BOLD volume to the template.

The volume is explained as the template's tissue maps, moved by an affine, each with a brightness
of its own, times a smooth bias field. The points at which the fit is judged are fixed in the
volume, so a partial field of view needs no special care and different starts can be compared.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .template import Floats, Volume, common_grid, tissue

#: Grey matter, white matter, fluid and scalp, as a BOLD image shows them.
_BRIGHTNESS = np.array([1.0, 0.8, 1.1, 0.1])
#: Adult brains are a little smaller than the template. A thin slab needs this prior.
_USUAL_SIZE, _STRAIN_SD = 0.94, 0.06
#: Misfit past this share of the brain's brightness (eyes, dropout, lesions) counts less and less.
_OUTLIER = 0.25
#: Misfit is smooth, so that about this much tissue, in mm³, is one independent observation.
_RESEL = 20.0**3
_BRAIN_CENTRE = np.array([0.0, -22.0, 10.0])
_UPPER = np.triu_indices(3)
#: Degrees about x, y and z by which a wrong header may have turned the head.
_WRONG_WAYS = ((0, 0, 180), (0, 0, 90), (0, 0, -90), (180, 0, 0), (0, 180, 0))
#: A cost is minus twice a log posterior, so this gap is odds of about 150 to 1.
_CLEARLY = 10.0


@dataclass(frozen=True)
class Registration:
    """``to_scanner`` maps the template's mm to the volume's; ``correlation`` says how well."""

    to_scanner: Floats
    correlation: float
    #: Whether the volume fits better upside down, back to front or sideways.
    misoriented: bool = False

    @property
    def brain_centre(self) -> Floats:
        """The middle of the brain, in the scanner's mm."""
        return self.to_scanner[:3] @ np.r_[_BRAIN_CENTRE, 1]


@dataclass(frozen=True)
class _State:
    to_template: Floats
    brightness: Floats
    bias: Floats
    background: float = 0.0


@cache
def _tissue_maps(fwhm: float) -> Volume:
    """The four classes along a last axis, with a border of zeros."""
    grid = common_grid(max(2.0, round(fwhm / 3)), margin=20 + fwhm)
    maps = [tissue(name).on(grid) for name in ("grey", "white", "csf")]
    outside = ndimage.distance_transform_edt(sum(maps) < 0.5, sampling=grid[1][0, 0])
    maps.append(np.exp(-0.5 * ((outside - 11) / 3) ** 2).astype(np.float32) * (outside > 0))
    data = np.stack([Volume(m, grid[1]).blurred(fwhm).data for m in maps], axis=-1)
    inner = data[1:-1, 1:-1, 1:-1]
    return Volume(np.pad(inner, [(1, 1)] * 3 + [(0, 0)]), grid[1])


def _sample(maps: Volume, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each map's trilinear value at ``points`` (mm), and the gradient of their weighted sum."""
    shape, step = np.array(maps.data.shape[:3]), maps.affine[0, 0]
    index = np.clip((points - maps.affine[:3, 3]) / step, 0, shape - 1.001)
    low = index.astype(np.intp)
    x, y, z = (index - low).astype(np.float32).T
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    corners = np.array(list(np.ndindex(2, 2, 2))) @ strides
    cube = maps.data.reshape(-1, 4).take(corners[:, None] + low @ strides, axis=0)

    def blend(pair: Floats, share: Floats) -> Floats:
        first, second = np.split(pair, 2)
        return first + share * (second - first)

    values = blend(blend(blend(cube, x[:, None]), y[:, None]), z[:, None])[0]
    total = cube @ weights.astype(np.float32)
    plane = blend(total, x)
    line = blend(plane, y)
    gradient = [
        blend(blend(total[4:] - total[:4], y), z)[0],
        blend(plane[2:] - plane[:2], z)[0],
        line[1] - line[0],
    ]
    return values, np.column_stack(gradient) / step


class _Level:
    """The fit at one smoothness. A coarse level moves and scales only, with a fixed contrast."""

    def __init__(self, volume: Volume, centre: Floats, fwhm: float, *, coarse: bool) -> None:
        self.coarse = coarse
        own_blur = float(volume.voxel_size.prod() ** (1 / 3))
        self.maps = _tissue_maps(float(np.round(np.hypot(fwhm, own_blur))))
        every = np.maximum(1, np.round(0.75 * fwhm / volume.voxel_size)).astype(int)
        axes = [
            np.arange((n - 1) % k // 2, n, k) for n, k in zip(volume.data.shape, every, strict=True)
        ]
        index = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        points = index @ volume.affine[:3, :3].T + volume.affine[:3, 3]
        near = np.linalg.norm(points - centre, axis=1) < 125
        self.points = points[near]
        self.values = volume.blurred(fwhm).data[tuple(index[near].T)]
        self.weight = float((every * volume.voxel_size).prod()) / _RESEL
        position = np.column_stack([np.ones(near.sum()), (self.points - centre) / 100])
        pairs = list(combinations_with_replacement(range(4), 2))[: 4 if coarse else 10]
        self.bias_basis = np.column_stack([position[:, a] * position[:, b] for a, b in pairs])

    def keep_near_head(self, state: _State) -> None:
        values, _ = _sample(self.maps, self._moved(state), state.brightness)
        near = values.sum(axis=1) > 0.02
        self.points, self.values = self.points[near], self.values[near]
        self.bias_basis = self.bias_basis[near]

    def _moved(self, state: _State) -> Floats:
        return self.points @ state.to_template[:3, :3].T + state.to_template[:3, 3]

    def linearise(self, state: _State) -> tuple[Floats, Floats]:
        """The misfit, and its slopes in: shift, turn, strain, brightness, bias and background."""
        moved = self._moved(state)
        shares, gradient = _sample(self.maps, moved, state.brightness)
        anatomy = shares @ state.brightness
        bias = self.bias_basis @ state.bias[: self.bias_basis.shape[1]]
        gradient = gradient * bias[:, None]
        arm = moved - _BRAIN_CENTRE
        rows, columns = _UPPER
        strain = gradient[:, rows] * arm[:, columns] + gradient[:, columns] * arm[:, rows]
        slopes = np.column_stack(
            [
                gradient,
                np.cross(arm, gradient),
                strain,
                shares * bias[:, None],
                self.bias_basis * anatomy[:, None],
                np.ones(len(arm)),
            ]
        )
        return self.values - anatomy * bias - state.background, slopes

    def _stepped(self, state: _State, step: Floats) -> _State:
        strain = np.zeros((3, 3))
        strain[_UPPER] = step[6:12]
        change = np.eye(4)
        change[:3, :3] = Rotation.from_rotvec(step[3:6]).as_matrix() @ (
            np.eye(3) + strain + strain.T
        )
        change[:3, 3] = step[:3] + _BRAIN_CENTRE - change[:3, :3] @ _BRAIN_CENTRE
        return _State(
            change @ state.to_template,
            state.brightness + step[12:16],
            state.bias + np.pad(step[16:-1], (0, len(state.bias) + 17 - len(step))),
            state.background + step[-1],
        )

    def _prior(self, state: _State, n_parameters: int) -> tuple[Floats, Floats]:
        """How far each parameter is from the usual, and the precision of that."""
        linear = state.to_template[:3, :3] * _USUAL_SIZE
        strain = (linear @ linear.T - np.eye(3)) / 2
        offset, precision = np.zeros((2, n_parameters))
        doubled = 1 + np.eye(3)[_UPPER]  # a step is added to the diagonal twice
        offset[6:12] = strain[_UPPER] / doubled
        precision[6:12] = (doubled / _STRAIN_SD) ** 2 * (9 if self.coarse else 1)
        offset[12:16] = state.brightness - _BRIGHTNESS
        precision[12:16] = 0.03**-2 if self.coarse else 1.0
        offset[17:-1] = state.bias[1 : n_parameters - 17]
        precision[17:-1] = 0.2**-2
        return offset, precision

    def fit(self, state: _State, n_steps: int) -> tuple[float, _State]:
        """Descend by damped Gauss-Newton steps; return the cost and where it was reached."""
        n_resels = self.weight * len(self.points)
        best, least, damping = state, np.inf, 1e-3
        for _ in range(n_steps):
            misfit, slopes = self.linearise(state)
            offset, precision = self._prior(state, slopes.shape[1])
            excess = (misfit / _OUTLIER) ** 2
            variance = _OUTLIER**2 * np.log1p(excess).mean() + 1e-6
            cost = n_resels * np.log(variance) + precision @ offset**2
            if cost < least:
                gain, best, least, damping = least - cost, state, cost, damping / 4
                if gain < 0.02:
                    break
                weighted = slopes.T * (self.weight / variance / (1 + excess))
                curvature = weighted @ slopes + np.diag(precision + 1e-6)
                downhill = weighted @ misfit - precision * offset
            else:
                damping = max(10 * damping, 0.1)
            damped = curvature + damping * np.diag(np.diag(curvature))
            state = self._stepped(best, np.linalg.solve(damped, downhill))
        return float(least), best


def register(volume: Volume) -> Registration:
    """Fit twelve parameters, from starts that differ in the head's tilt and height.

    The header's orientation must be right to within about 45 degrees; its origin plays no part.
    The volume must have some positive voxels.
    """
    data = np.maximum(volume.data, 0).astype(np.float32)
    head = data > data.mean()
    head = data > 0.5 * np.median(data[head])
    volume = replace(volume, data=data / np.median(data[head]))
    centre = volume.affine[:3] @ np.r_[ndimage.center_of_mass(head), 1]

    def start(turn: tuple[int, int, int], height: float = 0) -> _State:
        matrix = np.eye(4)
        matrix[:3, :3] = Rotation.from_euler("xyz", turn, degrees=True).as_matrix() / _USUAL_SIZE
        matrix[:3, 3] = _BRAIN_CENTRE + [0, 0, height] - matrix[:3, :3] @ centre
        return _State(matrix, _BRIGHTNESS, np.eye(10)[0])

    coarse = _Level(volume, centre, 16, coarse=True)
    fits = [coarse.fit(start((x, 0, 0), z), 12) for x, z in product((0, -30, 30), (0, -25, 25))]
    fits.sort(key=lambda fit: fit[0])
    # The outline alone can't place a slab, so distinct candidates go on to where tissues tell.
    candidates: list[_State] = []
    for _, state in fits:
        gaps = (np.abs(coarse._moved(state) - coarse._moved(other)).mean() for other in candidates)
        if len(candidates) < 3 and all(gap > 4 for gap in gaps):
            candidates.append(state)
    middle = _Level(volume, centre, 9, coarse=False)
    cost, state = min((middle.fit(state, 15) for state in candidates), key=lambda fit: fit[0])
    # A head fits the template's outline well either way round, so only a rival can expose that.
    rivals = sorted((coarse.fit(start(turn), 12) for turn in _WRONG_WAYS), key=lambda fit: fit[0])
    misoriented = min(middle.fit(rival, 15)[0] for _, rival in rivals[:2]) < cost - _CLEARLY
    fine = _Level(volume, centre, 5, coarse=False)
    fine.keep_near_head(state)
    if len(fine.values) < 100 or np.ptp(fine.values) == 0:
        return Registration(np.linalg.inv(state.to_template), 0.0)
    _, state = fine.fit(state, 20)
    explained = 1 - fine.linearise(state)[0].var() / fine.values.var()
    return Registration(
        np.linalg.inv(state.to_template), max(float(explained), 0) ** 0.5, misoriented
    )
