"""A pilot in which each participant's probability of a prompt is drawn afresh every week.

At one flat probability, runs of many or few prompts are short, so the dose test hardly sees slow *wear*,
which is a fall in a prompt's benefit with its recent use. Here a coin sets each participant's *rate*, their
probability of any prompt, to ½ + swing or ½ − swing for a whole week. Simulation uses the schedule as a
policy, and a real pilot can follow its table.
"""

import math
import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.seeds import stream
from rogue_bayes._logs.every_arm import probability_column

if TYPE_CHECKING:
    import pandas as pd

USUAL_RATE = 0.5
USUAL_PER_DAY = 5  # decisions, where the caller gives none
LARGEST_SWING = 0.45  # leaves both a prompt and no prompt a probability of 0.05
_DAYS_PER_WEEK = 7
_DECIMALS = 12  # rounding to these makes 0.5 − 0.3 and 1 − 0.8 the same 0.2 in a written schedule


def per_day_of(decisions_per_day: float) -> float:
    """Validate a user's `decisions_per_day`, and return it as a float. A bad one is an `InputError`."""
    fewest = 1 / _DAYS_PER_WEEK
    if not isinstance(decisions_per_day, numbers.Real) or not fewest <= decisions_per_day < math.inf:
        raise InputError(
            f"decisions_per_day must give at least one decision a week, not {decisions_per_day!r}."
        )
    return float(decisions_per_day)


@dataclass(frozen=True, eq=False)
class WeeklyRates:
    """Each participant's probability of any prompt in each week.

    Attributes:
        rates: Those probabilities, as (participant, week).
        week: A week's length, in decisions.
        arms: The arms' names. The first is the baseline, and the others share each rate equally.
    """

    rates: Floats
    week: int
    arms: tuple[str, ...]

    @classmethod
    def draw(
        cls,
        arms: tuple[str, ...],
        participants: int,
        decisions: int,
        swing: float,
        decisions_per_day: float | None,
        seed: int,
    ) -> "WeeklyRates":
        """Toss a coin for each participant and week, which puts the rate `swing` above or below one half."""
        if not isinstance(swing, numbers.Real) or not 0 <= swing <= LARGEST_SWING:
            raise InputError(f"swing must be from 0 to {LARGEST_SWING}, such as 0.3, not {swing!r}.")
        per_day = USUAL_PER_DAY if decisions_per_day is None else per_day_of(decisions_per_day)
        decisions_per_week = round(_DAYS_PER_WEEK * per_day)
        weeks = math.ceil(decisions / decisions_per_week)
        tosses = stream(seed, "weekly rates").choice([-1, 1], (participants, weeks))
        rates = (USUAL_RATE + swing * tosses).round(_DECIMALS)
        return cls(rates=rates, week=decisions_per_week, arms=arms)

    def probabilities(self, step: int, z: Floats) -> Floats:
        """As a policy: every arm's probability at this step, as (participant, arm).

        Every policy is offered z, the decision's covariates. This one ignores them.
        """
        return self._by_arm(self.rates[:, step // self.week])

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """As a policy, it learns nothing: the rates are settled before the trial starts."""

    def to_frame(self) -> "pd.DataFrame":
        """The schedule for a real pilot. Participants, weeks and decisions are counted from 1."""
        import pandas as pd

        person, week = np.indices(self.rates.shape).reshape(2, -1)
        when = {"participant": person + 1, "week": week + 1, "first_decision": week * self.week + 1}
        by_arm = self._by_arm(self.rates.ravel()).round(_DECIMALS)
        probabilities = {probability_column(arm): by_arm[:, index] for index, arm in enumerate(self.arms)}
        return pd.DataFrame({**when, **probabilities})

    def _by_arm(self, rates: Floats) -> Floats:
        """From a vector of rates to every arm's probability, as (rate, arm)."""
        active_arms = len(self.arms) - 1
        probabilities = np.empty((len(rates), len(self.arms)))
        probabilities[:, 0] = 1 - rates
        probabilities[:, 1:] = (rates / active_arms)[:, None]
        return probabilities
