"""The smallest floor that gives a bandit's trial its power, by simulation from a pilot's priors.

A floor, `p_min`, is a lower bound on every arm's probability. A higher one gives more power, and costs the
participants reward. The highest is 1/arms, at which the probabilities are equal. The steps are:

1. Simulate trials at a few floors (`_Search.curve`).
2. Take the smallest that reaches the target, which may be interpolated between two of them, and confirm it on
   fresh trials. There it may fall one standard error short (`_Search.smallest_floor`).
3. At that floor, find the type I error, the power of larger and smaller trials, and the *assurance*, which is
   the power if the effects are drawn from the priors in place of the one that was asked for.
4. If no floor works, look for a larger trial that does (`_Search.nearest`).

An effect here is the *rested* one: an arm's benefit over the baseline before any wear, which is a fall in
that benefit with use. The *corrected* test estimates it by extrapolating to no use, and weighted and centred
least squares (WCLS) tests the average benefit *as delivered*. Either is one-sided, with alpha divided equally
among the active arms (Bonferroni). A trial's *size* is its number of participants, and its *length* is the
number of decisions that each has. `trials.py` simulates each set of trials.
"""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from rogue_bayes._analysis.corrected_estimator import FEWEST_PARTICIPANTS
from rogue_bayes._core.arrays import Floats, against_baseline
from rogue_bayes._core.errors import InputError, choices, whole_number
from rogue_bayes._core.estimate import Estimate, of_replications, of_share
from rogue_bayes._core.progress import say
from rogue_bayes._core.seeds import resolve_seed, stream
from rogue_bayes._planning.formulas import minimum_probability
from rogue_bayes._planning.result import CurvePoint, FormulaFloor, SimulatedDesign, SizedTrial
from rogue_bayes._planning.trials import (
    AHEAD,
    CORRECTED,
    FEWEST_TRIALS,
    GREEDY,
    WCLS,
    Outcomes,
    Scenario,
    simulate_scenario,
)
from rogue_bayes._policy.reach import forecast
from rogue_bayes._policy.rules.budget import checked_budget
from rogue_bayes._policy.rules.clipping import Bound, checked_bounds
from rogue_bayes._priors.describe import doubts
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._priors.priors import Priors
from rogue_bayes._randomization.arguments import proportion
from rogue_bayes._replication.runner import Runner
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import has_curves, kind_of
from rogue_bayes._wording import planning as words

TESTS = (CORRECTED, WCLS)
# As shares of 1/arms. Zero is only the yardstick for reward: WCLS cannot analyse a trial with no floor.
FLOORS = (0.0, 0.06, 0.3, 0.6, 1.0)
MOST_GROWTH = {"participants": 16, "decisions": 4}  # how many times larger a trial may be suggested
MOST_DECISIONS = 2_000_000  # over all the participants of one simulated trial
MOST_PLANNED_DECISIONS = MOST_DECISIONS // 4  # since the table of sizes doubles both participants and length
FEWEST_DECISIONS = 8  # for each participant
LARGEST_LOG_EFFECT = 5.0  # a factor of 150
FEWEST_FOR_A_PLAN = 100  # trials: with fewer, the error of a power near 0.8 is over 0.04
_PARTICIPANTS_FOR_REWARD = 8  # the reward at a decision does not depend on their number, so a few will do
_PEOPLE_FOR_FORMULA = 4000  # enough for the ends of a 95% interval
_LARGEST_A = 1 - 1e-12  # the formula is infinite at 1
# Guessing how much larger a trial must be.
_OVERSHOOT = 1.3
_LEAST_POWER = 0.1  # a lower power, or a lower z, says too little to extrapolate from
_LEAST_Z = 0.5
_SIZES_AT_ONCE = 4


