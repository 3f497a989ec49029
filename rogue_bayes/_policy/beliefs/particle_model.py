"""The model as the particle filter sees it: parameters in, states and outcome laws out.

Arrays are (participant, arm or term, particle). A state here is d·A^t + S·dose, since `rest` is in `level`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._priors.gaussians import matrix_root
from rogue_bayes._priors.predictive import Predictive
from rogue_bayes._rogue.dynamics import indicator, next_state
from rogue_bayes._rogue.families import Family, family_named
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import applies

type UserFunction = Callable[[Floats, Floats], Floats]
type Parameters = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Observation:
    arm: Ints  # (participant,)
    outcome: Floats  # (participant,), NaN for none
    z: Floats  # (participant, term)
    extra_variance: float = 0.0  # that missing covariates add to the linear predictor

    def of(self, chosen: Ints) -> "Observation":
        return Observation(self.arm[chosen], self.outcome[chosen], self.z[chosen], self.extra_variance)

    def context(self, arms: int) -> Floats:
        """(participant, arm, 1 + term): (1, z) for the arm that gave an outcome. Their sums give means."""
        counted = indicator(self.arm, arms) * np.isfinite(self.outcome)[:, None]
        return counted[..., None] * np.column_stack([np.ones(len(self.z)), self.z])[:, None, :]


class ParticleModel:
    """The ROGUE model of any family. `dynamics` and `reward`, the paper's h and g, replace its own."""

    def __init__(
        self,
        predictive: Predictive,
        model: Population,
        dynamics: UserFunction | None = None,
        reward: UserFunction | None = None,
    ) -> None:
        self._predictive, self._root = predictive, matrix_root(predictive.covariance)
        self._family, self._dynamics, self._reward = family_named(model.family), dynamics, reward
        self._applies, self._shared_dose = applies(model.terms, model.arms), model.shared_dose
        self._in_time = np.array([term.covariate is None for term in model.terms], dtype=bool)
        self._feeds = indicator(np.arange(len(model.arms)), len(model.arms), model.shared_dose)
        self.dimensions = len(predictive.mean)

    def parameters(self, scores: Floats) -> Parameters:
        """From scores that are standard normal under the prior, (participant, dimension, particle)."""
        values = self._predictive.mean[:, None] + self._root @ scores
        named = {name: values[:, place] for name, place in self._predictive.layout.items()}
        named["A"] = expit(named.pop("logit_A"))
        named["B"] = named["S"] * (1 - named["A"])
        for name in ("sigma", "shape"):
            if f"log_{name}" in named:
                named[name] = np.exp(named.pop(f"log_{name}"))
        return named

    def advance(self, parameters: Parameters, state: Floats, arm: Ints) -> Floats:
        played = indicator(arm, state.shape[1], self._shared_dose)[..., None]
        if self._dynamics:
            return call("dynamics", self._dynamics, state, np.broadcast_to(played, state.shape))
        return next_state(state, played, parameters["A"], parameters["B"])

    def law(self, parameters: Parameters, state: Floats, z: Floats, arm: Ints | None = None) -> Family:
        """For every arm, or with `arm` for that one alone, on an axis of length one.

        `z` is (participant, term), or (participant, arm, term) to give each arm its own.
        """

        def pick(values: Floats) -> Floats:
            return values if arm is None else values[np.arange(len(arm)), arm, None]

        def regression(name: str) -> Floats | float:
            own = self._applies if arm is None else self._applies[arm, None]
            return ((z if z.ndim == 3 else z[:, None, :]) * own) @ parameters[name] if z.size else 0.0

        own: Parameters = {
            name: parameters[name] for name in ("shape", "hurdle_loading") if name in parameters
        }
        own |= {
            name: pick(parameters[name]) for name in ("level", "sigma", "hurdle_level") if name in parameters
        }
        if not self._reward:
            return self._family.at(pick(state), regression, **own)
        law = self._family.at(pick(state), lambda name: 0.0, **own)
        law = _with_mean(law, pick(call("reward", self._reward, parameters["level"], state)))
        zeros = regression("hurdle_gamma") if law.two_part else 0.0
        return replace(law, eta=law.eta + regression("gamma"), hurdle_eta=law.hurdle_eta + zeros)

    def aftermath(
        self, parameters: Parameters, state: Floats, lasting: Floats, z: Floats, contexts: Floats
    ) -> Floats:
        """What playing each arm does to later outcomes, on the outcome's scale.

        Under a link, a change of state is worth most where the outcome is most responsive. So it is valued
        in each arm's mean context so far, from the summed `contexts`, and not in that of this decision.
        """
        change = parameters["S"] * lasting
        if not self._family.linear():
            usual = contexts[..., 1:] / np.maximum(contexts[..., :1], 1)
            context = np.where(self._in_time, z[:, None, :], usual)
            change *= self.law(parameters, state, context).slope()
        return self._feeds @ change if self._shared_dose else change

    def log_likelihood(self, parameters: Parameters, state: Floats, seen: Observation) -> Floats:
        """(participant, particle), and zero for a participant with no outcome."""
        known = np.isfinite(seen.outcome)
        law = self.law(parameters, state, seen.z, seen.arm)
        law = law.widened(seen.extra_variance) if seen.extra_variance else law
        return law.log_density(np.where(known, seen.outcome, 0.0)[:, None, None])[:, 0] * known[:, None]


def call(name: str, function: UserFunction, first: Floats, second: Floats) -> Floats:
    """Call a user's function on copies with the arms last, so that one value for each arm broadcasts."""
    arguments = first.mT.copy(), second.mT.copy()
    result = np.asarray(function(*arguments), dtype=float)
    if result.shape != arguments[0].shape or not np.isfinite(result).all():
        raise InputError(
            f"{name} must return finite numbers in the shape of its arguments, {arguments[0].shape}, "
            f"whose last axis is the arm. It returned the shape {result.shape}, "
            f"with {np.sum(~np.isfinite(result))} values that are not finite."
        )
    return np.ascontiguousarray(result.mT)


def _with_mean(law: Family, mean: Floats) -> Family:
    if not law.linear() and (mean.min() < 0 or (law.binary and mean.max() > 1)):
        raise InputError(
            f"reward must return the expected outcome, and for a {law.name} outcome that cannot range "
            f"from {mean.min():g} to {mean.max():g}. Apply the inverse link inside it."
        )
    return law.with_mean(mean)
