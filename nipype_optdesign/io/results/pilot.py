"""A pilot study's maps, as the App, `first_level` or `compare_conditions` wrote them."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listing, note, quoted
from ...lrmglm.planning import PilotMaps
from ...lrmglm.result import Comparison
from ...model import contrast_label
from ...model.arrays import BoolArray, FloatArray
from ...model.space import Grid, Space, check_one_frame
from ..bids.sidecars import entities
from ..images import read_volume
from ..regions import read_regions
from ..spaces.volume import Mask, read_mask
from ..tables import read_table
from ..text import read_json
from .lrmglm_model import MODEL_FILE, read_fit

_EFFECT = "_stat-effect_statmap.nii.gz"
MIN_SUBJECTS = 3


@dataclass(frozen=True, eq=False)
class Pilot:
    maps: PilotMaps
    #: "group" or "participant": the level whose maps, and so whose test, those are.
    level: str
    subjects: int
    #: The variance that noise gives each subject's estimate, as a mean over the region.
    within: FloatArray
    #: For each subject and run, the design's columns by name. A group model alone has none.
    designs: list[list[dict[str, FloatArray]]]


def read_pilot(path: Path, contrast: str, weights: dict[str, float], region: Any = None) -> Pilot:
    """The group's model of the contrast if there is one, else its first-level maps."""
    if not path.exists():
        raise InputError(f"The pilot {path} does not exist.")
    if region is None:
        note("No --region was given, so the pilot's figures are means over all of its locations.")
    model, reason = _group_model(path, weights)
    if model is None and path.is_file():
        raise InputError(reason)
    if model is None:
        paths = _effect_maps(path, contrast, reason)
        if reason:
            note(f"The pilot's first-level maps are used, and no group model: {reason}")
        return _from_maps(paths, region)
    pilot = model_pilot(model, region)
    try:
        subjects = _from_maps(_effect_maps(path, contrast), region) if path.is_dir() else None
    except InputError:
        subjects = None  # they only add the pilot's own designs
    if subjects is None:
        return pilot
    within = subjects.within * pilot.within.mean() / subjects.within.mean()
    return replace(pilot, within=within, designs=subjects.designs)


def _visible(folder: Path, pattern: str) -> list[Path]:
    """Without the work folder's copies."""
    found = sorted(folder.rglob(pattern))
    return [p for p in found if not any(x.startswith(".") for x in p.relative_to(folder).parts)]


def _group_model(path: Path, weights: dict[str, float]) -> tuple[Comparison | None, str]:
    """The one usable model of these weights; or else why there is none."""
    found, reason = {}, "" if path.is_dir() else f"The pilot {path} is no group {MODEL_FILE}."
    for file in _visible(path, f"*{MODEL_FILE}") if path.is_dir() else [path]:
        if file.suffix != ".json" or "n_voxels" not in (header := read_json(file)):
            continue
        own = header.get("contrast", {}).get("weights", weights)
        if own.keys() != weights.keys() or not np.allclose(
            [own[name] for name in weights], [*weights.values()]
        ):
            reason = reason if path.is_dir() and reason else f"{file} is of another contrast."
        elif fault := _fault(fit := read_fit(file)[0]):
            reason = f"{file} {fault}."
        else:
            found[file] = fit
    if len(found) > 1:
        return None, (
            f"{path} has several group models of this contrast: "
            f"{listing(file.name for file in found)}. Give one of them as --pilot."
        )
    return next(iter(found.values()), None), reason


def _fault(fit: Comparison) -> str:
    if fit.unit_scores is None or fit.noise is None:
        return "holds no maps of its subjects; run the group level again, with the default test"
    if fit.unit_kind != "subjects" or (fit.group and fit.group.sessions):
        return "has runs or sessions where a pilot needs one map a subject"
    cells = len(set(fit.group.cells()[: len(fit.unit_scores)])) if fit.group else 1
    return f"has fewer than {MIN_SUBJECTS} subjects" * (len(fit.unit_scores) - cells < 2)


