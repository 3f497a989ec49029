"""What is said about some `Priors`: where they came from, what they expect, and what they cannot show.

Printed priors and the report show all of it. Results that rest on the priors repeat `doubts`, and
`wear_in_doubt` if they lean on S, the model's change in an arm's effect under use at every decision.

An arm is one kind of prompt, or the baseline that the others are compared with. Its dose is its recent use,
from 0 to 1, and it is *rested* at a dose of 0. *Wear* is a loss of effect with dose.

The model may mistake a fade with time for wear from use. Only the pilot's dose test, which rests on the
randomization, can tell them apart, so only its verdict may say that use changes an effect.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Table, number
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding, as_finding
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import half_life_at
from rogue_bayes._rogue.regressors import kind_of, moderators_of
from rogue_bayes._wording import priors as words

if TYPE_CHECKING:
    from rogue_bayes._priors.priors import Priors

# The dose test's verdicts that make a claim, as the priors file stores them.
CLAIMS_ABOUT_USE = ("falls with use", "grows with use")


def overview(priors: "Priors") -> list[str]:
    """Where the priors came from, how to read their table, and what a policy will do with them."""
    scale = family_named(priors.family).predictor_scale.format(priors.info.outcome_label)
    lines = [
        f"Priors for a new participant ({priors.family} outcome), from {_origin(priors)}.",
        f"Figures are mean ± SD for one person, in {scale}, so they include the spread between people.",
    ]
    covariates = dict.fromkeys(term.covariate for term in priors.terms if term.covariate)
    if covariates:
        lines.append(f"Covariates to give with each decision: {', '.join(covariates)}.")
    moderators = moderators_of(priors.terms)
    if moderators:
        lines.append(f"The choice of arm depends on {', '.join(moderators)}. The table is at their means.")
    lines += _about_time(priors)
    if priors.population.shared_dose:
        lines.append("Any prompt adds to the dose of every kind of prompt.")
    if choice := priors.provenance.get("dose_choice"):
        lines.append(words.priors_dose_was_chosen(choice["shared"], choice["log_bayes_factor"]))
    if priors.info.goal < 0:
        lines.append("Lower is better, so the policy favours the arm with the lowest expected outcome.")
    if priors.pilot_dose:
        lines.append(words.priors_doses_met(priors.pilot_dose.arms, priors.pilot_dose.any_prompt))
    if priors.discount < 1:
        lines.append(f"The pilot is discounted to {priors.discount:g} of its size.")
    if priors.returning:
        lines.append(f"They hold the IDs and own posteriors of {len(priors.returning):,} pilot participants.")
    return lines


def _about_time(priors: "Priors") -> list[Finding]:
    """What a fade or a curve, which moves one arm with time since entry, means for the table."""
    in_time = [term for term in priors.terms if kind_of(term) in ("fade", "curve")]
    if not in_time:
        return []
    findings = [words.priors_change_with_time(decisions=round(max(term.spread for term in in_time)))]
    if priors.returning:
        findings.append(words.returning_participants_start_again())
    return findings


def _origin(priors: "Priors") -> str:
    pilot = priors.pilot
    if pilot:
        kind = "simulated pilot" if priors.info.simulated else "pilot"
        return (
            f"a {kind} of {pilot.participants:,} participants with about {pilot.decisions:,} decisions "
            f"each, {pilot.availability:.0%} of them available"
        )
    if priors.population.batch_shape == (1,):
        return "a population taken as known"
    return "draws of a population"


def doubts(priors: "Priors") -> list[Finding]:
    """Reasons to distrust anything made from these priors: the cautions of the fit behind them."""
    findings = []
    if priors.provenance.get("converged") is False:  # priors from a population record neither answer
        findings.append(words.priors_fit_unconverged())
    findings += [as_finding(caution.text) for caution in priors.cautions]
    return findings


def wear_findings(priors: "Priors") -> list[Finding]:
    """That S is only the model's account, and then what the dose test made of each arm."""
    if not priors.wear and not _has_fitted_wear(priors):
        return []
    findings = [words.priors_wear_is_modelled()]
    if not priors.wear:
        findings.append(words.priors_hold_no_dose_test())
    findings += [_dose_test_finding(arm, test) for arm, test in priors.wear.items()]
    if any(test.get("random_rates") for test in priors.wear.values()):
        findings.append(words.pilot_declared_random_rates())
    return findings


def _dose_test_finding(arm: str, test: Mapping[str, Any]) -> Finding:
    # The file has null for a figure that the test could not give.
    figures = {"value": test["slope"], "lower": test["lower"], "upper": test["upper"]}
    slope = Estimate(**{name: figure for name, figure in figures.items() if figure is not None})
    if test["verdict"] in CLAIMS_ABOUT_USE:
        return words.pilot_showed_wear(arm, test["verdict"], slope)
    if test["slope"] is None:
        return words.pilot_could_not_test_wear(arm)
    return words.pilot_left_wear_open(arm, slope)


def wear_in_doubt(priors: "Priors") -> list[Finding]:
    """A note for a result that rests on S, if some active arm's dose test made no claim. Otherwise none."""
    unconfirmed = [
        arm for arm in priors.arms[1:] if priors.wear.get(arm, {}).get("verdict") not in CLAIMS_ABOUT_USE
    ]
    if unconfirmed and _has_fitted_wear(priors):
        return [words.priors_wear_unconfirmed(unconfirmed)]
    return []


def _has_fitted_wear(priors: "Priors") -> bool:
    """Whether S was estimated from a pilot, and so was neither stated by the user nor fixed at zero."""
    predictive = priors.new.predictive
    return bool(priors.pilot and (predictive.mean_of("S").any() or predictive.sd_of("S").any()))


def table(priors: "Priors", with_half_lives: bool = True) -> Table:
    """A row for each arm, with what the policy expects of a new participant."""
    predictive = priors.new.predictive
    level = predictive.mean_of("level")
    C = predictive.covariance_of("level")
    effect_variance = np.diag(C) + C[0, 0] - 2 * C[0]  # of each arm's level less the baseline's
    effects = _with_sd(level - level[0], np.sqrt(np.maximum(effect_variance, 0)))
    half_lives = half_life_at(predictive.mean_of("logit_A"))
    columns = {
        "arm": list(priors.arms),
        "rested level": _with_sd(level, predictive.sd_of("level")),
        "rested effect": ["(baseline)", *effects[1:]],
        "change under constant use": _with_sd(predictive.mean_of("S"), predictive.sd_of("S")),
    }
    if with_half_lives:
        columns["median half-life (decisions)"] = [number(half_life) for half_life in half_lives]
    if "log_sigma" in predictive.layout:
        columns["median σ"] = [number(sigma) for sigma in np.exp(predictive.mean_of("log_sigma"))]
    rows = list(zip(*columns.values(), strict=True))
    return Table("What the policy expects of a new participant", list(columns), rows)


def _with_sd(means: Floats, sds: Floats) -> list[str]:
    return [f"{number(mean)} ± {number(sd)}" for mean, sd in zip(means, sds, strict=True)]
