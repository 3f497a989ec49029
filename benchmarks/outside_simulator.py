"""The default path, from pilot to policy, in a simulator that another group wrote.

python benchmarks/outside_simulator.py [--pilots 12] [--causes]

The simulator is the toothbrushing test bed of Oralytics (Trella et al.), read from ../shared/worlds. A person
who has had too many prompts keeps only a share of their response. Figures are seconds gained on a coin, with
a floor of 0.2, and every policy meets the same people and luck. `--causes` also undoes, one at a time, the
two things that the gain rests on: the choice of one σ for all, and the way of looking ahead.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

import rogue_bayes as rb
from rogue_bayes._core.progress import say
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.reach import forecast
from rogue_bayes._policy.rules.budget import Budget
from rogue_bayes._rogue.regressors import regressor_matrix

WORLDS = Path(__file__).resolve().parents[2] / "shared" / "worlds"
PEOPLE = 72
P_MIN = 0.2
FIXED_RATES = (0.5, 0.6, 0.7, 0.8)


def priors_from_pilot(brushing, seed, swing, kept, model=None):
    frame = brushing.pilot(seed, swing, kept)
    frame["probability"] = frame["probability"].where(frame["arm"] == "prompt", 1 - frame["probability"])
    log = rb.read_log(
        frame,
        covariates=brushing.MODERATORS + brushing.COVARIATES,
        moderators=brushing.MODERATORS,
        random_rates=swing > 0,
    )
    fit = rb.fit(log, model, seed=seed, cores=1, progress=False)
    say(f"  pilot {seed}: converged {fit.converged}, one σ for all {not fit.spec.vary['sigma']}")
    return rb.make_priors(fit, force=True)


def seconds_under(brushing, priors, seed, kept, budget=None):
    """The joint mode, for everyone at once. It decides as `RogueTS` does for each person."""
    policy = make_policy(
        "rogue-ts-ahead", priors, (PEOPLE,), brushing.DECISIONS, seed, p_min=P_MIN, budget=budget
    )

    def z(time, context):
        return regressor_matrix(priors.terms, context, np.full(PEOPLE, time))

    def chance(time, context):
        return policy.probabilities(time, z(time, context))[:, 1]

    def learn(time, context, sent, seconds):
        policy.update(time, sent.astype(int), seconds, z(time, context))

    return brushing.trial(chance, learn, people=PEOPLE, seed=seed, kept=kept)[1]


def advised_budget(priors, decisions):
    warning = forecast(priors, True, decisions, P_MIN, None)
    if warning is None:
        return None
    advice = warning.fields["advice"].fields
    return Budget(advice["prompts"], advice["window"])


def one_pilot(brushing, seed, swing, kept, causes):
    priors = priors_from_pilot(brushing, seed, swing, kept)
    seconds = {"looking ahead": seconds_under(brushing, priors, seed, kept)}
    budget = advised_budget(priors, brushing.DECISIONS)
    say(f"    advised: {budget}")
    seconds["with any advised budget"] = (
        seconds_under(brushing, priors, seed, kept, budget) if budget else seconds["looking ahead"]
    )
    if causes:
        own_noise = priors_from_pilot(brushing, seed, swing, kept, rb.load_model(vary={"sigma": True}))
        seconds["with a σ for each person"] = seconds_under(brushing, own_noise, seed, kept)
        seconds["as priors of version 2"] = seconds_under(
            brushing, replace(priors, format_version=2), seed, kept
        )
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pilots", type=int, default=12)
    parser.add_argument("--kept", type=float, nargs="+", default=[0.0, 0.8])
    parser.add_argument("--swing", type=float, nargs="+", default=[0.3, 0.0])
    parser.add_argument("--causes", action="store_true")
    arguments = parser.parse_args()
    sys.path.insert(0, str(WORLDS))
    import brushing

    warnings.simplefilter("ignore", rb.RogueWarning)
    seeds = range(arguments.pilots)
    for kept in arguments.kept:
        fixed = np.array(
            [
                [
                    brushing.trial(lambda *_, p=rate: p, people=PEOPLE, seed=seed, kept=kept)[1]
                    for seed in seeds
                ]
                for rate in FIXED_RATES
            ]
        )
        coin = fixed[0]
        for swing in arguments.swing:
            seconds = defaultdict(list, {"best fixed rate": fixed[fixed.mean(axis=1).argmax()]})
            for seed in seeds:
                for label, value in one_pilot(brushing, seed, swing, kept, arguments.causes).items():
                    seconds[label].append(value)
            for label, values in seconds.items():
                gains = np.array(values) - coin
                error = gains.std(ddof=1) / np.sqrt(len(gains))
                print(f"kept {kept}, swing {swing}, {label}: {gains.mean():+.2f} ± {error:.2f}", flush=True)


if __name__ == "__main__":
    main()
