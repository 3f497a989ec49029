"""The model as the particle filter sees it: parameters in, states and outcome laws out.

Arrays are (participant, arm or term, particle). A state here is d·A^t + S·dose, since `rest` is in `level`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit, logit

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._policy.batch import indicator
from rogue_bayes._priors.gaussians import matrix_root
from rogue_bayes._priors.predictive import Predictive
from rogue_bayes._rogue.families import OutcomeLaw

type UserFunction = Callable[[Floats, Floats], Floats]
type Parameters = dict[str, Floats]

_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Observation:
    arm: Ints  # (participant,)
    outcome: Floats  # (participant,), NaN for none
    z: Floats  # (participant, term)
    extra_variance: float = 0.0  # that missing covariates add to the linear predictor

    def of(self, chosen: Ints) -> "Observation":
        return Observation(self.arm[chosen], self.outcome[chosen], self.z[chosen], self.extra_variance)


class ParticleModel:
    """The ROGUE model of any family. `dynamics` and `reward`, the paper's h and g, replace its own."""

    def __init__(
        self,
        predictive: Predictive,
        family: str,
        dynamics: UserFunction | None = None,
        reward: UserFunction | None = None,
    ) -> None:
        self._predictive, self._root = predictive, matrix_root(predictive.covariance)
        self._family, self._dynamics, self._reward = family, dynamics, reward
        self.dimensions = len(predictive.mean)

    def parameters(self, scores: Floats) -> Parameters:
        """From scores that are standard normal under the prior, (participant, dimension, particle)."""
        values = self._predictive.mean[:, None] + self._root @ scores
        named = {name: values[:, place] for name, place in self._predictive.layout.items()}
        named["A"] = expit(named.pop("logit_A"))
        named["B"] = named.pop("S") * (1 - named["A"])
        for name in ("sigma", "shape"):
            if f"log_{name}" in named:
                named[name] = np.exp(named.pop(f"log_{name}"))
        return named

    def advance(self, parameters: Parameters, state: Floats, arm: Ints) -> Floats:
        played = indicator(arm, state.shape[1])[..., None]
        if self._dynamics:
            return call("dynamics", self._dynamics, state, np.broadcast_to(played, state.shape))
        return parameters["A"] * state + parameters["B"] * played

    def law(self, parameters: Parameters, state: Floats, z: Floats, arm: Ints | None = None) -> OutcomeLaw:
        """For every arm, or with `arm` for that one alone, on an axis of length one."""

        def pick(values: Floats) -> Floats:
            return values if arm is None else values[np.arange(len(arm)), arm, None]

        def regression(name: str) -> Floats | float:
            return z[:, None, :] @ parameters[name] if z.size else 0.0

        x = pick(state)
        sigma = pick(parameters["sigma"]) if "sigma" in parameters else 1.0
        law = OutcomeLaw(self._family, pick(parameters["level"]) + x, sigma, parameters.get("shape", 1.0))
        if self._family == "hurdle":
            law = replace(law, hurdle_eta=pick(parameters["hurdle_level"]) + parameters["hurdle_loading"] * x)
        if self._reward:
            law = _with_mean(law, pick(call("reward", self._reward, parameters["level"], state)))
        if self._family == "hurdle":
            law = replace(law, hurdle_eta=law.hurdle_eta + regression("hurdle_gamma"))
        return replace(law, eta=law.eta + regression("gamma")) if z.size else law

    def log_likelihood(self, parameters: Parameters, state: Floats, seen: Observation) -> Floats:
        """(participant, particle), and zero for a participant with no outcome."""
        known = np.isfinite(seen.outcome)
        law = _widened(self.law(parameters, state, seen.z, seen.arm), seen.extra_variance)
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


def _with_mean(law: OutcomeLaw, mean: Floats) -> OutcomeLaw:
    if law.family in ("gaussian", "student_t"):
        return replace(law, eta=mean)
    if mean.min() < 0 or (law.family == "bernoulli" and mean.max() > 1):
        raise InputError(
            f"reward must return the expected outcome, and for a {law.family} outcome that cannot range "
            f"from {mean.min():g} to {mean.max():g}. Apply the inverse link inside it."
        )
    if law.family == "bernoulli":
        return replace(law, eta=logit(np.clip(mean, _TINY, 1 - _TINY)))
    eta = np.log(np.maximum(mean, _TINY))
    if law.family == "hurdle":
        eta = eta - log_expit(law.hurdle_eta) - np.square(law.sigma) / 2
    return replace(law, eta=eta)


def _widened(law: OutcomeLaw, variance: float) -> OutcomeLaw:
    """The law once normal noise joins the predictor: exact for a Gaussian, and approximate otherwise."""
    if not variance:
        return law
    if law.family == "bernoulli":  # MacKay's (1992) approximation
        return replace(law, eta=law.eta / np.sqrt(1 + np.pi * variance / 8))
    if law.family == "negative_binomial":
        return replace(
            law, eta=law.eta + variance / 2, shape=1 / ((1 + 1 / law.shape) * np.exp(variance) - 1)
        )
    return replace(law, sigma=np.sqrt(np.square(law.sigma) + variance))
