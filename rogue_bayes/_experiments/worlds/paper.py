"""The people of the paper's experiments, and what its policies know about them: everything but θ and x[0].

The paper is Li, Mintz, Carpenter and Buman's. In its form of the model, each arm has a level θ, and each
person has for each arm a state x. With π = 1 when the arm is played,

    outcome[t] = H₀·θ + H₁·x[t] + σ·ε        x[t+1] = A·x[t] + B·π[t] + K

A is the share of the state that lasts a step, B what a play adds to it, and K what every step adds.

The two toys are the paper's synthetic studies. Its workplace and bipolar studies rest on data that are not
public, so they run on a stand-in population, or on a user's priors.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.findings import Finding
from rogue_bayes._priors.filters import BankPrior, KnownDynamicsPrior
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.population import People, Population, without_terms
from rogue_bayes._rogue.regressors import has_curves, kind_of
from rogue_bayes._simulation.engine import people_from_recursion
from rogue_bayes._wording import simulation as words

TOY_ARMS = ("arm 1", "arm 2", "arm 3")
POWER_TOY_THETA = (0.5, 1.0, 0.5)  # so the second arm has an effect, and the third has none
_NO_COVARIATES = np.zeros(0)

# Only the arms and the workplace θ are the paper's. The rest is invented.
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
class Cohorts:
    """The people of several trials, and where a policy that knows their dynamics starts from."""

    people: People  # (trial, participant, arm)
    prior: BankPrior  # over (θ, x[0]), for a Kalman filter


# From the number of trials and a generator.
type DrawCohorts = Callable[[int, np.random.Generator], Cohorts]


def regret_toy(trials: int, rng: np.random.Generator) -> Cohorts:
    """One person a trial. σ is uniform on [2, 3], and everything else on [0, 1]."""
    shape = (trials, 1, len(TOY_ARMS))
    A, B, K, x0 = rng.random((4, *shape))
    theta = rng.random((trials, len(TOY_ARMS)))
    H = rng.random((*shape, 2))
    sigma = rng.uniform(2, 3, shape)
    return _toy(theta=theta, A=A, B=B, K=K, x0=x0, sigma=sigma, H=H)


def power_toy(trials: int, rng: np.random.Generator, participants: int) -> Cohorts:
    """A is uniform on [0, 0.9], σ on [1, 1.5], and B, K, x[0] and H₁ on [0, 1]. H₀ is 1."""
    shape = (trials, participants, len(TOY_ARMS))
    B, K, x0, H1 = rng.random((4, *shape))
    A = rng.uniform(0, 0.9, shape)
    sigma = rng.uniform(1, 1.5, shape)
    theta = np.tile(POWER_TOY_THETA, (trials, 1))
    H = np.stack([np.ones(shape), H1], axis=-1)
    return _toy(theta=theta, A=A, B=B, K=K, x0=x0, sigma=sigma, H=H)


def _toy(*, theta: Floats, A: Floats, B: Floats, K: Floats, x0: Floats, sigma: Floats, H: Floats) -> Cohorts:
    people = people_from_recursion(TOY_ARMS, theta=theta, A=A, B=B, K=K, x0=x0, sigma=sigma, H=H)
    # θ and x[0] each get the mean and variance of a uniform on [0, 1].
    mean = np.full(2, 0.5)
    covariance = np.eye(2) / 12
    prior = KnownDynamicsPrior(mean, covariance, A, B, K, sigma, _NO_COVARIATES)
    return Cohorts(people, prior.as_bank(H))


def from_population(
    trials: int, rng: np.random.Generator, population: Population, participants: int
) -> Cohorts:
    """Each trial takes one of the draws in `population`, at random.

    The prior does not tell the arms apart. θ is centred on the arms' mean, and x[0] on where the state rests
    with no use. Each has half the typical σ as its standard deviation.
    """
    by_trial = population.select(rng.integers(len(population.theta), size=trials))
    people = by_trial.draw_people(participants, rng)
    mean = np.stack([np.full(people.rest.shape, population.theta.mean()), people.rest], axis=-1)
    covariance = np.eye(2) * np.exp(2 * population.mu_sigma.mean()) / 4
    prior = KnownDynamicsPrior(mean, covariance, people.A, people.B, people.K, people.sigma, _NO_COVARIATES)
    return Cohorts(people, prior.as_bank())


def chosen_population(priors: Priors | None, stand_in: Population) -> tuple[Population, Finding]:
    """Draws of a population for `from_population`, and a note that says where they came from."""
    if priors is None:
        return stand_in.select(None), words.people_are_a_stand_in()
    if priors.new.joint is None:  # only a Gaussian outcome has this prior for a Kalman filter
        raise InputError(
            f"The paper's experiments need a Gaussian outcome, and these priors are {priors.family}. "
            "Make priors from a fit of the model 'default'."
        )
    has_term_for_one_arm = any(kind_of(term) in ("moderator", "fade") for term in priors.terms)
    if priors.population.shared_dose or has_term_for_one_arm:
        raise InputError(
            "The paper's experiments have no moderators, fade or shared dose. "
            "Make priors from a fit without them, such as one with --steady."
        )
    population = without_terms(priors.population, lambda term: True)
    return population, words.people_are_from_the_priors(priors.info.outcome_label, has_curves(priors.terms))
