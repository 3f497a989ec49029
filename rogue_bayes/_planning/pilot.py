"""Whether a pilot could show that prompts wear off, found by simulating it with flat and with weekly rates.

Each week, a coin sets a participant's probability of a prompt to 0.5 plus or minus a *swing*. Every simulated
pilot is analysed twice. The dose test asks whether a prompt's benefit falls with its recent use. WCLS tests
the main effect, which is the average benefit as delivered. A wider swing helps the first and costs the other.
The *rested* effect is the benefit before any use, and *wear* is what use at every decision takes from it.
"""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Displayed, Part, Table, Tabulated, number
from rogue_bayes._core.errors import InputError, whole_number
from rogue_bayes._core.estimate import Estimate, of_replications, of_share
from rogue_bayes._core.seeds import resolve_seed, stream
from rogue_bayes._logs.limits import MAX_ARMS, MAX_ROWS
from rogue_bayes._planning.result import json_content
from rogue_bayes._planning.trials import FEWEST_TRIALS, all_results, with_rested_effect
from rogue_bayes._priors.priors import Priors, info_for_trial
from rogue_bayes._randomization.arguments import proportion
from rogue_bayes._randomization.dose import FALLS, dose_test
from rogue_bayes._randomization.marginal import marginal_effects
from rogue_bayes._randomization.weekly_rates import USUAL_RATE, WeeklyRates
from rogue_bayes._replication.runner import Runner
from rogue_bayes._rogue.families import parameters_of
from rogue_bayes._rogue.parameters import Scale
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import has_curves
from rogue_bayes._simulation.engine import conditions_of, run_trials
from rogue_bayes._simulation.simulate import as_priors
from rogue_bayes._wording import planning as words

SWINGS = (0.0, 0.2, 0.3)
_HIGHEST_LEVEL = 0.99  # doubling a lenient alpha must still leave a level below 1


@dataclass(frozen=True)
class PilotPoint(Tabulated):
    """What a pilot with one swing would show, for each active arm by name. See `PilotDesign.points`.

    Attributes:
        swing: How far each week's probability of a prompt lies above or below 0.5. Zero is a flat rate.
        dose_power: The chance that the dose test's verdict is "falls with use".
        effect_power: The chance that WCLS finds an as-delivered benefit.
        effect_se: The average standard error of WCLS's estimate.
    """

    swing: float
    dose_power: Mapping[str, Estimate]
    effect_power: Mapping[str, Estimate]
    effect_se: Mapping[str, Estimate]


