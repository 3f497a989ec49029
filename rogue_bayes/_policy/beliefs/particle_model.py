"""The model for many particles at once: from their parameters to states, outcome laws and likelihoods.

A particle is one value of a participant's parameters. Under arm a, the outcome's linear predictor is

    η = level[a] + state[a] + γ'z

    level  the predictor when the participant is rested, long after any use of the arm
    state  how far from rest it is. It starts at d, and each step makes it A·state + B·[a was played].
    A, S   persistence, and habituation: the state that constant use leads to. B = S·(1 − A).
    γ'z    the effect of the regressors z, such as covariates

The outcome's family turns η into a law: a distribution with a mean and a density. Arrays are
(participant, arm, particle), with terms in place of arms for γ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._priors.covariances import matrix_root
from rogue_bayes._priors.predictive import Predictive
from rogue_bayes._rogue.classes import gaps_to_cutpoints
from rogue_bayes._rogue.dynamics import indicator, next_state
from rogue_bayes._rogue.families import Family, family_named
from rogue_bayes._rogue.parameters import BY_TERM, PERSONAL
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import applies

type UserFunction = Callable[[Floats, Floats], Floats]
type Parameters = dict[str, Floats]

_LOG = "log_"  # a positive parameter is normal on the log scale, under its name with this in front


@dataclass(frozen=True, eq=False)
class Observation:
    """Every participant's outcome at one step."""

    arm: Ints  # (participant,)
    outcome: Floats  # (participant,), NaN for none
    z: Floats  # (participant, term)
    extra_variance: float = 0.0  # that missing covariates add to the linear predictor

    def of(self, participants: Ints) -> "Observation":
        return Observation(
            self.arm[participants], self.outcome[participants], self.z[participants], self.extra_variance
        )

    def context(self, arms: int) -> Floats:
        """(participant, arm, 1 + term): the vector (1, z) for the arm that gave an outcome, and else zeros.

        Summed over steps, this holds each arm's number of outcomes and its total z, and so its mean z.
        """
        gave_outcome = indicator(self.arm, arms) * np.isfinite(self.outcome)[:, None]
        one_and_z = np.column_stack([np.ones(len(self.z)), self.z])
        return gave_outcome[..., None] * one_and_z[:, None, :]


