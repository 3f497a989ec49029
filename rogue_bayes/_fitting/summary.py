"""Everything that is reported of a fit, gathered as typed results, and the form that they take in JSON.

`summary_of(fit)` in result.py makes a `Summary`. The five answers, the printed tables and the report all read
it, and summary.json is written from it, so they cannot disagree. Intervals here are 95% ones.

An *active* arm is any but the baseline. Its *rested* effect is the one at entry, before any use, and its
*as-delivered* effect is the average in this trial. WCLS (weighted and centred least squares) and the dose
test (whether an arm's benefit changes with its use) rest on the randomization, and not on the model.
The *log* is the trial's data. An arm's *dose* is its recent use, from 0 to 1, and *wear* is a loss of benefit
as that grows. The model moves an arm's outcome by S·dose, and a dose's *half-life* is set by logit A, `mu_A`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rogue_bayes._core.estimate import Estimate, of_draws
from rogue_bayes._core.findings import Caution, Finding, is_a
from rogue_bayes._fitting.cautions import DIFFERS_FROM_WCLS
from rogue_bayes._fitting.effects import (
    EffectDraws,
    LevelEffect,
    Period,
    Slope,
    estimate_of_effect,
    is_estimated,
)
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.dose_choice import CLEAR, DoseChoice
from rogue_bayes._model.spec import ModelSpec
from rogue_bayes._randomization.contrast import without_nan
from rogue_bayes._randomization.dose import DoseTest
from rogue_bayes._randomization.marginal import MarginalEffect
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.families.base import Family
from rogue_bayes._rogue.population import Population, half_life_at
from rogue_bayes._rogue.regressors import kind_of
from rogue_bayes._standard import sentences, tables
from rogue_bayes._standard.results import Results, outcome_units
from rogue_bayes._wording import model as model_words
from rogue_bayes._wording import standard as words
from rogue_bayes._wording.units import Units

LEANING = math.log(3)  # a log Bayes factor. Odds below 3 to 1 are by custom hardly worth a mention.
ABOUT_THE_MODEL = (model_words.outcome_was_grouped, model_words.noise_was_pooled)


@dataclass(frozen=True, kw_only=True)
class ArmSummary:
    """One active arm against the baseline."""

    name: str
    effects: Mapping[str, Estimate]  # "rested", "as_delivered", and any others that the family has
    over_time: Sequence[Estimate]  # the as-delivered effect in each of `Summary.periods`
    change_over_time: Estimate  # the last period's effect less the first's
    wcls: Estimate  # of the as-delivered effect. It is NaN if there is a reason for none.
    no_wcls_because: str | None
    differs_from_wcls: bool
    slopes: Sequence[Slope]  # this and the next are empty if the model has no moderator
    levels: Sequence[LevelEffect]
    # What the standard analysis says, wherever it could test it
    effect_found: Finding | None
    trend_found: Finding | None
    moderation_found: Mapping[str, Finding]  # by moderator


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """How one arm's state moves, for the participant in the middle of the population."""

    S: Estimate  # the change under use at every decision, which is negative for habituation
    half_life: Estimate  # in decisions. Its value is the median, since its upper tail is long.
    # The change with time alone over the whole log. A model has at most one of the two.
    fade: Estimate | None  # along a straight line
    curve: Estimate | None

    @property
    def with_time(self) -> Estimate | None:
        return self.fade or self.curve


@dataclass(frozen=True, kw_only=True)
class Summary:
    log: TrialLog
    spec: ModelSpec
    seed: int
    converged: bool
    verdict: str  # on convergence, as a finding
    cautions: Sequence[Caution]
    notes: Sequence[str]  # the `model_notes` and the `sampling_notes`
    not_randomized_because: str | None  # why no difference between the arms can be called an effect, if so
    adjusted_for_probabilities: bool
    in_time: str | None  # the model's terms in time: "curve", "fade" or "trend", or None if it is steady
    dose_choice: DoseChoice | None
    periods: Sequence[Period]
    standard: Results  # the standard analysis, whose figures are of the outcome as it was recorded
    arms: Sequence[ArmSummary]
    wear: DoseTest
    dynamics: Mapping[str, Dynamics]  # by arm, the baseline too

    @property
    def family(self) -> type[Family]:
        return family_named(self.spec.family)

    @property
    def units(self) -> Units:
        return outcome_units(self.log.info, self.family.binary)

    @property
    def model_notes(self) -> list[str]:
        """What the model did that the user could not tell from its name."""
        return [note for note in self.notes if is_a(note, *ABOUT_THE_MODEL)]

    @property
    def sampling_notes(self) -> list[str]:
        """On a run that was lengthened, repeated or thinned."""
        return [note for note in self.notes if not is_a(note, *ABOUT_THE_MODEL)]

    @property
    def has_wcls(self) -> bool:
        return any(is_estimated(arm.wcls) for arm in self.arms)

    @property
    def arms_change_with_time(self) -> bool:
        """Whether time alone can change an effect in this model. A trend cannot, since all arms share it."""
        return self.in_time in ("curve", "fade")

    def scale_of(self, effect: str) -> str:
        """What a named effect is, such as "difference in mean steps"."""
        return self.family.scale_of(effect, self.log.info.outcome_label)


