"""What `check` returns: the `Checks` of a fit, each `Check` among them, and the data for its plot.

A check compares a fit with its *log*, which is the trial's data. These classes only hold and show results.
The checks are made in `individual/`, and drawn by `plots.check`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final, Literal

import pandas as pd

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.display import Displayed, Part, Table, number
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.findings import Finding
from rogue_bayes._wording import checks as words

type Verdict = Literal["ok", "flagged", "not applicable"]
OK: Final = "ok"
FLAGGED: Final = "flagged"
NOT_APPLICABLE: Final = "not applicable"
# A flag is narrow if it would go away at a rate this many times lower.
NARROW_FACTOR = 5


@dataclass(frozen=True, eq=False)
class Series:
    """One panel of a check's plot: some points, and the band in which they should lie if the model is right.

    Find them in `check.plot.series`. The four arrays have one entry for each point.

    Attributes:
        name: The panel's title, such as an arm. It is "" in a plot that always has one panel.
        x: Where each point lies. If the plot has `categories`, this is a position among them.
        observed: Each point's value in the log.
        lower: The bottom of the reference band at each point.
        upper: The top of that band.
    """

    name: str
    x: Floats
    observed: Floats
    lower: Floats
    upper: Floats

    @property
    def outside(self) -> Bools:
        """Whether each point is outside the band."""
        return (self.observed < self.lower) | (self.observed > self.upper)


@dataclass(frozen=True, eq=False)
class PlotData:
    """The numbers behind a check's plot, from `check.plot`. `plots.check` draws them, or you can.

    Attributes:
        x_label: What the series' `x` is.
        y_label: What their `observed` values and bands are.
        series: A `Series` for each panel.
        categories: If x is not a quantity, the name of each of its positions, and otherwise None. For the
            check "participants" these are participants' IDs.
        simulated: Whether the log was simulated.
        converged: Whether the fit converged.
    """

    x_label: str
    y_label: str
    series: tuple[Series, ...]
    categories: tuple[str, ...] | None = None
    simulated: bool = False
    converged: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class Check(Displayed):
    """One comparison of a fit with its log. Get them from `check`.

    Attributes:
        name: Its key, such as "zeros".
        title: Its heading in a report.
        verdict: This is "flagged" if the statistic is outside its reference interval, and "ok" if it is
            inside. If it is "not applicable", `finding` says why, the numbers are NaN and `plot` is None.
        finding: What was found, in plain sentences. It is a `Finding`, so it also has a `code` and `fields`.
        advice: What to try, as a `Finding`. It is empty unless the check is flagged.
        statistic: The number that is judged.
        statistic_label: What that number is.
        lower: The start of the reference interval, in which the statistic should lie if the model is right.
        upper: The end of that interval.
        rate: How often the check is meant to flag a model that is right.
        p_value: The smallest `rate` at which this fit would be flagged.
        plot: The data that `plots.check` draws: observed values, and a band that holds for all of them at
            once.
    """

    name: str
    title: str
    verdict: Verdict
    finding: str
    advice: str = ""
    statistic: float = math.nan
    statistic_label: str = ""
    lower: float = math.nan
    upper: float = math.nan
    rate: float = math.nan
    p_value: float = math.nan
    plot: PlotData | None = None

    @property
    def flagged(self) -> bool:
        """Whether the statistic is outside its reference interval."""
        return self.verdict == FLAGGED

    def _parts(self) -> list[Part]:
        sentences = [f"{self.title}: {self.verdict}. {self.finding}"]
        if self.verdict != NOT_APPLICABLE:
            sentences.append(statistic_line(self))
        if self.advice:
            sentences.append(advice_line(self))
        return [sentences]

    def __repr__(self) -> str:
        return f"<Check {self.name!r}: {self.verdict}>"


def statistic_line(check: Check) -> str:
    interval = _reference_interval(check)
    return f"{check.statistic_label}: {number(check.statistic)} (reference interval {interval})."


def advice_line(check: Check) -> str:
    return f"What to try: {check.advice}"


def _reference_interval(check: Check) -> str:
    return "–" if math.isnan(check.lower) else f"{number(check.lower)} to {number(check.upper)}"


@dataclass(frozen=True, eq=False, repr=False)
class Checks(Displayed):
    """Every check of one fit, from `check`. Print it, loop over it, or index it by name: `checks["zeros"]`.

    Attributes:
        checks: Each `Check`, in the order in which they are printed.
        seed: The seed that repeats them.
        rate: How often each is set to flag a model that is right.
        notes: Reasons to distrust the checks themselves, such as a fit that has not converged.
    """

    checks: tuple[Check, ...]
    seed: int
    rate: float
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Check]:
        return iter(self.checks)

    def __len__(self) -> int:
        return len(self.checks)

    def __contains__(self, name: object) -> bool:
        return any(name in (check.name, check) for check in self)

    def __getitem__(self, name: str) -> Check:
        by_name = {check.name: check for check in self}
        if name not in by_name:
            raise InputError(f"There is no check named {name!r}. {choices(name, by_name)}")
        return by_name[name]

    @property
    def flagged(self) -> tuple[Check, ...]:
        """The checks that were flagged."""
        return tuple(check for check in self if check.flagged)

    @property
    def headline(self) -> str:
        """How many were flagged, in words."""
        return words.checks_flagged(
            flagged=len(self.flagged),
            applied=sum(check.verdict != NOT_APPLICABLE for check in self),
            rate=self.rate,
            narrow_flag=narrow_flag(self),
        )

    def to_frame(self) -> pd.DataFrame:
        """A table with one row for each check, indexed by name. Its columns are attributes of `Check`."""
        columns = ["title", "verdict", "statistic", "lower", "upper", "p_value", "finding", "advice"]
        rows = {check.name: [getattr(check, column) for column in columns] for check in self}
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("check")

    def _parts(self) -> list[Part]:
        rows = [[each.name, each.verdict, number(each.statistic), _reference_interval(each)] for each in self]
        table = Table("", ["check", "verdict", "statistic", "reference interval"], rows)
        details = [_in_a_paragraph(check) for check in self if check.verdict != OK]
        return [self.headline, *self.notes, table, *details]


def _in_a_paragraph(check: Check) -> str:
    paragraph = f"{check.title}. {check.finding}"
    return f"{paragraph} {advice_line(check)}" if check.advice else paragraph


def narrow_flag(checks: Checks) -> Finding | None:
    """A remark for when the only flag is one that chance could well have raised.

    It gives the chance of some flag under a right model, as if the checks were independent: 1 − Π(1 − rate).
    """
    if len(checks.flagged) != 1:
        return None
    (only,) = checks.flagged
    is_narrow = only.p_value > only.rate / NARROW_FACTOR
    if not is_narrow:
        return None
    chance_of_no_flag = math.prod(1 - check.rate for check in checks if check.verdict != NOT_APPLICABLE)
    return words.flag_is_narrow(chance_of_some_flag=1 - chance_of_no_flag)
