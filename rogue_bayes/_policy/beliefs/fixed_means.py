"""A belief that takes each arm's mean outcome to be fixed, and so ignores habituation.

Thompson sampling from it is "naive-ts", the ordinary bandit that simulations compare ROGUE-TS with.
"""

from typing import Self

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.beliefs.particle_model import ParticleModel
from rogue_bayes._policy.beliefs.protocol import Later, NormalMixture
from rogue_bayes._policy.hashing import HashStream
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.dynamics import indicator
from rogue_bayes._rogue.regressors import Term

_PRIOR_DRAWS = 4096  # simulated participants, whose outcomes set the scale of the prior


class FixedMeans:
    """A `Belief` in which y = μ[arm] + γ'z + noise, with an independent μ ~ N(mean, variance) for each arm.

    `shape` is (*batch, arm), and the means and variances broadcast against it. γ, the effect of the
    regressors z, is taken as known.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        mean: Floats | float,
        variance: Floats | float,
        noise_variance: Floats | float,
        gamma: Floats | None = None,
    ) -> None:
        self._arms = shape[-1]
        self._mean = np.zeros(shape) + mean
        self._variance = np.zeros(shape) + variance
        self._noise_variance = np.asarray(noise_variance)
        self._gamma = gamma

    @classmethod
    def from_priors(cls, priors: Priors, batch: tuple[int, ...], width: float = 1.0) -> Self:
        """Give it the outcome's level, noise and covariate effects, but nothing that tells the arms apart.

        Its prior SD is `width` times the SD of the first decision's mean outcome, over people and arms.
        The baseline's curve in time stands for a trend, and is taken off every arm's outcomes.
        """
        predictive = priors.new.predictive
        model = ParticleModel(predictive, priors.population)
        people = model.parameters(HashStream("naive").standard_normal((1, model.dimensions, _PRIOR_DRAWS)))
        law = model.law(people, model.first_state(people), z=np.zeros((1, len(priors.terms))))
        if law.linear():
            noise_variance = np.mean(np.square(law.sigma))
            moves_every_arm = [_is_common(term, baseline=priors.arms[0]) for term in priors.terms]
            gamma = np.multiply(predictive.mean_of("gamma"), moves_every_arm)
        else:
            noise_variance = np.mean(law.variance())
            gamma = None  # it is on the link's scale, so it cannot be taken off an outcome
        return cls(
            shape=(*batch, len(priors.arms)),
            mean=law.mean().mean(),
            variance=width**2 * law.mean().var(),
            noise_variance=noise_variance,
            gamma=gamma,
        )

    def arm_values(self, step: int, z: Floats, later: Later | None = None) -> NormalMixture:
        """A mixture of one normal. Looking ahead changes nothing, since to this belief nothing wears off."""
        return NormalMixture(
            mean=self._mean[..., None, :],
            covariance=self._variance[..., None, :, None] * np.eye(self._arms),
            weights=np.ones((*z.shape[:-1], 1)),
        )

    def advance(self, arm: Ints) -> None:
        """Nothing moves."""

    def learn(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """The conjugate update of the played arm's normal, whose gain is variance / (variance + noise)."""
        if self._gamma is not None:
            outcome = outcome - z @ self._gamma
        gave_outcome = indicator(arm, self._arms) * np.isfinite(outcome)[..., None]
        gain = gave_outcome * self._variance / (self._variance + self._noise_variance)
        self._mean = self._mean + gain * (np.nan_to_num(outcome)[..., None] - self._mean)
        self._variance = (1 - gain) * self._variance


def _is_common(term: Term, baseline: str) -> bool:
    """Whether the term says how the outcome moves with no prompt, and so nothing of any arm's effect."""
    return term.arm is None or (term.piece is not None and term.arm == baseline)
