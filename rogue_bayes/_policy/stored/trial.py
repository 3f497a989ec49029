"""Participants in a database. Their records are the truth, and a belief is a cache of what those imply.

Workers share a trial by optimistic locking. A call reads a participant with no lock, and works out its
answer. It then locks, and writes only if their records are still those that it read; otherwise it starts
again. So a slow belief holds nobody up. A cached belief that is missing, damaged or out of date is rebuilt
from the records.

The statement that reads a participant also counts the trial's amendments and erasures, so a worker learns of
one at its next call. And each call first looks for the worker's own last write. If that is gone, a backup has
been restored, and the worker stops.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from time import monotonic
from typing import Any, NamedTuple

import sqlalchemy as sa

from rogue_bayes._core.errors import InputError
from rogue_bayes._policy.deployed.amendments import Settings, without_id
from rogue_bayes._policy.deployed.decision_table import DecisionTable
from rogue_bayes._policy.deployed.inputs import is_storable
from rogue_bayes._policy.deployed.options import PolicyOptions
from rogue_bayes._policy.deployed.participants import Participant
from rogue_bayes._policy.deployed.records import Record
from rogue_bayes._policy.deployed.roster import Amend, Change, Everyone, Snapshot
from rogue_bayes._policy.stored import cache, tables
from rogue_bayes._policy.stored.database import WHOLE_TRIAL, Database, StorageError
from rogue_bayes._policy.stored.history import corrections_from, read_snapshot, read_table, records_from
from rogue_bayes._policy.stored.settings import Reader, has_trial, trial_row, write_changes
from rogue_bayes._policy.stored.tables import amendments, beliefs, checkpoints, corrections, decisions, erased

_FEWEST_TRIES = 5  # even if one try takes longer than the timeout
_LONGEST_ID = 500  # characters, so that it fits in an index


class Extent(NamedTuple):
    """How much is stored about a participant, and about the trial's settings. Any write changes it."""

    decisions: int
    outcomes: int  # the `outcome_order` of the latest
    first: int | None  # time
    last: int | None
    corrections: int
    amendments: int
    erased: int

    @property
    def progress(self) -> tuple[int, int, int]:
        """It only ever rises, since nothing but a correction takes anything away."""
        return self.corrections, self.decisions, self.outcomes

    @property
    def settings_version(self) -> tuple[int, int]:
        return self.amendments, self.erased


class _Write(NamedTuple):
    """A worker's write about one decision, and the participant's extent afterwards."""

    name: str
    record: Record
    extent: Extent


def _count(table: sa.Table, *conditions: sa.ColumnElement[bool]) -> sa.ScalarSelect[int]:
    return sa.select(sa.func.count()).select_from(table).where(*conditions).scalar_subquery()


# The statements are built once. They take the participant's ID as "name", and a decision's time as "at".
_TIME = decisions.c.time
_THEIR_DECISIONS = decisions.c.participant == sa.bindparam("name")
_THEIR_CORRECTIONS = corrections.c.participant == sa.bindparam("name")
_THEIR_BELIEF = beliefs.c.participant == sa.bindparam("name")
_THAT_DECISION = _THEIR_DECISIONS & (sa.bindparam("at") == _TIME)

_READ_EXTENT = sa.select(
    sa.func.count().label("decisions"),
    sa.func.coalesce(sa.func.max(decisions.c.outcome_order), 0).label("outcomes"),
    sa.func.min(_TIME).label("first"),
    sa.func.max(_TIME).label("last"),
    _count(corrections, _THEIR_CORRECTIONS).label("corrections"),
    _count(amendments).label("amendments"),
    _count(erased).label("erased"),
).where(_THEIR_DECISIONS)
_EXTENT = _READ_EXTENT.subquery()


def _select_participant(which_decisions: sa.ColumnElement[bool]) -> sa.Select[Any]:
    """Each row has a decision and the extent, and the last row has the belief too.

    Someone with no decision gets one row, with only the extent. One statement sees one moment, so it needs no
    transaction.
    """
    joined = _EXTENT.outerjoin(decisions, which_decisions)
    joined = joined.outerjoin(beliefs, _THEIR_BELIEF & (_EXTENT.c.last == _TIME))
    return (
        sa.select(decisions, _EXTENT, beliefs.c.checksum, beliefs.c.belief, beliefs.c.arrays)
        .select_from(joined)
        .order_by(_TIME)
    )


