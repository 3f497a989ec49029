"""`rogue-bayes demo`: simulate a well-designed pilot, do all that `fit` does with it, and give the truth.

A prompt to walk adds many steps, but wears off with use. A prompt to stand adds fewer, and never wears off.
People differ in which prompt suits them, so a policy that learns about each one can beat any fixed rate. Each
person's rate of prompts is drawn afresh every week, which is what lets the pilot tell use from time.

`benchmarks/demo_seeds.py` counts how often the fit finds all this.
"""

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rogue_bayes._cli.fit import add_fit_options, fit_and_write
from rogue_bayes._cli.outputs import FileKind, require_replaceable
from rogue_bayes._core.display import as_text
from rogue_bayes._core.progress import say

if TYPE_CHECKING:
    from rogue_bayes._simulation.simulate import Simulation

PARTICIPANTS = 40
WEEKS = 6
DECISIONS_PER_DAY = 5
AVAILABILITY = 0.8
SWING = 0.3  # each week, a person's probability of a prompt is 0.2 or 0.8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="rogue-bayes-demo", metavar="DIR", help="default: rogue-bayes-demo")
    add_fit_options(parser, default_seed=1)


def simulated_pilot(seed: int) -> "Simulation":
    """The pilot, whose outcome is the number of steps after each decision."""
    from rogue_bayes._rogue.population import Population
    from rogue_bayes._simulation.simulate import simulate

    population = Population.example(
        arms=("none", "walk", "stand"),
        theta=(1500, 1820, 1600),  # each arm's steps when rested
        mu_S=(0, -560, 0),  # what use at every decision would take away
        tau_S=(0, 40, 0),
        mu_A=2.3,  # wear has a half-life of about a day and a half
        mu_sigma=math.log(200),
        tau_u=100,  # people differ in how much they walk,
        tau_v=160,  # in which arm suits them,
        tau_d=200,  # and in how they start, which lets the fit learn the half-life of an arm with no wear
    )
    pilot = simulate(
        population,
        participants=PARTICIPANTS,
        decisions=7 * WEEKS * DECISIONS_PER_DAY,
        availability=AVAILABILITY,
        swing=SWING,
        decisions_per_day=DECISIONS_PER_DAY,
        seed=seed,
    )
    info = replace(pilot.log.info, outcome_name="steps", outcome_title="activity", outcome_unit="steps")
    whole_steps = pilot.log.outcome.round().clip(min=0)
    return replace(pilot, log=replace(pilot.log, outcome=whole_steps, info=info))


def run(arguments: argparse.Namespace) -> int:
    log_path = Path(arguments.out).expanduser() / "simulated_pilot.csv"
    require_replaceable(log_path, FileKind.SIMULATED_LOG)
    say(f"Simulating a pilot of {PARTICIPANTS} participants over {WEEKS} weeks. None of it is real.")
    pilot = simulated_pilot(arguments.seed)
    status = fit_and_write(pilot.log, arguments)
    pilot.log.save(log_path)

    walk, stand = (pilot.effects[arm]["as_delivered"] for arm in ("walk", "stand"))
    truth = (
        f"The simulation's truth: walk added {walk:.0f} steps and wears off with use, while stand added "
        f"{stand:.0f} and does not. Its log is {log_path}"
    )
    print(as_text([truth]))
    return status
