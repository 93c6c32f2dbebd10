"""Each unit's contrast in height, latency and width, free of what other responses explain.

A run's score is w'y, where w is the contrast's regressor for a shape, less what the other
conditions explain along the main shape. What the HRF's errors could add is then taken out: under
``shared``, any change of a location's one HRF; under ``separate``, any response of any other
condition. That is done for the study as a whole, so it costs each subject little.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, note
from ...model import spm_hrf
from ...model.subspaces import remove, span
from ..fit.shapes import learn_shapes, missed_share, peak_of
from ..fit.study import Moments, Study
from ..fit.summary import RunSummary
from .shared import SharedModel, prior_of
from .statistic import blocks, sample

N_SHAPES = 3
#: What holds for the whole map is learned from at most so many locations and units.
LOCATIONS, UNITS = 4000, 64
#: Values in the largest arrays of one block of locations.
_BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class Estimates:
    """``values`` is (units, components, locations), and NaN where a unit lacks the location.

    The first component is the contrast's height at the HRF's peak, in the data's units.
    """

    values: np.ndarray
    #: How much each unit counts, with a mean of 1.
    weights: np.ndarray
    #: Of the units' weighted mean, from the noise within runs: (components, components, locations).
    covariance: np.ndarray
    #: The squared z of the other responses, at each location.
    energy: np.ndarray

    @property
    def noise(self) -> np.ndarray:
        """The SD that the noise within runs gives the mean height."""
        return np.asarray(np.sqrt(self.covariance[0, 0]))


def weighed(study: Study) -> Study:
    """Weigh each unit by the inverse variance of its contrast, as a mixed model would.

    Subjects are taken to differ by as much as the noise of a usual one, which needs no estimate
    from the values that are tested. Nothing here changes when a sign is flipped.
    """
    shape, where = study.basis.approximate(spm_hrf()), sample(study.size, LOCATIONS)
    own = [np.square(_contrast(_design(study, run), shape, 1)).sum() for run in study.runs]
    information = np.bincount(study.unit, own) + 1e-300
    noise = noisiness(
        np.array([study.common(run, run.noise_variance, where) for run in study.runs])
    )
    variance = np.bincount(study.unit, np.multiply(noise, own)) / information / information
    weights = (unit_weights(variance) / information)[study.unit]
    return replace(study, weights=weights / weights.sum())


def noisiness(variances: np.ndarray) -> np.ndarray:
    """Return each row's usual variance, relative to the others' at the same locations."""
    had = variances > 0
    usual = np.exp(np.log(np.where(had, variances, 1)).sum(axis=0) / had.sum(axis=0).clip(1))
    rows = zip(variances / usual, had, strict=True)
    return np.array([np.median(row[seen]) if seen.any() else 1.0 for row, seen in rows])


def unit_weights(variance: np.ndarray) -> np.ndarray:
    """Return weights with a mean of 1 for units whose own noise has this variance."""
    weights = 1 / (variance + np.median(variance) + 1e-300)
    return np.asarray(weights / weights.mean())


def _coordinates(study: Study) -> np.ndarray:
    """Return (responses, columns): the contrast, and then all that is fitted beside it."""
    columns = np.eye(study.n_responses)
    if study.sides.against_rest:
        return np.delete(columns, 1, axis=1)
    columns[:2, :2] = [[0.5, 1], [-0.5, 1]]
    return columns


def _design(study: Study, run: RunSummary) -> np.ndarray:
    """Return a run's design in those coordinates, (rows, columns, splines)."""
    return np.asarray(_coordinates(study).T @ study.design(run))


