"""An effect in the reader's terms: on the outcome as it was recorded, by its name, and in its unit.

The model may have seen the outcome *logged*, as log(y + offset), or *turned round*, as c − y, so that larger
is better. Estimates arrive on that scale. `Units` undoes both for display, and holds no finding of its own.
As a noun, "the log" is the trial's data. An *effect* is one arm's outcome less the baseline arm's.
"""

import math
from dataclasses import dataclass

from rogue_bayes._core.display import NO_FIGURE, interval_figures, short_number
from rogue_bayes._core.estimate import Estimate

# A difference of logs beyond this is tens of billions of percent, so it stays on the log scale.
LARGEST_AS_PERCENT = 20
WIDEST_AS_PERCENT = math.log(8)  # an interval that spans more than eightfold reads as "0% to 1,000%"
CANNOT_TELL = "the log cannot tell"


@dataclass(frozen=True, kw_only=True)
class Units:
    """What it takes to put one log's effects into words.

    Attributes:
        name: What the outcome is called, as it was recorded.
        label: What the model saw, such as "log(steps + 0.5)".
        unit: Such as "steps", or empty if it is not known.
        binary: Whether the outcome is 0 or 1, so that an effect is a difference in a probability.
        logged: Whether the model saw its logarithm.
        turned_round: Whether the model saw it subtracted from a constant.
        decisions_per_day: None if it is not known.
    """

    name: str = "outcome"
    label: str = "outcome"
    unit: str = ""
    binary: bool = False
    logged: bool = False
    turned_round: bool = False
    decisions_per_day: float | None = None

    @property
    def sign(self) -> int:
        """What turns an effect that the model saw into one on the outcome as it was recorded."""
        return -1 if self.turned_round else 1

    @property
    def outcome(self) -> str:
        """What an arm is said to raise or lower. A mean of logs describes typical values, not their mean."""
        if self.logged:
            return f"typical {self.name}"
        name = "the outcome" if self.name == "outcome" else self.name
        return f"the chance of {name}" if self.binary else name

    @property
    def scale(self) -> str:
        """What the model saw, by the reader's name for it, such as "log steps"."""
        if self.turned_round:
            return self.label
        return f"log {self.name}" if self.logged else self.name

    @property
    def of_effects(self) -> str:
        """What ends the title of a table whose cells have no unit, such as ", in steps". It may be empty."""
        return f", in{self.suffix}" if self.suffix and not self.logged else ""

    @property
    def suffix(self) -> str:
        """What follows a figure that is not a percentage, with its leading space. It may be empty."""
        if self.logged:
            return " on the log scale"
        if self.binary:
            return " percentage points"
        return f" {self.unit}" if self.unit else ""

    def effect(
        self,
        estimate: Estimate,
        *,
        as_fall: bool = False,
        name_interval: bool = False,
        with_unit: bool = True,
    ) -> str:
        """Such as "24% (7% to 45%)" or "0.20 steps (0.05 to 0.40)".

        A difference d of logs becomes a change of 100·(exp(d) − 1) percent, and a difference of probabilities
        becomes percentage points.

        Args:
            estimate: A difference between two arms, on the scale that the model saw.
            as_fall: Count a decrease as positive, to follow "lowered it by".
            name_interval: Open the bracket with "95% interval".
            with_unit: Whether the unit follows the figure. A percent sign always does, as does the log scale.
        """
        figures = [self.sign * figure for figure in (estimate.value, estimate.lower, estimate.upper)]
        in_percent = self.logged and max(figures) < LARGEST_AS_PERCENT
        if in_percent:
            figures = [100 * math.expm1(figure) for figure in figures]
        elif self.binary:
            figures = [100 * figure for figure in figures]
        if as_fall:
            figures = [-figure for figure in figures]

        middle, *ends = figures  # a change of sign swaps the ends
        width = max(ends) - min(ends)
        finest = width if in_percent else width / 3
        size, lower, upper = interval_figures(middle, min(ends), max(ends), finest)
        opening = "95% interval " if name_interval else ""
        if in_percent:
            return f"{size}% ({opening}{lower}% to {upper}%)"
        return f"{size}{self.suffix if with_unit or self.logged else ''} ({opening}{lower} to {upper})"

    def cell(self, estimate: Estimate) -> str:
        """An effect for a table whose title ends with `of_effects`."""
        return NO_FIGURE if math.isnan(estimate.lower) else self.effect(estimate, with_unit=False)

    def cell_if_telling(self, estimate: Estimate) -> str:
        """The same for an extrapolation, whose interval may be too wide to read as percentages."""
        is_too_wide = self.logged and estimate.upper - estimate.lower > WIDEST_AS_PERCENT
        return CANNOT_TELL if is_too_wide else self.cell(estimate)

    def change_in_benefit(self, change: Estimate) -> Estimate:
        """A dose test's slope, ready to be followed by `suffix`.

        A benefit is already signed so that more is better. A logged outcome's stays on the log scale, since
        these intervals are too wide to read as percentages.
        """
        factor = 100 if self.binary else 1
        return Estimate(value=factor * change.value, lower=factor * change.lower, upper=factor * change.upper)

    def span(self, decisions: float) -> str:
        """A length of time, in days if the log says how many decisions make one."""
        if self.decisions_per_day:
            return f"{short_number(decisions / self.decisions_per_day, digits=2)} days"
        return f"{short_number(decisions)} decisions"