_READ_ALL = _select_participant(_THEIR_DECISIONS)
_READ_FIRST_LAST_AND_ONE = _select_participant(
    _THEIR_DECISIONS & _TIME.in_([_EXTENT.c.first, sa.bindparam("at"), _EXTENT.c.last])
)
_READ_CORRECTIONS = (
    sa.select(corrections)
    .where(_THEIR_CORRECTIONS, corrections.c.number <= sa.bindparam("count"))
    .order_by(corrections.c.number)
)
_READ_PROMPT_TIMES = (
    sa.select(_TIME)
    .where(_THEIR_DECISIONS, sa.bindparam("after") < _TIME, decisions.c.arm != sa.bindparam("baseline"))
    .order_by(_TIME)
)
_READ_OUTCOME_ORDER = sa.select(sa.func.coalesce(decisions.c.outcome_order, 0)).where(_THAT_DECISION)
_READ_NAMES = sa.union(sa.select(decisions.c.participant), sa.select(corrections.c.participant))

_ADD_RECORD = sa.insert(decisions)
_SET_OUTCOME = sa.update(decisions).where(_THAT_DECISION)


def create(database: Database, settings: Settings, people: Iterable[Participant] = ()) -> bool:
    """Store a whole trial in one transaction. False, with nothing changed, if there is one already."""
    first_row = trial_row(settings.first)
    arms = settings.first.priors.arms
    database.prepare()
    with database.connect() as connection:
        database.begin_writing(connection, WHOLE_TRIAL)
        if has_trial(connection):
            return False
        tables.SCHEMA.create_all(connection, checkfirst=False)
        connection.execute(sa.insert(tables.trial), first_row)
        write_changes(connection, Settings(settings.first), settings)
        for person in people:
            name = person.name
            _require_storable(name)
            for number, correction in enumerate(person.corrections, 1):
                connection.execute(sa.insert(corrections), tables.correction_row(name, number, correction))
            if person.records:
                rows = [tables.to_row(name, record, arms) for record in person.records.values()]
                connection.execute(_ADD_RECORD, rows)
                extent = _extent_of(person, decision_count=len(rows))
                past = _past(name, extent, person.options)
                cache.write_belief(connection, name, cache.cached_belief(person, past, person.latest.time))
                cache.write_checkpoints(connection, name, cache.cached_checkpoints(person, extent.decisions))
        database.commit(connection)
    return True


