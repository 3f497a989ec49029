"""What may be claimed from the standard estimates, and the paragraph that says how they were made.

This file only decides, and `_wording/standard.py` has the words. A claim needs a two-sided p-value below
0.05. A fit leads with these same sentences.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from rogue_bayes._core.findings import Finding, is_a
from rogue_bayes._randomization.balance import PLAINLY_UNBALANCED
from rogue_bayes._randomization.chance import randomized_rows
from rogue_bayes._randomization.probabilities import probabilities_vary
from rogue_bayes._standard.description import CovariateBalance, Description
from rogue_bayes._standard.results import EMEE, WCLS, Effect, Moderation, Results
from rogue_bayes._wording import standard as words
from rogue_bayes._wording.trial import CHANGES_TO_A_TRIAL


def about_effect(results: Results, effects: Iterable[Effect], arm: str, against: str) -> Finding:
    """One comparison among `effects`, led by the primary method or else by one that could test it."""
    own = [effect for effect in effects if (effect.arm, effect.against) == (arm, against)]
    tested = [effect for effect in own if effect.is_tested]
    if not tested:
        plain = next((effect for effect in own if effect.method != EMEE), own[0])
        has_estimate = plain.method != EMEE and math.isfinite(plain.test.estimate)
        difference = plain.test.estimate if has_estimate else None
        return words.effect_is_untested(
            arm, against, difference, str(plain.term), plain.reason, results.units
        )
    lead = tested[0]
    return words.effect_by_randomization(
        arm=arm,
        against=against,
        term=lead.term,
        method=lead.method,
        direction=int(np.sign(lead.test.estimate)) if lead.is_clear else 0,
        p_value=lead.test.p_two_sided,
        difference=next((each.test.as_estimate() for each in tested if each.method != EMEE), None),
        log_ratio=next((each.test.as_estimate() for each in tested if each.method == EMEE), None),
        units=results.units,
    )


def about_effects(results: Results, effects: Sequence[Effect]) -> list[Finding]:
    """A sentence for each term and comparison."""
    figures = dict.fromkeys((effect.term, effect.arm, effect.against) for effect in effects)
    return [
        about_effect(results, [effect for effect in effects if effect.term == term], arm, against)
        for term, arm, against in figures
    ]


def _by_method(found: Iterable[Moderation], arm: str) -> tuple[Moderation, Moderation | None]:
    """The arm's result as a difference and, if it could be tested so, as a ratio."""
    own = {each.method: each for each in found if each.arm == arm}
    ratio = own.get(EMEE)
    return own[WCLS], ratio if ratio and not ratio.reason else None


def _about_ratio(difference: Moderation, ratio: Moderation | None, per: str) -> Finding | None:
    if ratio is None:
        return None
    return words.ratio_beside_difference(
        changes=ratio.is_clear,
        difference_changes=difference.is_clear,
        p_value=ratio.p_value,
        log_slope=ratio.slopes[0].test.as_estimate() if ratio.levels and not ratio.is_category else None,
        per=per,
    )


def about_trend(results: Results, arm: str) -> Finding:
    trend, ratio = _by_method(results.trends, arm)
    if trend.reason:
        return words.dependence_is_untested(arm, "time in the study", trend.reason)
    slope = trend.slopes[0].test
    return words.trend_by_randomization(
        arm=arm,
        direction=results.log.info.goal * int(np.sign(slope.estimate)) if trend.is_clear else 0,
        p_value=trend.p_value,
        slope=slope.as_estimate(),
        per=results.clock.unit,
        first=trend.levels[0].test.as_estimate(),
        last=trend.levels[-1].test.as_estimate(),
        ratio=_about_ratio(trend, ratio, per=results.clock.unit),
        units=results.units,
    )


