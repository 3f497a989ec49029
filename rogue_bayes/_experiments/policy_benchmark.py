"""The whole path, measured: simulated pilot → fit → priors → new participants under each policy.

`run_pilot` is one replication and `summarise` joins them. Within a replication every policy meets the same
people and the same noise, and standard errors are taken across pilots, so they include the luck of the pilot.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError, RogueWarning
from rogue_bayes._core.population import Population
from rogue_bayes._core.seeds import stream
from rogue_bayes._fitting.run import fit
from rogue_bayes._policy.naive import NaiveThompson
from rogue_bayes._policy.named import make_policy
from rogue_bayes._priors.file import Priors
from rogue_bayes._priors.make import make_priors
from rogue_bayes._simulation.engine import run_trials
from rogue_bayes._simulation.simulate import simulate

POPULATIONS = {"similar": Population.example(), "varied": Population.example(tau_v=0.5, tau_S=0.6)}
POLICIES = ("uniform", "rogue-ts-paper", "rogue-ts", "rogue-ts-clipped")
NAIVE_WIDTHS = (0.5, 1.0, 2.0, 4.0)
MEASURES = ("reward", "same_state_regret", "own_path_regret")


def run_pilot(
    index: int,
    seed: int,
    *,
    population: str,
    pilot_participants: int = 37,
    participants: int = 200,
    decisions: int = 210,
    retry: bool = True,
) -> dict[str, Any]:
    """Fit one pilot with uniform assignment, then run every policy on new people from the true population."""
    truth = POPULATIONS[population]
    pilot_seed, fit_seed, trial_seed = stream(seed, "policy benchmark").integers(2**31, size=3).tolist()
    pilot = simulate(truth, participants=pilot_participants, decisions=decisions, seed=pilot_seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RogueWarning)  # convergence is reported in the result
        fitted = fit(pilot.log, seed=fit_seed, retry=retry, cores=1, progress=False)
    policies = compare_policies(truth, make_priors(fitted, force=True), participants, decisions, trial_seed)
    return {"converged": bool(fitted.converged), "policies": policies}


def compare_policies(
    truth: Population, priors: Priors, participants: int, decisions: int, seed: int
) -> dict[str, dict[str, float]]:
    """Each policy's mean reward and regrets per decision."""
    people, batch = truth.draw_people(participants, stream(seed, "people")), (participants,)
    policies = {name: make_policy(name, priors, batch, decisions, seed) for name in POLICIES}
    policies |= {_naive(width): NaiveThompson.from_priors(priors, batch, width) for width in NAIVE_WIDTHS}
    results = {}
    for name, policy in policies.items():
        trials = run_trials(people, policy, decisions, seed)
        results[name] = {measure: float(getattr(trials, measure).mean()) for measure in MEASURES}
    return results


def summarise(pilots: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Means and standard errors over results of `run_pilot` for one population.

    Naive Thompson sampling gets whichever prior width gave it the least same-state regret in these very runs.
    """
    if len(pilots) < 2:
        raise InputError("A standard error needs at least two pilots. Ask for more replications.")

    def values(policy: str, measure: str = "same_state_regret") -> Floats:
        return np.array([pilot["policies"][policy][measure] for pilot in pilots])

    width = min(NAIVE_WIDTHS, key=lambda width: values(_naive(width)).mean())
    shown = {"naive-ts": _naive(width)} | {name: name for name in POLICIES}
    default, naive = values("rogue-ts"), values(_naive(width))
    ratio = default.mean() / naive.mean()
    return {
        "pilots": len(pilots),
        "unconverged": sum(not pilot["converged"] for pilot in pilots),
        "naive_width": width,
        "policies": {
            name: {measure: _estimate(values(key, measure)) for measure in MEASURES}
            for name, key in shown.items()
        },
        # The delta method's standard error for a ratio of means.
        "regret_reduction_from_naive": _estimate(1 - ratio - (default - ratio * naive) / naive.mean()),
        "default_minus_paper": {
            measure: _estimate(values("rogue-ts", measure) - values("rogue-ts-paper", measure))
            for measure in MEASURES
        },
    }


def _naive(width: float) -> str:
    return f"naive-ts, width {width:g}"


def _estimate(values: Floats) -> dict[str, float]:
    return {"mean": float(values.mean()), "se": float(values.std(ddof=1) / np.sqrt(len(values)))}