@dataclass(frozen=True, repr=False)
class PilotDesign(Displayed):
    """A pilot's power to show wear, and what that costs the main effect. Get one from `design_pilot`.

    Attributes:
        participants: How many people take part.
        decisions: How many decision points each has.
        points: The figures for each `swing`, by arm. `dose_power` is the chance of the verdict "falls with
            use". `effect_power` is the chance that WCLS finds a benefit, and `effect_se` is its average
            standard error. Each figure has a `value`, and an `se` for the simulation's own error.
        replications: How many pilots were simulated for each swing.
        seed: The seed that repeats the result.
        notes: What was assumed, and how to analyse the pilot.
    """

    participants: int
    decisions: int
    points: tuple[PilotPoint, ...]
    replications: int
    seed: int
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Every field, as JSON content."""
        return json_content(self)

    def _parts(self) -> list[Part]:
        title = f"A pilot of {self.participants:,} participants × {self.decisions:,} decisions"
        header = ["arm", "weekly rate", "power to show wear", "power for the main effect", "its SE"]
        active_arms = list(self.points[0].dose_power)
        rows = [_row(arm, point) for arm in active_arms for point in self.points]
        legend = f"± is one Monte Carlo standard error ({self.replications:,} trials, seed {self.seed})."
        return [Table(title, header, rows), [*self.notes, legend]]


def _row(arm: str, point: PilotPoint) -> list[str]:
    rate = f"{USUAL_RATE:g} ± {point.swing:g}" if point.swing else f"{USUAL_RATE:g}, flat"
    dose_power = point.dose_power[arm]
    effect_power = point.effect_power[arm]
    return [
        arm,
        rate,
        f"{dose_power.value:.2f} ± {dose_power.se:.2f}",
        f"{effect_power.value:.2f} ± {effect_power.se:.2f}",
        number(point.effect_se[arm].value, 2),
    ]


def design_pilot(
    priors: Priors | Population,
    *,
    participants: int,
    decisions: int,
    effect: float | None = None,
    wear: float | None = None,
    decisions_per_day: float | None = None,
    swings: Sequence[float] = SWINGS,
    alpha: float = 0.05,
    replications: int = 300,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> PilotDesign:
    """Find a pilot's power to show that prompts wear off, by simulating it with flat and with varying rates.

    At a flat probability, everyone's dose is much the same, so slow wear hardly shows. Instead, toss a coin
    for each participant every week, and make their probability of a prompt 0.5 plus or minus a *swing*. That
    gives `dose_test` more power, and the main effect less. `simulate` with `swing` makes such a schedule.
    Analyse the pilot with `dose_test(log, random_rates=True)`.

    Args:
        priors: Priors from `make_priors` or `load_priors`, or a `Population` that is taken as known.
        participants: How many people take part.
        decisions: How many decision points each has, available or not.
        effect: Every active arm's rested benefit, on the scale of a fit's rested effect. The default is the
            priors' own. If the priors have curves in time, they stay, and this is the benefit at entry.
        wear: The benefit that use at every decision would take away, on that scale. The default is the
            priors' own.
        decisions_per_day: This sets the length of a week. The default is the priors' own, or else 5.
        swings: The swings to compare. Zero is a flat rate, and 0.3 gives rates of 0.2 and 0.8.
        alpha: Each test's chance of any false claim, over all the arms.
        replications: How many pilots to simulate for each swing.
        seed: The seed that repeats the result, whatever the number of workers.
        workers: How many local processes to use. The default is one for each core.
        scheduler: The address of a Dask scheduler to use in their place, which needs the `dask` extra.
        progress: Whether to show progress on standard error.

    Returns:
        A `PilotDesign`, with one of its `points` for each swing.

    Examples:
        Ten replications make a quick example only. Keep the default for a real plan.

        >>> guess = rb.Population.example(arms=("none", "walk"))
        >>> plan = rb.design_pilot(
        ...     guess, participants=20, decisions=70, effect=0.7, wear=1, replications=10, workers=1, seed=1
        ... )
        >>> {point.swing: point.dose_power["walk"].value for point in plan.points}
        {0.0: ..., 0.2: ..., 0.3: ...}
    """
    priors = as_priors(priors)
    participants = whole_number("participants", participants, 1)
    decisions = whole_number("decisions", decisions, 1)
    if participants * decisions > MAX_ROWS:
        raise InputError(f"participants × decisions is above {MAX_ROWS:,} rows. Plan a smaller pilot.")
    _require_benefit_or_none("effect", effect)
    _require_benefit_or_none("wear", wear)
    if not isinstance(swings, Sequence) or not swings:
        raise InputError(f"swings must be a list of numbers, such as [0, 0.3], not {swings!r}.")
    seed = resolve_seed(seed)
    replications = whole_number("replications", replications, FEWEST_TRIALS)
    plan = _Plan(
        priors=priors,
        participants=participants,
        decisions=decisions,
        effect=effect,
        wear=wear,
        decisions_per_day=priors.info.decisions_per_day if decisions_per_day is None else decisions_per_day,
        swings=tuple(swings),
        alpha=proportion("alpha", alpha),
    )

    # One trial first, so that a pilot which cannot be run or tested is refused at once.
    refusals = _one_trial(plan, index=0, seed=seed)["refusals"]
    if refusals:
        raise InputError(f"A pilot of this size cannot be analysed. {refusals[0]}")
    with Runner(workers=workers, scheduler=scheduler, progress=progress) as runner:
        run = runner.replicate(partial(_one_trial, plan), replications, seed=seed, label="Simulated pilots")
    points = _points(plan, all_results(run))
    notes = (
        words.pilot_design_assumes(effect, wear, has_curves(priors.terms)),
        words.pilot_design_schedule(decisions_per_week=plan.rates(swing=0, seed=0).week),
        words.pilot_design_tests(plan.alpha),
    )
    return PilotDesign(participants, decisions, points, replications, seed, notes)


def _require_benefit_or_none(name: str, value: float | None) -> None:
    if value is not None and not (isinstance(value, numbers.Real) and 0 <= value < math.inf):
        raise InputError(f"{name} is an amount of benefit, so it must be zero or more, not {value!r}.")


def guessed_population(arms: int, persistence: float, sigma: float) -> Population:
    """For planning with no pilot. People differ as the built-in population's do, in proportion to `sigma`."""
    if not 2 <= arms <= MAX_ARMS or not 0 < sigma < math.inf:
        raise InputError(f"arms must be from 2 to {MAX_ARMS}, and sigma above zero.")
    built_in = Population.example()  # its σ is 1
    spreads_in_outcomes_units = {
        name: sigma * np.max(getattr(built_in, name))
        for name, parameter in parameters_of().items()
        if parameter.is_spread and parameter.scale is Scale.DIFFERENCE
    }
    prompts = [f"prompt {arm}" for arm in range(1, arms)]
    return Population.example(
        arms=("none", *prompts),
        mu_A=logit(proportion("persistence", persistence)),
        mu_sigma=math.log(sigma),
        **spreads_in_outcomes_units,
    )