def design_from_priors(
    priors: Priors | Population,
    *,
    participants: int,
    decisions: int,
    effect: float,
    alpha: float = 0.05,
    power: float = 0.8,
    test: str | None = None,
    policy: str = GREEDY,
    p_max: Bound | None = None,
    budget: tuple[int, int] | None = None,
    replications: int = 300,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> SimulatedDesign:
    """Find the floor and size for a trial that `RogueTS` will run, by simulating it from priors.

    Each simulated trial draws a population from the priors, gives every active arm the rested `effect`, runs
    the policy and applies the test. Power is the chance of detecting **every** active arm. The search picks
    the smallest floor, `p_min`, that reaches the target, and confirms it on fresh trials.

    The policy starts from `priors` whatever `effect` is, so **a floor holds only for the priors and the
    policy that it was found with**. Trials have the pilot's rates of availability and of missing outcomes,
    and nobody drops out. For speed, they run a lighter version of the policy, which keeps a coarser
    approximation to each participant's posterior than the deployed one does.

    If the priors have curves in time, as a default fit's do, so have the trials, and `effect` is the one at
    entry. The corrected test then estimates the curves, as it does after a default fit, and has far less
    power than after a steady one.

    Args:
        priors: Priors from `make_priors` or `load_priors`, or a `Population` that is taken as known.
        participants: How many people take part.
        decisions: How many decision points each has, available or not. Participants × decisions may be at
            most 500,000.
        effect: The rested effect to detect, on the scale of the fit's `rested`, such as a log odds ratio for
            a binary outcome. Where lower is better, it is the amount of the fall.
        alpha: The chance of any false claim. It is divided equally among the active arms' one-sided tests.
        power: The power to reach.
        test: Give "corrected" for the corrected pooled test of the rested effect, or "wcls" for the test of
            the as-delivered one. The default is the first, or the second where the first does not apply, as
            for a binary outcome or a count. With "wcls", more decisions can lower the power if the arm wears
            off.
        policy: Give "rogue-ts" for the greedy policy, or "rogue-ts-ahead" to look ahead to the trial's end.
        p_max: A cap on the probabilities that the trial will keep whatever its floor, as for `RogueTS`.
        budget: The most prompts in a window of decision points, as for `RogueTS`. Once it is spent, prompts
            fall to the floor that is being tried, so it is not a hard limit.
        replications: How many trials to simulate for each figure.
        seed: The seed that repeats the result, whatever the number of workers.
        workers: How many local processes to use. The default is one for each core.
        scheduler: The address of a Dask scheduler to use in their place, which needs the `dask` extra.
        progress: Whether to show progress on standard error.

    Returns:
        A `SimulatedDesign`. An infeasible design is a result and not an error. It names the first larger
        number of participants, up to 16 times, and of decisions, up to 4 times, that work with equal
        probabilities. No trial of over 2,000,000 decisions in all is tried.

    Examples:
        Ten replications make a quick example only. Keep the default for a real plan.

        >>> design = rb.design_from_priors(
        ...     priors, participants=20, decisions=30, effect=2, replications=10, workers=1, seed=1
        ... )
        >>> design.feasible, design.test
        (True, 'corrected')
        >>> policy = rb.RogueTS(priors, p_min=design.p_min)
    """
    if isinstance(priors, Population):
        priors = priors_from_population(priors)
    base = _checked_scenario(priors, participants, decisions, effect, proportion("alpha", alpha), test)
    base = _with_policy(base, policy, p_max)
    base = replace(base, budget=checked_budget(budget, priors.info))
    target = proportion("power", power)
    seed = resolve_seed(seed)
    if target <= alpha:
        raise InputError(f"power ({power:g}) must exceed alpha ({alpha:g}), which chance alone achieves.")
    trials = whole_number("replications", replications, FEWEST_TRIALS)

    with Runner(workers=workers, scheduler=scheduler, progress=progress) as runner:
        search = _Search(base, target, trials, seed, runner, progress)
        curve = search.curve()
        p_min, confirmation = search.smallest_floor(curve)
        floor = search.highest_floor if p_min is None else p_min
        with_pilots_effects = search.run("assurance", trials, p_min=floor, effect=None)
        with_no_effect = search.run("the null", trials, p_min=floor, effect=0.0)
        sizes = search.sizes(floor)
        more_participants = None
        more_decisions = None
        if p_min is None:
            more_participants = search.nearest("participants", confirmation.power())
            more_decisions = search.nearest("decisions", confirmation.power())

    active_arms = priors.arms[1:]
    return SimulatedDesign(
        participants=participants,
        decisions=decisions,
        arms=priors.arms,
        effect=float(effect),
        effect_scale=_effect_scale(priors),
        outcome=priors.info.outcome_label,
        alpha=alpha,
        target_power=target,
        test=str(base.test),
        p_min=p_min,
        power=confirmation.power(),
        power_by_arm=_power_by_arm(confirmation, active_arms),
        assurance=with_pilots_effects.power(),
        assurance_by_arm=_power_by_arm(with_pilots_effects, active_arms),
        type_one_error=with_no_effect.rejection_rate(),
        as_delivered={
            arm: of_replications(confirmation.as_delivered[:, a]) for a, arm in enumerate(active_arms)
        },
        curve=curve,
        sizes=sizes,
        nearest_participants=more_participants,
        nearest_decisions=more_decisions,
        formula=_formula_floor(base, effect, target, seed),
        availability=priors.availability,
        response=priors.response,
        has_trend=any(kind_of(term) in ("trend", "fade") for term in priors.terms),
        replications=trials,
        seed=seed,
        warnings=_warnings(base, effect, floor, confirmation),
        policy=policy,
        cap=None if base.p_max is None else dict(zip(priors.arms, base.p_max, strict=True)),
        simulated=priors.info.simulated or priors.pilot is None,
        converged=priors.provenance.get("converged") is not False,
        has_curves=has_curves(priors.terms),
        budget=None if base.budget is None else (base.budget.prompts, base.budget.window),
    )


def _checked_scenario(
    priors: Priors, participants: int, decisions: int, effect: float, alpha: float, test: str | None
) -> Scenario:
    """The trial that was asked for, with equal probabilities."""
    if not isinstance(priors, Priors):
        raise InputError(
            f"Expected priors, not a {type(priors).__name__}. Use make_priors or load_priors first."
        )
    test = _checked_test(priors, test)
    if not isinstance(effect, numbers.Real) or not 0 < float(effect) < math.inf:
        raise InputError(f"effect must be a positive number, not {effect!r}.")
    if not family_named(priors.family).linear() and effect > LARGEST_LOG_EFFECT:
        raise InputError(
            f"For these priors effect is a {_effect_scale(priors)}, and {effect:g} is beyond belief. Give it "
            "on the scale of the fit's `rested` row: for a rise by a quarter, log(1.25) = 0.22."
        )
    participants = whole_number("participants", participants, _fewest_for_wcls(priors))
    decisions = whole_number("decisions", decisions, FEWEST_DECISIONS)
    if participants * decisions > MOST_PLANNED_DECISIONS:
        raise InputError(
            f"participants × decisions may be at most {MOST_PLANNED_DECISIONS:,} in a simulated design. Try "
            "fewer participants: if that has the power, so has this trial."
        )
    return Scenario(
        priors,
        participants=(participants,),
        decisions=(decisions,),
        p_min=1 / len(priors.arms),
        effect=effect,
        test=test,
        alpha=alpha,
    )


def _fewest_for_wcls(priors: Priors) -> int:
    """It needs more participants than coefficients: one for each arm, and one for each shared term."""
    coefficients = len(priors.arms) + sum(term.arm is None for term in priors.terms)
    return max(FEWEST_PARTICIPANTS, coefficients + 1)


def _checked_test(priors: Priors, test: str | None) -> str:
    linear = family_named(priors.family).linear()
    starts_rested = not priors.population.mu_d.any()
    if not test:
        return CORRECTED if linear and starts_rested else WCLS
    if test not in TESTS:
        raise InputError(f"There is no test {test!r}. {choices(test, TESTS)}")
    if test == CORRECTED and not linear:
        raise InputError(
            f"The corrected test needs a mean that is linear in the state. For {priors.family}, use wcls."
        )
    if test == CORRECTED and not starts_rested:
        raise InputError(
            "The corrected test takes people to start at rest, on average, and in these priors they do not. "
            "Use wcls, or priors from a fit without free_initial_mean."
        )
    return test


def _with_policy(base: Scenario, policy: str, p_max: Bound | None) -> Scenario:
    if policy not in (GREEDY, AHEAD):
        raise InputError(
            f"A design cannot plan for the policy {policy!r}. {choices(policy, (AHEAD, GREEDY))}"
        )
    if p_max is None:
        return replace(base, policy=policy)
    _, cap = checked_bounds(0.0, p_max, base.priors.arms)
    if cap.ndim != 1 or cap.min() < base.p_min:
        raise InputError(
            "The search tries floors up to equal probabilities, so p_max must be at least "
            f"{words.trimmed(base.p_min)} for each arm. Raise it, or leave it out."
        )
    return replace(base, policy=policy, p_max=tuple(cap.tolist()))


def _effect_scale(priors: Priors) -> str:
    return family_named(priors.family).scale_of("rested", priors.info.outcome_label)


@dataclass(frozen=True)
class _Search:
    """The steps of the search. Each simulates some variations on the `base` scenario."""

    base: Scenario  # of one size and length, with equal probabilities
    target: float  # power
    trials: int
    seed: int
    runner: Runner
    progress: bool

    @property
    def highest_floor(self) -> float:
        return self.base.p_min

    def run(self, purpose: str, trials: int, **changes: Any) -> Outcomes:
        """Simulate the base scenario with some `changes`.

        `purpose` names the random stream. So runs that have one purpose are paired, and rewording it changes
        what a seed gives.
        """
        scenario = replace(self.base, **changes)
        size = f"{max(scenario.participants):,} × {max(scenario.decisions):,}"
        say(f"Simulating {size} at p_min {words.trimmed(scenario.p_min)} for {purpose}", self.progress)
        seed = int(stream(self.seed, purpose).integers(2**31))
        return simulate_scenario(scenario, trials, seed, self.runner, label="  batches")

    def reward_given_up(self, without_floor: Floats, with_floor: Floats) -> Estimate:
        """From the rewards of paired trials. It is a loss whether higher or lower outcomes are better."""
        return of_replications(self.base.priors.info.goal * (without_floor - with_floor))

    def curve(self) -> tuple[CurvePoint, ...]:
        """The power and cost at each of `FLOORS`, on the same people and noise."""
        floors = [share * self.highest_floor for share in FLOORS]
        runs = [self.run("the search", self.trials, p_min=floor) for floor in floors]
        reward_without_floor = runs[0].reward[:, 0]
        return tuple(
            CurvePoint(
                p_min=floor,
                power=run.power(),
                reward=of_replications(run.reward[:, 0]),
                reward_given_up=self.reward_given_up(reward_without_floor, run.reward[:, 0]),
                regret=of_replications(run.regret[:, 0]),
            )
            for floor, run in zip(floors, runs, strict=True)
        )

    def smallest_floor(self, curve: tuple[CurvePoint, ...]) -> tuple[float | None, Outcomes]:
        """The floor and its fresh trials. With no floor that works, fresh trials of equal probabilities.

        The curve favours a floor whose power came out high by luck, which is why it needs confirming. A
        floor that reached the target there passes if its fresh power is within a standard error of it. Equal
        probabilities are tried even if they fell short there, but must then reach the target in full.
        """
        candidates = _floors_that_reach(self.target, curve[1:])
        for floor in dict.fromkeys([*candidates, self.highest_floor]):
            fresh = self.run("confirmation", self.trials, p_min=floor)
            power = fresh.power()
            allowance = power.se if floor in candidates else 0.0
            if power.value >= self.target - allowance:
                return floor, fresh
        return None, fresh

    def sizes(self, p_min: float) -> tuple[SizedTrial, ...]:
        """The power at half, once and twice the participants and the decisions, from fewer trials."""
        (N,) = self.base.participants
        (T,) = self.base.decisions
        fewest = _fewest_for_wcls(self.base.priors) if self.base.test == WCLS else FEWEST_PARTICIPANTS
        sizes = tuple(sorted({max(math.ceil(N / 2), fewest), N, 2 * N}))
        lengths = (math.ceil(T / 2), T, 2 * T)
        trials = max(FEWEST_TRIALS, self.trials // 3)
        tested = self.run("the table", trials, p_min=p_min, participants=sizes, decisions=lengths)

        def rewards(floor: float) -> Floats:
            return self.run(
                "the table's rewards",
                trials,
                p_min=floor,
                participants=(_PARTICIPANTS_FOR_REWARD,),
                decisions=lengths,
                test=None,
            ).reward

        without_floor = rewards(0.0)
        with_floor = rewards(p_min)
        return tuple(
            SizedTrial(
                participants=size,
                decisions=length,
                power=tested.power(size=row, length=column),
                reward_given_up=self.reward_given_up(without_floor[:, column], with_floor[:, column]),
            )
            for row, size in enumerate(sizes)
            for column, length in enumerate(lengths)
        )

    def nearest(self, grown: str, power: Estimate) -> SizedTrial | None:
        """The first trial found to reach the target with equal probabilities, if one number grows.

        `grown` is "participants" or "decisions", and `power` is that of the base scenario.
        """
        (N,) = self.base.participants
        (T,) = self.base.decisions
        tried = N if grown == "participants" else T
        limit = int(tried * min(MOST_GROWTH[grown], MOST_DECISIONS / (N * T)))
        while tried < limit:
            steps = self._steps_beyond(tried, power.value, limit)
            run = self.run(f"more {grown}", self.trials, **{grown: steps})
            for index, step in enumerate(steps):
                if grown == "participants":
                    trial = SizedTrial(step, T, run.power(size=index))
                else:
                    trial = SizedTrial(N, step, run.power(length=index))
                if trial.power.value >= self.target:
                    return trial
            tried = steps[-1]
            power = trial.power
        return None

    def _steps_beyond(self, tried: int, power: float, limit: int) -> tuple[int, ...]:
        """A few numbers above `tried`, in equal ratios, up to a little past where the target should be met.

        A test with the critical value c has power Φ(z − c), and its expected z grows as the root of the
        number. So the number must grow by ((c + Φ⁻¹(target)) / (c + Φ⁻¹(power)))². With several active arms
        that is only a guide, since the power is that of detecting them all.
        """
        critical = -ndtri(self.base.alpha / (len(self.base.priors.arms) - 1))
        z_needed = critical + ndtri(self.target)
        z_reached = critical + ndtri(max(power, _LEAST_POWER))
        growth = (z_needed / max(z_reached, _LEAST_Z)) ** 2
        last = min(limit, math.ceil(tried * max(_OVERSHOOT, _OVERSHOOT * growth)))
        # Rounding first keeps 40.0000001 from becoming 41.
        steps = np.geomspace(tried, last, _SIZES_AT_ONCE + 1)[1:].round(6)
        return tuple(sorted({math.ceil(step) for step in steps}))


def _floors_that_reach(target: float, points: tuple[CurvePoint, ...]) -> list[float]:
    """In rising order: each point that has the power, and each place where the curve crosses up to it."""
    floors = []
    previous = None
    for point in points:
        if point.power.value >= target:
            if previous and previous.power.value < target:
                powers = [previous.power.value, point.power.value]
                crossing = np.interp(target, powers, [previous.p_min, point.p_min])
                rounded_up = math.ceil(crossing * 100) / 100
                floors.append(min(rounded_up, point.p_min))
            floors.append(point.p_min)
        previous = point
    return floors


def _power_by_arm(outcomes: Outcomes, active_arms: tuple[str, ...]) -> dict[str, Estimate]:
    reject = outcomes.reject[:, 0, 0]  # (trial, active arm), at the one size and length
    return {arm: of_share(reject[:, a]) for a, arm in enumerate(active_arms)}


def _warnings(base: Scenario, effect: float, floor: float, confirmation: Outcomes) -> tuple[str, ...]:
    priors = base.priors
    warnings: list[str] = list(doubts(priors))
    # WCLS cannot detect a benefit that is not delivered, whatever the size of the trial.
    delivered = priors.info.goal * confirmation.as_delivered.mean(axis=0)
    worn_away = [arm for arm, benefit in zip(priors.arms[1:], delivered, strict=True) if benefit <= 0]
    if base.test == WCLS and worn_away:
        warnings.append(words.design_benefit_worn_away(effect, worn_away, has_curves(priors.terms)))
    expected = _expected_far_from(effect, priors)
    if expected:
        warnings.append(words.design_effect_far_from_priors(effect, expected))
    beyond_pilots_doses = forecast(
        priors, base.policy == AHEAD, base.decisions[0], floor, base.p_max, base.budget
    )
    if beyond_pilots_doses:
        warnings.append(beyond_pilots_doses)
    if len(confirmation.reject) < FEWEST_FOR_A_PLAN:
        warnings.append(words.design_too_few_replications())
    return tuple(warnings)


def _expected_far_from(effect: float, priors: Priors) -> dict[str, float]:
    """The priors' mean rested benefits that miss `effect` by over two sds, and by over a quarter of it."""
    draws = priors.info.goal * against_baseline(priors.population.theta)  # (draw, active arm)
    is_far = np.abs(draws.mean(axis=0) - effect) > np.maximum(2 * draws.std(axis=0), effect / 4)
    return {arm: float(draws[:, a].mean()) for a, arm in enumerate(priors.arms[1:]) if is_far[a]}


def _formula_floor(base: Scenario, effect: float, power: float, seed: int) -> FormulaFloor | None:
    """The paper's p_min over new participants, each of whom needs the largest over their arms."""
    priors = base.priors
    family = family_named(priors.family)
    if not family.linear():
        return None
    people_per_draw = math.ceil(_PEOPLE_FOR_FORMULA / len(priors.population.theta))
    people = priors.population.draw_people(people_per_draw, stream(seed, "formula"))
    # For a Student-t outcome, the noise's standard deviation is more than σ.
    noise_variance = family(people.rest, people.sigma, people.shape[:, None, None]).variance()
    by_arm = minimum_probability(
        participants=base.participants[0],
        decisions=base.decisions[0] * priors.availability * priors.response,  # those with an outcome
        effect=effect,
        arms=len(priors.arms),
        persistence=np.minimum(people.A, _LARGEST_A),
        sigma=np.sqrt(noise_variance),
        alpha=base.alpha,
        power=power,
    )
    floors = by_arm.max(axis=-1)  # (draw, person)
    median, lower, upper = np.quantile(floors, [0.5, 0.025, 0.975]).tolist()
    return FormulaFloor(median, lower, upper, share_feasible=float(np.mean(floors <= 1 / len(priors.arms))))
