"""The probability of every arm at each decision, beside that of the one arm that was received.

An arm is a kind of prompt, or none, and a log is a trial's table of decisions.

Most logs record only the second, but some analyses need the first. Below, `received` and `arm` have one entry
for each row, and `every` is (row, arm). NaN means unknown.
"""

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints

ROUNDING = 0.021  # how far probabilities may sum from 1, so that three arms at 0.33 or 0.34 pass
SAME = 1e-6  # how far two records of one probability may differ


def probability_column(arm: str) -> str:
    """The name of the column in which a log that we write has this arm's probability."""
    return f"probability_{arm}"


def agrees_with_received(every: Floats, received: Floats, arm: Ints, randomized: Bools) -> bool:
    """Whether `every` gives the arm received its probability, on each randomized row where both are known."""
    rows = np.flatnonzero(randomized)
    differences = np.abs(every[rows, arm[rows]] - received[rows])
    return not (differences > SAME).any()  # NaN is never greater


def implied_by_received(received: Floats, arm: Ints, known: Bools, arm_count: int) -> Floats:
    """`every` on the `known` rows, as far as `received` determines it: a whole row, or else nothing.

    With two arms, the other has what is left. With more, it takes a fixed design: each arm always has one
    probability, and these sum to 1.
    """
    every = np.full((len(arm), arm_count), np.nan)
    p = received[known]
    arm = arm[known]
    if arm_count == 2:
        was_received = arm[:, None] == np.arange(2)
        every[known] = np.where(was_received, p[:, None], 1 - p[:, None])
        return every
    by_arm = np.full(arm_count, np.nan)
    by_arm[arm] = p  # each arm keeps the value of its last row
    never_changes = (np.abs(by_arm[arm] - p) <= SAME).all()
    if never_changes and abs(by_arm.sum() - 1) <= ROUNDING:
        every[known] = by_arm
    return every
