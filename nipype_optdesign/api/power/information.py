"""What each planned run tells of the contrast, under the analysis that it will be given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError, quoted
from ...io.confounds import read_confounds
from ...io.matrix_inputs import read_hrf_table
from ...matrix.run_design import design_run
from ...matrix.run_model import RunModel
from ...model import HRF, Contrast, Events, regressors, residual_maker, spm_hrf, whiten
from ...model.arrays import FloatArray
from ...options.matrix import FirstLevelOptions
from ...options.power import PowerOptions
from ...sequences.assessment.power import Information
from ...sequences.criteria.bases import with_changes
from ...sequences.criteria.information import RunTiming
from ..matrix.run import check_missing, model_for, naming

#: Seconds by which the true response is late.
DELAYS = (0.0, 1.0, 2.0, 3.0, 4.0)


@dataclass(frozen=True, eq=False)
class Plan:
    """One subject's runs, by name, and what is asked of them."""

    runs: list[RunTiming]
    names: list[str]
    conditions: tuple[str, ...]
    contrast: Contrast
    options: PowerOptions

    def __post_init__(self) -> None:
        one_sided = len(set(np.sign(self.contrast.weights)) - {0}) == 1
        if self.options.measure == "latency" and one_sided and self.options.groups == 1:
            raise InputError(
                f"A lag lies between two responses, and {quoted(self.contrast.name)} has one. "
                "Give a --contrast such as 'A - B', or --groups 2."
            )

    @cached_property
    def table(self) -> HRF | None:
        return read_hrf_table(self.options.hrf_table) if self.options.hrf_table else None

    @cached_property
    def hrf(self) -> HRF:
        """The true response, when it is on time."""
        table = self.table
        return spm_hrf() if table is None else table.combined(np.eye(table.n_functions)[0])

    @cached_property
    def late(self) -> HRF:
        """The same at each of `DELAYS`."""
        return HRF.stack([self.hrf.shifted(delay) for delay in DELAYS])

    @property
    def learns_hrf(self) -> bool:
        """Whether the effect comes from a first level that chooses among HRFs."""
        shares = self.options.measure == "height" and self.first_level.shares_hrf
        return shares and len(self.models[0].responses.delays) > 1

    @cached_property
    def first_level(self) -> FirstLevelOptions:
        names = ("contrast", "delay_range", "drift", "ar", "hrf_model", "hrf_table")
        return FirstLevelOptions.create(**{name: getattr(self.options, name) for name in names})

    @cached_property
    def models(self) -> list[RunModel]:
        models = [
            model_for(events, times, read_confounds(None, len(times)), self.first_level, name)
            for (events, times), name in zip(self.runs, self.names, strict=True)
        ]
        check_missing([model.missing for model in models], self.names)
        return models

    def planned(self) -> list[Information]:
        """Each run under our first level, if its response is clear; for a lag, the ROI model."""
        if not self.first_level.shares_hrf:
            return [self._optimal_matrix(k) for k in range(len(self.runs))]
        if self.options.measure == "height" and not self.learns_hrf:
            fixed = self.hrf.shifted(self.models[0].responses.delays[0])
            return self._under([fixed] * len(DELAYS), learned=False)
        return self._under([self.hrf.shifted(delay) for delay in DELAYS], learned=True)

    def canonical(self) -> list[Information]:
        """Each run under SPM's HRF alone or, for a lag, with its derivatives."""
        return self._under([spm_hrf()] * len(DELAYS), learned=False)

    def _unit_effects(self, events: Events, times: FloatArray) -> FloatArray:
        """Scans by delays: the series of a contrast of 1, or of a lag of 1 s at a height of 1."""
        late, weights = self.late, self.contrast.weights
        if self.options.measure == "latency":
            late, weights = late.derivative(), -np.sign(weights) / len(set(np.sign(weights)) - {0})
        else:
            weights = weights / (weights @ weights)
        return np.einsum("tcd,c->td", regressors(events, times, late, self.conditions), weights)

    def _under(self, hrfs: list[HRF], learned: bool) -> list[Information]:
        """A height for each condition; and a latency and a width for each set that shares them."""
        signs = np.sign(self.contrast.weights)
        sets, weights = np.ones((len(signs), int(learned))), self.contrast.weights
        if self.options.measure == "latency":
            sides = np.unique(signs)
            sets, weights = 1.0 * (signs[:, None] == sides), np.r_[0 * signs, sides]
        weights = np.pad(weights, (0, len(signs) + 2 * sets.shape[1] - len(weights)))
        functions, found = HRF.stack([with_changes(hrf) for hrf in hrfs]), []
        for (events, times), model in zip(self.runs, self.models, strict=True):
            clean = residual_maker(model.fixed, self.options.ar)
            series = clean(regressors(events, times, functions, self.conditions))
            height, later, wider = series.reshape(*series.shape[:2], -1, 3).transpose(3, 2, 0, 1)
            x = np.concatenate([height, later @ sets, wider @ sets], axis=2) * bool(
                model.hypotheses
            )
            cross = np.einsum("dtc,td->dc", x, clean(self._unit_effects(events, times)))
            found.append(Information(x.mT @ x, cross, weights))
        return found

    def _optimal_matrix(self, index: int) -> Information:
        """Such runs are joined by their estimates, so each counts as a single column."""
        efficiency, gains = 0.0, np.zeros(len(DELAYS))
        with naming(self.names[index]):
            design = design_run(self.models[index], self.first_level)
        if design.hypotheses:
            series = design.matrix, self._unit_effects(*self.runs[index])
            x, y = (whiten(own, self.options.ar) for own in series)
            gram = np.broadcast_to(x.T @ x, (len(DELAYS), x.shape[1], x.shape[1]))
            own = Information(gram, y.T @ x, design.weights(design.hypotheses[0])[0])
            (efficiency, *_), gains = own.solved()
        gram = np.full((len(DELAYS), 1, 1), efficiency)
        return Information(gram, efficiency * gains[:, None], np.ones(1))
