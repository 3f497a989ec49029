"""The options that fix a deployed policy: their checks, what they build, and the warnings that they call for.

`RogueTS` describes each option for users. Its `mode` chooses the belief that learns about a participant:

    joint     a bank of Kalman filters, which learns their levels and their dynamics
    paper     one Kalman filter, which takes the dynamics as known
    particle  a particle filter, which suits any outcome, and a user's `dynamics` and `reward`

The dynamics are how an arm's effect weakens with use and recovers with rest. The mode "paper" is the
algorithm of Li, Mintz, Carpenter and Buman.
"""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError, choices, warn, whole_number
from rogue_bayes._logs.every_arm import probability_column
from rogue_bayes._logs.info import SETTINGS_COLUMN
from rogue_bayes._logs.trial_log import RECORDED
from rogue_bayes._policy.beliefs.kalman import KalmanBank
from rogue_bayes._policy.beliefs.particle_model import ParticleModel, UserFunction, call_user_function
from rogue_bayes._policy.beliefs.particles import ParticleFilter
from rogue_bayes._policy.beliefs.protocol import Belief, DeployedBelief
from rogue_bayes._policy.deployed.inputs import Inputs
from rogue_bayes._policy.deployed.records import AUDIT_COLUMNS
from rogue_bayes._policy.hashing import HashStream
from rogue_bayes._policy.named import has_kalman_modes, kalman_prior
from rogue_bayes._policy.reach import forecast
from rogue_bayes._policy.rules.budget import Budget, checked_budget
from rogue_bayes._policy.rules.clipping import Bound, checked_bounds
from rogue_bayes._policy.rules.look_ahead import LookAhead
from rogue_bayes._policy.rules.thompson import Thompson
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.regressors import LOG_COLUMNS
from rogue_bayes._wording import policy as words

MODES = ("joint", "paper", "particle")
_FEWEST_PARTICLES = 100
MOST_PARTICLES = 1_000_000  # one participant's belief then takes over 100 MB, which each decision rewrites
_FINGERPRINT_POINTS = 8  # for each arm. Saved policies hold the values there, so this cannot change.


@dataclass(frozen=True, eq=False)
class PolicyOptions:
    """The arguments of `RogueTS`, after `checked_options`. `lower` and `upper` are its bounds, by arm.

    In an amended trial, `amendment` counts the amendments so far, and `earlier_priors` are those replaced.
    """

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
    budget: Budget | None = None
    amendment: int = 0
    earlier_priors: tuple[Priors, ...] = ()

    @property
    def all_priors(self) -> tuple[Priors, ...]:
        return (*self.earlier_priors, self.priors)

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(self.priors, self.earlier_priors)

    @cached_property
    def only_arm(self) -> int | None:
        """The position of the one arm that the bounds leave, if they leave nothing to randomize.

        A trial that begins with one prompt certain is a fixed schedule, and is logged as available.
        """
        possible = np.flatnonzero(self.lower == 1 if self.lower.max() == 1 else self.upper > 0)
        is_fixed_schedule = self.amendment == 0 and possible[0] != 0
        return int(possible[0]) if len(possible) == 1 and not is_fixed_schedule else None

    def rule(self, belief: Belief) -> Thompson:
        """Thompson sampling from this belief, before clipping."""
        if not self.look_ahead:
            return Thompson(belief, self.priors.info.goal)
        return Thompson(belief, self.priors.info.goal, ahead=self._ahead)

    @cached_property
    def _ahead(self) -> LookAhead:
        return LookAhead.under(self.priors, self.horizon or math.inf)

    def new_belief(self, participant: str) -> DeployedBelief:
        """The belief before their first decision. Someone from the pilot may have a personal prior."""
        prior = self.priors.returning.get(participant, self.priors.new)
        if self.mode != "particle":
            return KalmanBank(kalman_prior(prior, self.mode), population=self.priors.population)
        model = ParticleModel(prior.predictive, self.priors.population, self.dynamics, self.reward)
        rng = HashStream("particles", self.seed, participant)
        return ParticleFilter(model, rng, particles=self.particles)

    def keywords(self) -> dict[str, Any]:
        """The keywords of `RogueTS` that can be stored as JSON."""
        keywords: dict[str, Any] = {
            "p_min": self.lower.tolist(),
            "p_max": self.upper.tolist(),
            "mode": self.mode,
            "seed": self.seed,
            "particles": self.particles,
        }
        if self.look_ahead:  # left out otherwise, so that a release without them can resume a greedy policy
            keywords |= {"look_ahead": True, "horizon": self.horizon}
        if self.budget:
            keywords["budget"] = list(self.budget)
        return keywords

    def fingerprints(self) -> dict[str, list[float]]:
        """The values of the user's functions at some fixed points, drawn from the prior.

        Code is never stored, so this is how a resumed policy can tell that it was given other functions.
        """
        prior = self.priors.new.predictive
        shape = (1, len(self.priors.arms), _FINGERPRINT_POINTS)
        level_scores, state_scores = HashStream("fingerprint").standard_normal((2, *shape))
        level = prior.mean_of("level")[:, None] + prior.sd_of("level")[:, None] * level_scores
        state = prior.mean_of("d")[:, None] + prior.sd_of("d")[:, None] * state_scores
        played = np.broadcast_to(np.arange(_FINGERPRINT_POINTS, dtype=float) % 2, shape)

        values = {}
        if self.dynamics:
            values["dynamics"] = call_user_function("dynamics", self.dynamics, state, played)
        if self.reward:
            values["reward"] = call_user_function("reward", self.reward, level, state)
        return {name: array.ravel().tolist() for name, array in values.items()}


