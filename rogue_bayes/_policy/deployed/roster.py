"""Where a policy keeps its settings and participants: `InMemory` here, or `InDatabase` in stored/trial.py."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from rogue_bayes._policy.deployed.amendments import Settings, without_id
from rogue_bayes._policy.deployed.decision_table import DecisionTable, batch_of, decision_table
from rogue_bayes._policy.deployed.participants import Participant
from rogue_bayes._policy.deployed.records import Correction, Histories, Record

type Change = Callable[[Participant], Record]
type Amend = Callable[[Settings], Settings]


class Snapshot(NamedTuple):
    """A trial's record as at one moment. Someone whose every decision was voided has only corrections."""

    settings: Settings
    histories: Histories
    corrections: dict[str, list[Correction]]


@dataclass(frozen=True)
class Everyone:
    """Each participant with their belief, and the settings that the beliefs follow."""

    settings: Settings
    people: Iterable[Participant]

    def __iter__(self) -> Iterator[Participant]:
        return iter(self.people)


class Roster(Protocol):
    """Calls that overlap take effect one after another, and one that raises changes nothing."""

    settings: Settings  # as of the latest call

    def change(self, name: str, time: int, act: Change, rebuilds: bool = False) -> Record:
        """Let `act` add, alter or void the record at `time` and return it, under the settings in force.

        It may be tried more than once, so it must touch nothing but the participant, who may be new. If it
        `rebuilds` their belief, it needs all their records.
        """

    def amend(self, act: Amend) -> None:
        """Let `act` add an amendment to the settings in force. It too may be tried more than once."""

    def erase(self, name: str) -> None:
        """Remove the participant, and refuse them from now on. Doing so twice does no harm."""

    def count_participants(self) -> int: ...

    def snapshot(self) -> Snapshot: ...

    def table(self) -> DecisionTable: ...

    def everyone(self) -> AbstractContextManager[Everyone]:
        """As at one moment."""

    def describe(self) -> str:
        """A few words for the policy's repr."""

    def close(self) -> None:
        """Let go of any connections."""


class InMemory:
    """A `Roster` for one process, whose threads take turns."""

    def __init__(self, settings: Settings, people: Iterable[Participant] = ()) -> None:
        self.settings = settings
        self._people = {person.name: person for person in people}
        self._lock = threading.RLock()

    def change(self, name: str, time: int, act: Change, rebuilds: bool = False) -> Record:
        with self._lock:
            self.settings.require_not_erased(name)
            person = self._people.get(name) or Participant(name, self.settings.current)
            person.follow(self.settings.current)
            record = act(person)
            self._people[name] = person  # only afterwards, so that a refused call enrols nobody
            return record

    def amend(self, act: Amend) -> None:
        with self._lock:
            self.settings = act(self.settings)

    def erase(self, name: str) -> None:
        with self._lock:
            if self.settings.has_erased(name):
                return
            self.settings = self.settings.erasing(name, has_records=name in self._people)
            self._people.pop(name, None)
            for person in self._people.values():
                person.options = self.settings.stages[person.options.amendment]
                person.corrections = [
                    replace(correction, reason=without_id(correction.reason, name))
                    for correction in person.corrections
                ]

    def count_participants(self) -> int:
        return len(self._people)

    def snapshot(self) -> Snapshot:
        with self._lock:
            people = self._people.values()
            histories = {
                person.name: [replace(record) for record in person.records.values()]
                for person in people
                if person.records
            }
            corrections = {person.name: list(person.corrections) for person in people if person.corrections}
            return Snapshot(self.settings, histories, corrections)

    def table(self) -> DecisionTable:
        settings, histories, corrections = self.snapshot()
        batches = (batch_of(name, records) for name, records in histories.items())
        return decision_table(settings, corrections, batches, rows=sum(map(len, histories.values())))

    @contextmanager
    def everyone(self) -> Iterator[Everyone]:
        with self._lock:  # held while they are saved, so that an older state never replaces a newer one
            for person in self._people.values():
                person.follow(self.settings.current)
            yield Everyone(self.settings, self._people.values())

    def describe(self) -> str:
        return f"with {len(self._people):,} participants"

    def close(self) -> None:
        """There is nothing to let go of."""
