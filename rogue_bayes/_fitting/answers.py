"""The five questions that a reader asks first, answered from a fit's `Summary`.

A printed fit opens with these, and the command line and the report with their main findings. This file
decides what may be claimed, and `_wording/fit.py` has the words. The model can be wrong, so each claim leans
on a method that rests on the randomization alone:

- Whether an arm worked is for the standard analysis to say, by weighted and centred least squares (WCLS) or
  by EMEE, its counterpart for a ratio. The model's figure stands beside that, or alone if there is none.
- Its effect is said to depend on a moderator, or on time, just where the standard analysis finds that.
- It is said to change *with use* only by the dose test. The model may take passing time for use.

The effect in question is the *as-delivered* one: the arm's average effect against the baseline in this trial.
The *log* is its data. An arm's *dose* is its recent use, and *wear* is a loss of benefit as that grows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding, as_finding, distinct, is_a, same_finding
from rogue_bayes._fitting.cautions import DIFFERS_FROM_WCLS, WEAR_DIFFERS_FROM_DOSE_TEST
from rogue_bayes._fitting.summary import ArmSummary, Summary, clarity_of, effect_found
from rogue_bayes._model.dose_choice import DoseChoice
from rogue_bayes._randomization.dose import FALLS, GROWS, NOT_APPLICABLE, DoseResult
from rogue_bayes._randomization.wcls import notes_on_moderators
from rogue_bayes._standard.results import ALPHA, EMEE, WCLS
from rogue_bayes._wording import fit as words
from rogue_bayes._wording import model as model_words
from rogue_bayes._wording import standard as standard_words

WORKED = "worked"
FOR_WHOM = "for_whom"
WEARS_OFF = "wears_off"
TRUST = "trust"
NEXT = "next"
QUESTIONS = {
    WORKED: "Did it work?",
    FOR_WHOM: "For whom, and when?",
    WEARS_OFF: "Does it wear off?",
    TRUST: "Can I trust this fit?",
    NEXT: "What do I do next?",
}
CONVINCING = 0.975  # a posterior probability of one sign, at which a 95% interval leaves out zero
WIDEST_OF_USE = 2  # in the outcome's standard deviations. A wider range for the dose test rules nothing out.
# These explain or reassure, and change no conclusion.
BACKGROUND = (
    words.what_wcls_is,
    words.fitted_without_moderator,
    words.dose_was_chosen,
    words.random_rates_were_used,
    words.next_start_from_priors,
    words.data_decided_headlines,
    model_words.noise_was_pooled,
)


@dataclass(frozen=True)
class Answer:
    """The findings that answer the question with this code, and the cautions that belong beside them."""

    code: str
    lines: Sequence[str]
    cautions: Sequence[str] = ()

    @property
    def question(self) -> str:
        return QUESTIONS[self.code]


@dataclass(frozen=True)
class Further:
    """What the report finds beyond the fit itself.

    Attributes:
        checked: What the checks of the model found. It ends the answer on trust.
        policy: How a policy would compare with fixed rates, or None if the fit gives no priors.
    """

    checked: Sequence[str]
    policy: Finding | None = None


def answers(summary: Summary, further: Further | None = None) -> list[Answer]:
    """The five answers, in order. Every caution of the fit stands beside one of them."""
    cautions_on_effects, cautions_on_wear, other_cautions = _sorted_cautions(summary)
    checked = further.checked if further else ()
    on_trust = [summary.verdict, _against_wcls(summary), *summary.model_notes, *checked]
    return [
        Answer(WORKED, _what_worked(summary), cautions_on_effects),
        Answer(FOR_WHOM, _for_whom(summary)),
        Answer(WEARS_OFF, _about_wear(summary), cautions_on_wear),
        Answer(TRUST, on_trust, other_cautions),
        Answer(NEXT, _next_steps(summary, further)),
    ]


def main_answers(summary: Summary, further: Further | None = None) -> list[Answer]:
    """The answers with every caution, but with no background, and each claim cut to its main figures."""
    shortened = [
        replace(answer, lines=[_leading_part(line) for line in answer.lines if not _is_background(line)])
        for answer in answers(summary, further)
    ]
    return [answer for answer in shortened if answer.lines or answer.cautions]


def _is_background(line: str) -> bool:
    fields = as_finding(line).fields
    if is_a(line, words.headlines_lean_on_priors):
        # Of the quantities that the priors may decide, the main answers quote only this one.
        return not any("as_delivered" in arms_by_quantity for arms_by_quantity in fields.values())
    if is_a(line, words.next_before_reporting):
        return bool(fields["checked"])
    return is_a(line, *BACKGROUND)


def _leading_part(line: str) -> str:
    """The claim and its main figure. The rest is in the tables, and in the report's later sections."""
    fields = dict(as_finding(line).fields)
    if is_a(line, words.effect_beside_model, words.moderation_is_confirmed):
        return _leading_part(fields["found"])
    if is_a(line, words.moderation_is_unclear) and fields["found"] is not None:
        return _leading_part(fields["found"])
    if is_a(line, standard_words.moderation_by_randomization) and not fields["depends"]:
        fields["extremes"] = {}
        return standard_words.moderation_by_randomization(**fields)
    if is_a(line, model_words.outcome_was_grouped):
        return words.grouping_in_brief(classes=len(fields["classes"]))
    if is_a(line, standard_words.effect_by_randomization) and fields["method"] == WCLS:
        fields["log_ratio"] = None
        return standard_words.effect_by_randomization(**fields)
    if is_a(line, words.wear_is_not_shown):
        return words.wear_is_not_shown(_leading_part(fields.pop("change")), **fields)
    if is_a(line, words.wear_is_untested):
        return words.wear_is_untested(_leading_part(fields["change"]), fields["reason"])
    if is_a(line, words.change_may_be_use_or_time):
        return words.change_may_be_use_or_time(_leading_part(fields["trend"]))
    if is_a(line, standard_words.trend_by_randomization) and fields["direction"] != 0:
        return words.trend_in_brief(
            arm=fields["arm"],
            fades=fields["direction"] < 0,
            first=fields["first"],
            last=fields["last"],
            ratio_changes=None if fields["ratio"] is None else fields["ratio"].fields["changes"],
            units=fields["units"],
        )
    return line


