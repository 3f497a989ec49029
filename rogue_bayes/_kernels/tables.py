"""The sums that the collapsed likelihood needs, tabulated once so that its cost does not grow with time.

For each participant and arm, over the rows used, with v = [1, y, z...]:

    moments  Σ v v'                                                     free of A
    spline   Σ decay², Σ decay·dose, Σ dose², Σ decay·v, Σ dose·v       where decay = A^t

The second kind are polynomials in A, and smooth in w = −log(1 − A + 1/T). That maps all of 0 ≤ A ≤ 1 to one
finite interval, so a quintic B-spline on evenly spaced knots covers it with nothing clipped or extrapolated.
"""

import math

import numpy as np
from scipy.interpolate import BSpline

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.dynamics import indicator, next_state

KNOT_SPACING = 0.08
DEGREE = 5
PEOPLE_PER_BLOCK = 128  # keeps the working arrays in the processor's cache


def tabulate(log: TrialLog, y: Floats, z: Floats, shared_dose: bool) -> dict[str, Floats]:
    """`moments` (participant, arm, v, v), `spline` (participant, arm, coefficient, sum) and its `grid`."""
    people, arms, length = len(log.participants), len(log.arms), int(log.lengths.max())
    person, arm, step = log.person[log.used], log.arm[log.used], log.step[log.used]
    v = np.column_stack([np.ones(len(y)), y, z])
    cell = person * arms + arm
    moments = np.array([[np.bincount(cell, left * right, people * arms) for left in v.T] for right in v.T])

    softening = 1 / length
    lowest, highest = -math.log1p(softening), math.log(length)
    intervals = math.ceil((highest - lowest) / KNOT_SPACING)
    spacing = (highest - lowest) / intervals
    # Two more points at each end make as many conditions as the spline has coefficients.
    nodes = np.sort([*range(intervals + 1), 0.5, 1.5, intervals - 1.5, intervals - 0.5])
    basis = BSpline.design_matrix(nodes, np.arange(-DEGREE, intervals + DEGREE + 1.0), DEGREE).toarray()
    to_coefficients = np.linalg.inv(basis)
    A = 1 + softening - np.exp(-(lowest + spacing * nodes))

    return {
        "moments": np.ascontiguousarray(moments.T).reshape(people, arms, v.shape[1], v.shape[1]),
        "spline": to_coefficients @ sums_at(A, log.played, arms, person, step, v, shared_dose),
        "grid": np.array([softening, lowest, 1 / spacing, intervals]),
    }


def sums_at(
    A: Floats, played: np.ndarray, arms: int, person: Ints, step: Ints, v: Floats, shared_dose: bool = False
) -> Floats:
    """The sums that depend on A, over the given rows: (participant, arm, A, sum)."""
    sums = np.empty((len(played), arms, len(A), 3 + 2 * v.shape[1]))
    for first in range(0, len(played), PEOPLE_PER_BLOCK):
        block = slice(first, first + PEOPLE_PER_BLOCK)
        rows = slice(*np.searchsorted(person, [block.start, block.stop]))
        sums[block] = _block_sums(
            A, played[block], arms, person[rows] - first, step[rows], v[rows], shared_dose
        )
    return sums


def _block_sums(
    A: Floats, played: np.ndarray, arms: int, person: Ints, step: Ints, v: Floats, shared_dose: bool
) -> Floats:
    width = v.shape[1]
    sums = np.zeros((len(played), arms, 3 + 2 * width, len(A)))
    dose, decay = np.zeros((len(played), arms, len(A))), np.ones(len(A))
    by_step = np.argsort(step, kind="stable")
    for t, rows in enumerate(np.split(by_step, np.searchsorted(step[by_step], range(1, played.shape[1])))):
        who, which = person[rows], played[person[rows], t]
        now, values = dose[who, which][:, None], v[rows][:, :, None]
        squares = [np.broadcast_to(decay * decay, now.shape), decay * now, now * now]
        sums[who, which] += np.concatenate([*squares, values * decay, values * now], axis=1)
        dose = next_state(dose, indicator(played[:, t], arms, shared_dose)[:, :, None], A, 1 - A)
        decay = A * decay
    return sums.swapaxes(-1, -2)
