"""A pilot study's first-level maps and matrices, as the App or `first_level` wrote them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listing, note, quoted
from ...model import contrast_label
from ...model.arrays import FloatArray
from ...model.space import check_one_frame
from ..bids.sidecars import entities
from ..images import read_volume
from ..spaces.volume import Mask, read_mask
from ..tables import read_table

_EFFECT = "_stat-effect_statmap.nii.gz"
MIN_SUBJECTS = 3


@dataclass(frozen=True, eq=False)
class Pilot:
    #: Subjects by the region's voxels.
    effects: FloatArray
    variances: FloatArray
    #: For each subject and run, the design's columns by name.
    designs: list[list[dict[str, FloatArray]]]


def read_pilot(folder: Path, contrast: str, region: Any = None) -> Pilot:
    """Each subject's result for the named contrast, in the voxels that all of them have."""
    paths = _effect_maps(folder, contrast)
    effects, variances, masks = [], [], []
    for path in paths:
        variance, affine = read_volume(_variance_map(path))
        masks.append((path, Mask(variance > 0, affine)))
        effects.append(read_volume(path)[0])
        variances.append(variance)
    check_one_frame(masks)
    inside = np.all([mask.inside for _, mask in masks], axis=0)
    if region is None:
        note("No --region was given, so the pilot's figures are means over all of its voxels.")
    else:
        inside &= read_mask(getattr(region, "image", region), masks[0][1]).inside
    if not inside.any():
        raise InputError(f"No voxel of the region was analysed in every subject of {folder}.")
    designs = [_designs(path) for path in paths]
    return Pilot(np.array(effects)[:, inside], np.array(variances)[:, inside], designs)


def _variance_map(path: Path) -> Path:
    return path.with_name(path.name.replace("_stat-effect_", "_stat-variance_"))


def _effect_maps(folder: Path, contrast: str) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"The pilot {folder} is not a folder.")
    found = [
        path
        for path in sorted(folder.rglob(f"*contrast-*{_EFFECT}"))
        # Not the work folder's copies, nor the group's mean.
        if not any(part.startswith((".", "group")) for part in path.relative_to(folder).parts)
        and _variance_map(path).exists()
    ]
    paths = [path for path in found if entities(path)["contrast"] == contrast_label(contrast)]
    if len(paths) < MIN_SUBJECTS:
        labels = sorted({entities(path)["contrast"] for path in found})
        raise InputError(
            f"{folder} has NIfTI maps of {quoted(contrast)} for {len(paths)} subject(s); an SD "
            f"between subjects needs {MIN_SUBJECTS}. Contrasts found: {listing(labels)}."
        )
    seen: dict[str, Path] = {}
    for path in paths:
        if (other := seen.setdefault(entities(path).get("sub", str(path)), path)) != path:
            raise InputError(f"{other} and {path} are of one subject. Give a folder with one each.")
    return paths


def _designs(effect_map: Path) -> list[dict[str, FloatArray]]:
    own = {key: value for key, value in entities(effect_map).items() if key != "contrast"}
    if "sub" in own:
        top = next((p for p in effect_map.parents if p.name.startswith("sub-")), effect_map.parent)
        paths = [
            path
            for path in top.rglob("sub-*_design.tsv")
            if all(entities(path).get(key, value) == value for key, value in own.items())
        ]
    else:
        paths = [*effect_map.parent.glob("design.tsv"), *effect_map.parent.glob("run-*/design.tsv")]
    if not paths:
        raise InputError(f"{effect_map} has no design.tsv with it, which the noise is judged by.")
    tables = map(read_table, sorted(paths))
    return [{name: table.numbers(name) for name in table.columns} for table in tables]