def about_moderation(results: Results, arm: str, moderator: str) -> Finding:
    found, ratio = _by_method((each for each in results.moderation if each.moderator == moderator), arm)
    if found.reason:
        return words.dependence_is_untested(arm, moderator, found.reason)
    by_size = sorted(found.levels, key=lambda level: level.test.estimate)
    return words.moderation_by_randomization(
        arm=arm,
        moderator=results.log.info.covariate_label(moderator),
        depends=found.is_clear,
        p_value=found.p_value,
        slope=found.slopes[0].test.as_estimate() if found.levels and not found.is_category else None,
        extremes={level.term: level.test.as_estimate() for level in by_size[-1:] + by_size[:1]},
        ratio=_about_ratio(found, ratio, per="unit"),
        units=results.units,
    )


def about_trial(description: Description) -> list[Finding]:
    """The trial's size, and then anything about its randomization that a reader should not overlook."""
    flow = description.flow
    sentences = [
        words.trial_in_brief(
            participants=flow.participants,
            decision_points=flow.decision_points,
            available=flow.available,
            missing_outcome=description.overall.missing_outcome,
            analysed=flow.analysed,
        )
    ]
    paused = {arm.arm: arm.paused for arm in description.arms if arm.paused}
    if paused or flow.not_randomized:
        sentences.append(words.decisions_without_a_choice(flow.not_randomized, paused))
    for arm in description.arms:
        if arm.p_value < PLAINLY_UNBALANCED:
            among_prompts = len(description.arms) > 2 and math.isfinite(arm.expected_share_of_prompts)
            sentences.append(
                words.share_differs_from_probability(
                    arm=arm.arm,
                    share=arm.share,
                    expected=arm.mean_probability if math.isfinite(arm.mean_probability) else None,
                    of_prompts=(arm.share_of_prompts, arm.expected_share_of_prompts)
                    if among_prompts
                    else None,
                )
            )
    return sentences


def doubts_about_balance(baseline: str, balance: Sequence[CovariateBalance]) -> list[Finding]:
    """The level is shared among the table's rows, of which a category with many levels makes many."""
    unbalanced = [each for each in balance if each.balance.p_value < PLAINLY_UNBALANCED / len(balance)]
    pairs = dict.fromkeys((each.covariate, each.arm) for each in unbalanced)
    return [words.covariate_is_unbalanced(covariate, arm, baseline) for covariate, arm in pairs]


def about_design(results: Results, description: Description) -> Finding:
    """The first half of the methods: the probabilities, availability and missing data."""
    log = results.log
    randomized = randomized_rows(log)
    logged = np.isfinite(log.probability[randomized])
    ranges = {
        arm.arm: (arm.lowest_probability, arm.highest_probability)
        for arm in description.arms
        if math.isfinite(arm.lowest_probability)
    }
    flow = description.flow
    return words.methods_of_design(
        participants=flow.participants,
        decision_points=flow.decision_points,
        skipped=flow.skipped,
        available=flow.available,
        arms=log.arms,
        probabilities=ranges,
        varied=probabilities_vary(log, randomized),
        without_probability=int((~logged).sum()),
        not_randomized=flow.not_randomized,
        paused={arm.arm: arm.paused for arm in description.arms if arm.paused},
        outcome=log.info.outcome_in_words,
        no_arm=flow.no_arm,
        no_outcome=flow.no_outcome,
        no_control=flow.no_control,
        analysed=flow.analysed,
        changes=[note for note in log.info.notes if is_a(note, *CHANGES_TO_A_TRIAL)],
    )


def controls_in_words(results: Results) -> list[str]:
    return [results.log.info.covariate_label(name) for name in results.controls]


def about_estimation(results: Results) -> Finding:
    """The second half: the estimators, their controls, their correction and their sidedness."""
    used = [method for method in results.methods if _any_tested(results.effects, method)]
    if not used:
        return words.methods_without_tests(results.effects[-1].reason)
    has_trend = any(not trend.reason for trend in results.trends)
    return words.methods_of_estimation(
        methods=used,
        binary=results.units.binary,
        baseline=results.log.baseline,
        merged=results.any_prompt,
        controls=controls_in_words(results),
        time_unit=results.clock.unit if has_trend else None,
        moderators=list(dict.fromkeys(each.moderator for each in results.moderation if not each.reason)),
    )


def _any_tested(effects: Iterable[Effect], method: str) -> bool:
    return any(effect.is_tested and effect.method == method for effect in effects)
