"""The best that a trial can do by giving everyone the same probabilities at every decision.

This is the simplest rival to a bandit in `compare_policies`. It needs no simulated trial, because under fixed
rates the mean state has a closed form. If an arm's dose is fed at a share f of the decisions,

    E x[t] = rest + d·A^t + S·(1 − A^t)·f

The state x is the part of an arm's outcome that moves with use, and the dose is its recent use, from 0 to 1.
Here rest is the state with no use, d the starting distance from it, S the change under constant use, and A
the share of the state that lasts to the next decision.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from rogue_bayes._core.arrays import Floats, evenly_spaced
from rogue_bayes._policy.batch import FixedRates
from rogue_bayes._policy.rules.budget import Budget, Budgeted, at_floor
from rogue_bayes._policy.rules.clipping import clip
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.dynamics import indicator
from rogue_bayes._rogue.population import law_of_every_arm
from rogue_bayes._rogue.regressors import draw_covariates, regressor_matrix

# The mean outcome is averaged over a sample of draws of the population, people from them, and their steps.
_DRAWS = 200
_PEOPLE = 1000  # over all the draws
_STEPS_EACH = 8
# How often a budget is spent is simulated at these rates of prompts, for so many people each.
_PROMPT_RATES = np.linspace(0, 1, 21)
_PEOPLE_AT_EACH_RATE = 100


def best_rates(
    priors: Priors,
    decisions: int,
    lower: Floats,
    upper: Floats,
    rng: np.random.Generator,
    budget: Budget | None = None,
) -> Floats:
    """The arms' probabilities, between `lower` and `upper`, that give the best mean outcome over a trial."""
    arms = len(priors.arms)
    means_under = _mean_outcomes(priors, decisions, rng)
    delivered = _delivered_under(budget, lower, priors.availability, decisions, rng)
    equal = np.full(arms, 1 / arms)
    corners = np.eye(arms)  # each row always plays one arm
    # The loss is standardised, so that one tolerance serves whatever the outcome's units.
    centre = means_under(equal).mean()
    scale = max(np.abs([means_under(corner) - centre for corner in corners]).max(), 1e-300)

    def loss(rates: Floats) -> float:
        shares = delivered(rates)
        return float(-priors.info.goal * shares @ (means_under(shares) - centre) / scale)

    def search_from(start: Floats) -> Floats:
        rates = minimize(
            loss,
            start,
            method="SLSQP",
            bounds=list(zip(lower, upper, strict=True)),
            constraints={"type": "eq", "fun": lambda rates: rates.sum() - 1},
            tol=1e-5,
        ).x
        return clip(rates / rates.sum(), lower, upper)  # the optimiser keeps to its constraints only roughly

    # Where use builds a habit there is a peak at each corner, so the search starts from the best of them too.
    best_corner = min((clip(corner, lower, upper) for corner in corners), key=loss)
    return min(search_from(clip(equal, lower, upper)), search_from(best_corner), key=loss)


def _delivered_under(
    budget: Budget | None, lower: Floats, availability: float, decisions: int, rng: np.random.Generator
) -> Callable[[Floats], Floats]:
    """A function from fixed rates to the shares of the arms that get through a budget.

    If the budget is spent at a share s of the decisions, they are (1 − s)·rates + s·(those at the floor).
    """
    if budget is None:
        return lambda rates: rates
    floor = at_floor(lower)
    batch = (len(_PROMPT_RATES), _PEOPLE_AT_EACH_RATE)
    none_or_any = np.column_stack([1 - _PROMPT_RATES, _PROMPT_RATES])[:, None]
    policy = Budgeted(FixedRates(none_or_any), budget, lower=np.array([0, 1 - floor[0]]))
    no_terms = np.zeros((*batch, 0))
    times_spent = np.zeros(batch)
    for step in range(decisions):
        times_spent += policy.spent
        chance = availability * policy.probabilities(step, no_terms)[..., 1]
        prompted = rng.random(_PEOPLE_AT_EACH_RATE) < chance  # one luck for all rates, so that s is smooth
        policy.update(step, prompted.astype(np.int64), np.full(batch, np.nan), no_terms)
    share_spent = times_spent.mean(axis=1) / decisions

    def delivered(rates: Floats) -> Floats:
        s = np.interp(rates[1:].sum(), _PROMPT_RATES, share_spent)
        return (1 - s) * rates + s * floor

    return delivered


def _mean_outcomes(priors: Priors, decisions: int, rng: np.random.Generator) -> Callable[[Floats], Floats]:
    """A function from fixed rates to each arm's mean outcome under them, on one sample of people and steps.

    Each state is taken at its mean, which is exact for a linear outcome and close under a link.
    """
    arms = len(priors.arms)
    population = priors.population.select(evenly_spaced(len(priors.population.theta), _DRAWS))
    people = population.draw_people(_PEOPLE // len(population.theta), rng)

    # The trial is cut into equal stretches, and everyone is seen once in each.
    shape = (_STEPS_EACH, *people.A.shape[:-1])  # (stretch, draw, person)
    stretch = np.arange(_STEPS_EACH)[:, None, None]
    steps = np.floor((stretch + rng.random(shape)) * decisions / _STEPS_EACH).astype(int)
    z = regressor_matrix(priors.terms, draw_covariates(priors.terms, shape, rng), steps)

    decay = people.A ** steps[..., None]
    state_without_use = people.rest + people.d * decay
    change_under_constant_use = people.S * (1 - decay)
    feeds = indicator(np.arange(arms), arms, people.shared_dose)  # (arm played, arm whose dose it feeds)
    played_when_unavailable = np.zeros(arms)
    if priors.info.baseline_is_idle:
        played_when_unavailable[0] = 1 - priors.availability

    def means_under(rates: Floats) -> Floats:
        share_fed = (priors.availability * rates + played_when_unavailable) @ feeds
        state = state_without_use + change_under_constant_use * share_fed
        return law_of_every_arm(people, state, z).mean().reshape(-1, arms).mean(axis=0)

    return means_under
