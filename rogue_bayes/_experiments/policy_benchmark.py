"""The whole path, measured: simulated pilot → fit → priors → new participants under each policy.

`run_pilot` is one replication and `summarise` joins them. Within a replication every policy meets the same
people and the same noise, and standard errors are taken across pilots, so they include the luck of the pilot.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Table
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments import figures
from rogue_bayes._experiments.fits import SHORT_CHAINS, convergence, convergence_note, quiet_fit
from rogue_bayes._experiments.regret import MEASURES
from rogue_bayes._experiments.study import Findings, Result, Study, estimate, seeds, shown
from rogue_bayes._policy.kalman import KalmanBank
from rogue_bayes._policy.naive import FixedMeans
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.thompson import Thompson
from rogue_bayes._priors.file import Priors
from rogue_bayes._priors.filters import bank_prior
from rogue_bayes._priors.make import make_priors
from rogue_bayes._rogue.population import Population
from rogue_bayes._simulation.engine import run_trials
from rogue_bayes._simulation.simulate import simulate

# From benchmarks/match_populations.py, which looks only at two baselines.
_matched = partial(Population.example, theta=(0, 0.71, 0.35), mu_S=(0, -1.25, -0.7), mu_A=2.19, mu_sigma=0.1)
POPULATIONS = {
    "similar-matched": _matched(),
    "varied-matched": _matched(tau_v=0.5, tau_S=0.6),
    "similar": Population.example(),
    "varied": Population.example(tau_v=0.5, tau_S=0.6),
}
SIZE = {"pilot_participants": 37, "participants": 100, "decisions": 210}
POLICIES = ("uniform", "rogue-ts-paper", "rogue-ts")
# No trial can run this one. It shows how much better priors or a finer bank of filters could gain.
INFORMED = "rogue-ts, told the truth"
NAIVE_WIDTHS = (0.25, 0.5, 1.0, 2.0, 4.0)


def run_pilot(
    index: int, seed: int, *, truth: Population, pilot_participants: int, participants: int, decisions: int
) -> Result:
    """Fit one pilot with uniform assignment, then run every policy on new people from the true population."""
    pilot_seed, fit_seed, trial_seed = seeds(seed, 3)
    pilot = simulate(
        truth, participants=pilot_participants, decisions=decisions, seed=pilot_seed, progress=False
    )
    fit = quiet_fit(pilot.log, fit_seed, **SHORT_CHAINS)
    policies = compare_policies(truth, make_priors(fit, force=True), participants, decisions, trial_seed)
    return {"converged": fit.converged, "diagnostics": vars(fit.diagnostics), "policies": policies}


def compare_policies(
    truth: Population, priors: Priors, participants: int, decisions: int, seed: int
) -> dict[str, dict[str, float]]:
    """Each policy's mean reward and regrets per decision."""
    people, batch = truth.draw_people(participants, stream(seed, "people")), (participants,)
    policies = {name: make_policy(name, priors, batch, decisions, seed) for name in POLICIES}
    policies |= {
        _naive(width): Thompson(FixedMeans.from_priors(priors, batch, width)) for width in NAIVE_WIDTHS
    }
    exact = bank_prior(make_priors(truth).new.predictive, filters=1)
    policies[INFORMED] = Thompson(
        KalmanBank(replace(exact, A=people.A[:, None], sigma=people.sigma[:, None]), batch)
    )
    results = {}
    for name, policy in policies.items():
        trials = run_trials(people, policy, decisions, seed)
        results[name] = {measure: float(getattr(trials, measure).mean()) for measure in MEASURES}
    return results


def summarise(pilots: Sequence[Result]) -> Result:
    """Means and standard errors over results of `run_pilot` for one population.

    Naive Thompson sampling gets whichever prior width gave it the least same-state regret in these very runs.
    """

    def values(policy: str, measure: str = "same_state_regret") -> Floats:
        return np.array([pilot["policies"][policy][measure] for pilot in pilots])

    width = min(NAIVE_WIDTHS, key=lambda width: values(_naive(width)).mean())
    listed = {"naive-ts": _naive(width)} | {name: name for name in (*POLICIES, INFORMED)}
    naive = values(_naive(width))

    def reduction(policy: str) -> Result:
        """With the delta method's standard error for a ratio of means."""
        ratio = values(policy).mean() / naive.mean()
        return estimate(1 - ratio - (values(policy) - ratio * naive) / naive.mean())

    def default_minus(policy: str) -> Result:
        return {key: estimate(values("rogue-ts", key) - values(policy, key)) for key in MEASURES}

    return {
        "pilots": len(pilots),
        "unconverged": sum(not pilot["converged"] for pilot in pilots),
        "naive_width": width,
        "naive_regret_by_width": {f"{each:g}": estimate(values(_naive(each))) for each in NAIVE_WIDTHS},
        "policies": {
            name: {measure: estimate(values(key, measure)) for measure in MEASURES}
            for name, key in listed.items()
        },
        "regret_reduction_from_naive": reduction("rogue-ts"),
        "regret_reduction_if_told_the_truth": reduction(INFORMED),
        "default_minus_paper": default_minus("rogue-ts-paper"),
        "default_minus_naive": default_minus(_naive(width)),
    }


def _naive(width: float) -> str:
    return f"naive-ts, width {width:g}"


def run(study: Study) -> Findings:
    runs = {
        name: study.run(name, partial(run_pilot, truth=truth, **SIZE)) for name, truth in POPULATIONS.items()
    }
    summaries = {name: summarise(pilots) for name, pilots in runs.items()}
    levels = [
        [name, policy, *map(shown, measures.values())]
        for name, summary in summaries.items()
        for policy, measures in summary["policies"].items()
    ]
    gains = [
        [
            name,
            f"{summary['naive_width']:g}",
            shown(summary["regret_reduction_from_naive"]),
            shown(summary["regret_reduction_if_told_the_truth"]),
            shown(summary["default_minus_paper"]["same_state_regret"], 4),
            shown(summary["default_minus_naive"]["reward"], 4),
        ]
        for name, summary in summaries.items()
    ]
    header = [
        "population",
        "naive width",
        "share of naive's regret saved",
        "if told the truth",
        "regret less the paper's mode",
        "reward less naive's",
    ]
    panels = {
        name: {
            policy: each["same_state_regret"]
            for policy, each in summary["policies"].items()
            if policy != "uniform"
        }
        for name, summary in summaries.items()
    }
    diagnostics = convergence([pilot for pilots in runs.values() for pilot in pilots])
    return Findings(
        {"size": SIZE, "populations": summaries, "diagnostics": diagnostics},
        [
            Table("Per decision, for new participants", ["population", "policy", *MEASURES.values()], levels),
            Table("The default policy, in paired comparisons", header, gains),
        ],
        {
            "regret": figures.dots(
                "Policies seeded by a fitted pilot", "Same-state regret per decision", panels
            )
        },
        [
            "Told the truth, ROGUE-TS has the true population as its prior, and each person's own A and σ.",
            "Naive Thompson sampling has the prior width that gave it the least regret in these very runs.",
            convergence_note(SHORT_CHAINS, diagnostics),
        ],
    )