def summarise_arms(
    draws: EffectDraws,
    periods: Sequence[Period],
    by_wcls: Mapping[str, MarginalEffect],
    standard: Results,
    cautions: Sequence[Caution],
    slopes: Sequence[Slope],
    levels: Sequence[LevelEffect],
) -> list[ArmSummary]:
    """One for each active arm. `by_wcls` has those arms in the order of the draws' columns."""
    last_less_first = periods[-1].draws - periods[0].draws
    disputed = [caution.fields.get("arm") for caution in cautions if caution.code == DIFFERS_FROM_WCLS]
    arms = []
    for column, (arm, wcls) in enumerate(by_wcls.items()):
        effects = {name: estimate_of_effect(name, each[:, column]) for name, each in draws.by_name.items()}
        is_sound = wcls.reason is None
        moderation = {name: sentences.about_moderation(standard, arm, name) for name in standard.moderators}
        summary = ArmSummary(
            name=arm,
            effects=effects,
            over_time=[of_draws(period.draws[:, column]) for period in periods],
            change_over_time=of_draws(last_less_first[:, column]),
            wcls=wcls.as_estimate(),
            no_wcls_because=wcls.reason,
            differs_from_wcls=arm in disputed,
            slopes=[slope for slope in slopes if slope.arm == arm],
            levels=[level for level in levels if level.arm == arm],
            effect_found=effect_found(standard, arm) if is_sound else None,
            trend_found=_if_tested(sentences.about_trend(standard, arm)) if is_sound else None,
            moderation_found={
                name: found for name, found in moderation.items() if is_sound and _if_tested(found)
            },
        )
        arms.append(summary)
    return arms


def effect_found(standard: Results, arm: str) -> Finding | None:
    return _if_tested(sentences.about_effect(standard, standard.effects, arm, standard.log.baseline))


def _if_tested(finding: Finding) -> Finding | None:
    return None if is_a(finding, words.effect_is_untested, words.dependence_is_untested) else finding


def typical_dynamics(population: Population) -> dict[str, Dynamics]:
    median, lower, upper = np.quantile(half_life_at(population.mu_A), [0.5, 0.025, 0.975], axis=0).tolist()
    return {
        arm: Dynamics(
            S=of_draws(population.mu_S[:, index]),
            half_life=Estimate(value=median[index], lower=lower[index], upper=upper[index]),
            fade=_change_with_time(population, arm, "fade"),
            curve=_change_with_time(population, arm, "curve"),
        )
        for index, arm in enumerate(population.arms)
    }


def _change_with_time(population: Population, arm: str, kind: str) -> Estimate | None:
    """What the arm's terms of this kind add between entry and the end of the log, if it has any."""
    # A fade's γ is for one decision, and its term's spread is the log's length. A curve's is for its piece.
    changes = [
        population.gamma[:, column] * (term.spread if kind == "fade" else 1.0)
        for column, term in enumerate(population.terms)
        if term.arm == arm and kind_of(term) == kind
    ]
    return of_draws(np.sum(changes, axis=0)) if changes else None


def clarity_of(choice: DoseChoice) -> str:
    """How strongly the log favours either kind of dose: "clear", "leaning" or "cannot_tell"."""
    strength = abs(choice.log_bayes_factor)
    if strength > CLEAR:
        return "clear"
    return "leaning" if strength > LEANING else "cannot_tell"


# As JSON. These keys are released: docs/formats.md lists them, and `Fit`'s tables have them as columns.


