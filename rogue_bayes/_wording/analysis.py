"""What the pooled tests and the cross-check say.

The cross-check sets classical tests beside the posterior, for two effects of each arm: *rested*, before any
habituation, and *as delivered* in the trial. An arm's verdict is one finding, `cross_check_verdict`, whose
fields hold its sentences as findings of their own. The paper is by Li, Mintz, Carpenter and Buman. In its
model θ is an arm's level, and S is the change in the arm's outcome under constant use.
"""

from collections.abc import Mapping, Sequence

from rogue_bayes._core.display import counted, number
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding, worded

# The paper's pooled test


@worded
def pooled_test_needs_linear_family(family: str) -> str:
    return (
        f"The paper's pooled test does not apply to a {family} fit. It is least squares on an outcome whose "
        "mean is θ plus the state, and this family's mean is not linear in them. Use the posterior or wcls."
    )


@worded
def pooled_test_with_fitted_dynamics() -> str:
    return (
        "The dynamics were fitted on this same log, and the paper's test takes them as known. Its standard "
        "error is then much too small, and it rejects a true null far too often: a fifth of the time or "
        "more, at a nominal 2.5%. Draw no conclusion from it; use the corrected test or the posterior in "
        "cross_check."
    )


@worded
def pooled_test_with_varying_probabilities() -> str:
    return (
        "The probabilities vary in this log. If they followed the outcomes, each participant's own least "
        "squares is biased, and even with the true dynamics the test can reject a true null two or three "
        "times too often."
    )


@worded
def series_too_short_to_pool(left_out: Mapping[str, int]) -> str:
    """`left_out` counts participants, by arm."""
    return _left_out_of_average("fewer than two outcomes", left_out)


@worded
def series_too_large_to_pool(left_out: Mapping[str, int]) -> str:
    """`left_out` counts participants, by arm."""
    return _left_out_of_average("outcomes too large to fit precisely", left_out)


def _left_out_of_average(cause: str, left_out: Mapping[str, int]) -> str:
    listed = ", ".join(f"{count} for {arm}" for arm, count in left_out.items())
    return f"Participants left out of an arm's average, with {cause}: {listed}."


@worded
def no_series_to_pool(arm: str) -> str:
    return f"No participant has an estimator for {arm}, so it cannot be compared."


@worded
def one_series_dominates_pool(arm: str, share: float) -> str:
    return (
        f"One participant gives {share:.0%} of the variance for {arm}: the paper's average is unweighted, so "
        "a series with few or close pulls dominates it."
    )


@worded
def pooled_test_assumes_known_dynamics() -> str:
    return "The test holds its level only if the dynamics are right and come from outside this log."


@worded
def pooled_test_ignores_covariates() -> str:
    return "The log's covariates are not adjusted for."


# The corrected pooled test


@worded
def corrected_test_needs_linear_family(family: str) -> str:
    return (
        f"The corrected test does not apply to a {family} fit: it extrapolates to rest along a straight line "
        "in dose, and this family's mean is not linear in the state."
    )


@worded
def corrected_test_needs_participants(needed: int) -> str:
    return f"The corrected test counts participants, and needs at least {needed}."


@worded
def corrected_test_has_no_estimate(arm: str) -> str:
    return (
        f"It has no estimate for {arm}: too few participants have outcomes under it, or under the baseline."
    )


@worded
def corrected_test_estimates_curves() -> str:
    return (
        "It estimates each arm's curve in time for itself, so its rested effect is the one at entry. It "
        "takes from the model how far the arms' curves may differ, and a larger difference can mislead it."
    )


@worded
def corrected_test_with_habituating_baseline(baseline: str, lower_is_better: bool = False) -> str:
    sign = "positive" if lower_is_better else "negative"
    return (
        f"The outcome under {baseline} has a {sign} S in the model. Where half-lives differ between "
        "people, that makes the test reject a little too readily, so doubt a p-value close to the limit."
    )


# The cross-check as a whole


@worded
def cross_check_verdict(
    cautions: Sequence[Finding],
    agreement: Finding,
    conclusions: Sequence[Finding],
    risk_ratio: Finding | None,
) -> str:
    """`agreement` is `methods_agree`, `methods_differ` or `posterior_unchecked`."""
    sentences = [*cautions, agreement, *conclusions]
    if risk_ratio is not None:
        sentences.append(risk_ratio)
    return " ".join(sentences)


@worded
def remark_from_tests(is_warning: bool, tests: Sequence[str], remark: Finding) -> str:
    kind = "Warning" if is_warning else "Note"
    return f"{kind}, {' and '.join(tests)}: {remark}"


# Cautions that open a verdict


@worded
def verdict_on_unrandomized_log() -> str:
    return "The arms were NOT PROPERLY RANDOMIZED, so every method may be biased: see the reason below."


@worded
def verdict_on_unconverged_fit() -> str:
    return "The fit has NOT CONVERGED, so rely on neither the posterior nor the pooled tests."


@worded
def verdict_on_doubtful_log() -> str:
    return "The log MAY BE MISREAD, which would bias every method: see the warning."


@worded
def verdict_on_few_participants(participants: int) -> str:
    return f"With only {counted(participants, 'participant')}, every error rate is approximate."


@worded
def verdict_on_free_initial_mean() -> str:
    return "This model frees the mean start, which the corrected test takes to be at rest."


# Whether the methods agree


