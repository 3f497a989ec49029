"""How often a fit chooses the shared dose, and what the dose test then claims: the experiment "dose-choice".

A dose is recent use, from 0 to 1, and wear is the fall of a prompt's effect with it. A prompt's own dose
counts only its own sending, and the shared dose counts every prompt. A fit chooses between them from the
trial's log before it samples, so nothing is sampled here.

    claim    the dose test's verdict, for the chosen dose, that some prompt's effect falls or grows with use.
             It is false in a world without wear.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rogue_bayes._core.display import Table, number
from rogue_bayes._core.errors import InputError, RogueWarning, choices
from rogue_bayes._experiments.machinery import figures
from rogue_bayes._experiments.machinery.monte_carlo import rate_of
from rogue_bayes._experiments.machinery.study import Result, Study, StudyOutput, seeds
from rogue_bayes._experiments.worlds.independent import IndependentScenario
from rogue_bayes._model.prepare import prepare
from rogue_bayes._randomization.dose import FALLS, GROWS, dose_test_after_choice
from rogue_bayes._wording.simulation import plus_or_minus

SIZE = {"participants": 37, "decisions": 210}
BATCH = 10  # logs in one task
OUTCOMES = ("gaussian", "binary")

_two_prompts = partial(IndependentScenario, effects=(0.8, 0.6), effect_spread=0.2, persistence=0.9)
# For a binary outcome the effects are log odds, which a log of the same size tells far less about.
WORLDS = {
    "shared": _two_prompts("A full dose of any prompts costs 2, with A = 0.9.", wear=-2.0, shared_dose=True),
    "weak-shared": _two_prompts(
        "A full dose of any prompts costs 1, with A = 0.95.", wear=-1.0, persistence=0.95, shared_dose=True
    ),
    "own": _two_prompts("A prompt's own full dose costs 2, with A = 0.9.", wear=-2.0),
    "no-wear": _two_prompts("The effects never change."),
    "wandering": _two_prompts(
        "No wear. Each level takes a random walk with steps of SD 0.07.", wandering=0.07
    ),
    "reactive": _two_prompts(
        "As wandering, with a probability of 0.7 after a poor outcome, else 0.3. Gaussian noise has a lag-1 "
        "correlation of 0.5.",
        wandering=0.07,
        correlation=0.5,
        reactive_rate=0.2,
    ),
}


def run(study: Study, worlds: Sequence[str] = tuple(WORLDS)) -> StudyOutput:
    for world in worlds:
        if world not in WORLDS:
            raise InputError(f"There is no world {world!r}. {choices(world, WORLDS)}")
    worlds = list(dict.fromkeys(worlds))
    summaries: Result = {outcome: {} for outcome in OUTCOMES}
    rows = []
    for outcome in OUTCOMES:
        for world in worlds:
            task = partial(choose_in_batch, world=world, outcome=outcome, size=SIZE)
            summary = summarise(study.run_batches(f"{outcome}_{world}", task, study.replications, BATCH))
            summaries[outcome][world] = summary
            shares = [plus_or_minus(summary[key]) for key in ("shared", "claims")]
            wear = "yes" if WORLDS[world].wear else "no"
            rows.append([outcome, world, wear, *shares, number(summary["median_log_bayes_factor"])])

    title = f"Shares of logs of {SIZE['participants']} × {SIZE['decisions']}, with two prompts"
    header = ["outcome", "world", "wear", "shared dose chosen", "claim about use", "median log Bayes factor"]
    descriptions = [[world, WORLDS[world].description] for world in worlds]
    panels = {
        outcome: {world: summary["shared"] for world, summary in by_world.items()}
        for outcome, by_world in summaries.items()
    }
    return StudyOutput(
        results={"size": SIZE, "outcomes": summaries},
        tables=[Table(title, header, rows), Table("The worlds", ["world", "truth"], descriptions)],
        figures={"choice": figures.dots("The choice of dose", "Share of logs given the shared dose", panels)},
    )


def choose_in_batch(index: int, seed: int, *, world: str, outcome: str, size: Result) -> Result:
    """The task: the default model's choice and the dose test's answer, in a batch of logs."""
    scenario = replace(WORLDS[world], binary=outcome == "binary")
    trials = []
    for trial_seed in seeds(seed, BATCH):
        log = scenario.trial(trial_seed, **size).log
        with warnings.catch_warnings(action="ignore", category=RogueWarning):
            setup, _ = prepare(log, None)  # the log names the model for its outcome
        choice = setup.dose_choice
        assert choice is not None, "with two prompts and an idle baseline there is a choice to make"
        verdicts = [result.verdict for result in dose_test_after_choice(log, choice.shared).values()]
        trials.append(
            {
                "shared": choice.shared,
                "log_bayes_factor": choice.log_bayes_factor,
                "claim": FALLS in verdicts or GROWS in verdicts,
            }
        )
    return {"trials": trials}


def summarise(logs: Sequence[Result]) -> Result:
    """One world's entry in results.json."""
    return {
        "shared": rate_of([log["shared"] for log in logs]),
        "claims": rate_of([log["claim"] for log in logs]),
        "median_log_bayes_factor": float(np.median([log["log_bayes_factor"] for log in logs])),
    }
