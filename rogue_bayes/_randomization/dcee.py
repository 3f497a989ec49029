"""The distal causal excursion effect, DCEE (Qian 2025): a prompt's effect on an outcome measured once.

Y is the participant's one outcome, such as their weight at the end. At each decision, I is availability, A is
1 for the arm and 0 for the baseline, and p is the probability of the arm:

    ψ = I·[A/p − (1 − A)/(1 − p)]·[Y − (1 − p)·μ_1 − p·μ_0]

μ_a is the least-squares fit of Y on the controls, among the decisions with A = a. It only takes out noise.
The estimate is the mean over participants of their mean ψ, and its standard error is the standard deviation
of those means, with divisor n, over √n.

With several prompts, the first bracket has each side's own probability, and is 0 for a third arm.

ψ is also 0 at an available decision that cannot make the comparison, as when the arm was paused. So that
those do not dilute the effect, the estimate is multiplied by V/C, where V is the participants' mean share of
available decisions, and C is that of the decisions used. Dividing each participant's sum by their own count
would bias it, since under a budget that count depends on the prompts that they got.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.errors import InputError, warn
from rogue_bayes._core.findings import distinct
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.arguments import proportion, require_log
from rogue_bayes._randomization.chance import comparable_rows
from rogue_bayes._randomization.contrast import Remarks
from rogue_bayes._randomization.linear_effect import LinearEffect
from rogue_bayes._randomization.probabilities import probability_received
from rogue_bayes._randomization.wcls_design import (
    Variables,
    arm_groups,
    columns_by_variable,
    reference_and_weight,
    usable_rows,
    variables_named,
)
from rogue_bayes._randomization.wcls_result import TTest, TwoSidedResult
from rogue_bayes._wording import randomization as words

METHOD = "DCEE"
_FEW_PARTICIPANTS = 20  # its standard errors have no small-sample correction


@dataclass(frozen=True, repr=False)
class DceeTest(TwoSidedResult):
    """Each arm's effect on an outcome that each participant has once. Get one from `dcee`.

    Attributes:
        arms: Each active arm's `WclsContrast`, which `result[arm]` also gives.
        baseline: The arm that the others are compared with.
        alpha: Each interval has coverage 1 − alpha.
        warnings: Reasons to distrust the figures.
        notes: What was assumed or left out.
        controls: The controls that were used.
        participants: How many participants have the outcome.
    """

    controls: tuple[str, ...]
    participants: int

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON content: what cannot be estimated is None."""
        return super().to_dict() | {"controls": list(self.controls), "participants": self.participants}

    def _title(self) -> str:
        return f"The distal effect against {self.baseline}, with {100 * (1 - self.alpha):g}% intervals"


def dcee(
    log: TrialLog,
    *,
    controls: str | Iterable[str] | None = None,
    merge_active: bool = False,
    alpha: float = 0.05,
) -> DceeTest:
    """Estimate the effect of one prompt on an outcome that each participant has once (Qian 2025).

    This is the distal causal excursion effect, as in the R package MRTAnalysis. It sets sending the arm at
    one decision against sending the baseline, while the rest of the trial runs as it did, and averages over
    decision points. An unavailable one counts as no effect. Decisions at which the arm or the baseline could
    not have been given are left out. Each participant has only one outcome, so expect wide intervals.

    Args:
        log: A log from `read_log`, whose outcome is the same on all of a participant's rows that have one.
        controls: Variables from before each decision, which reduce noise, as for `wcls`. The default is all
            the log's covariates. The outcome's value at entry is often the best.
        merge_active: Whether to estimate one effect, named "any", for all the active arms together.
        alpha: Each interval has coverage 1 − alpha.

    Returns:
        A `DceeTest`, in which `result[arm]` has the arm's `estimate`, `se`, interval and tests.

    Examples:
        >>> rows = log.to_frame()
        >>> rows["outcome"] = rows.groupby("participant")["outcome"].transform("last")
        >>> walk = rb.dcee(rb.read_log(rows))["walk"]
        >>> walk.lower < walk.estimate < walk.upper
        True
    """
    require_log(log, "dcee")
    result = distal_effects(log, controls=controls, merge_active=merge_active, alpha=alpha)
    for warning in result.warnings:
        warn(warning)
    return result


