"""Looking ahead: how much one more play of an arm adds to its dose at that arm's later plays.

An arm's dose is its recent use, from 0 to 1, and S is what a dose of 1 adds to its outcome. So S times the
added dose is what the play does to later outcomes. A play adds (1 − A)·A^k to the dose k + 1 steps on, where
A is the share of a dose that lasts one step. If the arm will be played at a steady rate, then over n later
decisions that comes to

    rate · Σ (1 − A)·A^k = rate · (1 − Aⁿ),    for k from 0 to n − 1.

The future rate is taken to be the recent one. An arm's `use` is the dose from its own plays. It starts at
zero, and after t steps its weights add up to only 1 − A^t, so

    rate = use / (1 − A^t),    or equal shares at t = 0.

The effect on later outcomes counts at its posterior mean. Thompson sampling randomizes in order to learn, but
the doubt about S is mostly the pilot's, and one participant's outcomes can hardly reduce it.

Priors of versions 1 and 2 take `use` itself for the rate, and sample that effect with the rest of an arm's
value, so that their trials still replay.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._policy.beliefs.protocol import Later
from rogue_bayes._priors.priors import Priors

_FIRST_VERSION_WITH_RATES = 3
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class LookAhead:
    """How a policy counts later outcomes.

    Attributes:
        horizon: It counts them up to this many decisions from the first, which may be infinitely many.
        earlier_rule: Whether it is the rule for priors of versions 1 and 2.
        credence: For each arm, the share of its added dose that is counted.
    """

    horizon: float
    earlier_rule: bool = False
    credence: Floats | float = 1.0

    @classmethod
    def under(cls, priors: Priors, horizon: float) -> "LookAhead":
        if priors.format_version < _FIRST_VERSION_WITH_RATES:
            return cls(horizon, earlier_rule=True)
        return cls(horizon, credence=_credence(priors))

    def at(self, step: int) -> Later | None:
        """What a belief needs for a decision at `step`, or None if no decision follows it."""
        n = self.horizon - 1 - step
        if n <= 0:
            return None
        return Later(added_dose=partial(self._added_dose, step, n), averaged=not self.earlier_rule)

    def _added_dose(self, step: int, n: float, use: Floats, A: Floats) -> Floats:
        """The sum above. The arrays are (..., arm)."""
        if self.earlier_rule:
            rate = use
        elif step == 0:
            rate = np.full_like(use, 1 / use.shape[-1])
        else:
            rate = use / np.maximum(1 - A**step, _TINY)
        added = rate if n == math.inf else rate * (1 - A**n)
        return self.credence * added


def _credence(priors: Priors) -> Floats:
    """1 for each arm, except that a baseline which sends nothing counts only as far as the pilot showed it.

    Such a baseline's S is what earlier prompts do to unprompted outcomes. That is usually nothing, and a
    pilot measures it poorly. Counted in full, its error would tilt every decision of every participant the
    same way. So it counts by the share of its square that is more than the pilot's own variance:

        credence = max(0, 1 − Var[μ_S] / (E[μ_S]² + E[τ_S²]))

    Here μ_S is its mean in the population, and τ_S its spread between people.
    """
    credence = np.ones(len(priors.arms))
    if priors.info.baseline_is_idle:
        mu_S = priors.population.mu_S[:, 0]
        tau_S = priors.population.tau_S[:, 0]
        square = mu_S.mean() ** 2 + np.mean(tau_S**2)
        credence[0] = max(0.0, 1 - mu_S.var() / max(square, _TINY))
    return credence
