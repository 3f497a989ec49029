"""The cross-check's verdict on one arm: whether the methods agree, and if not, why and which to trust.

Each effect that the posterior gives is held against a classical test of the same effect:

    rested, before any habituation   the corrected pooled test, and as a side matter that of Li et al.'s paper
    as delivered in the trial        weighted and centred least squares (WCLS)
    the as-delivered risk ratio      WCLS's counterpart for a binary outcome (EMEE)

Two methods differ if only one of them finds a benefit, or if their estimates are far apart. The likely cause
is then chosen by rule of thumb. This file only decides: `_wording/analysis.py` has the sentences.
"""

import math
from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Tabulated
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding
from rogue_bayes._fitting.result import Fit
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.chance import hardly_randomized
from rogue_bayes._randomization.contrast import Contrast
from rogue_bayes._randomization.wcls_result import WclsContrast
from rogue_bayes._rogue.families import family_named
from rogue_bayes._wording import analysis as words

FEW_OUTCOMES = 10  # under an arm, for the median participant
FEW_PARTICIPANTS = 15
FAR_APART = 1.5  # standard errors. Both estimates come from the same data, so this gap is already large.
MUCH_LESS_PRECISE = 1.25  # a test's standard error, over the posterior's standard deviation
PROBABLY_WORSE = 0.025  # the posterior probability of a benefit, below which the arm is called worse


@dataclass(frozen=True)
class PosteriorContrast(Tabulated):
    """What the posterior says of one arm against the baseline, in a form to set beside a classical test.

    Where a lower outcome is better, each probability is that of a fall.

    Attributes:
        mean: The effect's posterior mean.
        sd: Its posterior standard deviation.
        prob_positive: The probability that the effect is above zero.
        prob_above_effect: The probability that it is above Δ, the `effect` given to `cross_check`. This is
            None except for the rested effect.
        reject: Whether `prob_positive` is above 1 − level, where the level is alpha divided by the number of
            active arms. It is the counterpart of a test's rejection.
    """

    mean: float
    sd: float
    prob_positive: float
    prob_above_effect: float | None
    reject: bool


@dataclass(frozen=True)
class Evidence(Tabulated):
    """Each method's answer for one arm. A test that does not apply has NaNs."""

    pooled: Contrast
    corrected: Contrast
    wcls: Contrast
    posterior: PosteriorContrast  # of the rested effect
    posterior_as_delivered: PosteriorContrast


@dataclass(frozen=True, kw_only=True)
class Circumstances:
    """What else is known about one arm's comparison, which may explain a difference between methods."""

    baseline: str
    cautions: tuple[Finding, ...] = ()  # doubts about the whole fit
    few_outcomes: bool = False  # most participants had few under this arm, or under the baseline
    wcls_warned: bool = False
    probabilities_assumed: bool = False  # the log lacks some, so WCLS took them to be fixed
    model_discounts_outliers: bool = False


def circumstances_of(fit: Fit, arm: int, wcls_warned: bool) -> Circumstances:
    """`arm` is a position in the log's arms."""
    log = fit.log
    return Circumstances(
        baseline=log.baseline,
        cautions=tuple(_cautions(fit)),
        few_outcomes=min(_median_outcomes(log, 0), _median_outcomes(log, arm)) < FEW_OUTCOMES,
        wcls_warned=wcls_warned,
        probabilities_assumed=bool(np.isnan(log.probability[log.used]).any()),
        model_discounts_outliers=family_named(fit.spec.family).discounts_outliers,
    )


def _cautions(fit: Fit) -> list[Finding]:
    """Conditions under which the error rates in docs/results.md cannot be counted on."""
    cautions = []
    if hardly_randomized(fit.log):
        cautions.append(words.verdict_on_unrandomized_log())
    if not fit.converged:
        cautions.append(words.verdict_on_unconverged_fit())
    if fit.log.info.warnings:
        cautions.append(words.verdict_on_doubtful_log())
    if len(fit.log.participants) < FEW_PARTICIPANTS:
        cautions.append(words.verdict_on_few_participants(len(fit.log.participants)))
    if fit.spec.options["free_initial_mean"]:
        cautions.append(words.verdict_on_free_initial_mean())
    return cautions


def _median_outcomes(log: TrialLog, arm: int) -> float:
    outcomes = np.bincount(log.person[log.used & (log.arm == arm)], minlength=len(log.participants))
    return float(np.median(outcomes))


def verdict(evidence: Evidence, circumstances: Circumstances, risk_ratio: Finding | None = None) -> Finding:
    """The arm's whole verdict. `risk_ratio` is from `risk_ratio_verdict`, for a binary outcome."""
    about_rested = _rested_difference(evidence.corrected, evidence.posterior, circumstances)
    about_delivered = _delivered_difference(evidence.wcls, evidence.posterior_as_delivered, circumstances)
    about_pooled = _pooled_difference(evidence, circumstances)
    differences = [each for each in (about_rested, about_delivered, about_pooled) if each is not None]
    if differences:
        agreement = words.methods_differ(differences)
    elif _has_answer(evidence.corrected) or _has_answer(evidence.wcls):
        agreement = words.methods_agree()
    else:
        agreement = words.posterior_unchecked()

    # Only an effect that is not in dispute gets a conclusion.
    baseline = circumstances.baseline
    conclusions = []
    if about_rested is None:
        conclusions.append(_conclusion(evidence.corrected, evidence.posterior, baseline, rested=True))
    if about_delivered is None:
        conclusions.append(
            _conclusion(evidence.wcls, evidence.posterior_as_delivered, baseline, rested=False)
        )
    if evidence.posterior.reject != evidence.posterior_as_delivered.reject:
        conclusions.append(words.two_effects_answer_different_questions())
    return words.cross_check_verdict(
        cautions=circumstances.cautions, agreement=agreement, conclusions=conclusions, risk_ratio=risk_ratio
    )


