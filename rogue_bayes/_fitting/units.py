"""An effect in the reader's terms: on the outcome as it was recorded, by name, and in its unit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from rogue_bayes._core.display import interval_figures
from rogue_bayes._logs.info import LogInfo


@dataclass(frozen=True)
class Units:
    info: LogInfo
    binary: bool

    @property
    def sign(self) -> int:
        """−1 if the model saw the outcome turned round."""
        return 1 if self.info.outcome_transform.subtract_from is None else -1

    @property
    def logged(self) -> bool:
        return self.info.outcome_transform.log_offset is not None

    @property
    def outcome(self) -> str:
        name = self.info.outcome_title or self.info.outcome_name
        if self.logged:
            return f"typical {name}"
        name = "the outcome" if name == "outcome" else name
        return f"the chance of {name}" if self.binary else name

    def effect(
        self, found: Mapping[str, float], centre: str = "mean", *, fall: bool = False, say: str = ""
    ) -> str:
        """Such as "24% (7% to 45%)". With `fall`, a decrease counts as positive. `say` opens the bracket."""
        recorded = [self.sign * found[key] for key in (centre, "lower", "upper")]
        percent = self.logged and max(recorded) < 20
        if percent:
            recorded = [math.expm1(value) for value in recorded]
        middle, *ends = (
            (-1 if fall else 1) * (100 if percent or self.binary else 1) * value for value in recorded
        )
        size, lower, upper = interval_figures(
            middle, min(ends), max(ends), (max(ends) - min(ends)) / (1 if percent else 3)
        )
        if percent:
            return f"{size}% ({say}{lower}% to {upper}%)"
        unit = (
            "on the log scale"
            if self.logged
            else "percentage points"
            if self.binary
            else self.info.outcome_unit
        )
        return f"{size}{f' {unit}' if unit else ''} ({say}{lower} to {upper})"

    def span(self, decisions: float) -> str:
        per_day = self.info.decisions_per_day
        return f"{decisions / per_day:.2g} days" if per_day else f"{decisions:g} decisions"
