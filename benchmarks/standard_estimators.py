"""Bias, coverage and level of the standard analysis's estimators, over many simulated logs.

    python benchmarks/standard_estimators.py [--logs 1000] [--participants 50]

The logs have adaptive probabilities, unavailability and gaps (tests/paused_trials.py). Each estimator is run
with and without a budget and a paused arm. Its level is the share of logs with no effect in which its
two-sided p-value is below 0.05. Its bias and coverage are against the truth, in logs with effects.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

import rogue_bayes as rb
from rogue_bayes._core.display import text_table
from rogue_bayes._core.progress import Progress

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from paused_trials import World

PEOPLE_FOR_TRUTH = 100_000
PREVIOUS = "previous_prompt"


def continuous(log):
    """Each estimate by name, with the arguments that give its truth."""
    by_arm = rb.wcls(log)
    merged = rb.wcls(log, merge_active=True)
    yield "WCLS, walk", by_arm["walk"], {"arm": "walk"}
    yield "WCLS, stand", by_arm["stand"], {"arm": "stand"}
    yield "WCLS, any prompt", merged["any"], {"arm": "any", "mix": merged.reference}
    yield "WCLS, contrast", by_arm.contrast("walk", "stand"), {"arm": "walk", "against": "stand"}
    yield "WCLS, lag 1", rb.wcls(log, lag=1)["walk"], {"arm": "walk", "lag": 1}
    slope = rb.wcls(log, moderators=PREVIOUS).moderation["walk"][PREVIOUS]
    yield f"WCLS, slope on {PREVIOUS}", slope, {"arm": "walk", "moderator": PREVIOUS}


def binary(log):
    ratio = {"ratio": True}
    contrast = rb.emee(log).contrast("walk", "stand")
    yield "EMEE, contrast", contrast, {"arm": "walk", "against": "stand", **ratio}
    yield "EMEE, lag 1", rb.emee(log, lag=1)["walk"], {"arm": "walk", "lag": 1, **ratio}
    windowed = rb.emee(log, window=3)
    for arm in ("walk", "stand"):
        yield f"EMEE, window of 3, {arm}", windowed[arm], {"arm": arm, "window": 3, **ratio}


def count(log):
    yield "EMEE, counts", rb.emee(log)["stand"], {"arm": "stand", "ratio": True}


def distal(log):
    result = rb.dcee(log)
    for arm in ("walk", "stand"):
        yield f"distal, {arm}", result[arm], {"arm": arm}


def estimates(estimators, world, logs, participants):
    """Each estimator's results over the logs, and the arguments for its truth in each."""
    found = defaultdict(list)
    with Progress(str(world), logs) as progress:
        for done, log in enumerate(world.logs(logs, participants, seed=1)):
            for name, result, arguments in estimators(log):
                found[name].append((result, arguments))
            progress.update(done)
    return found


def rows_for(estimators, pauses, logs, participants):
    world = World(estimators.__name__, pauses=pauses)
    null = estimates(estimators, World(world.kind, effect=0, pauses=pauses), logs, participants)
    for name, runs in estimates(estimators, world, logs, participants).items():
        arguments = runs[0][1]
        if "mix" in arguments:
            arguments["mix"] = {
                arm: np.mean([each["mix"][arm] for _, each in runs]) for arm in arguments["mix"]
            }
        truth = world.truth(**arguments, people=PEOPLE_FOR_TRUTH)
        values = np.array([result.estimate for result, _ in runs])
        yield [
            name,
            "yes" if pauses else "no",
            f"{truth:.3f}",
            f"{(values.mean() - truth) / values.std():+.2f}",
            f"{np.mean([result.lower < truth < result.upper for result, _ in runs]):.1%}",
            f"{np.mean([result.p_two_sided < 0.05 for result, _ in null[name]]):.1%}",
        ]


def other_levels(pauses, logs, participants):
    """The false claims of the joint test for a category, and of the dose test."""
    rng = np.random.default_rng(2)
    joint = []
    wear = []
    for log in World(effect=0, pauses=pauses).logs(logs, participants, seed=3):
        log.covariates["place"] = rng.choice(np.array(["home", "out", "work"], dtype=object), len(log.arm))
        joint.append(rb.wcls(log, moderators="place").p_moderation["stand"]["place"] < 0.05)
        wear.append(any(test.p_value < 0.05 for test in rb.dose_test(log).values()))
    for name, claims in (("joint test of a category", joint), ("dose test", wear)):
        yield [name, "yes" if pauses else "no", "", "", "", f"{np.mean(claims):.1%}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--logs", type=int, default=1000)
    parser.add_argument("--participants", type=int, default=50)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rb.RogueWarning)
    rows = []
    for pauses in (False, True):
        for estimators in (continuous, binary, count, distal):
            rows += rows_for(estimators, pauses, arguments.logs, arguments.participants)
        rows += other_levels(pauses, arguments.logs, arguments.participants)
    print(text_table(["estimator", "pauses", "truth", "bias / sd", "coverage", "level"], rows))


if __name__ == "__main__":
    main()
