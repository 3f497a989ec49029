"""Priors in words, and as a table."""

import numpy as np

from rogue_bayes._core.display import Table, number
from rogue_bayes._priors.knowledge import Knowledge
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import half_life_at
from rogue_bayes._rogue.regressors import kind_of, moderators_of

FALLS, GROWS = "falls with use", "grows with use"  # as the file stores them


def sentences(priors: Knowledge) -> list[str]:
    origin = (
        "a population taken as known" if priors.population.batch_shape == (1,) else "draws of a population"
    )
    if pilot := priors.pilot:
        kind = "simulated pilot" if priors.info.simulated else "pilot"
        origin = (
            f"a {kind} of {pilot.participants:,} participants with about {pilot.decisions:,} decisions "
            f"each, {pilot.availability:.0%} of them available"
        )
    scale = family_named(priors.family).predictor_scale.format(priors.info.outcome_label)
    lines = [
        f"Priors for a new participant ({priors.family} outcome), from {origin}.",
        f"Figures are mean ± SD for one person, in {scale}, so they include the spread between people.",
    ]
    if names := dict.fromkeys(term.covariate for term in priors.terms if term.covariate):
        lines.append(f"Covariates to give with each decision: {', '.join(names)}.")
    if moderators := moderators_of(priors.terms):
        lines.append(f"The choice of arm depends on {', '.join(moderators)}. The table is at their means.")
    if fades := [term for term in priors.terms if kind_of(term) == "fade"]:
        lines.append(f"Each arm changes with time for {fades[0].spread:,.0f} decisions, and then stays put.")
    if priors.population.shared_dose:
        lines.append("Any prompt adds to the dose of every kind of prompt.")
    if priors.info.goal < 0:
        lines.append("Lower is better, so the policy favours the arm with the lowest expected outcome.")
    if met := priors.pilot_dose:
        tops = [f"{top:.0%} for {arm}" for arm, top in met.arms.items()]
        tops += [] if met.any_prompt is None else [f"{met.any_prompt:.0%} for any prompt"]
        lines.append(
            f"The pilot's doses, as shares of recent decision points, seldom passed {', '.join(tops)}. "
            "Beyond those the priors are a guess."
        )
    if priors.discount < 1:
        lines.append(f"The pilot is discounted to {priors.discount:g} of its size.")
    if priors.returning:
        lines.append(f"They hold the IDs and own posteriors of {len(priors.returning):,} pilot participants.")
    return [*lines, *_wear(priors)]


def doubts(priors: Knowledge) -> list[str]:
    unconverged = priors.provenance.get("converged") is False
    warning = "The fit behind these priors did not converge. Do not run a trial on them."
    return [*[warning] * unconverged, *(caution.text for caution in priors.cautions)]


def wear_in_doubt(priors: Knowledge) -> list[str]:
    """For a result that rests on S."""
    unshown = [
        arm for arm in priors.arms[1:] if priors.wear.get(arm, {}).get("verdict") not in (FALLS, GROWS)
    ]
    if not (unshown and _has_fitted_wear(priors)):
        return []
    return [
        f"Only the model says how use changes the effect of {' or '.join(unshown)}: no dose test in "
        "these priors could tell use from time. If time is the cause, holding prompts back does not restore "
        "them."
    ]


def _has_fitted_wear(priors: Knowledge) -> bool:
    belief = priors.new.predictive
    return bool(priors.pilot and (belief.mean_of("S").any() or belief.sd_of("S").any()))


def _wear(priors: Knowledge) -> list[str]:
    """Only the dose test, which rests on the randomization, may say that use changes an effect."""
    if not (_has_fitted_wear(priors) or priors.wear):
        return []
    lines = ["The change under constant use, S, is the model's account of the pilot."]
    if not priors.wear:
        return [*lines, "These priors hold no dose test, so they cannot tell use from time as its cause."]
    for arm, found in priors.wear.items():
        slope = (
            f"from no recent use to constant use, its benefit changes by {number(found['slope'])} "
            f"(95% interval {number(found['lower'])} to {number(found['upper'])})"
        )
        if found["verdict"] in (FALLS, GROWS):
            lines.append(f"By the pilot's randomization, the benefit of {arm} {found['verdict']}: {slope}.")
        elif found["slope"] is None:
            lines.append(f"For {arm}, the pilot could not tell use from time: the dose test did not apply.")
        else:
            lines.append(
                f"For {arm}, the pilot could not tell use from time: by its randomization alone, {slope}. "
                "Any change in that range is possible."
            )
    return lines


def table(priors: Knowledge) -> Table:
    belief = priors.new.predictive
    level, covariance = belief.mean_of("level"), belief.covariance_of("level")
    effect_sd = np.sqrt(np.maximum(np.diag(covariance) + covariance[0, 0] - 2 * covariance[0], 0))
    half_life = half_life_at(belief.mean_of("logit_A"))

    def with_sd(means: np.ndarray, sds: np.ndarray) -> list[str]:
        return [f"{number(mean)} ± {number(sd)}" for mean, sd in zip(means, sds, strict=True)]

    columns = {
        "arm": list(priors.arms),
        "rested level": with_sd(level, belief.sd_of("level")),
        "rested effect": ["(baseline)", *with_sd(level - level[0], effect_sd)[1:]],
        "change under constant use": with_sd(belief.mean_of("S"), belief.sd_of("S")),
        "median half-life (decisions)": [number(value) for value in half_life],
    }
    if "log_sigma" in belief.layout:
        columns["median σ"] = [number(value) for value in np.exp(belief.mean_of("log_sigma"))]
    rows = list(zip(*columns.values(), strict=True))
    return Table("What the policy expects of a new participant", list(columns), rows)
