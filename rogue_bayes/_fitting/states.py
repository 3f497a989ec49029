"""Participants' states along the arms that they really got."""

from collections.abc import Iterator

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.population import People


def walk(people: People, played: np.ndarray) -> Iterator[Floats]:
    """x[t] for t = 0, 1, ..., each (..., participant, arm). `played` is (participant, step)."""
    A, B, K, state = people.A, people.B, people.K, people.x0
    for arms in played.T:
        yield state
        state = A * state + B * (arms[:, None] == np.arange(len(people.arms))) + K


def states_at_rows(people: People, log: TrialLog) -> Floats:
    """The state of the arm played at each row used: (..., row)."""
    person, arm, step = log.person[log.used], log.arm[log.used], log.step[log.used]
    by_step = np.argsort(step, kind="stable")
    groups = np.split(by_step, np.searchsorted(step[by_step], range(1, log.played.shape[1])))
    states = np.empty((*people.batch_shape, len(step)))
    for state, rows in zip(walk(people, log.played), groups, strict=True):
        states[..., rows] = state[..., person[rows], arm[rows]]
    return states
