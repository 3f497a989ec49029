"""Every arm's expected outcome along a log, summed within groups of rows."""

import math
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._kernels.jit import kernel

LINKS = ("identity", "logit", "log")


@kernel
def add_outcomes(
    totals: Floats, link: int, two_part: bool, arrays: Any, played: np.ndarray, row_at: Ints, group: Ints
) -> None:
    """`totals` is (draw, group, arm). `pi` has a line for each arm played, and a last for none.

    The offsets are γ'z, by (draw, arm, row), with one line if that serves all. An identity link has none.
    """
    A, B, K, x0, level, hurdle_level, offsets, loading, hurdle_offsets, pi = arrays
    for draw in range(len(A)):
        for arm in range(A.shape[2]):
            line = min(arm, offsets.shape[1] - 1)
            offset, hurdle_offset = offsets[draw, line], hurdle_offsets[draw, line]
            for person in range(A.shape[1]):
                at = (draw, person, arm)
                persistence, pull, drift, state, own = A[at], B[at], K[at], x0[at], level[at]
                for t in range(played.shape[1]):
                    row = row_at[person, t]
                    if row >= 0:
                        mean = own + state
                        if link:
                            eta = mean + offset[row]
                            mean = 1.0 / (1.0 + math.exp(-eta)) if link == 1 else math.exp(eta)
                        if two_part:
                            log_odds = hurdle_level[at] + loading[draw] * state + hurdle_offset[row]
                            mean /= 1.0 + math.exp(-log_odds)
                        totals[draw, group[row], arm] += mean
                    state = persistence * state + (drift + pull * pi[played[person, t], arm])