@dataclass(frozen=True)
class _Plan:
    """The checked arguments of `design_pilot`, which go to each worker."""

    priors: Priors
    participants: int
    decisions: int
    effect: float | None
    wear: float | None
    decisions_per_day: float | None
    swings: tuple[float, ...]
    alpha: float

    def rates(self, swing: float, seed: int) -> WeeklyRates:
        """Every participant's weekly probabilities of a prompt."""
        return WeeklyRates.draw(
            self.priors.arms, self.participants, self.decisions, swing, self.decisions_per_day, seed
        )

    def draw_population(self, rng: np.random.Generator) -> Population:
        """One draw from the priors, with any effect and wear that the user stated in place of its own."""
        population = self.priors.population.select(rng.integers(len(self.priors.population.theta)))
        goal = self.priors.info.goal  # −1 where a benefit lowers the outcome, and otherwise 1
        if self.effect is not None:
            population = with_rested_effect(population, goal * self.effect)
        if self.wear is not None:
            is_active = np.arange(len(population.arms)) > 0
            population = replace(population, mu_S=np.where(is_active, -float(self.wear) * goal, 0.0))
        return population


def _one_trial(plan: _Plan, index: int, seed: int) -> dict[str, Any]:
    """One pilot under each swing, on the same people and noise.

    `shows_wear`, `shows_benefit` and `effect_se` are lists by swing and active arm. `refusals` has the reason
    for each dose test that did not apply.
    """
    rng = stream(seed, "pilot")
    people = plan.draw_population(rng).draw_people(plan.participants, rng)
    info = info_for_trial(plan.priors, "simulation", simulated=True)
    active_arms = plan.priors.arms[1:]
    # One end of an interval at twice an arm's share of alpha is that arm's one-sided test.
    two_sided_level = min(_HIGHEST_LEVEL, 2 * plan.alpha / len(active_arms))
    result: dict[str, list[Any]] = {"shows_wear": [], "shows_benefit": [], "effect_se": [], "refusals": []}
    for swing in plan.swings:
        run = run_trials(people, plan.rates(swing, seed), plan.decisions, seed, **conditions_of(plan.priors))
        log = replace(run.log(), info=info)
        dose_tests = dose_test(log, shared_dose=people.shared_dose, random_rates=swing > 0, alpha=plan.alpha)
        effects = marginal_effects(log, alpha=two_sided_level).values()
        least_benefits = [min(info.goal * effect.lower, info.goal * effect.upper) for effect in effects]
        result["shows_wear"].append([dose_tests[arm].verdict == FALLS for arm in active_arms])
        result["shows_benefit"].append([benefit > 0 for benefit in least_benefits])
        result["effect_se"].append([None if effect.reason else effect.se for effect in effects])
        result["refusals"] += [test.reason for test in dose_tests.values() if test.reason]
    return result


def _points(plan: _Plan, trials: list[dict[str, Any]]) -> tuple[PilotPoint, ...]:
    """Average the results of `_one_trial` over the trials."""

    def by_arm(figure: str, swing_index: int) -> dict[str, Floats]:
        values = np.array([trial[figure][swing_index] for trial in trials], dtype=float)  # None becomes NaN
        return dict(zip(plan.priors.arms[1:], values.T, strict=True))

    return tuple(
        PilotPoint(
            swing=float(swing),
            dose_power={arm: of_share(shown > 0) for arm, shown in by_arm("shows_wear", index).items()},
            effect_power={arm: of_share(shown > 0) for arm, shown in by_arm("shows_benefit", index).items()},
            effect_se={
                arm: of_replications(se[np.isfinite(se)]) for arm, se in by_arm("effect_se", index).items()
            },
        )
        for index, swing in enumerate(plan.swings)
    )
