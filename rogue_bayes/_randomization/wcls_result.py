"""What WCLS, EMEE and the distal effect give back: each arm's estimate with its t test, and how that prints.

WCLS is weighted and centred least squares, and EMEE is its counterpart for a ratio.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtr, stdtrit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Table, counted, number
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import is_a
from rogue_bayes._randomization.contrast import Contrast, ContrastResult, p_text, without_nan
from rogue_bayes._randomization.linear_effect import LinearEffect
from rogue_bayes._wording import randomization as words

if TYPE_CHECKING:
    import pandas as pd

AT_ZERO = "(intercept)"  # the name of an arm's effect where every moderator is zero


@dataclass(frozen=True)
class WclsContrast(Contrast):
    """One arm's effect, or a moderator's slope, from `wcls`, `emee` or `dcee`. What cannot be had is NaN.

    Neither the p-values nor the interval are adjusted for the number of arms.

    Attributes:
        estimate: The arm minus the baseline in the outcome's units, or from `emee` the log ratio. For a
            moderator, it is the change in that for one unit.
        se: Its standard error, clustered by participant.
        p_value: For the one-sided test that the arm is better.
        reject: Whether `p_value` is below alpha divided by the number of active arms. That test is one-sided,
            so it can reject where the interval covers zero.
        p_two_sided: For the two-sided test of no effect.
        lower: The start of the two-sided interval, whose coverage is 1 − alpha.
        upper: The end of that interval.
        df: The degrees of freedom of the tests and the interval.
        rows: How many decisions it rests on. They are those at which both arms could have been given.
    """

    p_two_sided: float
    lower: float
    upper: float
    df: int = 0
    rows: int = 0

    def as_estimate(self) -> Estimate:
        """The estimate, its standard error and its interval, as an `Estimate`."""
        return Estimate(value=self.estimate, se=self.se, lower=self.lower, upper=self.upper)

    def _cells(self) -> dict[str, str]:
        return {
            "estimate": number(self.estimate),
            "SE": number(self.se),
            "interval": f"{number(self.lower)} to {number(self.upper)}",
            "df": str(self.df),
            "p (two-sided)": p_text(self.p_two_sided),
        }


NO_CONTRAST = WclsContrast(math.nan, math.nan, math.nan, False, math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class TTest:
    """How the figures of one result are tested."""

    alpha: float
    comparisons: int  # the one-sided tests that share alpha
    goal: int  # +1 if a higher outcome is better, and −1 if a lower one is

    def of(self, effect: LinearEffect, c: Floats) -> WclsContrast:
        """The figure c'β, with its tests and its interval."""
        estimate = float(c @ effect.beta)
        se = float(np.linalg.norm(effect.influence_on(c)))
        t = estimate / se if se > 0 else math.nan
        p_value = float(stdtr(effect.freedom, -self.goal * t))
        margin = float(stdtrit(effect.freedom, 1 - self.alpha / 2)) * se
        return WclsContrast(
            estimate=estimate,
            se=se,
            p_value=p_value,
            reject=p_value < self.alpha / self.comparisons,
            p_two_sided=float(2 * stdtr(effect.freedom, -abs(t))),
            lower=estimate - margin,
            upper=estimate + margin,
            df=effect.freedom,
            rows=effect.rows,
        )

    def at_means(self, effect: LinearEffect | None) -> WclsContrast:
        return NO_CONTRAST if effect is None else self.of(effect, effect.at({}))


def terms_of(effect: LinearEffect) -> dict[str, Floats]:
    """c for the effect where the moderators are all zero, and then for its slope in each of their columns."""
    slopes = {column: effect.slope(column) for column in effect.means}
    return {AT_ZERO: effect.at(dict.fromkeys(effect.means, 0.0)), **slopes}


@dataclass(frozen=True, repr=False)
class TwoSidedResult(ContrastResult[WclsContrast]):
    """A result that prints only its two-sided tests, which always agree with its intervals."""

    def _sentences(self) -> list[str]:
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return [
            *warnings,
            *(note for note in self.notes if not is_a(note, words.one_sided_test_is_for_a_fall)),
        ]


