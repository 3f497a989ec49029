"""Where a policy keeps its participants."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Protocol

from rogue_bayes._policy.inputs import Inputs
from rogue_bayes._policy.options import PolicyOptions
from rogue_bayes._policy.participant import Histories, Participant, Record

type Change = Callable[[Participant], Record]


class Roster(Protocol):
    def change(self, name: str, time: int, act: Change) -> Record:
        """Let `act` add or alter the record at `time` and return it, as if nobody else were calling.

        It may be tried more than once, so it must touch nothing but the participant, who may be new.
        """

    def histories(self) -> Histories:
        """Every record, as at one moment."""

    def everyone(self) -> AbstractContextManager[Iterable[Participant]]:
        """Every participant with their belief, as at one moment."""

    def describe(self) -> str: ...

    def close(self) -> None: ...


class InMemory(dict[str, Participant]):
    def __init__(self, options: PolicyOptions, inputs: Inputs) -> None:
        self._options, self._inputs, self._lock = options, inputs, threading.RLock()

    def change(self, name: str, time: int, act: Change) -> Record:
        with self._lock:
            person = self.get(name) or Participant(name, self._options, self._inputs)
            record = act(person)
            self[name] = person
            return record

    def histories(self) -> Histories:
        with self._lock:
            return {name: list(map(replace, person.records.values())) for name, person in self.items()}

    @contextmanager
    def everyone(self) -> Iterator[Iterable[Participant]]:
        with self._lock:  # held while they are saved, so that an older state never replaces a newer one
            yield self.values()

    def describe(self) -> str:
        return f"with {len(self):,} participants"

    def close(self) -> None:
        """There is nothing to let go of."""
