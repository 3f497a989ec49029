"""An axis of effects in the reader's terms. Only its ticks change: what is drawn keeps the model's scale.

An effect is the difference d between an arm's mean outcome and the baseline's. If the model saw the outcome's
logarithm, it is shown as the percentage 100·(exp(d) − 1). If the outcome is binary, d is already a difference
in probability, and not in log-odds, so 100·d is in percentage points. Any other is in the outcome's own unit.

In two cases the axis keeps the model's terms. One is a percentage too large to read. The other is an outcome
that was *turned round*: lower was better, so the model saw c − outcome, for some constant c.

`units.label` names what the model saw, such as "log(steps + 0.5)". `units.outcome` is the reader's name for
it, such as "typical steps".
"""

import math

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from rogue_bayes._wording.units import Units
from rogue_bayes.plots._style import ROUND_STEPS

# Both are on the log scale.
LARGEST_AS_PERCENT = 7  # about 110,000%, beyond which percentages are too long to read
WIDEST_FOR_EVEN_TICKS = 1.6  # about fivefold, beyond which evenly spaced percentages crowd together


def in_units(axis: Axis, units: Units) -> str:
    """Set the ticks of an axis that has already been drawn on, and return the label that goes with them."""
    low, high = axis.get_view_interval()
    too_large = units.logged and max(-low, high) > LARGEST_AS_PERCENT
    # Once the outcome is turned round, a rise on this axis is a fall as recorded, so its name would mislead.
    if units.turned_round or too_large:
        return f"difference in mean {units.label}"
    # In the ticks' formats, "z" turns −0 into 0, "," separates thousands, and "g" drops trailing zeros.
    if units.logged:
        axis.set_ticks([tick for tick in _at_round_percentages(low, high) if low <= tick <= high])
        axis.set_major_formatter(lambda value, _: f"{_as_percent(math.expm1(value)):z,g}%")
        return f"change in {units.outcome}"
    if units.binary:
        axis.set_major_formatter(lambda value, _: f"{_as_percent(value):zg}")
        return f"change in {units.outcome} (percentage points)"
    if units.unit:
        return f"change in {units.outcome} ({units.unit})"
    return f"change in {units.outcome}"


def as_ratios(axis: Axis, units: Units) -> str:
    """The same, for an axis of log ratios."""
    low, high = axis.get_view_interval()
    name = "risk ratio" if units.binary else "ratio of means"
    if max(-low, high) > LARGEST_AS_PERCENT:
        return f"log {name}"
    axis.set_ticks([tick for tick in _at_round_percentages(low, high) if low <= tick <= high])
    axis.set_major_formatter(lambda value, _: f"{math.exp(value):.4g}")
    return name


def _as_percent(share: float) -> float:
    """Rounded, so that a tick at zero never shows as 1e-15."""
    return round(100 * share, 6)


def _at_round_percentages(low: float, high: float) -> list[float]:
    """Ticks on the log scale, at round percentages or, over a wide range, at halvings and doublings."""
    if high - low > WIDEST_FOR_EVEN_TICKS:
        doublings = MaxNLocator(4, integer=True).tick_values(low / math.log(2), high / math.log(2))
        return [math.log(2) * count for count in doublings]
    changes = MaxNLocator(4, steps=ROUND_STEPS).tick_values(np.expm1(low), np.expm1(high))
    return [math.log1p(change) for change in changes if change > -1]
