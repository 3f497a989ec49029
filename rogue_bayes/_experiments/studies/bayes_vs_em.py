"""The posterior against maximum likelihood by EM, on the same simulated pilots: the experiment "bayes-vs-em".

Each method is scored in three ways:

    estimates     of the arms' rested effects (θ contrasts), and of each participant's A, S and σ. S is the
                  change under constant use, and A the share of it that lasts to the next decision.
    prediction    of the same participants' later outcomes, which no method has seen
    policy        the reward and regret of ROGUE-TS on new people, when it starts from the method's population

EM runs twice: with an A and σ for each participant and arm, as in the paper, and with one for each arm.
Its model has no curves in time and gives each prompt its own dose, so the posterior is of that model too.

θ is an arm's level when rested, with no recent use, and σ the noise's standard deviation. "The paper" is Li,
Mintz, Carpenter and Buman's.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logit, logsumexp

from rogue_bayes._core.arrays import Floats, against_baseline
from rogue_bayes._core.display import Table
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments.em.fit import STEADY, fit_em
from rogue_bayes._experiments.machinery import figures
from rogue_bayes._experiments.machinery.fits import (
    SHORT_CHAINS,
    convergence_note,
    convergence_record,
    convergence_summary,
    quiet_fit,
)
from rogue_bayes._experiments.machinery.monte_carlo import mean_of
from rogue_bayes._experiments.machinery.study import Result, Study, StudyOutput, seeds
from rogue_bayes._model.setup import Setup
from rogue_bayes._model.spec import load_model
from rogue_bayes._policy.named import make_policy
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._rogue.population import People, Population
from rogue_bayes._simulation.engine import run_trials
from rogue_bayes._simulation.simulate import Simulation, simulate
from rogue_bayes._wording import simulation as words
from rogue_bayes._wording.simulation import plus_or_minus

PILOTS = (10, 20, 40)  # participants
SIZE = {"decisions": 210, "held_out": 70, "new_participants": 300}
METHODS = {"bayes": "Bayes", "em_per_person": "EM, per person", "em_shared": "EM, shared by arm"}
EM_SHARES_BY_ARM = {"em_per_person": False, "em_shared": True}
# A pilot records these as mean squared errors, and the summary gives their roots.
ERRORS = {
    "theta_contrast": "θ contrasts, RMSE",
    "logit_A": "own logit A, RMSE",
    "S": "own S, RMSE",
    "log_sigma": "own log σ, RMSE",
    "held_out_mean": "held-out mean, RMSE",
}
MEASURES = ERRORS | {
    "held_out_log_score": "held-out log score",
    "reward": "ROGUE-TS reward",
    "same_state_regret": "ROGUE-TS same-state regret",
    "own_path_regret": "ROGUE-TS own-path regret",
}
_PLOTTED = ("theta_contrast", "S", "held_out_mean", "same_state_regret")
_DRAWS_OF_PEOPLE = 200  # about this many of the posterior's are used


def run(study: Study) -> StudyOutput:
    summaries = {}
    every_pilot = []
    for size in PILOTS:
        pilots = study.run(f"pilots_of_{size}", partial(compare_on_pilot, participants=size, **SIZE))
        summaries[str(size)] = summarise(pilots)
        every_pilot += pilots
    em_unconverged = {
        method: sum(not pilot["em_converged"][method] for pilot in every_pilot) for method in EM_SHARES_BY_ARM
    }
    diagnostics = convergence_summary(every_pilot)

    header = ["measure", "pilot", *METHODS.values(), "per person less Bayes", "shared less Bayes"]
    rows = [
        [label, size] + [plus_or_minus(estimate, digits=4) for estimate in summary[measure].values()]
        for measure, label in MEASURES.items()
        for size, summary in summaries.items()
    ]
    panels = {}
    for measure in _PLOTTED:
        panels[MEASURES[measure]] = {
            label: [summary[measure][method] for summary in summaries.values()]
            for method, label in METHODS.items()
        }
    return StudyOutput(
        results={
            "size": SIZE,
            "pilots": summaries,
            "diagnostics": diagnostics,
            "em_unconverged": em_unconverged,
        },
        tables=[Table("Bayes against EM", header, rows)],
        figures={"errors": figures.curves("Bayes against EM", "Participants in the pilot", PILOTS, panels)},
        notes=[
            words.policy_is_one_filter(),
            convergence_note(SHORT_CHAINS, diagnostics),
            words.em_reached_its_limit(em_unconverged["em_per_person"], em_unconverged["em_shared"]),
        ],
    )


def compare_on_pilot(
    index: int, seed: int, *, participants: int, decisions: int, held_out: int, new_participants: int
) -> Result:
    """The task: fit the start of a uniform trial by each method, and score it on the rest and new people."""
    trial_seed, fit_seed, policy_seed = seeds(seed, 3)
    trial = simulate(
        participants=participants, decisions=decisions + held_out, seed=trial_seed, progress=False
    )
    early = trial.log.step < decisions
    columns = ("person", "time", "arm", "outcome", "available", "probability")
    pilot = replace(trial.log, **{name: getattr(trial.log, name)[early] for name in columns})

    # Every method gives draws of the population and of the pilot's people. EM's estimate is a single draw.
    fit = quiet_fit(pilot, fit_seed, model=load_model(options=STEADY), **SHORT_CHAINS)
    thinned = slice(None, None, len(fit.population.theta) // _DRAWS_OF_PEOPLE)
    draws = {"bayes": (fit.population, fit.people(thinned))}
    em_converged = {}
    for method, share_by_arm in EM_SHARES_BY_ARM.items():
        em = fit_em(pilot, share_by_arm=share_by_arm)
        draws[method] = (em.population.select(None), em.people.select(None))
        em_converged[method] = em.converged

    new_people = trial.population.draw_people(new_participants, stream(seed, "new people"))
    scores = {
        method: _squared_errors(population, people, trial)
        | _prediction_scores(people, trial, first_held_out=decisions)
        | _policy_scores(population, new_people, decisions, policy_seed)
        for method, (population, people) in draws.items()
    }
    return convergence_record(fit) | {"em_converged": em_converged, "methods": scores}


def _squared_errors(population: Population, people: People, trial: Simulation) -> dict[str, float]:
    """The mean squared error of each parameter's mean over the draws."""

    def parameters(theta: Floats, people: People) -> dict[str, Floats]:
        return {
            "theta_contrast": against_baseline(theta),
            "logit_A": logit(people.A),
            "S": people.S,
            "log_sigma": np.log(people.sigma),
        }

    truth = parameters(trial.truth.theta, trial.truth)
    draws = parameters(population.theta, people)
    return {name: float(np.mean((draws[name].mean(axis=0) - truth[name]) ** 2)) for name in truth}


