"""Whether a column is the probability of sending, or that of the arm received. Its values often tell."""

import numpy as np
from scipy.special import chdtri

from rogue_bayes._core.arrays import Bools, Floats, Ints, evenly_spaced
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._wording import logs as words

ROWS_EXAMINED = 50_000
BINS = 10
# A log that cannot rule a reading out by this much has to be told which one holds.
MISFIT = chdtri(BINS, 1e-6)
NOTICEABLE = 0.1  # standard errors between the two readings' estimates


def readings_that_fit(values: Floats, arm: Ints, idle: int) -> list[str]:
    """Those of "sending" and "received" that the arms bear out. The nearer one, if neither does."""
    rows = np.flatnonzero((values > 0) & (values < 1))
    rows = rows[evenly_spaced(len(rows), ROWS_EXAMINED)]
    values, arm = values[rows], arm[rows]
    arms = np.unique(arm)
    if len(arms) < 2:
        return ["sending", "received"]
    if all(np.ptp(values[arm == each]) == 0 for each in arms):  # a fixed design
        total = sum(values[arm == each][0] for each in arms)
        if abs(total - 1) <= 0.01 * len(arms) and (np.ptp(values) > 0 or len(arms) > 2):
            return ["received"]
        if np.ptp(values) == 0 and abs(total - 1) > 0.01 * len(arms):
            return ["sending"]
    misfit = {"sending": _misfit(values, arm != idle), "received": _misfit_as_received(values, arm, arms)}
    return [reading for reading in misfit if misfit[reading] < MISFIT] or [
        min(misfit, key=misfit.__getitem__)
    ]


def _misfit(chance: Floats, happened: Bools) -> float:
    """Chi-squared, for events that should happen with the given chances."""
    group = np.minimum((chance * BINS).astype(int), BINS - 1)
    excess = np.bincount(group, happened - chance)
    return float((excess**2 / (1 + np.bincount(group, chance * (1 - chance)))).sum())


def _misfit_as_received(values: Floats, arm: Ints, arms: Ints) -> float:
    # Whatever the design, 1{arm = a} / p then has mean one for every arm a.
    excess = (arm == arms[:, None]) / values - 1
    misfit = float((excess.sum(axis=1) ** 2 / (1 + (excess**2).sum(axis=1))).max())
    if len(arms) > 2:
        return misfit
    # With two arms, the likelier one is received as often as its probability says.
    uneven = values[values != 0.5]
    return max(misfit, _misfit(np.maximum(uneven, 1 - uneven), uneven > 0.5))


def doubt_about_reading(log: TrialLog, idle_arm: str | None, column: str) -> tuple[Finding, ...]:
    """A warning, if the column was taken as that of the arm received, could be of sending, and it matters."""
    if idle_arm is None:
        return ()
    idle = log.arms.index(idle_arm)
    rows = np.flatnonzero(log.used & (log.probability > 0) & (log.probability < 1))
    sample = rows[evenly_spaced(len(rows), ROWS_EXAMINED)]
    fitting = readings_that_fit(log.probability[sample], log.arm[sample], idle)
    if "sending" not in fitting:
        return ()
    values, sent, outcome = log.probability[rows], log.arm[rows] != idle, log.outcome[rows]
    if sent.all() or not sent.any():
        return ()
    # The readings differ only where nothing was sent. WCLS with no controls is this difference of means.
    prompted = np.average(outcome[sent], weights=1 / values[sent])
    as_received, as_sending = (
        prompted - np.average(outcome[~sent], weights=1 / chance[~sent]) for chance in (values, 1 - values)
    )
    error = outcome.std() * np.sqrt(1 / sent.sum() + 1 / (~sent).sum())
    if abs(as_received - as_sending) <= NOTICEABLE * error:
        return ()
    return (
        words.probability_reading_unclear(column, float(as_received), float(as_sending), len(fitting) > 1),
    )
