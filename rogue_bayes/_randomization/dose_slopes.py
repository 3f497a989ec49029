"""The dose test's arithmetic: the slope of an arm's benefit on the part of its dose that came by chance.

The dose is a fading average of how much the arm was used lately. For one participant at step t, with
A = ½^(1/half-life):

    chance[t]     = 1[the arm was played] − its probability
    surprise[t+1] = A·surprise[t] + (1 − A)·chance[t]        the dose, less what the probabilities would give
    benefit[t]    = (1[the arm]/its probability − 1[the baseline]/its probability)·(outcome − its forecast)

Given the past, the mean of `benefit` is the arm's effect at that decision, less a constant. Chance knows
nothing of time, person or mood, so the benefit has a slope on the surprise only if using the arm changes its
effect. A dose runs from 0 to 1, so the slope is the change from no recent use to use at every decision.

Arrays are (participant, step), and are zero wherever they do not apply. `used` marks the decisions whose
outcomes are analysed. `dose.py` makes the arrays from a log, and turns the slopes into a verdict.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from rogue_bayes._core.arrays import Bools, Floats, Ints

HALF_LIVES = 2.0 * 3.0 ** np.arange(6)  # 2, 6, 18, … decisions
LONGEST_PAUSE = 10  # decisions after a prompt over which its hold on availability is looked for
_PLAIN_PAUSE = 3.5  # standard errors, which chance seldom reaches at any of those lags
_TIME_DEGREE = 2  # the effect may follow a parabola in time, whatever the dose
_NO_SPREAD = 1e-12  # a sum of squared surprises that is only rounding


@dataclass(frozen=True)
class Slopes:
    """The benefit's slope on the surprise, with its standard error, at each half-life."""

    half_lives: Floats
    slope: Floats
    se: Floats
    freedom: int  # degrees of freedom, which are the participants less one


def half_lives_for(length: int) -> Floats:
    """The shortest, and others up to half of the log's length, beyond which a log can say next to nothing."""
    longest = max(HALF_LIVES[0], length / 2)
    return HALF_LIVES[longest >= HALF_LIVES]


def discounted(values: Floats, half_life: float, pause: int = 0) -> Floats:
    """The fading average of the `values` before each step, leaving out the latest `pause` of them.

    At step t it is (1 − A)·Σ A^(t−1−k)·values[k], over k < t − pause.
    """
    A = 0.5 ** (1 / half_life)
    added = np.ascontiguousarray(values.T) * (1 - A) * A**pause  # steps first, which makes the loop fast
    average = np.zeros_like(added)
    for t in range(pause + 1, len(added)):
        average[t] = A * average[t - 1] + added[t - 1 - pause]
    return average.T


def sum_before(values: Floats) -> Floats:
    """Each participant's sum of the `values` before each step, which leaves out that step's own."""
    total = np.zeros(values.shape)
    np.cumsum(values[:, :-1], axis=1, out=total[:, 1:])
    return total


def pause_after_prompts(chance: Floats, used: Bools, lengths: Ints) -> int:
    """The longest lag at which playing the arm plainly changes whether a decision is used, or 0.

    That happens under a rule such as "no prompt for two decisions after a prompt". Among the decisions that
    are still used, chance as recent as that is no longer unrelated to the person, so the test leaves it out.
    `lengths` has each participant's number of steps.
    """
    steps = used.shape[1]
    enrolled = np.arange(steps) < lengths[:, None]
    used_less_its_mean = (used - used.sum() / enrolled.sum()) * enrolled
    for lag in range(min(LONGEST_PAUSE, steps - 1), 0, -1):
        products = chance[:, :-lag] * used_less_its_mean[:, lag:]
        if abs(products.sum()) > _PLAIN_PAUSE * np.linalg.norm(products):
            return lag
    return 0


def slopes(chance: Floats, benefit: Floats, used: Bools, pause: int = 0) -> Slopes | None:
    """Regress the benefit on the surprise and time, with errors from leaving out each participant.

    Let r and s be the benefit and the surprise, each less its least-squares parabola in time. Let e be the
    participant's own effect, as far as it was known before each step. Over participant i's used steps:

        score_i  = Σ ( s·r − discounted(chance·e) )        spread_i = Σ s²
        slope    = Σ score_i / Σ spread_i
        d_i      = (score_i − slope·spread_i) / (Σ spread − spread_i)        the slope less that without i
        se²      = Σ d_i²

    People differ in their effects, which makes s·r noisy, and the term in e takes much of that noise out. It
    adds no bias, since what was known before a draw is unrelated to the draw.

    The result is None if the log does not determine a slope and its error.
    """
    steps = used.shape[1]
    time_basis = legvander(np.linspace(-1, 1, steps), _TIME_DEGREE)  # (step, power)
    gram = (time_basis.T * used.sum(axis=0)) @ time_basis
    to_parabola = time_basis @ np.linalg.pinv(gram, hermitian=True)

    def without_time_trend(values: Floats) -> Floats:
        parabola = to_parabola @ ((values * used).sum(axis=0) @ time_basis)
        return (values - parabola) * used

    r = without_time_trend(benefit)
    chance_times_e = chance * _personal_effect_so_far(r, used)
    has_outcomes = used.any(axis=1)
    half_lives = half_lives_for(steps)
    slope = np.empty(len(half_lives))
    se = np.empty(len(half_lives))
    for index, half_life in enumerate(half_lives):
        s = without_time_trend(discounted(chance, half_life, pause))
        known_noise = discounted(chance_times_e, half_life, pause) * used
        score = (s * r - known_noise).sum(axis=1)[has_outcomes]
        spread = (s**2).sum(axis=1)[has_outcomes]
        if spread.sum() - spread.max() < _NO_SPREAD:  # it all rests on one participant
            return None
        slope[index] = score.sum() / spread.sum()
        d = (score - slope[index] * spread) / (spread.sum() - spread)
        se[index] = np.linalg.norm(d)
    if not (np.isfinite(se) & (se > 0)).all():
        return None
    return Slopes(half_lives, slope, se, freedom=int(has_outcomes.sum()) - 1)


def _personal_effect_so_far(r: Floats, used: Bools) -> Floats:
    """Each participant's mean of r before each step, shrunk toward zero by how little people differ.

        e[t] = (Σ r before t) / (n before t + Var r / τ²)

    τ², the variance between people, is the mean product of two different values of r from one participant.
    """
    counts = used.sum(axis=1)
    sum_of_squares = (r**2).sum()
    sum_of_products = (r.sum(axis=1) ** 2).sum() - sum_of_squares
    pairs = (counts * (counts - 1.0)).sum()
    tau_squared = sum_of_products / max(pairs, 1)
    if tau_squared <= 0:
        return np.zeros(r.shape)
    variance = sum_of_squares / counts.sum()
    return sum_before(r) / (sum_before(used.astype(float)) + variance / tau_squared)
