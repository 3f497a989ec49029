"""The effects of the standard analysis: overall, over the study, by moderator, and on later outcomes.

Every figure is of the outcome as it was recorded, and has a two-sided test and a 95% interval. WCLS (weighted
and centred least squares) gives a difference. EMEE, its counterpart, gives a log ratio. Nothing here raises
over a trial's data: a figure that cannot be had carries its reason.

Each part is worked out when it is first asked for, since a fit needs only some of them.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Ints
from rogue_bayes._core.display import short_number
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.findings import Finding, distinct, is_a, reason_of
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._logs.trial_log import TrialLog, as_recorded_direction, without_covariates
from rogue_bayes._randomization.chance import (
    comparable_rows,
    hardly_randomized,
    lack_of_chance,
    randomized_rows,
)
from rogue_bayes._randomization.dcee import METHOD as DCEE
from rogue_bayes._randomization.dcee import distal_effects
from rogue_bayes._randomization.emee import Emee
from rogue_bayes._randomization.wcls import Wcls, analyse
from rogue_bayes._randomization.wcls_design import (
    MERGED,
    is_missing,
    is_numeric,
    level_name,
    levels_of,
    variables_named,
)
from rogue_bayes._randomization.wcls_result import AT_ZERO, NO_CONTRAST, WclsContrast
from rogue_bayes._standard.clock import clock_of
from rogue_bayes._wording import randomization as reasons
from rogue_bayes._wording import standard as words
from rogue_bayes._wording.units import Units

WCLS = Wcls.name
EMEE = Emee.name
ALPHA = 0.05
MOST_LEVELS = 5  # a numeric moderator with more values than this is shown at three of them
SHOWN_QUANTILES = (0.1, 0.5, 0.9)
MOST_TIMES = 120  # at which the band over the study is worked out
_CLOCK = "time in the study"  # the clock's name as a moderator


@dataclass(frozen=True, kw_only=True)
class Effect:
    """One figure of one comparison. With a `reason`, it has no test, and may have no estimate."""

    arm: str
    against: str
    method: str
    term: str = ""  # which figure it is, such as "week 2" or "lag 1". It is empty for the overall effect.
    at: float = math.nan  # the time, or the moderator's value, at which it was taken
    test: WclsContrast = NO_CONTRAST
    reason: Finding | None = None

    @property
    def is_tested(self) -> bool:
        return self.reason is None

    @property
    def is_clear(self) -> bool:
        return self.test.p_two_sided < ALPHA


@dataclass(frozen=True, kw_only=True)
class Moderation:
    """How one arm's effect depends on one moderator, or on time, in a regression that has no other."""

    arm: str
    method: str
    moderator: str
    p_value: float = math.nan  # for no dependence. For a category it is the joint test.
    slopes: tuple[Effect, ...] = ()  # for one unit of a number, or for each level against the first
    levels: tuple[Effect, ...] = ()  # the fitted effect at some values, in their order
    reason: Finding | None = None

    @property
    def is_clear(self) -> bool:
        return self.p_value < ALPHA

    @property
    def is_category(self) -> bool:
        return bool(self.levels) and math.isnan(self.levels[0].at)


@dataclass(frozen=True)
class _Answer:
    """What one run of an estimator says of one arm, which has the `key` in its `result`."""

    arm: str
    against: str
    method: str
    key: str
    result: Any  # a `WclsTest` or a `DceeTest`, or None if it was refused
    refusal: Finding | None = None

    def overall(self, term: str = "", at: float = math.nan) -> Effect:
        return self.effect(NO_CONTRAST if self.result is None else self.result[self.key], term, at)

    def effect(self, test: WclsContrast, term: str = "", at: float = math.nan) -> Effect:
        reason = None if test.se > 0 else self.refusal or self._why_untested(test)
        return Effect(
            arm=self.arm, against=self.against, method=self.method, term=term, at=at, test=test, reason=reason
        )

    def _why_untested(self, test: WclsContrast) -> Finding:
        if not math.isnan(test.estimate):
            return reasons.too_few_rows_for_standard_error(self.arm)
        for warning in self.result.warnings:
            explains = is_a(warning, reasons.no_event_under_arm, reasons.comparison_failed)
            if explains and warning.fields["arm"] in (self.key, self.against):
                return warning
        return reasons.arm_has_no_usable_rows(self.arm)


