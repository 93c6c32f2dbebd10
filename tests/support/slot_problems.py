"""Small problems on slots, for the tests of criteria and searches."""

import numpy as np

from nipype_optdesign.options.criteria import CriterionOptions
from nipype_optdesign.sequences import build_criterion
from nipype_optdesign.sequences.criteria.criterion import Reference

#: Few HRF shapes, so that a maximin criterion is quick.
NARROW = {"peak_range": (6.0, 6.2), "onset_range": (0.0, 0.1)}


def criterion_for(objective, n_conditions, layout, **options):
    options = CriterionOptions(objective=objective, **options)
    names = list("ABCDEF"[:n_conditions])
    return build_criterion(options, names, tr=layout.tr, isi=layout.isi, shifts=layout.shifts)


def score_of(criterion, layout, labels):
    return criterion.score(layout.runs(labels, criterion.conditions))


def random_labels(n_conditions, layout, seed=0):
    shape = (1 if layout.shifts else layout.n_runs, layout.n_slots)
    return np.random.default_rng(seed).integers(n_conditions + 1, size=shape)


def with_made_up_references(criterion):
    """Spares the search for references, where a test doesn't depend on their values."""
    rng = np.random.default_rng(0)
    sizes = [len(problem.plan) for problem in criterion.reference_problems()]
    if sizes:
        criterion.set_references([Reference(rng.uniform(20, 21, n), 20.0) for n in sizes])
    return criterion
