"""Each condition's effect in one run, and no more: what a group test needs of the first level."""

from dataclasses import dataclass

from threadpoolctl import threadpool_limits

from ...glm.fit import RunFit, fit_run
from ...matrix.run_model import RunModel
from ...model.arrays import FloatArray
from ...model.run import Run
from ...model.space import Space
from ...options.matrix import FirstLevelOptions
from ..matrix.run import model_for, naming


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


def fit_named(model: RunModel, run: Run, options: FirstLevelOptions) -> RunFit:
    with naming(run.name):
        return fit_run(model, run, options)


def effects_of(run: Run, options: FirstLevelOptions) -> ConditionEffects:
    """With the matrix and the noise model of `first_level`."""
    with threadpool_limits(1):
        model = model_for(run.events, run.frame_times, run.confounds, options, run.name)
        fit = fit_named(model, run, options)
        names = model.responses.effects
        return ConditionEffects(names, fit.effects(), fit.design_covariance, run.space, run.percent)
