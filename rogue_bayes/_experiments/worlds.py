"""The people of the paper's experiments, and what its policies know about them: everything but θ and x[0]."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._priors.file import Priors
from rogue_bayes._priors.filters import BankPrior, KnownDynamicsPrior
from rogue_bayes._rogue.population import People, Population, without_terms
from rogue_bayes._simulation.engine import people_from_recursion

TOY_ARMS = ("arm 1", "arm 2", "arm 3")
POWER_TOY_THETA = (0.5, 1.0, 0.5)

# The paper's data are not public. Only the arms and the workplace θ are its own; the rest is invented.
WORKPLACE = Population.example(
    arms=("no message", "stand", "move"),
    theta=(0.3936, 1.1458, 0.8449),
    mu_A=logit(0.8),
    mu_S=(0.0, -1.0, -0.6),
    mu_sigma=np.log(2.0),
    tau_v=0.3,
    tau_S=0.4,
    tau_w=0.1,
)
BIPOLAR = Population.example(
    arms=("openness", "awareness", "engagement"),
    theta=(0.3, 0.5, 0.4),
    mu_A=logit(0.7),
    mu_S=-0.5,
    tau_v=0.5,
    tau_S=0.5,
)


@dataclass(frozen=True, eq=False)
class World:
    """A batch of trials' people, and the prior over (θ, x[0]) of a policy that knows their dynamics."""

    people: People
    prior: BankPrior


def regret_toy(trials: int, rng: np.random.Generator) -> World:
    """One person a trial. σ is uniform on [2, 3], and everything else on [0, 1]."""
    shape = (trials, 1, len(TOY_ARMS))
    A, B, K, x0 = rng.random((4, *shape))
    theta, H = rng.random((trials, len(TOY_ARMS))), rng.random((*shape, 2))
    return _toy(theta, A, B, K, x0, rng.uniform(2, 3, shape), H)


def power_toy(trials: int, rng: np.random.Generator, participants: int) -> World:
    """A is uniform on [0, 0.9] and σ on [1, 1.5]. B, K, x[0] and the state's coefficient are on [0, 1]."""
    shape = (trials, participants, len(TOY_ARMS))
    B, K, x0, loading = rng.random((4, *shape))
    theta, H = np.tile(POWER_TOY_THETA, (trials, 1)), np.stack([np.ones(shape), loading], axis=-1)
    return _toy(theta, rng.uniform(0, 0.9, shape), B, K, x0, rng.uniform(1, 1.5, shape), H)


def _toy(theta: Floats, A: Floats, B: Floats, K: Floats, x0: Floats, sigma: Floats, H: Floats) -> World:
    people = people_from_recursion(TOY_ARMS, theta=theta, A=A, B=B, K=K, x0=x0, sigma=sigma, H=H)
    # The mean and variance of a uniform on [0, 1].
    prior = KnownDynamicsPrior(np.full(2, 0.5), np.eye(2) / 12, A, B, K, sigma, np.zeros(0))
    return World(people, prior.as_bank(H))


def from_population(
    trials: int, rng: np.random.Generator, population: Population, participants: int
) -> World:
    """Each trial takes one of a batch of populations.

    The prior does not tell the arms apart: θ is centred on the arms' mean and x[0] on rest, and each has half
    the typical σ as its standard deviation.
    """
    drawn = population.select(rng.integers(len(population.theta), size=trials))
    people = drawn.draw_people(participants, rng)
    mean = np.stack([np.full(people.rest.shape, population.theta.mean()), people.rest], axis=-1)
    covariance = np.eye(2) * np.exp(2 * population.mu_sigma.mean()) / 4
    prior = KnownDynamicsPrior(mean, covariance, people.A, people.B, people.K, people.sigma, np.zeros(0))
    return World(people, prior.as_bank())


def chosen_population(priors: Priors | None, stand_in: Population) -> tuple[Population, str]:
    """A batch of populations to draw from, and a sentence that says where it came from."""
    if priors is None:
        source = (
            "The people are a simulated stand-in with invented dynamics: the paper's data are not public."
        )
        return stand_in.select(None), source
    if priors.new.joint is None:
        raise InputError(
            f"The paper's experiments need a Gaussian outcome, and these priors are {priors.family}. "
            "Make priors from a fit of the model 'default'."
        )
    if priors.population.shared_dose or any(term.arm is not None for term in priors.terms):
        raise InputError(
            "The paper's experiments have no moderators, fade or shared dose. "
            "Make priors from a fit without them."
        )
    source = (
        f"The people are simulated from the given priors, for {priors.info.outcome_label}. They are "
        "always available, and covariates and trend are left out, since those move every arm alike."
    )
    return without_terms(priors.population, lambda term: True), source
