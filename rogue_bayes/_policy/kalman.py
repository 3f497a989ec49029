"""ROGUE-TS for a Gaussian outcome: a weighted bank of Kalman filters, one for each value of A and σ.

Given A and σ, the outcome is a regression on fixed coefficients (level, d, S, γ) with the row
(1, A^t, dose, z). Filtering those equals filtering the moving state, and lets outcomes arrive in any order.
"""

from collections.abc import Mapping

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.batch import indicator
from rogue_bayes._policy.best_arm import POINTS, chance_of_best
from rogue_bayes._priors.filters import BankPrior
from rogue_bayes._priors.gaussians import matrix_root


class KalmanBank:
    """A batch of participants' beliefs. Arrays are replaced, not altered: a shallow copy is a snapshot."""

    def __init__(self, prior: BankPrior, batch: tuple[int, ...] = (), points: int = POINTS) -> None:
        self._A, self._variance, self._points = prior.A, prior.sigma**2, points
        filters, self._arms = prior.A.shape[-2:]
        size = prior.mean.shape[-1]
        self.mean = np.broadcast_to(prior.mean, (*batch, filters, size))
        # The covariance is root·root', which no rounding can make indefinite.
        self.root = np.broadcast_to(matrix_root(prior.covariance)[..., None, :, :], (*self.mean.shape, size))
        self.log_weight = np.zeros((*batch, filters))
        self.dose = np.zeros((*batch, filters, self._arms))

    @property
    def weights(self) -> Floats:
        weights = np.exp(self.log_weight)
        return weights / weights.sum(axis=-1, keepdims=True)

    def rewards(self, step: int) -> tuple[Floats, Floats]:
        """Each filter's mean and covariance of the arms' expected outcomes, less the γ'z that they share."""
        arms = np.arange(self._arms)
        rows = np.zeros((*self.dose.shape, self.mean.shape[-1]))
        rows[..., arms, arms] = 1
        rows[..., arms, arms + self._arms] = self._A**step
        rows[..., arms, arms + 2 * self._arms] = self.dose
        projected = rows @ self.root
        return np.einsum("...ai,...i->...a", rows, self.mean), np.einsum(
            "...ai,...bi->...ab", projected, projected
        )

    def probabilities(self, step: int, z: Floats) -> Floats:
        return chance_of_best(*self.rewards(step), self.weights, self._points)

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self.learn(step, arm, outcome, z, self.dose)
        self.advance(arm)

    def advance(self, arm: Ints, steps: int = 1) -> None:
        played = indicator(arm, self._arms)[..., None, :]
        self.dose = played + self._A**steps * (self.dose - played)

    def learn(
        self, step: int, arm: Ints, outcome: Floats, z: Floats, dose: Floats, extra_variance: float = 0.0
    ) -> None:
        """Condition on the outcome of `step`, given the `dose` then, by Potter's square-root update."""
        seen = np.isfinite(outcome)[..., None]
        played = indicator(arm, self._arms)[..., None, :]
        arms = self._arms
        row = np.empty(self.mean.shape)
        row[..., :arms] = played
        row[..., arms : 2 * arms] = played * self._A**step
        row[..., 2 * arms : 3 * arms] = played * dose
        row[..., 3 * arms :] = z[..., None, :]
        row *= seen[..., None]  # a row of zeros teaches nothing

        noise = np.where(seen, np.einsum("...a,...a->...", played, self._variance) + extra_variance, 1.0)
        projected = np.einsum("...i,...ij->...j", row, self.root)
        total = np.einsum("...j,...j->...", projected, projected) + noise
        error = np.where(seen, outcome[..., None], 0.0) - np.einsum("...i,...i->...", row, self.mean)
        direction = np.einsum("...ij,...j->...i", self.root, projected)

        self.mean = self.mean + direction * (error / total)[..., None]
        change = np.einsum(
            "...i,...j->...ij", direction / (total + np.sqrt(total * noise))[..., None], projected
        )
        self.root = np.subtract(self.root, change, out=change)
        log_weight = self.log_weight - 0.5 * (np.log(total) + error**2 / total)
        self.log_weight = log_weight - log_weight.max(axis=-1, keepdims=True)

    def arrays(self) -> dict[str, Floats]:
        return {"mean": self.mean, "root": self.root, "log_weight": self.log_weight, "dose": self.dose}

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        for name, fresh in self.arrays().items():
            setattr(self, name, arrays[name].reshape(fresh.shape))