@dataclass(frozen=True, repr=False)
class WclsTest(TwoSidedResult):
    """Each arm's as-delivered effect, from `wcls` or, as a log ratio, from `emee`.

    Attributes:
        arms: Each active arm's result, which `result[arm]` also gives. It has the `estimate`, its `se`, the
            interval from `lower` to `upper`, and `p_two_sided`. Its `p_value` is for the one-sided test that
            the arm is better, and `reject` says whether that is below `level`. With moderators, the effect is
            the one at their means.
        baseline: The arm that the others are compared with.
        alpha: The chance of any false claim in the one-sided tests, over all the arms.
        warnings: Reasons to distrust the figures.
        notes: What was assumed or left out.
        moderation: With moderators, `moderation[arm][term]` has each one's slope, in the same form as an
            arm's result. The term "(intercept)" is the effect where they are all zero.
        controls: The control columns that were used, besides the intercept.
        reference: Each arm's average probability, p̃, on which its indicator is centred.
        participants: How many participants were analysed.
        rows: How many rows were analysed.
        degrees_of_freedom: The degrees of freedom of the t tests and intervals. If an arm was paused for a
            time, each arm has its own `df`, and this is the smallest.
        p_joint: With moderators, the p-value for each arm having an effect at any value of them. This is the
            test that `sample_size` assumes for an effect that changes.
        p_moderation: `p_moderation[arm][moderator]` is the p-value for the effect not depending on that
            moderator. For a category, it tests all the levels at once.
        lag: How many decisions later the outcome was taken.
        window: Over how many decisions an event was looked for.
    """

    moderation: Mapping[str, Mapping[str, WclsContrast]]
    controls: tuple[str, ...]
    reference: Mapping[str, float]
    participants: int
    rows: int
    degrees_of_freedom: int
    p_joint: Mapping[str, float] = field(default_factory=dict)
    p_moderation: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    lag: int = 0
    window: int = 1
    _effects: Mapping[str, LinearEffect] = field(default_factory=dict, compare=False)
    _t_test: TTest = field(default=TTest(alpha=0.05, comparisons=1, goal=1), compare=False)
    # Where an arm was paused, two arms share other decisions than each shares with the baseline. This then
    # fits their comparison afresh.
    _fit_pair: Callable[[str, str], LinearEffect] | None = field(default=None, compare=False)

    def contrast(self, arm: str, other: str) -> WclsContrast:
        """One arm's effect less another's, at the decisions where both could have been given.

        From `emee` it is the log of their ratio. With moderators, it is taken at their means.
        """
        names = [self.baseline, *self.arms]
        for name in (arm, other):
            if name not in names:
                raise InputError(f"There is no result for {name!r}. {choices(name, names)}")
        if arm == other:
            raise InputError(f"A contrast needs two different arms, and both are {arm!r}.")
        return self._t_test.at_means(self._between(arm, other))

    def _between(self, arm: str, other: str) -> LinearEffect | None:
        first = self._effects.get(arm)
        second = self._effects.get(other)
        if other == self.baseline:
            return first
        if arm == self.baseline:
            return second and second.turned_round()
        if self._fit_pair is not None:
            return self._fit_pair(arm, other)
        return first.less(second) if first and second else None

    def effect_at(self, arm: str, values: Mapping[str, float]) -> WclsContrast:
        """The arm's effect where the moderators have these values, such as `{"day": 21}`.

        The keys are terms of `moderation[arm]`. Any that is left out stands at its mean.
        """
        if math.isnan(self[arm].estimate):
            return NO_CONTRAST
        effect = self._effects[arm]
        for term in values:
            if term not in effect.means:
                raise InputError(
                    f"{term!r} is not among this result's moderators. {choices(term, effect.means)}"
                )
        return self._t_test.of(effect, effect.at(values))

    @property
    def covariance(self) -> "pd.DataFrame":
        """The covariance of the arms' estimates or, with moderators, of the rows of `moderation`."""
        import pandas as pd

        influence = pd.DataFrame(
            {
                (arm, term): effect.influence_on(c)
                for arm, effect in self._effects.items()
                for term, c in terms_of(effect).items()
            }
        ).rename_axis(columns=["arm", "term"])
        if not self.moderation:
            influence = influence.droplevel("term", axis="columns")
        return influence.T @ influence

    def to_frame(self, *, moderation: bool = False) -> "pd.DataFrame":
        """One row for each arm or, with `moderation=True`, for each arm and term of `moderation`."""
        import pandas as pd

        if not moderation:
            return super().to_frame()
        if not self.moderation:
            raise InputError("This result has no moderator. Name one with moderators=.")
        rows = {
            (arm, term): asdict(contrast)
            for arm, terms in self.moderation.items()
            for term, contrast in terms.items()
        }
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["arm", "term"])
        return frame.assign(warning=" ".join(self.warnings)) if self.warnings else frame

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON content: what cannot be estimated is None."""
        return super().to_dict() | {
            "moderation": {
                arm: {term: contrast.to_dict() for term, contrast in terms.items()}
                for arm, terms in self.moderation.items()
            },
            "controls": list(self.controls),
            "reference": dict(self.reference),
            "participants": self.participants,
            "rows": self.rows,
            "degrees_of_freedom": self.degrees_of_freedom,
            "p_joint": without_nan(self.p_joint),
            "p_moderation": {arm: without_nan(tests) for arm, tests in self.p_moderation.items()},
            "lag": self.lag,
            "window": self.window,
        }

    def _estimand(self) -> str:
        return "WCLS estimate of the as-delivered effect"

    def _title(self) -> str:
        later = f", {counted(self.lag, 'decision')} later" if self.lag else ""
        if self.window > 1:
            later = f", for any event within {self.window} decisions"
        return (
            f"{self._estimand()} against {self.baseline}{later}, with {100 * (1 - self.alpha):g}% intervals"
        )

    def _tables(self) -> list[Table]:
        rows = [
            [arm, term, *contrast._cells().values()]
            for arm, terms in self.moderation.items()
            for term, contrast in terms.items()
        ]
        moderation = [Table("", ["arm", "moderator", *NO_CONTRAST._cells()], rows)] if rows else []
        return [*super()._tables(), *moderation]

    def _sentences(self) -> list[str]:
        sentences = super()._sentences()
        for arm, p_value in self.p_joint.items():
            sentences.append(
                f"The joint test of no effect of {arm}, at any value of the moderators, has a p-value of "
                f"{p_text(p_value)}."
            )
            sentences += [
                f"The joint test that the effect of {arm} is the same at every level of {moderator} has a "
                f"p-value of {p_text(p_of_category)}."
                for moderator, p_of_category in self.p_moderation[arm].items()
                if moderator not in self.moderation[arm]  # a number's test is in the table
            ]
        sentences.append(
            f"{self.rows:,} rows of {self.participants:,} participants. "
            f"Controls: {', '.join(self.controls) or 'none'}."
        )
        return sentences
