"""Reading a stored trial's whole history, for an export, a replay or its status. Nothing here writes.

These read a trial of any version, so `rogue-bayes status` need not upgrade one. A row that makes no sense
gives an error that names its table.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice
from typing import Any

import sqlalchemy as sa

from rogue_bayes._core.errors import InputError
from rogue_bayes._policy.deployed.amendments import Settings
from rogue_bayes._policy.deployed.decision_table import Batch, DecisionTable, decision_table
from rogue_bayes._policy.deployed.records import Correction, Record
from rogue_bayes._policy.deployed.roster import Snapshot
from rogue_bayes._policy.stored import migration, tables
from rogue_bayes._policy.stored.database import Database
from rogue_bayes._policy.stored.tables import amendments, corrections, decisions

_ROWS_FETCHED = 250  # at a time. More would outlive a sweep of the garbage collector, and set off slow ones.
_ROWS_IN_A_BATCH = 10_000

_COUNTS = decisions.c["amendment", "corrections_before", "corrections_before_outcome"]
_READ_HIGHEST_COUNTS = sa.select(
    decisions.c.participant, *(sa.func.coalesce(sa.func.max(count), 0) for count in _COUNTS)
).group_by(decisions.c.participant)


def read_snapshot(database: Database, connection: sa.Connection, settings: Settings) -> Snapshot:
    """Every record, from a trial of any version. `settings` must be from the connection's transaction."""
    arms = settings.first.priors.arms
    version = migration.version_of(connection)
    rows = connection.execute(
        sa.select(*migration.decision_columns(version)).order_by(decisions.c.participant, decisions.c.time)
    )
    histories = {name: records_from(database, theirs, arms) for name, theirs in groupby(rows, _participant)}
    return Snapshot(settings, histories, _read_corrections(database, connection, settings))


def read_table(database: Database, connection: sa.Connection, settings: Settings) -> DecisionTable:
    """The same as arrays."""
    arms = settings.first.priors.arms
    corrected = _read_corrections(database, connection, settings)
    columns = {each.name: each for each in migration.decision_columns(migration.version_of(connection))}
    for name in ("probability", "observed_at", "corrections_before_outcome"):
        del columns[name]
    for name in ("amendment", "corrections_before"):
        columns[name] = sa.func.coalesce(columns[name], 0)
    columns["stored_at"] = sa.cast(columns["stored_at"], sa.Text)  # which NumPy reads far faster
    statement = sa.select(*columns.values()).order_by(decisions.c.participant, decisions.c.time)
    rows = connection.execute(sa.select(sa.func.count()).select_from(decisions)).scalar_one()
    with connection.execute(statement.execution_options(yield_per=_ROWS_FETCHED)) as result:
        batches = (tables.batch_from_columns(cells, arms) for cells in _by_column(result, list(columns)))
        try:
            return decision_table(settings, corrected, batches, rows)
        except (ValueError, LookupError, TypeError) as error:
            raise _damaged(database, decisions, error) from None


def _by_column(result: sa.Result[Any], names: Sequence[str]) -> Iterator[Batch]:
    """The rows a batch at a time, as a list of cells under each of the columns' `names`."""
    rows = chain.from_iterable(result.partitions())
    while cells := list(chain.from_iterable(islice(rows, _ROWS_IN_A_BATCH))):
        yield {name: cells[position :: len(names)] for position, name in enumerate(names)}


def _read_corrections(
    database: Database, connection: sa.Connection, settings: Settings
) -> dict[str, list[Correction]]:
    """Everyone's, once it is sure that no decision counts an amendment or a correction that is missing."""
    if migration.version_of(connection) == 1:
        return {}
    rows = connection.execute(sa.select(corrections).order_by(*corrections.primary_key))
    corrected = {name: corrections_from(database, theirs) for name, theirs in groupby(rows, _participant)}
    for name, amendment, before, before_outcome in connection.execute(_READ_HIGHEST_COUNTS).all():
        if amendment > len(settings.amendments):
            raise _damaged(database, amendments, "one that a decision was made under is missing")
        if max(before, before_outcome) > len(corrected.get(name, ())):
            raise _damaged(database, corrections, "one that came before a decision or an outcome is missing")
    return corrected


def _participant(row: Sequence[Any]) -> str:
    return row[0]


def records_from(database: Database, rows: Iterable[Sequence[Any]], arms: Sequence[str]) -> list[Record]:
    try:
        return [tables.from_row(row, arms) for row in rows]
    except (ValueError, LookupError, TypeError) as error:
        raise _damaged(database, decisions, error) from None


def corrections_from(database: Database, rows: Iterable[Sequence[Any]]) -> list[Correction]:
    try:
        return [tables.correction_from_row(row) for row in rows]
    except (ValueError, LookupError, TypeError) as error:
        raise _damaged(database, corrections, error) from None


def _damaged(database: Database, table: sa.Table, how: object) -> InputError:
    return InputError(f"A row of {table.name} in {database} was damaged or edited: {how}. Restore a backup.")
