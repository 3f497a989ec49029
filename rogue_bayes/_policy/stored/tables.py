"""The tables of a stored trial, and a record as a row. docs/formats.md describes them."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Boolean, Column, DateTime, Double, Integer, MetaData, Table, Text

from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.deployed.participants import Record

SCHEMA_VERSION = 1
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
    sqlite_with_rowid=False,  # keeps a participant's rows together on disk
)
beliefs = Table(
    "rogue_beliefs",
    SCHEMA,
    Column("participant", Text, primary_key=True),
    Column("checksum", Text, nullable=False),
    Column("belief", Text, nullable=False),
)
OUTCOME_COLUMNS = ("outcome", "outcome_after", "outcome_order", "observed_at")


def to_row(name: str, record: Record, arms: Sequence[str]) -> dict[str, Any]:
    played = record.arm != NO_ARM
    return {
        "participant": name,
        "arm": arms[record.arm] if played else None,
        "probability": record.probabilities[record.arm] if played else None,
        "probabilities": json.dumps(dict(zip(arms, record.probabilities, strict=True))),
        "covariates": json.dumps(record.covariates),
        **{
            column: getattr(record, column)
            for column in ("time", "available", "recorded_after", "stored_at", *OUTCOME_COLUMNS)
        },
    }


def from_row(row: Sequence[Any], arms: Sequence[str]) -> Record:
    _, time, available, arm, _, probabilities, covariates, outcome, after, order, recorded, stored, seen = row
    by_arm = json.loads(probabilities)
    return Record(
        time,
        available,
        NO_ARM if arm is None else arms.index(arm),
        [float(by_arm[name]) for name in arms],
        json.loads(covariates),
        outcome,
        after,
        order,
        recorded,
        _in_utc(stored),
        _in_utc(seen),
    )


def _in_utc(moment: datetime | None) -> datetime | None:
    """SQLite keeps no time zone, and PostgreSQL answers in its own."""
    return moment and (moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC))
