"""A belief that takes each arm's mean to be fixed: the baseline that ignores habituation."""

from typing import Self

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.beliefs.particle_model import ParticleModel
from rogue_bayes._policy.beliefs.protocol import Normals
from rogue_bayes._policy.hashing import HashStream
from rogue_bayes._priors.file import Priors
from rogue_bayes._rogue.dynamics import indicator


class FixedMeans:
    """Independent normal beliefs about the arms' means. Arguments broadcast against (*batch, arm)."""

    def __init__(
        self,
        shape: tuple[int, ...],
        mean: Floats | float,
        variance: Floats | float,
        noise_variance: Floats | float,
        gamma: Floats | None = None,
    ) -> None:
        self._mean, self._variance = np.zeros(shape) + mean, np.zeros(shape) + variance
        self._noise_variance, self._gamma = np.asarray(noise_variance), gamma

    @classmethod
    def from_priors(cls, priors: Priors, batch: tuple[int, ...], width: float = 1.0) -> Self:
        """Give it the outcome's level, noise and covariate effects, but nothing that tells the arms apart.

        Its prior SD is `width` times the SD of the expected outcome over people and arms.
        """
        predictive = priors.new.predictive
        model = ParticleModel(predictive, priors.population)
        people = model.parameters(HashStream("naive").standard_normal((1, model.dimensions, 4096)))
        law = model.law(people, people["d"], np.zeros((1, len(priors.terms))))
        linear = law.linear()
        noise_variance = np.mean(np.square(law.sigma) if linear else law.variance())
        gamma = predictive.mean_of("gamma") * [term.arm is None for term in priors.terms] if linear else None
        variance = width**2 * law.mean().var()
        return cls((*batch, len(priors.arms)), law.mean().mean(), variance, noise_variance, gamma)

    def expected(self, step: int, z: Floats, later: float = 0) -> Normals:
        covariance = self._variance[..., None, :, None] * np.eye(self._mean.shape[-1])
        return Normals(self._mean[..., None, :], covariance, np.ones((*z.shape[:-1], 1)))

    def advance(self, arm: Ints) -> None:
        """Nothing moves."""

    def learn(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        if self._gamma is not None:
            outcome = outcome - z @ self._gamma
        seen = indicator(arm, self._mean.shape[-1]) * np.isfinite(outcome)[..., None]
        gain = seen * self._variance / (self._variance + self._noise_variance)
        self._mean = self._mean + gain * (np.nan_to_num(outcome)[..., None] - self._mean)
        self._variance = (1 - gain) * self._variance
