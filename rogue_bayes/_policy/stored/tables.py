"""The tables of a stored trial, and a `Record` or `Correction` as a row. docs/formats.md has each column.

rogue_trial        one row: the priors and options that it began with, as JSON
rogue_amendments   one row for each change to those
rogue_erased       one row for each erased participant, with only a hash
rogue_decisions    one row for each participant and time, as corrected, which an analyst can read with SQL
rogue_corrections  one row for each corrected outcome and voided decision, with the decision as it was
rogue_beliefs      one row for each participant: a cache of what their decisions imply
rogue_checkpoints  in the particle mode, a few rows for each participant: a cache of their earlier beliefs
"""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from sqlalchemy import Boolean, Column, DateTime, Double, Integer, LargeBinary, MetaData, Table, Text

from rogue_bayes._core.arrays import Floats
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.deployed.decision_table import Batch
from rogue_bayes._policy.deployed.records import (
    Correction,
    Covariates,
    Record,
    record_content,
    record_from_content,
)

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
amendments = Table(
    "rogue_amendments",
    SCHEMA,
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("made_at", DateTime(timezone=True), nullable=False),
    Column("reason", Text, nullable=False),
    Column("changes", Text, nullable=False),
    Column("priors", Text),
    Column("checksum", Text, nullable=False),
)
erased = Table(
    "rogue_erased",
    SCHEMA,
    Column("hash", Text, primary_key=True),
    sqlite_with_rowid=False,  # which would tell their order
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
    # In a row from version 1 these are null, which means 0.
    Column("amendment", Integer),
    Column("corrections_before", Integer),
    Column("corrections_before_outcome", Integer),
    sqlite_with_rowid=False,  # keeps a participant's rows together on disk
)
corrections = Table(
    "rogue_corrections",
    SCHEMA,
    Column("participant", Text, primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("time", Integer, nullable=False),
    Column("voids", Boolean, nullable=False),
    Column("outcome", Double),
    Column("reason", Text, nullable=False),
    Column("made_at", DateTime(timezone=True), nullable=False),
    Column("latest_time", Integer, nullable=False),
    Column("decision_before", Text, nullable=False),
)
beliefs = Table(
    "rogue_beliefs",
    SCHEMA,
    Column("participant", Text, primary_key=True),
    Column("checksum", Text, nullable=False),
    Column("belief", Text, nullable=False),
    Column("arrays", LargeBinary),  # null in a row from version 1, which is rebuilt
)
checkpoints = Table(
    "rogue_checkpoints",
    SCHEMA,
    Column("participant", Text, primary_key=True),
    Column("time", Integer, primary_key=True, autoincrement=False),
    Column("checksum", Text, nullable=False),
    Column("belief", Text, nullable=False),
    Column("arrays", LargeBinary, nullable=False),
)
TABLES_OF_VERSION_2 = (amendments, erased, corrections, checkpoints)
COLUMNS_OF_VERSION_2 = ("not_randomized", "amendment", "corrections_before", "corrections_before_outcome")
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
        "corrections_before": record.corrections_before,
        "stored_at": record.stored_at,
        **outcome_columns(record),
    }


def outcome_columns(record: Record) -> dict[str, Any]:
    """The only part of a row that ever changes, when the outcome arrives or is corrected.

    "amendment" never does, but a row from version 1 gets its 0 then.
    """
    return {
        "outcome": record.outcome,
        "outcome_after": record.outcome_after,
        "outcome_order": record.outcome_order,
        "corrections_before_outcome": record.corrections_before_outcome,
        "observed_at": record.observed_at,
        "amendment": record.amendment,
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
        amendment=cells["amendment"] or 0,
        corrections_before=cells["corrections_before"] or 0,
        corrections_before_outcome=cells["corrections_before_outcome"] or 0,
        stored_at=cells["stored_at"] and in_utc(cells["stored_at"]),
        observed_at=cells["observed_at"] and in_utc(cells["observed_at"]),
    )


def batch_from_columns(cells: Batch, arms: Sequence[str]) -> Batch:
    """As `from_row` does, for many rows at once. The `cells` are by column, with clock times as text."""
    position = {None: NO_ARM} | {name: index for index, name in enumerate(arms)}
    return {
        **cells,
        "randomized": cells["available"],
        "arm": [position[name] for name in cells["arm"]],
        "probabilities": _probabilities(cells["probabilities"], arms),
        "covariates": _covariates(cells["covariates"]),
        "stored_at": [text and text.removesuffix("+00") for text in cells["stored_at"]],  # PostgreSQL's UTC
    }


def _probabilities(texts: Sequence[str], arms: Sequence[str]) -> Floats:
    """(row, arm), by way of Arrow, which reads decimals several times as fast as `json` does."""
    import pyarrow as pa  # slow to import, and a worker that only decides does not need it
    import pyarrow.json

    options = pyarrow.json.ParseOptions(pa.schema([(name, pa.float64()) for name in arms]))
    table = pyarrow.json.read_json(pa.BufferReader("\n".join(texts).encode()), parse_options=options)
    if len(table) != len(texts) or any(table[name].null_count for name in arms):
        raise ValueError("it lacks a probability for each arm")
    # Arrow's own `to_numpy` would import pandas.
    return np.column_stack([np.from_dlpack(table[name].combine_chunks()) for name in arms])


def _covariates(texts: Sequence[str]) -> list[Covariates]:
    """They are parsed together, which is far quicker than one by one."""
    values = json.loads(f"[{','.join(texts)}]")
    if len(values) != len(texts) or set(map(type, values)) != {dict}:
        raise ValueError("its covariates are not a JSON object")
    return values


def correction_row(participant: str, number: int, correction: Correction) -> dict[str, Any]:
    return {
        "participant": participant,
        "number": number,
        "time": correction.before.time,
        "voids": correction.voids,
        "outcome": correction.outcome,
        "reason": correction.reason,
        "made_at": correction.made_at,
        "latest_time": correction.latest_time,
        "decision_before": json.dumps(record_content(correction.before)),
    }


def correction_from_row(row: Any) -> Correction:
    return Correction(
        before=record_from_content(json.loads(row.decision_before)),
        voids=row.voids,
        outcome=row.outcome,
        reason=row.reason,
        made_at=in_utc(row.made_at),
        latest_time=row.latest_time,
    )


def in_utc(moment: datetime) -> datetime:
    """SQLite keeps no time zone, and PostgreSQL answers in its own."""
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
