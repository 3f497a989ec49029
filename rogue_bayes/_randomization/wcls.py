"""Weighted and centred least squares (WCLS) on a trial log: the field's test of the as-delivered effect.

The as-delivered effect is the average difference that sending an arm made, against the baseline arm, at the
trial's decisions. Over the randomized rows, WCLS (Boruvka et al. 2018) fits

    y  ≈  Σ_a (1[arm = a] − p̃_a)·s'β_a  +  z'α        with weight W = p̃/p for the arm received

    p    the probability with which the arm was received
    p̃_a  active arm a's average probability, called its reference probability
    s    1 and then the moderators, less their means, so β_a is the effect at those means and then its slopes
    z    1 and then the controls, less their means. They only take out noise.

`analyse` takes the steps in order, for EMEE too. The rows and columns come from `wcls_design.py`, and the
estimates and their covariance from `wcls_estimator.py`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy.special import fdtrc, stdtr, stdtrit

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.display import Table, number
from rogue_bayes._core.errors import InputError, warn
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.arguments import proportion, require_log
from rogue_bayes._randomization.chance import EXTREME_WEIGHT
from rogue_bayes._randomization.contrast import Contrast, ContrastResult, Remarks, p_text, without_nan
from rogue_bayes._randomization.probabilities import probability_received
from rogue_bayes._randomization.wcls_design import (
    Columns,
    columns_of,
    independent_controls,
    usable_rows,
    variables_named,
)
from rogue_bayes._randomization.wcls_estimator import (
    ClusteredFit,
    clustered_least_squares,
    reference_and_weights,
)
from rogue_bayes._wording import randomization as words

# The effects to estimate, by name. Each is of one arm, or of all the active arms if they are merged, and
# lists its arms by their positions in `log.arms`.
type ArmGroups = Mapping[str, list[int]]

MERGED = "any"  # the name of the one effect of all the active arms
AT_ZERO = "(intercept)"  # the name of an arm's effect where every moderator is zero
_FEW_PARTICIPANTS = 10  # below this, even the corrected standard errors are rough


@dataclass(frozen=True)
class WclsContrast(Contrast):
    """One arm's effect, or a moderator's slope, from `wcls` or `emee`. What cannot be estimated is NaN.

    Neither the p-values nor the interval are adjusted for the number of arms.

    Attributes:
        estimate: The arm minus the baseline in the outcome's units, or from `emee` the log risk ratio. For a
            moderator, it is the change in that for one unit.
        se: Its standard error, clustered by participant.
        p_value: For the one-sided test that the arm is better.
        reject: Whether `p_value` is below alpha divided by the number of active arms.
        p_two_sided: For the two-sided test of no effect.
        lower: The start of the two-sided interval, whose coverage is 1 − alpha.
        upper: The end of that interval.
    """

    p_two_sided: float
    lower: float
    upper: float

    def as_estimate(self) -> Estimate:
        """The estimate, its standard error and its interval, as an `Estimate`."""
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
        }

    def _title(self) -> str:
        return (
            f"WCLS estimate of the as-delivered effect against {self.baseline}, "
            f"with {100 * (1 - self.alpha):g}% intervals"
        )

    def _tables(self) -> list[Table]:
        tables = super()._tables()
        headers = ["estimate", "SE", "p (two-sided)", "interval"]
        rows = []
        for arm, terms in self.moderation.items():
            for term, contrast in terms.items():
                cells = contrast._cells()
                rows.append([arm, term] + [cells[header] for header in headers])
        if rows:
            tables.append(Table("", ["arm", "moderator", *headers], rows))
        return tables

    def _sentences(self) -> list[str]:
        sentences = super()._sentences()
        for arm, p_value in self.p_joint.items():
            sentences.append(
                f"The joint test of no effect of {arm}, at any value of the moderators, has a p-value of "
                f"{p_text(p_value)}."
            )
        sentences.append(
            f"{self.rows:,} rows of {self.participants:,} participants; degrees of freedom: "
            f"{self.degrees_of_freedom:,}. Controls: {', '.join(self.controls) or 'none'}."
        )
        return sentences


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
    result = analyse(
        Wcls(), log, controls=controls, moderators=moderators, merge_active=merge_active, alpha=alpha
    )
    for warning in result.warnings:
        warn(warning)
    return result


class Wcls:
    """The steps of `analyse` in which WCLS and EMEE differ. `Emee` overrides them."""

    name: ClassVar[str] = "WCLS"
    result_type: ClassVar[type[WclsTest]] = WclsTest

    def estimable_rows(self, log: TrialLog, rows: Bools, groups: ArmGroups, remarks: Remarks) -> Bools:
        """Which of the complete, randomized `rows` this method can use. WCLS can use them all."""
        return rows

    def solve(self, design: Floats, sent: Floats, outcome: Floats, weight: Floats) -> ClusteredFit:
        """The coefficients (β, α) and their covariance.

        Arrays are (participant, row, ...), padded with rows of weight 0. `design` has the columns of β and
        then those of α. `sent` has those of β with the arms not centred, which only EMEE needs.
        """
        used = weight > 0
        centred_outcome = (outcome - outcome[used].mean()) * used
        return clustered_least_squares(design, centred_outcome, weight)


def analyse(
    method: Wcls,
    log: TrialLog,
    controls: str | Iterable[str] | None = None,
    moderators: str | Iterable[str] = (),
    merge_active: bool = False,
    alpha: float = 0.05,
) -> WclsTest:
    """Run WCLS or EMEE, with the arguments of `wcls`. Warnings are kept in the result, and not issued."""
    alpha = proportion("alpha", alpha)
    remarks = Remarks(log)
    moderator_variables = variables_named(log, moderators, "moderator")
    control_variables = variables_named(log, log.covariates if controls is None else controls, "control")
    active = list(range(1, len(log.arms)))
    groups = {MERGED: active} if merge_active else {log.arms[arm]: [arm] for arm in active}

    rows = usable_rows(log, {**moderator_variables, **control_variables}, method.name, remarks)
    rows = method.estimable_rows(log, rows, groups, remarks)
    _, person = np.unique(log.person[rows], return_inverse=True)  # renumbered, since some may have no rows
    participants = int(person.max()) + 1
    reference, weight = _weights(log, rows, method.name, remarks)

    # An arm that no row received has p̃ = 0, and gets no columns.
    centred_arms = {
        name: np.isin(log.arm[rows], group) - reference[group].sum()
        for name, group in groups.items()
        if reference[group].any()
    }
    moderator_columns = columns_of(moderator_variables, rows, participants)
    control_columns = columns_of(control_variables, rows, participants)
    control_columns = independent_controls(moderator_columns, control_columns, remarks)
    fit = _regress(
        method,
        person=person,
        outcome=log.outcome[rows],
        weight=weight,
        centred_arms=centred_arms,
        moderators=moderator_columns,
        controls=control_columns,
    )

    t_test = _TTest(freedom=int(fit.freedom), alpha=alpha, comparisons=len(groups), goal=log.info.goal)
    effects = dict.fromkeys(groups, t_test.contrast(estimate=np.nan, variance=np.nan))
    moderation = {}
    p_joint = {}
    for position, name in enumerate(centred_arms):
        beta = _coefficients_of_arm(fit, position, count=1 + len(moderator_columns))
        effects[name] = t_test.contrast(beta.coefficients[0], beta.covariance[0, 0])
        if moderator_columns:
            moderation[name] = _moderation(beta, moderator_columns, t_test)
            p_joint[name] = _joint_p_value(beta)

    remarks.notes += _notes_on_result(effects, participants, bool(moderator_columns), log.info.goal)
    return method.result_type(
        arms=effects,
        baseline=log.baseline,
        alpha=alpha,
        warnings=tuple(remarks.warnings),
        notes=tuple(remarks.notes),
        moderation=moderation,
        controls=tuple(control_columns),
        reference=dict(zip(log.arms, reference.tolist(), strict=True)),
        participants=participants,
        rows=len(person),
        degrees_of_freedom=int(fit.freedom),
        p_joint=p_joint,
    )


def _weights(log: TrialLog, rows: Bools, method: str, remarks: Remarks) -> tuple[Floats, Floats]:
    """Each arm's p̃, and the weight W of each of `rows`. The weights average about 1."""
    probability = probability_received(log, rows, method, remarks)
    # Weights take no account of whose row it is, so the rows are passed as those of one participant.
    reference, (weight,) = reference_and_weights(
        log.arm[None, rows], probability[None], used=rows[None, rows], arms=len(log.arms)
    )
    if weight.max() > EXTREME_WEIGHT:
        remarks.warnings.append(
            words.extreme_weights(
                row_probability=float(probability[weight.argmax()]),
                weight=float(weight.max()),
                rows=len(weight),
                effective_rows=float(weight.sum() ** 2 / (weight @ weight)),  # (ΣW)² / ΣW²
            )
        )
    return reference, weight


