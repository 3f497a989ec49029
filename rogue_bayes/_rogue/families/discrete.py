"""Families for yes-or-no outcomes and counts, whose mean is an inverse link of the linear predictor eta.

`score`, `information` and `slope` are taken in eta. `row_term` names the part of the log density that a
compiled kernel sums. The "rested" effect is the difference between two arms' eta before any use.
"""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import special

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._rogue.families.base import TINY, Family, normal_score
from rogue_bayes._rogue.parameters import SHAPE

LARGEST_RATE = 1e18  # NumPy's Poisson stops near 1e19, which only a wild prior draw reaches


class _Discrete(Family):
    discrete = True

    @staticmethod
    def standardised(y: Floats, center: float, spread: float) -> tuple[Floats, float]:
        """These outcomes cannot be shifted or scaled, so the centre is added to the predictor instead."""
        return y, center


class Bernoulli(_Discrete):
    """logit P(1) = eta."""

    name = "bernoulli"
    model = "binary"
    description = "Bernoulli with a logit link"
    link = "logit"
    row_term = "logistic"
    binary = True
    support = "0 or 1"
    predictor_scale = "log-odds of {}"
    rested_scale = "log odds ratio"

    def mean(self) -> Floats:
        return special.expit(self.eta)

    def variance(self) -> Floats:
        mean = self.mean()
        return mean * (1 - mean)

    information = slope = variance  # under the logit link, each is p·(1 − p)

    def draw(self, rng: np.random.Generator) -> Floats:
        return (rng.random(np.shape(self.eta)) < self.mean()).astype(float)

    def log_density(self, y: Floats) -> Floats:
        return y * self.eta - np.logaddexp(0, self.eta)

    def score(self, y: Floats) -> Floats:
        return y - self.mean()

    def normal_residual(self, y: Floats, rng: np.random.Generator) -> Floats:
        """A 0 is spread evenly over the quantiles below 1 − p, and a 1 over those above."""
        jitter = rng.random(self.eta.shape)
        mean = self.mean()
        return normal_score(np.where(y > 0, 1 - jitter * mean, jitter * (1 - mean)))

    def with_mean(self, mean: Floats) -> Self:
        return replace(self, eta=special.logit(np.clip(mean, TINY, 1 - TINY)))

    def widened(self, variance: float | Floats) -> Self:
        """The law with about the mean E[expit(eta + noise)], for normal noise (MacKay 1992)."""
        return replace(self, eta=self.eta / np.sqrt(1 + np.pi * variance / 8))

    def observe(self, y: Any, dims: str | None = None) -> None:
        import pymc as pm

        pm.Bernoulli("outcome", logit_p=self.eta, observed=y, dims=dims)

    @staticmethod
    def impossible(y: Floats) -> Bools:
        return (y != 0) & (y != 1)

    @staticmethod
    def center_and_spread(y: Floats) -> tuple[float, float]:
        return float(special.logit(y.mean())), 1.0


class NegativeBinomial(_Discrete):
    """The mean is exp(eta), and the variance mean + mean²/shape."""

    name = "negative_binomial"
    model = "count"
    description = "negative binomial with a log link"
    link = "log"
    row_term = "negative binomial"
    parameters = SHAPE
    least_shape = 0.0  # the shape is exp(log_shape), and so above this
    support = "a count (0, 1, 2, ...)"
    predictor_scale = "log mean {}"
    rested_scale = "log rate ratio"

    def mean(self) -> Floats:
        return np.exp(self.eta)

    slope = mean

    def variance(self) -> Floats:
        mean = self.mean()
        return mean + mean**2 / self.shape

    def draw(self, rng: np.random.Generator) -> Floats:
        """A Poisson count whose rate is gamma."""
        rate = rng.gamma(self.shape, self.mean() / self.shape, np.shape(self.eta))
        return np.asarray(rng.poisson(np.minimum(rate, LARGEST_RATE)), dtype=float)

    def log_density(self, y: Floats) -> Floats:
        """log C(y + r − 1, y) + y·log p + r·log(1 − p), where r is the shape and p has the odds mean/r."""
        log_odds = self.eta - np.log(self.shape)
        # C(y + r − 1, y) = 1/((r + y)·B(r, y + 1))
        log_binomial = -special.betaln(self.shape, y + 1) - np.log(self.shape + y)
        return log_binomial + y * log_odds - (self.shape + y) * np.logaddexp(0, log_odds)

    def score(self, y: Floats) -> Floats:
        mean = self.mean()
        return (y - mean) * self.shape / (self.shape + mean)

    def information(self) -> Floats:
        return self.shape / (self.shape / self.mean() + 1)

    def normal_residual(self, y: Floats, rng: np.random.Generator) -> Floats:
        """A count is spread evenly over the quantiles from P(Y < y) to P(Y ≤ y), a beta integral."""
        at_most = special.betainc(self.shape, y + 1, self.shape / (self.shape + self.mean()))
        return normal_score(at_most - rng.random(self.eta.shape) * np.exp(self.log_density(y)))

    def with_mean(self, mean: Floats) -> Self:
        return replace(self, eta=np.log(np.maximum(mean, TINY)))

    def observe(self, y: Any, dims: str | None = None) -> None:
        import pymc as pm

        pm.NegativeBinomial("outcome", mu=pm.math.exp(self.eta), alpha=self.shape, observed=y, dims=dims)

    @staticmethod
    def shared_log_density(shape: Any, y: Any, repeats: Any) -> Any:
        """Σ log C(y + r − 1, y), the part that eta does not enter. Each distinct y occurs `repeats` times."""
        import pytensor.tensor as pt

        return (repeats * (pt.gammaln(y + shape) - pt.gammaln(shape) - pt.gammaln(y + 1))).sum()

    @staticmethod
    def impossible(y: Floats) -> Bools:
        return (y < 0) | (y != np.round(y))

    @staticmethod
    def center_and_spread(y: Floats) -> tuple[float, float]:
        return math.log(y.mean()), 1.0
