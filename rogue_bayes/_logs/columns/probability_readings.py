"""Whether a column holds the probability of "sending" any prompt, or that of the arm "received".

These are its two readings. They differ on the rows where nothing was sent, and taking one for the other can
bias every effect. The arms often tell which is right, since events should happen as often as their
probabilities say. The answer only shapes advice and warnings; it never changes how a log is read.
"""

import numpy as np
from scipy.special import chdtri

from rogue_bayes._core.arrays import Bools, Floats, Ints, evenly_spaced

SENDING = "sending"
RECEIVED = "received"
ROWS_EXAMINED = 50_000  # plenty to tell, and quick in the longest log
BINS = 10
# The chi-squared that a right reading exceeds about once in a million logs.
RULED_OUT = chdtri(BINS, 1e-6)
ROUNDING_PER_ARM = 0.01


def readings_that_fit(p: Floats, arm: Ints, idle: int) -> list[str]:
    """The readings of `p` that the arms bear out, or the nearer one if neither does.

    `p` and `arm` have an entry for each randomized row, and `idle` is the arm that sends nothing.
    """
    rows = np.flatnonzero((p > 0) & (p < 1))
    rows = rows[evenly_spaced(len(rows), ROWS_EXAMINED)]
    p = p[rows]
    arm = arm[rows]
    arms = np.unique(arm)
    if len(arms) < 2:
        return [SENDING, RECEIVED]

    reading = _reading_of_fixed_design(p, arm, arms)
    if reading:
        return [reading]
    misfits = {SENDING: misfit(p, happened=arm != idle), RECEIVED: _misfit_as_received(p, arm, arms)}
    fitting = [reading for reading in misfits if misfits[reading] < RULED_OUT]
    return fitting or [min(misfits, key=lambda reading: misfits[reading])]


def _reading_of_fixed_design(p: Floats, arm: Ints, arms: Ints) -> str | None:
    """Where each arm always has one value, arithmetic may tell: those of the arms received sum to 1."""
    if any(np.ptp(p[arm == each]) > 0 for each in arms):
        return None
    total = sum(p[arm == each][0] for each in arms)
    sums_to_one = abs(total - 1) <= ROUNDING_PER_ARM * len(arms)
    same_for_all_arms = np.ptp(p) == 0
    if not sums_to_one:
        return SENDING if same_for_all_arms else None
    if same_for_all_arms and len(arms) == 2:  # one half, which is both
        return None
    return RECEIVED


def misfit(chance: Floats, happened: Bools) -> float:
    """Chi-squared for events that should happen with the given chances, in bins of similar chance.

    It is Σ over bins of (observed − expected)² / (1 + variance), where a bin's expected count is Σ chance
    and its variance Σ chance·(1 − chance). The 1 keeps a nearly empty bin from deciding the matter.
    """
    bin_of_row = np.minimum((chance * BINS).astype(int), BINS - 1)
    excess = np.bincount(bin_of_row, happened - chance)
    variance = np.bincount(bin_of_row, chance * (1 - chance))
    return float((excess**2 / (1 + variance)).sum())


def _misfit_as_received(p: Floats, arm: Ints, arms: Ints) -> float:
    """If `p` is of the arm received, then in any design e = 1{arm = a} / p − 1 has mean 0 for every arm a.

    The misfit is the largest over arms of (Σe)² / (1 + Σe²), with the sums over rows.
    """
    excess = (arm == arms[:, None]) / p - 1  # (arm, row)
    by_weights = float((excess.sum(axis=1) ** 2 / (1 + (excess**2).sum(axis=1))).max())
    if len(arms) > 2:
        return by_weights
    # Two arms allow a second test: the likelier one is received as often as its probability says.
    uneven = p[p != 0.5]
    return max(by_weights, misfit(np.maximum(uneven, 1 - uneven), happened=uneven > 0.5))
