"""When a prompt works: its effect against each moderator, by the model and by WCLS."""

from dataclasses import replace
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints, against_baseline
from rogue_bayes._core.display import number
from rogue_bayes._core.errors import InputError
from rogue_bayes._fitting.effects import describe, outcome_totals
from rogue_bayes._fitting.posterior import Posterior
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.contrast import without_nan
from rogue_bayes._randomization.marginal import marginal_effects
from rogue_bayes._randomization.wcls import Wcls, analyse
from rogue_bayes._randomization.wcls_inputs import level_name
from rogue_bayes._rogue.population import Population, law_of_every_arm, people_of
from rogue_bayes._rogue.regressors import Term, column_name, kind_of, moderators_of

type Rows = dict[tuple[str, ...], dict[str, Any]]

MOST_VALUES = 5  # a number with more is cut into quarters
DRAWS = 1000
WCLS_KEYS = ("estimate", "se", "lower", "upper")


def slopes(posterior: Posterior, interval: float) -> Rows:
    """By arm and term, the change in the effect for one unit of a moderator, or against its reference."""
    setup, population = posterior.setup, posterior.population
    log, family = setup.log, setup.family
    if not moderators_of(setup.terms):
        return {}
    label = log.info.outcome_label
    scale = f"log ratio of mean {label}" if family.two_part else family.scale_of("rested", label)
    try:
        by_wcls = analyse(Wcls(), log, moderators=moderators_of(setup.terms)).moderation
    except InputError:  # too few participants for so many coefficients
        by_wcls = {}
    rows: Rows = {}
    for term in setup.terms:
        if kind_of(term) == "moderator":
            arm, name = str(term.arm), column_name(term)
            in_wcls = (
                name
                if term.level is None
                else level_name(str(term.covariate), term.level, str(term.reference))
            )
            draws = _change_in_effects(population, term)[:, log.arms.index(arm) - 1]
            rows[arm, name] = {
                **describe(draws, interval),
                "scale": scale,
                "moderator": term.covariate,
                "wcls": _wcls(by_wcls.get(arm, {}).get(in_wcls)),
            }
    return rows


def _change_in_effects(population: Population, term: Term) -> Floats:
    """For a typical participant at rest: (draw, active arm). It is β, unless there is a hurdle's β too."""
    zeros = np.zeros((len(population.theta), 2, len(population.arms)))
    typical = people_of(
        population,
        A=zeros,
        rest=zeros,
        d=zeros,
        S=zeros,
        sigma=np.exp(population.mu_sigma[:, None] + zeros),
        hurdle_level=population.hurdle_theta[:, None] + zeros,
    )
    same = np.array(
        [(other.covariate, other.level) == (term.covariate, term.level) for other in population.terms]
    )
    if term.level is None:
        start, step = same * (-term.spread / 2), term.spread
    else:
        start, step = (
            np.array([-other.center * (other.covariate == term.covariate) for other in population.terms]),
            1.0,
        )
    law = law_of_every_arm(typical, zeros, np.array([start, start + step * same]))
    before, after = against_baseline(np.log(law.mean()) if law.two_part else law.eta).swapaxes(0, 1)
    return (after - before) / step


def by_level(posterior: Posterior, interval: float) -> Rows:
    """By arm, moderator and level, the as-delivered effect in those rows, and WCLS on those rows alone."""
    setup, log = posterior.setup, posterior.setup.log
    rows: Rows = {}
    for moderator in moderators_of(setup.terms):
        group, labels = _levels(log.covariates[moderator][log.used])
        totals = outcome_totals(setup, posterior.people, posterior.thinned(DRAWS), group)
        for index, (label, count) in enumerate(zip(labels, np.bincount(group).tolist(), strict=True)):
            by_wcls = marginal_effects(_only(log, group == index))
            for arm, draws in zip(log.arms[1:], against_baseline(totals[:, index]).T / count, strict=True):
                rows[arm, moderator, label] = {
                    "rows": count,
                    **describe(draws, interval),
                    "wcls": _wcls(by_wcls[arm]),
                }
    return dict(sorted(rows.items(), key=lambda row: log.arms.index(row[0][0])))


def _levels(values: np.ndarray) -> tuple[Ints, list[str]]:
    """Each row's group, and the groups' names."""
    distinct, group = np.unique(values, return_inverse=True)
    if values.dtype.kind != "f":
        return group, list(distinct)
    if len(distinct) > MOST_VALUES:
        quarter = np.searchsorted(np.quantile(values, [0.25, 0.5, 0.75], method="lower"), values)
        group = np.unique(quarter, return_inverse=True)[1]
    ends = [(values[group == index].min(), values[group == index].max()) for index in range(group.max() + 1)]
    for digits in range(3, 18):  # as many as tell the groups apart
        labels = [
            f"{low:.{digits + 3}g}" if low == high else f"{number(low, digits)} to {number(high, digits)}"
            for low, high in ends
        ]
        if len(set(labels)) == len(labels):
            break
    return group, labels


def _only(log: TrialLog, among_used: np.ndarray) -> TrialLog:
    available = np.zeros_like(log.available)
    available[log.used] = among_used
    return replace(log, available=available)


def _wcls(found: Any) -> dict[str, float | None]:
    return without_nan({key: getattr(found, key, None) for key in WCLS_KEYS})
