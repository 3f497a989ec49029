"""An estimate with its interval, whichever method made it."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.display import Tabulated, number
from rogue_bayes._core.errors import InputError

NORMAL_95 = 1.959963984540054  # standard errors on each side of a 95% interval


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate(Tabulated):
    """A figure and how well it is known. What its method does not give is NaN.

    Attributes:
        value: The estimate. For a posterior it is the mean, unless its result says that it is the median.
        se: Its standard error, posterior standard deviation, or Monte Carlo error for a simulated figure.
        lower: The start of its interval, which is a 95% one unless its result says otherwise.
        upper: The end of that interval.
        prob_positive: For a posterior, the probability of an effect above zero, or of a ratio above 1.
    """

    value: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    prob_positive: float = math.nan

    @property
    def mean(self) -> float:
        """The same as `value`."""
        return self.value

    @property
    def excludes_zero(self) -> bool:
        """Whether the whole interval lies on one side of zero."""
        return self.lower > 0 or self.upper < 0

    def _figures(self) -> tuple[float | None, ...]:
        """With None for NaN, which would not equal itself."""
        return tuple(None if math.isnan(figure) else figure for figure in astuple(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and self._figures() == other._figures()

    def __hash__(self) -> int:
        return hash(self._figures())

    def __str__(self) -> str:
        return f"{number(self.value, 2)} ({number(self.lower, 2)} to {number(self.upper, 2)})"


def quantile_levels(interval: float) -> tuple[float, float, float]:
    """The quantiles at the start, middle and end of an equal-tailed interval."""
    if not 0 < interval < 1:
        raise InputError(f"interval must be between 0 and 1, such as 0.95, not {interval!r}.")
    return (1 - interval) / 2, 0.5, (1 + interval) / 2


def of_draws(draws: Floats, interval: float = 0.95, no_effect: float = 0.0) -> Estimate:
    """A posterior's mean, sd, equal-tailed interval, and probability of being above `no_effect`."""
    lower, _, upper = np.quantile(draws, quantile_levels(interval))
    return Estimate(
        value=float(draws.mean()),
        se=float(draws.std(ddof=1)),
        lower=float(lower),
        upper=float(upper),
        prob_positive=float((draws > no_effect).mean()),
    )


def of_replications(values: Floats | Bools) -> Estimate:
    """The mean of independent simulated values, with its Monte Carlo error."""
    se = float(values.std(ddof=1)) / math.sqrt(len(values))
    return with_normal_interval(float(values.mean()), se)


def of_share(events: Bools) -> Estimate:
    """The share of independent simulated trials in which something happened, with its Monte Carlo error."""
    # Half an event either way keeps the error above zero when every trial gave the same answer.
    smoothed = (events.sum() + 0.5) / (len(events) + 1)
    se = math.sqrt(smoothed * (1 - smoothed) / len(events))
    share = float(events.mean())
    margin = NORMAL_95 * se
    return Estimate(value=share, se=se, lower=max(0.0, share - margin), upper=min(1.0, share + margin))


def with_normal_interval(value: float, se: float) -> Estimate:
    return Estimate(value=value, se=se, lower=value - NORMAL_95 * se, upper=value + NORMAL_95 * se)