def outcome_units(info: LogInfo, binary: bool) -> Units:
    return Units(
        name=info.outcome_title or info.outcome_name,
        label=info.outcome_label,
        unit=info.outcome_unit,
        binary=binary,
        logged=info.outcome_transform.log_offset is not None,
        turned_round=info.outcome_transform.subtract_from is not None,
        decisions_per_day=info.decisions_per_day,
    )


def default_controls(log: TrialLog) -> list[str]:
    """Not one that was named only as a moderator, so that naming it does not move the primary estimate."""
    return [name for name in log.covariates if name not in log.info.not_controls]


class Results:
    """The standard estimates for one log.

    Attributes:
        log: The log, with its outcome as it was recorded.
        methods: Those that suit the outcome, with the primary one first.
        any_prompt: The name of all the active arms together, or None if there is only one.
        arms: What is compared with the baseline, starting with any prompt.
    """

    def __init__(
        self,
        log: TrialLog,
        controls: str | Iterable[str] | None = None,
        moderators: str | Iterable[str] | None = None,
    ) -> None:
        log = as_recorded_direction(log)
        self.log = log
        self.clock = clock_of(log)
        self._asked_controls = variables_named(
            log, default_controls(log) if controls is None else controls, "control"
        )
        self.moderators = variables_named(
            log, log.info.moderators if moderators is None else moderators, "moderator"
        )

        recorded = log.outcome[np.isfinite(log.outcome)]
        logged = log.info.outcome_transform.log_offset is not None
        binary = not logged and bool(np.isin(recorded, (0, 1)).all())
        has_ratio = not logged and bool((recorded >= 0).all())
        self.units = outcome_units(log.info, binary)
        self.methods = (EMEE, WCLS) if binary else (WCLS, EMEE) if has_ratio else (WCLS,)

        self.any_prompt = _name_of_any_prompt(log) if len(log.arms) > 2 else None
        self.arms = (*filter(None, [self.any_prompt]), *log.arms[1:])
        every_row = without_covariates(log)  # also those that lack a moderator
        self._not_randomized = lack_of_chance(every_row) if hardly_randomized(every_row) else None

    def positions_of(self, arm: str) -> list[int]:
        """Where in `log.arms` one of `arms` is. Any prompt has several places."""
        return list(range(1, len(self.log.arms))) if arm == self.any_prompt else [self.log.arms.index(arm)]

    # Running the estimators

    @cached_property
    def _why_no_controls(self) -> Finding | None:
        """Why the log cannot bear the controls, as when it has too few participants, or None if it can."""
        if not self._asked_controls:
            return None
        try:
            analyse(Wcls(), self.log, controls=list(self._asked_controls))
        except InputError as error:
            return reason_of(error)
        return None

    @property
    def controls(self) -> Mapping[str, NDArray[Any]]:
        return {} if self._why_no_controls else self._asked_controls

    def _answers(self, method: str, log: TrialLog, controls: Iterable[str], **options: Any) -> list[_Answer]:
        """One for each of `arms`."""

        def attempt(merge_active: bool) -> tuple[Any, Finding | None]:
            if self._not_randomized:
                return None, self._not_randomized
            try:
                if method == DCEE:
                    return distal_effects(log, list(controls), merge_active), None
                estimator = Emee() if method == EMEE else Wcls()
                return analyse(estimator, log, list(controls), merge_active=merge_active, **options), None
            except InputError as error:
                return None, reason_of(error)

        answers = []
        if self.any_prompt:
            answers.append(
                _Answer(self.any_prompt, log.baseline, method, MERGED, *attempt(merge_active=True))
            )
        by_arm = attempt(merge_active=False)
        return answers + [_Answer(arm, log.baseline, method, arm, *by_arm) for arm in log.arms[1:]]

    @property
    def _scales(self) -> tuple[str, ...]:
        """The methods for all but the overall effects. A risk can move as a difference and not as a ratio."""
        return self.methods if self.units.binary else (WCLS,)

    # Overall

    @cached_property
    def _overall(self) -> list[_Answer]:
        """Where the participants are too few for a standard error, an answer still has its estimate."""
        answers = []
        for method in self.methods:
            tested = self._answers(method, self.log, self.controls)
            if any(map(_too_few_participants, tested)):
                untested = self._answers(method, self.log, self.controls, need_errors=False)
                tested = [
                    replace(other, refusal=_too_few_participants(one) or one.refusal)
                    for one, other in zip(tested, untested, strict=True)
                ]
            answers += tested
        return answers

    @cached_property
    def effects(self) -> list[Effect]:
        """Any prompt and each arm against the baseline, by each method."""
        return [answer.overall() for answer in self._overall]

    @cached_property
    def contrasts(self) -> list[Effect]:
        """Each active arm against each later one, by each method."""
        contrasts = []
        for method in self.methods:
            by_arm = [each for each in self._overall if each.method == method and each.arm != self.any_prompt]
            contrasts += [_contrast(answer, other.arm) for answer, other in combinations(by_arm, 2)]
        return contrasts

    # Over the study, and by moderator

    @cached_property
    def trends(self) -> list[Moderation]:
        """Each effect as a straight line in time. Its `levels` run from the first time to the last."""
        time = self.clock.time
        last = int(time[self.log.available].max())
        times = np.unique(np.linspace(0, last, min(last + 1, MOST_TIMES)).round())
        levels = {f"{self.clock.unit} {at:.0f}": {_CLOCK: at} for at in times.tolist()}
        return [self._while_compared(each) for each in self._moderation(_CLOCK, time.astype(float), levels)]

    def _while_compared(self, trend: Moderation) -> Moderation:
        """Without the times before an arm was first possible, or after it last was."""
        if trend.reason:
            return trend
        times = self.clock.time[comparable_rows(self.log, self.positions_of(trend.arm), against=0)]
        first, last = times.min(), times.max()
        within = tuple(level for level in trend.levels if first <= level.at <= last)
        return replace(trend, levels=within or trend.levels)

    @cached_property
    def by_period(self) -> list[Effect]:
        """Each effect from each period's decisions alone."""
        with_controls = replace(self.log, covariates=self.controls)
        effects = []
        for period in self.clock.periods:
            log = _only(with_controls, period.rows)
            for method in self._scales:
                answers = self._answers(method, log, self.controls)
                effects += [each.overall(period.name, (period.first + period.last) / 2) for each in answers]
        return effects

    @cached_property
    def moderation(self) -> list[Moderation]:
        return self.moderation_by(self.moderators)

    def moderation_by(self, moderators: Mapping[str, NDArray[Any]]) -> list[Moderation]:
        rows = randomized_rows(self.log) & np.isfinite(self.log.outcome)
        for control in self.controls.values():
            rows &= ~is_missing(control)
        found = []
        for name, values in moderators.items():
            found += self._moderation(name, values, _levels(name, values[rows & ~is_missing(values)]))
        return found

    def _moderation(
        self, name: str, values: NDArray[Any], levels: Mapping[str, Mapping[str, float]]
    ) -> list[Moderation]:
        """`levels` has the values of the moderator's columns, at each level that is to be shown."""
        log = replace(self.log, covariates={**self.controls, name: values})
        return [
            _moderation_of(answer, name, levels)
            for method in self._scales
            for answer in self._answers(method, log, self.controls, moderators=[name])
        ]

    # On request

    def later(self, lags: Iterable[int], windows: Iterable[int]) -> tuple[list[Effect], list[Finding]]:
        """The lagged and windowed effects, and the warnings about them."""
        runs = [(method, "lag", lag) for lag in lags for method in self._scales]
        runs += [(EMEE, "window", window) for window in windows]
        effects = []
        warnings = []
        for method, option, decisions in runs:
            answers = self._answers(method, self.log, self.controls, **{option: decisions})
            effects += [answer.overall(f"{option} {decisions}", at=decisions) for answer in answers]
            warnings += _remarks(answers)[0]
        return effects, warnings

    def distal(self) -> tuple[list[Effect], list[Finding], list[Finding]]:
        """The distal effects, with their warnings and notes."""
        answers = self._answers(DCEE, self.log, self.controls)
        return [answer.overall() for answer in answers], *_remarks(answers)

    @property
    def remarks(self) -> tuple[list[Finding], list[Finding]]:
        """The warnings and the notes about the overall effects."""
        warnings, notes = _remarks(self._overall)
        if self._why_no_controls and any(effect.is_tested for effect in self.effects):
            warnings.append(words.controls_left_out(list(self._asked_controls), self._why_no_controls))
        return warnings, notes


