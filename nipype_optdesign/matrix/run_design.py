"""The whole design matrix of one run: optimised columns, then fixed nuisance columns."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import note, quoted
from ..model import HRF, residual_maker
from ..model.arrays import FloatArray
from ..model.nuisance import distinct_names
from ..options.matrix import ResponseOptions
from .balance import balanced
from .bargain import Bargain
from .effects import Hypothesis
from .layouts.free import free_columns
from .layouts.shared import shared_columns, single_columns
from .layouts.whitened import OptimisedColumns, WhitenedRun
from .performance import CANONICAL, DERIVATIVE, OPTIMISED, Performance, assess
from .responses import Responses
from .run_model import RunModel, first_confounded

#: Past these, the user is told that the design falls short.
_LEAK_LIMIT, _BIAS_LIMIT, _VARIANCE_LIMIT = 0.03, 0.25, 10.0


@dataclass(frozen=True, eq=False)
class RunMatrix:
    """A design matrix with its contrasts."""

    #: Scans by columns, not whitened.
    matrix: FloatArray
    names: list[str]
    #: The weights on the first columns that estimate each effect: effects by columns.
    readout: FloatArray
    hypotheses: list[Hypothesis]
    #: `Nuisance.kinds`, of the last columns.
    nuisance_kinds: tuple[str, ...] = field(default=(), kw_only=True)

    def weights(self, hypothesis: Hypothesis) -> FloatArray:
        """A contrast as rows of weights on the matrix's columns."""
        rows = hypothesis.weights @ self.readout
        return np.pad(rows, ((0, 0), (0, len(self.names) - rows.shape[1])))


@dataclass(frozen=True, eq=False)
class RunDesign(RunMatrix):
    """An optimised matrix, and how well it does."""

    columns: OptimisedColumns
    responses: Responses
    #: Why each contrast that was asked for, but is not possible in this run, is not.
    missing: dict[str, str]
    #: By the name of a contrast's row, then by model.
    performance: dict[str, dict[str, Performance]]
    #: The weight on bias (k) that was given or chosen, unless φ was given.
    bias_weight: float | None = None
    #: By a contrast's row, `Bargain.ratios`; empty where the canonical model cannot be fitted.
    error_ratios: dict[str, float] = field(default_factory=dict)
    #: The one candidate that took the optimised columns' place; -1 is the canonical response.
    narrowed_to: int | None = None

    @property
    def basis(self) -> HRF | None:
        """The response functions behind each condition's columns, if there are such."""
        hrfs, mixing = self.responses.hrfs, self.columns.mixing
        return None if hrfs is None or mixing is None else hrfs.combined(mixing)


def _whitened(responses: Responses, nuisance: FloatArray, options: ResponseOptions) -> WhitenedRun:
    residuals = residual_maker(nuisance, options.ar)
    signals, canonical = residuals(responses.signals), residuals(responses.canonical)
    return WhitenedRun(responses, signals, canonical, nuisance.shape[1], options)


def _rows(asked: list[Hypothesis]) -> dict[str, FloatArray]:
    return {
        name: row for item in asked for name, row in zip(item.row_names, item.weights, strict=True)
    }


def _warn(performance: dict[str, dict[str, Performance]]) -> None:
    """One note, with the one remedy that all these faults share."""
    checks = (
        (
            lambda found: found.leak.max(),
            _LEAK_LIMIT,
            "may take up {:.0%} of responses that it should ignore",
        ),
        (lambda found: np.abs(found.bias).max(), _BIAS_LIMIT, "is biased by up to {:.0%}"),
        (
            lambda found: np.median(found.variance_ratio),
            _VARIANCE_LIMIT,
            "has {:.0f} times the variance of a known response",
        ),
    )
    faults = []
    for measure, limit, text in checks:
        values = {name: measure(models[OPTIMISED]) for name, models in performance.items()}
        worst = max(values, key=values.__getitem__)
        if values[worst] > limit:
            faults.append(f"The estimate of {quoted(worst)} {text.format(values[worst])}.")
    if faults:
        note(
            f"{' '.join(faults)} Narrow the ranges, or let the first level learn the HRF, as it "
            "does by default."
        )


def design_run(model: RunModel, options: ResponseOptions) -> RunDesign:
    """Optimise a run's matrix in the whitened space."""
    responses, fixed, found = model.responses, model.fixed, model.hypotheses
    rows = np.array(list(_rows(model.steering).values()))
    with_drift = np.column_stack(list(model.usual_nuisance.values()))
    run = _whitened(responses, fixed, options)
    usual = _whitened(responses, with_drift, options) if options.free_drift else run
    residuals = residual_maker(fixed, options.ar)
    loose_drift = residuals(with_drift[:, [n not in model.nuisance for n in model.usual_nuisance]])

    def optimise(weight: float | None) -> OptimisedColumns:
        weighted = replace(run, options=replace(options, bias_weight=weight))
        if options.layout == "shared":
            return shared_columns(weighted, rows)
        return free_columns(weighted, loose_drift)

    comparable = first_confounded(responses.canonical[:, :, 0], with_drift) is None
    bargain = Bargain(run, rows) if comparable and options.may_narrow else None
    weight, single = options.bias_weight, None
    if weight or options.phi or options.candidate_phi:
        columns = optimise(weight)
    else:
        weight, columns = balanced(optimise, responses, fixed, options.ar, rows, bargain)
    if bargain:
        single = bargain.better_candidate(residuals(columns.values), columns.readout)
    if single is not None:
        weight, columns = None, single_columns(run, rows, single)

    n_effects, named = len(responses.effects), _rows(found or model.steering)
    judged = np.array(list(named.values()))
    white, ratios = residuals(columns.values), {}
    if comparable:
        errors = Bargain(run, judged).ratios(white, columns.readout).tolist()
        ratios = dict(zip(named, errors, strict=True))
    models = {OPTIMISED: assess(run, white, columns.readout, judged)}
    for name, count in ((CANONICAL, 1), (DERIVATIVE, 2)):
        if count * n_effects < usual.dof and comparable:
            plain = usual.canonical[:, :, :count].transpose(0, 2, 1).reshape(len(fixed), -1)
            models[name] = assess(usual, plain, np.eye(n_effects, count * n_effects), judged)
    performance = {
        row: {name: results[index] for name, results in models.items()}
        for index, row in enumerate(named)
    }
    if found:
        _warn(performance)
    names = distinct_names([*columns.names, *model.nuisance])
    matrix = np.hstack([columns.values, fixed])
    return RunDesign(
        matrix,
        names,
        columns.readout,
        found,
        columns,
        responses,
        model.missing,
        performance,
        weight,
        ratios,
        single,
        nuisance_kinds=model.nuisance.kinds,
    )


def canonical_matrix(model: RunModel) -> RunMatrix:
    """The run's matrix under the canonical response."""
    effects = model.responses.effects
    matrix = np.hstack([model.responses.canonical[:, :, 0], model.fixed])
    names = distinct_names([*effects, *model.nuisance])
    return RunMatrix(
        matrix, names, np.eye(len(effects)), model.hypotheses, nuisance_kinds=model.nuisance.kinds
    )
