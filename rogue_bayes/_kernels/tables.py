"""The sums over a log that the collapsed likelihood needs, tabulated once before sampling.

With them, an evaluation in `collapsed.py` costs the same however long the log is. A series is one
participant's outcomes under one arm. Its mean at step t is linear in 1, the covariates z, and

    decay[t] = A^t        dose[t+1] = A·dose[t] + (1 − A)·π[t]        dose[0] = 0

where π[t] is 1 if the arm is played. (With a shared dose, any active arm's play counts for every active arm.)
So with v = [1, y, z...], the likelihood needs only these sums over the series' rows:

    moments    Σ vv'                                                    which are free of A
    spline     Σ decay², Σ decay·dose, Σ dose², Σ decay·v, Σ dose·v     in that order

Sums of the second kind are polynomials in A. In a log of T steps they change fastest near A = 1, but are
smooth in w = −log(1 − A + 1/T). That maps all of 0 ≤ A ≤ 1 to one finite interval, so a quintic B-spline on
evenly spaced knots covers it with nothing clipped or extrapolated.
"""

import math

import numpy as np
from scipy.interpolate import BSpline

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._kernels.lanes import LANES
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.dynamics import indicator, next_state

KNOT_SPACING = 0.08  # in w, at most
DEGREE = 5  # collapsed.py writes out the B-splines of this degree
PEOPLE_PER_BLOCK = 128  # keeps the working arrays in the processor's cache


def tabulate(log: TrialLog, y: Floats, z: Floats, shared_dose: bool) -> dict[str, Floats]:
    """The tables for outcomes `y` (row,) and covariates `z` (row, covariate), over the log's rows used.

    Returns:
        `moments` (participant, arm, v, v), `spline` (participant, arm, coefficient, sum), and `grid`, which
        holds 1/T, the lowest w, the knots in a unit of w, and the number of intervals between knots.
    """
    people = len(log.participants)
    arms = len(log.arms)
    person = log.person[log.used]
    step = log.step[log.used]
    v = np.column_stack([np.ones(len(y)), y, z])

    series = person * arms + log.arm[log.used]
    moments = np.array([[np.bincount(series, left * right, people * arms) for left in v.T] for right in v.T])

    T = int(log.lengths.max())
    softening = 1 / T
    lowest = -math.log1p(softening)  # w at A = 0
    highest = math.log(T)  # w at A = 1
    intervals = math.ceil((highest - lowest) / KNOT_SPACING)
    spacing = (highest - lowest) / intervals

    # The spline is exact at these nodes, counted in intervals: each knot, and two more points near each end,
    # which make as many conditions as it has coefficients.
    nodes = np.sort([*range(intervals + 1), 0.5, 1.5, intervals - 1.5, intervals - 0.5])
    knots = np.arange(-DEGREE, intervals + DEGREE + 1.0)
    to_coefficients = np.linalg.inv(BSpline.design_matrix(nodes, knots, DEGREE).toarray())
    A_at_nodes = 1 + softening - np.exp(-(lowest + spacing * nodes))
    sums = sums_at(A_at_nodes, log.played, arms, person, step, v, shared_dose)
    if sums.shape[-1] < LANES:  # the kernel reads that many at once
        sums = np.pad(sums, [(0, 0), (0, 0), (0, 0), (0, LANES - sums.shape[-1])])

    return {
        "moments": np.ascontiguousarray(moments.T).reshape(people, arms, v.shape[1], v.shape[1]),
        "spline": to_coefficients @ sums,
        "grid": np.array([softening, lowest, 1 / spacing, intervals]),
    }


def sums_at(
    A: Floats, played: np.ndarray, arms: int, person: Ints, step: Ints, v: Floats, shared_dose: bool = False
) -> Floats:
    """Σ decay², Σ decay·dose, Σ dose², Σ decay·v and Σ dose·v for every series, exactly, at each value of A.

    Args:
        played: The arm played at each (participant, step), whether or not an outcome was seen.
        person, step: Where each row to be summed lies. The rows must be in order of participant.
        v: Any values of those rows, as (row, column).

    Returns:
        An array (participant, arm, A, sum).
    """
    sums = np.empty((len(played), arms, len(A), 3 + 2 * v.shape[1]))
    for first in range(0, len(played), PEOPLE_PER_BLOCK):
        block = slice(first, first + PEOPLE_PER_BLOCK)
        first_row, end_row = np.searchsorted(person, [block.start, block.stop])
        rows = slice(first_row, end_row)
        sums[block] = _block_sums(
            A, played[block], arms, person[rows] - first, step[rows], v[rows], shared_dose
        )
    return sums


def _block_sums(
    A: Floats, played: np.ndarray, arms: int, person: Ints, step: Ints, v: Floats, shared_dose: bool
) -> Floats:
    """`sums_at` for some participants, by running the recursion a step at a time for all of them."""
    people, steps = played.shape
    sums = np.zeros((people, arms, 3 + 2 * v.shape[1], len(A)))
    dose = np.zeros((people, arms, len(A)))
    decay = np.ones(len(A))

    in_step_order = np.argsort(step, kind="stable")
    rows_by_step = np.split(in_step_order, np.searchsorted(step[in_step_order], range(1, steps)))
    for t, rows in enumerate(rows_by_step):
        row_person = person[rows]
        row_arm = played[row_person, t]
        row_dose = dose[row_person, row_arm][:, None]  # (row, 1, A)
        row_v = v[rows][:, :, None]  # (row, column, 1)
        products = [
            np.broadcast_to(decay * decay, row_dose.shape),
            decay * row_dose,
            row_dose * row_dose,
            row_v * decay,
            row_v * row_dose,
        ]
        sums[row_person, row_arm] += np.concatenate(products, axis=1)

        pi = indicator(played[:, t], arms, shared_dose)
        dose = next_state(dose, pi[:, :, None], A, 1 - A)
        decay = A * decay
    return sums.swapaxes(-1, -2)