def _name_of_any_prompt(log: TrialLog) -> str:
    name = "any prompt" if log.info.baseline_is_idle else "any other arm"
    while name in log.arms:
        name += " (merged)"
    return name


def _too_few_participants(answer: _Answer) -> Finding | None:
    """Its refusal, if that is the cause. The estimator's advice to use fewer controls was taken already."""
    refusal = answer.refusal
    if refusal is not None and is_a(refusal, reasons.more_coefficients_than_participants):
        return words.too_few_participants_to_test(
            refusal.fields["participants"], refusal.fields["coefficients"]
        )
    return refusal if is_a(refusal, reasons.one_participant_has_no_standard_error) else None


def _remarks(answers: Iterable[_Answer]) -> tuple[list[Finding], list[Finding]]:
    results = [answer.result for answer in answers if answer.refusal is None]
    warnings = distinct(warning for result in results for warning in result.warnings)
    return warnings, distinct(note for result in results for note in result.notes)


def _contrast(answer: _Answer, other: str) -> Effect:
    answer = replace(answer, against=other)
    if answer.result is None:
        return answer.overall()
    try:
        return answer.effect(answer.result.contrast(answer.key, other))
    except InputError as error:
        return replace(answer, refusal=reason_of(error)).effect(NO_CONTRAST)


