"""Weighted and centred least squares on a trial log: the field's test of the as-delivered effect."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import fdtrc, stdtr, stdtrit

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.display import Table, number
from rogue_bayes._core.errors import InputError, warn
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization import wcls_inputs
from rogue_bayes._randomization.contrast import Contrast, ContrastResult, p_text, without_nan
from rogue_bayes._randomization.inputs import proportion, require_log
from rogue_bayes._randomization.wcls_core import ClusteredFit, clustered_least_squares, reference_and_weights
from rogue_bayes._randomization.wcls_inputs import Remarks
from rogue_bayes._wording import randomization as words

MERGED = "any"
AT_ZERO = "(intercept)"
_FEW_PARTICIPANTS = 10


@dataclass(frozen=True)
class WclsContrast(Contrast):
    """A contrast with its two-sided p-value and its two-sided 1 − alpha interval, both unadjusted."""

    p_two_sided: float
    lower: float
    upper: float

    def as_estimate(self) -> Estimate:
        return Estimate(value=self.estimate, se=self.se, lower=self.lower, upper=self.upper)

    def _cells(self) -> dict[str, str]:
        interval = f"{number(self.lower)} to {number(self.upper)}"
        return super()._cells() | {"p (two-sided)": p_text(self.p_two_sided), "interval": interval}


@dataclass(frozen=True, repr=False)
class WclsTest(ContrastResult[WclsContrast]):
    """Each arm's as-delivered effect, from `wcls` or, as a log risk ratio, from `emee`.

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
        degrees_of_freedom: The degrees of freedom of the t tests and intervals.
        p_joint: With moderators, the p-value for each arm having an effect at any value of them. This is the
            test that `sample_size` assumes for an effect that changes.
    """

    moderation: Mapping[str, Mapping[str, WclsContrast]]
    controls: tuple[str, ...]
    reference: Mapping[str, float]
    participants: int
    rows: int
    degrees_of_freedom: int
    p_joint: Mapping[str, float] = field(default_factory=dict)

    def _title(self) -> str:
        return (
            f"WCLS estimate of the as-delivered effect against {self.baseline}, "
            f"with {100 * (1 - self.alpha):g}% intervals"
        )

    def _tables(self) -> list[Table]:
        shown = ["estimate", "SE", "p (two-sided)", "interval"]
        rows = [
            [arm, term, *(contrast._cells()[name] for name in shown)]
            for arm, terms in self.moderation.items()
            for term, contrast in terms.items()
        ]
        return super()._tables() + ([Table("", ["arm", "moderator", *shown], rows)] if rows else [])

    def _sentences(self) -> list[str]:
        return [
            *super()._sentences(),
            *(
                f"The joint test of no effect of {arm}, at any value of the moderators, has a p-value of "
                f"{p_text(value)}."
                for arm, value in self.p_joint.items()
            ),
            f"{self.rows:,} rows of {self.participants:,} participants; degrees of freedom: "
            f"{self.degrees_of_freedom:,}. Controls: {', '.join(self.controls) or 'none'}.",
        ]

    def to_dict(self) -> dict[str, Any]:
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
        }


class Wcls:
    """What sets WCLS apart from EMEE, which shares all the rest."""

    name: ClassVar[str] = "WCLS"
    result: ClassVar[type[WclsTest]] = WclsTest

    def estimable(
        self, log: TrialLog, rows: Bools, groups: Mapping[str, list[int]], remarks: Remarks
    ) -> Bools:
        """The rows that this method can use, of those that have all that it needs."""
        return rows

    def solve(self, design: Floats, sent: Floats, outcome: Floats, weight: Floats) -> ClusteredFit:
        """By participant and row. `sent` is the first columns of `design`, with the arms not centred."""
        used = weight > 0
        return clustered_least_squares(design, (outcome - outcome[used].mean()) * used, weight)


def wcls(
    log: TrialLog,
    *,
    controls: str | Iterable[str] | None = None,
    moderators: str | Iterable[str] = (),
    merge_active: bool = False,
    alpha: float = 0.05,
) -> WclsTest:
    """Estimate each arm's as-delivered effect by weighted and centred least squares (Boruvka et al. 2018).

    This is the field's standard primary analysis, as in the R package MRTAnalysis. It rests on the
    randomization alone, and not on a model of habituation. The estimate is a difference in the outcome's
    units, so it is a risk difference for a binary outcome. For a risk ratio, use `emee`.

    Over the available rows, the outcome is regressed on the controls and on each active arm's indicator minus
    its average probability p̃, with weight p̃/p for the arm received. Standard errors are clustered by
    participant with the small-sample correction, and tests use t on (participants − coefficients) degrees of
    freedom. Rows with probability 1 were not randomized, and are left out. A log with no probabilities is
    assumed to have had fixed ones. The result states whatever was assumed or left out.

    Args:
        log: A log from `read_log`.
        controls: Variables from before the decision, which reduce noise. Each is a covariate, "time"
            (decisions since entry), or, if the log knows its decisions per day, "day" or "day_squared". The
            default is all the log's covariates.
        moderators: Variables, of the same kinds, in which the effect is linear. They become controls too.
        merge_active: Whether to estimate one effect, named "any", of the active arms mixed in their average
            proportions.
        alpha: The chance of any false claim in the one-sided tests, which is divided among the arms. Each
            interval has coverage 1 − alpha.

    Returns:
        A `WclsTest`, in which `result[arm]` has the arm's estimate, interval and tests.

    Examples:
        >>> result = rb.wcls(log)
        >>> result.to_frame()[["estimate", "lower", "upper", "p_two_sided"]]
               estimate  lower  upper  p_two_sided
        arm
        walk   ...
        stand  ...

        Ask whether the effect of any prompt changes with time in the study.

        >>> over_time = rb.wcls(log, merge_active=True, moderators="time")
        >>> list(over_time.moderation["any"])
        ['(intercept)', 'time']
        >>> change_per_decision = over_time.moderation["any"]["time"].estimate
    """
    require_log(log, "wcls")
    result = analyse(Wcls(), log, controls, moderators, merge_active, alpha)
    for warning in result.warnings:
        warn(warning)
    return result


def analyse(
    method: Wcls,
    log: TrialLog,
    controls: str | Iterable[str] | None = None,
    moderators: str | Iterable[str] = (),
    merge_active: bool = False,
    alpha: float = 0.05,
) -> WclsTest:
    """The method's result, with its warnings in that result alone."""
    alpha, remarks = proportion("alpha", alpha), Remarks(method.name, list(log.info.warnings))
    moderating = wcls_inputs.variables(log, moderators, "moderator")
    controlling = wcls_inputs.variables(log, log.covariates if controls is None else controls, "control")
    active = range(1, len(log.arms))
    groups = {MERGED: list(active)} if merge_active else {log.arms[a]: [a] for a in active}
    rows = wcls_inputs.usable_rows(log, {**moderating, **controlling}, remarks)
    rows = method.estimable(log, rows, groups, remarks)
    person, arm = np.unique(log.person[rows], return_inverse=True)[1], log.arm[rows]
    participants = int(person.max()) + 1

    reference, weight = _weights(log, rows, remarks)
    centred = {
        name: np.isin(arm, group) - reference[group].sum()
        for name, group in groups.items()
        if reference[group].any()
    }
    modifiers = wcls_inputs.columns(moderating, rows, participants)
    adjusters = _independent_controls(
        modifiers, wcls_inputs.columns(controlling, rows, participants), remarks
    )
    fit = _regress(method, person, log.outcome[rows], weight, centred, modifiers, adjusters)

    contrast = partial(
        _contrast, freedom=int(fit.freedom), alpha=alpha, level=alpha / len(groups), goal=log.info.goal
    )
    effects = dict.fromkeys(groups, contrast(np.nan, np.nan))
    moderation, p_joint = {}, {}
    for position, name in enumerate(centred):
        block = slice(position * (1 + len(modifiers)), (position + 1) * (1 + len(modifiers)))
        own = ClusteredFit(fit.coefficients[block], fit.covariance[block, block], fit.freedom)
        effects[name], *terms = (contrast(*pair) for pair in _arm_estimates(own, modifiers))
        if modifiers:
            moderation[name] = dict(zip([AT_ZERO, *modifiers], terms, strict=True))
            p_joint[name] = _joint_p_value(own)
    _remark_on_result(effects, participants, bool(modifiers), remarks)
    if log.info.goal < 0:
        remarks.notes.append("Lower is better, so the one-sided p-value is for a fall.")
    return method.result(
        arms=effects,
        baseline=log.baseline,
        alpha=alpha,
        warnings=tuple(remarks.warnings),
        notes=tuple(remarks.notes),
        moderation=moderation,
        controls=tuple(adjusters),
        reference=dict(zip(log.arms, reference.tolist(), strict=True)),
        participants=participants,
        rows=len(person),
        degrees_of_freedom=int(fit.freedom),
        p_joint=p_joint,
    )


