"""The dose test's arithmetic, on (participant, step) arrays that are zero wherever they do not apply.

    chance[t]     = 1[the arm was played] − its probability
    surprise[t+1] = A·surprise[t] + (1 − A)·chance[t]
    benefit[t]    = (1[the arm]/its probability − 1[the baseline]/its probability)·(outcome − forecast)

Given the past, `benefit` has the arm's effect at that decision as its mean. Chance knows nothing of time,
person or mood, so the benefit has a slope on the surprise only if using the arm changes its effect.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from rogue_bayes._core.arrays import Bools, Floats, Ints

LONGEST_PAUSE = 10  # decisions after a prompt over which its hold on availability is looked for
_TIME_COLUMNS = 3  # the effect may follow a parabola in time


@dataclass(frozen=True)
class Slopes:
    """The benefit's slope on the surprise at each half-life."""

    half_lives: Floats
    slope: Floats
    se: Floats
    freedom: int


def half_lives_for(length: int) -> Floats:
    """2, 6, 18, 54, … up to half of the log's length, beyond which a log can say next to nothing."""
    candidates = 2.0 * 3.0 ** np.arange(6)
    return candidates[candidates <= max(2, length / 2)]


def discounted(values: Floats, half_life: float, pause: int = 0) -> Floats:
    """The dose that `values` leave at each later step, leaving out the latest `pause` of them."""
    persistence = 0.5 ** (1 / half_life)
    steps = np.ascontiguousarray(values.T) * (1 - persistence) * persistence**pause
    dose = np.zeros_like(steps)
    for step in range(pause + 1, len(steps)):
        dose[step] = persistence * dose[step - 1] + steps[step - 1 - pause]
    return dose.T


def sum_before(values: Floats) -> Floats:
    total = np.zeros(values.shape)
    np.cumsum(values[:, :-1], axis=1, out=total[:, 1:])
    return total


def pause_after_prompts(chance: Floats, used: Bools, lengths: Ints) -> int:
    """For how many decisions the arm's use changes whether a decision is used, as after a rule of rest.

    Among the used decisions, those latest chances are no longer unrelated to the person.
    """
    enrolled = np.arange(used.shape[1]) < lengths[:, None]
    excess = (used - used.sum() / enrolled.sum()) * enrolled
    for lag in range(min(LONGEST_PAUSE, used.shape[1] - 1), 0, -1):
        products = chance[:, :-lag] * excess[:, lag:]
        if abs(products.sum()) > 3.5 * np.linalg.norm(products):
            return lag
    return 0


def slopes(chance: Floats, benefit: Floats, used: Bools, pause: int = 0) -> Slopes | None:
    """Regress the benefit on the surprise and time, with errors from leaving out each participant.

    None if the log does not determine a slope and its error.
    """
    time = legvander(np.linspace(-1, 1, used.shape[1]), _TIME_COLUMNS - 1)
    fitted_in_time = time @ np.linalg.pinv((time.T * used.sum(axis=0)) @ time, hermitian=True)

    def beyond_time(values: Floats) -> Floats:
        return (values - fitted_in_time @ ((values * used).sum(axis=0) @ time)) * used

    residual = beyond_time(benefit)
    # People differ in their effects. What was known of that before a draw is unrelated to the draw, so
    # taking their product off the score removes noise and adds no bias.
    foreseen = chance * _own_effect_so_far(residual, used)
    half_lives, present = half_lives_for(used.shape[1]), used.any(axis=1)
    slope, se = np.empty((2, len(half_lives)))
    for index, half_life in enumerate(half_lives):
        surprise = beyond_time(discounted(chance, half_life, pause))
        score = (surprise * residual - discounted(foreseen, half_life, pause) * used).sum(axis=1)[present]
        spread = (surprise**2).sum(axis=1)[present]
        if spread.sum() - spread.max() < 1e-12:
            return None
        slope[index] = score.sum() / spread.sum()
        se[index] = np.linalg.norm((score - slope[index] * spread) / (spread.sum() - spread))
    if not (np.isfinite(se) & (se > 0)).all():
        return None
    return Slopes(half_lives, slope, se, int(present.sum()) - 1)


def _own_effect_so_far(residual: Floats, used: Bools) -> Floats:
    """Each participant's mean residual before each step, shrunk by how little people are seen to differ."""
    counts, totals, squares = used.sum(axis=1), residual.sum(axis=1), (residual**2).sum()
    between = ((totals**2).sum() - squares) / max((counts * (counts - 1.0)).sum(), 1)
    if between <= 0:
        return np.zeros(residual.shape)
    return sum_before(residual) / (sum_before(used.astype(float)) + squares / counts.sum() / between)
