"""Weighted and centred least squares (WCLS) on a trial log: the field's test of the as-delivered effect.

The as-delivered effect is the average difference that sending an arm made, against the baseline arm, at the
trial's decisions. Over the randomized rows, WCLS (Boruvka et al. 2018) fits

    y  ≈  Σ_a (1[arm = a] − p̃_a)·s'β_a  +  z'α        with weight W = p̃/p for the arm received

    p    the probability with which the arm was received
    p̃_a  active arm a's average probability, called its reference probability
    s    1 and then the moderators, less their means, so β_a is the effect at those means and then its slopes
    z    1 and then the controls, less their means. They only take out noise.

An arm is compared only at decisions where it and its comparator could both have been given. So if some arm
was paused for part of the log, each comparison has a regression of its own.

`analyse` takes the steps in order, for EMEE too. The rows and columns come from `wcls_design.py`, and the
estimates and their covariance from `wcls_estimator.py`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.errors import InputError, warn, whole_number
from rogue_bayes._core.findings import Finding, distinct, reason_of
from rogue_bayes._logs.derived_terms import RECENT_PROMPTS
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.arguments import proportion, require_log
from rogue_bayes._randomization.balance import doubt_about_missing
from rogue_bayes._randomization.chance import EXTREME_WEIGHT, comparable_rows, paused_arms
from rogue_bayes._randomization.contrast import Remarks
from rogue_bayes._randomization.later_outcomes import outcome_and_factor
from rogue_bayes._randomization.linear_effect import LinearEffect
from rogue_bayes._randomization.probabilities import probability_received
from rogue_bayes._randomization.wcls_design import (
    ArmGroups,
    Columns,
    Variables,
    arm_groups,
    columns_by_variable,
    independent_controls,
    reference_and_weight,
    usable_rows,
    variables_named,
)
from rogue_bayes._randomization.wcls_estimator import ClusteredFit, clustered_least_squares
from rogue_bayes._randomization.wcls_result import AT_ZERO, TTest, WclsContrast, WclsTest, terms_of
from rogue_bayes._wording import randomization as words

_FEW_PARTICIPANTS = 10  # below this, even the corrected standard errors are rough


def wcls(
    log: TrialLog,
    *,
    controls: str | Iterable[str] | None = None,
    moderators: str | Iterable[str] = (),
    merge_active: bool = False,
    alpha: float = 0.05,
    lag: int = 0,
) -> WclsTest:
    """Estimate each arm's as-delivered effect by weighted and centred least squares (Boruvka et al. 2018).

    This is the field's standard primary analysis, as in the R package MRTAnalysis. It rests on the
    randomization alone, and not on a model of habituation. The estimate is a difference in the outcome's
    units, so it is a risk difference for a binary outcome. For a risk ratio, use `emee`.

    Over the available rows, the outcome is regressed on the controls and on each active arm's indicator minus
    its average probability p̃, with weight p̃/p for the arm received. Standard errors are clustered by
    participant with the small-sample correction, and tests use t on (participants − coefficients) degrees of
    freedom. An arm is compared only at decisions where it and the baseline could both have been given, so
    rows with probability 1, or at which it was paused, are left out. A log with no probabilities is assumed
    to have had fixed ones. The result states whatever was assumed or left out.

    Args:
        log: A log from `read_log`.
        controls: Variables from before the decision, which reduce noise. The default is all the log's
            covariates. These need no column: "time" (decisions since entry), "previous_prompt",
            "previous_outcome", "prompts_in_last_35" with any number, and, if the log knows its decisions per
            day, "day", "day_squared", "week" and "slot". A covariate of the same name takes their place.
        moderators: Variables, of the same kinds, in which the effect is linear. They become controls too.
        merge_active: Whether to estimate one effect, named "any", of the active arms mixed in their average
            proportions.
        alpha: The chance of any false claim in the one-sided tests, which is divided among the arms. Each
            interval has coverage 1 − alpha.
        lag: Estimate the effect on the outcome of the decision that is this many later.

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

        Set one prompt against the other.

        >>> walk_less_stand = result.contrast("walk", "stand").estimate
    """
    require_log(log, "wcls")
    result = analyse(
        Wcls(), log, controls=controls, moderators=moderators, merge_active=merge_active, alpha=alpha, lag=lag
    )
    for warning in result.warnings:
        warn(warning)
    return result


class Wcls:
    """The steps of `analyse` in which WCLS and EMEE differ. `Emee` overrides them."""

    name: ClassVar[str] = "WCLS"
    result_type: ClassVar[type[WclsTest]] = WclsTest

    def estimable_rows(
        self, log: TrialLog, outcome: Floats, rows: Bools, sides: ArmGroups, remarks: Remarks
    ) -> Bools:
        """Which of the complete, randomized `rows` this method can use. WCLS can use them all.

        The first of `sides` is the arm that the others are compared with.
        """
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
    lag: int = 0,
    window: int = 1,
    need_errors: bool = True,
) -> WclsTest:
    """Run WCLS or EMEE, with the arguments of `emee`. Warnings are kept in the result, and not issued.

    Without `need_errors`, a log with too few participants gets estimates alone, and is not refused.
    """
    alpha = proportion("alpha", alpha)
    lag = whole_number("lag", lag)
    window = whole_number("window", window, minimum=1)
    remarks = Remarks(log)
    moderator_variables = variables_named(log, moderators, "moderator")
    control_variables = variables_named(log, log.covariates if controls is None else controls, "control")
    groups = arm_groups(log, merge_active)

    outcome, factor = outcome_and_factor(log, lag, window)
    rows = usable_rows(log, outcome, {**moderator_variables, **control_variables}, method.name, remarks)
    probability = np.full(len(rows), np.nan)
    probability[rows] = probability_received(log, rows, method.name, remarks)
    if lag > 0 or window > 1:
        remarks.warnings += doubt_about_missing(log, outcome, reach=lag + window)
    regressions = _Regressions(
        method=method,
        log=log,
        rows=rows,
        outcome=outcome,
        probability=probability,
        factor=factor,
        moderators=moderator_variables,
        controls=control_variables,
        need_errors=need_errors,
    )
    paused = paused_arms(log)[rows]
    some_arm_was_paused = bool((paused.any(axis=0) & ~paused.all(axis=0)).any())
    if some_arm_was_paused:
        fits = regressions.one_for_each(groups, remarks)
    else:
        fits = [regressions.together(groups, against=0, rows=rows, remarks=remarks)]

    effects = {name: effect for fit in fits for name, effect in fit.effects.items()}
    moderated = effects if moderator_variables else {}
    t_test = TTest(alpha=alpha, comparisons=len(groups), goal=log.info.goal)
    arms = {name: t_test.at_means(effects.get(name)) for name in groups}
    used = np.logical_or.reduce([fit.rows for fit in fits])
    participants = len(np.unique(log.person[used]))
    reference, _ = reference_and_weight(log, used, probability[used], groups)
    remarks.notes += _notes_on_result(log, arms, participants, list(moderator_variables))
    return method.result_type(
        arms=arms,
        baseline=log.baseline,
        alpha=alpha,
        warnings=tuple(distinct(remarks.warnings)),
        notes=tuple(distinct(remarks.notes)),
        moderation={
            name: {term: t_test.of(effect, c) for term, c in terms_of(effect).items()}
            for name, effect in moderated.items()
        },
        controls=tuple(dict.fromkeys(control for fit in fits for control in fit.controls)),
        reference=dict(zip(log.arms, reference.tolist(), strict=True)),
        participants=participants,
        rows=int(used.sum()),
        degrees_of_freedom=min(effect.freedom for effect in effects.values()),
        p_joint={name: effect.p_of_no_effect() for name, effect in moderated.items()},
        p_moderation={
            name: {moderator: effect.p_of_no_moderation(moderator) for moderator in moderator_variables}
            for name, effect in moderated.items()
        },
        lag=lag,
        window=window,
        _effects=effects,
        _t_test=t_test,
        _fit_pair=regressions.of_pair if some_arm_was_paused else None,
    )


@dataclass(frozen=True)
class _Fitted:
    """What one regression gave. An arm that none of its rows received has no effect here."""

    effects: Mapping[str, LinearEffect]
    rows: Bools
    controls: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Regressions:
    """All that a log's regressions share. Each array has an entry for every row of the log."""

    method: Wcls
    log: TrialLog
    rows: Bools  # those that are randomized and complete
    outcome: Floats
    probability: Floats  # of the arm received
    factor: Floats  # on the weight, for a window
    moderators: Variables
    controls: Variables
    need_errors: bool

    def one_for_each(self, groups: ArmGroups, remarks: Remarks) -> list[_Fitted]:
        """A regression for each effect. One that fails stops no other."""
        fits = []
        reasons = []
        for name, arms in groups.items():
            try:
                fits.append(self._alone(name, arms, against=0, remarks=remarks))
            except InputError as error:
                reasons.append(reason_of(error))
                remarks.warnings.append(words.comparison_failed(name, reasons[-1]))
        if not fits:
            raise InputError(reasons[0])
        return fits

    def of_pair(self, arm: str, other: str) -> LinearEffect:
        position = self.log.arms.index
        return self._alone(arm, [position(arm)], position(other), Remarks(self.log)).effects[arm]

    def _alone(self, name: str, arms: list[int], against: int, remarks: Remarks) -> _Fitted:
        """One comparison, at the decisions where both sides were possible.

        Rows that got a third arm are dropped. The weights allow for that, since 1/p still makes each side's
        rows stand for all those decisions.
        """
        log = self.log
        comparable = self.rows & comparable_rows(log, arms, against)
        left_out = int((self.rows & ~comparable).sum())
        if left_out:
            remarks.notes.append(words.paused_rows_left_out(name, log.arms[against], left_out))
        of_arms = comparable & np.isin(log.arm, arms)
        of_comparator = comparable & (log.arm == against)
        if not of_arms.any() or not of_comparator.any():
            raise InputError(words.arms_never_possible_together(name, log.arms[against]))
        return self.together({name: arms}, against, of_arms | of_comparator, remarks, int(comparable.sum()))

    def together(
        self, groups: ArmGroups, against: int, rows: Bools, remarks: Remarks, decisions: int | None = None
    ) -> _Fitted:
        """One regression for all of `groups`. Its `rows` stand for `decisions`, by default themselves."""
        log = self.log
        sides = {log.arms[against]: [against], **groups}
        rows = self.method.estimable_rows(log, self.outcome, rows, sides, remarks)
        people, person = np.unique(log.person[rows], return_inverse=True)  # some may have no rows
        reference, weight = reference_and_weight(log, rows, self.probability[rows], groups)
        weight = weight * self.factor[rows]
        _warn_of_extreme(weight, self.probability[rows], remarks)

        # An arm that no row received has p̃ = 0, and gets no columns.
        centred_arms = {
            name: np.isin(log.arm[rows], group) - reference[group].sum()
            for name, group in groups.items()
            if reference[group].any()
        }
        by_moderator = columns_by_variable(self.moderators, rows, len(people))
        moderators = _flattened(by_moderator)
        controls = _flattened(columns_by_variable(self.controls, rows, len(people)))
        controls = independent_controls(moderators, controls, remarks)

        count = 1 + len(moderators)  # of each effect's coefficients
        coefficients = len(centred_arms) * count + 1 + len(controls)
        freedom = len(people) - coefficients
        if freedom < 1 and self.need_errors:
            raise InputError(too_few_participants(self.method.name, len(people), coefficients))
        fit = _regress(
            self.method,
            person=person,
            outcome=self.outcome[rows],
            weight=weight,
            centred_arms=centred_arms,
            moderators=moderators,
            controls=controls,
        )
        influence = np.zeros((len(log.participants), coefficients))
        influence[people] = fit.influence if freedom > 0 else np.nan
        effects = {
            name: LinearEffect(
                beta=fit.coefficients[position * count : (position + 1) * count],
                influence=influence[:, position * count : (position + 1) * count],
                means={column: float(values.mean()) for column, values in moderators.items()},
                columns_of={moderator: list(columns) for moderator, columns in by_moderator.items()},
                freedom=max(freedom, 0),
                rows=decisions or len(person),
            )
            for position, name in enumerate(centred_arms)
        }
        return _Fitted(effects, rows, tuple(controls))


