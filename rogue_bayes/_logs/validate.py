"""What any log must satisfy before a model is built on it, however it was made."""

import numpy as np

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs import limits
from rogue_bayes._logs.limits import require_at_most
from rogue_bayes._logs.trial_log import TrialLog


def require_fittable(log: TrialLog, *, arm_column: str = "arm", time_column: str = "time") -> None:
    """Raise an InputError if no model can be fitted to `log`. The column names serve the messages."""
    if not log.used.any():
        reasons = ", ".join(f"{count:,} ({reason})" for reason, count in log.set_aside.items())
        raise InputError(
            f"The log has no usable row. Set aside: {reasons}. Check those columns."
            if reasons
            else "The log has no rows."
        )
    _require_within_limits(log, time_column)
    _require_arms(log, arm_column)
    outcomes = log.outcome[log.used]
    if outcomes.min() == outcomes.max():
        raise InputError(
            f"The outcome {log.info.outcome_label!r} is constant: {outcomes[0]:g} in every row used. "
            "Name a column that varies with --outcome."
        )
    _require_covariates(log)


def _require_within_limits(log: TrialLog, time_column: str) -> None:
    people, longest = len(log.participants), int(log.lengths.max())
    require_at_most(len(log.time), limits.MAX_ROWS, "rows", "Fit a sample of the participants.")
    require_at_most(people, limits.MAX_PARTICIPANTS, "participants", "Check the participant column.")
    advice = f"Column {time_column!r} should count decisions (0, 1, 2, …), not seconds or record numbers."
    who = log.participants[int(log.lengths.argmax())]
    span = f"decision points from the first to the last row of participant {who!r}"
    require_at_most(longest, limits.MAX_DECISIONS, span, advice)
    require_at_most(people * longest, limits.MAX_GRID, "participants × decision points", advice)


def _require_arms(log: TrialLog, arm_column: str) -> None:
    require_at_most(len(log.arms), limits.MAX_ARMS, "arms", "Group them into fewer kinds.")
    counts = np.bincount(log.arm[log.used], minlength=len(log.arms))
    if np.count_nonzero(counts) < 2:
        raise InputError(
            f"Every usable row has the one arm {log.arms[int(counts.argmax())]!r} in column {arm_column!r}, "
            "and a comparison needs at least two arms. If an empty cell means that nothing was sent, "
            'say so in an adapter: labels = { "" = "none", … } under [arm].'
        )
    if not counts.all():
        raise InputError(
            f"Arm {log.arms[int(counts.argmin())]!r} of column {arm_column!r} has no usable row (available, "
            "with an outcome), so its effect cannot be estimated. Leave it out, or merge it with another arm."
        )


def _require_covariates(log: TrialLog) -> None:
    require_at_most(len(log.covariates), limits.MAX_COVARIATES, "covariates", "Name fewer.")
    for name, values in log.covariates.items():
        used = values[log.used]
        if (used == used[0]).all():
            raise InputError(
                f"The covariate {name!r} is constant: {used[0]} in every row used. Leave it out."
            )
        if values.dtype.kind != "f":
            what = f"categories in the covariate {name!r}"
            require_at_most(len(set(used)), limits.MAX_LEVELS, what, "Group them, or leave it out.")
        elif np.array_equal(used, log.outcome[log.used]):
            raise InputError(f"The covariate {name!r} equals the outcome in every row used. Leave it out.")
