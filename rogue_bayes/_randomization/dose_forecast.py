"""A forecast of each outcome from what was known before its decision, for the dose test.

That test asks whether an arm's benefit changes with its recent use, and works on the outcome y less this
forecast. The forecast only takes out noise: the test rests on the randomization, so a poor forecast costs
power and not validity. It is the least-squares fit of

    y  ≈  Σ_a (1[arm = a] − p_a)·β_a  +  known'α  +  history'γ

    p_a       the probability of active arm a at that decision, so β_a is that arm's average effect
    known     a parabola in time, the probabilities and the covariates
    history   averages of the participant's earlier residuals, from a first fit that has no history
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.dose_slopes import discounted, sum_before

_ROWS_PER_COLUMN = 20  # with fewer, a forecast would begin to copy the outcome that it forecasts
_RECENT_HALF_LIVES = (0.25, 2, 12)  # in decisions, of the fading averages of a participant's residuals
# Added to an average's denominator, to draw it toward zero while there is little to average.
_SHRINK_OVERALL = 2
_SHRINK_RECENT = 0.1
_COLLINEAR = 1e-10  # an eigenvalue this small, relative to the largest, is zero


def on_grid(log: TrialLog, rows: Bools, values: Floats | float) -> Floats:
    """`values`, one for each of `rows`, as (participant, step). Everything else is zero."""
    grid = np.zeros(log.played.shape)
    grid[log.person[rows], log.step[rows]] = values
    return grid


def at_rows(log: TrialLog, rows: Bools, grid: Floats) -> Floats:
    """The reverse of `on_grid`: a (participant, step) array's value at each of `rows`."""
    return grid[log.person[rows], log.step[rows]]


def forecast(log: TrialLog, rows: Bools, outcome: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """The outcome expected at each of `rows` under the baseline arm, and what each arm adds to that.

    `outcome` has one entry for each of `rows`, and `probabilities` is (row, arm) for the same rows. What the
    arms add is [0, β], by arm.
    """
    active_arms = len(log.arms) - 1
    p = probabilities[:, 1:]
    centred_arms = (log.arm[rows, None] == np.arange(1, len(log.arms))) - p
    parabola = legvander(2 * log.step[rows] / log.lengths.max() - 1, 2)
    design: Floats = np.column_stack([centred_arms, parabola, p, *_covariate_columns(log, rows, outcome)])
    # A small log loses columns from the end, but always keeps the arms and the intercept.
    design = design[:, : max(active_arms + 1, len(outcome) // _ROWS_PER_COLUMN)]

    residual = outcome - design @ _least_squares(design, outcome)
    design = np.column_stack([design, *_history_columns(log, rows, residual)])
    coefficients = _least_squares(design, outcome)

    beta = coefficients[:active_arms]
    under_baseline = design[:, active_arms:] @ coefficients[active_arms:] - p @ beta
    return under_baseline, np.concatenate([[0.0], beta])


def _covariate_columns(log: TrialLog, rows: Bools, outcome: Floats) -> list[Floats]:
    """One centred column for each covariate. A missing number becomes the mean, so it costs no row.

    A category becomes its mean outcome, or the overall mean if it has few rows.
    """
    columns = []
    for covariate in log.covariates.values():
        values = covariate[rows]
        if values.dtype.kind == "f":
            present = np.isfinite(values)
            if present.any():
                columns.append(np.where(present, values - values[present].mean(), 0.0))
        else:
            _, category = np.unique(values, return_inverse=True)
            counts = np.bincount(category)
            means = np.bincount(category, outcome - outcome.mean()) / counts
            columns.append(np.where(counts >= _ROWS_PER_COLUMN, means, 0.0)[category])
    return columns


def _history_columns(log: TrialLog, rows: Bools, residual: Floats) -> list[Floats]:
    """At each row, the participant's mean residual so far, and then fading means of their recent ones."""
    residuals = on_grid(log, rows, residual)
    observed = on_grid(log, rows, 1.0)
    averages = [sum_before(residuals) / (sum_before(observed) + _SHRINK_OVERALL)]
    for half_life in _RECENT_HALF_LIVES:
        averages.append(discounted(residuals, half_life) / (discounted(observed, half_life) + _SHRINK_RECENT))
    return [at_rows(log, rows, average) for average in averages]


def _least_squares(design: Floats, outcome: Floats) -> Floats:
    """(X'X)⁺X'y on columns scaled to length 1. It bears collinear ones, such as fixed probabilities."""
    gram = design.T @ design
    length = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    inverse = np.linalg.pinv(gram / length / length[:, None], rtol=_COLLINEAR, hermitian=True)
    return inverse @ (outcome @ design / length) / length
