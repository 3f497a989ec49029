"""A shortcut for simulations: take the arms' curves in time as known, at the pilot's mean.

The predictor of arm a is level[a] + curve[a](t) + the part that moves with use + the covariates' part. With
five coefficients for each arm, the curves would be most of what a filter holds, and its cost grows with the
square of that. Yet they are the same for everyone, so one participant adds little to what a pilot knew.

A known curve is a known drift of the level. So a filter with no curves serves, if its levels are moved as the
curves move. A real trial never uses this.
"""

from typing import Protocol

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.beliefs.protocol import Belief, Later, NormalMixture, WeightedDraws
from rogue_bayes._policy.curves import Curves
from rogue_bayes._priors.covariances import pseudo_inverse, symmetric
from rogue_bayes._priors.predictive import Predictive, layout_of
from rogue_bayes._rogue.population import Population, without_terms
from rogue_bayes._rogue.regressors import applies, has_curves

# The coefficients whose curves move each kind of level. Only a hurdle family has the second.
_LEVEL_MOVED_BY = {"gamma": "level", "hurdle_gamma": "hurdle_level"}


class Shiftable(Belief, Protocol):
    def shift(self, name: str, change: Floats) -> None:
        """Add a known `change`, (*batch, arm), to every arm's "level" or "hurdle_level"."""


def given_curves(predictive: Predictive, population: Population) -> tuple[Predictive, Population]:
    """The prior and the population of a filter with no curves.

    With c the curves' coefficients and β the other parameters, the prior is that of β where c is at its mean:

        β | c = m_c  ~  N(m_β, C_ββ − C_βc·C_cc⁻¹·C_cβ)

    A pilot's doubts about the curves and about wear largely cancel in the outcome. Merely leaving c out would
    keep the second without the first, and the filter would be far too unsure.
    """
    if not has_curves(population.terms):
        return predictive, population
    in_curve = np.zeros(len(predictive.mean), dtype=bool)
    for name in _LEVEL_MOVED_BY.keys() & predictive.layout.keys():
        in_curve[predictive.layout[name].start + Curves(population.terms).places] = True
    c = np.flatnonzero(in_curve)
    beta = np.flatnonzero(~in_curve)
    C = predictive.covariance
    explained = C[np.ix_(beta, c)] @ pseudo_inverse(C[np.ix_(c, c)]) @ C[np.ix_(c, beta)]
    covariance = symmetric(C[np.ix_(beta, beta)] - explained)
    population = without_terms(population, lambda term: term.piece is not None)
    return Predictive(layout_of(population), predictive.mean[beta], covariance), population


class KnownCurves:
    """A `Belief` that moves the levels of another, which started from `given_curves` of the same prior."""

    def __init__(self, belief: Shiftable, predictive: Predictive, population: Population) -> None:
        self._belief = belief
        curves = Curves(population.terms)
        self._other_places = curves.other_places
        moves_arm = applies(population.terms, population.arms).T.copy()  # (term, arm)
        moves_arm[curves.other_places] = 0
        # z times one of these is each arm's curve.
        self._coefficients = {
            level: predictive.mean_of(gamma)[:, None] * moves_arm
            for gamma, level in _LEVEL_MOVED_BY.items()
            if gamma in predictive.layout
        }
        self._shifted_by: dict[str, Floats | float] = dict.fromkeys(self._coefficients, 0.0)
        self._step: int | None = None

    def arm_values(self, step: int, z: Floats, later: Later | None = None) -> NormalMixture | WeightedDraws:
        self._move_to(step, z)
        return self._belief.arm_values(step, z[..., self._other_places], later)

    def learn(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self._move_to(step, z)
        self._belief.learn(step, arm, outcome, z[..., self._other_places])

    def advance(self, arm: Ints) -> None:
        self._belief.advance(arm)

    def _move_to(self, step: int, z: Floats) -> None:
        if step == self._step:
            return
        self._step = step
        for level, coefficients in self._coefficients.items():
            curve = z @ coefficients  # (*batch, arm)
            self._belief.shift(level, curve - self._shifted_by[level])
            self._shifted_by[level] = curve
