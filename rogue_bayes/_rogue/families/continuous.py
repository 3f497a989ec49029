"""Families whose outcome is the predictor plus noise: y = eta + sigma·ε.

`score`, `information` and `slope` are taken in the predictor eta. `row_term` names the part of the log
density that a compiled kernel sums, and `shared_log_density` is the part that no participant's parameter
enters.
"""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import special

from rogue_bayes._core.arrays import Floats
from rogue_bayes._rogue.families.base import Family, normal_score
from rogue_bayes._rogue.parameters import NOISE, SHAPE


class _Additive(Family):
    link = "identity"
    has_sigma = True

    def mean(self) -> Floats:
        return self.eta

    def slope(self) -> Floats:
        return np.ones_like(self.eta)

    def with_mean(self, mean: Floats) -> Self:
        return replace(self, eta=mean)

    def scaled(self, y: Floats) -> Floats:
        """The noise ε that would give y."""
        return (y - self.eta) / self.sigma


class Gaussian(_Additive):
    """N(eta, sigma²)."""

    name = "gaussian"
    model = "default"
    description = "Gaussian"
    conjugate = True
    row_term = "normal"
    parameters = NOISE

    def variance(self) -> Floats:
        return np.broadcast_to(np.square(self.sigma), self.eta.shape)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.eta + self.sigma * rng.standard_normal(np.shape(self.eta))

    def log_density(self, y: Floats) -> Floats:
        return -0.5 * self.scaled(y) ** 2 - np.log(self.sigma) - 0.5 * math.log(2 * math.pi)

    def score(self, y: Floats) -> Floats:
        return self.scaled(y) / self.sigma

    def information(self) -> Floats:
        return np.asarray(1 / np.square(self.sigma))

    def normal_residual(self, y: Floats, rng: np.random.Generator) -> Floats:
        return self.scaled(y)

    def observe(self, y: Any, dims: str | None = None) -> None:
        import pymc as pm

        pm.Normal("outcome", self.eta, self.sigma, observed=y, dims=dims)

    @staticmethod
    def shared_log_density(shape: Any, y: Any, repeats: Any) -> Any:
        return -0.5 * math.log(2 * math.pi) * repeats.sum()


class StudentT(_Additive):
    """eta + sigma·t, with `shape` degrees of freedom."""

    name = "student_t"
    model = "robust"
    description = "Student-t"
    row_term = "student"
    least_shape = 2.0  # so that the variance is finite
    discounts_outliers = True
    mean_rests_on_shape = True
    parameters = (*NOISE, *SHAPE)
    rested_scale = delivered_scale = "difference in typical {}, outliers discounted"
    as_delivered = (
        "As delivered is the effect on typical outcomes in this trial. It is not the effect on the mean if "
        "outliers are one-sided and commoner under some arm."
    )

    def variance(self) -> Floats:
        return np.broadcast_to(np.square(self.sigma) * (self.shape / (self.shape - 2)), self.eta.shape)

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.eta + self.sigma * rng.standard_t(self.shape, np.shape(self.eta))

    def log_density(self, y: Floats) -> Floats:
        """−(ν + 1)/2·log(1 + ε²/ν) − log B(½, ν/2) − log(σ√ν), with ν the shape."""
        tail = (self.shape + 1) / 2 * np.log1p(self.scaled(y) ** 2 / self.shape)
        return -tail - special.betaln(0.5, self.shape / 2) - np.log(self.sigma * np.sqrt(self.shape))

    def score(self, y: Floats) -> Floats:
        scaled = self.scaled(y)
        return (self.shape + 1) * scaled / (self.shape + scaled**2) / self.sigma

    def information(self) -> Floats:
        return np.asarray((self.shape + 1) / (self.shape + 3) / np.square(self.sigma))

    def normal_residual(self, y: Floats, rng: np.random.Generator) -> Floats:
        return normal_score(special.stdtr(self.shape, self.scaled(y)))

    def observe(self, y: Any, dims: str | None = None) -> None:
        import pymc as pm

        pm.StudentT("outcome", self.shape, mu=self.eta, sigma=self.sigma, observed=y, dims=dims)

    @staticmethod
    def shared_log_density(shape: Any, y: Any, repeats: Any) -> Any:
        import pytensor.tensor as pt

        per_row = pt.gammaln((shape + 1) / 2) - pt.gammaln(shape / 2) - 0.5 * pt.log(shape * math.pi)
        return repeats.sum() * per_row

    @staticmethod
    def center_and_spread(y: Floats) -> tuple[float, float]:
        # Outliers must not set the scale of the priors that are there to withstand them.
        trimmed = np.clip(y, *np.quantile(y, [0.01, 0.99]))
        return Family.center_and_spread(trimmed if trimmed.std() > 0 else y)