class InDatabase:
    """A `Roster` that keeps no participant between calls, so that any worker can answer any call."""

    def __init__(self, database: Database, reader: Reader, settings: Settings) -> None:
        self.settings = settings
        self._database = database
        self._reader = reader
        self._arms = settings.first.priors.arms
        self._last_write: _Write | None = None

    @contextmanager
    def _connect(self) -> Iterator[sa.Connection]:
        with self._database.connect() as connection:
            write = self._last_write
            if write and not _still_stands(connection, write):
                if not self._read_settings(connection).has_erased(write.name):
                    self._database.stop_as_replaced()
                self._last_write = None
            yield connection

    def _read_settings(self, connection: sa.Connection) -> Settings:
        settings = self._begin_reading(connection)
        connection.rollback()
        return settings

    def _begin_reading(self, connection: sa.Connection) -> Settings:
        """Begin a transaction, and return the settings as at its moment."""
        known = self.settings  # taken first, since another thread may read later ones meanwhile
        self._database.begin_reading(connection)
        version = _read_extent(connection, WHOLE_TRIAL).settings_version
        if version == known.version:
            return known
        if any(stored < seen for stored, seen in zip(version, known.version, strict=True)):
            self._database.stop_as_replaced()
        settings = self._reader.read(connection).with_functions(known.first.dynamics, known.first.reward)
        self.settings = settings
        return settings

    def _keep_trying[Result](self, attempt: Callable[[sa.Connection], Result | None], what: str) -> Result:
        """An attempt gives None, with nothing written, if another worker changed `what` meanwhile."""
        deadline = monotonic() + self._database.timeout
        tries = 0
        with self._connect() as connection:
            while tries < _FEWEST_TRIES or monotonic() < deadline:
                result = attempt(connection)
                if result is not None:
                    return result
                connection.rollback()
                tries += 1
        raise StorageError(
            f"Other workers kept changing {what} for {self._database.timeout:g} seconds. "
            "Nothing was changed by this call, and it can be made again."
        )

    # Participants

    def change(self, name: str, time: int, act: Change, rebuilds: bool = False) -> Record:
        _require_storable(name)
        return self._keep_trying(
            lambda connection: self._try_change(connection, name, time, act, rebuilds),
            f"participant {name!r}",
        )

    def _try_change(
        self, connection: sa.Connection, name: str, time: int, act: Change, rebuilds: bool
    ) -> Record | None:
        settings = self.settings
        person, read = self._read(connection, settings, name, None if rebuilds else time)
        if person is None:
            self._read_settings(connection)
            return None
        settings.require_not_erased(name)
        records_read = len(person.records)
        record = act(person)
        extent = _extent_of(person, decision_count=read.decisions + len(person.records) - records_read)
        if extent.progress == read.progress:
            return record  # the call repeated an earlier one
        past = _past(name, extent, person.options)
        belief = cache.cached_belief(person, past, time) if person.records else None
        earlier_beliefs = cache.cached_checkpoints(person, extent.decisions)

        self._database.begin_writing(connection, name)
        if _read_extent(connection, name) != read:
            return None
        if extent.corrections > read.corrections:
            _write_correction(connection, person, record)
        elif extent.decisions > read.decisions:
            record.stored_at = datetime.now(UTC)
            connection.execute(_ADD_RECORD, tables.to_row(name, record, self._arms))
        else:
            record.observed_at = datetime.now(UTC)
            connection.execute(_SET_OUTCOME, {"name": name, "at": time, **tables.outcome_columns(record)})
        cache.write_belief(connection, name, belief)
        cache.write_checkpoints(connection, name, earlier_beliefs)
        self._database.commit(connection)
        self._last_write = _Write(name, record, extent)
        return record

    def _read(
        self, connection: sa.Connection, settings: Settings, name: str, time: int | None = None
    ) -> tuple[Participant | None, Extent]:
        """The participant, who may be new, and their extent. It is None if the `settings` are out of date.

        To act at a `time`, a sound cached belief needs only their first record, their last and that one. Then
        the participant holds no others, so a call costs little more as a history grows.
        """
        statement = _READ_ALL if time is None else _READ_FIRST_LAST_AND_ONE
        rows = connection.execute(statement, {"name": name, "at": time}).all()
        *counts, checksum, content, arrays = rows[-1][len(decisions.columns) :]
        belief = cache.Cached(checksum, content, arrays)
        extent = Extent(*counts)
        if extent.settings_version != settings.version:
            return None, extent

        options = settings.current
        records = records_from(self._database, rows, self._arms) if extent.decisions else []
        is_new_time = time is not None and all(record.time != time for record in records)
        cache_is_sound = belief.is_sound(_past(name, extent, options))
        if records and time is not None:
            fills_a_gap = is_new_time and time < records[-1].time
            if fills_a_gap or not cache_is_sound:  # either means rebuilding the belief
                return self._read(connection, settings, name)

        corrected = []
        if extent.corrections:
            theirs = connection.execute(_READ_CORRECTIONS, {"name": name, "count": extent.corrections}).all()
            corrected = corrections_from(self._database, theirs)
            if len(corrected) != extent.corrections:
                return None, extent  # they have just been erased
        person = Participant(name, options)
        if records and not cache_is_sound:
            person.rebuild(records, corrected, options)
            return person, extent
        person.take_records(records, corrected)
        person.outcome_count = extent.outcomes
        if records:
            person.kept_doses = belief.restore(person.belief)
        if time is None:
            cache.restore_checkpoints(connection, person)
            if any(person.lacks_dose(record) for record in records):
                person.recall_doses()
        elif not is_new_time and person.lacks_dose(person.records[time]):
            return self._read(connection, settings, name)
        elif is_new_time and options.budget:
            window = {"name": name, "after": time - options.budget.window, "baseline": self._arms[0]}
            person.prompt_times = list(connection.scalars(_READ_PROMPT_TIMES, window))
        return person, extent

    # Settings

    def amend(self, act: Amend) -> None:
        def attempt(connection: sa.Connection) -> bool | None:
            old = self._read_settings(connection)
            new = act(old)
            if new is old:
                return True
            self._database.begin_writing(connection, WHOLE_TRIAL)
            return self._try_to_commit_settings(connection, old, new)

        self._keep_trying(attempt, "the trial's settings")

    def erase(self, name: str) -> None:
        def attempt(connection: sa.Connection) -> bool | None:
            old = self._begin_reading(connection)
            has_records = any(_read_extent(connection, name).progress)
            connection.rollback()
            if old.has_erased(name):
                return True
            new = old.erasing(name, has_records)
            self._database.begin_writing(connection, WHOLE_TRIAL, name)
            _delete_participant(connection, name)
            return self._try_to_commit_settings(connection, old, new)

        _require_storable(name)
        self._keep_trying(attempt, "the trial's settings")
        try:
            # Even if they were erased already, since that call may have been cut short.
            self._database.purge()
        except StorageError as error:
            raise StorageError(
                "The participant is erased from the tables, but traces may remain in the database's files "
                f"until erase is called again. Rewriting those failed: {error}"
            ) from None

    def _try_to_commit_settings(self, connection: sa.Connection, old: Settings, new: Settings) -> bool | None:
        if _read_extent(connection, WHOLE_TRIAL).settings_version != old.version:
            return None
        write_changes(connection, old, new)
        self._database.commit(connection)
        self.settings = new
        return True

    # The whole trial

    def count_participants(self) -> int:
        with self._database.connect() as connection:
            return connection.execute(
                sa.select(sa.func.count(decisions.c.participant.distinct()))
            ).scalar_one()

    def snapshot(self) -> Snapshot:
        with self._connect() as connection:
            return read_snapshot(self._database, connection, self._begin_reading(connection))

    def table(self) -> DecisionTable:
        with self._connect() as connection:
            return read_table(self._database, connection, self._begin_reading(connection))

    @contextmanager
    def everyone(self) -> Iterator[Everyone]:
        """They are read one at a time, within one transaction, so a large trial need not fit in memory."""
        with self._connect() as connection:
            settings = self._begin_reading(connection)

            def read(name: str) -> Participant:
                person, _ = self._read(connection, settings, name)
                assert person is not None, "a transaction sees no change"
                return person

            yield Everyone(settings, map(read, sorted(connection.scalars(_READ_NAMES))))

    def describe(self) -> str:
        return f"in {self._database}"

    def close(self) -> None:
        self._database.close()


