"""The paper's estimator on arrays, for any number of leading replication axes.

From Li, Mintz, Carpenter and Buman, *Power Constrained Nonstationary Bandits with Habituation and Recovery
Dynamics*. A series is one participant's outcomes under one arm:

    x[t+1] = A·x[t] + B·π[t] + K        y[t] = D·θ + C·x[t] + σ·ε

With everything but θ and x[0] known, y minus the known part of C·x is a straight line in A^t whose intercept
is D·θ.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from rogue_bayes._core.arrays import Bools, Floats, Ints, against_baseline
from rogue_bayes._rogue.dynamics import indicator, next_state

# An exploding state can outgrow its noise in floating point. Past this many σ, rounding reaches σ/1000.
_LARGEST_OUTCOME = 1e-3 / np.finfo(float).eps


@dataclass(frozen=True)
class SeriesEstimates:
    """Each series' own θ̂, its variance and its outcomes' number: (..., participant, arm). NaN for no θ̂."""

    theta: Floats
    variance: Floats
    observations: Ints

    @property
    def exists(self) -> Bools:
        return np.isfinite(self.theta)


@dataclass(frozen=True)
class PooledContrasts:
    """θ̂_a − θ̂_0 and its one-sided z test: (..., active arm). NaN, and no rejection, if an arm has no θ̂."""

    estimate: Floats
    se: Floats
    p_value: Floats
    reject: Bools


def series_estimates(
    played: NDArray[np.integer],
    outcome: Floats,
    observed: Bools,
    *,
    arms: int,
    A: ArrayLike,
    B: ArrayLike,
    K: ArrayLike,
    sigma: ArrayLike,
    C: ArrayLike = 1.0,
    D: ArrayLike = 1.0,
    shared_dose: bool = False,
) -> SeriesEstimates:
    """Least squares for (x[0], θ) in every series, and Var θ̂ = σ² / (D²·(n − (ΣA^t)² / ΣA^2t)).

    `played` (negative for no arm), `outcome` and `observed` are (..., participant, time). The dynamics
    broadcast to (..., participant, arm). Unobserved decisions still move the states.

    θ̂ does not change when A^t is rescaled, so each series counts t from its first outcome (its last, when
    |A| > 1). Nothing then underflows or overflows, however late the series starts. The regressor is formed as
    A^t − 1, which keeps its digits when A is near 1.

    A series has no estimator with fewer than two outcomes (one will do when C = 0, as x[0] then drops out),
    when A^t is constant, or when its outcomes have exploded so far that rounding hides the noise.
    """
    shape, length = (*played.shape[:-1], arms), played.shape[-1]
    A, B, K, sigma, C, D = (
        np.broadcast_to(np.asarray(value, dtype=float), shape).ravel() for value in (A, B, K, sigma, C, D)
    )
    played = played.reshape(-1, length)
    person, time = np.nonzero(observed.reshape(played.shape) & (played >= 0))
    series = person * arms + played[person, time]
    recorded = outcome.reshape(played.shape)[person, time]
    count = np.bincount(series, minlength=A.size)

    def total(values: Floats) -> Floats:
        return np.bincount(series, values, minlength=A.size)

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        known = _known_state(
            played, *(value.reshape(-1, arms) for value in (A, B, K)), shared_dose=shared_dose
        )[time, person]
        y = recorded - C[series] * known
        decay = _decay_less_one(A, series, time)
        y_mean, decay_mean = total(y) / count, total(decay) / count
        decay -= decay_mean[series]
        # How far the line is extrapolated to reach A^t = 0, for each unit of the regressor's spread.
        reach = np.where(C == 0, 0.0, (1 + decay_mean) / total(decay**2))
        theta = (y_mean - reach * total(decay * (y - y_mean[series]))) / D
        variance = (sigma / D) ** 2 * (1 / count + reach * (1 + decay_mean))
        precise = total(np.abs(recorded) > _LARGEST_OUTCOME * sigma[series]) == 0
    exists = np.isfinite(theta) & np.isfinite(variance) & precise
    theta, variance = (np.where(exists, value, np.nan).reshape(shape) for value in (theta, variance))
    return SeriesEstimates(theta, variance, count.reshape(shape))


def pool(series: SeriesEstimates, alpha: float = 0.05, goal: int = 1) -> PooledContrasts:
    """Average each arm's θ̂ over the N participants who have one, with variance Σ Var θ̂_i / N².

    Each active arm is tested against arm 0 at the one-sided level alpha / (arms − 1). With a `goal` of −1,
    the test is for a fall.
    """
    participants = series.exists.sum(axis=-2)
    with np.errstate(invalid="ignore"):
        theta = np.nansum(series.theta, axis=-2) / participants
        variance = np.nansum(series.variance, axis=-2) / participants**2
    estimate = against_baseline(theta)
    se = np.sqrt(variance[..., 1:] + variance[..., :1])
    p_value = ndtr(-goal * estimate / se)
    return PooledContrasts(estimate, se, p_value, p_value < alpha / estimate.shape[-1])


def pulls_lost(A: ArrayLike) -> Floats:
    """(1 + |A|) / |1 − |A||, the paper's bound on (ΣA^t)² / ΣA^2t: the most pulls that fitting x[0] costs."""
    size = np.abs(np.asarray(A, dtype=float))
    with np.errstate(divide="ignore"):
        return (1 + size) / np.abs(1 - size)


def _known_state(
    played: NDArray[np.integer], A: Floats, B: Floats, K: Floats, *, shared_dose: bool
) -> Floats:
    """One solution of the recursion, for the arm played at each (time, participant).

    Solutions differ by a multiple of A^t, which the regression absorbs. So take one that stays bounded:
    forward from x[0] = 0, or backward from x[T] = 0 when |A| > 1.
    """
    by_time, people = np.ascontiguousarray(played.T), np.arange(len(played))
    pi = partial(indicator, arms=A.shape[1], shared_dose=shared_dose)
    explosive = np.abs(A) > 1
    known, state = np.empty(by_time.shape), np.zeros(A.shape)
    for time, arm in enumerate(by_time):
        known[time] = state[people, arm]
        state = next_state(state, pi(arm), A, B, K)
    if explosive.any():
        state = np.zeros(A.shape)
        for time, arm in reversed(list(enumerate(by_time))):
            state = next_state(state, pi(arm), 1 / A, -B / A, -K / A)
            known[time] = np.where(explosive[people, arm], state[people, arm], known[time])
    return known


def _decay_less_one(A: Floats, series: Ints, time: Ints) -> Floats:
    """A^(t − t₀) − 1 at each outcome, where t₀ is the time in its series at which |A^t| is largest."""
    falling = np.where(np.abs(A) > 1, -1, 1)[series] * time
    origin = np.full(A.size, np.iinfo(np.int64).max)
    np.minimum.at(origin, series, falling)
    lag = falling - origin[series]
    rate = np.abs(np.log(np.maximum(np.abs(A), np.finfo(float).tiny)))
    size_less_one = np.expm1(-rate[series] * lag)
    return np.where((A < 0)[series] & (lag & 1 == 1), -2 - size_less_one, size_less_one)
