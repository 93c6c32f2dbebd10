"""One run's locations through nilearn's GLM, a batch at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from nilearn.glm import ARModel, OLSModel, compute_contrast
from numpy.typing import NDArray

from ..matrix.run_design import RunDesign
from ..model import whiten
from ..model.arrays import FloatArray, IntArray
from ..options.matrix import FirstLevelOptions
from .autocorrelation import noise_groups, residual_autocorrelation
from .estimates import BATCH_VALUES, Estimate


def _batches(locations: IntArray, n_scans: int) -> list[IntArray]:
    step = max(BATCH_VALUES // n_scans, 1)
    return [locations[first : first + step] for first in range(0, len(locations), step)]


def _models(
    matrix: FloatArray, data: NDArray[np.float32], options: FirstLevelOptions
) -> Iterator[tuple[Any, IntArray]]:
    """Each noise model, with the locations that share it."""
    locations = np.arange(data.shape[1])
    if options.noise_model == "ols":
        yield OLSModel(matrix), locations
        return
    axes, order = np.linalg.qr(matrix)[0], min(int(options.noise_model[2:]), len(data) - 2)
    observed = np.vstack(
        [
            residual_autocorrelation(axes, data[:, batch].astype(float), order)
            for batch in _batches(locations, len(data))
        ]
    )
    groups, coefficients = noise_groups(observed, axes, options.ar_correction)
    for group in np.unique(groups):
        yield ARModel(matrix, coefficients[group]), locations[groups == group]


def fit_run(
    design: RunDesign, data: NDArray[np.float32], options: FirstLevelOptions
) -> list[Estimate]:
    """Estimate each of the design's contrasts from ``data``, scans by locations."""
    if not design.hypotheses:
        return []
    # Columns of one size keep the fit accurate whatever the confounds' units.
    scale = np.linalg.norm(design.matrix, axis=0)
    matrix = design.matrix / scale
    weights = [design.weights(item) / scale for item in design.hypotheses]
    effects = [np.empty((len(rows), data.shape[1])) for rows in weights]
    variances = np.empty((len(weights), data.shape[1]))
    for model, locations in _models(matrix, data, options):
        for batch in _batches(locations, len(data)):
            fitted, labels = {0: model.fit(data[:, batch].astype(float))}, np.zeros(len(batch))
            for index, (item, rows) in enumerate(zip(design.hypotheses, weights, strict=True)):
                found = compute_contrast(
                    labels, fitted, rows if item.kind == "F" else rows[0], item.kind
                )
                effects[index][:, batch], variances[index, batch] = found.effect, found.variance
    estimators = np.linalg.pinv(whiten(matrix, options.ar))
    return [
        Estimate(
            name=item.name,
            kind=item.kind,
            weights=[
                {name: float(w) for name, w in zip(design.responses.effects, row, strict=True) if w}
                for row in item.weights
            ],
            effect=effect,
            variance=variance,
            dof=float(len(matrix) - matrix.shape[1]),
            design_variance=float(np.sum((rows @ estimators) ** 2) / len(rows)),
            n_runs=1,
        )
        for item, rows, effect, variance in zip(
            design.hypotheses, weights, effects, variances, strict=True
        )
    ]
