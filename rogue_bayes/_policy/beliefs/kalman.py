"""A belief about a Gaussian outcome: a weighted bank of Kalman filters, one for each value of A and σ.

If arm a is played t steps after a participant's first decision, the model's outcome is

    y = level[a] + d[a]·A[a]^t + S[a]·dose[a] + γ'z + σ[a]·ε

    level  the arm's mean outcome when the participant is rested, with no dose
    d      how far from rest the participant starts
    A      persistence: the share of that offset, and of the dose, that is left one step later
    dose   how much the arm has been played lately, from 0 to 1. With a shared dose, every active arm counts.
    S      habituation: what a dose of 1 adds to the outcome
    γ'z    the effect of the regressors z, such as covariates

Given A and σ, this is a linear regression y = x'β + σε on the fixed coefficients β = (level, d, S, γ), so a
normal prior for β stays normal. Each filter holds that normal for one value of (A, σ), and its weight is the
posterior probability of that value. Filtering β equals filtering the moving state, as the paper does, and
lets outcomes arrive in any order.

"The paper" is Li, Mintz, Carpenter and Buman's.
"""

import copy
from collections.abc import Mapping
from typing import Self

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.beliefs.protocol import Later, NormalMixture
from rogue_bayes._policy.hashing import RandomSource
from rogue_bayes._priors.covariances import matrix_root
from rogue_bayes._priors.filters import BankPrior
from rogue_bayes._rogue.dynamics import design_row, indicator, next_dose
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import applies


