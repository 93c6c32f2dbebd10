"""The space of an fNIRS montage."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....errors import InputError
from ....model.arrays import BoolArray, FloatArray
from ....model.space import Listed, Space
from ...tables import read_table, write_table
from ..base import FileSpace, Reader, described
from .light import CHROMOPHORES

#: A channel shorter than this many mm sees the scalp, and hardly the brain.
SHORT = 15.0
#: Hardly any light crosses more than this many mm.
FAR = 60.0

#: Heads and caps differ, but channels that typically lie this much further apart, in mm, are
#: another montage under the same names.
_MAX_MISMATCH = 25.0

#: Two recordings with one cap have at least this share of their long channels in common.
_MIN_SHARED = 0.5


@dataclass(frozen=True, eq=False)
class Channels(Listed, FileSpace):
    """HbO in each long channel, then HbR in each. Maps are tables."""

    noun, singular = "channels", "channel"
    frame = "montage"
    remedy = "Analyse each cap apart, and fit the runs of one with the same --locations-of."
    unit = "µM"

    #: Each source-detector pair, as MNE names it: S1_D1.
    montage: tuple[str, ...]
    #: The place of each pair's source and detector in mm, (pairs, 2, 3); 0 if unknown.
    optodes: FloatArray
    #: Whether haemoglobin was worked out here, from light.
    from_light: bool = False
    #: The lengths in mm between which channels were analysed; None if there was no upper limit.
    limits: tuple[float, float | None] = (SHORT, None)

    @property
    def preparation(self) -> str:
        converted = (
            "With MNE-Python, optical density was corrected for motion by temporal derivative "
            "distribution repair (Fishburn et al., 2019), and converted to HbO and HbR by the "
            "modified Beer-Lambert law, with a partial pathlength factor of 6. Channels with a "
            "scalp coupling index under 0.5 were left out of a run, where a heartbeat showed. "
        )
        least, most = self.limits
        far = f", and any over {most:g} mm were left out" if most else ""
        return converted * self.from_light + (
            f"HbO and HbR were downsampled with an anti-alias filter. Any channels under {least:g} "
            f"mm were set aside, to serve as confounds{far}."
        )

    @property
    def channel(self) -> NDArray[np.str_]:
        return np.tile(self.montage, len(CHROMOPHORES))

    @property
    def chromophore(self) -> NDArray[np.str_]:
        return np.repeat(CHROMOPHORES, len(self.montage))

    @property
    def parts(self) -> dict[str, BoolArray]:
        return {name: self.chromophore[self.inside] == name for name in CHROMOPHORES}

    @property
    def names(self) -> list[str]:
        rows = zip(self.channel[self.inside], self.chromophore[self.inside], strict=True)
        return [" ".join(row) for row in rows]

    def identity(self) -> dict[str, Any]:
        return {"channel": self.channel, "chromophore": self.chromophore}

    def same_frame(self, other: Space) -> bool:
        return (
            isinstance(other, Channels) and self.montage == other.montage and self.resembles(other)
        )

    def resembles(self, other: "Channels") -> bool:
        """Whether the two are one cap, of which either may lack a few channels."""
        shared, *places = np.intersect1d(self.montage, other.montage, return_indices=True)
        if len(shared) < _MIN_SHARED * max(len(self.montage), len(other.montage)):
            return False
        if not (self.optodes.any() and other.optodes.any()):
            return True
        centres = np.array([self.optodes[places[0]], other.optodes[places[1]]]).mean(axis=2)
        ours, theirs = np.linalg.norm(centres[:, :, None] - centres[:, None], axis=-1)
        return bool(np.median(np.abs(ours - theirs)) < _MAX_MISMATCH)

    def masked(self, mask: Any) -> Self:
        raise InputError(
            "A mask does not apply to fNIRS. To leave channels out, give them the status bad in "
            "the run's channels.tsv."
        )

    def layout(self) -> tuple[FloatArray, FloatArray]:
        """The source and the detector of each of all the locations, flattened for a drawing."""
        points = self.optodes.reshape(-1, 3)
        if not points.any():  # no positions: rows of separate channels
            row, column = np.divmod(np.arange(len(self.montage)), 6)
            points = np.column_stack([50 * column, -30 * row, 50 * column + 30, -30 * row])
        elif np.ptp(points[:, 2]) > 1:
            points = _from_above(points)
        else:
            points = points[:, :2]
        flat = np.tile(points.reshape(-1, 2, 2), (len(CHROMOPHORES), 1, 1)).astype(float)
        return flat[:, 0], flat[:, 1]

    def _map(self, values: ArrayLike | None) -> dict[str, Any]:
        if values is None:
            return self.table({"value": np.ones(self.size, dtype=bool)})
        columns = np.asarray(values).reshape(self.size, -1).T
        names = ["value"] if len(columns) == 1 else [f"value_{n + 1}" for n in range(len(columns))]
        return self.table(dict(zip(names, columns, strict=True)))

    def image(self, values: ArrayLike | None = None, fill: float = 0) -> Any:
        """A DataFrame with a row for each channel and chromophore; NaN marks those left out."""
        import pandas as pd

        return pd.DataFrame(self._map(values))

    def files(self, stem: Path) -> list[Path]:
        return [Path(f"{stem}.tsv")]

    def write_map(self, stem: Path, values: ArrayLike | None = None, fill: float = 0) -> list[Path]:
        return [write_table(self.files(stem)[0], self._map(values))]

    def read_map(self, path: Path) -> FloatArray:
        table = read_table(path)
        if table.text("channel") != self.channel.tolist():
            raise InputError(f"{path} lists other channels than its montage has.")
        columns = [table.numbers(name, allow_missing=True) for name in table.columns[2:]]
        return np.array(columns)[:, self.inside]

    def arrays(self) -> dict[str, NDArray[Any]]:
        about = described(
            self, montage=self.montage, from_light=self.from_light, limits=self.limits
        )
        return {**about, "space_optodes": self.optodes}

    @classmethod
    def restored(cls, about: dict[str, Any], read: Reader) -> Self:
        montage = tuple(about["montage"])
        inside = read("inside", len(CHROMOPHORES) * len(montage)).astype(bool)
        optodes = read("space_optodes", len(montage), 2, 3)
        least, most = about.get("limits", cls.limits)
        return cls(inside, montage, optodes, about["from_light"], (least, most))


def _from_above(points: FloatArray) -> FloatArray:
    """Unroll the sphere that fits the points from its top, as EEG layouts do."""
    terms = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(terms, (points**2).sum(axis=1))[0][:3]
    radius = np.linalg.norm(points - centre, axis=1).mean()
    if not 30 < radius < 150:  # too small or too flat a patch to tell the head from
        centred = points - points.mean(axis=0)
        return np.asarray(centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T)
    x, y, z = (points - centre).T
    arc, bearing = radius * np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    return np.column_stack([arc * np.cos(bearing), arc * np.sin(bearing)])
