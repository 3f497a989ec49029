"""Every arm's expected outcome along a log, summed within groups of rows."""

import math
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._kernels.jit import kernel

LINKS = ("identity", "logit", "log")


@kernel
def add_outcomes(
    totals: Floats, link: int, two_part: bool, arrays: Any, played: np.ndarray, row_at: Ints, period_at: Ints
) -> None:
    A, B, K, x0, level, hurdle_level, offset, loading, hurdle_offset = arrays
    for draw in range(len(A)):
        for person in range(A.shape[1]):
            for arm in range(A.shape[2]):
                at = (draw, person, arm)
                persistence, pull, drift, state, own, total = A[at], B[at], K[at], x0[at], level[at], 0.0
                for t in range(len(period_at)):
                    row = row_at[person, t]
                    if row >= 0:
                        mean = own + state
                        if link:
                            eta = mean + offset[draw, row]
                            mean = 1.0 / (1.0 + math.exp(-eta)) if link == 1 else math.exp(eta)
                        if two_part:
                            log_odds = hurdle_level[at] + loading[draw] * state + hurdle_offset[draw, row]
                            mean /= 1.0 + math.exp(-log_odds)
                        total += mean
                    state = persistence * state + (drift + pull * (played[person, t] == arm))
                    if t + 1 == len(period_at) or period_at[t + 1] != period_at[t]:
                        totals[draw, period_at[t], arm] += total
                        total = 0.0
