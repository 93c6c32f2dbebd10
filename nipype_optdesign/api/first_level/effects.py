"""Each condition's effect in one run, and no more: what a group test needs of the first level."""

from dataclasses import dataclass

import numpy as np

from ...glm.contrasts import Question
from ...glm.separate import SeparateFit
from ...glm.shared.estimates import SharedRuns
from ...model.arrays import FloatArray
from ...model.run import Run
from ...model.space import Space
from ...options.matrix import FirstLevelOptions
from .records import record_run


@dataclass(frozen=True, eq=False)
class ConditionEffects:
    #: The conditions and their modulators.
    names: tuple[str, ...]
    #: Names by locations.
    effects: FloatArray
    #: V, where runs are joined with weights of 1 / c'Vc for a contrast c.
    design_covariance: FloatArray
    space: Space
    percent: bool


def effects_of(run: Run, options: FirstLevelOptions) -> ConditionEffects:
    """With the model of `first_level`."""
    record = record_run(run, options)
    names, fit = record.effects, SeparateFit(record.fit)
    if record.fit.shared:
        runs = SharedRuns([record], run.space)
        effects = [runs.effect(Question(name, name, "t", [{name: 1.0}]))[0] for name in names]
    else:
        effects = [fit.effect(row[None]) for row in np.eye(len(names))]
    rows = fit.nominal_estimators
    return ConditionEffects(names, np.array(effects), rows @ rows.T, run.space, run.percent)