def _weights(log: TrialLog, rows: Bools, remarks: Remarks) -> tuple[Floats, Floats]:
    probability = wcls_inputs.probabilities(log, rows, remarks)
    reference, (weight,) = reference_and_weights(
        log.arm[None, rows], probability[None], rows[None, rows], len(log.arms)
    )
    if weight.max() > wcls_inputs.EXTREME_WEIGHT:
        remarks.warnings.append(
            words.extreme_weights(
                float(probability[weight.argmax()]),
                float(weight.max()),
                len(weight),
                float(weight.sum() ** 2 / (weight @ weight)),
            )
        )
    return reference, weight


def _independent_controls(
    modifiers: Mapping[str, Floats], controls: Mapping[str, Floats], remarks: Remarks
) -> dict[str, Floats]:
    candidates = {**modifiers, **controls}
    for name in wcls_inputs.redundant(candidates):
        if name in modifiers:
            raise InputError(
                f"The moderator {name} is constant, or collinear with the other moderators. Leave it out."
            )
        remarks.notes.append(f"The control {name} is left out: it is constant, or collinear with the others.")
        del candidates[name]
    return candidates


def _regress(
    method: Wcls,
    person: Ints,
    outcome: Floats,
    weight: Floats,
    centred: Mapping[str, Floats],
    modifiers: Mapping[str, Floats],
    controls: Mapping[str, Floats],
) -> ClusteredFit:
    """The fit, whose coefficients start with each arm's effect at the moderators' means and its slopes."""

    def with_intercept(named: Mapping[str, Floats]) -> list[Floats]:
        return [np.ones(len(person)), *(column - column.mean() for column in named.values())]

    columns = [arm * modifier for arm in centred.values() for modifier in with_intercept(modifiers)]
    sent = [(arm > 0) * modifier for arm in centred.values() for modifier in with_intercept(modifiers)]
    columns += with_intercept(controls)
    if person[-1] + 1 <= len(columns):
        raise InputError(
            words.more_coefficients_than_participants(method.name, int(person[-1]) + 1, len(columns))
        )
    if np.ptp(outcome) == 0:
        raise InputError(words.outcome_constant_on_usable_rows(method.name, float(outcome[0])))
    place = np.arange(len(person)) - np.searchsorted(person, person)

    def by_participant(values: Floats) -> Floats:
        grid = np.zeros((person[-1] + 1, place.max() + 1, *values.shape[1:]))
        grid[person, place] = values
        return grid

    fit = method.solve(
        *map(by_participant, (np.column_stack(columns), np.column_stack(sent), outcome, weight))
    )
    if np.isnan(fit.coefficients).any():
        raise InputError(words.arms_collinear_with_controls(list(controls)))
    return fit


