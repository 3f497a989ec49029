"""A belief about a Gaussian outcome: a weighted bank of Kalman filters, one for each value of A and σ.

Given A and σ, the outcome is a regression on fixed coefficients (level, d, S, γ) with the row
(1, A^t, dose, z). Filtering those equals filtering the moving state, and lets outcomes arrive in any order.
"""

from collections.abc import Mapping

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.beliefs.protocol import Normals, lasting_use
from rogue_bayes._priors.filters import BankPrior
from rogue_bayes._priors.gaussians import matrix_root
from rogue_bayes._rogue.dynamics import design_row, indicator, next_dose
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import applies


class KalmanBank:
    """A batch of participants' beliefs. Arrays are replaced, not altered: a shallow copy is a snapshot."""

    def __init__(
        self, prior: BankPrior, batch: tuple[int, ...] = (), model: Population | None = None
    ) -> None:
        """`model` says which terms apply to which arm, and if the dose is shared. Without it, all and no."""
        self._A, self._variance = prior.A, prior.sigma**2
        filters, self._arms = prior.A.shape[-2:]
        size = prior.mean.shape[-1]
        self._applies = (
            applies(model.terms, model.arms) if model else np.ones((self._arms, size - 3 * self._arms))
        )
        self._shared_dose = bool(model and model.shared_dose)
        self.mean = np.broadcast_to(prior.mean, (*batch, filters, size))
        # The covariance is root·root', which no rounding can make indefinite.
        self.root = np.broadcast_to(matrix_root(prior.covariance)[..., None, :, :], (*self.mean.shape, size))
        self.log_weight = np.zeros((*batch, filters))
        self.dose = self.use = np.zeros((*batch, filters, self._arms))  # they differ only for a shared dose
        self._feeds = indicator(np.arange(self._arms), self._arms, self._shared_dose)  # (arm played, dose)

    @property
    def weights(self) -> Floats:
        weights = np.exp(self.log_weight)
        return weights / weights.sum(axis=-1, keepdims=True)

    def expected(self, step: int, z: Floats, later: float = 0) -> Normals:
        """Less the γ'z that the arms share."""
        decay, dose = (self._A**step)[..., None, :], self.dose[..., None, :]
        own = z[..., None, None, :] * (self._applies - self._applies.min(axis=0))
        rows = design_row(np.eye(self._arms), decay, dose, own)
        if later:
            lasting = lasting_use(self.use, self._A, later)[..., None, :]
            rows[..., 2 * self._arms : 3 * self._arms] += self._feeds * lasting  # the columns of S
        projected = rows @ self.root
        covariance = np.einsum("...ai,...bi->...ab", projected, projected)
        return Normals(np.einsum("...ai,...i->...a", rows, self.mean), covariance, self.weights)

    def advance(self, arm: Ints, steps: int = 1) -> None:
        A, own = self._A**steps, indicator(arm, self._arms)[..., None, :]
        self.use = next_dose(self.use, own, A)
        self.dose = next_dose(self.dose, own @ self._feeds, A) if self._shared_dose else self.use

    def learn(
        self,
        step: int,
        arm: Ints,
        outcome: Floats,
        z: Floats,
        extra_variance: float = 0.0,
        dose: Floats | None = None,
    ) -> None:
        """Potter's square-root update. A late outcome needs the `dose` of its own step."""
        seen, played = np.isfinite(outcome)[..., None], indicator(arm, self._arms)[..., None, :]
        row = design_row(
            played, self._A**step, self.dose if dose is None else dose, (z * self._applies[arm])[..., None, :]
        )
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
        names = ["mean", "root", "log_weight", "dose"] + ["use"] * self._shared_dose
        return {name: getattr(self, name) for name in names}

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        for name, fresh in self.arrays().items():
            setattr(self, name, arrays[name].reshape(fresh.shape))
        if not self._shared_dose:
            self.use = self.dose
