"""What Nipype's `Level1Design` takes from `SpecifyModel`, for FSL and for SPM alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import listing, note
from ...model.arrays import FloatArray
from ..names import safe_names
from .model import FslModel, plain_names


def _regressors(
    models: Sequence[FslModel],
) -> tuple[list[dict[str, FloatArray]], dict[str, FloatArray]]:
    """Each run's regressors by name, and the weight of each name in each t contrast.

    One list of contrasts serves all runs, and a name that a run lacks is skipped: A - B would
    become A. So a regressor gets a name of its own in a run where its weights differ.
    """
    runs: list[dict[str, FloatArray]] = [{} for _ in models]
    weights: dict[str, FloatArray] = {}
    for index in sorted(range(len(models)), key=lambda k: -models[k].estimable.sum()):
        model = models[index]
        own = list(zip(safe_names(model.columns), model.matrix.T, model.contrasts.T, strict=True))
        if not model.estimable.all():  # as in design.fsf
            own.append(("empty", np.zeros(len(model.matrix)), 1.0 * ~model.estimable))
        for name, values, column in own:
            name += "_" * name.endswith("TD")  # which Nipype takes for a temporal derivative
            while name in runs[index] or not np.array_equal(weights.get(name, column), column):
                name += f"_run{index + 1}"
            runs[index][name], weights[name] = values, column
    return runs, weights


def session_info(models: Sequence[FslModel], scans: Sequence[Any]) -> list[dict[str, Any]]:
    """Every column is a finished regressor, and the drift is among them: nothing is filtered."""
    return [
        {
            "scans": files,
            "cond": [],
            "regress": [{"name": name, "val": values.tolist()} for name, values in run.items()],
            "hpf": float("inf"),
        }
        for run, files in zip(_regressors(models)[0], scans, strict=True)
    ]


def model_contrasts(models: Sequence[FslModel]) -> list[tuple[Any, ...]]:
    """The t contrasts in the order of `design.con`, then the F tests that every run can make."""
    first, weights = models[0], _regressors(models)[1]
    names = plain_names([*first.contrast_names, *first.f_tests])
    t_names, f_names = names[: len(first.contrasts)], names[len(first.contrasts) :]
    contrasts: list[tuple[Any, ...]] = []
    for row, name in enumerate(t_names):
        used = {column: float(own[row]) for column, own in weights.items() if own[row]}
        contrast: tuple[Any, ...] = (name, "T", list(used), list(used.values()))
        usable = np.array([model.estimable[row] for model in models])
        if not usable.all():
            # SPM adds the sessions up. These weights keep that sum as large as with every run.
            contrast += ((usable / usable.mean()).tolist(),)
        contrasts.append(contrast)
    lost = [test for test in first.f_tests if any(test not in m.possible_f_tests for m in models)]
    if lost:
        note(f"model_contrasts leaves out {listing(lost)}: FSL needs an F test's rows in each run.")
    return contrasts + [
        (name, "F", [contrasts[row] for row in rows])
        for name, (test, rows) in zip(f_names, first.f_tests.items(), strict=True)
        if test not in lost
    ]
