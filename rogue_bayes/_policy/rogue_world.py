"""The ROGUE model as a `World`, for the loop in `batch.py` to run.

Each participant has a state x for each arm. It starts at x0, and with π = 1 when the arm is played,

    outcome[t] ~ family(θ + x[t] + γ'z[t])        x[t+1] = A·x[t] + B·π[t] + K

θ is the arm's level, and A the share of the state that lasts a step. B is what one play adds to the state,
and K what every step adds. z holds the covariates and any terms in time, and γ their coefficients.

`_simulation` runs whole trials in this world. It lives here because a policy runs a small one when it starts:
see `reach.py`.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.batch import Situation, of_arm
from rogue_bayes._policy.curves import Curves
from rogue_bayes._rogue.dynamics import indicator, next_state
from rogue_bayes._rogue.population import People, law_of_every_arm
from rogue_bayes._rogue.regressors import regressor_matrix


class Circumstances(NamedTuple):
    """What holds at one decision point, whatever arms came before. Every array is (*batch)."""

    covariates: Mapping[str, NDArray[Any]]
    available: Bools
    recorded: Bools  # available, and the outcome will not go missing


class RogueWorld:
    """Participants who follow the model.

    Args:
        people: Their parameters, (*batch, arm).
        decisions: How many steps the run will have.
        circumstances: Gives those of a step. It is called once for each.
        noise: Draws the outcomes.
        baseline_is_idle: Whether the baseline sends nothing, so that being unavailable counts as playing it.

    Attributes:
        states: x at each step so far, (step, *batch, arm).
    """

    def __init__(
        self,
        people: People,
        decisions: int,
        circumstances: Callable[[int], Circumstances],
        noise: np.random.Generator,
        baseline_is_idle: bool,
    ) -> None:
        self.shape: tuple[int, ...] = people.A.shape
        self.unavailable_arm = 0 if baseline_is_idle else NO_ARM
        self.states = np.empty((decisions, *self.shape))
        self._people = people
        self._curves = Curves(people.terms)
        self._circumstances = circumstances
        self._noise = noise
        self._x = people.x0
        # `People` would work these two out again at every step.
        self._B = people.B
        self._K = people.K

    def situation(self, step: int) -> Situation:
        covariates, available, self._recorded = self._circumstances(step)
        others = regressor_matrix(self._curves.other_terms, covariates, np.full(available.shape, step))
        z = self._curves.added_to(others, step)
        self._law = law_of_every_arm(self._people, self._x, z)
        self.states[step] = self._x
        return Situation(available, z, self._law.mean())

    def outcome(self, arm: Ints) -> Floats:
        # Every arm's outcome is drawn, so that under one seed all policies meet the same noise.
        of_every_arm = self._law.draw(self._noise)
        return np.where(self._recorded, of_arm(of_every_arm, arm), np.nan)

    def advance(self, arm: Ints) -> None:
        pi = indicator(arm, self.shape[-1], self._people.shared_dose)
        self._x = next_state(self._x, pi, self._people.A, self._B, self._K)
