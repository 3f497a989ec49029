"""Families whose outcome is zero, or else a positive amount. One state moves both parts."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import special

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._rogue.families.base import TINY, Family, normal_score
from rogue_bayes._rogue.families.continuous import Gaussian
from rogue_bayes._rogue.parameters import HURDLE, NOISE, SHAPE


class _Hurdle(Family):
    """logit P(y > 0) = hurdle_eta. A subclass gives the amount's law, and the amount's part of the model."""

    link, two_part, support = "log", True, "zero or positive"

    @abstractmethod
    def _amount_log_density(self, amount: Floats) -> Floats: ...

    @abstractmethod
    def _amount_score(self, amount: Floats) -> Floats: ...

    @abstractmethod
    def _amount_information(self) -> Floats | float: ...

    @abstractmethod
    def _amount_above(self, amount: Floats) -> Floats: ...

    @abstractmethod
    def _amount_draw(self, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def _amount_square(self) -> Floats | float:
        """The mean of the amount's square, over the square of its mean."""

    def _positive(self) -> Floats:
        return special.expit(self.hurdle_eta)

    def mean(self) -> Floats:
        return self._positive() * np.exp(self.eta + self.noise_in_mean())

    def variance(self) -> Floats:
        return self.mean() ** 2 * (self._amount_square() / self._positive() - 1)

    def draw(self, rng: np.random.Generator) -> Floats:
        amount = self._amount_draw(rng)
        return np.where(rng.random(np.shape(self.eta)) < self._positive(), amount, 0.0)

    def log_density(self, y: Floats) -> Floats:
        positive = self.hurdle_eta + self._amount_log_density(_amount(y))
        return np.where(y > 0, positive, 0.0) - np.logaddexp(0, self.hurdle_eta)

    def score(self, y: Floats) -> Floats:
        return (y > 0) * self._amount_score(_amount(y)) + self.loading * ((y > 0) - self._positive())

    def information(self) -> Floats:
        positive = self._positive()
        return positive * (self._amount_information() + self.loading**2 * (1 - positive))

    def slope(self) -> Floats:
        return self.mean() * (1 + self.loading * (1 - self._positive()))

    def normal_residual(self, y: Floats, rng: np.random.Generator) -> Floats:
        at_zero, positive = rng.random(self.eta.shape), self._positive()
        return normal_score(
            np.where(y > 0, 1 - positive * self._amount_above(_amount(y)), at_zero * (1 - positive))
        )

    def with_mean(self, mean: Floats) -> Self:
        log_amount = np.log(np.maximum(mean, TINY)) - special.log_expit(self.hurdle_eta)
        return replace(self, eta=log_amount - self.noise_in_mean())

    @staticmethod
    def impossible(y: Floats) -> Bools:
        return y < 0


def _amount(y: Floats) -> Floats:
    """With a harmless stand-in for each zero."""
    return np.where(y > 0, y, 1.0)


class LogNormalHurdle(_Hurdle):
    """The log of the amount is N(eta, sigma²)."""

    name = model = "hurdle"
    parameters = (*NOISE, *HURDLE)
    description, has_sigma = "either zero or log-normal (a hurdle model)", True
    predictor_scale, rested_scale = "log {}, if positive", "difference in log {}, when it is positive"
    as_delivered = "As delivered is the average effect in this trial, if amounts are log-normal."
    if_misfit = (
        "The positive amounts are not log-normal. Effects on the mean rest on that shape, so compare them "
        "with WCLS in the cross-check. Try the model 'gamma_hurdle', or 'count' for whole numbers."
    )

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
        return np.exp(np.square(self.sigma))

    def noise_in_mean(self) -> Floats | float:
        return np.square(self.sigma) / 2

    def observe(self, y: Any, dims: str | None = None) -> None:
        import pymc as pm

        positive = pm.math.sigmoid(self.hurdle_eta)
        pm.HurdleLogNormal("outcome", positive, mu=self.eta, sigma=self.sigma, observed=y, dims=dims)

    def observe_standardised(self, y: Any, counted: Any) -> None:
        import pymc as pm

        rows = counted.get_value().nonzero()[0]
        pm.Bernoulli("positive", logit_p=self.hurdle_eta, observed=counted)
        pm.Normal("log_amount", self.eta[rows], self.sigma[rows], observed=y.get_value()[rows])  # type: ignore[index]

    row_term, shared_log_density = Gaussian.row_term, staticmethod(Gaussian.shared_log_density)

    @staticmethod
    def center_and_spread(y: Floats) -> tuple[float, float]:
        return Family.center_and_spread(np.log(y[y > 0]))

    @staticmethod
    def standardised(y: Floats, center: float, spread: float) -> tuple[Floats, float]:
        return (y > 0) * (np.log(_amount(y)) - center) / spread, 0.0


class GammaHurdle(_Hurdle):
    """The amount is gamma, with mean exp(eta) and variance mean²/shape."""

    name = model = "gamma_hurdle"
    row_term = "gamma"
    parameters = (*SHAPE, *HURDLE)
    description, least_shape = "either zero or gamma with a log link (a hurdle model)", 0.0
    predictor_scale, rested_scale = "log mean {}, if positive", "log ratio of mean {}, when it is positive"
    if_misfit = (
        "The positive amounts are not gamma. Effects on the mean survive that, but their intervals may be "
        "too narrow, so compare them with WCLS. For a longer tail, try the model 'hurdle'."
    )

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

        positive, rate = pm.math.sigmoid(self.hurdle_eta), self.shape * pm.math.exp(-self.eta)
        pm.HurdleGamma("outcome", positive, alpha=self.shape, beta=rate, observed=y, dims=dims)

    @staticmethod
    def shared_log_density(shape: Any, y: Any, repeats: Any) -> Any:
        import pytensor.tensor as pt

        each = shape * pt.log(shape) - pt.gammaln(shape)
        return repeats.sum() * each + (shape - 1) * (repeats * pt.log(y)).sum()

    @staticmethod
    def center_and_spread(y: Floats) -> tuple[float, float]:
        return float(np.log(y[y > 0].mean())), 1.0

    @staticmethod
    def standardised(y: Floats, center: float, spread: float) -> tuple[Floats, float]:
        return y * np.exp(-center), 0.0
