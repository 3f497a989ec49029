"""Families whose outcome is zero, or else a positive amount. One state moves both parts:

    logit P(y > 0) = hurdle_eta,        and the amount's law has the predictor eta, on the log scale

A unit of state adds 1 to eta, and `loading` to hurdle_eta. `score`, `information` and `slope` are taken
in that state. `row_term` names the part of the log density that a compiled kernel sums, and
`shared_log_density` is the part that no participant's parameter enters.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import special

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._rogue.families.base import TINY, Family, normal_score
from rogue_bayes._rogue.families.continuous import Gaussian
from rogue_bayes._rogue.parameters import HURDLE, NOISE, SHAPE

# Only a stray chain goes beyond it. The mean is then over 1e48 times the median, and would soon overflow.
LARGEST_SIGMA_IN_A_MEAN = 15.0


class _Hurdle(Family):
    """The two parts put together. A subclass gives the law of the amount."""

    link = "log"
    two_part = True
    support = "zero or positive"

    @abstractmethod
    def _amount_log_density(self, amount: Floats) -> Floats: ...

    @abstractmethod
    def _amount_score(self, amount: Floats) -> Floats: ...

    @abstractmethod
    def _amount_information(self) -> Floats | float: ...

    @abstractmethod
    def _amount_above(self, amount: Floats) -> Floats:
        """The probability of a larger amount."""

    @abstractmethod
    def _amount_draw(self, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def _amount_square(self) -> Floats | float:
        """The mean of the amount's square, over the square of its mean."""

    def _positive(self) -> Floats:
        """p = P(y > 0)."""
        return special.expit(self.hurdle_eta)

    def mean(self) -> Floats:
        return self._positive() * np.exp(self.eta + self.noise_in_mean())

    def variance(self) -> Floats:
        """E[y²] − E[y]², where E[y²] = p·E[amount²] and E[y] = p·E[amount]."""
        return self.mean() ** 2 * (self._amount_square() / self._positive() - 1)

    def draw(self, rng: np.random.Generator) -> Floats:
        amount = self._amount_draw(rng)
        return np.where(rng.random(np.shape(self.eta)) < self._positive(), amount, 0.0)

    def log_density(self, y: Floats) -> Floats:
        """log(1 − p) for a zero. For an amount, add the log odds of p and the amount's log density."""
        if_positive = self.hurdle_eta + self._amount_log_density(_amount(y))
        return np.where(y > 0, if_positive, 0.0) - np.logaddexp(0, self.hurdle_eta)

    def score(self, y: Floats) -> Floats:
        return (y > 0) * self._amount_score(_amount(y)) + self.loading * ((y > 0) - self._positive())

    def information(self) -> Floats:
        positive = self._positive()
        return positive * (self._amount_information() + self.loading**2 * (1 - positive))

    def slope(self) -> Floats:
        return self.mean() * (1 + self.loading * (1 - self._positive()))

    def normal_residual(self, y: Floats, rng: np.random.Generator) -> Floats:
        """A zero is spread evenly over the quantiles below 1 − p."""
        jitter = rng.random(self.eta.shape)
        positive = self._positive()
        quantile_of_zero = jitter * (1 - positive)
        quantile_of_amount = 1 - positive * self._amount_above(_amount(y))
        return normal_score(np.where(y > 0, quantile_of_amount, quantile_of_zero))

    def with_mean(self, mean: Floats) -> Self:
        log_amount = np.log(np.maximum(mean, TINY)) - special.log_expit(self.hurdle_eta)
        return replace(self, eta=log_amount - self.noise_in_mean())

    @staticmethod
    def impossible(y: Floats) -> Bools:
        return y < 0


def _amount(y: Floats) -> Floats:
    """The outcomes with 1 for each zero, so that logs are finite. Callers discard the results there."""
    return np.where(y > 0, y, 1.0)


