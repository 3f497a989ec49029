"""What the results of the frequentist tests have in common.

A contrast is one active arm's outcome minus that of the baseline arm, which is usually no prompt. Weighted
and centred least squares (WCLS), its counterpart for a risk ratio (EMEE) and both pooled tests each give one
for every active arm, in a subclass of `ContrastResult`, with the warnings and notes that they gathered on the
way.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.display import Displayed, Part, Table, Tabulated, number, probability
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding, as_finding
from rogue_bayes._logs.trial_log import TrialLog

if TYPE_CHECKING:
    import pandas as pd

BLANK = "–"  # a table's cell for a figure that could not be had


class Remarks:
    """What a test's result will say, gathered as it runs.

    Warnings are reasons to distrust the figures, and start with those from reading the log. Notes say what
    was assumed or left out.
    """

    def __init__(self, log: TrialLog) -> None:
        self.warnings: list[Finding] = [as_finding(warning) for warning in log.info.warnings]
        self.notes: list[Finding] = []


@dataclass(frozen=True)
class Contrast(Tabulated):
    """One arm against the baseline, by one of the pooled tests. Where there is no estimate, numbers are NaN.

    Attributes:
        estimate: The arm minus the baseline.
        se: Its standard error.
        p_value: For the one-sided test that the arm is better. It is not adjusted for the number of arms.
        reject: Whether `p_value` is below alpha divided by the number of active arms.
    """

    estimate: float
    se: float
    p_value: float
    reject: bool

    def as_estimate(self) -> Estimate:
        """The estimate and its standard error, as an `Estimate`."""
        return Estimate(value=self.estimate, se=self.se)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as strict JSON content, with None for NaN."""
        return without_nan(asdict(self))

    def _cells(self) -> dict[str, str]:
        """Its row of a printed table, by column header."""
        decision = "yes" if self.reject else "no"
        return {
            "estimate": number(self.estimate),
            "SE": number(self.se),
            "p (one-sided)": p_text(self.p_value),
            "reject": BLANK if math.isnan(self.p_value) else decision,
        }


def contrasts_by_arm(
    arms: Iterable[str], *, estimate: Floats, se: Floats, p_value: Floats, reject: Bools
) -> dict[str, Contrast]:
    """From arrays that have one entry for each of the active `arms`."""
    return {
        arm: Contrast(float(estimate[index]), float(se[index]), float(p_value[index]), bool(reject[index]))
        for index, arm in enumerate(arms)
    }


@dataclass(frozen=True, repr=False)
class ContrastResult[ContrastType: Contrast](Displayed):
    """A test of each active arm against the baseline.

    Attributes:
        arms: Each active arm's contrast, which `result[arm]` also gives.
        baseline: The arm that the others are compared with.
        alpha: The chance of any false claim, over all the arms.
        warnings: Reasons to distrust the figures.
        notes: What was assumed or left out.
    """

    arms: Mapping[str, ContrastType]
    baseline: str
    alpha: float
    warnings: tuple[Finding, ...]
    notes: tuple[Finding, ...]

    @property
    def level(self) -> float:
        """The one-sided level of each comparison, which is alpha divided among the arms (Bonferroni)."""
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

        rows = [asdict(contrast) for contrast in self.arms.values()]
        frame = pd.DataFrame(rows, index=pd.Index(list(self.arms), name="arm"))
        if self.warnings:
            frame["warning"] = " ".join(self.warnings)
        return frame

    # A result prints as its tables and then its sentences. A subclass gives the title, and may add to both.

    @abstractmethod
    def _title(self) -> str: ...

    def _tables(self) -> list[Table]:
        cells = {arm: contrast._cells() for arm, contrast in self.arms.items()}
        headers = list(next(iter(cells.values())))  # every arm has the same ones
        rows = [[arm, *row.values()] for arm, row in cells.items()]
        return [Table(self._title(), ["arm", *headers], rows)]

    def _sentences(self) -> list[str]:
        rule = f"An arm beats {self.baseline} when its one-sided p is below {self.level:.3g}"
        if len(self.arms) > 1:
            rule += f" ({self.alpha:g} shared among {len(self.arms)} arms)"
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return [*warnings, f"{rule}.", *self.notes]

    def _parts(self) -> list[Part]:
        return [*self._tables(), self._sentences()]


def p_text(p_value: float) -> str:
    return BLANK if math.isnan(p_value) else probability(p_value)


def without_nan(values: Mapping[str, Any]) -> dict[str, Any]:
    """With None for each NaN or infinity, which strict JSON cannot hold."""
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in values.items()
    }
