"""Whether a log's probabilities could be the random rates that its owner declares.

A *rate* is a participant's probability of a prompt. The declaration says that each participant's was drawn at
random, week by week, and never set by a bandit, a clinician or their situation. The analyses then credit the
difference between weeks of many and few prompts to the prompts. No log can prove the declaration, but some
plainly contradict it.

An arm is a kind of prompt, or none. Below, `p` has the probabilities as (row, arm), with NaN where unknown.
"""

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.tables.table import Table
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._wording import logs as words

POLICY_COLUMNS = ("outcome_after", "outcome_order")  # only a policy's log says when its outcomes arrived
ROUNDING = 0.011  # by which two records of one probability may differ, if they have two decimals
LEAST_CHANGE = 1e-6  # small, since a bandit's probabilities may only creep
MOST = 0.5  # as a share of decisions
DECLARED = "Random rates were declared (--random-rates)"


def require_possible(log: TrialLog, table: Table) -> None:
    """Refuse a declaration that is plainly false or of no use. `log` was read from `table`."""
    if all(table.has(name) for name in POLICY_COLUMNS):
        raise InputError(
            f"{DECLARED}, but this is the log of a policy, whose probabilities follow each participant's "
            "outcomes. The analyses would mistake who was prompted for wear. Leave the declaration out."
        )
    p = _known_probabilities(log)
    if np.isnan(p).all():
        raise InputError(
            f"{DECLARED}, but the log has no probabilities. Name their column with --probability, or leave "
            "the declaration out."
        )
    if not _varies_within(p, group=np.zeros_like(log.step)):
        raise InputError(
            f"{DECLARED}, but the log's probabilities do not vary. Leave the declaration out: it is for a "
            "pilot that draws each participant's probability of a prompt afresh every week."
        )
    if len(log.participants) > 1 and not _varies_within(p, group=log.step):
        raise InputError(
            f"{DECLARED}, but the log's probabilities do not vary between participants. A schedule that all "
            "of them follow cannot tell use from time. Leave the declaration out."
        )


def doubt_about_random_rates(log: TrialLog) -> Finding | None:
    """A warning, if rates were declared and yet change far more often than weekly ones would."""
    if not log.info.random_rates:
        return None
    share = _share_changed(_known_probabilities(log), log)
    return words.declared_rates_change_too_often(share) if share > MOST else None


def looks_like_weekly_rates(log: TrialLog) -> bool:
    """Whether the probabilities differ between participants, and change now and then for each."""
    p = _known_probabilities(log)
    return _varies_within(p, log.step) and _varies_within(p, log.person) and _share_changed(p, log) <= MOST


def _known_probabilities(log: TrialLog) -> Floats:
    """`p` at the randomized rows: every arm's where that is known, and otherwise the received arm's alone."""
    randomized = log.available & (log.arm != NO_ARM) & (log.probability < 1)  # false for a missing one
    p = np.where(randomized[:, None], log.arm_probabilities, np.nan)
    p[randomized, log.arm[randomized]] = log.probability[randomized]
    return p


def _varies_within(p: Floats, group: Ints) -> bool:
    """Whether some arm's probability differs between two rows that have the same `group`."""
    groups, group_of_row = np.unique(group, return_inverse=True)
    lowest = np.full((len(groups), p.shape[1]), np.nan)
    np.fmin.at(lowest, group_of_row, p)  # fmin passes over NaN
    return bool((p - lowest[group_of_row] > ROUNDING).any())


def _share_changed(p: Floats, log: TrialLog) -> float:
    """Of the rows that can be compared with the participant's row before, the share whose `p` differs."""
    same_participant = np.diff(log.person) == 0
    change = np.abs(np.diff(p, axis=0))[same_participant]
    comparable = np.isfinite(change).any(axis=1)
    changed = (change > LEAST_CHANGE).any(axis=1)
    return float(changed.sum() / max(comparable.sum(), 1))
