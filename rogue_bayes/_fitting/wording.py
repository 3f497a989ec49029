"""A fit in plain words, for the terminal, notebooks and the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rogue_bayes._core.display import Table, probability, with_interval
from rogue_bayes._fitting.convergence import Diagnostics
from rogue_bayes._fitting.effects import default_period, describe
from rogue_bayes._fitting.wear import about_wear, direction
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import Population, half_life_at
from rogue_bayes._rogue.regressors import kind_of

THESE_PEOPLE = (
    "Its interval is for these participants. To generalise to others, quote WCLS (weighted and centred least "
    "squares), the field's standard estimate, which rests on the randomization."
)
RESTED = (
    "Rested is the effect before any habituation: it extrapolates to no use at all, and moves with the model "
    "and its priors."
)


@dataclass(frozen=True)
class Account:
    opening: list[str]
    findings: list[str]
    tables: list[Table]  # the effects, the effects over time, and the dynamics
    wear: Table
    moderation: list[Table]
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
            "then simplify the model: no trend or fade, no free initial mean, or A = false under [vary]."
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
    """S and the half-life, in decisions, of the participant in the middle of the population, and any fade."""
    fades = {
        term.arm: {"fade": describe(population.gamma[:, at] * term.spread)}
        for at, term in enumerate(population.terms)
        if kind_of(term) == "fade"
    }
    median, lower, upper = np.quantile(half_life_at(population.mu_A), [0.5, 0.025, 0.975], axis=0).tolist()
    return {
        arm: {
            "S": describe(population.mu_S[:, a]),
            "half_life": {"median": median[a], "lower": lower[a], "upper": upper[a]},
            **fades.get(arm, {}),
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
    findings = [_finding(summary, log, arm) for arm in log.arms[1:]]
    tables = [_effects_table(summary), _over_time_table(summary, log), _dynamics_table(summary)]
    about = (
        f"{family_named(summary['family']).as_delivered} {THESE_PEOPLE} {_probabilities(summary)} {RESTED}"
    )
    return Account(opening, findings, tables, _wear_table(summary), _moderation_tables(summary), about)


def _probabilities(summary: Mapping[str, Any]) -> str:
    if not summary["rows_with_probability"]:
        return "The log records no probabilities, so both take them to have been fixed."
    if summary["adjusted_for_probabilities"]:
        return "Both allow for the logged probabilities, which vary."
    return "Where the two differ, trust WCLS."


def _finding(summary: Mapping[str, Any], log: TrialLog, arm: str) -> str:
    effects, wcls = summary["effects"][arm], summary["wcls"][arm]
    delivered, outcome = effects["as_delivered"], log.info.outcome_label
    outcome = "the outcome" if outcome == "outcome" else outcome
    claim = ("had no clear effect on", "raised", "lowered")[direction(delivered)]
    ratio = effects.get("as_delivered_ratio")
    size = f"it differs from {log.baseline} by {with_interval(delivered)}"
    size += f", a ratio of {with_interval(ratio)}" if ratio else ""
    if wcls["differs"]:
        headline = (
            f"As delivered, the model and WCLS DISAGREE about {arm}, so see the caution. By the model "
            f"{size}, and by WCLS by {with_interval(wcls, 'estimate')}."
        )
    else:
        beside = f" WCLS gives {with_interval(wcls, 'estimate')}." if wcls["se"] else ""
        headline = f"As delivered, {arm} {claim} {outcome}: {size}.{beside}"
    rested = effects["rested" if family_named(summary["family"]).linear() else "rested_difference"]
    has_fade = "fade" in summary["dynamics"][arm]
    return (
        f"{headline}{_when(summary, arm)} Fully rested{' and at entry' * has_fade}, the model puts the "
        f"difference at {with_interval(rested)}. {about_wear(summary, arm, has_fade)}"
    )


def _when(summary: Mapping[str, Any], arm: str) -> str:
    """A sentence for each moderator. A claim needs WCLS to agree."""
    sentences = ""
    for moderator, levels in summary["effect_by_moderator"].get(arm, {}).items():
        slopes = [slope for slope in summary["moderation"][arm].values() if slope["moderator"] == moderator]
        low, *_, high = sorted(levels, key=lambda level: level["mean"])
        ends = ", and ".join(
            f"{with_interval(end)} where {moderator} is {end['level']}" for end in (low, high)
        )
        clear = [slope for slope in slopes if direction(slope)]
        if any(
            slope["wcls"]["se"] and slope["wcls"]["lower"] * slope["wcls"]["upper"] > 0 for slope in clear
        ):
            sentences += f" Its effect depends on {moderator}: it is {ends}."
        elif clear:
            sentences += (
                f" In the model its effect depends on {moderator}, which WCLS does not confirm: it is {ends}."
            )
        else:
            sentences += f" Its effect does not clearly depend on {moderator}: it is {ends}."
    return sentences


def _moderation_tables(summary: Mapping[str, Any]) -> list[Table]:
    def by_wcls(row: Mapping[str, Any]) -> str:
        return with_interval(row["wcls"], "estimate") if row["wcls"]["se"] else "–"

    levels = [
        [arm, moderator, level["level"], f"{level['rows']:,}", with_interval(level), by_wcls(level)]
        for arm, moderators in summary["effect_by_moderator"].items()
        for moderator, levels in moderators.items()
        for level in levels
    ]
    slopes = [
        [arm, term, with_interval(slope), slope["scale"], by_wcls(slope)]
        for arm, terms in summary["moderation"].items()
        for term, slope in terms.items()
    ]
    tables = [
        Table(
            "As delivered, at each level of a moderator",
            ["arm", "moderator", "level", "rows", "model", "WCLS"],
            levels,
        ),
        Table(
            "Change in the effect for one unit of a moderator, or against its first level",
            ["arm", "term", "model", "the model's scale", "WCLS (difference in mean)"],
            slopes,
        ),
    ]
    return tables if slopes else []


def _wear_table(summary: Mapping[str, Any]) -> Table:
    rows = [
        [arm, test["verdict"], "–", "–", "–"]
        if test["reason"]
        else [
            arm,
            test["verdict"],
            with_interval(test, "slope"),
            f"{test['half_life']:g}",
            probability(test["p_value"]),
        ]
        for arm, test in summary["wear"].items()
    ]
    header = ["arm", "verdict", "change in benefit (95% interval)", "at a half-life of", "p-value"]
    return Table(
        "The dose test: from no recent use to constant use, by the randomization alone", header, rows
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
            *([with_interval(typical["fade"])] if "fade" in typical else []),
        ]
        for arm, typical in summary["dynamics"].items()
    ]
    scale = "" if family_named(summary["family"]).linear() else ", on the rested effect's scale"
    header = ["arm", f"change under constant use (S{scale})", "half-life in decisions"]
    header += ["fade over the study"] * (len(rows[0]) > len(header))
    return Table(
        "The model's account of a typical participant, which the dose test may not confirm", header, rows
    )
