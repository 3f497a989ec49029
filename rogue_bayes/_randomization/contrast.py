"""What the results of the frequentist tests have in common."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from rogue_bayes._core.display import Displayed, Part, Table, number, probability
from rogue_bayes._core.errors import InputError, choices

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Contrast:
    """One arm against the baseline. Its numbers are NaN where the log allows no estimate.

    `p_value` is one-sided (the arm is better) and unadjusted. `reject` holds it against the Bonferroni level.
    """

    estimate: float
    se: float
    p_value: float
    reject: bool

    def to_dict(self) -> dict[str, Any]:
        return without_nan(asdict(self))

    def _cells(self) -> dict[str, str]:
        return {
            "estimate": number(self.estimate),
            "SE": number(self.se),
            "p (one-sided)": p_text(self.p_value),
            "reject": "–" if math.isnan(self.p_value) else "yes" if self.reject else "no",
        }


@dataclass(frozen=True, repr=False)
class ContrastResult[ContrastType: Contrast](Displayed):
    """Each active arm against the baseline, as `result.arms[name]` or `result[name]`."""

    arms: Mapping[str, ContrastType]
    baseline: str
    alpha: float  # family-wise, over the arms
    warnings: tuple[str, ...]  # reasons to distrust the figures
    notes: tuple[str, ...]

    @property
    def level(self) -> float:
        """The one-sided level of each comparison."""
        return self.alpha / len(self.arms)

    def __getitem__(self, arm: str) -> ContrastType:
        if arm not in self.arms:
            raise InputError(f"There is no result for {arm!r}. {choices(arm, self.arms)}")
        return self.arms[arm]

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON content: what cannot be estimated is None."""
        return {
            "baseline": self.baseline,
            "alpha": self.alpha,
            "level": self.level,
            "arms": {arm: contrast.to_dict() for arm, contrast in self.arms.items()},
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def to_frame(self) -> "pd.DataFrame":
        """One row for each arm. Warnings go along in a column of their own."""
        import pandas as pd

        frame = pd.DataFrame(map(asdict, self.arms.values()), index=pd.Index(list(self.arms), name="arm"))
        return frame.assign(warning=" ".join(self.warnings)) if self.warnings else frame

    @abstractmethod
    def _title(self) -> str: ...

    def _tables(self) -> list[Table]:
        cells = {arm: contrast._cells() for arm, contrast in self.arms.items()}
        header = ["arm", *next(iter(cells.values()))]
        return [Table(self._title(), header, [[arm, *row.values()] for arm, row in cells.items()])]

    def _sentences(self) -> list[str]:
        rule = f"An arm beats {self.baseline} when its one-sided p is below {self.level:.3g}"
        rule += f" ({self.alpha:g} shared among {len(self.arms)} arms)." if len(self.arms) > 1 else "."
        return [*(f"Warning: {warning}" for warning in self.warnings), rule, *self.notes]

    def _parts(self) -> list[Part]:
        return [*self._tables(), self._sentences()]


def p_text(value: float) -> str:
    return "–" if math.isnan(value) else probability(value)


def without_nan(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in values.items()
    }
