"""Residuals at posterior draws. Given the past, each has a known law if the model is right."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from rogue_bayes._core.arrays import Floats
from rogue_bayes._rogue.families import OutcomeLaw
from rogue_bayes._rogue.population import People, Population

# Keeps a wild outcome's normal score finite, at about 7.
SMALLEST_TAIL = 1e-12


@dataclass(frozen=True, eq=False)
class Residuals:
    """One block of draws. Every property is (draw, row)."""

    population: Population
    people: People
    law: OutcomeLaw
    y: Floats
    rng: np.random.Generator

    @cached_property
    def mean(self) -> Floats:
        return self.law.mean()

    @cached_property
    def score(self) -> Floats:
        """The log density's derivative with respect to the state. Its mean is zero."""
        law, y = self.law, self.y
        match law.family:
            case "bernoulli":
                return y - self.mean
            case "negative_binomial":
                return (y - self.mean) * law.shape / (law.shape + self.mean)
            case "student_t":
                return (law.shape + 1) * self._scaled / (law.shape + self._scaled**2) / law.sigma
            case "hurdle":
                return (y > 0) * self._scaled / law.sigma + self._loading * ((y > 0) - self._positive)
        return self._scaled / law.sigma

    @cached_property
    def information(self) -> Floats:
        """The variance of `score`."""
        law = self.law
        match law.family:
            case "bernoulli":
                return law.variance()
            case "negative_binomial":
                return self.mean * law.shape / (law.shape + self.mean)
            case "student_t":
                return np.asarray((law.shape + 1) / (law.shape + 3) / np.square(law.sigma))
            case "hurdle":
                return self._positive * (1 / np.square(law.sigma) + self._loading**2 * (1 - self._positive))
        return np.asarray(1 / np.square(law.sigma))

    @property
    def slope(self) -> Floats:
        """The mean outcome's derivative with respect to the state."""
        match self.law.family:
            case "bernoulli":
                return self.information
            case "negative_binomial":
                return self.mean
            case "hurdle":
                return self.mean * (1 + self._loading * (1 - self._positive))
        return np.ones_like(self.mean)

    @cached_property
    def normal(self) -> Floats:
        """Randomised quantile residuals (Dunn and Smyth), which are standard normal in every family."""
        law, y = self.law, self.y
        if law.family == "gaussian":
            return self._scaled
        jitter = self.rng.random(law.eta.shape)
        match law.family:
            case "student_t":
                below = special.stdtr(law.shape, self._scaled)
            case "bernoulli":
                below = np.where(y > 0, 1 - jitter * self.mean, jitter * (1 - self.mean))
            case "negative_binomial":
                at_most = special.betainc(law.shape, y + 1, law.shape / (law.shape + self.mean))
                below = at_most - jitter * np.exp(law.log_density(y))
            case _:
                above = self._positive * special.ndtr(-self._scaled)
                below = np.where(y > 0, 1 - above, jitter * (1 - self._positive))
        return special.ndtri(np.clip(below, SMALLEST_TAIL, 1 - SMALLEST_TAIL))

    @cached_property
    def _scaled(self) -> Floats:
        y = np.log(np.where(self.y > 0, self.y, 1.0)) if self.law.family == "hurdle" else self.y
        return (y - self.law.eta) / self.law.sigma

    @cached_property
    def _positive(self) -> Floats:
        return special.expit(self.law.hurdle_eta)

    @property
    def _loading(self) -> Floats:
        return self.people.hurdle_loading[:, None]