def checked_options(
    priors: Priors,
    *,
    p_min: Bound,
    p_max: Bound,
    mode: str | None,
    seed: int,
    particles: int,
    dynamics: UserFunction | None,
    reward: UserFunction | None,
    look_ahead: bool = False,
    horizon: int | None = None,
    budget: Any = None,
) -> PolicyOptions:
    """The options, with the default mode filled in. Raises `InputError` for any that cannot be used."""
    require_priors(priors)
    user_functions = [function for function in (dynamics, reward) if function is not None]
    if not all(callable(function) for function in user_functions):
        raise InputError("dynamics must be a function h(x, played), and reward a function g(theta, x).")
    mode = _checked_mode(mode, priors, has_user_functions=bool(user_functions))

    lower, upper = checked_bounds(p_min, p_max, priors.arms)
    if lower.ndim != 1:
        raise InputError("p_min and p_max must each be one number, or one for each arm.")
    particles = whole_number("particles", particles, _FEWEST_PARTICLES)
    if particles > MOST_PARTICLES:
        raise InputError(
            f"particles={particles:,} would take too much memory ever to decide. Give at most "
            f"{MOST_PARTICLES:,}; a few thousand are enough."
        )

    if look_ahead not in (True, False):
        raise InputError(f"look_ahead must be True or False, not {look_ahead!r}.")
    if look_ahead and user_functions:
        raise InputError(
            "Looking ahead rests on the model's own dynamics and reward, so it cannot plan with yours. "
            "Leave out look_ahead, or leave out dynamics and reward."
        )
    if horizon is not None:
        horizon = whole_number("horizon", horizon, 1)
        if horizon > sys.float_info.max:
            raise InputError("That horizon is too large to compute with. For no end, leave it out.")
        if not look_ahead:
            raise InputError(
                "A horizon matters only when looking ahead. Add look_ahead=True, or leave it out."
            )

    options = PolicyOptions(
        priors=priors,
        lower=lower,
        upper=upper,
        mode=mode,
        seed=seed,
        particles=particles,
        dynamics=dynamics,
        reward=reward,
        look_ahead=bool(look_ahead),
        horizon=horizon,
        budget=checked_budget(budget, priors.info),
    )
    options.fingerprints()  # so that a faulty function fails at once, and not in the middle of a trial
    return options


def stored_options(priors: Priors, keywords: Mapping[str, Any]) -> PolicyOptions:
    """The options whose `keywords` these are, as yet without the user's functions."""
    keywords = dict(keywords)
    if keywords["mode"] != "particle":  # they go unused, and earlier releases took any number
        keywords["particles"] = min(keywords["particles"], MOST_PARTICLES)
    return checked_options(priors, **keywords, dynamics=None, reward=None)


def require_priors(priors: object) -> None:
    if not isinstance(priors, Priors):
        raise InputError(
            f"Expected priors, not {type(priors).__name__}. Use rb.load_priors or rb.make_priors."
        )


def _checked_mode(mode: str | None, priors: Priors, has_user_functions: bool) -> str:
    if mode is None:
        mode = "joint" if has_kalman_modes(priors) and not has_user_functions else "particle"
    if mode not in MODES:
        raise InputError(f"Unknown mode {mode!r}. {choices(mode, MODES)}")
    if mode != "particle":
        if has_user_functions:
            raise InputError(f"The {mode} mode is linear. Your own dynamics or reward need mode='particle'.")
        kalman_prior(priors.new, mode)  # raises unless the outcome is Gaussian
    return mode


def warn_about_priors(priors: Priors) -> None:
    """Repeat any doubts about the pilot's fit. It is quick, so every worker that resumes a trial does it."""
    if priors.provenance.get("converged") is False:
        warn(words.policy_priors_not_converged())
    if priors.cautions:
        warn(words.policy_priors_have_cautions([caution.text for caution in priors.cautions]))
    if covariates := _clashing_covariates(priors):
        warn(words.covariates_clash_with_policy_log(covariates))


def warn_at_start(options: PolicyOptions) -> None:
    """For whoever chooses the options. It also simulates the policy, to warn if it would prompt too often."""
    priors = options.priors
    warn_about_priors(priors)
    if options.dynamics or options.reward:
        return  # the forecast simulates the standard model, which is not this policy's
    beyond_pilot = forecast(
        priors, options.look_ahead, options.horizon, options.lower, options.upper, options.budget
    )
    if beyond_pilot is not None:
        warn(beyond_pilot)


def _clashing_covariates(priors: Priors) -> list[str]:
    """The covariates whose names a policy's log has other uses for, so that it could not be replayed."""
    taken = {"", RECORDED, SETTINGS_COLUMN, *LOG_COLUMNS, *AUDIT_COLUMNS}
    taken |= {probability_column(arm) for arm in priors.arms}
    return sorted(taken.intersection(term.covariate for term in priors.terms))
