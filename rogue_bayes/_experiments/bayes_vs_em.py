"""The posterior against EM on the same pilots: estimates, prediction, and the policy that each seeds."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logit, logsumexp

from rogue_bayes._core.arrays import Floats, against_baseline
from rogue_bayes._core.display import Table
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments import figures
from rogue_bayes._experiments.em import fit_em
from rogue_bayes._experiments.fits import SHORT_CHAINS, convergence, convergence_note, quiet_fit
from rogue_bayes._experiments.study import Estimate, Findings, Result, Study, estimate, seeds, shown
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import load_model
from rogue_bayes._policy.named import make_policy
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._rogue.population import People, Population
from rogue_bayes._simulation.engine import run_trials
from rogue_bayes._simulation.simulate import Simulation, simulate

PILOTS = (10, 20, 40)
SIZE = {"decisions": 210, "held_out": 70, "new_participants": 300}
METHODS = {"bayes": "Bayes", "em_per_person": "EM, per person", "em_shared": "EM, shared by arm"}
# Recorded as mean squares, and reported as their roots.
ERRORS = {
    "theta_contrast": "θ contrasts, RMSE",
    "logit_A": "own logit A, RMSE",
    "S": "own S, RMSE",
    "log_sigma": "own log σ, RMSE",
    "held_out_mean": "held-out mean, RMSE",
}
SCORES = {
    "held_out_log_score": "held-out log score",
    "reward": "ROGUE-TS reward",
    "same_state_regret": "ROGUE-TS same-state regret",
    "own_path_regret": "ROGUE-TS own-path regret",
}
_DRAWS = 200


def compare_on_pilot(
    index: int, seed: int, *, participants: int, decisions: int, held_out: int, new_participants: int
) -> Result:
    """Fit the start of one uniform trial by each method, and score it on the rest and on new people."""
    trial_seed, fit_seed, policy_seed = seeds(seed, 3)
    trial = simulate(
        participants=participants, decisions=decisions + held_out, seed=trial_seed, progress=False
    )
    early = trial.log.step < decisions
    columns = ("person", "time", "arm", "outcome", "available", "probability")
    pilot = replace(trial.log, **{name: getattr(trial.log, name)[early] for name in columns})

    fit = quiet_fit(pilot, fit_seed, **SHORT_CHAINS)
    fitted = {"bayes": (fit.population, fit.people(slice(None, None, len(fit.population.theta) // _DRAWS)))}
    em_converged = {}
    for name in ("em_per_person", "em_shared"):
        em = fit_em(pilot, share_by_arm=name == "em_shared")
        fitted[name], em_converged[name] = (em.population.select(None), em.people.select(None)), em.converged

    new_people = trial.population.draw_people(new_participants, stream(seed, "new people"))
    methods = {
        name: _errors(population, people, trial)
        | _prediction(people, trial, decisions)
        | _policy_scores(population, new_people, decisions, policy_seed)
        for name, (population, people) in fitted.items()
    }
    account = {"converged": fit.converged, "diagnostics": vars(fit.diagnostics), "em_converged": em_converged}
    return account | {"methods": methods}


def _errors(population: Population, people: People, trial: Simulation) -> dict[str, float]:
    def parameters(theta: Floats, own: People) -> dict[str, Floats]:
        contrast = against_baseline(theta)
        return {
            "theta_contrast": contrast,
            "logit_A": logit(own.A),
            "S": own.S,
            "log_sigma": np.log(own.sigma),
        }

    truth, draws = parameters(trial.truth.theta, trial.truth), parameters(population.theta, people)
    return {name: float(np.mean((draws[name].mean(axis=0) - truth[name]) ** 2)) for name in truth}


def _prediction(people: People, trial: Simulation, first: int) -> dict[str, float]:
    """Given the later arms but none of the later outcomes. The posterior predicts by a mixture over draws."""
    log = trial.log
    later = log.step >= first
    person, arm, step = log.person[later], log.arm[later], log.step[later]
    law = Setup.resolve(replace(log, available=later), load_model()).law(people)
    log_density = law.log_density(log.outcome[later])
    return {
        "held_out_mean": float(
            np.mean((law.mean().mean(axis=0) - trial.expected_outcomes[person, step, arm]) ** 2)
        ),
        "held_out_log_score": float(logsumexp(log_density, axis=0).mean() - np.log(len(log_density))),
    }


def _policy_scores(population: Population, people: People, decisions: int, seed: int) -> dict[str, float]:
    policy = make_policy(
        "rogue-ts", priors_from_population(population), people.A.shape[:-1], decisions, seed, quick=True
    )
    trials = run_trials(people, policy, decisions, seed)
    return {
        name: float(getattr(trials, name).mean())
        for name in ("reward", "same_state_regret", "own_path_regret")
    }


def _linearised(pilots: list[Result], method: str, measure: str) -> Floats:
    """One value a pilot, whose mean is the measure. For a root mean square this is the delta method."""
    values = np.array([pilot["methods"][method][measure] for pilot in pilots])
    if measure not in ERRORS:
        return values
    root = np.sqrt(values.mean())
    return root + (values - values.mean()) / (2 * root)


def summarise(pilots: list[Result]) -> dict[str, dict[str, Estimate]]:
    """For each measure, each method's value, and each EM's paired difference from Bayes."""
    summary = {}
    for measure in ERRORS | SCORES:
        values = {method: _linearised(pilots, method, measure) for method in METHODS}
        gaps = {f"{method}_minus_bayes": values[method] - values["bayes"] for method in list(METHODS)[1:]}
        summary[measure] = {name: estimate(each) for name, each in (values | gaps).items()}
    return summary


def run(study: Study) -> Findings:
    runs = {
        size: study.run(f"pilots_of_{size}", partial(compare_on_pilot, participants=size, **SIZE))
        for size in PILOTS
    }
    summaries = {size: summarise(pilots) for size, pilots in runs.items()}
    everything = [pilot for pilots in runs.values() for pilot in pilots]
    stopped = {
        name: sum(not pilot["em_converged"][name] for pilot in everything) for name in list(METHODS)[1:]
    }
    rows = [
        [label, str(size), *(shown(value, 4) for value in summary[measure].values())]
        for measure, label in (ERRORS | SCORES).items()
        for size, summary in summaries.items()
    ]
    header = ["measure", "pilot", *METHODS.values(), "per person less Bayes", "shared less Bayes"]
    panels = {
        (ERRORS | SCORES)[measure]: {
            label: {
                part: [each[measure][method][part] for each in summaries.values()] for part in ("mean", "se")
            }
            for method, label in METHODS.items()
        }
        for measure in ("theta_contrast", "S", "held_out_mean", "same_state_regret")
    }
    diagnostics = convergence(everything)
    results = {"size": SIZE, "pilots": {str(size): summary for size, summary in summaries.items()}}
    return Findings(
        results | {"diagnostics": diagnostics, "em_unconverged": stopped},
        [Table("Bayes against EM", header, rows)],
        {"errors": figures.curves("Bayes against EM", "Participants in the pilot", PILOTS, panels)},
        [
            "ROGUE-TS runs as one joint filter with typical A and σ, from each method's predictive.",
            convergence_note(SHORT_CHAINS, diagnostics),
            f"EM reached its limit of iterations in {stopped['em_per_person']} fits per person, and "
            f"{stopped['em_shared']} shared by arm. They are included.",
        ],
    )
