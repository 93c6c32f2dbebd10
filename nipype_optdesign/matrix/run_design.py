"""The whole design matrix of one run: optimised columns, then fixed nuisance columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, listing, note, quoted
from ..model import HRF, drift_basis, residual_maker
from ..model.arrays import BoolArray, FloatArray
from ..model.nuisance import distinct_names, nuisance_columns
from ..model.subspaces import independent_columns
from ..options.matrix import ResponseOptions
from .balance import balanced
from .effects import Hypothesis, hypotheses
from .layouts.free import free_columns
from .layouts.shared import shared_columns
from .layouts.whitened import OptimisedColumns, WhitenedRun
from .performance import CANONICAL, DERIVATIVE, OPTIMISED, Performance, assess
from .responses import Responses

#: Past these, the user is told that the design falls short.
_LEAK_LIMIT, _BIAS_LIMIT, _VARIANCE_LIMIT = 0.03, 0.25, 10.0


@dataclass(frozen=True, eq=False)
class RunDesign:
    """A design matrix with its contrasts, and how well it does."""

    #: Scans by columns, not whitened.
    matrix: FloatArray
    names: list[str]
    columns: OptimisedColumns
    responses: Responses
    hypotheses: list[Hypothesis]
    #: Why each contrast that was asked for, but is not possible in this run, is not.
    missing: dict[str, str]
    #: By the name of a contrast's row, then by model.
    performance: dict[str, dict[str, Performance]]
    #: The weight on bias (k) that was given or chosen, unless φ was given.
    bias_weight: float | None = None

    def weights(self, hypothesis: Hypothesis) -> FloatArray:
        """A contrast as rows of weights on the matrix's columns."""
        rows = hypothesis.weights @ self.columns.readout
        return np.pad(rows, ((0, 0), (0, len(self.names) - rows.shape[1])))

    @property
    def basis(self) -> HRF | None:
        """The response functions behind each condition's columns, if there are such."""
        hrfs, mixing = self.responses.hrfs, self.columns.mixing
        return None if hrfs is None or mixing is None else hrfs.combined(mixing)


def _visible(responses: Responses, keep: BoolArray) -> Responses:
    peaks = np.abs(responses.signals[keep]).max(axis=(0, 2))
    scale = np.abs(responses.signals).max(axis=(0, 2))
    seen = peaks > 1e-3 * scale
    if not seen.any():
        raise InputError("No event has a response within the run. Check the onsets, TR and scans.")
    names = np.array(responses.effects, dtype=object)
    if not seen.all():
        note(
            f"{listing(names[~seen])} left no response in the run's usable scans, and was left out."
        )
    return replace(
        responses,
        effects=tuple(names[seen]),
        signals=responses.signals[:, seen],
        canonical=responses.canonical[:, seen],
    )


def _first_confounded(columns: FloatArray, nuisance: FloatArray) -> int | None:
    """The first column that the nuisance and the columns before it already span."""
    kept = {
        index - nuisance.shape[1]
        for index in independent_columns(np.hstack([nuisance, columns]), 1e-6)
    }
    return min(set(range(columns.shape[1])) - kept, default=None)


def _whitened(responses: Responses, nuisance: FloatArray, options: ResponseOptions) -> WhitenedRun:
    n_scans, n_effects, _ = responses.signals.shape
    needed = nuisance.shape[1] + n_effects * (options.columns or 1)
    if needed + 2 > n_scans:
        raise InputError(
            f"{n_scans} scans are too few for {needed} columns, {nuisance.shape[1]} of them "
            "drift, confounds and censored scans. Model fewer."
        )
    residuals = residual_maker(nuisance, options.ar)
    needs = [responses.signals @ responses.weights]
    if options.fix_canonical:
        needs.append(responses.canonical[:, :, 0])
    for columns in needs:
        if (index := _first_confounded(columns, nuisance)) is not None:
            raise InputError(
                f"The response to {quoted(responses.effects[index])} cannot be told from the other "
                "conditions, the drift and the confounds. Merge conditions of equal timing, or "
                "model less drift."
            )
    return WhitenedRun(
        responses,
        residuals(responses.signals),
        residuals(responses.canonical),
        nuisance.shape[1],
        options,
    )


