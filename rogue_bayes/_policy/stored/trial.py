"""Participants in a database. Their records are the truth, and a belief is a cache of what those imply.

Workers share a trial by optimistic locking. A call reads a participant with no lock, and works out its
answer. It then locks, and writes only if their records are still those that it read; otherwise it starts
again. So a slow belief holds nobody up. A cached belief that is missing, damaged or out of date is rebuilt
from the records.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import groupby
from time import monotonic
from typing import Any, NamedTuple

import sqlalchemy as sa

from rogue_bayes._core.errors import InputError
from rogue_bayes._policy.deployed.inputs import Inputs
from rogue_bayes._policy.deployed.options import PolicyOptions
from rogue_bayes._policy.deployed.participants import Change, Participant
from rogue_bayes._policy.deployed.records import Histories, Record
from rogue_bayes._policy.deployed.saved_state import belief_content, restore_belief
from rogue_bayes._policy.stored import migration, settings, tables
from rogue_bayes._policy.stored.database import WHOLE_TRIAL, Database, StorageError
from rogue_bayes._policy.stored.tables import beliefs, decisions

_FEWEST_TRIES = 5  # even if one try takes longer than the timeout
_LONGEST_ID = 500  # characters, so that it fits in an index


class Extent(NamedTuple):
    """How many decisions and outcomes a participant has, and the times of their first and last decisions.

    Both are only ever added, so this serves as a version number for the participant.
    """

    decisions: int
    outcomes: int
    first: int | None
    last: int | None


# The statements are built once. They take the participant's ID as "name", and a decision's time as "at".
_TIME = decisions.c.time
_THEIR_DECISIONS = decisions.c.participant == sa.bindparam("name")
_THEIR_BELIEF = beliefs.c.participant == sa.bindparam("name")

_READ_EXTENT = sa.select(
    sa.func.count().label("decisions"),
    sa.func.count(decisions.c.outcome).label("outcomes"),
    sa.func.min(_TIME).label("first"),
    sa.func.max(_TIME).label("last"),
).where(_THEIR_DECISIONS)
_EXTENT = _READ_EXTENT.subquery()

# Each row has a decision and the extent, and the last row has the belief too. One statement sees one moment,
# so it needs no transaction.
_READ_ALL = (
    sa.select(decisions, _EXTENT, beliefs.c.checksum, beliefs.c.belief)
    .select_from(
        _EXTENT.join(decisions, _THEIR_DECISIONS).outerjoin(
            beliefs, _THEIR_BELIEF & (_EXTENT.c.last == _TIME)
        )
    )
    .order_by(_TIME)
)
_READ_FIRST_LAST_AND_ONE = _READ_ALL.where(_TIME.in_([_EXTENT.c.first, sa.bindparam("at"), _EXTENT.c.last]))
_READ_PROMPT_TIMES = (
    sa.select(_TIME)
    .where(_THEIR_DECISIONS, sa.bindparam("after") < _TIME, decisions.c.arm != sa.bindparam("baseline"))
    .order_by(_TIME)
)

_ADD_RECORD = sa.insert(decisions)
_SET_OUTCOME = sa.update(decisions).where(_THEIR_DECISIONS, sa.bindparam("at") == _TIME)
_ADD_BELIEF = sa.insert(beliefs)
_SET_BELIEF = sa.update(beliefs).where(_THEIR_BELIEF)


def create(database: Database, options: PolicyOptions, people: Iterable[Participant] = ()) -> bool:
    """Store a whole trial in one transaction. False, with nothing changed, if there is one already."""
    settings_row = settings.to_row(options)
    database.prepare()
    with database.connect() as connection:
        database.begin_writing(connection, WHOLE_TRIAL)
        if settings.has_trial(connection):
            return False
        tables.SCHEMA.create_all(connection, checkfirst=False)
        connection.execute(sa.insert(tables.trial), settings_row)
        for person in people:
            _require_storable(person.name)
            rows = [
                tables.to_row(person.name, record, options.priors.arms) for record in person.records.values()
            ]
            connection.execute(_ADD_RECORD, rows)
            belief = _belief_columns(person, decision_count=len(rows))
            connection.execute(_ADD_BELIEF, {"participant": person.name, **belief})
        connection.commit()
    return True


def read_histories(database: Database, arms: Sequence[str]) -> Histories:
    """Every record, as at one moment."""
    with database.connect() as connection:
        database.begin_reading(connection)
        columns = migration.decision_columns(migration.version_of(connection))
        rows = connection.execute(sa.select(*columns).order_by(decisions.c.participant, _TIME))
        by_participant = groupby(rows, key=lambda row: row[0])
        return {name: _records(database, their_rows, arms) for name, their_rows in by_participant}


class InDatabase:
    """A `Roster` that keeps nothing between calls, so that any worker can answer any call."""

    def __init__(self, database: Database, options: PolicyOptions, inputs: Inputs) -> None:
        self._database = database
        self._options = options
        self._inputs = inputs
        self._arms = options.priors.arms

    def change(self, name: str, time: int, act: Change) -> Record:
        _require_storable(name)
        deadline = monotonic() + self._database.timeout
        tries = 0
        with self._database.connect() as connection:
            while tries < _FEWEST_TRIES or monotonic() < deadline:
                record = self._try_change(connection, name, time, act)
                if record is not None:
                    return record
                tries += 1
        raise StorageError(
            f"Other workers kept changing participant {name!r} for {self._database.timeout:g} seconds. "
            "Nothing was changed by this call, and it can be made again."
        )

    def _try_change(self, connection: sa.Connection, name: str, time: int, act: Change) -> Record | None:
        """None, with nothing written, if another worker changed the participant meanwhile."""
        person, extent_read = self._read(connection, name, time)
        adds_decision = time not in person.records
        record = act(person)
        adds_outcome = person.outcome_count != extent_read.outcomes
        if not (adds_decision or adds_outcome):
            return record  # the call repeated an earlier one
        belief = _belief_columns(person, decision_count=extent_read.decisions + int(adds_decision))

        self._database.begin_writing(connection, name)
        extent_now = Extent(*connection.execute(_READ_EXTENT, {"name": name}).one())
        if extent_now != extent_read:
            connection.rollback()
            return None
        if adds_decision:
            record.stored_at = datetime.now(UTC)
            connection.execute(_ADD_RECORD, tables.to_row(name, record, self._arms))
        else:
            record.observed_at = datetime.now(UTC)
            connection.execute(_SET_OUTCOME, {"name": name, "at": time, **tables.outcome_columns(record)})
        replaced = connection.execute(_SET_BELIEF, {"name": name, **belief})
        if replaced.rowcount == 0:
            connection.execute(_ADD_BELIEF, {"participant": name, **belief})
        connection.commit()
        return record

    def _read(
        self, connection: sa.Connection, name: str, time: int | None = None
    ) -> tuple[Participant, Extent]:
        """The participant, who may be new, and the extent of what is stored about them.

        To act at a `time`, a sound cached belief needs only their first record, their last and that one. Then
        the participant holds no others, so a call costs little more as a history grows.
        """
        statement = _READ_ALL if time is None else _READ_FIRST_LAST_AND_ONE
        rows = connection.execute(statement, {"name": name, "at": time}).all()
        if not rows:
            return Participant(name, self._options, self._inputs), Extent(0, 0, None, None)

        *counts, checksum, belief = rows[-1][len(decisions.columns) :]
        extent = Extent(*counts)
        records = _records(self._database, rows, self._arms)
        by_time = {record.time: record for record in records}
        cache_is_sound = checksum == _checksum(name, extent, belief)
        if time is not None:
            fills_a_gap = time < records[-1].time and time not in by_time
            if fills_a_gap or not cache_is_sound:  # either means rebuilding the belief
                return self._read(connection, name)

        person = Participant(name, self._options, self._inputs)
        if cache_is_sound:
            person.records = by_time
            person.outcome_count = extent.outcomes
            restore_belief(person, json.loads(belief))
            if time is not None and time not in by_time:
                person.prompt_times = self._prompt_times(connection, name, time)
        else:
            person.rebuild(records)
        return person, extent

    def _prompt_times(self, connection: sa.Connection, name: str, time: int) -> list[int]:
        """Only those that count toward the budget at this time."""
        budget = self._options.budget
        if budget is None:
            return []
        window = {"name": name, "after": time - budget.window, "baseline": self._arms[0]}
        return list(connection.scalars(_READ_PROMPT_TIMES, window))

    def histories(self) -> Histories:
        return read_histories(self._database, self._arms)

    @contextmanager
    def everyone(self) -> Iterator[Iterable[Participant]]:
        """They are read one at a time, within one transaction, so a large trial need not fit in memory."""
        with self._database.connect() as connection:
            self._database.begin_reading(connection)
            names = sorted(connection.scalars(sa.select(decisions.c.participant).distinct()))
            participants_and_extents = (self._read(connection, name) for name in names)
            yield (person for person, _ in participants_and_extents)

    def describe(self) -> str:
        return f"in {self._database}"

    def close(self) -> None:
        self._database.close()


def _records(database: Database, rows: Iterable[Sequence[Any]], arms: Sequence[str]) -> list[Record]:
    try:
        return [tables.from_row(row, arms) for row in rows]
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"A row of {decisions.name} in {database} was damaged or edited: {error}. Restore a backup."
        ) from None


def _belief_columns(person: Participant, decision_count: int) -> dict[str, str]:
    """The cached belief and its checksum. The count is given because `person` may hold only some records."""
    belief = json.dumps(belief_content(person))
    extent = Extent(decision_count, person.outcome_count, person.first.time, person.latest.time)
    return {"belief": belief, "checksum": _checksum(person.name, extent, belief)}


def _checksum(name: str, extent: Extent, belief: str | None) -> str:
    """It covers the extent, so it fails for a belief from other records as well as for a damaged one."""
    return hashlib.sha256(f"{json.dumps([name, *extent])}{belief}".encode()).hexdigest()


def _require_storable(name: str) -> None:
    """PostgreSQL's text cannot hold NUL, and UTF-8 cannot encode a surrogate."""
    has_bad_character = any(character == "\0" or "\ud800" <= character <= "\udfff" for character in name)
    if len(name) > _LONGEST_ID or has_bad_character:
        raise InputError(
            f"A database cannot hold the ID {name[:50]!r}. Give up to {_LONGEST_ID} valid characters, "
            "with no NUL."
        )