class LogNormalHurdle(_Hurdle):
    """The log of the amount is N(eta, sigma²)."""

    name = "hurdle"
    model = "hurdle"
    description = "either zero or log-normal (a hurdle model)"
    row_term = Gaussian.row_term
    parameters = (*NOISE, *HURDLE)
    has_sigma = True
    mean_rests_on_shape = True
    predictor_scale = "log {}, if positive"
    rested_scale = "difference in log {}, when it is positive"
    as_delivered = "As delivered is the average effect in this trial, if amounts are log-normal."

    def _amount_log_density(self, amount: Floats) -> Floats:
        return Gaussian(self.eta, self.sigma).log_density(np.log(amount)) - np.log(amount)

    def _amount_score(self, amount: Floats) -> Floats:
        return (np.log(amount) - self.eta) / np.square(self.sigma)

    def _amount_information(self) -> Floats | float:
        return 1 / np.square(self.sigma)

    def _amount_above(self, amount: Floats) -> Floats:
        return special.ndtr((self.eta - np.log(amount)) / self.sigma)

    def _amount_draw(self, rng: np.random.Generator) -> Floats:
        return np.exp(Gaussian(self.eta, self.sigma).draw(rng))

    def _amount_square(self) -> Floats | float:
        return np.exp(2 * self.noise_in_mean())

    def noise_in_mean(self) -> Floats | float:
        return np.square(np.minimum(self.sigma, LARGEST_SIGMA_IN_A_MEAN)) / 2

    def observe(self, y: Any, dims: str | None = None) -> None:
        import pymc as pm

        positive = pm.math.sigmoid(self.hurdle_eta)
        pm.HurdleLogNormal("outcome", positive, mu=self.eta, sigma=self.sigma, observed=y, dims=dims)

    def observe_standardised(self, y: Any, counted: Any) -> None:
        """The standardised outcome is the amount's log, so each part is observed by itself."""
        import pymc as pm

        rows = counted.get_value().nonzero()[0]
        pm.Bernoulli("positive", logit_p=self.hurdle_eta, observed=counted)
        pm.Normal("log_amount", self.eta[rows], self.sigma[rows], observed=y.get_value()[rows])  # type: ignore[index]

    shared_log_density = staticmethod(Gaussian.shared_log_density)

    @staticmethod
    def center_and_spread(y: Floats) -> tuple[float, float]:
        return Family.center_and_spread(np.log(y[y > 0]))

    @staticmethod
    def standardised(y: Floats, center: float, spread: float) -> tuple[Floats, float]:
        return (y > 0) * (np.log(_amount(y)) - center) / spread, 0.0


class GammaHurdle(_Hurdle):
    """The amount is gamma, with mean exp(eta) and variance mean²/shape."""

    name = "gamma_hurdle"
    model = "gamma_hurdle"
    description = "either zero or gamma with a log link (a hurdle model)"
    row_term = "gamma"
    parameters = (*SHAPE, *HURDLE)
    least_shape = 0.0
    predictor_scale = "log mean {}, if positive"
    rested_scale = "log ratio of mean {}, when it is positive"

    def _amount_log_density(self, amount: Floats) -> Floats:
        scaled = self.shape * amount * np.exp(-self.eta)
        return self.shape * np.log(scaled) - scaled - np.log(amount) - special.gammaln(self.shape)

    def _amount_score(self, amount: Floats) -> Floats:
        return self.shape * (amount * np.exp(-self.eta) - 1)

    def _amount_information(self) -> Floats | float:
        return self.shape

    def _amount_above(self, amount: Floats) -> Floats:
        return special.gammaincc(self.shape, self.shape * amount * np.exp(-self.eta))

    def _amount_draw(self, rng: np.random.Generator) -> Floats:
        return rng.gamma(self.shape, np.exp(self.eta) / self.shape, np.shape(self.eta))

    def _amount_square(self) -> Floats | float:
        return 1 + 1 / self.shape

    def observe(self, y: Any, dims: str | None = None) -> None:
        import pymc as pm

        positive = pm.math.sigmoid(self.hurdle_eta)
        rate = self.shape * pm.math.exp(-self.eta)
        pm.HurdleGamma("outcome", positive, alpha=self.shape, beta=rate, observed=y, dims=dims)

    @staticmethod
    def shared_log_density(shape: Any, y: Any, repeats: Any) -> Any:
        import pytensor.tensor as pt

        per_row = shape * pt.log(shape) - pt.gammaln(shape)
        return repeats.sum() * per_row + (shape - 1) * (repeats * pt.log(y)).sum()

    @staticmethod
    def center_and_spread(y: Floats) -> tuple[float, float]:
        return float(np.log(y[y > 0].mean())), 1.0

    @staticmethod
    def standardised(y: Floats, center: float, spread: float) -> tuple[Floats, float]:
        return y * np.exp(-center), 0.0