def _only(log: TrialLog, rows: Ints) -> TrialLog:
    """These rows of the log. Derived terms must be among its covariates already, as they need the others."""
    return replace(
        log,
        person=log.person[rows],
        time=log.time[rows],
        arm=log.arm[rows],
        outcome=log.outcome[rows],
        available=log.available[rows],
        probability=log.probability[rows],
        probabilities=log.arm_probabilities[rows],
        covariates={name: values[rows] for name, values in log.covariates.items()},
    )


def _levels(name: str, values: NDArray[Any]) -> dict[str, dict[str, float]]:
    """The levels at which a moderator's effect is shown, each with the values of the moderator's columns."""
    if not is_numeric(values):
        levels, _ = levels_of(values)
        return {
            level: {level_name(name, other, levels[0]): float(other == level) for other in levels[1:]}
            for level in levels
        }
    shown = np.unique(values)
    if len(shown) > MOST_LEVELS:
        usual = np.unique(np.quantile(values, SHOWN_QUANTILES, method="nearest"))
        shown = usual if len(usual) > 1 else shown[[0, -1]]
    digits = 3
    while len({short_number(value, digits) for value in shown}) < len(shown):
        digits += 1
    return {short_number(value, digits): {name: value} for value in shown.tolist()}


def _moderation_of(answer: _Answer, name: str, levels: Mapping[str, Mapping[str, float]]) -> Moderation:
    found = Moderation(arm=answer.arm, method=answer.method, moderator=name)
    overall = answer.overall()
    if not overall.is_tested:
        return replace(found, reason=overall.reason)
    result = answer.result
    p_value = result.p_moderation[answer.key][name]
    if math.isnan(p_value):
        return replace(found, reason=reasons.too_few_rows_for_standard_error(answer.arm))
    slopes = {term: slope for term, slope in result.moderation[answer.key].items() if term != AT_ZERO}
    # An arm that was always paused at some level of a category has other columns, and is shown by its slopes.
    shown = {level: at for level, at in levels.items() if at.keys() == slopes.keys()}
    return replace(
        found,
        p_value=p_value,
        slopes=tuple(answer.effect(slope, term) for term, slope in slopes.items()),
        levels=tuple(
            answer.effect(result.effect_at(answer.key, at), level, at.get(name, math.nan))
            for level, at in shown.items()
        ),
    )
