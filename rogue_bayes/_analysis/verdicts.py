"""Whether the methods agree about an arm, and if not, the likely reason and which to trust."""

import math
from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import number
from rogue_bayes._fitting.result import Fit
from rogue_bayes._randomization.contrast import Contrast
from rogue_bayes._randomization.wcls import WclsContrast
from rogue_bayes._rogue.families import family_named

FEW_PULLS = 10  # outcomes under an arm, for the median participant
FEW_PARTICIPANTS = 15


@dataclass(frozen=True)
class PosteriorContrast:
    mean: float
    sd: float
    prob_positive: float
    prob_above_effect: float | None  # for the rested effect only
    reject: bool


@dataclass(frozen=True)
class Evidence:
    pooled: Contrast
    corrected: Contrast
    wcls: Contrast
    posterior: PosteriorContrast
    posterior_as_delivered: PosteriorContrast


def verdict(evidence: Evidence, fit: Fit, arm: int, wcls_warned: bool = False) -> str:
    rested, delivered, baseline = evidence.posterior, evidence.posterior_as_delivered, fit.log.baseline
    few_pulls = _median_pulls(fit, arm) < FEW_PULLS
    rested_gap = _rested_gap(evidence.corrected, rested, few_pulls)
    delivered_gap = _delivered_gap(evidence.wcls, delivered, fit, wcls_warned)
    pooled_gap = _pooled_gap(evidence.pooled, evidence.corrected, rested, few_pulls)
    gaps = [gap for gap in (rested_gap, delivered_gap, pooled_gap) if gap]
    if gaps:
        sentences = ["The methods differ.", *gaps]
    elif _exists(evidence.corrected) or _exists(evidence.wcls):
        sentences = ["The methods agree, within their errors."]
    else:
        sentences = ["No test applies here, so the posterior stands unchecked."]
    if not rested_gap:
        alone = "" if _exists(evidence.corrected) else ", by the posterior alone"
        sentences.append(f"Rested, it is {_standing(rested)} {baseline}{alone}.")
    if not delivered_gap:
        alone = "" if _exists(evidence.wcls) else ", by the posterior alone"
        sentences.append(f"As delivered, it is {_standing(delivered)} {baseline}{alone}.")
    if rested.reject != delivered.reject:
        sentences.append(
            "The rested and as-delivered effects answer different questions: the rested one is an "
            "extrapolation to rest, so it leans on the model and is less certain."
        )
    return " ".join(sentences)


def ratio_verdict(
    test: Contrast, posterior: PosteriorContrast, draws: Floats, alpha: float, warned: bool
) -> str:
    """EMEE's risk ratio beside the posterior's, which has these `draws`."""

    def ratio(values: Floats) -> str:
        return "{} ({} to {})".format(*map(number, values))

    modelled = ratio(np.quantile(draws, [0.5, alpha / 2, 1 - alpha / 2]))
    opening = f"As delivered, the risk ratio ({100 * (1 - alpha):g}% interval) is"
    if not isinstance(test, WclsContrast) or not _exists(test):
        return f"{opening} {modelled}, by the posterior alone."
    estimated = ratio(np.exp([test.estimate, test.lower, test.upper]))
    both = f"{opening} {estimated} by EMEE and {modelled} by the posterior."
    if warned:
        return f"{both} EMEE has a warning of its own."
    if test.reject != posterior.reject or _far_apart(test, posterior):
        return f"{both} They differ, so report EMEE's, which rests on the randomization alone."
    return both


def cautions(fit: Fit, arm: int) -> list[str]:
    """Conditions under which the error rates in docs/results.md cannot be counted on."""
    found = []
    if not fit.converged:
        found.append("The fit has NOT CONVERGED, so rely on neither the posterior nor the pooled tests.")
    if fit.log.info.warnings:
        found.append("The log MAY BE MISREAD, which would bias every method: see the warning.")
    if len(fit.log.participants) < FEW_PARTICIPANTS:
        found.append(f"With only {len(fit.log.participants)} participants, every error rate is approximate.")
    if fit.spec.options["free_initial_mean"]:
        found.append("This model frees the mean start, which the corrected test takes to be at rest.")
    return found