def distal_effects(
    log: TrialLog,
    controls: str | Iterable[str] | None = None,
    merge_active: bool = False,
    alpha: float = 0.05,
) -> DceeTest:
    """`dcee`, with its warnings kept in the result and not issued."""
    alpha = proportion("alpha", alpha)
    log = with_distal_outcome(log)
    remarks = Remarks(log)
    variables = variables_named(log, log.covariates if controls is None else controls, "control")
    if "previous_outcome" in variables and "previous_outcome" not in log.covariates:
        raise InputError("previous_outcome would be the distal outcome itself. Leave it out of the controls.")
    rows = usable_rows(log, log.outcome, variables, METHOD, remarks)
    participants = len(np.unique(log.person[np.isfinite(log.outcome)]))
    if participants == 1:
        raise InputError(words.one_participant_has_no_standard_error(METHOD))
    if np.ptp(log.outcome[rows]) == 0:
        raise InputError(words.outcome_constant_on_usable_rows(METHOD, float(log.outcome[rows][0])))
    probability = np.full(len(rows), np.nan)
    probability[rows] = probability_received(log, rows, METHOD, remarks)

    groups = arm_groups(log, merge_active)
    t_test = TTest(alpha=alpha, comparisons=len(groups), goal=log.info.goal)
    arms = {}
    for name, group in groups.items():
        comparable = rows & comparable_rows(log, group, against=0)
        if left_out := int((rows & ~comparable).sum()):
            remarks.notes.append(words.paused_rows_left_out(name, log.baseline, left_out))
        received = log.arm[comparable]
        effect = None
        if (received == 0).any() and np.isin(received, group).any():
            effect = _average(log, _psi(log, comparable, group, probability, variables), comparable)
        else:
            remarks.notes.append(words.arm_has_no_usable_rows(name))
        arms[name] = t_test.at_means(effect)

    remarks.notes.append(words.distal_effect_explained())
    if participants < _FEW_PARTICIPANTS:
        remarks.notes.append(words.rough_standard_errors(participants))
    return DceeTest(
        arms=arms,
        baseline=log.baseline,
        alpha=alpha,
        warnings=tuple(distinct(remarks.warnings)),
        notes=tuple(remarks.notes),
        controls=tuple(variables),
        participants=participants,
    )


def with_distal_outcome(log: TrialLog) -> TrialLog:
    """The log with each participant's one outcome on all their rows."""
    recorded = np.isfinite(log.outcome)
    by_participant = np.full(len(log.participants), np.nan)
    by_participant[log.person[recorded]] = log.outcome[recorded]
    outcome = by_participant[log.person]
    differs = recorded & (outcome != log.outcome)
    if differs.any():
        whose = log.participants[log.person[differs.argmax()]]
        raise InputError(words.distal_outcome_varies(log.info.outcome_label, participant=whose))
    return replace(log, outcome=outcome)


def _psi(
    log: TrialLog, comparable: Bools, group: list[int], probability: Floats, controls: Variables
) -> Floats:
    """ψ at every row of the log, for the arms in `group` against the baseline."""
    rows = comparable & np.isin(log.arm, [0, *group])
    A = log.arm[rows] > 0
    Y = log.outcome[rows]
    # W/p̃ is 1/p for a single arm. It mixes merged arms in their average proportions, as WCLS does.
    reference, W = reference_and_weight(log, rows, probability[rows], {"": group})
    signed_weight = np.where(A, W / reference[group].sum(), -W / reference[0])

    by_variable = columns_by_variable(controls, rows, len(log.participants))
    columns = [column - column.mean() for columns in by_variable.values() for column in columns.values()]
    Z = np.column_stack([np.ones(len(Y)), *columns])
    mu_1 = Z @ np.linalg.lstsq(Z[A], Y[A])[0]
    mu_0 = Z @ np.linalg.lstsq(Z[~A], Y[~A])[0]
    # The second bracket needs p whichever arm was received. Where the log does not tell it, p̃ serves.
    every = log.arm_probabilities[rows]
    p = every[:, group].sum(axis=1) / every[:, [0, *group]].sum(axis=1)
    p = np.where(np.isfinite(p), p, reference[group].sum())

    psi = np.zeros(len(rows))
    psi[rows] = signed_weight * (Y - (1 - p) * mu_1 - p * mu_0)
    return psi


def _average(log: TrialLog, psi: Floats, used: Bools) -> LinearEffect:
    """θ = Ψ·V/C, each a mean over the n participants of their own means Ψ_i, V_i and C_i.

        d_i = ( (Ψ_i − Ψ)·V/C + θ·(V_i/V − C_i/C) ) / n        se² = Σ d_i²

    If every available decision is used, V_i = C_i, and these are the formulas at the top of the file.
    """
    has_outcome = np.bincount(log.person, np.isfinite(log.outcome)) > 0
    rows_each = np.bincount(log.person)[has_outcome]
    psi_i, V_i, C_i = (
        np.bincount(log.person, x)[has_outcome] / rows_each for x in (psi, log.available, used)
    )
    n = len(rows_each)
    scale = V_i.mean() / C_i.mean()
    theta = psi_i.mean() * scale
    d_i = ((psi_i - psi_i.mean()) * scale + theta * (V_i / V_i.mean() - C_i / C_i.mean())) / n
    if np.count_nonzero(C_i) < 2:  # it rests on one participant
        d_i[:] = np.nan
    return LinearEffect(
        beta=np.array([theta]),
        influence=d_i[:, None],
        means={},
        columns_of={},
        freedom=n - 1,
        rows=int(used.sum()),
    )
