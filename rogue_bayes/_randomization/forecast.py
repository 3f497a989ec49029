"""A forecast of each outcome from what was known before its decision. It only takes noise out of a test."""

import numpy as np
from numpy.polynomial.legendre import legvander

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.dose_core import discounted, sum_before

_MEMORIES = (0.25, 2, 12)  # half-lives, in decisions, of a participant's recent outcomes
_ROWS_PER_COLUMN = 20  # with fewer, a forecast would begin to copy the outcome that it forecasts


def on_grid(log: TrialLog, rows: Bools, values: Floats | float) -> Floats:
    """`values`, one for each of `rows`, by participant and step. Everything else is zero."""
    grid = np.zeros(log.played.shape)
    grid[log.person[rows], log.step[rows]] = values
    return grid


def forecast(log: TrialLog, rows: Bools, outcome: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """The forecast at each of `rows`, as under the baseline, and what each arm adds to it on average.

    It draws on time, the probabilities, the covariates and the participant's own earlier outcomes.
    """
    arms = (log.arm[rows, None] == np.arange(1, len(log.arms))) - probabilities[:, 1:]
    time = legvander(2 * log.step[rows] / log.lengths.max() - 1, 2)
    known: Floats = np.column_stack([arms, time, probabilities[:, 1:], *_covariates(log, rows, outcome)])
    known = known[:, : max(len(log.arms), len(outcome) // _ROWS_PER_COLUMN)]
    left, seen = on_grid(log, rows, outcome - known @ _least_squares(known, outcome)), on_grid(log, rows, 1.0)
    earlier = [sum_before(left) / (sum_before(seen) + 2)]
    earlier += [discounted(left, memory) / (discounted(seen, memory) + 0.1) for memory in _MEMORIES]
    design = np.column_stack([known, *(grid[log.person[rows], log.step[rows]] for grid in earlier)])
    coefficients, active = _least_squares(design, outcome), arms.shape[1]
    effects = coefficients[:active]
    expected = design[:, active:] @ coefficients[active:] - probabilities[:, 1:] @ effects
    return expected, np.concatenate([[0.0], effects])


def _covariates(log: TrialLog, rows: Bools, outcome: Floats) -> list[Floats]:
    """One column for each covariate. A missing value costs no row, since validity needs no control."""
    columns = []
    for values in log.covariates.values():
        values = values[rows]
        if values.dtype.kind != "f":  # the mean outcome of each category that has rows enough
            codes = np.unique(values, return_inverse=True)[1]
            counts = np.bincount(codes)
            means = np.bincount(codes, outcome - outcome.mean()) / counts
            columns.append(np.where(counts >= _ROWS_PER_COLUMN, means, 0.0)[codes])
        elif (finite := np.isfinite(values)).any():
            columns.append(np.where(finite, values - values[finite].mean(), 0.0))
    return columns


def _least_squares(design: Floats, outcome: Floats) -> Floats:
    gram = design.T @ design
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    inverse = np.linalg.pinv(gram / scale / scale[:, None], rtol=1e-10, hermitian=True)
    return inverse @ (outcome @ design / scale) / scale
