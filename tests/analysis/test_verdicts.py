"""The rules by which the cross-check says whether the methods agree, and why not."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import SAVED, codes

import rogue_bayes as rb
from rogue_bayes._analysis.verdicts import (
    Circumstances,
    Evidence,
    PosteriorContrast,
    circumstances_of,
    risk_ratio_verdict,
    verdict,
)
from rogue_bayes._randomization.contrast import Contrast
from rogue_bayes._randomization.wcls import WclsContrast

YES = Contrast(estimate=0.5, se=0.1, p_value=0.001, reject=True)
NO = Contrast(estimate=0.5, se=0.4, p_value=0.1, reject=False)
NEARLY = Contrast(estimate=0.5, se=0.11, p_value=0.03, reject=False)
FAR = replace(YES, estimate=0.9)
NO_ANSWER = Contrast(estimate=math.nan, se=math.nan, p_value=math.nan, reject=False)
SURE = PosteriorContrast(mean=0.5, sd=0.1, prob_positive=0.999, prob_above_effect=None, reject=True)
UNSURE = replace(SURE, sd=0.4, prob_positive=0.9, reject=False)
HARMFUL = replace(SURE, mean=-0.5, prob_positive=0.001, reject=False)


def parts_of_verdict(circumstances=None, **changes):
    """Every method finds a benefit, apart from the `changes`."""
    evidence = replace(Evidence(YES, YES, YES, SURE, SURE), **changes)
    return verdict(evidence, Circumstances(baseline="none", **circumstances or {})).fields


def the_difference(circumstances=None, **changes):
    agreement = parts_of_verdict(circumstances, **changes)["agreement"]
    assert agreement.code == "methods_differ"
    (difference,) = agreement.fields["differences"]
    return difference


def test_methods_that_agree_give_a_conclusion_about_each_effect():
    parts = parts_of_verdict()
    assert parts["agreement"].code == "methods_agree"
    assert codes(parts["conclusions"]) == ["arm_beats_baseline", "arm_beats_baseline"]
    assert [each.fields["rested"] for each in parts["conclusions"]] == [True, False]


def test_the_two_effects_may_differ_while_the_methods_agree():
    parts = parts_of_verdict(wcls=NO, posterior_as_delivered=UNSURE)
    assert parts["agreement"].code == "methods_agree"
    assert codes(parts["conclusions"])[1:] == [
        "arm_not_shown_to_beat_baseline",
        "two_effects_answer_different_questions",
    ]


def test_with_no_test_the_posterior_stands_alone():
    parts = parts_of_verdict(pooled=NO_ANSWER, corrected=NO_ANSWER, wcls=NO_ANSWER, posterior=HARMFUL)
    assert parts["agreement"].code == "posterior_unchecked"
    rested = parts["conclusions"][0]
    assert (rested.code, rested.fields["tested"]) == ("arm_probably_worse_than_baseline", False)


@pytest.mark.parametrize(
    ("corrected", "circumstances", "gap", "cause"),
    [
        (NO, {}, "only_the_posterior_finds_benefit", "gap_from_the_prior"),
        (FAR, {}, "estimates_far_apart", "gap_from_the_prior"),
        (NEARLY, {}, "only_the_posterior_finds_benefit", "gap_from_borderline_evidence"),
        (NO, {"few_outcomes": True}, "only_the_posterior_finds_benefit", "gap_from_few_outcomes"),
    ],
)
def test_a_difference_about_the_rested_effect_gets_its_likely_cause(corrected, circumstances, gap, cause):
    difference = the_difference(circumstances, corrected=corrected, pooled=corrected)
    assert difference.code == "rested_answers_differ"
    assert codes(difference.fields.values()) == [gap, cause]


@pytest.mark.parametrize(
    ("wcls", "circumstances", "cause"),
    [
        (NO, {}, "gap_from_spread_between_people"),
        (NEARLY, {}, "gap_from_borderline_evidence"),
        (FAR, {}, "gap_from_misfit"),
        (FAR, {"model_discounts_outliers": True}, "gap_from_discounted_outliers"),
    ],
)
def test_a_difference_about_the_delivered_effect_gets_its_likely_cause(wcls, circumstances, cause):
    difference = the_difference(circumstances, wcls=wcls)
    assert (difference.code, difference.fields["cause"].code) == ("delivered_answers_differ", cause)


def test_an_effect_in_dispute_gets_no_conclusion():
    assert [each.fields["rested"] for each in parts_of_verdict(wcls=FAR)["conclusions"]] == [True]


def test_wcls_is_not_recommended_over_its_own_warning():
    difference = the_difference({"wcls_warned": True}, posterior_as_delivered=UNSURE)
    assert difference.code == "delivered_answers_differ_and_wcls_warned"
    assert difference.fields["gap"].code == "only_the_test_finds_benefit"


def test_the_papers_test_is_held_against_the_corrected_one_or_else_the_posterior():
    assert the_difference(corrected=NO, posterior=UNSURE).code == "pooled_test_alone_finds_benefit"
    assert the_difference(pooled=NO).code == "pooled_test_misses_benefit"
    assert the_difference(pooled=NO, corrected=NO_ANSWER).code == "pooled_test_misses_benefit"


EMEE = WclsContrast(**vars(YES), p_two_sided=0.002, lower=0.3, upper=0.7)


@pytest.mark.parametrize(
    ("emee", "warned", "code"),
    [
        (EMEE, False, "risk_ratios_agree"),
        (replace(EMEE, estimate=0.9), False, "risk_ratios_differ"),
        (replace(EMEE, estimate=0.9), True, "risk_ratios_and_emee_warned"),
        (NO_ANSWER, False, "risk_ratio_by_posterior_alone"),
    ],
)
def test_the_risk_ratio(emee, warned, code):
    finding = risk_ratio_verdict(
        emee, SURE, ratio_draws=np.linspace(1, 2, 101), alpha=0.1, emee_warned=warned
    )
    assert finding.code == code
    ratio = finding.fields["by_posterior"]
    assert (ratio.lower, ratio.value, ratio.upper) == pytest.approx((1.05, 1.5, 1.95))
    if emee is not NO_ANSWER:
        assert finding.fields["by_emee"].lower == pytest.approx(math.exp(0.3))


@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
def test_few_outcomes_are_read_off_the_fit(pilot_fit):
    short = rb.load(SAVED / "fit_v1.nc")  # 20 decisions each, among three arms
    assert circumstances_of(short, arm=1, wcls_warned=False).few_outcomes
    assert not circumstances_of(pilot_fit, arm=1, wcls_warned=False).few_outcomes
