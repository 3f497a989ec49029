"""The randomization probabilities that the tests take from a log, and whether they can be believed.

A log is a trial's data, with a row for each decision. Its `probability` is that of the arm received. WCLS and
EMEE need only that one, for their weights. The dose test needs every arm's. Where a log lacks them, both
assume that each arm had one fixed probability, provided that the probabilities it does have are fixed. An
`InputError` from here carries a finding, which may become a result's reason for having no answer.
"""

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.chance import (
    RARELY,
    doubt_from_ruled_out_arms,
    paused_arms,
    randomized_rows,
    ruled_out_arms,
)
from rogue_bayes._randomization.contrast import Remarks
from rogue_bayes._wording import randomization as words

# Standard errors between the probabilities and the arms received, beyond which they plainly disagree. Several
# such gaps are looked at in every log, so the limit is far out.
PLAIN_MISMATCH = 4.5
_ROUNDING = 1e-6  # logged probabilities that are this close are the same one
_PLAINLY_UNEQUAL = 1e-4  # a p-value for the arms' shares being the same throughout


def probabilities_vary(log: TrialLog, rows: Bools) -> bool:
    """Whether some arm was given with more than one probability, among the `rows` that record one."""
    known = rows & np.isfinite(log.probability)
    paused = paused_arms(log)[known]
    if (paused.any(axis=0) & ~paused.all(axis=0)).any():
        return True
    # Two arms that were each all but certain cannot both have had fixed probabilities, though they look so.
    nearly_certain = known & (log.probability > 1 - RARELY) & (log.probability < 1)
    if len(np.unique(log.arm[nearly_certain])) > 1:
        return True
    ranges = (np.ptp(log.probability[known & (log.arm == arm)]) for arm in np.unique(log.arm[known]))
    return any(width > _ROUNDING for width in ranges)


def homogeneity(group: Ints, arm: Ints) -> float:
    """The chi-squared p-value for every group having the same shares of the arms. Both are by row."""
    from scipy.stats import contingency  # slow to import, and only logs without probabilities need it

    counts = contingency.crosstab(group, arm).count
    return float(contingency.chi2_contingency(counts, correction=False).pvalue)


def probability_received(log: TrialLog, rows: Bools, method: str, remarks: Remarks) -> Floats:
    """The probability of the arm received at each of `rows`, for the weights of `method`, WCLS or EMEE."""
    logged = log.probability[rows]
    known = np.isfinite(logged)
    if (logged[known] <= 0).any():
        raise InputError(words.received_arm_had_zero_probability())
    varying = probabilities_vary(log, rows)
    if known.all():
        _check_for_ruled_out_arms(log, rows, method, remarks)
        _check_against_arms_received(log, varying, remarks)
        return logged

    missing = int((~known).sum())
    if varying:
        raise InputError(words.weights_lack_probabilities(missing, rows=len(logged)))
    remarks.notes.append(words.weights_assume_fixed_probabilities(missing if known.any() else None))
    if _shares_differ(log, rows):
        remarks.warnings.append(words.assumed_probabilities_look_wrong())
    received = log.arm[rows]
    shares = np.bincount(received) / len(received)
    return shares[received]


def _check_for_ruled_out_arms(log: TrialLog, rows: Bools, method: str, remarks: Remarks) -> None:
    """Warn if an arm often had next to no chance, and refuse if that was so at nearly every row."""
    ruled_out = ruled_out_arms(log, rows)
    doubt = doubt_from_ruled_out_arms(log, ruled_out)
    if doubt is None:
        return
    if ruled_out.any(axis=1).mean() > 1 - RARELY:
        raise InputError(words.no_estimate_without_chance(method, cause=doubt))
    remarks.warnings.append(doubt)


def excess_of_arm(log: TrialLog, arm: int) -> float:
    """How much more often the arm was received than its probabilities give, in standard errors, or NaN.

    If the logged p is right, 1[arm received]/p averages 1 over the rows at which the arm was possible.
    """
    rows = randomized_rows(log) & (log.probability > 0) & ~paused_arms(log)[:, arm]
    excess = (log.arm[rows] == arm) / log.probability[rows] - 1
    return float(excess.sum() / np.linalg.norm(excess)) if rows.any() else np.nan


def _check_against_arms_received(log: TrialLog, varying: bool, remarks: Remarks) -> None:
    """A mismatch is only a note where the probabilities are fixed, since the weights are then all equal."""
    received = np.unique(log.arm[randomized_rows(log)])
    mismatched = [log.arms[arm] for arm in received if abs(excess_of_arm(log, arm)) > PLAIN_MISMATCH]
    if not mismatched:
        return
    if varying:
        remarks.warnings.append(words.varying_probabilities_mismatch(mismatched))
    else:
        remarks.notes.append(words.fixed_probabilities_mismatch(mismatched))


def _shares_differ(log: TrialLog, rows: Bools) -> bool:
    """Whether the arms' shares plainly differ between participants, or between quarters of the trial."""
    received = log.arm[rows]
    quarter = 4 * log.step[rows] // log.lengths.max()
    p_value = min(homogeneity(log.person[rows], received), homogeneity(quarter, received))
    return p_value < _PLAINLY_UNEQUAL


def every_arms_probability(log: TrialLog, randomized: Bools, remarks: Remarks) -> Floats:
    """Each arm's probability, as (row of the log, arm), for the dose test.

    It is known at every `randomized` row that has an outcome, and NaN at rows that were not randomized.
    """
    lacking = randomized & ~np.isfinite(log.probability)
    if not probabilities_vary(log, randomized):
        if lacking.any():
            missing = int(lacking.sum()) if lacking.sum() < randomized.sum() else None
            remarks.notes.append(words.dose_test_assumes_fixed_probabilities(missing))
        # Fixed probabilities are taken from the arms' shares, so a wrong constant in the log does no harm.
        shares = np.bincount(log.arm[randomized], minlength=len(log.arms)) / randomized.sum()
        return np.where(randomized[:, None], shares, np.nan)

    needed = randomized & np.isfinite(log.outcome)
    if (lacking & needed).any():
        raise InputError(words.dose_test_lacks_probabilities(int((lacking & needed).sum())))
    if not np.isfinite(log.arm_probabilities[needed]).all():
        raise InputError(words.dose_test_needs_every_arms_probability())
    return np.where(randomized[:, None], log.arm_probabilities, np.nan)
