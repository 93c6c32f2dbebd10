"""What halving or doubling each of the test's constants does to what it finds."""

from functools import partial
from unittest import mock

import numpy as np
import power
import public
import replication
import studies
from scipy import stats

from nipype_optdesign.lrmglm.selection import choice, edges, engine, shared, statistic
from nipype_optdesign.lrmglm.selection.maps import permutation_test

CONSTANTS = {
    "Width of the HRF's prior": (shared, "PRIOR_WIDTH"),
    "Subjects' worth of the map's covariance": (statistic, "PRIOR_SUBJECTS"),
    "Cost of timing": (statistic, "TIMING_COST"),
    "Both FWHMs": (engine, "FWHMS"),
    "Both p values at which TFCE starts": (engine, "FLOORS"),
    "Most weight of a responding voxel": (choice, "MOST_EMPHASIS"),
    "z at a cluster's edge": (edges, "EDGE_Z"),
}


def _changed(name, factor):
    module, constant = CONSTANTS[name]
    shared.prior_of.cache_clear()
    return mock.patch.object(module, constant, np.multiply(getattr(module, constant), factor))


def _real(change, quick):
    with _changed(*change):
        counts = [
            np.mean([np.sum(replication.ours(title, own).p_values <= 0.05) for own in samples])
            for title in list(public.CONTRASTS)[-1 if quick else 0 :]
            for samples in [replication.samples(title, 1)]
        ]
        values, space = replication.stressor()
        maps = permutation_test(values[20:], space, n_permutations=40 if quick else 1024, nprocs=1)
    return stats.gmean(np.add(counts, 0.5)), np.sum(maps.p_values <= 0.05)


def _simulated(task, changes, quick):
    case, seed = task
    common = {"seed": seed, "variant": "height", "shape": (12, 12, 6) if quick else power.SLAB}
    made, found = studies.simulation(**common | power.CASES[case]), []
    runs = (studies.simulated_run(made, subject) for subject in range(made.options.n_subjects))
    summaries = list(map(studies.summary_of, runs))
    for change in changes:
        with _changed(*change):
            found.append(power.rates_of(studies.selection(summaries, n_permutations=256), made))
    return found


def table(pool, quick):
    names = list(CONSTANTS)[: 1 if quick else None]
    changes = [(names[0], 1), *((name, factor) for name in names for factor in (0.5, 2))]
    real = np.array(list(pool.map(partial(_real, quick=quick), changes)))
    tasks = [(case, seed) for case in ("Height", "Latency") for seed in range(1 if quick else 2)]
    brains = np.mean(list(pool.map(partial(_simulated, changes=changes, quick=quick), tasks)), 0)
    cells = [
        [*(f"{x:.2f}" for x in (*own / real[0], true)), f"{far:.1%}"]
        for own, (true, far) in zip(real, brains, strict=True)
    ]
    rows = [["As they are", *cells[0]]] + [
        [name, *map(" / ".join, zip(*cells[1 + 2 * index : 3 + 2 * index], strict=True))]
        for index, name in enumerate(names)
    ]
    header = ["Halved / doubled", "Real studies", "Stressor maps", "Simulated cores", "Far voxels"]
    yield "Each constant halved and doubled", header, rows