def _arm_estimates(own: ClusteredFit, modifiers: Mapping[str, Floats]) -> list[tuple[float, float]]:
    """With its SE: an arm's effect at the moderators' means, its effect where they are zero, its slopes."""
    to_zero = np.array([1.0, *(-column.mean() for column in modifiers.values())])
    pairs = list(zip(own.coefficients, np.diag(own.covariance), strict=True))
    pairs.insert(1, (to_zero @ own.coefficients, to_zero @ own.covariance @ to_zero))
    return [(value, np.sqrt(variance)) for value, variance in pairs]


def _joint_p_value(own: ClusteredFit) -> float:
    """Hotelling's test that all of an arm's coefficients are zero, as in Liao et al. (2016)."""
    se, count, freedom = np.sqrt(np.diag(own.covariance)), len(own.coefficients), int(own.freedom)
    if not (se > 0).all():
        return np.nan
    scores = own.coefficients / se
    t_squared = scores @ np.linalg.pinv(own.covariance / se / se[:, None], hermitian=True) @ scores
    return float(fdtrc(count, freedom, t_squared * freedom / (count * (freedom + count - 1))))


def _contrast(
    estimate: float, se: float, freedom: int, alpha: float, level: float, goal: int
) -> WclsContrast:
    statistic = estimate / se if se > 0 else np.nan
    margin = stdtrit(freedom, 1 - alpha / 2) * se
    p_value = float(stdtr(freedom, -goal * statistic))
    return WclsContrast(
        estimate=float(estimate),
        se=float(se),
        p_value=p_value,
        reject=p_value < level,
        p_two_sided=float(2 * stdtr(freedom, -abs(statistic))),
        lower=float(estimate - margin),
        upper=float(estimate + margin),
    )


def _remark_on_result(
    effects: Mapping[str, WclsContrast], participants: int, moderated: bool, remarks: Remarks
) -> None:
    for name, effect in effects.items():
        if np.isnan(effect.estimate):
            remarks.notes.append(f"{name} has no usable rows, so it has no estimate.")
        elif np.isnan(effect.se):
            remarks.notes.append(f"{name} has no standard error: its estimate rests on a single participant.")
    if participants < _FEW_PARTICIPANTS:
        remarks.notes.append(
            f"With only {participants} participants the standard errors are rough, even after the correction."
        )
    if moderated:
        remarks.notes.append(
            f"Effects are taken at the moderators' means; {AT_ZERO} is the effect where they are zero."
        )
