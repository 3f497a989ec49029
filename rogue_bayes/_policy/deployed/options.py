"""The choices that fix a deployed policy, and the beliefs that they start."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError, choices, warn, whole_number
from rogue_bayes._policy.beliefs.kalman import KalmanBank
from rogue_bayes._policy.beliefs.particle_model import ParticleModel, UserFunction, call
from rogue_bayes._policy.beliefs.particles import ParticleFilter
from rogue_bayes._policy.hashing import HashStream
from rogue_bayes._policy.named import kalman_prior
from rogue_bayes._policy.reach import forecast
from rogue_bayes._policy.rules.clipping import Bound, checked_bounds
from rogue_bayes._policy.rules.thompson import Thompson
from rogue_bayes._priors.file import Priors

MODES = ("joint", "paper", "particle")


@dataclass(frozen=True, eq=False)
class PolicyOptions:
    priors: Priors
    lower: Floats
    upper: Floats
    mode: str
    seed: int
    particles: int
    dynamics: UserFunction | None
    reward: UserFunction | None
    look_ahead: bool = False
    horizon: int | None = None

    def rule(self, belief: KalmanBank | ParticleFilter) -> Thompson:
        horizon = (self.horizon or math.inf) if self.look_ahead else 0
        return Thompson(belief, self.priors.info.goal, horizon=horizon)

    def new_belief(self, participant: str) -> KalmanBank | ParticleFilter:
        prior = self.priors.returning.get(participant, self.priors.new)
        if self.mode != "particle":
            return KalmanBank(kalman_prior(prior, self.mode), (), self.priors.population)
        model = ParticleModel(prior.predictive, self.priors.population, self.dynamics, self.reward)
        return ParticleFilter(
            model, HashStream("particles", self.seed, participant), particles=self.particles
        )

    def keywords(self) -> dict[str, Any]:
        """The keywords of `RogueTS` that can be stored. A greedy policy has only those of every release."""
        bounds = {"p_min": self.lower.tolist(), "p_max": self.upper.tolist()}
        ahead = {"look_ahead": True, "horizon": self.horizon} if self.look_ahead else {}
        return {**bounds, "mode": self.mode, "seed": self.seed, "particles": self.particles, **ahead}

    def fingerprints(self) -> dict[str, list[float]]:
        """The user's functions at some fixed points. Code is never stored, so this is how a change shows."""
        belief = self.priors.new.predictive
        scores = HashStream("fingerprint").standard_normal((2, 1, len(self.priors.arms), 8))
        theta, x = (
            belief.mean_of(name)[:, None] + belief.sd_of(name)[:, None] * score
            for name, score in zip(("level", "d"), scores, strict=True)
        )
        played = np.broadcast_to(np.arange(8.0) % 2, x.shape)
        probes = {"dynamics": (self.dynamics, x, played), "reward": (self.reward, theta, x)}
        return {name: call(name, f, a, b).ravel().tolist() for name, (f, a, b) in probes.items() if f}


def checked_options(
    priors: Priors,
    p_min: Bound,
    p_max: Bound,
    mode: str | None,
    seed: int,
    particles: int,
    dynamics: UserFunction | None,
    reward: UserFunction | None,
    look_ahead: bool = False,
    horizon: int | None = None,
) -> PolicyOptions:
    if not isinstance(priors, Priors):
        raise InputError(
            f"Expected priors, not {type(priors).__name__}. Use rb.load_priors or rb.make_priors."
        )
    own_functions = [function for function in (dynamics, reward) if function is not None]
    if not all(map(callable, own_functions)):
        raise InputError("dynamics must be a function h(x, played), and reward a function g(theta, x).")
    if mode is None:
        mode = "particle" if own_functions or priors.new.joint is None else "joint"
    if mode not in MODES:
        raise InputError(f"Unknown mode {mode!r}. {choices(mode, MODES)}")
    if mode != "particle":
        if own_functions:
            raise InputError(f"The {mode} mode is linear. Your own dynamics or reward need mode='particle'.")
        kalman_prior(priors.new, mode)
    lower, upper = checked_bounds(p_min, p_max, priors.arms)
    if lower.ndim != 1:
        raise InputError("p_min and p_max must each be one number, or one for each arm.")
    particles = whole_number("particles", particles, 100)
    if look_ahead not in (True, False):
        raise InputError(f"look_ahead must be True or False, not {look_ahead!r}.")
    if look_ahead and own_functions:
        raise InputError(
            "Looking ahead rests on the model's own dynamics and reward, so it cannot plan with yours. "
            "Leave out look_ahead, or leave out dynamics and reward."
        )
    if horizon is not None:
        horizon = whole_number("horizon", horizon, 1)
        if not look_ahead:
            raise InputError(
                "A horizon matters only when looking ahead. Add look_ahead=True, or leave it out."
            )
    options = PolicyOptions(
        priors, lower, upper, mode, seed, particles, dynamics, reward, bool(look_ahead), horizon
    )
    options.fingerprints()  # a faulty function fails now, and not in the middle of a trial
    return options


def warn_at_start(options: PolicyOptions) -> None:
    priors = options.priors
    if priors.provenance.get("converged") is False:
        warn("These priors come from a fit that did not converge. Fit again before running a trial.")
    if priors.cautions:
        texts = " ".join(caution.text for caution in priors.cautions)
        warn(f"The fit behind these priors came with cautions. {texts}")
    if options.dynamics or options.reward:  # the forecast knows only the model's own
        return
    if beyond := forecast(priors, options.look_ahead, options.horizon, options.lower, options.upper):
        warn(beyond)