def _regress(
    method: Wcls,
    *,
    person: Ints,
    outcome: Floats,
    weight: Floats,
    centred_arms: Columns,
    moderators: Columns,
    controls: Columns,
) -> ClusteredFit:
    """Lay out the design and solve. The coefficients are each arm's β in turn, and then α.

    Every array has one entry for each row, and the rows are sorted by `person`.
    """
    s = _with_intercept(moderators, rows=len(person))
    z = _with_intercept(controls, rows=len(person))
    design = [centred * column for centred in centred_arms.values() for column in s] + z
    # A centred indicator is positive just where the arm was received.
    sent = [(centred > 0) * column for centred in centred_arms.values() for column in s]

    participants = int(person[-1]) + 1
    if participants <= len(design):
        raise InputError(words.more_coefficients_than_participants(method.name, participants, len(design)))
    if np.ptp(outcome) == 0:
        raise InputError(words.outcome_constant_on_usable_rows(method.name, float(outcome[0])))

    row_within_person = np.arange(len(person)) - np.searchsorted(person, person)

    def by_participant(values: Floats) -> Floats:
        """From (row, ...) to (participant, row, ...), padded with zeros."""
        padded = np.zeros((participants, row_within_person.max() + 1, *values.shape[1:]))
        padded[person, row_within_person] = values
        return padded

    fit = method.solve(
        design=by_participant(np.column_stack(design)),
        sent=by_participant(np.column_stack(sent)),
        outcome=by_participant(outcome),
        weight=by_participant(weight),
    )
    if np.isnan(fit.coefficients).any():
        raise InputError(words.arms_collinear_with_controls(list(controls)))
    return fit