def _warn(performance: dict[str, dict[str, Performance]]) -> None:
    checks = (
        (
            lambda found: found.leak.max(),
            _LEAK_LIMIT,
            "may take up {:.0%} of responses that it should ignore; "
            "narrow the ranges, or use more --columns",
        ),
        (
            lambda found: np.abs(found.bias).max(),
            _BIAS_LIMIT,
            "is biased by up to {:.0%}; narrow the ranges, or raise --bias-weight",
        ),
        (
            lambda found: np.median(found.variance_ratio),
            _VARIANCE_LIMIT,
            "has {:.0f} times the variance of a known response; "
            "narrow the ranges, or lower --bias-weight",
        ),
    )
    for measure, limit, text in checks:
        values = {name: measure(models[OPTIMISED]) for name, models in performance.items()}
        worst = max(values, key=values.__getitem__)
        if values[worst] > limit:
            note(f"The estimate of {quoted(worst)} {text.format(values[worst])}.")


def design_run(
    responses: Responses,
    frame_times: FloatArray,
    options: ResponseOptions,
    confounds: Mapping[str, FloatArray] | None = None,
    keep: BoolArray | None = None,
) -> RunDesign:
    """Optimise a run's matrix in the whitened space. ``keep`` is false for censored scans."""
    keep = np.ones(len(frame_times), dtype=bool) if keep is None else keep
    responses = _visible(responses, keep)
    found, missing = hypotheses(responses.effects, options.contrast, options.f_contrast)
    asked = found or hypotheses(responses.effects, (), ())[0]
    named = {
        name: row for item in asked for name, row in zip(item.row_names, item.weights, strict=True)
    }
    rows = np.array(list(named.values()))

    drift = drift_basis(options.drift_model, frame_times)
    nuisance = nuisance_columns(drift, confounds or {}, keep)
    fixed = np.column_stack(list(nuisance.values()))
    run = usual = _whitened(responses, fixed, options)
    comparable = _first_confounded(responses.canonical[:, :, 0], fixed) is None
    if options.free_drift:
        note(
            "Drift is not among the fixed columns, so t has no exact null distribution under drift."
        )
        nuisance = nuisance_columns(drift[:, :1], confounds or {}, keep)
        fixed = np.column_stack(list(nuisance.values()))
        run = _whitened(responses, fixed, options)
    residuals = residual_maker(fixed, options.ar)
    loose_drift = residuals(drift[:, 1:]) if options.free_drift else drift[:, :0]

    def optimise(weight: float | None) -> OptimisedColumns:
        weighted = replace(run, options=replace(options, bias_weight=weight))
        if options.layout == "shared":
            return shared_columns(weighted, rows)
        return free_columns(weighted, loose_drift)

    weight = options.bias_weight
    if weight or options.phi or options.candidate_phi:
        columns = optimise(weight)
    else:
        weight, columns = balanced(optimise, responses, fixed, options.ar, rows)

    n_effects = len(responses.effects)
    models = {OPTIMISED: assess(run, residuals(columns.values), columns.readout, rows)}
    for model, count in ((CANONICAL, 1), (DERIVATIVE, 2)):
        if count * n_effects < usual.dof and comparable:
            plain = usual.canonical[:, :, :count].transpose(0, 2, 1).reshape(len(keep), -1)
            models[model] = assess(usual, plain, np.eye(n_effects, count * n_effects), rows)
    performance = {
        name: {model: results[index] for model, results in models.items()}
        for index, name in enumerate(named)
    }
    if found:
        _warn(performance)
    return RunDesign(
        np.hstack([columns.values, fixed]),
        distinct_names([*columns.names, *nuisance]),
        columns,
        responses,
        found,
        missing,
        performance,
        weight,
    )