def _region(source: Any, space: Space) -> BoolArray:
    if source is None:
        return np.ones(space.size, dtype=bool)
    if isinstance(space, Grid) and not isinstance(source, np.ndarray):
        whole = read_mask(getattr(source, "image", source), space).inside
    else:
        members = read_regions(source, space, "the pilot", "--region").members
        whole = members.sum(axis=0).reshape(space.inside.shape) > 0
    region = whole[space.inside]
    if not region.any():
        raise InputError(f"No {space.singular} of the region was analysed in the pilot's subjects.")
    return region


def model_pilot(fit: Comparison, source: Any) -> Pilot:
    """A fitted comparison as a pilot; ``source`` is the region, as for `read_regions`."""
    assert fit.unit_scores is not None and fit.noise is not None and fit.unit_weights is not None
    scores, count = fit.unit_scores, len(fit.unit_scores)
    cells = np.array(fit.group.cells()[:count] if fit.group else [""] * count)
    weights = fit.unit_weights[:count, None, None] * ~np.isnan(scores)
    residuals, dof = np.nan_to_num(scores), np.count_nonzero(weights[:, 0], axis=0)
    mean = np.sum(weights * residuals, axis=0)[0] / np.maximum(weights[:, 0].sum(axis=0), 1e-30)
    for own in (cells == cell for cell in set(cells)):
        total = weights[own].sum(axis=0)
        residuals[own] -= (weights[own] * residuals[own]).sum(axis=0) / np.maximum(total, 1e-30)
        dof -= total[0] > 0
    keep = (dof >= MIN_SUBJECTS - 1) & (fit.noise > 0)
    space, noise = fit.space.narrowed(keep), fit.noise[keep]
    maps = PilotMaps(
        (residuals * np.sqrt(weights))[..., keep],
        dof[keep],
        mean[keep],
        space,
        _region(source, space),
        fit.pooling,
        noise,
        None if fit.emphasis is None else fit.emphasis[keep],
    )
    within = np.mean(noise[maps.region] ** 2, keepdims=True) * len(fit.units)
    return Pilot(maps, "group", len(fit.units), within, [])


def _from_maps(paths: list[Path], source: Any) -> Pilot:
    """In the voxels that all subjects have."""
    masks = []
    for path in paths:
        variance, affine = read_volume(_variance_map(path))
        masks.append((path, Mask(variance > 0, affine)))
    check_one_frame(masks)
    space = masks[0][1].shared_with(mask for _, mask in masks)
    if not space.size:
        raise InputError(f"No voxel was analysed in every subject of {paths[0].parent.parent}.")
    region = _region(source, space)
    effects = np.array([read_volume(path)[0][space.inside] for path in paths])
    within = [read_volume(_variance_map(path))[0][space.inside][region].mean() for path in paths]
    mean, dof = effects.mean(axis=0), np.full(space.size, len(paths) - 1)
    maps = PilotMaps((effects - mean)[:, None], dof, mean, space, region)
    return Pilot(maps, "participant", len(paths), np.array(within), list(map(_designs, paths)))


def _variance_map(path: Path) -> Path:
    return path.with_name(path.name.replace("_stat-effect_", "_stat-variance_"))


def _effect_maps(folder: Path, contrast: str, remark: str = "") -> list[Path]:
    found = [
        path
        for path in _visible(folder, f"*contrast-*{_EFFECT}")
        if not any(part.startswith("group") for part in path.relative_to(folder).parts)
        and _variance_map(path).exists()
    ]
    paths = [path for path in found if entities(path)["contrast"] == contrast_label(contrast)]
    if len(paths) < MIN_SUBJECTS:
        labels = sorted({entities(path)["contrast"] for path in found})
        raise InputError(
            f"{folder} has NIfTI maps of {quoted(contrast)} for {len(paths)} subject(s); an SD "
            f"between subjects needs {MIN_SUBJECTS}. Contrasts found: {listing(labels)}. "
            f"{remark or 'For other kinds of data, give the group level.'}"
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
