"""Whether chance had enough say in a trial's data, its *log*, for its arms to be compared.

A bandit with no lower bound on its probabilities, or a rule passed off as a randomization, makes the arm a
foregone conclusion. Whatever set the probabilities can then pass for an effect, and no weight makes up for
it. WCLS and EMEE, the fit's cautions, the cross-check and the plots all ask here.

A probability of exactly 0 is another matter. It says that the arm was *paused*, as by a budget of prompts or
an amendment. Such a decision is left out of that arm's comparison, and casts no doubt on the others.
"""

from collections.abc import Iterable

import numpy as np

from rogue_bayes._core.arrays import Bools
from rogue_bayes._core.findings import Finding, is_a
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._wording import randomization as words

# A weight this many times the average is extreme. So an arm has next to no chance where its probability is
# this many times below its usual one.
EXTREME_WEIGHT = 20.0
RARELY = 0.05  # a share of the decisions, or a probability, that is small enough to overlook


def randomized_rows(log: TrialLog) -> Bools:
    """The available rows that have an arm, unless it was certain. A missing probability is not certainty."""
    return log.available & (log.arm != NO_ARM) & ~(log.probability >= 1)


def paused_arms(log: TrialLog) -> Bools:
    """Whether the log says that an arm could not have been given, as (row, arm)."""
    return np.asarray(log.arm_probabilities == 0)


def comparable_rows(log: TrialLog, arms: Iterable[int], against: int) -> Bools:
    """The randomized rows at which both the arm `against` and at least one of `arms` were possible."""
    paused = paused_arms(log)
    return randomized_rows(log) & ~paused[:, against] & ~paused[:, list(arms)].all(axis=1)


def lack_of_chance(log: TrialLog) -> Finding | None:
    """Why the randomization alone cannot compare the log's arms, or None if it can.

    The code is `too_little_left_to_chance` if the trouble is at most decisions, so that a model cannot
    compare them either. It is `arm_had_almost_no_chance` if a model can still learn from the rest.
    """
    if (log.probability[log.used] >= 1).all():
        return words.too_little_left_to_chance(words.every_arm_was_certain())
    randomized = log.used & (log.probability < 1)
    return doubt_from_ruled_out_arms(log, ruled_out_arms(log, randomized))


def hardly_randomized(log: TrialLog) -> bool:
    """Whether so little was left to chance that no method can call a difference between arms an effect."""
    return is_a(lack_of_chance(log), words.too_little_left_to_chance)


def ruled_out_arms(log: TrialLog, rows: Bools) -> Bools:
    """For each of `rows` and each arm, whether the arm was so unlikely that no weight can make up for it.

    Two things must hold. Its probability was far below its share of the log, so a rare arm does not count.
    And over this row and all those where it was less likely, it was not expected even once, so a low floor on
    the probabilities does not count in a log that is long enough for it. A paused arm does not
    count either.
    """
    received = log.arm[rows]
    logged = log.probability[rows, None]
    # A log may give only the probability p of the arm received. Any other arm's was then at most 1 − p.
    at_most = np.where(received[:, None] == np.arange(len(log.arms)), logged, 1 - logged)
    probability = np.fmin(at_most, log.arm_probabilities[rows])

    share_of_log = np.bincount(received, minlength=len(log.arms)) / max(len(received), 1)
    ruled_out = (probability < share_of_log / EXTREME_WEIGHT) & ~paused_arms(log)[rows]
    for arm in range(len(log.arms)):
        unlikely = np.flatnonzero(ruled_out[:, arm])
        least_likely_first = unlikely[np.argsort(probability[unlikely, arm])]
        expected_plays = probability[least_likely_first, arm].cumsum()
        ruled_out[least_likely_first, arm] = expected_plays < 1
    return ruled_out


def doubt_from_ruled_out_arms(log: TrialLog, ruled_out: Bools) -> Finding | None:
    """The finding about the arm most often ruled out, or None if that is rare. `ruled_out` is (row, arm)."""
    shares = ruled_out.sum(axis=0) / max(len(ruled_out), 1)
    if shares.max() <= RARELY:
        return None
    doubt = words.arm_had_almost_no_chance(log.arms[shares.argmax()], share=float(shares.max()))
    at_most_decisions = ruled_out.any(axis=1).mean() > 0.5
    return words.too_little_left_to_chance(doubt) if at_most_decisions else doubt