def _others(design: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    return span((design[:, 1:] @ shapes).reshape(len(design), -1), 1e-8)


def _contrast(design: np.ndarray, shapes: np.ndarray, n_own: int) -> np.ndarray:
    return remove(_others(design, shapes[:, :n_own]), design[:, 0] @ shapes)


def _ridged_solve(study: Study, gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve normal equations for responses, giving up only what is invisible or very jagged."""
    if not gram.size:
        return right
    basis = study.basis
    copies = np.eye(len(gram) // basis.size)
    level = max(np.linalg.eigvalsh(gram)[-1], 1e-12) / np.linalg.eigvalsh(basis.gram)[-1]
    return np.linalg.solve(
        gram + 1e-6 * level * np.kron(copies, basis.gram + basis.roughness), right
    )


class Estimator:
    """Learns a study's shapes and its runs' weights; calling it reads the runs, block by block."""

    def __init__(self, study: Study, moments: Moments, shared: bool, flipped: bool = True) -> None:
        """Unless its sign will be ``flipped``, a difference may not choose its own shape."""
        self.study, self.moments, self.prior = study, moments, prior_of(study.basis)
        self.coordinates = _coordinates(study)
        self.smooth = np.kron(self.coordinates[:, 1:], self.prior.frame)
        self.model: SharedModel | None = None
        usual = None
        if self.smooth.size:
            seen = self._cross(sample(study.size, LOCATIONS))
            self.model = SharedModel(self.prior, self.smooth.T @ moments.gram @ self.smooth, seen)
            fit = self.model.fit(seen)
            # Noise alone gives each response a squared z near 1, and the search adds a few.
            clear = np.maximum(fit.energy - 2 * (len(seen) + N_SHAPES), 0)
            if clear.mean() > 0.25:
                # Refined HRFs take any shape where the design is blind, as blocks are.
                usual = self.prior.frame @ fit.start @ clear
        self.shared = shared
        #: What the splines cannot hold of the other responses.
        self.missed = 0.0 if usual is None else missed_share(study.basis, study.basis.gram, usual)
        self.shapes = learn_shapes(study.basis, study.basis.gram, None, usual)
        # Against rest, the fit with no effect lacks a whole response, which distorts the others.
        if study.sides.against_rest or (flipped and (usual is None or not shared)):
            self.shapes = self._own_shapes(usual)
        self.weights = self._score_weights()

    def _cross(self, where: slice) -> np.ndarray:
        cross = self.smooth.T @ self.moments.cross[:, where]
        cross /= np.sqrt(self.moments.variance[where])
        return np.asarray(cross.reshape(-1, self.prior.frame.shape[1], cross.shape[1]))

    def _own_shapes(self, usual: np.ndarray | None) -> np.ndarray:
        """Learn them from the squares of each unit's contrast, which its sign cannot change."""
        study, size = self.study, self.study.basis.size
        where = sample(study.size, LOCATIONS)
        gram, scatter = np.zeros((2, size, size))
        for unit in range(len(study.units))[sample(len(study.units), UNITS)]:
            evidence = variance = information = np.zeros(())
            for run in (study.runs[index] for index in np.flatnonzero(study.unit == unit)):
                design = _design(study, run)
                own = remove(_others(design, self.shapes), design[:, 0])
                evidence = evidence + own.T @ study.common(run, run.projections, where)
                information = information + own.T @ own
                variance = variance + np.sum(own**2) * study.common(run, run.noise_variance, where)
            if (seen := variance > 0).any():
                scaled = evidence[:, seen] * np.sqrt(np.trace(information) / variance[seen])
                scatter += scaled @ scaled.T / seen.sum()
                gram += information
        return learn_shapes(study.basis, gram, scatter, usual)

    def _score_weights(self) -> list[np.ndarray]:
        """Return w for each run, (rows, components), with the components made uncorrelated."""
        study, n_own = self.study, 1 if self.shared else N_SHAPES
        tested, nuisance, raw = [], [], 0.0
        for run, weight in zip(study.runs, study.weights, strict=True):
            design = _design(study, run)
            tested.append(_contrast(design, self.shapes, n_own))
            # What the two sides would tell of the contrast if neither overlapped anything.
            sides = study.design(run)[:, :2] @ self.shapes[:, 0] * self.coordinates[:2, 0]
            raw += weight * np.sum(sides**2)
            if not self.shared:
                flat = design[:, 1:].reshape(len(design), -1)
                nuisance.append(remove(_others(design, self.shapes), flat))
        if nuisance:
            overlap = _ridged_solve(
                study, self._products(nuisance, nuisance), self._products(nuisance, tested)
            )
            tested = [own - others @ overlap for own, others in zip(tested, nuisance, strict=True)]
        covariance = self._products(tested, tested)
        _check_separable(study, covariance[0, 0] / (raw + 1e-300), self.shared)
        rotation = _decorrelate(covariance)
        return [own @ rotation for own in tested]

    def _products(self, left: list[np.ndarray], right: list[np.ndarray]) -> np.ndarray:
        pairs = zip(self.study.weights, left, right, strict=True)
        return np.asarray(sum(weight * first.T @ second for weight, first, second in pairs))

    def __call__(self, between: bool) -> Estimates:
        """``between`` says that subjects will be compared, so their common effect must cancel."""
        study, moments = self.study, self.moments
        designs = [study.design(run).reshape(len(run.design), -1) for run in study.runs]
        height = np.kron(self.coordinates[:, 0], self.shapes[:, 0])
        # What each run adds to its unit's score for a contrast whose peak is 1.
        gains = np.array([w[:, 0] @ x @ height for w, x in zip(self.weights, designs, strict=True)])
        gains *= study.weights / peak_of(study.basis, self.shapes[:, 0])
        shares = np.bincount(study.unit, gains)
        _check_informative(study, np.bincount(study.unit, gains / study.weights))
        gram = self._products(designs, designs)
        tested = self._products(designs, self.weights)
        # `Moments` has this unit, in which the model was set up.
        unit = np.trace(gram) / np.trace(moments.gram)
        freely = _ridged_solve(study, moments.gram, np.eye(len(gram))) if between else None
        count, rank = len(study.units), tested.shape[1]
        result = Estimates(
            np.zeros((count, rank, study.size), dtype=np.float32),
            shares / shares.mean(),
            np.zeros((rank, rank, study.size), dtype=np.float32),
            np.zeros(study.size),
        )
        depth = (rank + 3) * self.smooth.shape[1] + len(gram)
        for where in blocks(study.size, depth, _BLOCK_VALUES):
            scale = moments.scale * np.sqrt(moments.variance[where], dtype=np.float32)
            own = np.eye(rank, dtype=np.float32)[:, :, None].repeat(len(scale), axis=2)
            fitted, overlap, frame = np.zeros((0, len(scale))), None, self.smooth[:, :0]
            if self.model is not None:
                along = self.smooth.T @ tested
                asked = along.reshape(-1, self.prior.frame.shape[1], rank) / unit
                fit = self.model.fit(self._cross(where), asked if self.shared else None)
                result.energy[where] = fit.energy
                if self.shared:
                    fitted, overlap, frame = fit.coefficients * scale, fit.overlap, self.smooth
                    own -= along.T.astype(np.float32) @ overlap
            if freely is not None:
                # Unequal designs would turn whatever all subjects share into a difference.
                cross = moments.cross[:, where] * moments.scale
                left = freely @ (cross - moments.gram @ frame @ fitted)
                fitted, frame = frame @ fitted + left, np.eye(len(gram))
                common = tested.T @ left
                if overlap is not None:
                    common -= np.einsum("sdj,dj->sj", overlap, self.smooth.T @ gram @ left)
            fitted = fitted.astype(np.float32)
            values, held = result.values[..., where], np.zeros((count, len(scale)), np.float32)
            variance = np.zeros((rank, len(scale)), dtype=np.float32)
            for index, run in enumerate(study.runs):
                weight, design = study.weights[index], designs[index]
                readers = self.weights[index].T
                if overlap is not None:
                    readers = np.vstack([readers, (design @ self.smooth).T])
                readers = weight * readers
                seen = readers.astype(np.float32) @ study.common(run, run.projections, where)
                seen -= (readers @ design @ frame).astype(np.float32) @ fitted
                scores = seen[:rank]
                if overlap is not None:
                    scores = scores - np.einsum("sdj,dj->sj", overlap, seen[rank:])
                had = study.present[index, where]
                values[study.unit[index]] += scores * had
                held[study.unit[index]] += np.float32(gains[index]) * had
                noise = study.common(run, run.noise_variance, where)
                variance += np.sum(readers[:rank] ** 2, axis=1)[:, None] / shares.sum() ** 2 * noise
            kept = np.maximum(own[0, 0], 1e-6)
            values /= np.where(held > 0, held, np.nan)[:, None] * kept
            if freely is not None:
                values += (common / shares.sum() / kept).astype(np.float32)
            spread = np.sqrt(variance) * shares.sum() / (kept * held.sum(axis=0))
            result.covariance[..., where] = own * spread * spread[:, None]
        return result


def joined(parts: list[tuple[np.ndarray, Estimates]]) -> Estimates:
    """Put sets of locations together, with as many components as all of them have."""
    if len(parts) == 1:
        return parts[0][1]
    order = np.argsort(np.concatenate([np.flatnonzero(where) for where, _ in parts]))
    each = [own for _, own in parts]
    rank = min(len(own.covariance) for own in each)
    return Estimates(
        np.concatenate([own.values[:, :rank] for own in each], axis=2)[..., order],
        np.mean([own.weights for own in each], axis=0),
        np.concatenate([own.covariance[:rank, :rank] for own in each], axis=2)[..., order],
        np.concatenate([own.energy for own in each])[order],
    )


def _decorrelate(covariance: np.ndarray) -> np.ndarray:
    """Orthonormalise in order, skipping shapes that the design can't tell from earlier ones."""
    kept: list[np.ndarray] = []
    for vector in np.eye(len(covariance)):
        for earlier in kept:
            vector = vector - earlier * (earlier @ covariance @ vector)
        if (variance := vector @ covariance @ vector) > 1e-5 * covariance[0, 0]:
            kept.append(vector / np.sqrt(variance))
    return np.column_stack(kept)


def _check_informative(study: Study, information: np.ndarray) -> None:
    if (weakest := information.min() / np.median(information)) < 1e-3:
        who = f"{study.unit_kind[:-1]} {study.units[information.argmin()]}"
        raise InputError(
            f"The events of {who} say next to nothing on {study.sides.text!r} "
            f"({max(weakest, 0):.2%} of the usual). Leave that {study.unit_kind[:-1]} out."
        )


def _check_separable(study: Study, share: float, shared: bool) -> None:
    first, second = study.sides.names
    remedy = "a slower drift or fewer conditions"
    if not shared:
        remedy = f"--hrf-model shared, a shorter --hrf-window, {remedy}"
    if not share > 1e-3:
        raise InputError(
            f"The timing of the events can't separate {first!r} from {second!r}: their difference "
            "is confounded with drift, confounds or other responses. Check that their onsets "
            f"differ, or use {remedy}."
        )
    if share < 0.1:
        note(
            f"Only {share:.1%} of the information on {first!r} against {second!r} is not "
            f"confounded with other responses, so power is low. Try {remedy}."
        )
