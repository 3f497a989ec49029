"""Bringing a stored trial of an earlier version up to date, and reading one that is not.

`RogueTS.open` migrates, in one transaction. `rogue-bayes status` never does.
"""

from typing import Any

import sqlalchemy as sa

from rogue_bayes._policy.stored.database import WHOLE_TRIAL, Database
from rogue_bayes._policy.stored.tables import (
    COLUMNS_OF_VERSION_2,
    SCHEMA_VERSION,
    TABLES_OF_VERSION_2,
    beliefs,
    decisions,
    trial,
)


def version_of(connection: sa.Connection) -> Any:
    """It is read alone, since another version may have other columns."""
    return connection.scalar(sa.select(sa.func.max(trial.c.schema_version)))


def decision_columns(version: int) -> list[Any]:
    """The columns of `decisions`, with a null for each that this version lacks."""
    lacking = COLUMNS_OF_VERSION_2 if version == 1 else ()
    return [
        sa.null().label(column.name) if column.name in lacking else column for column in decisions.columns
    ]


def migrate(database: Database) -> None:
    """Add what version 2 has. No row is rewritten, so it takes no longer for a large trial."""
    with database.connect() as connection:
        if version_of(connection) == SCHEMA_VERSION:
            return
        database.begin_writing(connection, WHOLE_TRIAL)
        if version_of(connection) == SCHEMA_VERSION:
            return  # another worker has just done it
        for column in (*(decisions.c[name] for name in COLUMNS_OF_VERSION_2), beliefs.c.arrays):
            definition = sa.schema.CreateColumn(column).compile(connection)
            connection.exec_driver_sql(f"ALTER TABLE {column.table.name} ADD COLUMN {definition}")
        for table in TABLES_OF_VERSION_2:
            table.create(connection)
        # A worker of the earlier release that is still running would ignore amendments and erasures.
        database.require_value(
            connection, decisions.c.amendment, "this_worker_is_too_old_for_the_migrated_trial"
        )
        connection.execute(sa.update(trial).values(schema_version=SCHEMA_VERSION))
        database.commit(connection)