def risk_ratio_verdict(
    emee: Contrast, posterior: PosteriorContrast, *, ratio_draws: Floats, alpha: float, emee_warned: bool
) -> Finding:
    """EMEE's risk ratio beside the posterior's. `emee` and `posterior` are on the log scale."""
    median, lower, upper = np.quantile(ratio_draws, [0.5, alpha / 2, 1 - alpha / 2]).tolist()
    by_posterior = Estimate(value=median, lower=lower, upper=upper)
    if not isinstance(emee, WclsContrast) or not _has_answer(emee):
        return words.risk_ratio_by_posterior_alone(by_posterior, alpha)

    ratio, lower, upper = np.exp([emee.estimate, emee.lower, emee.upper]).tolist()
    by_emee = Estimate(value=ratio, lower=lower, upper=upper)
    if emee_warned:
        return words.risk_ratios_and_emee_warned(by_emee, by_posterior, alpha)
    if _differ(emee, posterior):
        return words.risk_ratios_differ(by_emee, by_posterior, alpha)
    return words.risk_ratios_agree(by_emee, by_posterior, alpha)


def _has_answer(test: Contrast) -> bool:
    return not math.isnan(test.p_value)


def _far_apart(test: Contrast, posterior: PosteriorContrast) -> bool:
    return abs(test.estimate - posterior.mean) > FAR_APART * max(test.se, posterior.sd)


def _much_less_precise(test: Contrast, posterior: PosteriorContrast) -> bool:
    return test.se > MUCH_LESS_PRECISE * posterior.sd


def _differ(test: Contrast, posterior: PosteriorContrast) -> bool:
    return _has_answer(test) and (test.reject != posterior.reject or _far_apart(test, posterior))


def _gap(name: str, test: Contrast, posterior: PosteriorContrast) -> Finding:
    """In what way the test of this name differs from the posterior."""
    if test.reject == posterior.reject:
        return words.estimates_far_apart(name, by_test=test.estimate, by_posterior=posterior.mean)
    if test.reject:
        return words.only_the_test_finds_benefit(name)
    return words.only_the_posterior_finds_benefit(name)


def _rested_difference(
    corrected: Contrast, posterior: PosteriorContrast, circumstances: Circumstances
) -> Finding | None:
    if not _differ(corrected, posterior):
        return None
    if circumstances.few_outcomes:
        cause = words.gap_from_few_outcomes()
    elif _far_apart(corrected, posterior) or _much_less_precise(corrected, posterior):
        cause = words.gap_from_the_prior()
    else:
        cause = words.gap_from_borderline_evidence()
    return words.rested_answers_differ(_gap("corrected", corrected, posterior), cause)


def _delivered_difference(
    wcls: Contrast, posterior: PosteriorContrast, circumstances: Circumstances
) -> Finding | None:
    if not _differ(wcls, posterior):
        return None
    gap = _gap("wcls", wcls, posterior)
    if circumstances.wcls_warned:
        return words.delivered_answers_differ_and_wcls_warned(gap)
    if _far_apart(wcls, posterior) and circumstances.model_discounts_outliers:
        cause = words.gap_from_discounted_outliers()
    elif _far_apart(wcls, posterior):
        cause = words.gap_from_misfit()
    elif _much_less_precise(wcls, posterior):
        cause = words.gap_from_spread_between_people()
    else:
        cause = words.gap_from_borderline_evidence()
    return words.delivered_answers_differ(gap, cause, circumstances.probabilities_assumed)


def _pooled_difference(evidence: Evidence, circumstances: Circumstances) -> Finding | None:
    """The paper's test is held against the corrected one, or against the posterior if that has no answer."""
    trusted = evidence.corrected if _has_answer(evidence.corrected) else evidence.posterior
    if not _has_answer(evidence.pooled) or evidence.pooled.reject == trusted.reject:
        return None
    if evidence.pooled.reject:
        return words.pooled_test_alone_finds_benefit()
    return words.pooled_test_misses_benefit(circumstances.few_outcomes)


def _conclusion(test: Contrast, posterior: PosteriorContrast, baseline: str, *, rested: bool) -> Finding:
    """How the arm stands against the baseline, where the test does not contradict the posterior."""
    tested = _has_answer(test)
    if posterior.reject:
        return words.arm_beats_baseline(rested, baseline, tested)
    if posterior.prob_positive < PROBABLY_WORSE:
        return words.arm_probably_worse_than_baseline(rested, baseline, tested)
    return words.arm_not_shown_to_beat_baseline(rested, baseline, tested)
