"""`rogue-bayes demo`."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from rogue_bayes._cli.fit import add_fit_options, fit_and_write
from rogue_bayes._cli.outputs import require_replaceable
from rogue_bayes._core.display import number
from rogue_bayes._core.progress import say

PARTICIPANTS, DECISIONS, AVAILABILITY = 37, 210, 0.8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="rogue-bayes-demo", metavar="DIR", help="default: rogue-bayes-demo")
    add_fit_options(parser, seed=1)


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._rogue.population import Population
    from rogue_bayes._simulation.simulate import simulate

    out = Path(arguments.out).expanduser()
    require_replaceable(out / "simulated_pilot.csv", "a simulated log")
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
    info = replace(pilot.log.info, outcome_name="simulated activity", decisions_per_day=5)
    log = replace(pilot.log, info=info)
    status = fit_and_write(log, arguments)
    log.save(out / "simulated_pilot.csv")
    effects = json.loads((out / "summary.json").read_bytes())["effects"]
    truths = {arm: effect["rested"] for arm, effect in pilot.effects.items()}
    listed = ", ".join(f"{arm} {number(truth, 2)}" for arm, truth in truths.items())
    print(f"The simulation's true rested effects are: {listed}. Its log is {out / 'simulated_pilot.csv'}")
    for arm, truth in truths.items():
        if not effects[arm]["rested"]["lower"] < truth < effects[arm]["rested"]["upper"]:
            print(
                f"The interval for {arm} misses its truth in this pilot, as a 95% interval now and then does."
            )
    print(f"Next, open the report, or try: rogue-bayes test {out / 'fit.nc'}")
    return status
