"""The branches in the words of the pooled tests and the cross-check."""

from rogue_bayes._core.estimate import Estimate
from rogue_bayes._wording import analysis as words


def test_a_verdict_gives_its_parts_in_order():
    difference = words.rested_answers_differ(
        words.only_the_posterior_finds_benefit("corrected"), words.gap_from_borderline_evidence()
    )
    text = words.cross_check_verdict(
        cautions=[words.verdict_on_few_participants(9)],
        agreement=words.methods_differ([difference]),
        conclusions=[words.arm_beats_baseline(rested=False, baseline="none", tested=True)],
        risk_ratio=words.risk_ratio_by_posterior_alone(Estimate(value=1.5, lower=1.1, upper=2), alpha=0.05),
    )
    assert text == (
        "With only 9 participants, every error rate is approximate. The methods differ. Rested, the "
        "posterior finds a benefit and the corrected test does not. Their estimates are close, and the "
        "evidence lies near the threshold. Treat it as unsettled. As delivered, it is better than none. As "
        "delivered, the risk ratio (95% interval) is 1.50 (1.10 to 2.00), by the posterior alone."
    )


def test_an_untested_conclusion_says_so():
    text = words.arm_probably_worse_than_baseline(rested=True, baseline="none", tested=False)
    assert text == "Rested, it is probably worse than none, by the posterior alone."


def test_wcls_is_recommended_with_a_proviso_or_not_at_all():
    gap = words.estimates_far_apart("wcls", by_test=0.9, by_posterior=0.5)
    cause = words.gap_from_misfit()
    assert gap == "WCLS estimates 0.90 and the posterior 0.50"
    assert words.delivered_answers_differ(gap, cause, False).endswith("rests on the randomization alone.")
    assert words.delivered_answers_differ(gap, cause, True).endswith("the probabilities really were fixed.")
    assert "Trust WCLS" not in words.delivered_answers_differ_and_wcls_warned(gap)


def test_the_pooled_tests_remarks():
    assert "a fifth of the time" in words.pooled_test_with_fitted_dynamics()
    assert words.series_too_short_to_pool({"walk": 1, "stand": 5}).endswith(": 1 for walk, 5 for stand.")
    assert "extrapolation" in words.pooled_test_misses_benefit(few_outcomes=False)
    assert "extrapolation" not in words.pooled_test_misses_benefit(few_outcomes=True)


def test_a_remark_names_the_tests_that_made_it():
    remark = words.pooled_test_ignores_covariates()
    assert words.remark_from_tests(True, ["WCLS", "EMEE"], remark) == f"Warning, WCLS and EMEE: {remark}"
    assert words.remark_from_tests(False, ["WCLS"], remark) == f"Note, WCLS: {remark}"