def _exists(test: Contrast) -> bool:
    return not math.isnan(test.p_value)


def _standing(posterior: PosteriorContrast) -> str:
    if posterior.reject:
        return "better than"
    return "probably worse than" if posterior.prob_positive < 0.025 else "not shown to be better than"


def _median_pulls(fit: Fit, arm: int) -> float:
    log = fit.log
    pulls = (
        np.bincount(log.person[log.used & (log.arm == a)], minlength=len(log.participants)) for a in (0, arm)
    )
    return float(min(map(np.median, pulls)))


def _far_apart(test: Contrast, posterior: PosteriorContrast) -> bool:
    """Both come from the same data, so a gap of one and a half standard errors is already large."""
    return abs(test.estimate - posterior.mean) > 1.5 * max(test.se, posterior.sd)


def _who_finds(test: Contrast, name: str, posterior: PosteriorContrast) -> str:
    if test.reject == posterior.reject:
        return f"{name} estimates {number(test.estimate, 2)} and the posterior {number(posterior.mean, 2)}"
    finds, misses = (name, "the posterior") if test.reject else ("the posterior", name)
    return f"{finds} finds a benefit and {misses} does not"


def _rested_gap(test: Contrast, posterior: PosteriorContrast, few_pulls: bool) -> str | None:
    if not _exists(test) or (test.reject == posterior.reject and not _far_apart(test, posterior)):
        return None
    if few_pulls:
        reason = (
            "The likely reason is few pulls: most participants got this arm, or the baseline, too seldom."
        )
    elif _far_apart(test, posterior) or test.se > 1.25 * posterior.sd:
        reason = (
            "The likely reason is the prior, which steadies an extrapolation to rest that the log leaves "
            "loose."
        )
    else:
        reason = "Their estimates are close, and the evidence lies near the threshold."
    return f"Rested, {_who_finds(test, 'the corrected test', posterior)}. {reason} Treat it as unsettled."


def _delivered_gap(test: Contrast, posterior: PosteriorContrast, fit: Fit, warned: bool) -> str | None:
    if not _exists(test) or (test.reject == posterior.reject and not _far_apart(test, posterior)):
        return None
    gap = f"As delivered, {_who_finds(test, 'WCLS', posterior)}."
    if warned:
        return f"{gap} WCLS has a warning of its own, which is the likely reason. Do not rely on it here."
    if _far_apart(test, posterior) and family_named(fit.spec.family).discounts_outliers:
        reason = "WCLS compares means, and this model discounts outliers."
    elif _far_apart(test, posterior):
        reason = "The model may not describe this log, so run the checks."
    elif test.se > 1.25 * posterior.sd:
        reason = (
            "The likely reason is spread between people: the posterior speaks of these participants alone."
        )
    else:
        reason = "Their estimates are close, and the evidence lies near the threshold."
    assumed = np.isnan(fit.log.probability[fit.log.used]).any()
    proviso = ", provided that the probabilities really were fixed" if assumed else ""
    return f"{gap} {reason} Trust WCLS, which rests on the randomization alone{proviso}."


def _pooled_gap(
    pooled: Contrast, corrected: Contrast, posterior: PosteriorContrast, few_pulls: bool
) -> str | None:
    if not _exists(pooled) or pooled.reject == (corrected.reject if _exists(corrected) else posterior.reject):
        return None
    if pooled.reject:
        return (
            "Disregard the benefit that the paper's pooled test finds: its standard error leaves out the "
            "spread between people and the doubt about the dynamics."
        )
    reason = "few pulls" if few_pulls else "extrapolation to rest from each participant's series alone"
    return f"The paper's pooled test misses the benefit, most likely through {reason}."
