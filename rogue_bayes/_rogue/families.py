"""The distribution of one outcome given its linear predictor, for every family, in NumPy."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rogue_bayes._core.arrays import Floats

FAMILIES = ("gaussian", "student_t", "bernoulli", "negative_binomial", "hurdle")
# Families whose linear predictor is in the outcome's own units.
IDENTITY_LINK = ("gaussian", "student_t")
WITH_SIGMA = ("gaussian", "student_t", "hurdle")


def predictor_scale(family: str, outcome: str) -> str:
    """The units of θ and of the state."""
    on_link = {
        "bernoulli": "log-odds of {}",
        "negative_binomial": "log mean {}",
        "hurdle": "log {}, if positive",
    }
    return on_link.get(family, "{}").format(outcome)


def scale_of(effect: str, family: str, outcome: str) -> str:
    if effect.endswith("_ratio"):
        return f"ratio of mean {outcome}"
    if family == "student_t":
        return f"difference in typical {outcome}, outliers discounted"
    if effect != "rested" or family in IDENTITY_LINK:
        return f"difference in mean {outcome}"
    on_link = {"bernoulli": "log odds ratio", "negative_binomial": "log rate ratio"}
    return on_link.get(family, f"difference in log {outcome}, when it is positive")


@dataclass(frozen=True)
class OutcomeLaw:
    """Outcome distributions, elementwise over arrays that broadcast against `eta`.

    gaussian           N(eta, sigma²)
    student_t          eta + sigma·t with `shape` degrees of freedom
    bernoulli          logit P(1) = eta
    negative_binomial  mean exp(eta), variance mean + mean²/shape
    hurdle             logit P(y > 0) = hurdle_eta, and then log y ~ N(eta, sigma²)
    """

    family: str
    eta: Floats
    sigma: Floats | float = 1.0
    shape: Floats | float = 1.0
    hurdle_eta: Floats | float = 0.0

    def mean(self) -> Floats:
        match self.family:
            case "bernoulli":
                return special.expit(self.eta)
            case "negative_binomial":
                return np.exp(self.eta)
            case "hurdle":
                return special.expit(self.hurdle_eta) * np.exp(self.eta + np.square(self.sigma) / 2)
        return self.eta

    def variance(self) -> Floats:
        mean = self.mean()
        match self.family:
            case "bernoulli":
                return mean * (1 - mean)
            case "negative_binomial":
                return mean + mean**2 / self.shape
            case "hurdle":
                return mean**2 * (np.exp(np.square(self.sigma)) / special.expit(self.hurdle_eta) - 1)
        inflation = self.shape / (self.shape - 2) if self.family == "student_t" else 1.0
        return np.broadcast_to(np.square(self.sigma) * inflation, mean.shape)

    def draw(self, rng: np.random.Generator) -> Floats:
        size = np.shape(self.eta)
        match self.family:
            case "student_t":
                return self.eta + self.sigma * rng.standard_t(self.shape, size)
            case "bernoulli":
                return (rng.random(size) < self.mean()).astype(float)
            case "negative_binomial":
                # NumPy's Poisson stops near 1e19, which only a wild prior draw reaches.
                rate = np.minimum(rng.gamma(self.shape, self.mean() / self.shape, size), 1e18)
                return np.asarray(rng.poisson(rate), dtype=float)
        normal = self.eta + self.sigma * rng.standard_normal(size)
        if self.family == "hurdle":
            return np.where(rng.random(size) < special.expit(self.hurdle_eta), np.exp(normal), 0.0)
        return normal

    def log_density(self, y: Floats | float) -> Floats:
        shape = self.shape
        match self.family:
            case "student_t":
                kernel = (shape + 1) / 2 * np.log1p(((y - self.eta) / self.sigma) ** 2 / shape)
                return -kernel - special.betaln(0.5, shape / 2) - np.log(self.sigma * np.sqrt(shape))
            case "bernoulli":
                return y * self.eta - np.logaddexp(0, self.eta)
            case "negative_binomial":
                log_odds = self.eta - np.log(shape)
                ways = -special.betaln(shape, y + 1) - np.log(shape + y)
                return ways + y * log_odds - (shape + y) * np.logaddexp(0, log_odds)
            case "hurdle":
                log_y = np.log(np.where(y > 0, y, 1.0))
                positive = self.hurdle_eta + self._normal_log_density(log_y) - log_y
                return np.where(y > 0, positive, 0.0) - np.logaddexp(0, self.hurdle_eta)
        return self._normal_log_density(y)

    def _normal_log_density(self, y: Floats | float) -> Floats:
        return -0.5 * ((y - self.eta) / self.sigma) ** 2 - np.log(self.sigma) - 0.5 * math.log(2 * math.pi)
