"""Weighing the candidate HRFs in each location, and the effects that follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...model.arrays import FloatArray
from ..noise import batches
from .model import SharedModel, Single
from .refinement import refined

#: Choosing among the candidates explains about as much noise as this many more columns.
_SEARCH_DOF = 2
#: Noise alone gives a fit this often at which a location starts to learn its own HRF, at which it
#: teaches the map's, and at which its test starts to allow for HRFs between the candidates.
_LEARNS, _TEACHES, _TESTED_FREELY = 0.1, 1e-4, 0.002
#: The most locations that teach, the steps of EM, and the locations that the stated prior is worth.
_TEACHERS, _STEPS, _PRIOR_LOCATIONS = 2048, 8, 10
#: The stated prior's least share, so that a location may always differ from the rest of the map.
_STATED_SHARE = 0.25
#: From this sum of squares on, what the nearest candidates miss would show in an effect.
_REFINED_EFFECT = 150.0
#: Candidates that share less than this have no mean response worth scaling an effect to.
_LEAST_GAIN = 0.5
#: A weight whose logarithm is this far below the largest is slow to compute, and nothing.
_LEAST_LOG = -40.0


def relative(logs: Single) -> tuple[Single, Single]:
    """Each row's exponentials over its largest, in place; and the largest's logarithm."""
    top = logs.max(axis=1)
    logs -= top[:, None]
    return np.exp(np.maximum(logs, np.float32(_LEAST_LOG), out=logs), out=logs), top


def logarithm(prior: FloatArray) -> Single:
    return np.log(prior, out=np.full(len(prior), -1e30), where=prior > 0).astype(np.float32)


def tempered(explained: Single, trust: Single, log_prior: Single) -> Single:
    """Weights, locations by candidates, from likelihoods to the power of ``trust``."""
    weights = relative(np.asarray(explained * (trust[:, None] / 2) + log_prior, np.float32))[0]
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def ramp(values: Single, start: float) -> FloatArray:
    """0 up to ``start``, and 1 from twice that."""
    return np.clip(values.astype(float) / start - 1, 0, 1)


@dataclass(frozen=True, eq=False)
class Weighing:
    """A model, and locations that share a prior over its candidates."""

    model: SharedModel
    #: From `SharedModel.joined`.
    values: Single

    def _by_chance(self, share: float) -> float:
        return float(special.chdtri(len(self.model.effects) + _SEARCH_DOF, share))

    @property
    def tested_freely(self) -> float:
        return self._by_chance(_TESTED_FREELY)

    @cached_property
    def strength(self) -> Single:
        some = batches(np.arange(len(self.values)), self.model.batch_width // 4 + 1)
        return np.concatenate([self.model.strength(self.values[b[0] : b[-1] + 1]) for b in some])

    @cached_property
    def prior(self) -> FloatArray:
        """How common each candidate is where the response is clear (empirical Bayes)."""
        stated = learned = self.model.usable_prior
        clear = np.flatnonzero(self.strength > self._by_chance(_TEACHES))
        if len(clear) < 2:
            return stated
        teachers = clear[:: -(-len(clear) // _TEACHERS)]
        explained = [
            self.model.explained(self.values[batch])
            for batch in batches(teachers, self.model.batch_width)
        ]
        likelihood = relative(np.vstack(explained) / 2 - np.float32(1e9) * (stated == 0))[0]
        likelihood = likelihood.astype(float)
        for _ in range(_STEPS):
            counts = learned * ((1 / (likelihood @ learned)) @ likelihood)
            learned = (counts + _PRIOR_LOCATIONS * stated) / (len(teachers) + _PRIOR_LOCATIONS)
        return (1 - _STATED_SHARE) * learned + _STATED_SHARE * stated

    @cached_property
    def log_prior(self) -> Single:
        return logarithm(self.prior)

    @cached_property
    def trust(self) -> Single:
        """How far each location's fit is beyond chance, from 0 to 1.

        It is the likelihood's power, as under Zellner's g-prior with g estimated. At 0 a location
        keeps the map's prior, and so does not fit its HRF to noise.
        """
        least = np.float32(self._by_chance(_LEARNS))
        return np.asarray(1 - least / np.maximum(self.strength, least), np.float32)

    @cached_property
    def enlargement(self) -> FloatArray:
        """The factor that undoes the shrinking of effects where the HRF is not learned.

        A wrong candidate sees only part of a response. The nearer the weights are to the prior,
        the nearer that part is to what the prior keeps of a typical one.
        """
        gain = np.clip(self.model.typical_gain(self.prior), _LEAST_GAIN, 1)
        return gain ** -np.square(1 - self.trust.astype(float))

    def means(self, rows: FloatArray, trait: FloatArray) -> tuple[FloatArray, FloatArray]:
        """By location, the means over the weighed candidates: of contrasts, and of a ``trait``.

        The contrasts are in units of the noise, and lack the `enlargement`.
        """
        model, estimators = self.model, self.model.estimators(rows).astype(np.float32)
        effects = (self.prior.astype(np.float32) @ estimators @ self.values.T).astype(float)
        traits = np.full(len(self.values), self.prior @ trait)
        for batch in batches(np.flatnonzero(self.trust), model.batch_width):
            values = self.values[batch]
            weights = tempered(model.explained(values), self.trust[batch], self.log_prior)
            traits[batch] = weights @ trait.astype(np.float32)
            effects[:, batch] = np.einsum("kvr,vr->kv", weights @ estimators, values)
            share = ramp(self.strength[batch] - len(model.effects), _REFINED_EFFECT)
            if (strong := share > 0).any():
                free = rows / model.units @ refined(model, values[strong], weights[strong])[0].T
                effects[:, batch[strong]] += share[strong] * (free - effects[:, batch[strong]])
        return effects, traits

    def effects(self, rows: FloatArray) -> FloatArray:
        return self.means(rows, self.prior)[0]