class KalmanBank:
    """A `DeployedBelief` for each participant of a batch. In each filter, β ~ N(mean, root·root').

    Attributes:
        mean: (*batch, filter, coefficient), where β is every arm's level, then their d, their S, and γ.
        root: (*batch, filter, coefficient, coefficient).
        log_weight: (*batch, filter), up to a constant.
        dose: (*batch, filter, arm). It depends on the filter through A.
        use: The same from each arm's own plays alone. It differs from `dose` only if that is shared.
    """

    def __init__(
        self, prior: BankPrior, batch: tuple[int, ...] = (), population: Population | None = None
    ) -> None:
        """Without a `population` to say otherwise, every term moves every arm and no dose is shared."""
        filters, arms = prior.A.shape[-2:]
        coefficients = prior.mean.shape[-1]
        self._arms = arms
        self._A = prior.A
        self._noise_variance = prior.sigma**2
        self._S_columns = slice(2 * arms, 3 * arms)

        if population is None:
            self._term_applies = np.ones((arms, coefficients - 3 * arms))  # (arm, term)
            self._shared_dose = False
        else:
            self._term_applies = applies(population.terms, population.arms)
            self._shared_dose = bool(population.shared_dose)
        self._tells_arms_apart = self._term_applies - self._term_applies.min(axis=0)  # 0 for a common term
        self._each_arm = np.eye(arms)
        # (arm played, arm): 1 where playing the first adds to the dose of the second.
        self._adds_to_dose = indicator(np.arange(arms), arms, self._shared_dose)

        prior_root = matrix_root(prior.covariance)[..., None, :, :]
        self.mean = np.broadcast_to(prior.mean, (*batch, filters, coefficients))
        self.root = np.broadcast_to(prior_root, (*batch, filters, coefficients, coefficients))
        self.log_weight = np.zeros((*batch, filters))
        self.use = np.zeros((*batch, filters, arms))
        self.dose = self.use

    @property
    def weights(self) -> Floats:
        """Each filter's posterior probability, (*batch, filter)."""
        weights = np.exp(self.log_weight)
        return weights / weights.sum(axis=-1, keepdims=True)

    def arm_values(self, step: int, z: Floats, later: Later | None = None) -> NormalMixture:
        """In each filter the arms' values are Xβ ~ N(X·mean, (X·root)(X·root)').

        X is (*batch, filter, arm, coefficient), with the row x that each arm would have now. Terms that move
        all arms alike are left out, since they cannot change which is best.
        """
        decay = (self._A**step)[..., None, :]
        z_by_arm = z[..., None, None, :] * self._tells_arms_apart
        X = design_row(self._each_arm, decay, self.dose[..., None, :], z_by_arm)
        weights = self.weights
        mean_later_effect: Floats | float = 0.0
        if later:
            # The effect on later outcomes is S times the dose that a play adds to them, so it is linear too.
            added = self._adds_to_dose * later.added_dose(self.use, self._A)[..., None, :]
            if later.averaged:
                S = self.mean[..., self._S_columns]
                mean_later_effect = np.einsum("...f,...fab,...fb->...a", weights, added, S)[..., None, :]
            else:
                X[..., self._S_columns] += added

        X_root = X @ self.root
        return NormalMixture(
            mean=np.einsum("...ai,...i->...a", X, self.mean) + mean_later_effect,
            covariance=np.einsum("...ai,...bi->...ab", X_root, X_root),
            weights=weights,
        )

    def advance(self, arm: Ints, steps: int = 1) -> None:
        """Only the doses move, since β is fixed."""
        persistence = self._A**steps
        played = indicator(arm, self._arms)[..., None, :]
        self.use = next_dose(self.use, played, persistence)
        if self._shared_dose:
            self.dose = next_dose(self.dose, played @ self._adds_to_dose, persistence)
        else:
            self.dose = self.use

    def shift(self, name: str, change: Floats) -> None:
        """Add a known `change`, (*batch, arm), to the levels. A Gaussian outcome has only the one kind."""
        self.mean = self.mean.copy()
        self.mean[..., : self._arms] += change[..., None, :]

    def learn(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self._condition(step, arm, outcome, z, self.dose, extra_variance=0.0)

    def dose_to_keep(self, arm: int) -> Floats:
        """The arm's dose in each filter, (filter, 1). The bank keeps no history to work it out from later."""
        return self.dose[:, [arm]]

    def learn_late(
        self,
        step: int,
        arm: Ints,
        outcome: Floats,
        z: Floats,
        *,
        extra_variance: float,
        kept_dose: Floats | None,
        rng: RandomSource,
    ) -> None:
        """The update is exact, so it draws nothing from `rng`."""
        assert kept_dose is not None, "an outcome needs the dose of its own step"
        self._condition(step, arm, outcome, z, kept_dose, extra_variance)

    def _condition(
        self, step: int, arm: Ints, outcome: Floats, z: Floats, dose: Floats, extra_variance: float
    ) -> None:
        """Condition each filter on one outcome y = x'β + σε, where β ~ N(m, RR').

            f = R'x      s = f'f + σ²      e = y − x'm

            m ← m + Rf·e/s      R ← R − Rff'/(s + σ√s)      weight ← weight · N(e; 0, s)

        This is Potter's square-root form, in which rounding cannot make the covariance indefinite. σ²
        includes the `extra_variance`. Vectors are (*batch, filter, coefficient).
        """
        observed = np.isfinite(outcome)[..., None]
        played = indicator(arm, self._arms)[..., None, :]
        z_of_arm = (z * self._term_applies[arm])[..., None, :]
        x = design_row(played, self._A**step, dose, z_of_arm)
        sigma_squared = np.einsum("...a,...a->...", played, self._noise_variance) + extra_variance

        # With no outcome, x = 0, y = 0 and σ = 1 leave m, R and the weights as they were.
        x *= observed[..., None]
        y = np.where(observed, outcome[..., None], 0.0)
        sigma_squared = np.where(observed, sigma_squared, 1.0)

        f = np.einsum("...i,...ij->...j", x, self.root)
        s = np.einsum("...j,...j->...", f, f) + sigma_squared
        e = y - np.einsum("...i,...i->...", x, self.mean)
        Rf = np.einsum("...ij,...j->...i", self.root, f)

        self.mean = self.mean + Rf * (e / s)[..., None]
        root_change = np.einsum("...i,...j->...ij", Rf / (s + np.sqrt(s * sigma_squared))[..., None], f)
        self.root = np.subtract(self.root, root_change, out=root_change)  # reuses the largest array
        log_weight = self.log_weight - 0.5 * (np.log(s) + e**2 / s)
        self.log_weight = log_weight - log_weight.max(axis=-1, keepdims=True)

    def copy(self) -> Self:
        """A shallow copy is enough, because every method replaces arrays and alters none."""
        return copy.copy(self)

    def arrays(self) -> dict[str, Floats]:
        arrays = {"mean": self.mean, "root": self.root, "log_weight": self.log_weight, "dose": self.dose}
        if self._shared_dose:
            arrays["use"] = self.use
        return arrays

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        self.mean = arrays["mean"].reshape(self.mean.shape)
        self.root = arrays["root"].reshape(self.root.shape)
        self.log_weight = arrays["log_weight"].reshape(self.log_weight.shape)
        self.dose = arrays["dose"].reshape(self.dose.shape)
        self.use = arrays["use"].reshape(self.use.shape) if self._shared_dose else self.dose