@worded
def methods_agree() -> str:
    return "The methods agree, within their errors."


@worded
def posterior_unchecked() -> str:
    return "No test applies here, so the posterior stands unchecked."


@worded
def methods_differ(differences: Sequence[Finding]) -> str:
    return " ".join(["The methods differ.", *differences])


@worded
def rested_answers_differ(gap: Finding, cause: Finding) -> str:
    return f"Rested, {gap}. {cause} Treat it as unsettled."


@worded
def delivered_answers_differ(gap: Finding, cause: Finding, probabilities_assumed: bool) -> str:
    proviso = ", provided that the probabilities really were fixed" if probabilities_assumed else ""
    return f"As delivered, {gap}. {cause} Trust WCLS, which rests on the randomization alone{proviso}."


@worded
def delivered_answers_differ_and_wcls_warned(gap: Finding) -> str:
    return (
        f"As delivered, {gap}. WCLS has a warning of its own, which is the likely reason. Do not rely on it "
        "here."
    )


@worded
def pooled_test_alone_finds_benefit() -> str:
    return (
        "Disregard the benefit that the paper's pooled test finds: its standard error leaves out the spread "
        "between people and the doubt about the dynamics."
    )


@worded
def pooled_test_misses_benefit(few_outcomes: bool) -> str:
    cause = "few pulls" if few_outcomes else "extrapolation to rest from each participant's series alone"
    return f"The paper's pooled test misses the benefit, most likely through {cause}."


# The `gap` between a test and the posterior. These are clauses, and `test` is "corrected" or "wcls".

_TESTS = {"corrected": "the corrected test", "wcls": "WCLS"}


@worded
def only_the_test_finds_benefit(test: str) -> str:
    return f"{_TESTS[test]} finds a benefit and the posterior does not"


@worded
def only_the_posterior_finds_benefit(test: str) -> str:
    return f"the posterior finds a benefit and {_TESTS[test]} does not"


@worded
def estimates_far_apart(test: str, by_test: float, by_posterior: float) -> str:
    return f"{_TESTS[test]} estimates {number(by_test, 2)} and the posterior {number(by_posterior, 2)}"


# The likely `cause` of a gap


@worded
def gap_from_few_outcomes() -> str:
    return "The likely reason is few pulls: most participants got this arm, or the baseline, too seldom."


@worded
def gap_from_the_prior() -> str:
    return (
        "The likely reason is the prior, which steadies an extrapolation to rest that the log leaves loose."
    )


@worded
def gap_from_discounted_outliers() -> str:
    return "WCLS compares means, and this model discounts outliers."


@worded
def gap_from_misfit() -> str:
    return "The model may not describe this log, so run the checks."


@worded
def gap_from_spread_between_people() -> str:
    return "The likely reason is spread between people: the posterior speaks of these participants alone."


@worded
def gap_from_borderline_evidence() -> str:
    return "Their estimates are close, and the evidence lies near the threshold."


# Conclusions. `tested` says whether a classical test stands beside the posterior.


@worded
def arm_beats_baseline(rested: bool, baseline: str, tested: bool) -> str:
    return _standing("better than", rested, baseline, tested)


@worded
def arm_probably_worse_than_baseline(rested: bool, baseline: str, tested: bool) -> str:
    return _standing("probably worse than", rested, baseline, tested)


@worded
def arm_not_shown_to_beat_baseline(rested: bool, baseline: str, tested: bool) -> str:
    return _standing("not shown to be better than", rested, baseline, tested)


def _standing(comparison: str, rested: bool, baseline: str, tested: bool) -> str:
    effect = "Rested" if rested else "As delivered"
    source = "" if tested else ", by the posterior alone"
    return f"{effect}, it is {comparison} {baseline}{source}."


@worded
def two_effects_answer_different_questions() -> str:
    return (
        "The rested and as-delivered effects answer different questions: the rested one is an extrapolation "
        "to rest, so it leans on the model and is less certain."
    )


# The risk ratio, for a binary outcome. The posterior's is its median.


@worded
def risk_ratio_by_posterior_alone(by_posterior: Estimate, alpha: float) -> str:
    return f"{_risk_ratio_is(alpha)} {_ratio(by_posterior)}, by the posterior alone."


@worded
def risk_ratios_agree(by_emee: Estimate, by_posterior: Estimate, alpha: float) -> str:
    return _both_ratios(by_emee, by_posterior, alpha)


@worded
def risk_ratios_differ(by_emee: Estimate, by_posterior: Estimate, alpha: float) -> str:
    both = _both_ratios(by_emee, by_posterior, alpha)
    return f"{both} They differ, so report EMEE's, which rests on the randomization alone."


@worded
def risk_ratios_and_emee_warned(by_emee: Estimate, by_posterior: Estimate, alpha: float) -> str:
    return f"{_both_ratios(by_emee, by_posterior, alpha)} EMEE has a warning of its own."


def _both_ratios(by_emee: Estimate, by_posterior: Estimate, alpha: float) -> str:
    return f"{_risk_ratio_is(alpha)} {_ratio(by_emee)} by EMEE and {_ratio(by_posterior)} by the posterior."


def _risk_ratio_is(alpha: float) -> str:
    return f"As delivered, the risk ratio ({100 * (1 - alpha):g}% interval) is"


def _ratio(ratio: Estimate) -> str:
    return f"{number(ratio.value)} ({number(ratio.lower)} to {number(ratio.upper)})"
