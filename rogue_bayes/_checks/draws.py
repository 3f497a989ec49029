"""Reading a fit's draws a block at a time, so that memory does not grow with their number."""

from collections.abc import Iterator

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._fitting.states import states_at_rows
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.families import OutcomeLaw
from rogue_bayes._rogue.population import People, law_at

VALUES_PER_BLOCK = 500_000


def in_blocks(draws: Ints, log: TrialLog) -> Iterator[Ints]:
    size = max(1, VALUES_PER_BLOCK // int(log.used.sum()))
    return (draws[first : first + size] for first in range(0, len(draws), size))


def law_at_rows(people: People, log: TrialLog, z: Floats) -> OutcomeLaw:
    """The outcome's law at the rows used, under the arms that were really given."""
    return law_at(people, log.person[log.used], log.arm[log.used], states_at_rows(people, log), z)
