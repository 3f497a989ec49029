"""The probability of every arm at each decision, from what a log records. Needs NumPy alone."""

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints

ROUNDING = 0.021  # three arms at 0.33 or 0.34 still sum to one
SAME = 1e-6


def probability_column(arm: str) -> str:
    return f"probability_{arm}"


def agrees(every: Floats, received: Floats, arm: Ints, randomized: Bools) -> bool:
    """Whether `every` gives the arm received its probability, on each row where both are known."""
    rows = np.flatnonzero(randomized)
    return not (np.abs(every[rows, arm[rows]] - received[rows]) > SAME).any()


def implied(received: Floats, arm: Ints, known: Bools, arms: int) -> Floats:
    """What the probability of the arm received says about all arms: a whole row, or else nothing."""
    every = np.full((len(arm), arms), np.nan)
    given, arm = received[known], arm[known]
    if arms == 2:
        every[known] = np.where(arm[:, None] == np.arange(2), given[:, None], 1 - given[:, None])
        return every
    fixed = np.full(arms, np.nan)
    fixed[arm] = given
    if abs(fixed.sum() - 1) <= ROUNDING and (np.abs(fixed[arm] - given) <= SAME).all():
        every[known] = fixed
    return every
