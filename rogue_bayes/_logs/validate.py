"""What any log must satisfy before a model is built on it, whether it was read, simulated or built by hand.

A row is "used", or usable, if it was available and has an arm, an outcome and every covariate.
"""

import numpy as np

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs import limits
from rogue_bayes._logs.limits import require_at_most
from rogue_bayes._logs.trial_log import TrialLog, counts_with_reasons


def require_fittable(log: TrialLog, *, arm_column: str = "arm", time_column: str = "time") -> None:
    """Raise an InputError if no model can be fitted to `log`. The column names serve the messages."""
    _require_usable_rows(log)
    _require_within_limits(log, time_column)
    _require_arms_to_compare(log, arm_column)
    _require_varying_outcome(log)
    _require_informative_covariates(log)


def _require_usable_rows(log: TrialLog) -> None:
    if log.used.any():
        return
    if not log.set_aside:
        raise InputError("The log has no rows.")
    raise InputError(
        f"The log has no usable row. Set aside: {counts_with_reasons(log.set_aside)}. Check those columns."
    )


def _require_within_limits(log: TrialLog, time_column: str) -> None:
    participants = len(log.participants)
    limits.require_few_enough_rows(len(log.time))
    require_at_most(participants, limits.MAX_PARTICIPANTS, "participants", "Check the participant column.")

    longest = int(log.lengths.max())
    whose = log.participants[int(log.lengths.argmax())]
    advice = f"Column {time_column!r} should count decisions (0, 1, 2, …), not seconds or record numbers."
    span = f"decision points from the first to the last row of participant {whose!r}"
    require_at_most(longest, limits.MAX_DECISIONS, span, advice)
    require_at_most(participants * longest, limits.MAX_GRID, "participants × decision points", advice)


def _require_arms_to_compare(log: TrialLog, arm_column: str) -> None:
    limits.require_few_enough_arms(len(log.arms))
    rows_by_arm = np.bincount(log.arm[log.used], minlength=len(log.arms))
    if np.count_nonzero(rows_by_arm) < 2:
        only_arm = log.arms[int(rows_by_arm.argmax())]
        raise InputError(
            f"Every usable row has the one arm {only_arm!r} in column {arm_column!r}, and a comparison needs "
            "at least two arms. If an empty cell means that nothing was sent, say so in an adapter: "
            'labels = { "" = "none", … } under [arm].'
        )
    if not rows_by_arm.all():
        empty_arm = log.arms[int(rows_by_arm.argmin())]
        raise InputError(
            f"Arm {empty_arm!r} of column {arm_column!r} has no usable row (available, with an outcome), so "
            "its effect cannot be estimated. Leave it out, or merge it with another arm."
        )


def _require_varying_outcome(log: TrialLog) -> None:
    outcomes = log.outcome[log.used]
    if outcomes.min() == outcomes.max():
        raise InputError(
            f"The outcome {log.info.outcome_label!r} is constant: {outcomes[0]:g} in every row used. "
            "Name a column that varies with --outcome."
        )


def _require_informative_covariates(log: TrialLog) -> None:
    require_at_most(len(log.covariates), limits.MAX_COVARIATES, "covariates", "Name fewer.")
    for name, all_values in log.covariates.items():
        values = all_values[log.used]
        if (values == values[0]).all():
            raise InputError(
                f"The covariate {name!r} is constant: {values[0]} in every row used. Leave it out."
            )
        is_categorical = values.dtype.kind != "f"
        if is_categorical:
            what = f"categories in the covariate {name!r}"
            require_at_most(len(set(values)), limits.MAX_LEVELS, what, "Group them, or leave it out.")
        elif np.array_equal(values, log.outcome[log.used]):
            raise InputError(f"The covariate {name!r} equals the outcome in every row used. Leave it out.")
