"""Haxby et al. (2001), subject 1, one slice: true events, and made-up ones."""

from functools import partial

import nibabel as nib
import numpy as np
import studies

from nipype_optdesign import compare_conditions
from nipype_optdesign.model.space import Grid
from nipype_optdesign.simulate.designs import epoch_design, trial_design

TR = 2.5


def _made_up(seed, files, mask):
    """The task's own responses are left in, as slow noise that no AR model describes."""
    rng, image = np.random.default_rng(seed), nib.load(mask)
    space, found = Grid(image.get_fdata() > 0, image.affine), []
    series = [
        nib.load(path).get_fdata(dtype=np.float32)[space.inside].T
        for path in rng.choice(files, 3, replace=False)
    ]
    for design in (trial_design, epoch_design):
        summaries = []
        for index, data in enumerate(series):
            events, times = design(TR * len(data), 1.0, rng), TR * np.arange(len(data))
            run = studies.as_run(data, space, times, events, str(index))
            summaries.append(studies.summary_of(run))
        found += [studies.selection(summaries[:n], ["1"] * n).any() for n in (1, 3)]
    return found


def haxby(pool, quick, folder, mask):
    files = sorted(folder.rglob("*_bold.nii*"))
    events = [path.with_name(path.name.split("_bold")[0] + "_events.tsv") for path in files]
    rows = []
    for count, pooling in (
        (12, "multiscale"),
        (12, "neighbours"),
        (3, "multiscale"),
        (1, "multiscale"),
    ):
        result = compare_conditions(
            files[:count],
            events[:count],
            subjects=["1"] * count,
            mask_file=mask,
            compare=("face", "house"),
            hrf_window=(-8, 24),
            pooling=pooling,
        )
        counts = (int(result.image(name).get_fdata().sum()) for name in ("selected", "core"))
        rows.append([count, pooling, *counts])
    yield "Faces against houses", ["Runs", "Pooling", "Selected", "Core"], rows
    seeds = range(2 if quick else 200)
    counts = np.sum(list(pool.map(partial(_made_up, files=files, mask=mask), seeds)), axis=0)
    rows = [["Brief trials", *counts[:2]], ["Epochs", *counts[2:]]]
    yield (
        f"Made-up events that select anything, of {len(seeds)}",
        ["Events", "1 run", "3 runs"],
        rows,
    )
