"""The policies that a simulation can ask for by name, each built from a pilot's `Priors`.

    uniform            every arm equally often
    naive-ts           Thompson sampling that takes each arm's mean to be fixed
    rogue-ts           Thompson sampling with the habituation model, as `RogueTS` does by default
    rogue-ts-ahead     the same, counting what a prompt now costs at later decisions
    rogue-ts-paper     the paper's Kalman algorithm, which takes the dynamics as known
    rogue-ts-particle  the particle filter, even for a Gaussian outcome
    rogue-ucb          upper confidence bounds with the habituation model
    rexp3              a bandit for drifting rewards, with no model

Any name may end in "-clipped", which puts a default floor under every arm's probability.

"The paper" is Li, Mintz, Carpenter and Buman's, on bandits whose arms weaken with use (habituation).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.seeds import stream
from rogue_bayes._policy.batch import BatchPolicy, Uniform
from rogue_bayes._policy.beliefs.fixed_means import FixedMeans
from rogue_bayes._policy.beliefs.kalman import KalmanBank
from rogue_bayes._policy.beliefs.known_curves import KnownCurves, Shiftable, given_curves
from rogue_bayes._policy.beliefs.laplace import LaplaceFilter
from rogue_bayes._policy.beliefs.particle_model import ParticleModel
from rogue_bayes._policy.beliefs.particles import ParticleFilter
from rogue_bayes._policy.beliefs.protocol import Belief
from rogue_bayes._policy.rules.best_arm import POINTS
from rogue_bayes._policy.rules.budget import Budget, Budgeted
from rogue_bayes._policy.rules.clipping import Bound, Clipped, checked_bounds
from rogue_bayes._policy.rules.look_ahead import LookAhead
from rogue_bayes._policy.rules.rexp3 import Rexp3
from rogue_bayes._policy.rules.thompson import Thompson
from rogue_bayes._policy.rules.ucb import RogueUcb
from rogue_bayes._priors.filters import BankPrior, PersonPrior, bank_prior
from rogue_bayes._priors.predictive import Predictive
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.population import Population, law_of_every_arm
from rogue_bayes._rogue.regressors import has_curves

CLIPPED = "-clipped"
_QUICK_POINTS = 32  # integration nodes, whose error averages out over a search's many decisions
_REXP3_PEOPLE = 4096  # simulated to find the range of outcomes
_REXP3_RANGE = (0.1, 0.9)  # the quantiles of those outcomes that are rewards of 0 and 1


@dataclass(frozen=True)
class PolicySetup:
    """All that a policy may know before a simulated trial starts. `make_policy` describes the fields."""

    priors: Priors
    batch: tuple[int, ...]
    decisions: int
    seed: int
    quick: bool
    bounds: tuple[Floats, Floats] | None = None
    ahead: LookAhead | None = None  # None for greedy Thompson sampling


def kalman_prior(prior: PersonPrior, mode: str) -> BankPrior:
    """Where the bank of Kalman filters starts, in the mode "joint" or "paper"."""
    if prior.joint is None or prior.paper is None:
        raise InputError(
            f"The {mode} mode is a Kalman filter, which needs a Gaussian outcome. "
            "For these priors use the default, which is the particle filter."
        )
    return prior.paper.as_bank() if mode == "paper" else prior.joint


def has_kalman_modes(priors: Priors) -> bool:
    """Only priors for a Gaussian outcome have them."""
    return priors.new.joint is not None


def _thompson(setup: PolicySetup, belief: Belief) -> Thompson:
    points = _QUICK_POINTS if setup.quick else POINTS
    return Thompson(belief, goal=setup.priors.info.goal, points=points, ahead=setup.ahead)


def _uniform(setup: PolicySetup) -> BatchPolicy:
    return Uniform(len(setup.priors.arms))


def _naive_ts(setup: PolicySetup) -> BatchPolicy:
    return _thompson(setup, FixedMeans.from_priors(setup.priors, setup.batch))


def _rogue_ts(setup: PolicySetup) -> BatchPolicy:
    if not has_kalman_modes(setup.priors):
        return _rogue_ts_particle(setup)
    if setup.quick:
        return _quick(setup, partial(_one_kalman_filter, batch=setup.batch))
    prior = kalman_prior(setup.priors.new, "joint")
    return _thompson(setup, KalmanBank(prior, setup.batch, setup.priors.population))


def _quick(setup: PolicySetup, new_filter: Callable[[Predictive, Population], Shiftable]) -> BatchPolicy:
    """Thompson sampling from a light filter, which is spared any curves in time."""
    predictive = setup.priors.new.predictive
    population = setup.priors.population
    belief = new_filter(*given_curves(predictive, population))
    if has_curves(population.terms):
        return _thompson(setup, KnownCurves(belief, predictive, population))
    return _thompson(setup, belief)


def _one_kalman_filter(predictive: Predictive, population: Population, batch: tuple[int, ...]) -> KalmanBank:
    return KalmanBank(bank_prior(predictive, filters=1), batch, population)


def _rogue_ts_ahead(setup: PolicySetup) -> BatchPolicy:
    return _rogue_ts(replace(setup, ahead=LookAhead.under(setup.priors, setup.decisions)))


def _rogue_ts_paper(setup: PolicySetup) -> BatchPolicy:
    prior = kalman_prior(setup.priors.new, "paper")
    return _thompson(setup, KalmanBank(prior, setup.batch, setup.priors.population))


def _rogue_ts_particle(setup: PolicySetup) -> BatchPolicy:
    predictive = setup.priors.new.predictive
    population = setup.priors.population
    rng = stream(setup.seed, "particles")
    if setup.quick:
        return _quick(setup, partial(LaplaceFilter, rng=rng, batch=setup.batch))
    return _thompson(setup, ParticleFilter(ParticleModel(predictive, population), rng, setup.batch))


def _rogue_ucb(setup: PolicySetup) -> BatchPolicy:
    if not has_kalman_modes(setup.priors):
        raise InputError("rogue-ucb is least squares, which needs a Gaussian outcome. Use rogue-ts.")
    return RogueUcb(
        kalman_prior(setup.priors.new, "paper"),
        setup.batch,
        setup.decisions,
        population=setup.priors.population,
        goal=setup.priors.info.goal,
    )


def _rexp3(setup: PolicySetup) -> BatchPolicy:
    """Its rewards span the middle of the outcomes that the priors expect at a first decision."""
    population = setup.priors.population
    rng = stream(0, "rexp3")
    people_per_draw = math.ceil(_REXP3_PEOPLE / len(population.theta))
    people = population.draw_people(people_per_draw, rng)
    z = np.zeros((*people.A.shape[:-1], len(people.terms)))
    outcomes = law_of_every_arm(people, people.x0, z).draw(rng)

    low, high = np.quantile(outcomes, _REXP3_RANGE)
    if low == high:  # one value is nearly certain, as for a rare event
        low -= 1
        high += 1
    if setup.priors.info.goal < 0:
        low, high = high, low
    shape = (*setup.batch, len(people.arms))
    return Rexp3(shape, setup.decisions, low=low, high=high, variation=1.0, bounds=setup.bounds)


POLICIES: dict[str, Callable[[PolicySetup], BatchPolicy]] = {
    "uniform": _uniform,
    "naive-ts": _naive_ts,
    "rogue-ts": _rogue_ts,
    "rogue-ts-ahead": _rogue_ts_ahead,
    "rogue-ts-paper": _rogue_ts_paper,
    "rogue-ts-particle": _rogue_ts_particle,
    "rogue-ucb": _rogue_ucb,
    "rexp3": _rexp3,
}


def default_p_min(arms: int) -> float:
    """A tenth, or less if the floors would then take up more than half of the probability."""
    return min(0.1, 0.5 / arms)


def make_policy(
    name: str,
    priors: Priors,
    batch: tuple[int, ...],
    decisions: int,
    seed: int,
    *,
    p_min: Bound | None = None,
    p_max: Bound | None = None,
    budget: Budget | None = None,
    quick: bool = False,
) -> BatchPolicy:
    """A policy that has learnt nothing yet. It is clipped if a bound is given, or if its name says so.

    Args:
        name: One of `POLICIES`, which may end in "-clipped".
        priors: What every participant's belief starts from.
        batch: The shape of the batch of participants, each of whom gets an independent bandit.
        decisions: The length of the trial.
        seed: For the policy's own random numbers. The caller draws the arms.
        p_min: It broadcasts against (*batch, arm), so one for each participant needs a last axis of length 1.
        p_max: The same, for the highest probability.
        budget: The most prompts that a participant may have in a window of decision points.
        quick: Use a fast approximation for searches, which takes persistence, noise and any curves in time as
            known: one Kalman filter in place of a bank, or a Laplace filter in place of particles.
    """
    build = POLICIES.get(str(name).removesuffix(CLIPPED))
    if build is None:
        raise InputError(f"Unknown policy {name!r}. {choices(name, POLICIES)} Any may end in {CLIPPED}.")
    if p_min is None and name.endswith(CLIPPED):
        p_min = default_p_min(len(priors.arms))

    setup = PolicySetup(priors=priors, batch=batch, decisions=decisions, seed=seed, quick=quick)
    lower, upper = checked_bounds(
        0.0 if p_min is None else p_min, 1.0 if p_max is None else p_max, priors.arms
    )
    if p_min is None and p_max is None:
        policy = build(setup)
    else:
        policy = Clipped(build(replace(setup, bounds=(lower, upper))), priors.arms, lower, upper)
    return policy if budget is None else Budgeted(policy, budget, lower)
