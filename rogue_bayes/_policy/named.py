"""Batch policies by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.seeds import stream
from rogue_bayes._policy.batch import BatchPolicy, Uniform
from rogue_bayes._policy.beliefs.fixed_means import FixedMeans
from rogue_bayes._policy.beliefs.kalman import KalmanBank
from rogue_bayes._policy.beliefs.laplace import LaplaceFilter
from rogue_bayes._policy.beliefs.particle_model import ParticleModel
from rogue_bayes._policy.beliefs.particles import ParticleFilter
from rogue_bayes._policy.beliefs.protocol import Belief
from rogue_bayes._policy.rules.best_arm import POINTS
from rogue_bayes._policy.rules.clipping import Bound, Clipped, checked_bounds
from rogue_bayes._policy.rules.rexp3 import Rexp3
from rogue_bayes._policy.rules.thompson import Thompson
from rogue_bayes._policy.rules.ucb import RogueUcb
from rogue_bayes._priors.file import Priors
from rogue_bayes._priors.filters import BankPrior, PersonPrior, bank_prior
from rogue_bayes._rogue.population import law_of_every_arm

CLIPPED = "-clipped"


@dataclass(frozen=True)
class Briefing:
    """What a policy may know before a trial starts."""

    priors: Priors
    batch: tuple[int, ...]
    decisions: int
    seed: int
    quick: bool
    bounds: tuple[Floats, Floats] | None
    horizon: int = 0

    def thompson(self, belief: Belief) -> Thompson:
        return Thompson(belief, self.priors.info.goal, 32 if self.quick else POINTS, self.horizon)


def kalman_prior(prior: PersonPrior, mode: str) -> BankPrior:
    if prior.joint is None or prior.paper is None:
        raise InputError(
            f"The {mode} mode is a Kalman filter, which needs a Gaussian outcome. "
            "For these priors use the default, which is the particle filter."
        )
    return prior.paper.as_bank() if mode == "paper" else prior.joint


def _rogue_ts(briefing: Briefing) -> BatchPolicy:
    if briefing.priors.new.joint is None:
        return _particle(briefing)
    new = briefing.priors.new
    prior = bank_prior(new.predictive, filters=1) if briefing.quick else kalman_prior(new, "joint")
    return briefing.thompson(KalmanBank(prior, briefing.batch, briefing.priors.population))


def _paper(briefing: Briefing) -> BatchPolicy:
    return briefing.thompson(
        KalmanBank(kalman_prior(briefing.priors.new, "paper"), briefing.batch, briefing.priors.population)
    )


def _particle(briefing: Briefing) -> BatchPolicy:
    known = briefing.priors.new.predictive, briefing.priors.population
    rng = stream(briefing.seed, "particles")
    if briefing.quick:
        return briefing.thompson(LaplaceFilter(*known, rng, briefing.batch))
    return briefing.thompson(ParticleFilter(ParticleModel(*known), rng, briefing.batch))


def _rogue_ucb(briefing: Briefing) -> BatchPolicy:
    if briefing.priors.new.joint is None:
        raise InputError("rogue-ucb is least squares, which needs a Gaussian outcome. Use rogue-ts.")
    return RogueUcb(
        kalman_prior(briefing.priors.new, "paper"),
        briefing.batch,
        briefing.decisions,
        model=briefing.priors.population,
        goal=briefing.priors.info.goal,
    )


def _rexp3(briefing: Briefing) -> BatchPolicy:
    """Outcomes count between the 10th and 90th percentiles of those that the priors expect at the start."""
    population, rng = briefing.priors.population, stream(0, "rexp3")
    people = population.draw_people(-(-4096 // len(population.theta)), rng)
    z = np.zeros((*people.A.shape[:-1], len(people.terms)))
    outcomes = law_of_every_arm(people, people.x0, z).draw(rng)
    low, high = np.quantile(outcomes, [0.1, 0.9])
    if low == high:  # one value is nearly certain, as for a rare event
        low, high = low - 1, high + 1
    if briefing.priors.info.goal < 0:
        low, high = high, low
    shape = (*briefing.batch, len(people.arms))
    return Rexp3(shape, briefing.decisions, low, high, variation=1.0, bounds=briefing.bounds)


POLICIES: dict[str, Callable[[Briefing], BatchPolicy]] = {
    "uniform": lambda briefing: Uniform(len(briefing.priors.arms)),
    "naive-ts": lambda briefing: briefing.thompson(FixedMeans.from_priors(briefing.priors, briefing.batch)),
    "rogue-ts": _rogue_ts,
    "rogue-ts-ahead": lambda briefing: _rogue_ts(replace(briefing, horizon=briefing.decisions)),
    "rogue-ts-paper": _paper,
    "rogue-ts-particle": _particle,
    "rogue-ucb": _rogue_ucb,
    "rexp3": _rexp3,
}


def default_p_min(arms: int) -> float:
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
    quick: bool = False,
) -> BatchPolicy:
    """A fresh policy. It is clipped if a bound is given, or if its name ends in "-clipped".

    Bounds broadcast against (*batch, arm), so one p_min for each participant needs a last axis of length one.
    `quick` gives a stand-in for searches, which takes A and σ as typical: one Kalman or Laplace filter.
    """
    build = POLICIES.get(str(name).removesuffix(CLIPPED))
    if build is None:
        raise InputError(f"Unknown policy {name!r}. {choices(name, POLICIES)} Any may end in {CLIPPED}.")
    if p_min is None and name.endswith(CLIPPED):
        p_min = default_p_min(len(priors.arms))
    if p_min is None and p_max is None:
        return build(Briefing(priors, batch, decisions, seed, quick, None))
    bounds = checked_bounds(0.0 if p_min is None else p_min, 1.0 if p_max is None else p_max, priors.arms)
    return Clipped(build(Briefing(priors, batch, decisions, seed, quick, bounds)), priors.arms, *bounds)
