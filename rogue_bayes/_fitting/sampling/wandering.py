"""A log on which the sampler seldom converges, however long it runs, known before any sampling.

The outcome's level wanders while the arm is held for many decisions, as with a sensor's hourly readings under
a treatment that changes daily. The model takes its noise to be independent, so it tries to explain each swing
as wear or recovery. Many explanations then fit about equally badly, and the chains settle on different ones.
"""

import numpy as np

from rogue_bayes._logs.trial_log import TrialLog

STRONG_CORRELATION = 0.25
RARELY_CHANGES = 0.5  # as a share of how often the arm would change if it were drawn at every decision
FEWEST_PAIRS = 50


def wandering_under_held_arms(log: TrialLog) -> float | None:
    """The correlation of neighbouring outcomes, if it is strong and the arm is held. Otherwise None.

    It is that of their ranks, so that it suits every family, about each participant's mean under each arm.
    """
    person = log.person[log.used]
    arm = log.arm[log.used]
    is_pair = (np.diff(person) == 0) & (np.diff(log.step[log.used]) == 1)
    if is_pair.sum() < FEWEST_PAIRS:
        return None

    series = person * len(log.arms) + arm
    rows_in_series = np.bincount(series)[series]
    chance_of_a_change = 1 - rows_in_series / np.bincount(person)[person]
    if (np.diff(arm) != 0)[is_pair].mean() >= RARELY_CHANGES * chance_of_a_change.mean():
        return None

    _, value, repeats = np.unique(log.outcome[log.used], return_inverse=True, return_counts=True)
    rank = (repeats.cumsum() - repeats / 2)[value]
    residual = rank - np.bincount(series, rank)[series] / rows_in_series
    if not residual.any():
        return None
    correlation = (residual[:-1] * residual[1:])[is_pair].mean() / (residual**2).mean()
    return float(correlation) if correlation > STRONG_CORRELATION else None