def _read_extent(connection: sa.Connection, name: str) -> Extent:
    return Extent(*connection.execute(_READ_EXTENT, {"name": name}).one())


def _still_stands(connection: sa.Connection, write: _Write) -> bool:
    """Whether the write is there, or a later correction has replaced it."""
    if not write.extent.corrections:  # then its row is enough, and spares counting the others
        order = connection.scalar(_READ_OUTCOME_ORDER, {"name": write.name, "at": write.record.time})
        if order is not None and order >= (write.record.outcome_order or 0):
            return True
    return _read_extent(connection, write.name).progress >= write.extent.progress


def _extent_of(person: Participant, decision_count: int) -> Extent:
    """Leaving out the settings. The count is given because `person` may hold only some records."""
    first, last = (person.first.time, person.latest.time) if person.records else (None, None)
    return Extent(decision_count, person.outcome_count, first, last, len(person.corrections), 0, 0)


def _write_correction(connection: sa.Connection, person: Participant, record: Record) -> None:
    """Their latest, and what it does to the `record`."""
    correction = person.corrections[-1]
    row = tables.correction_row(person.name, len(person.corrections), correction)
    connection.execute(sa.insert(corrections), row)
    that_decision = {"name": person.name, "at": record.time}
    if correction.voids:
        connection.execute(sa.delete(decisions).where(_THAT_DECISION), that_decision)
    else:
        connection.execute(_SET_OUTCOME, that_decision | tables.outcome_columns(record))


def _delete_participant(connection: sa.Connection, name: str) -> None:
    """Their rows, and their ID where it is in the reason for someone else's correction."""
    for table in (decisions, corrections, beliefs, checkpoints):
        connection.execute(sa.delete(table).where(table.c.participant == name))
    reason = corrections.c.reason
    for text in connection.scalars(sa.select(reason).where(reason.contains(name, autoescape=True))).all():
        connection.execute(sa.update(corrections).where(reason == text).values(reason=without_id(text, name)))


def _past(name: str, extent: Extent, options: PolicyOptions) -> list[Any]:
    """What tells a participant's present belief from one that followed other records or other priors."""
    counts = extent.decisions, extent.outcomes, extent.corrections, len(options.earlier_priors)
    return [name, extent.first, extent.last, *counts]


def _require_storable(name: str) -> None:
    if len(name) > _LONGEST_ID or not is_storable(name):
        raise InputError(
            f"A database cannot hold the ID {name[:50]!r}. Give up to {_LONGEST_ID} valid characters, "
            "with no NUL."
        )
