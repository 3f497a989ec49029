"""The best that a trial can do by giving everyone the same probabilities at every decision."""

import numpy as np
from scipy.optimize import minimize

from rogue_bayes._core.arrays import Floats, evenly_spaced
from rogue_bayes._policy.clipping import clip
from rogue_bayes._priors.file import Priors
from rogue_bayes._rogue.contexts import draw_covariates
from rogue_bayes._rogue.dynamics import indicator
from rogue_bayes._rogue.population import law_of_every_arm
from rogue_bayes._rogue.regressors import regressor_matrix

_DRAWS, _PEOPLE, _TIMES = 200, 1000, 8


def best_rates(
    priors: Priors, decisions: int, lower: Floats, upper: Floats, rng: np.random.Generator
) -> Floats:
    """The rates within the bounds that give the best mean outcome, averaged over the posterior.

    Each dose is taken at its mean, which is exact for a linear outcome and close under a link.
    """
    population = priors.population.select(evenly_spaced(len(priors.population.theta), _DRAWS))
    people, arms = population.draw_people(_PEOPLE // len(population.theta), rng), len(priors.arms)
    shape = (_TIMES, *people.A.shape[:-1])
    # Everyone is seen once in each stretch of the trial.
    steps = np.floor((np.arange(_TIMES)[:, None, None] + rng.random(shape)) * decisions / _TIMES).astype(int)
    z = regressor_matrix(priors.terms, draw_covariates(priors.terms, shape, rng), steps)
    decay, feeds = people.A ** steps[..., None], indicator(np.arange(arms), arms, people.shared_dose)
    rested, worn = people.rest + people.d * decay, people.S * (1 - decay)
    idle = (1 - priors.availability) * priors.info.baseline_is_idle * np.eye(arms)[0]

    def by_arm(rates: Floats) -> Floats:
        dose = (priors.availability * rates + idle) @ feeds
        return law_of_every_arm(people, rested + worn * dose, z).mean().reshape(-1, arms).mean(axis=0)

    equal = np.full(arms, 1 / arms)
    centre = by_arm(equal).mean()
    scale = max(np.abs([by_arm(corner) - centre for corner in np.eye(arms)]).max(), 1e-300)

    def loss(rates: Floats) -> float:
        return float(-priors.info.goal * rates @ (by_arm(rates) - centre) / scale)

    # Where a habit forms there is a peak at each corner, so the search starts from the best of them too.
    corner = min((clip(corner, lower, upper) for corner in np.eye(arms)), key=loss)
    found = [
        minimize(
            loss,
            start,
            method="SLSQP",
            bounds=list(zip(lower, upper, strict=True)),
            constraints={"type": "eq", "fun": lambda rates: rates.sum() - 1},
            tol=1e-5,
        ).x
        for start in (clip(equal, lower, upper), corner)
    ]
    return min((clip(rates / rates.sum(), lower, upper) for rates in found), key=loss)
