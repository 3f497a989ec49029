"""A trial's decisions as arrays, from which its log and its status are made.

A large trial has millions, which would take far more time and memory as a `Record` each.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._policy.deployed.amendments import Settings
from rogue_bayes._policy.deployed.records import Correction, Covariates, Record

# Some decisions, with a sequence of values for "participant", "covariates" and each of `_TYPES`.
type Batch = Mapping[str, Any]

_TYPES: dict[str, Any] = {
    "time": np.int64,
    "arm": np.int64,
    "randomized": bool,
    "probabilities": float,
    "outcome": float,
    "outcome_after": float,
    "outcome_order": float,
    "recorded_after": float,
    "not_randomized": object,
    "amendment": np.int64,
    "corrections_before": np.int64,
    "stored_at": "datetime64[us]",
}


@dataclass(frozen=True, eq=False)
class DecisionTable:
    """A trial at one moment, with a row for each decision as corrected, sorted by participant and time.

    The arrays are named after the fields of `Record`, and have NaN or NaT where a number or a clock time is
    None. `person` is a position in `participants`, `probabilities` is (row, arm), and `stored_at` is in UTC.
    `covariates` has those that were ever given, with NaN for a missing number and "" for a missing level.
    """

    settings: Settings
    corrections: Mapping[str, Sequence[Correction]]
    participants: tuple[str, ...]
    covariates: Mapping[str, NDArray[Any]]
    person: Ints
    time: Ints
    arm: Ints
    randomized: Bools
    probabilities: Floats
    outcome: Floats
    outcome_after: Floats
    outcome_order: Floats
    recorded_after: Floats
    not_randomized: NDArray[np.object_]
    amendment: Ints
    corrections_before: Ints
    stored_at: NDArray[np.datetime64]

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def recorded(self) -> Bools:
        """Whether each was made elsewhere."""
        return ~np.isnan(self.recorded_after)

    @cached_property
    def outcome_came(self) -> Bools:
        """Even if it was withdrawn afterwards."""
        return ~np.isnan(self.outcome_order)

    def rows_of(self, person: int) -> slice:
        return slice(*np.searchsorted(self.person, [person, person + 1]))


def batch_of(name: str, records: Sequence[Record]) -> Batch:
    """One participant's records."""
    batch = {field: [getattr(record, field) for record in records] for field in (*_TYPES, "covariates")}
    batch["participant"] = [name] * len(records)
    batch["stored_at"] = [moment and moment.replace(tzinfo=None) for moment in batch["stored_at"]]
    return batch


def decision_table(
    settings: Settings, corrections: Mapping[str, Sequence[Correction]], batches: Iterable[Batch], rows: int
) -> DecisionTable:
    """The batches have so many `rows` in all, and each participant's come in order of time."""
    columns = {name: np.empty(rows, kind) for name, kind in _TYPES.items()}
    columns["probabilities"] = np.empty((rows, len(settings.first.priors.arms)))
    covariates = {
        term.covariate: np.empty(rows, float if term.level is None else object)
        for priors in settings.current.all_priors
        for term in priors.terms
        if term.covariate is not None
    }
    person = np.empty(rows, np.int64)
    as_met: dict[str, int] = {}  # numbers the participants
    given: set[str] = set()
    filled = slice(0, 0)
    for batch in batches:
        filled = slice(filled.stop, filled.stop + len(batch["participant"]))
        person[filled] = [as_met.setdefault(name, len(as_met)) for name in batch["participant"]]
        for name, column in columns.items():
            column[filled] = batch[name]
        given.update(*batch["covariates"])
        for name, column in covariates.items():
            column[filled] = _covariate(name, batch["covariates"], categorical=column.dtype == object)

    # The participants go in Python's order, since a database's depends on its language.
    participants = sorted(as_met)
    person = np.argsort([as_met[name] for name in participants])[person]
    order = np.argsort(person, kind="stable")
    for column in (person, *columns.values(), *covariates.values()):
        column[:] = column[order]
    covariates = {name: column for name, column in covariates.items() if name in given}
    return DecisionTable(settings, corrections, tuple(participants), covariates, person, **columns)


def _covariate(name: str, by_row: Sequence[Covariates], categorical: bool) -> list[Any]:
    if categorical:  # interned, so that each level is held once
        return [sys.intern(str(each.get(name, ""))) for each in by_row]
    return [each.get(name, np.nan) for each in by_row]
