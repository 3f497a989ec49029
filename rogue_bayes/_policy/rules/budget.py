"""A budget of prompts: at most so many for each person in any window of consecutive decision points.

A prompt is any arm but the baseline. The window moves, and ends at the present decision. So a budget of 9 in
14 is spent when the 13 decision points before this one hold 9 prompts. Unavailable and skipped ones count
toward the window, since it stands for a length of time.

While a budget is spent, every prompt falls to its floor, `p_min`, and the baseline takes the rest, even past
its own `p_max`. With no floor that is a hard limit, and the decision is not randomized. Whether a budget is
spent depends only on the past, so an analysis can leave those decisions out, as it does unavailable ones.
"""

from typing import Any, NamedTuple

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.errors import InputError, whole_number
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._logs.limits import MAX_DECISIONS
from rogue_bayes._policy.batch import BatchPolicy


class Budget(NamedTuple):
    """At most `prompts` in any `window` consecutive decision points."""

    prompts: int
    window: int

    def spent_at(self, prompted: Bools) -> Bools:
        """Whether it was spent at each step of some histories. Both are (..., step)."""
        before = np.cumsum(prompted, axis=-1) - prompted
        start_of_window = np.maximum(np.arange(prompted.shape[-1]) - (self.window - 1), 0)
        return before - before[..., start_of_window] >= self.prompts


def checked_budget(budget: Any, info: LogInfo) -> Budget | None:
    """A user's pair as a `Budget`, or None for none. `info` is that of the priors."""
    if budget is None:
        return None
    if not isinstance(budget, tuple | list | np.ndarray) or np.ndim(budget) != 1 or len(budget) != 2:
        raise InputError(
            f"budget must be a pair, such as (9, 14) for at most 9 prompts in any 14 decision points, "
            f"and not {budget!r}."
        )
    prompts = whole_number("The budget's number of prompts", budget[0], 1)
    window = whole_number("The budget's window", budget[1], 1)
    if prompts > window:
        raise InputError(
            f"A budget of {prompts} prompts in {window} decision points could never be spent. Give the "
            "prompts first, and then the window in decision points: 3 a day, at 5 decisions a day, is (3, 5)."
        )
    if window > MAX_DECISIONS:
        raise InputError(
            f"The budget's window is over {MAX_DECISIONS:,}. Count decision points, not seconds."
        )
    if not info.baseline_is_idle:
        raise InputError(
            "A budget needs a baseline that sends nothing, and every arm of these priors sends something. "
            "Leave it out, or call the participant unavailable when they have had enough."
        )
    return Budget(prompts, window)


def at_floor(lower: Floats) -> Floats:
    """The probabilities while a budget is spent, from each arm's `p_min`. Both are (..., arm)."""
    prompts = lower[..., 1:]
    return np.concatenate([1 - prompts.sum(axis=-1, keepdims=True), prompts], axis=-1)


def is_hard(lower: Floats) -> Bools:
    """Whether no prompt has a floor, so that a spent budget leaves the decision unrandomized."""
    return (lower[..., 1:] == 0).all(axis=-1)


class Budgeted:
    """Any `BatchPolicy`, held to a budget. `lower` is its `p_min`, and broadcasts against (*batch, arm)."""

    def __init__(self, policy: BatchPolicy, budget: Budget, lower: Floats) -> None:
        self._policy = policy
        self._budget = budget
        self._when_spent = at_floor(lower)
        self._prompted: list[Bools] = []  # (*batch) at each step so far
        self._in_window: Ints = np.zeros((), dtype=np.int64)

    @property
    def spent(self) -> Bools:
        """Whose budget is spent at the present step."""
        return self._in_window >= self._budget.prompts

    def probabilities(self, step: int, z: Floats) -> Floats:
        return np.where(self.spent[..., None], self._when_spent, self._policy.probabilities(step, z))

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self._policy.update(step, arm, outcome, z)
        self._prompted.append(arm > 0)
        self._in_window = self._in_window + self._prompted[-1]
        if len(self._prompted) >= self._budget.window:
            self._in_window = self._in_window - self._prompted[-self._budget.window]
