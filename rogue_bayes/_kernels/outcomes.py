"""Every arm's expected outcome along a log, summed within groups of rows, for many posterior draws.

The as-delivered effects are differences between these sums. Each participant's state x for each arm follows
the plays that really happened, where π[t] is 1 if what was played feeds that arm's dose:

    x[0] = x0        x[t+1] = A·x[t] + B·π[t] + K

At each row (a step whose outcome is used) every arm is asked what it would have given, played or not:

    mean = inverse_link(level + x[t] + γ'z[t])

Under a logit link the outcome is one of some ordered classes, with values v and cutpoints c. A binary one has
v = (0, 1) and c = (0). So the inverse link of η is v[0] + Σ (v[k+1] − v[k])·expit(η − c[k]).

A two-part family multiplies the mean by the chance of a positive amount, which is
expit(hurdle_level + loading·x[t] + hurdle_γ'z[t]).

Draws go through in blocks of eight, each in one lane of a `Lanes` value (`lanes.py`), so that every line of
arithmetic serves eight at once.
"""

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._kernels.jit import floats_at, helper, kernel
from rogue_bayes._kernels.lanes import LANES, Lanes, exp, load, multiply_add, repeated, store

LINKS = ("identity", "logit", "log")
IDENTITY, LOGIT, LOG = range(3)


def in_lanes(values: Floats) -> Floats:
    """(draw, ...) as (block, ..., lane), with the last draw repeated to fill its block."""
    padded_length = len(values) + -len(values) % LANES
    draws = np.minimum(np.arange(padded_length), len(values) - 1)
    blocks = values[draws].reshape(padded_length // LANES, LANES, *values.shape[1:])
    return np.ascontiguousarray(np.moveaxis(blocks, 1, -1), dtype=float)


@kernel
def add_outcomes(
    totals: Floats,
    link: int,
    two_part: bool,
    class_values: Floats,
    personal: tuple[Floats, ...],
    population: tuple[Floats, ...],
    z: Floats,
    pi: Floats,
    schedule: tuple[np.ndarray, ...],
) -> None:
    """Add each row's expected outcomes to `totals`, which is (block, group, arm, lane).

    Args:
        link: The position of the family's link in `LINKS`.
        class_values: v, for a logit link.
        personal: A, B, K, x0, level and hurdle_level, each (block, participant, arm, lane) from `in_lanes`.
        population: γ and hurdle_γ, each (block, arm, term, lane), the loading, (block, lane), and e^c,
            (block, cutpoint, lane).
        z: The regressors, (row, term). With no columns, the terms in γ are left out.
        pi: π for each (arm played, arm). Its last line is for no arm.
        schedule: The arm played at each (participant, step), the row there, and each row's group. The first
            two are −1 where there is none.
    """
    all_A, all_B, all_K, x0, level, hurdle_level = personal
    gamma, hurdle_gamma, loading, cutpoint_odds = population
    played, row_at, group = schedule
    blocks, people, arms, _ = all_A.shape
    groups = totals.shape[1]
    out = floats_at(totals.ctypes.data)

    for block in range(blocks):
        for person in range(people):
            for arm in range(arms):
                series = (block * people + person) * arms + arm
                block_arm = block * arms + arm
                A = _lanes_at(all_A, series)
                B = _lanes_at(all_B, series)
                K = _lanes_at(all_K, series)
                x = _lanes_at(x0, series)
                for t in range(played.shape[1]):
                    row = row_at[person, t]
                    if row >= 0:
                        mean = _plus_regression(_lanes_at(level, series) + x, gamma, block_arm, z, row)
                        if link == LOGIT:
                            mean = _mean_of_classes(mean, class_values, cutpoint_odds, block)
                        elif link == LOG:
                            mean = exp(mean)
                        if two_part:
                            log_odds = _lanes_at(hurdle_level, series) + _lanes_at(loading, block) * x
                            log_odds = _plus_regression(log_odds, hurdle_gamma, block_arm, z, row)
                            mean /= 1.0 + exp(0.0 - log_odds)
                        at = LANES * ((block * groups + group[row]) * arms + arm)
                        store(out, at, load(out, at) + mean)
                    x = multiply_add(A, x, K + B * pi[played[person, t], arm])


@helper
def _lanes_at(values: Floats, index: int) -> Lanes:
    """Eight draws from an array (..., lane). `index` counts through its other axes as if they were one."""
    return load(floats_at(values.ctypes.data), LANES * index)


@helper
def _mean_of_classes(eta: Lanes, values: Floats, cutpoint_odds: Floats, block: int) -> Lanes:
    """expit(η − c) = 1/(1 + e^c·e^−η), so one exponential serves all the cutpoints."""
    cutpoints = len(values) - 1
    odds_against = exp(0.0 - eta)
    mean = repeated(values[0])
    for k in range(cutpoints):
        odds_below = _lanes_at(cutpoint_odds, block * cutpoints + k) * odds_against
        mean += (values[k + 1] - values[k]) / (1.0 + odds_below)
    return mean


@helper
def _plus_regression(value: Lanes, gamma: Floats, block_arm: int, z: Floats, row: int) -> Lanes:
    """value + γ'z[row], with the γ of one block and arm."""
    for term in range(z.shape[1]):
        value = multiply_add(z[row, term], _lanes_at(gamma, block_arm * z.shape[1] + term), value)
    return value
