"""A pilot in which each participant's probability of a prompt is drawn afresh every week."""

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
USUAL_PER_DAY = 5


def per_day_of(decisions_per_day: float) -> float:
    if not isinstance(decisions_per_day, numbers.Real) or not 1 / 7 <= decisions_per_day < math.inf:
        raise InputError(
            f"decisions_per_day must give at least one decision a week, not {decisions_per_day!r}."
        )
    return float(decisions_per_day)


@dataclass(frozen=True, eq=False)
class WeeklyRates:
    """Each participant's probability of any prompt in each week. It serves as a simulation's policy."""

    rates: Floats  # (participant, week)
    week: int  # decisions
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
        """A coin puts each rate `swing` above or below one half."""
        if not isinstance(swing, numbers.Real) or not 0 <= swing <= 0.45:
            raise InputError(f"swing must be from 0 to 0.45, such as 0.3, not {swing!r}.")
        week = round(7 * (USUAL_PER_DAY if decisions_per_day is None else per_day_of(decisions_per_day)))
        tosses = stream(seed, "weekly rates").choice([-1, 1], (participants, math.ceil(decisions / week)))
        return cls((USUAL_RATE + swing * tosses).round(12), week, arms)

    def probabilities(self, step: int, z: Floats) -> Floats:
        return self._by_arm(self.rates[:, step // self.week])

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """The rates are settled before the trial starts."""

    def to_frame(self) -> "pd.DataFrame":
        """The schedule for a real pilot. Participants, weeks and decisions are counted from 1."""
        import pandas as pd

        person, week = (index.ravel() for index in np.indices(self.rates.shape))
        by_arm = self._by_arm(self.rates.ravel()).round(12)
        return pd.DataFrame(
            {
                "participant": person + 1,
                "week": week + 1,
                "first_decision": week * self.week + 1,
                **dict(zip(map(probability_column, self.arms), by_arm.T, strict=True)),
            }
        )

    def _by_arm(self, rates: Floats) -> Floats:
        """The active arms share the rate equally."""
        active = len(self.arms) - 1
        return np.column_stack([1 - rates, *[rates / active] * active])