def _sorted_cautions(summary: Summary) -> tuple[list[str], list[str], list[Finding]]:
    """Those that must be read with the effects, those that must be read with wear, and the others."""
    on_effects = []
    if summary.not_randomized_because:
        on_effects.append(summary.not_randomized_because)
    on_effects += [caution.text for caution in summary.cautions if caution.code == DIFFERS_FROM_WCLS]
    on_wear = [caution.text for caution in summary.cautions if caution.code == WEAR_DIFFERS_FROM_DOSE_TEST]
    others = distinct((caution.text for caution in summary.cautions), apart_from=[*on_effects, *on_wear])
    return on_effects, on_wear, others


def _direction(posterior: Estimate) -> int:
    """+1 or −1 if the posterior is convincingly on that side of zero, and otherwise 0."""
    if posterior.prob_positive > CONVINCING:
        return 1
    is_fixed = posterior.se == 0  # a parameter that the model fixes at zero is never positive either
    if posterior.prob_positive < 1 - CONVINCING and not is_fixed:
        return -1
    return 0


# Did it work?


def _what_worked(summary: Summary) -> list[Finding]:
    """Any prompt comes first, as the usual primary analysis. The model has no figure for it."""
    lines = [_whether_it_worked(summary, arm) for arm in summary.arms]
    standard = summary.standard
    if standard.any_prompt and any(arm.effect_found for arm in summary.arms):
        found = effect_found(standard, standard.any_prompt)
        lines = [found, *lines] if found else lines
    if summary.has_wcls:
        lines.append(words.what_wcls_is(with_emee=EMEE in standard.methods))
    return lines


