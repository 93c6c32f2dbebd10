"""What the data might have been with no effect: the signs of the residuals are flipped.

The residuals are those of the model without the tested term (Freedman and Lane, 1983), so for a
plain mean they are the data. Flipping them, where permuting would mix the groups, leaves each
subject its own variance. A flip's score is the residuals' length along one direction, which is
made a unit vector among the residuals so that every flip has the data's variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...model.groups.design import MIN_RESIDUALS, GroupDesign, code_span
from ...model.subspaces import remove
from .statistic import PRIOR_SUBJECTS, blocks, sample

#: With fewer distinct flips than this, none can give a p of 0.05.
MIN_FLIPS = 20
#: More residuals than this are kept in half precision.
_SINGLE_VALUES = 2**28


@dataclass(frozen=True)
class Resampling:
    """Scores are ``directions @ residuals``. The first resample is the data as they are."""

    #: (resamples, degrees of freedom of the term, observations)
    directions: np.ndarray
    #: Of the residuals.
    dof: int
    #: Whether random directions stand in for flips, which would be too few.
    rotated: bool
    #: Whether the observations past the tested ones are maps of noise.
    against_noise: bool = False


@dataclass(frozen=True)
class Hypothesis:
    """A weighted linear model of the observations ``combine @ rows``, with one tested term."""

    #: (observations, rows), with the square root of each observation's weight.
    combine: sparse.csr_array
    #: The observations that are flipped together, counted from 0.
    block: np.ndarray
    #: The term's columns, and an orthonormal basis of the rest of the model; both weighted.
    tested: np.ndarray
    nuisance: np.ndarray

    @classmethod
    def of(cls, design: GroupDesign | None, weights: np.ndarray) -> "Hypothesis":
        """``weights`` has one for each row. With no design, the rows' mean is tested."""
        count = len(weights)
        if design is None:
            combine, block = sparse.eye_array(count, format="csr"), np.arange(count)
            tested, nuisance = np.ones((count, 1)), np.zeros((count, 0))
        else:
            combine, block = sparse.csr_array(design.combine), design.block
            tested, nuisance = design.tested, design.nuisance
        roots = 1 / np.sqrt(combine.power(2) @ (1 / weights))
        weighted = sparse.csr_array(sparse.diags_array(roots) @ combine, dtype=np.float32)
        return cls(weighted, block, tested * roots[:, None], code_span(nuisance * roots[:, None]))

    def resampling(self, count: int, seed: int) -> Resampling:
        """Flip the blocks' signs or, where they are too few for that, rotate them."""
        own = remove(self.nuisance, self.tested / np.linalg.norm(self.tested, axis=0))
        frame = code_span(own)
        if frame.shape[1] == 1:
            frame = frame * np.sign(frame[:, 0] @ own[:, 0])
        n_blocks, dof = int(self.block.max()) + 1, len(frame) - self.nuisance.shape[1]
        signs = draw_signs(n_blocks, count, seed)
        directions, usable = self._among_residuals(signs[:, self.block, None] * frame)
        # A flip may turn the term into one of the others, and then tests nothing.
        if not (rotated := len(signs) < count and usable.sum() < MIN_FLIPS):
            return Resampling(directions[usable], dof, rotated)
        # Exact for normal subjects, however few (Langsrud, 2005). A block must move as one.
        rng = np.random.default_rng([seed, 1])
        if n_blocks == len(frame):
            moved = rng.standard_normal((count, *frame.shape))
        else:
            moved = rng.standard_normal((count, n_blocks, 1))[:, self.block] * frame
        moved[0] = frame
        return Resampling(self._among_residuals(moved)[0], dof, True)

    def _among_residuals(self, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Make each resample's directions orthonormal there; also say which keep their rank."""
        moved = moved - self.nuisance @ (self.nuisance.T @ moved)
        left, sizes, right = np.linalg.svd(moved, full_matrices=False)
        directions = np.ascontiguousarray((left @ right).transpose(0, 2, 1), dtype=np.float32)
        return directions, sizes[:, -1] > 1e-6

    def residuals(
        self, rows: np.ndarray, scale: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit the rest of the model to ``rows``, (rows, components, locations), NaN where missing.

        Returns the residuals in units of ``scale``, 0 where missing, and the testable locations.
        """
        kind = np.float16 if rows.size > _SINGLE_VALUES else np.float32
        values = np.empty((len(self.block), *rows.shape[1:]), dtype=kind)
        testable = np.empty(rows.shape[2], dtype=bool)
        units = np.broadcast_to(np.asarray(scale, dtype=np.float32), len(testable))
        for where in blocks(len(testable), rows[..., 0].size):
            own, testable[where] = self._residuals(rows[..., where] / units[where])
            values[..., where] = own.clip(-6e4, 6e4) if kind == np.float16 else own
        return values, testable

    def _residuals(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = (self.combine @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])
        present = ~np.isnan(values[:, 0])
        values = _unexplained(self.nuisance, np.nan_to_num(values, copy=False), present)
        testable = np.ones(rows.shape[2], dtype=bool)
        if len(partial := np.flatnonzero(~present.all(axis=0))):
            had, rank = present[:, partial], self.tested.shape[1]
            term = self._term(had)
            least = np.linalg.eigvalsh(np.einsum("irj,isj->jrs", term, term))[:, 0]
            enough = had.sum(axis=0) - self.nuisance.shape[1] - rank >= MIN_RESIDUALS
            testable[partial] = enough & (least > 1e-6 * np.square(self.tested).sum(axis=0).min())
            values[..., ~testable] = 0
        return values, testable

    def _term(self, present: np.ndarray) -> np.ndarray:
        """Return what only the term explains: (observations, degrees of freedom, locations)."""
        return _unexplained(self.nuisance, self.tested[:, :, None] * present[:, None], present)

    def effect(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the term's effect on ``rows``, (rows, locations), and its SE; NaN with no sign.

        The error is the sandwich estimate over blocks, which allows for unequal variances.
        """
        result = np.full((2, rows.shape[1]), np.nan)
        if self.tested.shape[1] == 1:
            for where in blocks(rows.shape[1], len(rows)):
                result[:, where] = self._effect(rows[:, where])
        return result[0], result[1]

    def _effect(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self.combine @ rows
        present = ~np.isnan(values)
        left = _unexplained(self.nuisance, np.nan_to_num(values)[:, None], present)[:, 0]
        term = self._term(present[:, :1] if present.all() else present)[:, 0]
        information = np.maximum(np.square(term).sum(axis=0), 1e-30)
        effect = (term * left).sum(axis=0) / information
        members = sparse.csr_array((np.ones(len(term)), (self.block, np.arange(len(term)))))
        shares = members @ (term * (left - term * effect))
        count, groups = present.sum(axis=0), np.count_nonzero(members @ present, axis=0)
        spent = (count - 1) / np.maximum(count - self.nuisance.shape[1] - 1, 1)
        variance = np.square(shares).sum(axis=0) * spent * groups / np.maximum(groups - 1, 1)
        return effect, np.sqrt(np.abs(variance)) / information


def residual_weights(design: GroupDesign, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Weigh each subject down by its residuals over the map, ``rows`` (rows, locations).

    Flips keep each subject's variance, but only weights keep a noisy group out of the others'
    residuals. What lifts or lowers a subject's whole map is a single draw, and is charged to all
    alike, or the weights would follow the very values that are tested.
    """
    rows = rows[:, sample(rows.shape[1], 4000)]
    rows = rows[:, ~np.isnan(rows).any(axis=0)]
    trust = rows.shape[1] / (rows.shape[1] + PRIOR_SUBJECTS)
    members = np.zeros((design.n_subjects, len(rows)))
    np.add.at(members, design.subject, np.abs(design.combine))
    for _ in range(3 if trust else 0):
        model = Hypothesis.of(design, weights)
        left = model.residuals(rows[:, None])[0][:, 0].astype(float)
        left /= np.sqrt(np.mean(left**2, axis=0)) + 1e-300
        level = left.mean(axis=1)
        counts = np.bincount(design.subject, 1 - np.sum(model.nuisance**2, axis=1)) + 1e-9
        own = np.bincount(design.subject, left.var(axis=1)) / counts
        variance = trust * own + (1 - trust) * own.mean() + level @ level / counts.sum()
        variance = np.maximum(variance, 0.1 * np.median(variance) + 1e-30)
        weights = weights / variance[members.argmax(axis=0)]
        weights /= weights.mean()
    return weights


def _unexplained(basis: np.ndarray, values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Project ``basis`` out of ``values``, (observations, any, locations), where ``present``."""
    if not basis.size:
        return values
    basis = basis.astype(values.dtype)
    sums = np.tensordot(basis.T, values, 1)
    if len(partial := np.flatnonzero(~present.all(axis=0))):
        size = basis.shape[1]
        pairs = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1).astype(float)
        grams = (present[:, partial].T @ pairs).reshape(-1, size, size) + 1e-7 * np.eye(size)
        solved = np.linalg.solve(grams, sums[..., partial].transpose(2, 0, 1))
        sums[..., partial] = solved.transpose(1, 2, 0)
    return np.asarray((values - np.tensordot(basis, sums, 1)) * present[:, None])


def draw_signs(n_blocks: int, count: int, seed: int) -> np.ndarray:
    """Return (flips, blocks), the data as they are first; every flip if there are few enough.

    Flipping all signs changes no statistic, so half of the patterns serve.
    """
    if 2 ** (n_blocks - 1) <= count:
        flips = (np.arange(2 ** (n_blocks - 1))[:, None] >> np.arange(n_blocks)) & 1
    else:
        flips = np.random.default_rng(seed).integers(0, 2, (count, n_blocks))
        flips[0] = 0
    return (1 - 2 * flips).astype(np.float32)


def rotations(size: int, tested: int, count: int, seed: int) -> Resampling:
    """Hold the first ``tested`` of ``size`` observations against the others, which are noise."""
    frames = np.linalg.qr(np.random.default_rng(seed).standard_normal((count, size, tested)))[0]
    frames[0] = np.eye(size, tested)
    return Resampling(np.ascontiguousarray(frames.transpose(0, 2, 1), np.float32), size, True, True)
