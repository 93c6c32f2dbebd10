"""Candidate true models, reduced to what the objective needs of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model.arrays import FloatArray, IntArray
from ..model.subspaces import as_columns, finite, has_full_rank

MAX_SCANS = 20_000
MAX_VALUES = 50_000_000
#: Variance and bias count alike; also what stands in where φ plays no part.
EVEN_PHI = np.array(0.5)
_DEFAULT_BIAS_WEIGHT = {"a": 1000.0, "b": 100.0}


def thinned(prior: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
    """At most ``count`` candidates at even steps of the prior, and the weight each stands for."""
    if count >= len(prior):
        return np.arange(len(prior)), prior
    steps = (np.arange(count) + 0.5) / count * prior.sum()
    chosen, times = np.unique(np.searchsorted(np.cumsum(prior), steps), return_counts=True)
    return chosen, times / count


def check_size(n_scans: int, n_signals: int) -> None:
    """Refuse a problem that is too large, before anything is allocated."""
    if n_scans > MAX_SCANS:
        raise InputError(f"{n_scans:,} scans is past the limit of {MAX_SCANS:,} a run.")
    if n_scans * n_signals > MAX_VALUES:
        raise InputError(
            f"{n_scans:,} scans by {n_signals:,} candidate signals is past the limit of "
            f"{MAX_VALUES:,} values; use fewer candidates or conditions."
        )


def _per_candidate(values: ArrayLike, shape: tuple[int, ...], name: str) -> FloatArray:
    array = finite(values, name)
    if array.ndim == 1 and len(shape) == 2:
        array = array[:, None]
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise InputError(
            f"{name} needs one value, or one for each of {shape[0]} candidates."
        ) from None


@dataclass(frozen=True, eq=False)
class Candidates:
    """Models that may have made the data, in units of the noise's standard deviation.

    Build them with `from_models`, unless the signals are already at hand.

    Attributes:
        signals: Noise-free data, scans by candidates (Xᵢβᵢ/σᵢ).
        targets: True effects, candidates by contrasts (c'βᵢ/σᵢ).
        ideal_variance: Variance of each effect if its model were known (c'(Xᵢ'Xᵢ)⁻¹c).
        weights: How often each candidate is expected (wᵢ).
        phi: Share of the weight on variance rather than bias, candidates by contrasts (φᵢ).
        primary: The part of each signal that the contrasts ask about, if it is not all of it.
            Only the paper's initialisation uses it.
    """

    signals: FloatArray
    targets: FloatArray
    ideal_variance: FloatArray
    weights: FloatArray
    phi: FloatArray
    primary: FloatArray | None = None

    def __post_init__(self) -> None:
        signals = as_columns(self.signals, "the candidates' signals")
        targets = as_columns(self.targets, "the candidates' effects")
        if 0 in signals.shape or 0 in targets.shape or len(targets) != signals.shape[1]:
            raise InputError("Give at least one candidate, and a row of effects for each.")
        checked = {
            "signals": signals,
            "targets": targets,
            "ideal_variance": _per_candidate(self.ideal_variance, targets.shape, "ideal_variance"),
            "weights": _per_candidate(self.weights, targets.shape[:1], "weights"),
            "phi": _per_candidate(self.phi, targets.shape, "phi"),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if (self.weights < 0).any() or not self.weights.any():
            raise InputError("Candidate weights must be 0 or more, and not all 0.")
        if (self.phi <= 0).any() or (self.phi > 1).any():
            raise InputError("phi must be above 0 and at most 1.")

    @classmethod
    def from_models(
        cls,
        designs: Sequence[ArrayLike],
        signal_to_noise: Sequence[ArrayLike],
        contrasts: Sequence[ArrayLike],
        *,
        weights: ArrayLike = 1.0,
        phi: ArrayLike = 0.5,
    ) -> Self:
        """Take a design Xᵢ, its βᵢ/σᵢ and its contrast (or rows of them) for each candidate."""
        if not len(designs) == len(signal_to_noise) == len(contrasts) > 0:
            raise InputError(
                "Give a design, signal-to-noise values and a contrast for each candidate."
            )
        check_size(len(as_columns(designs[0], "candidate 1's design")), len(designs))
        signals, primary, targets, variances = [], [], [], []
        for number, parts in enumerate(zip(designs, signal_to_noise, contrasts, strict=True), 1):
            design = as_columns(parts[0], f"candidate {number}'s design")
            sizes = np.atleast_1d(finite(parts[1], f"candidate {number}'s signal-to-noise"))
            rows = np.atleast_2d(finite(parts[2], f"candidate {number}'s contrast"))
            if sizes.shape != design.shape[1:] or rows.shape[1:] != design.shape[1:]:
                raise InputError(
                    f"Candidate {number} has {design.shape[1]} columns, and needs as many "
                    "signal-to-noise values and contrast weights."
                )
            if not has_full_rank(design):
                raise InputError(f"Candidate {number}'s columns are zero or depend on each other.")
            signals.append(design @ sizes)
            primary.append(design @ np.linalg.pinv(rows) @ rows @ sizes)
            targets.append(rows @ sizes)
            variances.append(np.sum((rows @ np.linalg.pinv(design)) ** 2, axis=1))
            if signals[-1].shape != signals[0].shape or targets[-1].shape != targets[0].shape:
                raise InputError(
                    f"Candidate {number} differs from the first in its scans or contrasts."
                )
        return cls(
            np.column_stack(signals),
            np.array(targets),
            np.array(variances),
            finite(weights, "weights"),
            finite(phi, "phi"),
            np.column_stack(primary),
        )

    def with_phi(self, rule: Literal["a", "b"], bias_weight: float | None = None) -> Self:
        """Set φ by Pendse's choice A (eq. 53) or B (eq. 55), for an emphasis k on bias.

        Both give φ = 0 to a null candidate, which would ignore its variance: it gets 0.5.
        """
        if rule not in _DEFAULT_BIAS_WEIGHT:
            raise InputError(f"Unknown phi rule {rule!r}; choose 'a' or 'b'.")
        weight = _DEFAULT_BIAS_WEIGHT[rule] if bias_weight is None else bias_weight
        if not 0 < weight < np.inf:
            raise InputError("bias_weight must be above 0.")
        null = self.targets == 0
        squared = np.where(null, 1.0, self.targets**2)
        if rule == "a":
            phi = squared / (squared + weight * self.ideal_variance)
        else:
            # Eq. 55, rearranged so that it doesn't cancel for a small weight.
            phi = 2 / (1 + np.sqrt(1 + 8 * (weight * self.ideal_variance) ** 2 / squared))
        return replace(self, phi=np.where(null, 0.5, phi))

    @property
    def variance_weights(self) -> FloatArray:
        """2φᵢwᵢ, candidates by contrasts."""
        return 2 * self.phi * self.weights[:, None]

    @property
    def bias_weights(self) -> FloatArray:
        """(2 - 2φᵢ)wᵢ, candidates by contrasts."""
        return (2 - 2 * self.phi) * self.weights[:, None]
