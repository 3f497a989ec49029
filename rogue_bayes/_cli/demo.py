"""`rogue-bayes demo`: simulate a pilot, do all that `fit` does with it, and say what the truth was.

An arm is a kind of prompt, or none. Its *rested* effect is the one with no recent use. In the population,
`theta` is each arm's rested level, `mu_S` its change under use at every decision, and `mu_A` the logit of the
share of that wear which lasts to the next decision.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from rogue_bayes._cli.fit import add_fit_options, fit_and_write
from rogue_bayes._cli.outputs import FileKind, require_replaceable
from rogue_bayes._core.display import number
from rogue_bayes._core.progress import say

# The size of the HeartSteps pilot.
PARTICIPANTS = 37
DECISIONS = 210
DECISIONS_PER_DAY = 5
AVAILABILITY = 0.8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="rogue-bayes-demo", metavar="DIR", help="default: rogue-bayes-demo")
    add_fit_options(parser, default_seed=1)


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._rogue.population import Population
    from rogue_bayes._simulation.simulate import simulate

    out = Path(arguments.out).expanduser()
    log_path = out / "simulated_pilot.csv"
    require_replaceable(log_path, FileKind.SIMULATED_LOG)
    say(f"Simulating a pilot of {PARTICIPANTS} participants and {DECISIONS} decisions. None of it is real.")
    # Prompts that help at first and have mostly worn off within two weeks, as in HeartSteps.
    population = Population.example(theta=(0, 1.0, 0.5), mu_S=(0, -2.4, -1.6), mu_A=3.4)
    pilot = simulate(
        population,
        participants=PARTICIPANTS,
        decisions=DECISIONS,
        availability=AVAILABILITY,
        seed=arguments.seed,
    )
    info = replace(pilot.log.info, outcome_name="simulated activity", decisions_per_day=DECISIONS_PER_DAY)
    log = replace(pilot.log, info=info)
    status = fit_and_write(log, arguments)
    log.save(log_path)

    truths = {arm: effects["rested"] for arm, effects in pilot.effects.items()}
    listed = ", ".join(f"{arm} {number(truth, 2)}" for arm, truth in truths.items())
    print(f"The simulation's true rested effects are: {listed}. Its log is {log_path}")
    estimates = json.loads((out / "summary.json").read_bytes())["effects"]
    for arm, truth in truths.items():
        estimate = estimates[arm]["rested"]
        if not estimate["lower"] < truth < estimate["upper"]:
            print(
                f"The interval for {arm} misses its truth in this pilot, as a 95% interval now and then does."
            )
    print(f"Next, open the report, or try: rogue-bayes test {out / 'fit.nc'}")
    return status
