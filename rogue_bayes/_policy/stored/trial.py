"""Participants in a database. Their records are the truth, and a belief is a cache of what those imply.

A call reads with no lock and works out its answer. It then locks, and writes only if the participant's
records are still those that it read; otherwise it starts again. So a slow belief holds nobody up.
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
from rogue_bayes._policy.deployed import saved_state as state
from rogue_bayes._policy.deployed.inputs import Inputs
from rogue_bayes._policy.deployed.options import PolicyOptions
from rogue_bayes._policy.deployed.participants import Change, Histories, Participant, Record
from rogue_bayes._policy.stored import settings, tables
from rogue_bayes._policy.stored.database import Database, StorageError
from rogue_bayes._policy.stored.tables import beliefs, decisions

_TIME, _THEIRS = decisions.c.time, decisions.c.participant == sa.bindparam("name")
_THEIR_BELIEF = beliefs.c.participant == sa.bindparam("name")
_EXTENT = sa.select(
    sa.func.count().label("decisions"),
    sa.func.count(decisions.c.outcome).label("outcomes"),
    sa.func.min(_TIME).label("first"),
    sa.func.max(_TIME).label("last"),
).where(_THEIRS)
_SPAN = _EXTENT.subquery()
# One statement sees one moment, so it needs no transaction. The belief comes with the last row.
_ALL_RECORDS = (
    sa.select(decisions, _SPAN, beliefs.c.checksum, beliefs.c.belief)
    .select_from(_SPAN.join(decisions, _THEIRS).outerjoin(beliefs, _THEIR_BELIEF & (_SPAN.c.last == _TIME)))
    .order_by(_TIME)
)
_ENDS_AND_ONE = _ALL_RECORDS.where(_TIME.in_([_SPAN.c.first, sa.bindparam("at"), _SPAN.c.last]))
_ADD_RECORD, _SET_OUTCOME = (
    sa.insert(decisions),
    sa.update(decisions).where(_THEIRS, sa.bindparam("at") == _TIME),
)
_ADD_BELIEF, _SET_BELIEF = sa.insert(beliefs), sa.update(beliefs).where(_THEIR_BELIEF)
_FEWEST_TRIES = 5


class Extent(NamedTuple):
    """Decisions and outcomes are only ever added, so this tells any two states of a participant apart."""

    decisions: int
    outcomes: int
    first: int | None
    last: int | None

    @classmethod
    def of(cls, person: Participant, decisions: int) -> "Extent":
        return cls(decisions, person.outcomes, next(iter(person.records)), person.latest.time)


def create(database: Database, options: PolicyOptions, people: Iterable[Participant] = ()) -> bool:
    """Store a whole trial in one transaction. False, with nothing changed, if there is one already."""
    row = settings.to_row(options)
    database.prepare()
    with database.connect() as connection:
        database.begin_writing(connection, "")
        if settings.has_trial(connection):
            return False
        tables.SCHEMA.create_all(connection, checkfirst=False)
        connection.execute(sa.insert(tables.trial), row)
        for person in people:
            _require_storable(person.name)
            records = person.records.values()
            connection.execute(
                _ADD_RECORD, [tables.to_row(person.name, each, options.priors.arms) for each in records]
            )
            connection.execute(_ADD_BELIEF, {"participant": person.name, **_cached(person, len(records))})
        connection.commit()
    return True


def read_histories(database: Database, arms: Sequence[str]) -> Histories:
    with database.connect() as connection:
        database.begin_reading(connection)
        rows = connection.execute(sa.select(decisions).order_by(decisions.c.participant, _TIME))
        return {name: _records(database, own, arms) for name, own in groupby(rows, lambda row: row[0])}


class InDatabase:
    def __init__(self, database: Database, options: PolicyOptions, inputs: Inputs) -> None:
        self._database, self._options, self._inputs = database, options, inputs
        self._arms = options.priors.arms

    def change(self, name: str, time: int, act: Change) -> Record:
        _require_storable(name)
        deadline, tries = monotonic() + self._database.timeout, 0
        with self._database.connect() as connection:
            while tries < _FEWEST_TRIES or monotonic() < deadline:
                if record := self._try(connection, name, time, act):
                    return record
                tries += 1
        raise StorageError(
            f"Other workers kept changing participant {name!r} for {self._database.timeout:g} seconds. "
            "Nothing was changed by this call, and it can be made again."
        )

    def _try(self, connection: sa.Connection, name: str, time: int, act: Change) -> Record | None:
        person, extent = self._read(connection, name, time)
        is_new = time not in person.records
        record = act(person)
        if not is_new and person.outcomes == extent.outcomes:
            return record
        belief = _cached(person, extent.decisions + is_new)

        self._database.begin_writing(connection, name)
        if Extent(*connection.execute(_EXTENT, {"name": name}).one()) != extent:
            connection.rollback()
            return None
        if is_new:
            record.stored_at = datetime.now(UTC)
            connection.execute(_ADD_RECORD, tables.to_row(name, record, self._arms))
        else:
            record.observed_at = datetime.now(UTC)
            outcome = {column: getattr(record, column) for column in tables.OUTCOME_COLUMNS}
            connection.execute(_SET_OUTCOME, {"name": name, "at": time, **outcome})
        if not connection.execute(_SET_BELIEF, {"name": name, **belief}).rowcount:
            connection.execute(_ADD_BELIEF, {"participant": name, **belief})
        connection.commit()
        return record

    def _read(
        self, connection: sa.Connection, name: str, time: int | None = None
    ) -> tuple[Participant, Extent]:
        """Given a `time`, only the first record, the last and that one, if they are enough to act there."""
        query = _ALL_RECORDS if time is None else _ENDS_AND_ONE
        rows = connection.execute(query, {"name": name, "at": time}).all()
        if not rows:
            return Participant(name, self._options, self._inputs), Extent(0, 0, None, None)
        *counts, checksum, belief = rows[-1][len(decisions.c) :]
        extent, records = Extent(*counts), _records(self._database, rows, self._arms)
        cached, by_time = checksum == _checksum(name, extent, belief), {each.time: each for each in records}
        if time is not None and not (cached and (time in by_time or time > records[-1].time)):
            return self._read(connection, name)
        person = Participant(name, self._options, self._inputs, by_time, outcomes=extent.outcomes)
        if cached:
            state.restore_belief(person, json.loads(belief))
        else:
            person.rebuild(records)
        return person, extent

    def histories(self) -> Histories:
        return read_histories(self._database, self._arms)

    @contextmanager
    def everyone(self) -> Iterator[Iterable[Participant]]:
        with self._database.connect() as connection:
            self._database.begin_reading(connection)
            names = sorted(connection.scalars(sa.select(decisions.c.participant).distinct()))
            yield (self._read(connection, name)[0] for name in names)

    def describe(self) -> str:
        return f"in {self._database}"

    def close(self) -> None:
        self._database.close()


def _records(database: Database, rows: Iterable[Any], arms: Sequence[str]) -> list[Record]:
    try:
        return [tables.from_row(row[: len(decisions.c)], arms) for row in rows]
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"A row of {decisions.name} in {database} was damaged or edited: {error}. Restore a backup."
        ) from None


def _cached(person: Participant, decisions: int) -> dict[str, str]:
    belief = json.dumps(state.write_belief(person))
    return {"belief": belief, "checksum": _checksum(person.name, Extent.of(person, decisions), belief)}


def _checksum(name: str, extent: Extent, belief: object) -> str:
    """It fails for a belief that is damaged, or that belongs to other records."""
    return hashlib.sha256(f"{json.dumps([name, *extent])}{belief}".encode()).hexdigest()


def _require_storable(name: str) -> None:
    if len(name) > 500 or any(each == "\0" or "\ud800" <= each <= "\udfff" for each in name):
        raise InputError(
            f"A database cannot hold the ID {name[:50]!r}. Give up to 500 valid characters, with no NUL."
        )
