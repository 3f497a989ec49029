"""What the tests of deployed policies, recorded decisions and stored trials share."""

import numpy as np
import pytest

import rogue_bayes as rb
from rogue_bayes._rogue.regressors import Term

ARMS = ("none", "walk", "stand")
FALLBACK = {"none": 0.5, "walk": 0.3, "stand": 0.2}
TERMS = (
    Term("home", 0.4, 0.5),
    *(Term("home", 0.4, 0.5, arm=arm) for arm in ARMS[1:]),
    *(Term(None, 5, 11, arm=arm) for arm in ARMS),
)
EVERYTHING = {"shared_dose": True, "terms": TERMS, "gamma": [0.2, 0.8, -0.5, 0.0, -0.02, 0.01], "mu_A": 1.0}
PLAIN = rb.make_priors(rb.Population.example(mu_A=1.0))
RICH = rb.make_priors(rb.Population.example(**EVERYTHING))
COUNTS = rb.make_priors(rb.Population.example("negative_binomial", **EVERYTHING))


def dynamics(x, played):
    return np.maximum(0.8 * x - np.array([0.0, 0.4, 0.2]) * played, -1.0)


KINDS = {
    "joint": (PLAIN, {}),
    "paper": (PLAIN, {"mode": "paper"}),
    "ahead": (RICH, {"look_ahead": True, "horizon": 12}),
    "particle": (COUNTS, {"particles": 100, "look_ahead": True}),
    "own": (PLAIN, {"particles": 100, "dynamics": dynamics}),
}


def quick_only(quick, cases):
    """The cases of a test, of which all but those in `quick` are marked slow."""
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]


def messy_trial(priors, names=("007", "7", "=é'x"), length=14):
    """Gaps, retries, unavailability, and recorded decisions and outcomes that come late, twice or never."""
    rng, calls = np.random.default_rng(0), []
    for entry, name in enumerate(names):
        for step in range(length):
            time = step + 3 * entry
            known = time  # when the policy is told
            given = {"covariates": {"home": int(rng.integers(2))}} if priors.terms else {}
            if step == 10:
                continue
            if (step + entry) % 4 == 0 or step == 5:  # for the first person, even the first decision
                known += 0 if step == 8 else rng.uniform(1, 5)
                arm = str(rng.choice(ARMS))
                call = ("record", (name, time, arm, {arm: 1} if step == 4 else FALLBACK), given)
            else:
                call = ("decide", (name, time), {"available": step != 6, **given})
            calls.append((known, *call))
            if step % 3 == 0:  # a retry
                calls.append((known + 2.5, *call))
            outcome = int(rng.poisson(2))
            for delay in rng.exponential(2, rng.choice(3, p=[0.1, 0.8, 0.1])):
                calls.append((known + delay, "observe", (name, time, outcome), {}))
    return [call[1:] for call in sorted(calls, key=lambda call: call[0])]


def warned(caught):
    """The findings of the warnings that were caught."""
    return [warning.message.finding for warning in caught]


def play(policy, calls):
    """Make each call of `messy_trial`, and return the answers."""
    return [getattr(policy, method)(*arguments, **options) for method, arguments, options in calls]