def _with_intercept(columns: Columns, rows: int) -> list[Floats]:
    """A column of ones, and then each column less its mean."""
    return [np.ones(rows)] + [column - column.mean() for column in columns.values()]


def _coefficients_of_arm(fit: ClusteredFit, position: int, count: int) -> ClusteredFit:
    """The β of the arm at this position in the design, where each arm has `count` coefficients."""
    block = slice(position * count, (position + 1) * count)
    return ClusteredFit(fit.coefficients[block], fit.covariance[block, block], fit.freedom)


@dataclass(frozen=True)
class _TTest:
    """How the coefficients of one fit are tested."""

    freedom: int  # degrees of freedom
    alpha: float
    comparisons: int  # the one-sided tests that share alpha
    goal: int  # +1 if a higher outcome is better, and −1 if a lower one is

    def contrast(self, estimate: float, variance: float) -> WclsContrast:
        se = np.sqrt(variance)
        t = estimate / se if se > 0 else np.nan
        p_value = float(stdtr(self.freedom, -self.goal * t))
        margin = stdtrit(self.freedom, 1 - self.alpha / 2) * se
        return WclsContrast(
            estimate=float(estimate),
            se=float(se),
            p_value=p_value,
            reject=p_value < self.alpha / self.comparisons,
            p_two_sided=float(2 * stdtr(self.freedom, -abs(t))),
            lower=float(estimate - margin),
            upper=float(estimate + margin),
        )


def _moderation(beta: ClusteredFit, moderators: Columns, t_test: _TTest) -> dict[str, WclsContrast]:
    """An arm's effect where the moderators are all zero, and then its slope in each of them."""
    s_at_zero = np.array([1.0] + [-column.mean() for column in moderators.values()])
    terms = {AT_ZERO: t_test.contrast(s_at_zero @ beta.coefficients, s_at_zero @ beta.covariance @ s_at_zero)}
    for index, name in enumerate(moderators, start=1):
        terms[name] = t_test.contrast(beta.coefficients[index], beta.covariance[index, index])
    return terms


def _joint_p_value(beta: ClusteredFit) -> float:
    """Hotelling's test that all q of an arm's coefficients are zero, as in Liao et al. (2016).

    With ν degrees of freedom and T² = β'(Cov β)⁻¹β, the statistic T²·ν / (q·(ν + q − 1)) is F(q, ν).
    """
    se = np.sqrt(np.diag(beta.covariance))
    if not (se > 0).all():
        return np.nan
    q = len(beta.coefficients)
    nu = int(beta.freedom)
    # In standard errors, so that the moderators' units have no say in what the pseudo-inverse drops.
    t = beta.coefficients / se
    correlation = beta.covariance / se / se[:, None]
    t_squared = t @ np.linalg.pinv(correlation, hermitian=True) @ t
    return float(fdtrc(q, nu, t_squared * nu / (q * (nu + q - 1))))


def _notes_on_result(
    effects: Mapping[str, WclsContrast], participants: int, moderated: bool, goal: int
) -> list[Finding]:
    notes = []
    for arm, effect in effects.items():
        if np.isnan(effect.estimate):
            notes.append(words.arm_has_no_usable_rows(arm))
        elif np.isnan(effect.se):
            notes.append(words.estimate_rests_on_one_participant(arm))
    if participants < _FEW_PARTICIPANTS:
        notes.append(words.rough_standard_errors(participants))
    if moderated:
        notes.append(words.effects_at_moderator_means(AT_ZERO))
    if goal < 0:
        notes.append(words.one_sided_test_is_for_a_fall())
    return notes
