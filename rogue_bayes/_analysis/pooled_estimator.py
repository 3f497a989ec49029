"""The arithmetic of the paper's pooled test, on plain arrays.

It is from Li, Mintz, Carpenter and Buman, *Power Constrained Nonstationary Bandits with Habituation and
Recovery Dynamics*, in the section "Estimator of treatment effect". A series is one participant's outcomes y
under one arm. With π[t] = 1 when that arm is played, its hidden state x and its outcome follow

    x[t+1] = A·x[t] + B·π[t] + K        y[t] = D·θ + C·x[t] + σ·ε

Everything is taken as known except x[0] and θ, the arm's value, which all participants share. Unrolled, the
state is x[t] = A^t·x[0] + known[t]. So y − C·known is a straight line in A^t, whose intercept is D·θ.
`series_estimates` fits that line in each series, and `pool` averages over participants.

The leading axes "..." are for many simulated trials at once.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from rogue_bayes._core.arrays import Bools, Floats, Ints, against_baseline
from rogue_bayes._rogue.dynamics import indicator, next_state

# An exploding state can outgrow its noise in floating point. Past this many σ, rounding reaches σ/1000.
_LARGEST_OUTCOME = 1e-3 / np.finfo(float).eps


@dataclass(frozen=True)
class SeriesEstimates:
    """What each series says by itself, as (..., participant, arm)."""

    theta: Floats  # θ̂, or NaN if the series gives none
    variance: Floats  # Var θ̂
    observations: Ints  # n, its number of outcomes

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
    """Least squares for θ in every series. Over its n outcomes, with r = y − C·known and w = A^t:

        θ̂     = ( r̄ − w̄·Σ(w − w̄)(r − r̄) / Σ(w − w̄)² ) / D
        Var θ̂ = (σ/D)²·( 1/n + w̄² / Σ(w − w̄)² )        the paper's σ² / (D²·(n − (ΣA^t)² / ΣA^2t))

    `played` (negative for no arm), `outcome` and `observed` are (..., participant, time). The dynamics
    broadcast to (..., participant, arm). Unobserved decisions still move the states. With a `shared_dose`,
    playing any active arm sets π to 1 for them all.

    θ̂ does not change when w is rescaled, so each series counts t from its first outcome (its last, when
    |A| > 1). Nothing then underflows or overflows, however late the series starts. The sums use w − 1, which
    keeps its digits when A is near 1.

    A series has no estimator with fewer than two outcomes (one will do when C = 0, as x[0] then drops out),
    when A^t is constant, or when its outcomes have exploded so far that rounding hides the noise.
    """
    # Flatten the leading axes into the participants', and number the series as participant·arms + arm.
    shape = (*played.shape[:-1], arms)
    A, B, K, sigma, C, D = (
        np.broadcast_to(np.asarray(value, dtype=float), shape).ravel() for value in (A, B, K, sigma, C, D)
    )
    played = played.reshape(-1, played.shape[-1])
    # These four have one entry for each observed outcome.
    person, time = np.nonzero(observed.reshape(played.shape) & (played >= 0))
    series = person * arms + played[person, time]
    y = outcome.reshape(played.shape)[person, time]
    n = np.bincount(series, minlength=A.size)

    def sum_by_series(values: Floats | Bools) -> Floats:
        return np.bincount(series, values, minlength=A.size)

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        known = _known_state(
            played, A.reshape(-1, arms), B.reshape(-1, arms), K.reshape(-1, arms), shared_dose
        )
        r = y - C[series] * known[time, person]
        r_mean = sum_by_series(r) / n
        w_less_one = _decay_less_one(A, series, time)
        mean_less_one = sum_by_series(w_less_one) / n
        w_centred = w_less_one - mean_less_one[series]
        w_mean = 1 + mean_less_one
        # w̄ / Σ(w − w̄)², which says how far the line is extrapolated to reach w = 0.
        extrapolation = np.where(C == 0, 0.0, w_mean / sum_by_series(w_centred**2))
        theta = (r_mean - extrapolation * sum_by_series(w_centred * (r - r_mean[series]))) / D
        variance = (sigma / D) ** 2 * (1 / n + extrapolation * w_mean)
        exploded = sum_by_series(np.abs(y) > _LARGEST_OUTCOME * sigma[series]) > 0

    exists = np.isfinite(theta) & np.isfinite(variance) & ~exploded
    return SeriesEstimates(
        theta=np.where(exists, theta, np.nan).reshape(shape),
        variance=np.where(exists, variance, np.nan).reshape(shape),
        observations=n.reshape(shape),
    )


def pool(series: SeriesEstimates, alpha: float = 0.05, goal: int = 1) -> PooledContrasts:
    """Average each arm's θ̂ over the N participants who have one, with variance Σ Var θ̂_i / N².

    Each active arm is tested against arm 0, the baseline, at the one-sided level alpha / (arms − 1). With a
    `goal` of −1, the test is for a fall.
    """
    N = series.exists.sum(axis=-2)
    with np.errstate(invalid="ignore"):
        theta = np.nansum(series.theta, axis=-2) / N
        variance = np.nansum(series.variance, axis=-2) / N**2
    estimate = against_baseline(theta)
    se = np.sqrt(variance[..., 1:] + variance[..., :1])
    p_value = ndtr(-goal * estimate / se)
    active_arms = estimate.shape[-1]
    return PooledContrasts(estimate, se, p_value, reject=p_value < alpha / active_arms)


def outcomes_lost(A: ArrayLike) -> Floats:
    """The most outcomes that a series can lose, in effect, by having to estimate x[0] too.

    Var θ̂ has n − (ΣA^t)² / ΣA^2t in place of n, and the paper bounds that loss by (1 + |A|) / |1 − |A||.
    """
    size = np.abs(np.asarray(A, dtype=float))
    with np.errstate(divide="ignore"):
        return (1 + size) / np.abs(1 - size)


def _known_state(played: NDArray[np.integer], A: Floats, B: Floats, K: Floats, shared_dose: bool) -> Floats:
    """One solution of the recursion for x, for the arm that was played, as (time, participant).

    Solutions differ by a multiple of A^t, which the regression absorbs. So take one that stays bounded:
    forward from x[0] = 0, or when |A| > 1, backward from x[T] = 0 by x[t] = (x[t+1] − B·π[t] − K) / A.
    """
    participants, arms = A.shape
    everyone = np.arange(participants)
    played_at = np.ascontiguousarray(played.T)
    known = np.empty(played_at.shape)

    x = np.zeros(A.shape)
    for t, arm in enumerate(played_at):
        known[t] = x[everyone, arm]
        x = next_state(x, indicator(arm, arms=arms, shared_dose=shared_dose), A, B, K)

    explosive = np.abs(A) > 1
    if explosive.any():
        x = np.zeros(A.shape)
        for t in reversed(range(len(played_at))):
            arm = played_at[t]
            x = next_state(x, indicator(arm, arms=arms, shared_dose=shared_dose), 1 / A, -B / A, -K / A)
            known[t] = np.where(explosive[everyone, arm], x[everyone, arm], known[t])
    return known


def _decay_less_one(A: Floats, series: Ints, time: Ints) -> Floats:
    """A^(t − t₀) − 1 at each outcome, where t₀ is the time in its series at which |A^t| is largest.

    `A` is by series, and the other two are by outcome.
    """
    # Time is run backward where |A| > 1, so that |A^t| always falls as it goes on.
    direction = np.where(np.abs(A) > 1, -1, 1)
    directed_time = direction[series] * time
    origin = np.full(A.size, np.iinfo(np.int64).max)
    np.minimum.at(origin, series, directed_time)
    lag = directed_time - origin[series]  # |t − t₀|

    rate = np.abs(np.log(np.maximum(np.abs(A), np.finfo(float).tiny)))
    size_less_one = np.expm1(-rate[series] * lag)
    odd_lag = (lag & 1) == 1
    # A negative power is −size, and −size − 1 = −2 − (size − 1).
    return np.where((A < 0)[series] & odd_lag, -2 - size_less_one, size_less_one)
