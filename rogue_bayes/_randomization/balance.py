"""Whether an arm and the baseline were alike in something that the arm should not have changed.

That may be a covariate, which came before the draw, or whether the outcome is missing. Over the decisions at
which both were possible, with p the probability of the arm received:

    u = (1[the arm] − 1[the baseline]) / p · (x − mean x)        z = Σ u / √(Σ u²)

Each u has mean 0 given the past, whatever set the probabilities, so z is close to standard normal even for
one participant.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.chance import comparable_rows
from rogue_bayes._wording import randomization as words

PLAINLY_UNBALANCED = 0.001  # a p-value. Several comparisons are looked at in every log.


@dataclass(frozen=True)
class Balance:
    """The means are weighted by 1/p. What cannot be had is NaN."""

    mean_under_arm: float = math.nan
    mean_under_baseline: float = math.nan
    standardised_difference: float = math.nan
    p_value: float = math.nan


class Draws:
    """The decisions that gave one arm or the baseline when both were possible, with their weights 1/p."""

    def __init__(self, log: TrialLog, arm: int) -> None:
        self._rows = np.flatnonzero(comparable_rows(log, [arm], against=0) & np.isin(log.arm, (0, arm)))
        self._got_arm = log.arm[self._rows] == arm
        logged = log.probability[self._rows]
        if (logged > 0).all():
            self._weight = 1 / logged
        else:  # they are then taken to have been fixed
            side = self._got_arm.astype(int)
            self._weight = len(side) / np.bincount(side)[side]

    def balance_of(self, values: Floats) -> Balance:
        """`values` has one for every row of the log. Any that is NaN is left out."""
        known = np.isfinite(values[self._rows])
        x = values[self._rows][known]
        got_arm = self._got_arm[known]
        weight = self._weight[known]
        if got_arm.all() or not got_arm.any():
            return Balance()
        under_arm = float(np.average(x[got_arm], weights=weight[got_arm]))
        under_baseline = float(np.average(x[~got_arm], weights=weight[~got_arm]))
        if np.ptp(x) == 0:
            return Balance(under_arm, under_baseline)
        u = np.where(got_arm, weight, -weight) * (x - x.mean())
        z = u.sum() / np.linalg.norm(u)
        difference = (under_arm - under_baseline) / float(x.std())
        return Balance(under_arm, under_baseline, difference, p_value=float(2 * ndtr(-abs(z))))


def doubt_about_missing(log: TrialLog, outcome: Floats, reach: int = 1) -> list[Finding]:
    """A warning for each arm that plainly changes whether this outcome is recorded."""
    missing = np.isnan(outcome).astype(float)
    doubts = []
    for arm in range(1, len(log.arms)):
        balance = Draws(log, arm).balance_of(missing)
        if balance.p_value < PLAINLY_UNBALANCED:
            shares = [balance.mean_under_arm, balance.mean_under_baseline]
            doubts.append(words.missing_outcomes_depend_on_arm(log.arms[arm], log.baseline, shares, reach))
    return doubts
