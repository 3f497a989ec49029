"""A trial's decisions as arrays, from which its log and its status are made.

A large trial has millions, which would take far more time and memory as a `Record` each.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._policy.deployed.amendments import Settings
from rogue_bayes._policy.deployed.records import Correction, Covariates, Histories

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


def batch_of(histories: Histories) -> Batch:
    """All the records of a trial in memory."""
    records = [record for history in histories.values() for record in history]
    batch = {name: [getattr(record, name) for record in records] for name in (*_TYPES, "covariates")}
    batch["participant"] = [name for name, history in histories.items() for _ in history]
    batch["stored_at"] = [moment and moment.replace(tzinfo=None) for moment in batch["stored_at"]]
    return batch


def decision_table(
    settings: Settings, corrections: Mapping[str, Sequence[Correction]], batches: Iterable[Batch]
) -> DecisionTable:
    """Each participant's decisions must come in order of time. One batch is held at a time."""
    is_categorical = {
        term.covariate: term.level is not None
        for priors in settings.current.all_priors
        for term in priors.terms
        if term.covariate is not None
    }
    as_met: dict[str, int] = {}  # numbers the participants
    given: set[str] = set()
    pieces = {name: [np.empty(0, kind)] for name, kind in {**_TYPES, "person": np.int64}.items()}
    covariate_pieces = defaultdict(list)
    for batch in batches:
        person = [as_met.setdefault(name, len(as_met)) for name in batch["participant"]]
        pieces["person"].append(np.array(person, np.int64))
        for name, kind in _TYPES.items():
            pieces[name].append(np.array(batch[name], kind).ravel())
        given.update(*batch["covariates"])
        for name, categorical in is_categorical.items():
            covariate_pieces[name].append(_covariate(name, categorical, batch["covariates"]))

    # The participants go in Python's order, since a database's depends on its language.
    participants = sorted(as_met)
    rank = np.argsort(np.array([as_met[name] for name in participants], np.int64))
    person_by_row = rank[np.concatenate(pieces.pop("person"))]
    order = np.argsort(person_by_row, kind="stable")
    arms = len(settings.first.priors.arms)
    columns = {
        "person": person_by_row[order],
        "probabilities": np.concatenate(pieces.pop("probabilities")).reshape(-1, arms)[order],
    }
    columns |= {name: np.concatenate(pieces.pop(name))[order] for name in list(pieces)}
    covariates = {
        name: np.concatenate(each)[order] for name, each in covariate_pieces.items() if name in given
    }
    return DecisionTable(settings, corrections, tuple(participants), covariates, **columns)


def _covariate(name: str, categorical: bool, by_row: Sequence[Covariates]) -> NDArray[Any]:
    if categorical:  # interned, so that each level is held once
        return np.array([sys.intern(str(each.get(name, ""))) for each in by_row], dtype=object)
    return np.array([each.get(name, np.nan) for each in by_row], dtype=float)