def _prediction_scores(people: People, trial: Simulation, first_held_out: int) -> dict[str, float]:
    """Predict the held-out rows, given their arms but none of their outcomes, by a mixture over the draws.

    The scores are the mean squared error against the true expected outcomes, and the mean log density.
    """
    log = trial.log
    held_out = log.step >= first_held_out
    # A setup gives the law at the available rows, and the other rows still count towards the dose.
    setup = Setup.resolve(replace(log, available=held_out), load_model(options=STEADY))
    law = setup.law(people)  # (draw, row)
    true_means = trial.expected_outcomes[log.person[held_out], log.step[held_out], log.arm[held_out]]
    log_density = law.log_density(log.outcome[held_out])
    return {
        "held_out_mean": float(np.mean((law.mean().mean(axis=0) - true_means) ** 2)),
        "held_out_log_score": float(logsumexp(log_density, axis=0).mean() - np.log(len(log_density))),
    }


def _policy_scores(population: Population, people: People, decisions: int, seed: int) -> dict[str, float]:
    priors = priors_from_population(population)
    policy = make_policy("rogue-ts", priors, people.A.shape[:-1], decisions, seed, quick=True)
    trial = run_trials(people, policy, decisions, seed)
    return {
        "reward": float(trial.reward.mean()),
        "same_state_regret": float(trial.same_state_regret.mean()),
        "own_path_regret": float(trial.own_path_regret.mean()),
    }


def summarise(pilots: Sequence[Result]) -> dict[str, dict[str, Estimate]]:
    """For each measure: each method's value, and then each EM's paired difference from Bayes."""
    summary = {}
    for measure in MEASURES:
        values = {method: _value_by_pilot(pilots, method, measure) for method in METHODS}
        for method in EM_SHARES_BY_ARM:
            values[f"{method}_minus_bayes"] = values[method] - values["bayes"]
        summary[measure] = {name: mean_of(by_pilot) for name, by_pilot in values.items()}
    return summary


def _value_by_pilot(pilots: Sequence[Result], method: str, measure: str) -> Floats:
    """One value for each pilot, whose mean is the measure and whose spread gives its standard error.

    For a root mean square these are the delta method's: with m the mean of the pilots' mean squares x, each
    is √m + (x − m)/(2√m).
    """
    values = np.array([pilot["methods"][method][measure] for pilot in pilots])
    if measure not in ERRORS:
        return values
    root = np.sqrt(values.mean())
    return root + (values - values.mean()) / (2 * root)