class ParticleModel:
    """The ROGUE model of any family, with the normal prior `predictive` for one participant's parameters.

    `population` gives only the structure: the family, arms, terms and whether the dose is shared. A user's
    `dynamics(state, played)` replaces the step of the state, and `reward(level, state)` the mean outcome at
    z = 0. They are the paper's h and g.
    """

    def __init__(
        self,
        predictive: Predictive,
        population: Population,
        dynamics: UserFunction | None = None,
        reward: UserFunction | None = None,
    ) -> None:
        self.dimensions = len(predictive.mean)
        self._predictive = predictive
        self._prior_root = matrix_root(predictive.covariance)
        self._family = family_named(population.family)
        self._classes = population.classes
        self._dynamics = dynamics
        self._reward = reward

        arms = len(population.arms)
        self._term_applies = applies(population.terms, population.arms)  # (arm, term)
        self._is_time_term = np.array([term.covariate is None for term in population.terms], dtype=bool)
        self._shared_dose = population.shared_dose
        # (arm played, arm): 1 where playing the first adds to the dose of the second.
        self._adds_to_dose = indicator(np.arange(arms), arms, population.shared_dose)

        # What a law takes besides the state and γ'z: some of it by arm, such as σ, and some for all arms.
        declared = {parameter.name: parameter for parameter in self._family.parameters}
        self._by_arm = ["level"]
        self._for_all_arms = []
        for name in predictive.layout:
            if name in PERSONAL and PERSONAL[name].mean in declared:
                self._by_arm.append(name.removeprefix(_LOG))
            elif name in declared and declared[name].dims != BY_TERM:
                self._for_all_arms.append(name.removeprefix(_LOG))

    def parameters(self, scores: Floats) -> Parameters:
        """By name, from (participant, dimension, particle) scores that are N(0, I) under the prior."""
        values = self._predictive.mean[:, None] + self._prior_root @ scores
        parameters = {}
        for name, rows in self._predictive.layout.items():
            if name.startswith(_LOG):
                parameters[name.removeprefix(_LOG)] = np.exp(values[:, rows])
            else:
                parameters[name] = values[:, rows]
        parameters["A"] = expit(parameters.pop("logit_A"))
        parameters["B"] = parameters["S"] * (1 - parameters["A"])
        if self._classes:  # (participant, 1, particle, cutpoint), to broadcast against a predictor
            cutpoints = gaps_to_cutpoints(len(self._classes)).T @ parameters["gaps"]
            parameters["cutpoints"] = cutpoints.mT[:, None]
        return parameters

    def first_state(self, parameters: Parameters) -> Floats:
        return parameters["d"]

    def advance(self, parameters: Parameters, state: Floats, arm: Ints) -> Floats:
        """The state one step later, after each participant has played their `arm`."""
        played = indicator(arm, state.shape[1], self._shared_dose)[..., None]
        if self._dynamics:
            return call_user_function("dynamics", self._dynamics, state, np.broadcast_to(played, state.shape))
        return next_state(state, played, parameters["A"], parameters["B"])

    def law(self, parameters: Parameters, state: Floats, z: Floats, arm: Ints | None = None) -> Family:
        """The outcome's law under every arm or, on an axis of length one, under each participant's `arm`.

        `z` is (participant, term), or (participant, arm, term) to give each arm a different one.
        """

        def select_arm(values: Floats) -> Floats:
            return values if arm is None else values[np.arange(len(arm)), arm, None]

        def regression(coefficients: str) -> Floats | float:
            """γ'z, for the γ of this name. A hurdle has a second one for its zeros."""
            if z.size == 0:
                return 0.0
            z_by_arm = z if z.ndim == 3 else z[:, None, :]
            term_applies = self._term_applies if arm is None else self._term_applies[arm, None]
            return (z_by_arm * term_applies) @ parameters[coefficients]

        others: dict[str, Any] = {name: parameters[name] for name in self._for_all_arms}
        if self._classes:
            others |= {"cutpoints": parameters["cutpoints"], "classes": self._classes}
        others |= {name: select_arm(parameters[name]) for name in self._by_arm}
        if not self._reward:
            return self._family.at(select_arm(state), regression, **others)

        # The user's function sets the mean at z = 0, and γ'z then moves the predictor as usual.
        at_zero_z = self._family.at(select_arm(state), lambda coefficients: 0.0, **others)
        mean = call_user_function("reward", self._reward, parameters["level"], state)
        law = _with_mean(at_zero_z, select_arm(mean))
        hurdle_regression = regression("hurdle_gamma") if law.two_part else 0.0
        return replace(law, eta=law.eta + regression("gamma"), hurdle_eta=law.hurdle_eta + hurdle_regression)

    def effect_on_later_outcomes(
        self, parameters: Parameters, state: Floats, later_dose: Floats, z: Floats, context_sums: Floats
    ) -> Floats:
        """What playing each arm now does to the sum of later outcomes, on the outcome's scale.

        `later_dose` is the dose that a play adds, summed over an arm's later plays. To first order it changes
        that arm's outcomes by

            S · later_dose · (the slope of the mean outcome in the state).

        Without a link the slope is 1. With one it depends on z, and the later outcomes will not have this
        decision's covariates. So it is taken at each arm's mean covariates so far, from `context_sums` (the
        sum of `Observation.context`), and at the present time. With a shared dose, one play changes the
        outcomes of every active arm.
        """
        effect = parameters["S"] * later_dose
        if not self._family.linear():
            outcomes_so_far = context_sums[..., :1]
            mean_z = context_sums[..., 1:] / np.maximum(outcomes_so_far, 1)
            usual_z = np.where(self._is_time_term, z[:, None, :], mean_z)
            effect *= self.law(parameters, state, usual_z).slope()
        return self._adds_to_dose @ effect if self._shared_dose else effect

    def log_likelihood(self, parameters: Parameters, state: Floats, observation: Observation) -> Floats:
        """(participant, particle), and zero for a participant with no outcome."""
        law = self.law(parameters, state, observation.z, observation.arm)
        if observation.extra_variance:
            law = law.widened(observation.extra_variance)
        observed = np.isfinite(observation.outcome)
        y = np.where(observed, observation.outcome, 0.0)
        return law.log_density(y[:, None, None])[:, 0] * observed[:, None]


def call_user_function(name: str, function: UserFunction, first: Floats, second: Floats) -> Floats:
    """Call a user's `dynamics` or `reward`, and check what it returns.

    It gets copies, which it may alter, with the arms on the last axis, so that one value for each arm
    broadcasts. The result has the particles last again.
    """
    first_by_arm = first.mT.copy()
    result = np.asarray(function(first_by_arm, second.mT.copy()), dtype=float)
    if result.shape != first_by_arm.shape or not np.isfinite(result).all():
        raise InputError(
            f"{name} must return finite numbers in the shape of its arguments, {first_by_arm.shape}, "
            f"whose last axis is the arm. It returned the shape {result.shape}, "
            f"with {np.sum(~np.isfinite(result))} values that are not finite."
        )
    return np.ascontiguousarray(result.mT)


def _with_mean(law: Family, mean: Floats) -> Family:
    """The law with the mean that a user's `reward` gave, if the family can have such a mean."""
    lowest, highest = law.range_of_mean()
    if mean.min() < lowest or mean.max() > highest:
        raise InputError(
            f"reward must return the expected outcome, and in the {law.name} family that cannot range "
            f"from {mean.min():g} to {mean.max():g}. Apply the inverse link inside it."
        )
    return law.with_mean(mean)
