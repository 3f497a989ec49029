"""The family for ordered classes, such as a rating from 1 to 7: a cumulative logit.

    P(class ≤ k) = F[k] = expit(c[k] − eta)        c[0] < c[1] < ... are the cutpoints

That is, eta plus logistic noise falls between two cutpoints. Each class is worth a value v[k], so the outcome
has a mean on its own scale. `classes.py` says where the classes and the cutpoints come from. `score`,
`information` and `slope` are taken in eta.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._rogue.classes import Classes, cutpoints_of_shares, rating_scale
from rogue_bayes._rogue.families.base import Family, normal_score
from rogue_bayes._rogue.parameters import GAPS

CERTAIN = 30.0  # log odds beyond which a class is as good as certain
BISECTIONS = 50


@dataclass(frozen=True, eq=False)
class Ordinal(Family):
    """`cutpoints` is (..., cutpoint), and its other axes broadcast against `eta`.

    With the defaults it is the Bernoulli law.
    """

    cutpoints: Floats = field(default_factory=lambda: np.zeros(1))
    classes: Classes = field(default_factory=lambda: rating_scale(0, 1))

    name = "ordinal"
    model = "ordinal"
    description = "ordered classes with a cumulative logit link"
    link = "logit"
    row_term = "ordered logistic"
    parameters = GAPS
    discrete = True
    has_classes = True
    mean_rests_on_shape = True
    predictor_scale = "log-odds of a higher {}"
    rested_scale = "log odds ratio of a higher {}"
    as_delivered = (
        "As delivered is the average effect in this trial, if an arm moves the odds equally at every "
        "cutpoint. Each class is worth the mean of its outcomes."
    )

    @classmethod
    def at(cls, state: Any, regression: Callable[[str], Any], level: Any, **parameters: Any) -> Self:
        """PyMC's models observe the classes' numbers, and so leave out `classes`."""
        law = super().at(state, regression, level)
        return replace(law, cutpoints=parameters["cutpoints"], classes=parameters.get("classes", law.classes))

    def _above_each_cutpoint(self) -> Iterator[Floats]:
        """1 − F[k], one cutpoint at a time, so that no array is larger than `eta`."""
        return (expit(self.eta - cutpoint) for cutpoint in np.moveaxis(self.cutpoints, -1, 0))

    def _expected(self, by_class: Floats) -> Floats:
        """The mean of a quantity that is by_class[k] in class k: its first value, plus each step climbed."""
        steps = zip(np.diff(by_class), self._above_each_cutpoint(), strict=True)
        return by_class[0] + sum(step * above for step, above in steps)

    def _cutpoints_around(self, y: Floats) -> tuple[Floats, Floats]:
        """The cutpoints below and above each outcome's class, which are infinite beyond the ends."""
        k = self.classes.index(y)[..., None]
        axes = max(k.ndim, self.cutpoints.ndim)
        k = np.array(k, ndmin=axes)
        cutpoints = np.array(self.cutpoints, ndmin=axes, copy=None)
        last = cutpoints.shape[-1] - 1
        lower = np.where(k > 0, np.take_along_axis(cutpoints, np.maximum(k - 1, 0), axis=-1), -np.inf)
        upper = np.where(k <= last, np.take_along_axis(cutpoints, np.minimum(k, last), axis=-1), np.inf)
        return lower[..., 0], upper[..., 0]

    def mean(self) -> Floats:
        return self._expected(np.array(self.classes.values))

    def range_of_mean(self) -> tuple[float, float]:
        return self.classes.values[0], self.classes.values[-1]

    def variance(self) -> Floats:
        from_lowest = np.array(self.classes.values) - self.classes.values[0]  # which keeps the digits
        return self._expected(from_lowest**2) - self._expected(from_lowest) ** 2

    def slope(self) -> Floats:
        steps = zip(np.diff(self.classes.values), self._above_each_cutpoint(), strict=True)
        return np.asarray(sum(step * above * (1 - above) for step, above in steps))

    def draw(self, rng: np.random.Generator) -> Floats:
        latent = self.eta + rng.logistic(size=np.shape(self.eta))
        passed = sum(latent > cutpoint for cutpoint in np.moveaxis(self.cutpoints, -1, 0))
        return np.take(self.classes.values, passed)

    def log_density(self, y: Floats) -> Floats:
        """The log of F[k] − F[k − 1], which is F[k]·(1 − F[k − 1])·(1 − e^−gap) with no subtraction."""
        lower, upper = self._cutpoints_around(y)
        return log_expit(upper - self.eta) + log_expit(self.eta - lower) + np.log(-np.expm1(lower - upper))

    def score(self, y: Floats) -> Floats:
        """The chance of a lower class than y's, less that of a higher one."""
        lower, upper = self._cutpoints_around(y)
        return expit(lower - self.eta) - expit(self.eta - upper)

    def information(self) -> Floats:
        """Σ F[k]·(1 − F[k])·(the chance of one of the two classes that meet at cutpoint k)."""
        above = [np.ones(()), *self._above_each_cutpoint(), np.zeros(())]
        around = zip(above, above[1:], above[2:], strict=False)
        return np.asarray(sum(here * (1 - here) * (before - after) for before, here, after in around))

    def normal_residual(self, y: Floats, rng: np.random.Generator) -> Floats:
        """A class is spread evenly over the quantiles from F[k − 1] to F[k]."""
        below, at_most = (expit(cutpoint - self.eta) for cutpoint in self._cutpoints_around(y))
        return normal_score(below + rng.random(self.eta.shape) * (at_most - below))

    def with_mean(self, mean: Floats) -> Self:
        """The mean rises with eta, so bisection finds it."""
        low = np.full(np.shape(mean), self.cutpoints.min() - CERTAIN)
        high = np.full(np.shape(mean), self.cutpoints.max() + CERTAIN)
        for _ in range(BISECTIONS):
            law = replace(self, eta=(low + high) / 2)
            too_low = law.mean() < mean
            low = np.where(too_low, law.eta, low)
            high = np.where(too_low, high, law.eta)
        return law

    def widened(self, variance: float | Floats) -> Self:
        """As for a Bernoulli outcome, at each cutpoint (MacKay 1992)."""
        scale = np.sqrt(1 + np.pi * np.asarray(variance) / 8)
        return replace(self, eta=self.eta / scale, cutpoints=self.cutpoints / scale[..., None])

    def observe(self, y: Any, dims: str | None = None) -> None:
        """`y` has each outcome's class, numbered from 0."""
        import pymc as pm

        pm.OrderedLogistic("outcome", self.eta, self.cutpoints, compute_p=False, observed=y, dims=dims)

    @staticmethod
    def shared_log_density(shape: Any, y: Any, repeats: Any) -> Any:
        """Σ log(1 − e^−gap) over the rows of the inner classes. This family's `shape` is its gaps."""
        import pytensor.tensor as pt

        return (repeats[1:-1] * pt.log1p(-pt.exp(-shape))).sum()

    @staticmethod
    def center_and_spread(y: Floats) -> tuple[float, float]:
        """The predictor that gives each class its share, once the cutpoints average zero."""
        return -float(cutpoints_of_shares(y).mean()), 1.0

    @staticmethod
    def standardised(y: Floats, center: float, spread: float) -> tuple[Floats, float]:
        return y, center
