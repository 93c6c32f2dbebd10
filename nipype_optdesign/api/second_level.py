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
from ..io.images import Mask, check_one_grid, open_image, read_volume, write_map
from ..io.tables import write_table
from ..io.text import StrPath, write_json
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
    """Test whether the mean of one effect map a subject is zero, where all have data."""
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
        thresholded = mask.image(np.where(np.abs(z) >= threshold, z, 0))
        clusters = _clusters(thresholded)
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
        "thresholded": ("desc-thresholded_stat-z", thresholded),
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
    headers = [open_image(path) for path in paths]
    check_one_grid((image.get_filename(), image.shape, image.affine) for image in headers)
    mask, images = Mask(np.ones(headers[0].shape[:3], dtype=bool), headers[0].affine), []
    for path in paths:
        values = np.nan_to_num(read_volume(path)[0], posinf=0, neginf=0)
        mask = Mask(mask.array & (values != 0), mask.affine)
        images.append(nib.Nifti1Image(values.astype(np.float32), mask.affine))
    if not mask.n_voxels:
        raise InputError("The subjects' effect maps have no voxel in common.")
    return mask, images


def _clusters(thresholded: nib.Nifti1Image) -> pd.DataFrame:
    from nilearn.reporting import get_clusters_table

    table = get_clusters_table(thresholded, 1e-6, two_sided=True)
    # Sub-peaks have no size of their own.
    table = table[table["Cluster Size (mm3)"] != ""]
    columns = {"X": "x", "Y": "y", "Z": "z", "Peak Stat": "peak_z", "Cluster Size (mm3)": "mm3"}
    table = table[list(columns)].rename(columns=columns).astype(float)
    table = table.sort_values("mm3", ascending=False, kind="stable").reset_index(drop=True)
    table.insert(0, "cluster", np.arange(1, len(table) + 1))
    return table
