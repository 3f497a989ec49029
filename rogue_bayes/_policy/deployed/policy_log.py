"""A policy's log: a trial log that also holds every arm's probability, and when each outcome arrived."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.every_arm import probability_column
from rogue_bayes._logs.recorded import RECORDED, about_recorded
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._policy.deployed.participants import Histories
from rogue_bayes._priors.file import Priors, info_for_trial

if TYPE_CHECKING:
    import pandas as pd

ARRIVAL = ("outcome_after", "outcome_order")
RECORDED_AFTER = "recorded_after"


@dataclass(frozen=True, eq=False, repr=False)
class PolicyLog(TrialLog):
    """A `TrialLog` with the further columns that `replay` needs. `save` writes them; `fit` ignores them."""

    audit: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def to_frame(self) -> "pd.DataFrame":
        return super().to_frame().assign(**self.audit)


def policy_log(priors: Priors, histories: Histories) -> PolicyLog:
    people = sorted(histories)
    records = [record for name in people for record in histories[name]]
    if not records:
        raise InputError("The policy has made no decision yet, so there is no log.")

    def column(name: str, dtype: type) -> NDArray[Any]:
        return np.array([getattr(record, name) for record in records], dtype=dtype)

    arm, available = column("arm", np.int64), column("available", bool)
    recorded = column("recorded", bool)
    marks = {RECORDED: recorded.astype(int), RECORDED_AFTER: column("recorded_after", float)}
    offered = np.where((available | recorded)[:, None], column("probabilities", float), np.nan)
    # A covariate that was never given is left out, or a fit could use no row at all.
    given = {name for record in records for name in record.covariates}
    covariates = {
        term.covariate: np.array(
            [
                record.covariates.get(term.covariate, np.nan if term.level is None else "")
                for record in records
            ],
            dtype=float if term.level is None else object,
        )
        for term in priors.terms
        if term.covariate in given
    }
    transforms = {name: how for name, how in priors.info.covariate_transforms.items() if name in given}
    return PolicyLog(
        participants=tuple(people),
        arms=priors.arms,
        person=np.repeat(np.arange(len(people)), [len(histories[name]) for name in people]),
        time=column("time", np.int64),
        arm=arm,
        outcome=column("outcome", float),
        available=available,
        probability=offered[np.arange(len(arm)), arm],
        covariates=covariates,
        info=replace(
            info_for_trial(priors, "RogueTS", simulated=False),
            covariate_transforms=transforms,
            notes=(*priors.info.notes, *about_recorded(int(recorded.sum()))),
            moderators=tuple(name for name in priors.info.moderators if name in given),
        ),
        probabilities=offered,
        audit={
            **{probability_column(name): offered[:, a] for a, name in enumerate(priors.arms)},
            **{name: column(name, float) for name in ARRIVAL},
            **(marks if recorded.any() else {}),
        },
    )