def _whether_it_worked(summary: Summary, arm: ArmSummary) -> Finding:
    units = summary.units
    effect = arm.effects["as_delivered"]
    if summary.not_randomized_because:
        return words.effect_cannot_be_shown(arm=arm.name, effect=effect, units=units)

    # A ratio of outcomes that were turned round says nothing about those that were recorded.
    ratio = None if units.turned_round else arm.effects.get("as_delivered_ratio")
    found = arm.effect_found
    if arm.differs_from_wcls:
        return words.effect_is_disputed(arm=arm.name, found=found, effect=effect, ratio=ratio, units=units)

    direction_as_recorded = units.sign * _direction(effect)
    if found is not None:
        return words.effect_beside_model(
            found=found,
            effect=effect,
            ratio=ratio,
            as_fall=found.fields["direction"] < 0,
            model_alone=found.fields["direction"] == 0 and direction_as_recorded != 0,
            units=units,
        )
    baseline = summary.log.baseline
    if direction_as_recorded == 0:
        return words.effect_is_unclear(
            arm=arm.name, baseline=baseline, effect=effect, ratio=ratio, units=units
        )
    return words.effect_is_clear(
        arm=arm.name,
        baseline=baseline,
        raised=direction_as_recorded > 0,
        effect=effect,
        ratio=ratio,
        units=units,
    )


# For whom, and when?


def _for_whom(summary: Summary) -> list[Finding]:
    lines = []
    for arm in summary.arms:
        moderators = dict.fromkeys(level.moderator for level in arm.levels)
        lines += [_whether_it_moderates(summary, arm, moderator) for moderator in moderators]
    lines += notes_on_moderators(summary.standard.moderators)
    return lines or [words.fitted_without_moderator()]


def _whether_it_moderates(summary: Summary, arm: ArmSummary, moderator: str) -> Finding:
    levels = [level for level in arm.levels if level.moderator == moderator]
    lowest, *_, highest = sorted(levels, key=lambda level: level.model.value)
    between = words.effect_at_extreme_levels(
        moderator=summary.log.info.covariate_label(moderator),
        highest=highest.model,
        highest_at=highest.level,
        lowest=lowest.model,
        lowest_at=lowest.level,
        units=summary.units,
    )
    # A category has a slope for each level but its first, and one is enough.
    found = arm.moderation_found.get(moderator)
    if found is not None and _is_a_claim(found):
        return words.moderation_is_confirmed(arm.name, moderator, between, found)
    if any(slope.moderator == moderator and _direction(slope.model) != 0 for slope in arm.slopes):
        return words.moderation_in_model_only(arm.name, moderator, between, found)
    return words.moderation_is_unclear(arm.name, moderator, between, found)


def _is_a_claim(found: Finding) -> bool:
    """Whether the standard analysis finds that an effect changes, as a difference or as a ratio."""
    ratio = found.fields["ratio"]
    return bool(found.fields["p_value"] < ALPHA or (ratio is not None and ratio.fields["changes"]))


# Does it wear off?


def _about_wear(summary: Summary) -> list[Finding]:
    """A line for each arm, and then what those rest on."""
    lines = [_whether_it_wears_off(summary, arm) for arm in summary.arms]
    if summary.dose_choice is not None:
        lines.append(about_dose_choice(summary.dose_choice))
    if summary.log.info.random_rates:
        lines.append(words.random_rates_were_used(by_dose_test=has_dose_test(summary)))
    return lines


def has_dose_test(summary: Summary) -> bool:
    return any(test.verdict != NOT_APPLICABLE for test in summary.wear.values())


def about_dose_choice(choice: DoseChoice) -> Finding:
    return words.dose_was_chosen(
        shared=choice.shared, log_bayes_factor=choice.log_bayes_factor, clarity=clarity_of(choice)
    )


