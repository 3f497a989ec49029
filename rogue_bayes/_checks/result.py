"""What `check` returns: the `Checks` of a fit, each `Check` among them, and the data for its plot.

A check compares a fit with its *log*, which is the trial's data. These classes only hold and show results.
The checks are made in `individual/`, and drawn by `plots.check`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final, Literal

import pandas as pd

from rogue_bayes._checks.grades import EFFECTS, PREDICTIONS, PRIORS, Grade
from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.display import Displayed, Part, Table, number
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.findings import Finding, same_finding
from rogue_bayes._wording import checks as words

type Verdict = Literal["ok", "flagged", "not applicable"]
OK: Final = "ok"
FLAGGED: Final = "flagged"
NOT_APPLICABLE: Final = "not applicable"
# A flag is narrow if it would go away at a rate this many times lower.
NARROW_FACTOR = 5
OF_SHAPE = ("zeros", "distribution", "calibration")
# The checks that each one's fault also sets off. Between flags of one grade, the earlier here is the cause.
SETS_OFF = {
    **dict.fromkeys(OF_SHAPE, OF_SHAPE),
    "shared_decline": ("dose", "autocorrelation"),
    "recovery": ("dose",),
    "dose": ("recovery",),
    "spread": ("participants",),
    "participants": ("spread",),
}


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
        grade: What a flag puts in doubt. It is "effects" if an effect may be wrong, and so the priors too,
            "priors" if only a policy or a simulated trial would be misled, and "predictions" if only those
            for one person are off. It is empty unless the check is flagged.
        size: How large a flagged misfit is, by the measure that `consequence` names. It is otherwise NaN.
        consequence: The size and the grade in plain sentences, as a `Finding`.
        trait: For a flag of `spread` or `participants`, what is off: people's "level", "noise" or "course".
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
    grade: Grade | Literal[""] = ""
    size: float = math.nan
    consequence: str = ""
    trait: str = ""

    @property
    def flagged(self) -> bool:
        """Whether the statistic is outside its reference interval."""
        return self.verdict == FLAGGED

    @property
    def matters(self) -> bool:
        """Whether it is flagged, and puts more in doubt than predictions for one person."""
        return self.flagged and self.grade != PREDICTIONS

    def _parts(self) -> list[Part]:
        parts: list[Part] = [f"{self.title}: {self.verdict}. {self.finding} {self.consequence}".rstrip()]
        if self.verdict != NOT_APPLICABLE:
            row = [self.statistic_label, number(self.statistic), _reference_interval(self)]
            parts.append(Table("", ["statistic", "value", "reference interval"], [row]))
        if self.advice:
            parts.append(advice_line(self))
        return parts

    def __repr__(self) -> str:
        return f"<Check {self.name!r}: {self.verdict}>"


def statistic_line(check: Check) -> str:
    interval = _reference_interval(check)
    return f"{check.statistic_label}: {number(check.statistic)} (reference interval {interval})."


def advice_line(check: Check) -> str:
    opening = "What to try" if check.matters else "If you need those predictions"
    return f"{opening}: {check.advice}"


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
    def causes(self) -> tuple[tuple[Check, ...], ...]:
        """The flags, grouped by their likely cause, in the order in which to mend them.

        That is the most serious first, except that the other checks rely on the outcome's shape. In each
        group, the first check has the grade and the advice for all.
        """
        groups: list[list[Check]] = []
        for check in sorted(self.flagged, key=_precedence):
            group = next((group for group in groups if _accounts_for(group[0], check)), None)
            if group is None:
                groups.append([check])
            else:
                group.append(check)
        return tuple(map(tuple, groups))

    @property
    def headline(self) -> str:
        """How many were flagged, and whether that matters, in words."""
        return words.checks_flagged(
            flagged=len(self.flagged),
            applied=sum(check.verdict != NOT_APPLICABLE for check in self),
            rate=self.rate,
            narrow_flag=narrow_flag(self),
            what_matters=_what_matters(self) if self.flagged else None,
        )

    def to_frame(self) -> pd.DataFrame:
        """A table with one row for each check, indexed by name. Its columns are attributes of `Check`."""
        columns = ["title", "verdict", "statistic", "lower", "upper", "p_value", "finding", "advice"]
        columns += ["grade", "size", "consequence"]
        rows = {check.name: [getattr(check, column) for column in columns] for check in self}
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("check")

    def _parts(self) -> list[Part]:
        header = ["check", "verdict", "puts in doubt", "statistic", "reference interval"]
        rows = [
            [each.name, each.verdict, each.grade, number(each.statistic), _reference_interval(each)]
            for each in self
        ]
        causes = [_told_as_one(cause) for cause in self.causes]
        reasons = [f"{check.title}. {check.finding}" for check in self if check.verdict == NOT_APPLICABLE]
        return [self.headline, *self.notes, Table("", header, rows), *causes, *reasons]


def _precedence(check: Check) -> tuple[bool, int, int]:
    seriousness = {EFFECTS: 0, PRIORS: 1, PREDICTIONS: 2}.get(check.grade, 0)
    wrong_family = check.matters and check.name in OF_SHAPE
    return not wrong_family, seriousness, [*SETS_OFF, check.name].index(check.name)


def _accounts_for(first: Check, other: Check) -> bool:
    same_advice = bool(first.advice) and same_finding(first.advice, other.advice)
    return same_advice or (other.name in SETS_OFF.get(first.name, ()) and other.trait == first.trait)


def _told_as_one(cause: tuple[Check, ...]) -> str:
    first, *others = cause
    sentences = [f"{first.title}.", first.finding, first.consequence]
    if others:
        sentences.append(words.same_cause_sets_off([check.name for check in others]))
        sentences += [check.finding for check in others]
    if first.advice:
        sentences.append(advice_line(first))
    return " ".join(filter(None, sentences))


def _what_matters(checks: Checks) -> Finding:
    """Each cause that matters, by the title of its first check."""
    firsts = [first for first, *_ in checks.causes if first.matters]
    if not firsts:
        return words.no_flag_matters()
    return words.flags_matter(
        for_effects=[check.title for check in firsts if check.grade != PRIORS],
        for_priors=[check.title for check in firsts if check.grade == PRIORS],
    )


def in_brief(checks: Checks) -> Finding:
    """For a fit's findings, which name only the flags that matter."""
    applied = sum(check.verdict != NOT_APPLICABLE for check in checks)
    if not applied:
        return words.no_check_could_be_made()
    if not checks.flagged:
        return words.model_passes_checks(applied)
    if not any(check.matters for check in checks):
        return words.model_has_only_minor_flags(applied)
    return words.model_is_flagged(_what_matters(checks), narrow_flag(checks))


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