def results_to_json(summary: Summary) -> dict[str, Any]:
    """The keys of summary.json that hold results. `Fit.summary` adds those on the log and the sampling."""
    arms = summary.arms
    choice = summary.dose_choice
    return {
        "interval": {"kind": "equal-tailed", "probability": 0.95},
        "effects": {arm.name: _effects_to_json(arm, summary) for arm in arms},
        "effect_over_time": {arm.name: _over_time_to_json(arm, summary.periods) for arm in arms},
        "change_over_time": {arm.name: posterior_to_json(arm.change_over_time) for arm in arms},
        "wcls": {
            arm.name: _wcls_to_json(arm.wcls)
            | {"reason": arm.no_wcls_because, "differs": arm.differs_from_wcls}
            for arm in arms
        },
        "analysis": _standard_to_json(summary.standard),
        "adjusted_for_probabilities": summary.adjusted_for_probabilities,
        "random_rates": summary.log.info.random_rates,
        "moderation": {
            arm.name: {slope.term: slope_to_json(slope) for slope in arm.slopes} for arm in arms if arm.slopes
        },
        "effect_by_moderator": {arm.name: _levels_to_json(arm.levels) for arm in arms if arm.levels},
        "dose_choice": None if choice is None else asdict(choice) | {"clarity": clarity_of(choice)},
        "wear": summary.wear.to_dict(),
        "dynamics": {arm: _dynamics_to_json(dynamics) for arm, dynamics in summary.dynamics.items()},
    }


def standard_tables(standard: Results) -> dict[str, tables.PaperTable]:
    """Those of the standard analysis's tables that a fit shows, by name."""
    shown = [tables.effects([*standard.effects, *standard.contrasts], standard), tables.trend(standard)]
    if standard.moderators:
        shown.append(tables.moderation(standard.moderation, standard))
    return {table.name: table for table in shown}


def _standard_to_json(standard: Results) -> dict[str, Any]:
    by_name = {name: list(table.records) for name, table in standard_tables(standard).items()}
    return {"outcome": standard.units.label, "controls": list(standard.controls), "tables": by_name}


def posterior_to_json(estimate: Estimate) -> dict[str, Any]:
    return {
        "mean": estimate.value,
        "sd": estimate.se,
        "lower": estimate.lower,
        "upper": estimate.upper,
        "prob_positive": estimate.prob_positive,
    }


def period_to_json(period: Period, effect: Estimate) -> dict[str, Any]:
    return {"first": period.first, "last": period.last, "rows": period.rows, **posterior_to_json(effect)}


def slope_to_json(slope: Slope) -> dict[str, Any]:
    return {
        **posterior_to_json(slope.model),
        "scale": slope.scale,
        "moderator": slope.moderator,
        "wcls": _wcls_to_json(slope.wcls),
    }


def level_to_json(level: LevelEffect) -> dict[str, Any]:
    return {"rows": level.rows, **posterior_to_json(level.model), "wcls": _wcls_to_json(level.wcls)}


def _wcls_to_json(wcls: Estimate) -> dict[str, Any]:
    return without_nan({"estimate": wcls.value, "se": wcls.se, "lower": wcls.lower, "upper": wcls.upper})


def _effects_to_json(arm: ArmSummary, summary: Summary) -> dict[str, Any]:
    return {
        name: posterior_to_json(effect) | {"scale": summary.scale_of(name)}
        for name, effect in arm.effects.items()
    }


def _over_time_to_json(arm: ArmSummary, periods: Sequence[Period]) -> list[dict[str, Any]]:
    return [
        {"period": period.number, **period_to_json(period, effect)}
        for period, effect in zip(periods, arm.over_time, strict=True)
    ]


def _levels_to_json(levels: Sequence[LevelEffect]) -> dict[str, Any]:
    by_moderator: dict[str, list[dict[str, Any]]] = {}
    for level in levels:
        by_moderator.setdefault(level.moderator, []).append({"level": level.level, **level_to_json(level)})
    return by_moderator


def _dynamics_to_json(dynamics: Dynamics) -> dict[str, Any]:
    half_life = dynamics.half_life
    content = {
        "S": posterior_to_json(dynamics.S),
        "half_life": {"median": half_life.value, "lower": half_life.lower, "upper": half_life.upper},
    }
    if dynamics.fade is not None:
        content["fade"] = posterior_to_json(dynamics.fade)
    if dynamics.curve is not None:
        content["curve"] = posterior_to_json(dynamics.curve)
    return content
