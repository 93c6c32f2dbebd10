"""First-level effects carried into nilearn's second-level model."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import stats

from ..errors import InputError
from ..io.atomic import check_output, staged
from ..io.images import read_volume
from ..io.spaces.volume import Mask, write_map
from ..io.tables import write_table
from ..io.text import StrPath, name_of, write_json
from ..model.clusters import cluster_table, signed_clusters
from ..model.space import check_one_frame
from ..options.study import SecondLevelOptions

MIN_SUBJECTS = 3


@dataclass(frozen=True)
class SecondLevelResult:
    """A one-sample test over subjects. ``threshold`` is the corrected cut-off on abs(z)."""

    threshold: float
    n_significant: int
    finding: str
    clusters: pd.DataFrame
    #: effect, t, z, thresholded, clusters and summary.
    files: dict[str, Path]


def second_level(
    effect_files: Sequence[StrPath],
    *,
    output_dir: StrPath,
    overwrite: bool = False,
    **options: Any,
) -> SecondLevelResult:
    """Test whether the mean of one effect map a subject is zero, where all have data.

    Returns
    -------
    SecondLevelResult

    Examples
    --------
    >>> import nibabel as nib, numpy as np
    >>> effects = np.random.default_rng(0).normal(5, 1, (12, 2, 2, 2))
    >>> second_level([nib.Nifti1Image(e, np.eye(4)) for e in effects], output_dir="o").n_significant
    8
    """
    from nilearn.glm import threshold_stats_img
    from nilearn.glm.second_level import SecondLevelModel

    settings = SecondLevelOptions.create(**options)
    check_output(output_dir, overwrite, ["stat-*_statmap.nii.gz"])
    mask, effects = _read_effects(effect_files)
    alpha = settings.second_level_alpha
    with warnings.catch_warnings():
        # nilearn warns when nothing passes the threshold, which is a normal result.
        warnings.simplefilter("ignore")
        model = SecondLevelModel(mask_img=mask.image()).fit(
            effects, design_matrix=pd.DataFrame({"mean": np.ones(len(effects))})
        )
        maps = model.compute_contrast("mean", output_type="all")
        _, threshold = threshold_stats_img(
            maps["z_score"], mask.image(), alpha=alpha, height_control=settings.correction
        )
        z = maps["z_score"].get_fdata()[mask.array]
    passed = np.where(np.abs(z) >= threshold, z, 0)
    table = cluster_table(mask, signed_clusters(mask, passed), np.abs(z), peak_z=z)
    clusters = pd.DataFrame(table)[["cluster", "x", "y", "z", "peak_z", "mm3"]]
    n_significant = int((np.abs(z) >= threshold).sum())
    # With no discovery, FDR has no threshold; the first one would need Bonferroni's.
    threshold = min(float(threshold), stats.norm.isf(alpha / 2 / mask.n_voxels))
    method = {"bonferroni": "Bonferroni", "fdr": "false discovery rate"}[settings.correction]
    finding = (
        f"{n_significant:,} of {mask.n_voxels:,} voxels pass |z| = {threshold:.2f} "
        f"({method} {alpha:g}, two-sided) in a one-sample t test over {len(effects)} subjects."
    )
    images = {
        "effect": ("stat-effect", maps["effect_size"]),
        "t": ("stat-t", maps["stat"]),
        "z": ("stat-z", maps["z_score"]),
        "thresholded": ("desc-thresholded_stat-z", mask.image(passed)),
    }
    names = {key: f"{name}_statmap.nii.gz" for key, (name, _) in images.items()}
    names.update(clusters="clusters.tsv", summary="summary.json")
    with staged(output_dir, overwrite) as stage:
        for key, (_, image) in images.items():
            write_map(stage / names[key], mask, image.get_fdata()[mask.array])
        write_table(stage / names["clusters"], dict(clusters.items()))
        summary = {"format_version": 1, "finding": finding, "threshold": threshold}
        summary.update(options=settings.to_dict(), files=list(names.values())[:-1])
        write_json(stage / names["summary"], summary)
    files = {key: Path(output_dir) / name for key, name in names.items()}
    return SecondLevelResult(threshold, n_significant, finding, clusters, files)


def _read_effects(paths: Sequence[StrPath]) -> tuple[Mask, list[nib.Nifti1Image]]:
    if len(paths) < MIN_SUBJECTS:
        raise InputError(f"A second level needs {MIN_SUBJECTS} subjects or more, not {len(paths)}.")
    masks, images = [], []
    for number, path in enumerate(paths, 1):
        values, affine = read_volume(path, name := name_of(path, f"Effect map {number}"))
        values = np.nan_to_num(values, posinf=0, neginf=0)
        masks.append((name, Mask(values != 0, affine)))
        images.append(nib.Nifti1Image(values.astype(np.float32), affine))
    check_one_frame(masks)
    mask = masks[0][1].within(np.all([own.inside for _, own in masks], axis=0))
    if not mask.size:
        raise InputError("The subjects' effect maps have no voxel in common.")
    return mask, images
