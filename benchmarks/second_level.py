"""Each correction of `second_level` on real maps: what it finds, and its false findings.

The maps are 40 subjects' effects of a stressor (github.com/LCE-UMD/controllabilty_paper), in
studies/stressor_maps.nii.gz of the folder that OPTDESIGN_TEST_DATA names.
"""

import argparse
import os
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from nipype_optdesign import InputNote, second_level

CORRECTIONS = {
    "Bonferroni": {"correction": "bonferroni"},
    "Permutation, FWE": {"correction": "permutation"},
    "FDR": {"correction": "fdr"},
    "Permutation, FDR": {"correction": "permutation", "error_rate": "fdr"},
}
LABELS = [f"sub-{index:02d}" for index in range(20)]


def count(maps, affine, columns=None, **options):
    if columns:
        table = pd.DataFrame({"participant_id": LABELS, **columns})
        options |= {"subjects": LABELS, "participants": table}
    images = [nib.Nifti1Image(values, affine) for values in maps]
    return second_level(images, nprocs=1, **options).n_significant


def cropped(maps, rng):
    """Every subject loses up to a third of the brain's extent, at one side."""
    maps, places = maps.copy(), np.nonzero(maps[0])
    for values in maps:
        axis = rng.integers(3)
        low, high = places[axis].min(), places[axis].max()
        values.swapaxes(0, axis)[: low + rng.integers((high - low) // 3 + 1)] = 0
    return maps


def null_studies(maps, rng):
    """Yield studies of 20 subjects in which the tested term has no effect."""
    drawn = maps[rng.permutation(len(maps))]
    own, differences = drawn[:20], drawn[:20] - drawn[20:]
    groups = {"group": ["a"] * 6 + ["b"] * 14}
    yield "The mean of differences between strangers", differences, {}
    yield "The same, each map cropped", cropped(differences, rng), {}
    by_group = {"columns": groups, "group_test": "group"}
    yield "Random groups of 6 and 14", own, by_group
    yield "The same, each map cropped", cropped(own, rng), by_group
    spread = np.where(np.arange(20) < 6, 2, 1).astype("f")[:, None, None, None]
    yield "The group of 6 varies twice as much", differences * spread, by_group
    age = {"age": rng.uniform(20, 70, 20), **groups}
    model = {"columns": age, "group_model": "age + group", "group_test": "age"}
    yield "A random covariate, beside the groups", own, model
    twins = np.repeat(differences[:10], 2, axis=0)
    twins[1::2] = 0.8 * twins[1::2] + 0.6 * differences[10:]
    yield "Twins who correlate 0.8, taken as strangers", twins, {}
    family = {"family": np.repeat(list("abcdefghij"), 2)}
    yield "The same, in blocks", twins, {"columns": family, "exchangeability_blocks": "family"}


def table(title, rows):
    print(f"\n| {title} | {' | '.join(CORRECTIONS)} |\n|{' --- |' * (1 + len(CORRECTIONS))}")
    for name, cells in rows:
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def found(maps, affine, draws):
    for size, crop in ((12, False), (20, False), (20, True)):
        counts = []
        for seed in range(draws):
            rng = np.random.default_rng(seed)
            own = maps[rng.permutation(len(maps))[:size]]
            own = cropped(own, rng) if crop else own
            counts.append([count(own, affine, **how) for how in CORRECTIONS.values()])
        yield f"{size} subjects{', each cropped' * crop}", [f"{n:,.0f}" for n in np.mean(counts, 0)]


def false_studies(maps, affine, draws):
    """On every other voxel, with 100 permutations, to keep the time in bounds."""
    maps, affine, totals = maps[:, ::2, ::2, ::2], affine * [2, 2, 2, 1], {}
    for seed in range(draws):
        for index, (name, own, model) in enumerate(null_studies(maps, np.random.default_rng(seed))):
            row = totals.setdefault((index, name), dict.fromkeys(CORRECTIONS))
            for column, how in CORRECTIONS.items():
                if how["correction"] == "permutation" or "exchangeability_blocks" not in model:
                    hit = count(own, affine, n_permutations=100, seed=seed, **model, **how) > 0
                    row[column] = (row[column] or 0) + hit
    for (_, name), row in totals.items():
        yield name, ["refused" if total is None else str(total) for total in row.values()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5, help="samples of subjects, for power")
    parser.add_argument("--nulls", type=int, default=200, help="null studies of each kind")
    given = parser.parse_args()
    warnings.simplefilter("ignore", InputNote)
    image = nib.load(Path(os.environ["OPTDESIGN_TEST_DATA"], "studies", "stressor_maps.nii.gz"))
    maps = np.moveaxis(image.get_fdata(dtype="f"), 3, 0)
    size = np.count_nonzero(maps[0])
    table(f"Voxels found, of {size:,}", found(maps, image.affine, given.draws))
    table(f"False studies in {given.nulls}", false_studies(maps, image.affine, given.nulls))


if __name__ == "__main__":
    main()
