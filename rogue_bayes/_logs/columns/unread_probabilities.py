"""A column of randomization probabilities that nobody named.

Leaving them out can turn no effect into a clear one, and their column may be called anything. So each unread
column is judged by its values too. Below, `p` and `arm` have an entry for each row examined.
"""

import numpy as np
from scipy.special import chdtri

from rogue_bayes._core.arrays import Bools, Floats, Ints, evenly_spaced
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.adapter import Adapter
from rogue_bayes._logs.columns.guesses import columns_for_each_arm, is_named_like_probability
from rogue_bayes._logs.columns.probabilities import as_fractions
from rogue_bayes._logs.columns.probability_readings import BINS, misfit, readings_that_fit
from rogue_bayes._logs.columns.values import looks_numeric, numbers
from rogue_bayes._logs.tables.table import Column, Table
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._wording import logs as words

ROWS_EXAMINED = 5000
FIRST_ROWS = 20  # which rule out most columns at little cost
LEAST_RANGE = 0.01  # of a probability that varies, and was not just rounded
BEYOND_CHANCE = 3.0  # standard errors
LEAST_SLOPE = 0.5  # of an event on its probability, which should be 1
MOST_BIAS = 0.15  # between a probability's mean and how often its event happened
WITHIN_CHANCE = 3.0  # standard errors
LEAST_PRECISION = 0.1  # the standard error of a mean weight, beyond which any column might pass
FEW_VALUES = 12  # as a design has, and a measurement does not
MANY_ROWS = 2000


def doubt_about_unread_probabilities(
    table: Table, adapter: Adapter, log: TrialLog, idle_arm: str | None
) -> Finding | None:
    """A warning, if the log has no probabilities and a column seems to hold some that vary."""
    if np.isfinite(log.probability).any():
        return None
    rows = np.flatnonzero(log.used)
    rows = rows[evenly_spaced(len(rows), ROWS_EXAMINED)]
    sample = table.select(rows).without_notes()
    columns = adapter.columns()
    # Probabilities that were named only as a covariate give WCLS no weights, so those are looked at too.
    read = [name for role in columns if role not in ("covariate", "moderator") for name in columns[role]]

    suspects = []
    for column in sample.columns_apart_from(read):
        p = _as_probabilities(column)
        if p is None:
            continue
        known = ~np.isnan(p)
        p = p[known]
        arm = log.arm[rows][known]
        if not any(np.ptp(p[arm == each]) > LEAST_RANGE for each in np.unique(arm)):
            continue
        is_named = is_named_like_probability(column.name)
        predicts = _predicts_an_arm(p, arm) or _fits_as_received(p, arm)
        if is_named or predicts:
            suspects.append((is_named + predicts, column.name, p, arm))
    if not suspects:
        return None

    _, name, p, arm = max(suspects, key=lambda suspect: suspect[0])
    by_arm = columns_for_each_arm(table, log.arms)
    readings = ["received"] if idle_arm is None else readings_that_fit(p, arm, log.arms.index(idle_arm))
    return words.probabilities_not_read(
        name,
        probability_of=readings[0] if len(readings) == 1 else None,
        by_arm=by_arm if name in by_arm.values() else {},
    )


def _as_probabilities(column: Column) -> Floats | None:
    """The column's values, if they could be probabilities and are not only yes and no."""
    start = column.with_cells(column.cells[:FIRST_ROWS])
    if not (looks_numeric(start) | start.absent).all():
        return None
    try:
        p = as_fractions(numbers(column))
    except InputError:
        return None
    if ((p < 0) | (p > 1)).any() or not ((p > 0) & (p < 1)).any():
        return None
    return p


def _predicts_an_arm(p: Floats, arm: Ints) -> bool:
    """Whether some arm, or its absence, comes about as often as `p` says, and more so where that is high."""
    is_arm = arm == np.unique(arm)[:, None]
    if len(is_arm) < 2:
        return False
    happened = np.vstack([is_arm, ~is_arm])  # (event, row)
    share = happened.mean(axis=1)
    correlation = _correlations(p, happened)
    is_clear = correlation * np.sqrt(len(p)) > BEYOND_CHANCE
    is_steep = correlation * happened.std(axis=1) / p.std() > LEAST_SLOPE
    return bool((is_clear & is_steep & (np.abs(p.mean() - share) < MOST_BIAS)).any())


def _correlations(p: Floats, happened: Bools) -> Floats:
    """Of `p` with each event, where `happened` is (event, row)."""
    return happened @ (p - p.mean()) / (len(p) * p.std() * happened.std(axis=1))


def _fits_as_received(p: Floats, arm: Ints) -> bool:
    """Whether `p` passes a sharp test of being the probability of the arm received.

    That need not be correlated with any arm. But for every arm a, the weight 1{arm = a} / p has mean 1. And
    with two arms, the likelier one is received as often as its probability says.

    In a short log, some unrelated fractions pass both by luck. So there `p` must also look like a design: it
    has few values, or differs between the arms.
    """
    arms = np.unique(arm)
    if (p == 0).any() or len(arms) < 2:
        return False
    differs = np.abs(_correlations(p, arm == arms[:, None])).max() * np.sqrt(len(p)) > BEYOND_CHANCE
    if not (differs or len(np.unique(p)) <= FEW_VALUES or len(p) >= MANY_ROWS):
        return False
    weights = np.vstack([(arm == arms[:, None]) / p, 1 / (len(arms) * p)])  # each arm's, and their mean
    standard_error = weights.std(axis=1) / np.sqrt(len(p))
    is_off = np.abs(weights.mean(axis=1) - 1) > WITHIN_CHANCE * standard_error
    if is_off.any() or standard_error[-1] > LEAST_PRECISION:
        return False
    if len(arms) > 2:
        return bool(p.std() * np.sqrt(len(p)) * len(arms) > BEYOND_CHANCE)
    likelier = np.maximum(p, 1 - p)[p != 0.5]
    could_tell = np.linalg.norm(2 * likelier - 1) > BEYOND_CHANCE  # from a toss of a coin
    return bool(could_tell and misfit(likelier, happened=p[p != 0.5] > 0.5) < chdtri(BINS / 2, 0.01))
