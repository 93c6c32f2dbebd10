"""What it costs the first level to learn the HRF from a weak response.

No formula gives that: the first level trusts a location's own HRF only as far as its response is
clear. So its estimator is run on simulated subjects, reduced to the few rows that it reads.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...glm.contrasts import Asked
from ...glm.fit import shared_basis
from ...glm.joining import Sources, join
from ...glm.shared.model import Projected, SharedModel
from ...glm.shared.weighing import Weighing
from ...io.confounds import read_confounds
from ...model import regressors, residual_maker
from ...model.arrays import FloatArray
from ...model.noise.autoregressive import colour
from ...model.run import Run
from ...model.space import Space
from ...model.subspaces import span
from ..first_level.records import record_model
from .information import Plan

#: Simulated subjects; with many conditions, as many as have this many values, but not too few.
_SUBJECTS, _VALUES, _FEWEST = 2000, 2_000_000, 300


@dataclass(frozen=True, eq=False)
class Learning:
    """The first level of all the plan's runs together."""

    plan: Plan

    @cached_property
    def _reduced(self) -> tuple[SharedModel, FloatArray]:
        """The model; and in its rows, each condition's response: (rows, conditions, delays)."""
        plan, runs, responses = self.plan, [], []
        used = [pair for pair in zip(plan.runs, plan.models, strict=True) if pair[1].hypotheses]
        bases = [shared_basis(model) for _, model in used]
        peaks = np.mean([basis.trial_peaks for basis in bases], axis=0)
        for (run, model), basis in zip(used, bases, strict=True):
            clean, none = residual_maker(model.fixed, plan.options.ar), np.empty(0)
            columns = clean(basis.columns)
            frame = span(columns.reshape(len(columns), -1), 1e-7).T
            design, mixing = np.tensordot(frame, columns, 1), basis.mixing / peaks[:, None]
            runs.append(Projected(model.responses.effects, design, mixing, none, none))
            responses.append(
                np.tensordot(frame, clean(regressors(*run, plan.late, plan.conditions)), 1)
            )
        shared = SharedModel.of(runs, bases[0].prior)
        return shared, np.tensordot(np.vstack(shared.frames).T, np.vstack(responses), 1)

    @cached_property
    def _draws(self) -> FloatArray:
        """Subjects by rows of noise, after a column for their own effects.

        Their moments are made exact, which leaves chance a part only in what is not linear.
        """
        rows = len(self._reduced[1]) + 1
        count = int(np.clip(_VALUES // rows // len(self.plan.conditions), _FEWEST, _SUBJECTS))
        half = np.random.default_rng(0).standard_normal((count // 2, rows))
        if len(half) >= rows:
            half = np.linalg.qr(half)[0] * np.sqrt(len(half))
        return np.vstack([half, -half])

    def _heights(self, effects: FloatArray, height: float) -> FloatArray:
        """Subjects by conditions: the contrast has its effect, and all else is at ``height``."""
        weights = self.plan.contrast.weights
        unit = weights / (weights @ weights)
        return effects[:, None] * unit + height * (1 - unit * weights.sum())

    def mapped_variance(self, effect: float, between_sd: float, height: float, sd: float) -> float:
        """The mean of the first level's variance map, which also holds its doubt about the HRF."""
        plan, rng, records = self.plan, np.random.default_rng(0), []
        heights = self._heights(rng.normal(effect, between_sd, len(self._draws)), height)
        for (events, times), model, name in zip(plan.runs, plan.models, plan.names, strict=True):
            series = regressors(events, times, plan.hrf, plan.conditions)[:, :, 0] @ heights.T
            series += sd * colour(rng.standard_normal(series.shape), plan.options.ar)
            space, none = Space(np.ones(len(heights), bool)), read_confounds(None, len(times))
            run = Run(name, series, space, times, events, none, percent=True)
            records.append(record_model(model, run, plan.first_level))
        joined = join(Sources(tuple(records), (Asked(plan.first_level.contrast),)))
        return float(joined.estimates[0].variance.mean())

    def estimated(
        self, effect: float, between_sd: float, height: float, sd: float, delay: int
    ) -> tuple[float, float]:
        """The share of ``effect`` that is estimated, and the variance that noise adds.

        All conditions respond with ``height`` besides, and ``sd`` is the noise's innovations'.
        """
        (model, responses), plan = self._reduced, self.plan
        weights, own = plan.contrast.weights, effect + between_sd * self._draws[:, 0]
        values = self._heights(own, height) @ responses[:, :, delay].T / sd + self._draws[:, 1:]
        weighing = Weighing(model, values.astype(np.float32))
        row = weights[[plan.conditions.index(name) for name in model.effects]]
        found = weighing.effects(row[None])[0] * weighing.enlargement * sd
        gain = float(found.mean() / effect)
        return gain, float(np.var(found - gain * own))