def too_few_participants(method: str, participants: int, coefficients: int) -> Finding:
    if participants == 1:
        return words.one_participant_has_no_standard_error(method)
    return words.more_coefficients_than_participants(method, participants, coefficients)


def _flattened(by_variable: Mapping[str, Columns]) -> Columns:
    return {name: column for columns in by_variable.values() for name, column in columns.items()}


def _warn_of_extreme(weight: Floats, probability: Floats, remarks: Remarks) -> None:
    """The weights average about 1."""
    if weight.max() > EXTREME_WEIGHT:
        remarks.warnings.append(
            words.extreme_weights(
                row_probability=float(probability[weight.argmax()]),
                weight=float(weight.max()),
                rows=len(weight),
                effective_rows=float(weight.sum() ** 2 / (weight @ weight)),  # (ΣW)² / ΣW²
            )
        )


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
    if np.ptp(outcome) == 0:
        raise InputError(words.outcome_constant_on_usable_rows(method.name, float(outcome[0])))

    row_within_person = np.arange(len(person)) - np.searchsorted(person, person)

    def by_participant(values: Floats) -> Floats:
        """From (row, ...) to (participant, row, ...), padded with zeros."""
        padded = np.zeros((person[-1] + 1, row_within_person.max() + 1, *values.shape[1:]))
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


def notes_on_moderators(moderators: Iterable[str]) -> list[Finding]:
    """What a reader must be told wherever these moderators' slopes are shown."""
    return [
        words.recent_prompts_also_measure_time(name) for name in moderators if RECENT_PROMPTS.fullmatch(name)
    ]


def _notes_on_result(
    log: TrialLog, effects: Mapping[str, WclsContrast], participants: int, moderators: list[str]
) -> list[Finding]:
    notes = []
    for arm, effect in effects.items():
        if np.isnan(effect.estimate):
            notes.append(words.arm_has_no_usable_rows(arm))
        elif np.isnan(effect.se):
            notes.append(words.estimate_rests_on_one_participant(arm))
    if participants < _FEW_PARTICIPANTS:
        notes.append(words.rough_standard_errors(participants))
    if moderators:
        notes += [words.effects_at_moderator_means(AT_ZERO), *notes_on_moderators(moderators)]
    if log.info.goal < 0:
        notes.append(words.one_sided_test_is_for_a_fall())
    return notes
