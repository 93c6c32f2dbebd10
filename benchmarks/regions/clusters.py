"""What is claimed of clusters that the same data chose.

All voxels of a slab respond. In one ball A is only smaller, and in another only later.
"""

from functools import partial
from itertools import product

import numpy as np
import simulation
from intervals import percent
from scipy import ndimage
from simulation import Truth

from nipype_optdesign.lrmglm.comparison import compare_summaries
from nipype_optdesign.model.space import Grid
from nipype_optdesign.options.lrmglm import ComparisonOptions

SHAPE, STUDIES = (16, 5, 5), 60
TRUTHS = (Truth(), Truth(gain=0.6), Truth(lag=1.0))
#: Times an ROI's noise. It keeps the balls near the threshold, where choosing matters most.
NOISE = {"events": 2.0, "blocks": 2.5}


def _kinds():
    places = np.indices(SHAPE).reshape(3, -1).T
    near = [np.linalg.norm(places - (x, 2, 2), axis=1) < 2.1 for x in (2, 13)]
    return near[0] + 2 * near[1]


def study(design, groups, count, seed):
    """Whether each ball is found, rightly and wrongly described, and wrongly with plain p."""
    rng, kinds, runs = np.random.default_rng([seed, count, groups]), _kinds(), []
    space = Grid(np.ones(SHAPE, dtype=bool), np.diag([3.0, 3, 3, 1]))
    level = NOISE[design] * np.sqrt(count / 12) / groups
    for label, patient in zip(simulation.labels(count), simulation.is_patient(count), strict=True):
        events = simulation.events_of(design, rng)
        truths = TRUTHS if patient or groups == 1 else TRUTHS[:1] * 3
        series = simulation.signal(design, events, [seed % 20] * 3, truths, rng)[:, kinds]
        noise = simulation.noise(series.shape, rng)
        smooth = ndimage.gaussian_filter(noise.reshape(-1, *SHAPE), (0, 0.7, 0.7, 0.7), mode="wrap")
        series += level * smooth.reshape(series.shape) * noise.std() / smooth.std()
        runs.append(simulation.summary(series, events, space, label))
    options = ComparisonOptions(compare=("A", "B"), n_permutations=200, seed=seed)
    model = simulation.two_groups(count) if groups == 2 else None
    fit = compare_summaries(runs, simulation.labels(count), options, design=model, nprocs=1)
    numbers = np.arange(1, fit.clusters.max() + 1)
    true = np.column_stack([np.isin(numbers, fit.clusters[kinds == kind]) for kind in (1, 2)])
    ours, plain = fit.cluster_p()[:, :2] <= 0.05, fit.cluster_effects.p[:, 0, :2] <= 0.05
    return [own.any(axis=0) for own in (true, ours & true, ours & ~true, plain & ~true)]


def claims(pool, quick):
    rows = []
    for case in product(("events", "blocks"), (1, 2), (12, 30)[: 2 - quick]):
        found = list(pool.map(partial(study, *case), range(1 if quick else STUDIES)))
        pairs = np.mean(found, axis=0)
        rows.append([*case, *(" / ".join(map(percent, pair)) for pair in pairs)])
    header = ["Design", "Groups", "Subjects", "Ball found", "Its aspect named", "Named falsely"]
    yield "Clusters (% of studies; height / latency)", [*header, "The same, with plain p"], rows
