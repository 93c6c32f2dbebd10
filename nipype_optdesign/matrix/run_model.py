"""What is to be fitted to a run, checked before its noise is known or its matrix optimised."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, listing, note, quoted
from ..model.arrays import BoolArray, FloatArray
from ..model.nuisance import Confounds, Nuisance, run_nuisance
from ..model.subspaces import independent_columns, orthonormal, remove, svd
from ..options.matrix import ResponseOptions
from .effects import Hypothesis, hypotheses
from .layouts.free import columns_to_fit
from .responses import Responses


@dataclass(frozen=True, eq=False)
class CandidateBasis:
    """The few functions that hold the candidates of non-zero weight, for every effect alike."""

    #: Scans by effects by functions, free of the nuisance.
    columns: FloatArray
    #: Each candidate as a mixture of the functions.
    mixing: FloatArray
    #: How likely each is beforehand, and the seconds by which it follows the canonical one.
    prior: FloatArray
    delays: FloatArray
    #: `Responses.trial_peaks`, or ones.
    trial_peaks: FloatArray
    #: The candidates in words.
    candidates: str


@dataclass(frozen=True, eq=False)
class RunModel:
    responses: Responses
    nuisance: Nuisance
    #: The nuisance with its drift, which differs only where the drift is left to the optimiser.
    usual_nuisance: dict[str, FloatArray]
    #: The contrasts to estimate, and those that the matrix is optimised for.
    hypotheses: list[Hypothesis]
    steering: list[Hypothesis]
    #: Why each contrast that was asked for, but is not possible in this run, is not.
    missing: dict[str, str]

    @cached_property
    def fixed(self) -> FloatArray:
        return np.column_stack(list(self.nuisance.values()))

    def basis(self, misfit: float, most: int) -> CandidateBasis:
        """The fewest functions, up to ``most``, that miss only ``misfit`` of any candidate."""
        responses, used = self.responses, self.responses.weights > 0
        functions = remove(orthonormal(self.fixed), responses.functions)
        sizes = np.sqrt(np.sum(functions**2, axis=(0, 2)))[:, None]
        stacked: Any = np.linalg.qr((functions / sizes).reshape(-1, functions.shape[2]), mode="r")
        stacked = responses.mixed(stacked) * used
        energy, weights = np.sum(stacked**2, axis=0), responses.weights
        # In this order the leading functions hold most of the likely candidates.
        left, values, right = svd(stacked * np.sqrt(weights))
        count = np.clip(columns_to_fit(stacked[:, used], misfit), 1, most)
        count = min(count, np.sum(values > 1e-9 * values[0]))
        axes = (right[:count] * np.sqrt(weights)).T / values[:count]
        # A candidate that misses the run has no say.
        mixing = (stacked.T @ left[:, :count]) * (energy > 1e-6 * energy.max())[:, None]
        return CandidateBasis(
            functions @ responses.unmixed(axes),
            mixing[used],
            weights[used],
            responses.delays[used],
            np.ones(used.sum()) if responses.trial_peaks is None else responses.trial_peaks[used],
            responses.description,
        )


def _visible(responses: Responses, keep: BoolArray) -> Responses:
    peaks = np.abs(responses.functions[keep]).max(axis=(0, 2))
    scale = np.abs(responses.functions).max(axis=(0, 2))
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
        functions=responses.functions[:, seen],
        canonical=responses.canonical[:, seen],
    )


def first_confounded(columns: FloatArray, nuisance: FloatArray) -> int | None:
    """The first column that the nuisance and the columns before it already span."""
    kept = {
        index - nuisance.shape[1]
        for index in independent_columns(np.hstack([nuisance, columns]), 1e-6)
    }
    return min(set(range(columns.shape[1])) - kept, default=None)


def _check_room(responses: Responses, nuisance: FloatArray, options: ResponseOptions) -> None:
    n_scans, n_effects, _ = responses.functions.shape
    needed = nuisance.shape[1] + n_effects * (options.columns or 1)
    if needed + 2 > n_scans:
        raise InputError(
            f"{n_scans} scans are too few for {needed} columns, {nuisance.shape[1]} of them "
            "drift, confounds and censored scans. Model fewer."
        )
    needs = [responses.functions @ responses.unmixed(responses.weights)]
    if options.fix_canonical:
        needs.append(responses.canonical[:, :, 0])
    for columns in needs:
        if (index := first_confounded(columns, nuisance)) is not None:
            raise InputError(
                f"The response to {quoted(responses.effects[index])} cannot be told from the other "
                "conditions, the drift and the confounds. Merge conditions of equal timing, or "
                "model less drift."
            )


def run_model(
    responses: Responses,
    frame_times: FloatArray,
    confounds: Confounds,
    options: ResponseOptions,
    further: tuple[str, ...] = (),
) -> RunModel:
    """``further`` are t contrasts that are estimated, but that the matrix is not optimised for."""
    responses = _visible(responses, confounds.keep)
    effects = responses.effects
    found, missing = hypotheses(effects, (*further, *options.contrast), options.f_contrast)
    own = {text.strip() for text in (*options.contrast, *options.f_contrast)}
    steering = [item for item in found if item.expression in own] or hypotheses(effects, (), ())[0]
    nuisance = usual = run_nuisance(options.drift_model, frame_times, confounds)
    _check_room(responses, np.column_stack(list(usual.values())), options)
    if options.free_drift:
        note(
            "Drift is not among the fixed columns, so t has no exact null distribution under drift."
        )
        nuisance = run_nuisance("none", frame_times, confounds)
    return RunModel(responses, nuisance, usual, found, steering, missing)
