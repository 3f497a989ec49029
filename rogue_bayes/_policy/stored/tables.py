"""The tables of a stored trial, and a decision's `Record` as a row. docs/formats.md describes each column.

rogue_trial      one row: the priors and options, as JSON
rogue_decisions  one row for each participant and time, which an analyst can read with plain SQL
rogue_beliefs    one row for each participant: a cache of what their decisions imply
"""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Boolean, Column, DateTime, Double, Integer, MetaData, Table, Text

from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.deployed.records import Record

SCHEMA_VERSION = 2
SCHEMA = MetaData()

# Apart from the others, so that an analyst can be given the decisions without the seed.
trial = Table(
    "rogue_trial",
    SCHEMA,
    Column("schema_version", Integer, primary_key=True, autoincrement=False),
    Column("priors", Text, nullable=False),
    Column("options", Text, nullable=False),
    Column("functions", Text, nullable=False),
    Column("checksum", Text, nullable=False),
)
decisions = Table(
    "rogue_decisions",
    SCHEMA,
    Column("participant", Text, primary_key=True),
    Column("time", Integer, primary_key=True, autoincrement=False),
    Column("available", Boolean, nullable=False),
    Column("arm", Text),
    Column("probability", Double),
    Column("probabilities", Text, nullable=False),
    Column("covariates", Text, nullable=False),
    Column("outcome", Double),
    Column("outcome_after", Integer),
    Column("outcome_order", Integer),
    Column("recorded_after", Integer),
    Column("stored_at", DateTime(timezone=True)),
    Column("observed_at", DateTime(timezone=True)),
    Column("not_randomized", Text),
    sqlite_with_rowid=False,  # keeps a participant's rows together on disk
)
beliefs = Table(
    "rogue_beliefs",
    SCHEMA,
    Column("participant", Text, primary_key=True),
    Column("checksum", Text, nullable=False),
    Column("belief", Text, nullable=False),
)
ADDED_IN_VERSION_2 = ("not_randomized",)  # to `decisions`
_DECISION_COLUMNS = tuple(decisions.columns.keys())


def to_row(participant: str, record: Record, arms: Sequence[str]) -> dict[str, Any]:
    """A row of `decisions`, in which arms go by name.

    It is written for analysts, so it has the "probability" of the arm, and "available" means randomized.
    """
    has_arm = record.arm != NO_ARM
    return {
        "participant": participant,
        "time": record.time,
        "available": record.randomized,
        "arm": arms[record.arm] if has_arm else None,
        "probability": record.probabilities[record.arm] if has_arm else None,
        "probabilities": json.dumps(dict(zip(arms, record.probabilities, strict=True))),
        "covariates": json.dumps(record.covariates),
        "recorded_after": record.recorded_after,
        "not_randomized": record.not_randomized,
        "stored_at": record.stored_at,
        **outcome_columns(record),
    }


def outcome_columns(record: Record) -> dict[str, Any]:
    """The only part of a row that ever changes, which it does once, when the outcome arrives."""
    return {
        "outcome": record.outcome,
        "outcome_after": record.outcome_after,
        "outcome_order": record.outcome_order,
        "observed_at": record.observed_at,
    }


def from_row(row: Sequence[Any], arms: Sequence[str]) -> Record:
    """The record in a row that begins with the columns of `decisions`."""
    cells = dict(zip(_DECISION_COLUMNS, row, strict=False))
    probabilities = json.loads(cells["probabilities"])
    return Record(
        time=cells["time"],
        available=cells["available"] or cells["not_randomized"] is not None,
        arm=NO_ARM if cells["arm"] is None else arms.index(cells["arm"]),
        probabilities=[float(probabilities[name]) for name in arms],
        covariates=json.loads(cells["covariates"]),
        outcome=cells["outcome"],
        outcome_after=cells["outcome_after"],
        outcome_order=cells["outcome_order"],
        recorded_after=cells["recorded_after"],
        not_randomized=cells["not_randomized"],
        stored_at=_in_utc(cells["stored_at"]),
        observed_at=_in_utc(cells["observed_at"]),
    )


def _in_utc(moment: datetime | None) -> datetime | None:
    """SQLite keeps no time zone, and PostgreSQL answers in its own."""
    if moment is None:
        return None
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
