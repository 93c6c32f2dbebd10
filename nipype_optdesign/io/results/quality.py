"""The record of how a run's preprocessing went, from which its report is drawn."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, quoted
from ...preprocessing.template import Floats, Volume, common_grid, tissue
from ..text import StrPath, check_version, read_json

FORMAT_VERSION = 1

#: A step of the head past this many mm is large (Power et al. 2012).
LARGE_STEP = 0.5

_CUTS = (("x", -4.0), ("y", -20.0), ("z", -12.0), ("z", 12.0), ("z", 44.0))
_PIXEL = 2.0
_ARRAYS = ("template_to_scanner", "motion", "framewise_displacement", "std_dvars")
_LAYERS = ("bold", "brain", "csf", "mask")


@dataclass(frozen=True, kw_only=True, eq=False)
class Quality:
    """``motion`` has a row a kept volume; the two measures of change start at the second."""

    tr: float
    start_time: float
    dummy_scans: int
    reference_volume: int
    slice_timing_corrected: bool
    voxel_size: float
    smoothing_fwhm: float
    template_to_scanner: Floats
    template_correlation: float
    misoriented: bool
    coverage: float
    motion: Floats
    framewise_displacement: Floats
    std_dvars: Floats
    notes: Sequence[str] = ()
    slices: Sequence[dict[str, Any]]

    @property
    def scales(self) -> Floats:
        """The brain's size over the template's, along its principal axes."""
        return np.linalg.svd(self.template_to_scanner[:3, :3], compute_uv=False)

    def doubts(self) -> dict[str, str]:
        """Reasons to look at this run before using it, by subject."""
        found = {}
        if self.misoriented:
            found["registration"] = (
                "The image fits the template better when turned round, so the orientation in its "
                "header is probably wrong. Check the picture, and convert the run again."
            )
        elif self.template_correlation < 0.8 or not all(
            (self.scales > 0.75) & (self.scales < 1.15)
        ):
            found["registration"] = (
                f"Registration may have failed (correlation {self.template_correlation:.2f}, size "
                f"{self.scales.min():.2f} to {self.scales.max():.2f} of the template's). Check the "
                "picture and the header's orientation, or use fMRIPrep."
            )
        if self.coverage < 0.7:
            found["coverage"] = (
                f"Only {self.coverage:.0%} of the brain has signal in every volume. Registration "
                "of part of a brain is less sure: check the picture."
            )
        steps = self.framewise_displacement
        if steps.mean() > LARGE_STEP or steps.max() > 3:
            found["motion"] = (
                f"The head moved much: framewise displacement has mean {steps.mean():.2f} mm and "
                f"maximum {steps.max():.1f} mm. Consider --fd-threshold, or leaving the run out."
            )
        return found


def cut_slices(reference: Volume, to_scanner: Floats, mask: Volume) -> list[dict[str, Any]]:
    """Pictures of the registered volume, the template and the mask, in grey levels of 0 to 99."""
    shape, affine = common_grid(_PIXEL, margin=8)
    white = np.percentile(reference.data[reference.data >= reference.data.mean()], 99)
    slices = []
    for name, position in _CUTS:
        axis = "xyz".index(name)
        plane = affine.copy()
        plane[axis, 3] = position
        grid = (tuple(1 if a == axis else n for a, n in enumerate(shape)), plane)
        layers = (
            reference.on(grid, to_scanner) / (white if white > 0 else 1),
            tissue("brain").on(grid),
            tissue("csf").on(grid),
            mask.on(grid),
        )
        levels = np.round(99 * np.clip(layers, 0, 1)).astype(int).squeeze(axis + 1)
        corner = np.delete(affine[:3, 3], axis)
        about = {"axis": name, "position": position, "corner": corner, "pixel": _PIXEL}
        slices.append({**about, **dict(zip(_LAYERS, levels, strict=True))})
    return slices


def write_quality(path: StrPath, quality: Quality) -> None:
    """Write JSON, a field a line."""
    content = {"format_version": FORMAT_VERSION, **asdict(quality)}
    lines = (
        f'"{key}": {json.dumps(value, separators=(",", ":"), default=np.ndarray.tolist)}'
        for key, value in content.items()
    )
    Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def read_quality(path: StrPath) -> Quality:
    """Read what :func:`write_quality` wrote."""
    content = read_json(path)
    check_version(content.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    try:
        content.update({key: np.array(content[key], dtype=float) for key in _ARRAYS})
        return Quality(**content)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a record of preprocessing ({quoted(error)}).") from None
