"""Whether the studies' short chains change a conclusion, against converged fits of the same logs.

    python benchmarks/short_chains.py [--logs 10]

Each log is fitted twice: with its study's short chains, and with a default fit's, which go on until they
converge. A conclusion is one yes or no that the study counts. A shift is the gap between the two posterior
means, in the converged fit's standard deviations.
"""

import argparse
from collections import defaultdict
from functools import partial
from itertools import product

import numpy as np

from rogue_bayes._core.display import text_table
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments.machinery.fits import SHORT_CHAINS
from rogue_bayes._experiments.studies import error_rates, wrong_worlds
from rogue_bayes._replication.runner import Runner

WORLDS = ("wear", "novelty", "wandering", "reactive", "three-arms", "binary")
SDS_IN_AN_INTERVAL = 3.92


def of_wrong_world(result):
    """For each arm: the conclusions, and each estimate's mean and standard deviation."""
    for arm in result["arms"]:
        lowest, highest = arm["slope"]
        conclusions = {
            "the as-delivered interval covers": arm["lower"] <= arm["truth"] <= arm["upper"],
            "the slope's interval covers": lowest <= arm["true_slope"] <= highest,
            "a caution on WCLS": wrong_worlds.DISTRUST in result["cautions"],
        }
        estimates = {
            "as delivered": (arm["mean"], (arm["upper"] - arm["lower"]) / SDS_IN_AN_INTERVAL),
            "slope": (arm["slope_mean"], (highest - lowest) / SDS_IN_AN_INTERVAL),
        }
        yield conclusions, estimates


def of_error_rates(result):
    for arm in result["arms"]:
        conclusions = {
            f"{test} rejects": arm[test]["reject"] for test in ("posterior", "corrected", "pooled")
        }
        yield conclusions, {"rested": (arm["posterior"]["mean"], arm["posterior"]["sd"])}


def settings():
    """Each one's label, its study's task and short chains, and how to read the task's result."""
    for world in WORLDS:
        task = partial(wrong_worlds.fit_one, world=world, size=wrong_worlds.SIZE)
        yield world, task, wrong_worlds.SAMPLER, of_wrong_world
    for truth, policy in product(error_rates.THETA, error_rates.POLICIES):
        setting = {"policy": policy, "theta": error_rates.THETA[truth], **error_rates.SIZE}
        task = partial(error_rates.analyse_one, persistence=error_rates.PERSISTENCE["slow"], **setting)
        yield f"{truth}, {policy}", task, SHORT_CHAINS, of_error_rates


def main(logs):
    pairs_of_conclusions = defaultdict(list)
    shifts = defaultdict(list)
    converged = []
    with Runner() as runner:
        for label, task, short_chains, read in settings():
            run = partial(runner.replicate, seed=int(stream(1, label).integers(2**31)), label=label)
            short_fits = run(partial(task, sampler=short_chains), logs).results
            full_fits = run(partial(task, sampler={}), logs).results
            for short_fit, full_fit in zip(short_fits, full_fits, strict=True):
                converged.append(full_fit["converged"])
                if not full_fit["converged"]:
                    continue
                for short, full in zip(read(short_fit), read(full_fit), strict=True):
                    short_conclusions, short_estimates = short
                    full_conclusions, full_estimates = full
                    for name, conclusion in full_conclusions.items():
                        pairs_of_conclusions[name].append((short_conclusions[name], conclusion))
                    for name, (mean, sd) in full_estimates.items():
                        shifts[name].append((short_estimates[name][0] - mean) / sd)

    print(f"{sum(converged)} of {len(converged)} default fits converged. The others are left out.\n")
    rows = []
    for name, pairs in pairs_of_conclusions.items():
        short, full = np.transpose(pairs)
        rows.append([name, *map(str, (len(pairs), short.sum(), full.sum(), np.sum(short != full)))])
    print(text_table(["conclusion", "cases", "yes, short", "yes, converged", "changed"], rows), "\n")
    rows = [
        [
            name,
            f"{np.mean(each):.3f}",
            f"{np.sqrt(np.mean(np.square(each))):.3f}",
            f"{np.abs(each).max():.3f}",
        ]
        for name, each in shifts.items()
    ]
    print(text_table(["shift", "mean", "root mean square", "largest"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--logs", type=int, default=10, help="for each setting")
    main(parser.parse_args().logs)
