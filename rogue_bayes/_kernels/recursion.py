"""The state recursion and its gradient, compiled, for the families that cannot be collapsed.

Parameters are (participant, arm). `played` is (step, participant), so that the inner loops run across
participants and vectorise, and `position` is each row's flat index into it. An arm's dose counts the plays of
the arms from `feeders[arm, 0]` to `feeders[arm, 1]`.
"""

import math
from typing import Any

import numba
import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._kernels.jit import (
    Pointer,
    address,
    bytes_at,
    floats,
    floats_at,
    helper,
    ints_at,
    keep_alive,
    lengths,
)

# Carried quantities, each a row of one scratch array; see WIDTH in collapsed.py.
WIDTH = 512
PERSISTENCE, LEVEL, START, HABITUATION, DECAY, DOSE, SLOPE, D_A, D_LEVEL, D_D, D_S = range(
    0, 11 * WIDTH, WIDTH
)
ROWS = 11
# Added at each step, so that a decaying number never turns subnormal, which is a hundred times slower.
TINY = 1e-200


@numba.njit(inline="always")
def _scratch(decisions: int) -> tuple[Floats, Pointer, Any]:
    """Zeroed memory: the array that owns it, the scratch rows, and the address of a grid like `played`."""
    scratch = np.zeros(ROWS * WIDTH + decisions)
    start = np.int64(scratch.ctypes.data)
    return scratch, floats_at(start), start + 8 * ROWS * WIDTH


@helper
def _start(work: Pointer, block: int, cell: int, arm_count: int, A: Pointer, d: Pointer, S: Pointer) -> None:
    for i in range(block):
        work[PERSISTENCE + i], work[DECAY + i], work[DOSE + i] = A[cell + i * arm_count], 1.0, 0.0
        work[START + i], work[HABITUATION + i] = d[cell + i * arm_count], S[cell + i * arm_count]


@helper
def _advance(work: Pointer, i: int, fed: float) -> None:
    A = work[PERSISTENCE + i]
    work[DECAY + i] = A * work[DECAY + i] + TINY
    work[DOSE + i] = A * work[DOSE + i] + (1.0 - A) * fed + TINY


def states(table: Any) -> None:
    """The entry from (A, level, d, S, played, position, feeders) to level + d·A^t + S·dose[t] at each row."""
    A, level, d, S = floats(table, 0), floats(table, 1), floats(table, 2), floats(table, 3)
    played, position, rows = address(table, 4), ints_at(address(table, 5)), floats(table, 7)
    feeders = ints_at(address(table, 6))
    (steps, people), arm_count = lengths(table, 4)[:2], lengths(table, 1)[1]
    scratch, work, grid = _scratch(steps * people)
    for first in range(0, people, WIDTH):
        block = min(WIDTH, people - first)
        for arm in range(arm_count):
            cell, lowest, highest = first * arm_count + arm, feeders[2 * arm], feeders[2 * arm + 1]
            _start(work, block, cell, arm_count, A, d, S)
            for i in range(block):
                work[LEVEL + i] = level[cell + i * arm_count]
            for t in range(steps):
                arms, out = bytes_at(played + t * people + first), floats_at(grid + 8 * (t * people + first))
                for i in range(block):
                    pulled = 1.0 if arms[i] == arm else 0.0
                    fed = 1.0 if (arms[i] >= lowest) & (arms[i] <= highest) else 0.0
                    moved = work[START + i] * work[DECAY + i] + work[HABITUATION + i] * work[DOSE + i]
                    out[i] += pulled * (work[LEVEL + i] + moved)
                    _advance(work, i, fed)
    for row in range(lengths(table, 5)[0]):
        rows[row] = floats_at(grid)[position[row]]
    keep_alive(scratch)


def states_gradient(table: Any) -> None:
    """The entry from (cotangent, A, d, S, played, position, feeders) to the gradients in A, level, d and S.

    SLOPE carries ∂x[t]/∂A forward with the state, so there is no backward pass.
    """
    cotangent, A, d, S = floats(table, 0), floats(table, 1), floats(table, 2), floats(table, 3)
    played, position = address(table, 4), ints_at(address(table, 5))
    d_A, d_level, d_d, d_S = floats(table, 7), floats(table, 8), floats(table, 9), floats(table, 10)
    feeders = ints_at(address(table, 6))
    (steps, people), arm_count = lengths(table, 4)[:2], lengths(table, 1)[1]
    scratch, work, grid = _scratch(steps * people)
    for row in range(lengths(table, 5)[0]):
        floats_at(grid)[position[row]] = cotangent[row]
    for first in range(0, people, WIDTH):
        block = min(WIDTH, people - first)
        for arm in range(arm_count):
            cell, lowest, highest = first * arm_count + arm, feeders[2 * arm], feeders[2 * arm + 1]
            _start(work, block, cell, arm_count, A, d, S)
            for i in range(block):
                work[SLOPE + i] = work[D_A + i] = work[D_LEVEL + i] = work[D_D + i] = work[D_S + i] = 0.0
            for t in range(steps):
                arms, weights = (
                    bytes_at(played + t * people + first),
                    floats_at(grid + 8 * (t * people + first)),
                )
                for i in range(block):
                    pulled = 1.0 if arms[i] == arm else 0.0
                    fed = 1.0 if (arms[i] >= lowest) & (arms[i] <= highest) else 0.0
                    weight, decay, dose = pulled * weights[i], work[DECAY + i], work[DOSE + i]
                    work[D_A + i] += weight * work[SLOPE + i]
                    work[D_LEVEL + i] += weight
                    work[D_D + i] += weight * decay
                    work[D_S + i] += weight * dose
                    direct = work[START + i] * decay + work[HABITUATION + i] * (dose - fed)
                    work[SLOPE + i] = work[PERSISTENCE + i] * work[SLOPE + i] + direct
                    _advance(work, i, fed)
            for i in range(block):
                d_A[cell + i * arm_count], d_level[cell + i * arm_count] = work[D_A + i], work[D_LEVEL + i]
                d_d[cell + i * arm_count], d_S[cell + i * arm_count] = work[D_D + i], work[D_S + i]
    keep_alive(scratch)


@helper
def _exp_of_minus(x: float) -> float:
    """exp(−x) for x ≥ 0, to 1e-14 relative or 5e-18 absolute. Unlike the library's, it vectorises."""
    r = (40.0 if x > 40.0 else x) * (-1.0 / 128.0)
    high = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r / 39916800))))
    power = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * high)))))
    for _ in range(7):
        power *= power
    return power


def bernoulli_log_likelihood(table: Any) -> None:
    """The entry from (eta, y) to Σ log P(y | logit eta) and its gradient in eta."""
    rows, total, product = lengths(table, 0)[0], 0.0, 1.0
    scratch, work, _ = _scratch(0)
    for first in range(0, rows, WIDTH):
        eta, y = floats_at(address(table, 0) + 8 * first), floats_at(address(table, 1) + 8 * first)
        gradient, block = floats_at(address(table, 3) + 8 * first), min(WIDTH, rows - first)
        for i in range(block):
            small, positive = _exp_of_minus(abs(eta[i])), eta[i] > 0.0
            gradient[i] = y[i] - (1.0 if positive else small) / (1.0 + small)
            work[i], work[WIDTH + i] = (y[i] - (1.0 if positive else 0.0)) * eta[i], 1.0 + small
        # Each factor is at most 2, so a whole block needs only one logarithm.
        for i in range(block):
            total, product = total + work[i], product * work[WIDTH + i]
        total, product = total - math.log(product), 1.0
    floats(table, 2)[0] = total
    keep_alive(scratch)