def _whether_it_wears_off(summary: Summary, arm: ArmSummary) -> Finding:
    test = summary.wear[arm.name]
    if test.verdict in (FALLS, GROWS):
        return words.wear_is_shown(
            arm=arm.name,
            falls=test.verdict == FALLS,
            shared_dose=summary.wear.shared_dose,
            p_value=test.p_value,
            change=test.as_estimate(),
            half_life=test.half_life,
            units=summary.units,
        )
    change = _unconfirmed_change(summary, arm) or words.wear_is_not_settled(arm.name)
    if test.verdict == NOT_APPLICABLE:
        return words.wear_is_untested(change, test.reason)
    return words.wear_is_not_shown(change, possible_change(test), summary.units, is_too_wide(test, summary))


def possible_change(test: DoseResult) -> Estimate:
    """Nobody knows how long use lingers, so this range spans every half-life that the test tried."""
    return Estimate(
        lower=min(tried.lower for tried in test.tried), upper=max(tried.upper for tried in test.tried)
    )


def is_too_wide(test: DoseResult, summary: Summary) -> bool:
    change = possible_change(test)
    spread = summary.log.outcome[summary.log.used].std()
    return bool(change.upper - change.lower > WIDEST_OF_USE * spread)


def _unconfirmed_change(summary: Summary, arm: ArmSummary) -> Finding | None:
    """Any change in the arm's benefit, by the randomization or else the model, that may not be wear."""
    if summary.wear[arm.name].verdict in (FALLS, GROWS):
        return None
    if arm.trend_found is not None and _is_a_claim(arm.trend_found):
        return words.change_may_be_use_or_time(arm.trend_found)
    goal = summary.log.info.goal  # −1 where lower is better, so that an effect that rises is fading
    over_time = goal * _direction(arm.change_over_time)
    if over_time != 0:
        return words.effect_changes_over_study(
            arm=arm.name,
            fades=over_time < 0,
            first=arm.over_time[0],
            last=arm.over_time[-1],
            tested=arm.trend_found is not None,
            units=summary.units,
        )
    with_dose = goal * _direction(summary.dynamics[arm.name].S)  # S is the change under constant use
    if with_dose != 0:
        return words.effect_changes_with_dose_in_model(
            arm=arm.name, fades=with_dose < 0, allows_for_time=summary.arms_change_with_time
        )
    return None


# Can I trust this fit?


def _against_wcls(summary: Summary) -> Finding:
    if summary.not_randomized_because:
        return words.effects_lack_randomization()
    reasons = [arm.no_wcls_because for arm in summary.arms if arm.no_wcls_because]
    if reasons:
        is_a_caution = any(same_finding(caution.text, reasons[0]) for caution in summary.cautions)
        return words.wcls_cannot_check_model(reasons[0], is_a_caution)
    if any(arm.differs_from_wcls for arm in summary.arms):
        return words.model_differs_from_wcls()
    log = summary.log
    return words.model_agrees_with_wcls(
        probabilities_logged=bool(np.isfinite(log.probability[log.used]).any()),
        adjusted_for_them=summary.adjusted_for_probabilities,
    )


# What do I do next?


def _next_steps(summary: Summary, further: Further | None) -> list[Finding]:
    if summary.not_randomized_because:
        return [words.next_mend_randomization()]
    if not summary.converged:
        return [words.next_fit_again()]
    steps = [
        words.next_before_reporting(
            has_cautions=bool(summary.cautions), checked=further is not None, has_wcls=summary.has_wcls
        )
    ]
    if any(_unconfirmed_change(summary, arm) is not None for arm in summary.arms):
        advice = words.next_tell_use_from_time(
            try_curves=summary.in_time != "curve", had_random_rates=summary.log.info.random_rates
        )
        steps.append(advice)
    if further and further.policy:
        steps.append(further.policy)
    steps.append(words.next_start_from_priors())
    return steps
