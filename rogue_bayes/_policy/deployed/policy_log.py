"""A policy's records as a trial log, for the analyses and for a replay.

A log is the trial's data, with a row for each participant and decision. A "recorded" decision was made
elsewhere, and given to the policy afterwards.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.every_arm import probability_column
from rogue_bayes._logs.trial_log import (
    AMENDED_ON,
    AMENDMENT,
    OUTCOME_CORRECTED,
    RECORDED,
    LogInfo,
    TrialLog,
    about_corrected,
    about_recorded,
)
from rogue_bayes._policy.deployed.decision_table import DecisionTable
from rogue_bayes._policy.deployed.records import (
    CORRECTIONS_BEFORE,
    NOT_RANDOMIZED,
    OUTCOME_AFTER,
    OUTCOME_ORDER,
    RECORDED_AFTER,
)
from rogue_bayes._priors.priors import Priors, info_for_trial
from rogue_bayes._wording import trial as words

if TYPE_CHECKING:
    import pandas as pd

_STARTS_A_FORMULA = ("=", "+", "-", "@")  # in a spreadsheet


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
            says "budget" or "bounds". In an amended trial, `amendment` counts the amendments made before each
            decision, and `amended_on` is the date of the last of them, in UTC. In a corrected trial,
            `outcome_corrected` marks an outcome that was replaced or withdrawn, and `corrections_before`
            counts the participant's corrections and voids before each decision.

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


def policy_log(trial: DecisionTable) -> PolicyLog:
    if not len(trial):
        raise InputError("The policy has made no decision yet, so there is no log.")
    priors = trial.settings.first.priors
    has_probabilities = trial.randomized | trial.recorded
    probabilities = np.where(has_probabilities[:, None], trial.probabilities, np.nan)

    audit = {probability_column(name): probabilities[:, index] for index, name in enumerate(priors.arms)}
    audit |= {OUTCOME_AFTER: trial.outcome_after, OUTCOME_ORDER: trial.outcome_order}
    if trial.recorded.any():
        audit[RECORDED] = trial.recorded.astype(int)
        audit[RECORDED_AFTER] = trial.recorded_after
    if any(trial.not_randomized):
        audit[NOT_RANDOMIZED] = trial.not_randomized
    if trial.settings.amendments:
        dates = [None, *(amendment.made_at.date().isoformat() for amendment in trial.settings.amendments)]
        audit[AMENDMENT] = trial.amendment
        audit[AMENDED_ON] = np.array(dates, dtype=object)[trial.amendment]
    if trial.corrections:
        audit[OUTCOME_CORRECTED] = _marks_of_corrected(trial)
        audit[CORRECTIONS_BEFORE] = trial.corrections_before

    covariates, other_columns = _split_covariates(trial)
    notes = [*about_recorded(int(trial.recorded.sum())), *_notes_on_changes(trial, audit)]
    if other_columns:
        notes.append(words.covariates_of_only_some_priors(list(other_columns)))
    return PolicyLog(
        participants=trial.participants,
        arms=priors.arms,
        person=trial.person,
        time=trial.time,
        arm=trial.arm,
        outcome=trial.outcome,
        available=trial.randomized,
        probability=probabilities[np.arange(len(trial)), trial.arm],
        covariates=covariates,
        info=_log_info(priors, list(covariates), notes),
        probabilities=probabilities,
        audit=audit | other_columns,
    )


def _marks_of_corrected(trial: DecisionTable) -> NDArray[Any]:
    marks = np.zeros(len(trial), dtype=np.int64)
    for person, name in enumerate(trial.participants):
        for correction in trial.corrections.get(name, ()):
            rows = trial.rows_of(person)
            time, corrections_before = correction.before.identity
            marks[rows] |= (trial.time[rows] == time) & (trial.corrections_before[rows] == corrections_before)
    return marks


def _notes_on_changes(trial: DecisionTable, audit: Mapping[str, NDArray[Any]]) -> Iterator[Finding]:
    for number, amendment in enumerate(trial.settings.amendments, 1):
        made_at = amendment.made_at.isoformat(timespec="seconds")
        yield words.trial_amended(number, made_at, amendment.changed, int((audit[AMENDMENT] == number).sum()))
    if trial.corrections:
        yield from about_corrected(trial.outcome[audit[OUTCOME_CORRECTED] == 1])
    if voided := sum(each.voids for corrections in trial.corrections.values() for each in corrections):
        yield words.decisions_voided(voided)
    if trial.settings.erased:
        yield words.participants_erased(len(trial.settings.erased))


def _split_covariates(trial: DecisionTable) -> tuple[dict[str, NDArray[Any]], dict[str, NDArray[Any]]]:
    """The log's covariates, and as plain columns those that an amendment added or dropped.

    A fit sets aside each row that lacks a covariate, which would be every row on one side of the amendment.
    """
    by_priors = [{term.covariate for term in priors.terms} for priors in trial.settings.current.all_priors]
    covariates = {}
    others = {}
    for name, values in trial.covariates.items():
        if all(name in each for each in by_priors):
            covariates[name] = values
        elif values.dtype == object:  # a saved log protects only its covariates
            protected = [f"'{text}'" if text.startswith(_STARTS_A_FORMULA) else text for text in values]
            others[name] = np.array(protected, dtype=object)
        else:
            others[name] = values
    return covariates, others


def _log_info(priors: Priors, covariates: Sequence[str], notes: Sequence[Finding]) -> LogInfo:
    """The pilot's description of its outcome, and of those covariates that this log has."""
    pilot = priors.info
    return replace(
        info_for_trial(priors, "RogueTS", simulated=False),
        covariate_transforms={
            name: transform for name, transform in pilot.covariate_transforms.items() if name in covariates
        },
        moderators=tuple(name for name in pilot.moderators if name in covariates),
        random_rates=False,  # the policy's probabilities follow the outcomes, whatever the pilot's did
        notes=(*pilot.notes, *notes),
    )
