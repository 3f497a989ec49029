"""A policy's records as a trial log, for the analyses and for a replay.

A log is the trial's data, with a row for each participant and decision. A "recorded" decision was made
elsewhere, and given to the policy afterwards.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.every_arm import probability_column
from rogue_bayes._logs.info import SETTINGS_COLUMN
from rogue_bayes._logs.trial_log import RECORDED, LogInfo, TrialLog, about_recorded
from rogue_bayes._policy.deployed.records import Histories, Record
from rogue_bayes._priors.priors import Priors, info_for_trial
from rogue_bayes._rogue.regressors import LOG_COLUMNS

if TYPE_CHECKING:
    import pandas as pd

# The columns that say when things arrived. Each is named after the field of `Record` that it holds.
OUTCOME_AFTER = "outcome_after"
OUTCOME_ORDER = "outcome_order"
RECORDED_AFTER = "recorded_after"
ARRIVAL = (OUTCOME_AFTER, OUTCOME_ORDER)
NOT_RANDOMIZED = "not_randomized"


@dataclass(frozen=True, eq=False, repr=False)
class PolicyLog(TrialLog):
    """The log of a trial that a policy ran, from `RogueTS.to_log`. It is a `TrialLog` with more columns.

    They say what the policy knew at each decision, which `replay` needs. `to_frame` and `save` include them,
    and `fit` ignores them.

    Attributes:
        audit: Those columns by name, with one entry for each row. `probability_ARM` is the probability of the
            arm called ARM. `outcome_after` is the time of the participant's latest decision when the outcome
            arrived, and `outcome_order` counts their outcomes as they arrived. If any decision was given to
            `record`, `recorded_elsewhere` marks it with 1, and `recorded_after` says when it arrived. If the
            budget or the bounds left any decision only one arm, it is not `available`, and `not_randomized`
            says "budget" or "bounds".

    Examples:
        The first outcome arrives after the second decision, and the second outcome not at all.

        >>> policy = rb.RogueTS(priors, p_min=0.1)
        >>> first, second = policy.decide("ana", 0), policy.decide("ana", 1)
        >>> policy.observe("ana", 0, 1.2)
        >>> policy.to_log().audit["outcome_after"].tolist()
        [1.0, nan]
    """

    audit: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a pandas table, with the columns of `audit` after the usual ones.

        Examples:
            >>> policy = rb.RogueTS(priors, p_min=0.1)
            >>> decision = policy.decide("ana", 0)
            >>> list(policy.to_log().to_frame().columns[-3:])
            ['probability_stand', 'outcome_after', 'outcome_order']
        """
        return super().to_frame().assign(**self.audit)


def policy_log(priors: Priors, histories: Histories) -> PolicyLog:
    """One row for each record, sorted by participant and time."""
    participants = sorted(histories)
    records = [record for name in participants for record in histories[name]]
    if not records:
        raise InputError("The policy has made no decision yet, so there is no log.")

    def column(field_name: str, dtype: type) -> NDArray[Any]:
        """A None becomes NaN."""
        return np.array([getattr(record, field_name) for record in records], dtype=dtype)

    arm = column("arm", np.int64)
    available = column("randomized", bool)
    recorded = column("recorded", bool)
    has_probabilities = available | recorded
    probabilities = np.where(has_probabilities[:, None], column("probabilities", float), np.nan)

    audit = {probability_column(name): probabilities[:, index] for index, name in enumerate(priors.arms)}
    audit |= {name: column(name, float) for name in ARRIVAL}
    if recorded.any():
        audit[RECORDED] = recorded.astype(int)
        audit[RECORDED_AFTER] = column(RECORDED_AFTER, float)
    reasons = [record.not_randomized for record in records]
    if any(reasons):
        audit[NOT_RANDOMIZED] = np.array(reasons, dtype=object)

    covariates = _covariate_columns(priors, records)
    rows_per_participant = [len(histories[name]) for name in participants]
    return PolicyLog(
        participants=tuple(participants),
        arms=priors.arms,
        person=np.repeat(np.arange(len(participants)), rows_per_participant),
        time=column("time", np.int64),
        arm=arm,
        outcome=column("outcome", float),
        available=available,
        probability=probabilities[np.arange(len(records)), arm],
        covariates=covariates,
        info=_log_info(priors, list(covariates), recorded_decisions=int(recorded.sum())),
        probabilities=probabilities,
        audit=audit,
    )


def _covariate_columns(priors: Priors, records: Sequence[Record]) -> dict[str, NDArray[Any]]:
    """A covariate that was never given is left out, or a fit could use no row at all."""
    given = {name for record in records for name in record.covariates}
    columns = {}
    for term in priors.terms:
        name = term.covariate
        if name is None or name not in given:
            continue
        if term.level is None:
            columns[name] = np.array([record.covariates.get(name, np.nan) for record in records], dtype=float)
        else:
            columns[name] = np.array([record.covariates.get(name, "") for record in records], dtype=object)
    return columns


def _log_info(priors: Priors, covariates: Sequence[str], recorded_decisions: int) -> LogInfo:
    """The pilot's description of its outcome, and of those covariates that this log has."""
    pilot = priors.info
    return replace(
        info_for_trial(priors, "RogueTS", simulated=False),
        covariate_transforms={
            name: transform for name, transform in pilot.covariate_transforms.items() if name in covariates
        },
        moderators=tuple(name for name in pilot.moderators if name in covariates),
        random_rates=False,  # the policy's probabilities follow the outcomes, whatever the pilot's did
        notes=(*pilot.notes, *about_recorded(recorded_decisions)),
    )


def clashing_covariates(priors: Priors) -> list[str]:
    """The covariates whose names a policy's log has other uses for, so that it could not be replayed."""
    taken = {"", RECORDED, RECORDED_AFTER, NOT_RANDOMIZED, *ARRIVAL, SETTINGS_COLUMN, *LOG_COLUMNS}
    taken |= {probability_column(arm) for arm in priors.arms}
    return sorted(taken.intersection(term.covariate for term in priors.terms))
