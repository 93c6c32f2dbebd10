"""Any number of new subjects, who vary as those of a pilot do.

Mixing a dozen maps is not enough. Chance would correlate all their locations, which lowers a map's
maximum, and some locations would seem far quieter than they are, which raises the power. So
variances are moderated, and distant locations keep only the correlation that chance can't explain.
"""

from dataclasses import dataclass

import numpy as np

from ...model.space import Space
from ..selection.statistic import sample, standardise

#: Correlations within about this distance, in mm, are taken as the pilot shows them.
_LOCAL_FWHM = 60.0
#: Variances are moderated towards their mean over this many mm.
_VARIANCE_FWHM = 10.0
#: New subjects mix so many made-up maps: as many as fit in these values, within these limits.
_VALUES, _FEWEST, _MOST = 2**24, 64, 512


@dataclass(frozen=True, eq=False)
class PilotMaps:
    """A pilot's subjects, and the test that they were, or would be, given."""

    #: (subjects, components, locations), less their group's mean; 0 where missing. Height is first.
    residuals: np.ndarray
    #: Of the residuals, in each location.
    dof: np.ndarray
    #: The mean height in each location.
    mean: np.ndarray
    space: Space
    #: The locations that are to have the effect.
    region: np.ndarray
    pooling: str = "multiscale"
    #: The unit in which each location is smoothed, and its weight there.
    scale: np.ndarray | float = 1.0
    emphasis: np.ndarray | None = None

    @property
    def variance(self) -> float:
        """Of one subject's height, as a mean over the region."""
        squares = np.square(self.residuals[:, 0, self.region], dtype=float).sum(axis=0)
        return float(np.mean(squares / self.dof[self.region]))


def population(pilot: PilotMaps, rng: np.random.Generator) -> np.ndarray:
    """Return (maps, components, locations), in units of ``pilot.scale``.

    A sum of them with independent standard normal weights is a new subject with no effect.
    """
    dof, region = int(pilot.dof.max()), pilot.region
    white = (pilot.residuals * np.sqrt(dof / pilot.dof) / pilot.scale).astype(np.float32)
    seen = np.square(white).sum(axis=0) / dof
    roots = np.linalg.inv(standardise(white, dof)[0].transpose(2, 0, 1)).astype(np.float32)
    # Places that respond truly vary more than the map, so each neighbourhood keeps its own mean.
    if len(pilot.space.pairs):
        near, moderated = (
            pilot.space.smooth(np.ascontiguousarray(own), _VARIANCE_FWHM)
            for own in (seen, np.square(roots).sum(axis=2).T)
        )
        roots *= np.sqrt(near / moderated).T[:, :, None]
    ratio = seen[:, region].mean(axis=1) / np.square(roots[region]).sum(axis=2).mean(axis=0)
    roots[region] *= np.sqrt(ratio)[:, None]
    count = int(np.clip(_VALUES // white[0].size, _FEWEST, _MOST))
    fields = rng.standard_normal((count // 2, pilot.space.size), dtype=np.float32)
    fields = _unit(pilot.space.smooth(fields, _LOCAL_FWHM)) * np.float32(np.sqrt(len(fields)))
    maps = np.zeros((count, *white.shape[1:]), dtype=np.float32)
    for component in range(white.shape[1]):
        own = _unit(white[:, component])
        shared = _real_share(own, dof)
        mixed = np.sqrt(shared) * rng.standard_normal((count, len(own))).astype(np.float32) @ own
        for row in mixed:
            weights = fields[rng.choice(len(fields), len(own))]
            signs = rng.choice([-1, 1], len(own)) * np.sqrt(1 - shared)
            row += signs.astype(np.float32) @ (weights * own)
        mixed = _unit(mixed)
        for later in range(component, white.shape[1]):
            maps[:, later] += mixed * roots[:, later, component]
    return maps


def _unit(values: np.ndarray) -> np.ndarray:
    return np.asarray(values / np.maximum(np.linalg.norm(values, axis=0), 1e-20))


def _real_share(unit_maps: np.ndarray, dof: int) -> float:
    """The factor that takes from the squared correlations what chance adds to them, 1 / dof."""
    some = unit_maps[:, sample(unit_maps.shape[1], 500)]
    if some.shape[1] < 2:
        return 1.0
    seen = float(np.mean(np.square(some.T @ some)[np.triu_indices(some.shape[1], 1)]))
    return float(np.sqrt(np.clip((seen - 1 / dof) / (1 - 1 / dof) / max(seen, 1e-12), 0, 1)))
