"""A fit in plain words, for the terminal, notebooks and the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rogue_bayes._core.display import Table, number, probability
from rogue_bayes._fitting.convergence import Diagnostics
from rogue_bayes._fitting.drift import SHARED_DRIFT
from rogue_bayes._fitting.effects import default_period, describe
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import Population, half_life_at

CONVINCING = 0.975
THESE_PEOPLE = (
    "Its interval is for these participants. To generalise to others, quote WCLS, which allows for that."
)
RESTED = (
    "Rested is the effect before any habituation: it extrapolates to no use at all, and moves with the model "
    "and its priors."
)


@dataclass(frozen=True)
class Account:
    opening: list[str]
    findings: list[str]
    tables: list[Table]
    about: str


def verdict(diagnostics: Diagnostics, sampler: Mapping[str, Any]) -> str:
    if diagnostics.converged:
        return (
            f"Converged: R-hat at most {diagnostics.max_rhat:.3f}, bulk ESS at least "
            f"{diagnostics.min_ess_bulk:,.0f}, no divergences."
        )
    if diagnostics.max_rhat > 1.1:
        remedy = (
            "The chains disagree, and more draws seldom cure that. Check that the family suits the outcome, "
            "then simplify the model: no trend, no free initial mean, or A = false under [vary]."
        )
    elif diagnostics.divergences:
        remedy = (
            f"Try smaller steps (--target-accept {1 - (1 - sampler['target_accept']) / 4:.4g}), or tighter "
            "priors on mu_A and the tau parameters."
        )
    else:
        remedy = (
            f"Try longer chains: --draws {max(1000, 2 * sampler['draws'])} --tune "
            f"{max(1000, sampler['tune'])}."
        )
    return f"NOT CONVERGED, so do not report these numbers: {'; '.join(diagnostics.shortfalls)}. {remedy}"


def typical_dynamics(population: Population) -> dict[str, Any]:
    """S and the half-life, in decisions, of the participant in the middle of the population."""
    median, lower, upper = np.quantile(half_life_at(population.mu_A), [0.5, 0.025, 0.975], axis=0).tolist()
    return {
        arm: {
            "S": describe(population.mu_S[:, a]),
            "half_life": {"median": median[a], "lower": lower[a], "upper": upper[a]},
        }
        for a, arm in enumerate(population.arms)
    }


def account(summary: Mapping[str, Any], log: TrialLog) -> Account:
    opening = [
        f"{'SIMULATED data. ' if log.info.simulated else ''}The model {summary['model']!r}, fitted to "
        f"{summary['participants']:,} participants ({summary['rows_used']:,} of {summary['rows']:,} rows "
        f"used, seed {summary['seed']}). The outcome is {log.info.outcome_label}"
        f"{', for which lower is better' * (log.info.goal < 0)}, and the baseline is {log.baseline}.",
        summary["verdict"],
    ]
    drifts = any(caution["code"] == SHARED_DRIFT for caution in summary["cautions"])
    findings = [_finding(summary, log, arm, drifts) for arm in log.arms[1:]]
    tables = [_effects_table(summary), _over_time_table(summary, log), _dynamics_table(summary)]
    return Account(opening, findings, tables, about_effects(summary["family"]))


def about_effects(family: str) -> str:
    return f"{family_named(family).as_delivered} {THESE_PEOPLE} {RESTED}"


def with_interval(effect: Mapping[str, float], centre: str = "mean") -> str:
    # All three get the decimals that the interval's width deserves.
    width = effect["upper"] - effect["lower"]
    if not 1e-4 < width < 1e9:
        return f"{number(effect[centre])} ({number(effect['lower'])} to {number(effect['upper'])})"
    finest = min(width, effect["lower"]) if centre == "median" else width / 3
    decimals = max(0, 1 - int(np.floor(np.log10(finest))))
    middle, lower, upper = (f"{effect[key]:z,.{decimals}f}" for key in (centre, "lower", "upper"))
    return f"{middle} ({lower} to {upper})"


def _finding(summary: Mapping[str, Any], log: TrialLog, arm: str, drifts: bool) -> str:
    effects, S = summary["effects"][arm], summary["dynamics"][arm]["S"]
    delivered, outcome = effects["as_delivered"], log.info.outcome_label
    outcome = "the outcome" if outcome == "outcome" else outcome
    if delivered["prob_positive"] > CONVINCING:
        claim = f"raised {outcome}"
    elif delivered["prob_positive"] < 1 - CONVINCING:
        claim = f"lowered {outcome}"
    else:
        claim = f"had no clear effect on {outcome}"
    ratio = effects.get("as_delivered_ratio")
    rested = effects["rested" if family_named(summary["family"]).linear() else "rested_difference"]
    if S["sd"] == 0:
        use = "The model allows no habituation."
    elif S["prob_positive"] < 1 - CONVINCING:
        use = f"Its outcome falls with use (probability {probability(1 - S['prob_positive'])})."
    elif S["prob_positive"] > CONVINCING:
        use = f"Its outcome grows with use (probability {probability(S['prob_positive'])})."
    else:
        use = (
            "Whether it wears off with use is not settled (probability "
            f"{probability(1 - S['prob_positive'])})."
        )
    if drifts and S["sd"]:
        use += " But every arm drifts the same way, and a trend can pass for the result of use."
    return (
        f"As delivered, {arm} {claim}: it differs from {log.baseline} by {with_interval(delivered)}"
        f"{f', a ratio of {with_interval(ratio)}' if ratio else ''}. "
        f"Fully rested, the difference is {with_interval(rested)}. {use}"
    )


def _effects_table(summary: Mapping[str, Any]) -> Table:
    rows = [
        [
            arm,
            name.replace("_", " "),
            with_interval(effect),
            probability(effect["prob_positive"] if summary["goal"] > 0 else 1 - effect["prob_positive"]),
            effect["scale"],
        ]
        for arm, effects in summary["effects"].items()
        for name, effect in effects.items()
    ]
    header = ["arm", "effect", "mean (95% interval)", "P(better)", "scale"]
    return Table(f"Effects against {summary['baseline']}", header, rows)


def _over_time_table(summary: Mapping[str, Any], log: TrialLog) -> Table:
    weekly = default_period(log) == 7 * (log.info.decisions_per_day or 0)
    rows = [
        [
            str(periods[0]["period"]) if weekly else f"{periods[0]['first']}–{periods[0]['last']}",
            *map(with_interval, periods),
        ]
        for periods in zip(*summary["effect_over_time"].values(), strict=True)
    ]
    return Table(
        "As delivered, over time", ["week" if weekly else "decisions", *summary["effect_over_time"]], rows
    )


def _dynamics_table(summary: Mapping[str, Any]) -> Table:
    rows = [
        [
            arm,
            with_interval(typical["S"]) if typical["S"]["sd"] else "fixed at 0",
            with_interval(typical["half_life"], "median"),
        ]
        for arm, typical in summary["dynamics"].items()
    ]
    scale = "" if family_named(summary["family"]).linear() else ", on the rested effect's scale"
    header = ["arm", f"change under constant use (S{scale})", "half-life in decisions"]
    return Table("Habituation and recovery of a typical participant", header, rows)
