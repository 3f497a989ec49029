"""Priors in words and as a table."""

from typing import TYPE_CHECKING

import numpy as np

from rogue_bayes._core.display import Table, number
from rogue_bayes._rogue.families import predictor_scale
from rogue_bayes._rogue.population import half_life_at

if TYPE_CHECKING:
    from rogue_bayes._priors.file import Priors


def sentences(priors: "Priors") -> list[str]:
    origin = (
        "a population taken as known" if priors.population.batch_shape == (1,) else "draws of a population"
    )
    if pilot := priors.pilot:
        kind = "simulated pilot" if priors.info.simulated else "pilot"
        origin = (
            f"a {kind} of {pilot.participants:,} participants with about {pilot.decisions:,} decisions each, "
            f"{pilot.availability:.0%} of them available"
        )
    scale = predictor_scale(priors.family, priors.info.outcome_label)
    lines = [
        f"Priors for a new participant ({priors.family} outcome), from {origin}.",
        f"Figures are mean ± SD for one person, in {scale}, so they include the spread between people.",
    ]
    if names := dict.fromkeys(term.covariate for term in priors.terms if term.covariate):
        lines.append(f"Covariates to give with each decision: {', '.join(names)}.")
    if priors.discount < 1:
        lines.append(f"The pilot is discounted to {priors.discount:g} of its size.")
    if priors.returning:
        lines.append(f"They hold the IDs and own posteriors of {len(priors.returning):,} pilot participants.")
    if priors.provenance.get("converged") is False:
        lines.append("The fit behind them did not converge. Do not run a trial on them.")
    return lines


def table(priors: "Priors") -> Table:
    belief = priors.new.predictive
    level, covariance = belief.mean_of("level"), belief.covariance_of("level")
    effect_sd = np.sqrt(np.maximum(np.diag(covariance) + covariance[0, 0] - 2 * covariance[0], 0))
    half_life = half_life_at(belief.mean_of("logit_A"))

    def spread(means: np.ndarray, sds: np.ndarray) -> list[str]:
        return [f"{number(mean)} ± {number(sd)}" for mean, sd in zip(means, sds, strict=True)]

    columns = {
        "arm": list(priors.arms),
        "rested level": spread(level, belief.sd_of("level")),
        "rested effect": ["(baseline)", *spread(level - level[0], effect_sd)[1:]],
        "change under constant use": spread(belief.mean_of("S"), belief.sd_of("S")),
        "median half-life (decisions)": [number(value) for value in half_life],
    }
    if "log_sigma" in belief.layout:
        columns["median σ"] = [number(value) for value in np.exp(belief.mean_of("log_sigma"))]
    rows = list(zip(*columns.values(), strict=True))
    return Table("What the policy expects of a new participant", list(columns), rows)
