"""What one call costs in a stored trial, with 50 participants and with 5,000.

    python benchmarks/stored_trial.py [--steady] [--budget] [--folder PLACE] [--postgresql URL URL]

The SQLite files take about 1.6 GB in a temporary folder, or 0.3 GB with --steady. Each URL is an empty
database, which is left filled.
"""

import argparse
import copy
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import rogue_bayes as rb
from rogue_bayes._policy.stored.database import database_at
from rogue_bayes._policy.stored.trial import create
from rogue_bayes._rogue.regressors import curve_terms

ARMS = ("none", "walk", "stand")


def filled(priors, place, participants, history, budget):
    """A stored trial in which everyone has a copy of one past, which is quicker than deciding it all."""
    policy = rb.RogueTS(priors, p_min=0.1, seed=1, budget=budget)
    for at in range(1, history + 1):
        policy.decide("p", at)
        policy.observe("p", at, at % 3 - 1.0)

    with policy._roster.everyone() as everyone:
        (template,) = everyone

    def people():
        for number in range(participants):
            person = copy.copy(template)
            person.name = str(number)
            yield person

    if not create(database_at(place, 60), everyone.settings, people()):
        raise SystemExit("That database holds a trial already. Give an empty one.")
    return rb.RogueTS.open(place)


def milliseconds(call, *arguments):
    started = time.perf_counter()
    call(*arguments)
    return 1000 * (time.perf_counter() - started)


def compare(label, priors, places, sizes, rounds, budget):
    """The trials take turns, so that a busy moment slows them alike."""
    policies = [filled(priors, place, *size, budget) for place, size in zip(places, sizes, strict=True)]
    rng = np.random.default_rng(1)
    taken = [{} for _ in sizes]  # for each trial, the milliseconds of each kind of call
    latest = [np.full(participants, history) for participants, history in sizes]
    for turn in range(rounds):
        for policy, times, by_call in zip(policies, latest, taken, strict=True):
            person = int(rng.integers(len(times)))
            times[person] += 2  # leaves a gap for a late record
            now = int(times[person])
            calls = {"decide": (policy.decide, person, now), "retry": (policy.decide, person, now)}
            calls["observe"] = (policy.observe, person, now, 0.5)
            if turn % 25 == 0:
                calls["late record"] = (policy.record, person, now - 1, "walk", [0.5, 0.3, 0.2])
                calls["correct"] = (partial(policy.correct, reason="a benchmark"), person, now, 0.25)
            for name, call in calls.items():
                by_call.setdefault(name, []).append(milliseconds(*call))
    for policy, (participants, history), by_call in zip(policies, sizes, taken, strict=True):
        figures = (
            f"{name} {np.median(ms):.1f} ({np.quantile(ms, 0.95):.1f})" for name, ms in by_call.items()
        )
        print(
            f"{label}, {participants:,} participants × {history:,} decisions: {', '.join(figures)}",
            flush=True,
        )
        policy.close()


def flush_to_disk(file, size):
    file.write(bytes(size))
    os.fsync(file.fileno())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", help="on the disk to be measured")
    parser.add_argument("--postgresql", nargs=2, metavar="URL")
    parser.add_argument("--scale", type=float, default=1.0, help="0.02 is a dry run")
    parser.add_argument("--steady", action="store_true", help="priors with no curves in time")
    parser.add_argument("--budget", action="store_true", help="at most 9 prompts in 14 decision points")
    arguments = parser.parse_args()
    budget = (9, 14) if arguments.budget else None
    terms = () if arguments.steady else curve_terms(ARMS, 210)
    priors = rb.make_priors(rb.Population.example(arms=ARMS, terms=terms))
    belief_bytes = 48_000 if arguments.steady else 310_000

    def scaled(count):
        return max(1, round(count * arguments.scale))

    rounds = scaled(300)
    sizes = [(50, 20), (scaled(5000), 20), (20, scaled(1000))]  # participants, and decisions of each
    print("Median (95th percentile) in milliseconds, in the joint mode with three arms")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        compare(
            "SQLite", priors, [Path(folder) / f"{number}.db" for number in range(3)], sizes, rounds, budget
        )
        with (Path(folder) / "probe").open("wb", buffering=0) as file:
            probe = np.median([milliseconds(flush_to_disk, file, belief_bytes) for _ in range(50)])
        print(f"This disk takes {probe:.1f} to write and flush one belief's worth of bytes.")
    if arguments.postgresql:
        compare("PostgreSQL", priors, arguments.postgresql, sizes[:2], rounds, budget)


if __name__ == "__main__":
    main()
