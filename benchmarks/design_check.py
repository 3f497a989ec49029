"""Check the stand-in policy that `design` and `policies` simulate against the deployed one.

    python benchmarks/design_check.py PRIORS EFFECT [--policy NAME] [--trials R]

times a search at 40 × 210, and then tests its floor on fresh trials under both.

    python benchmarks/design_check.py --example

does the same for a small greedy trial in which the floor matters, on 1,000 trials of the deployed policy. Its
power should lie between 0.73 and 0.9, and the exit status says whether it does.

    python benchmarks/design_check.py [PRIORS] --paired [--people N]

runs both on the same people, and compares the gain over never prompting, the share of prompts, and the mean
of 1/probability, on which a test's variance rests. Without PRIORS it tries the example in every family.

    python benchmarks/design_check.py --curves [--trials R]

gives the corrected test's error rate and power at 37 × 210, with and without curves in time. It needs no fit.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

import rogue_bayes as rb
from rogue_bayes._analysis.corrected_estimator import corrected_contrasts, series_sums
from rogue_bayes._planning.trials import Scenario, default_curves, simulate_scenario
from rogue_bayes._policy.batch import FixedRates
from rogue_bayes._policy.named import make_policy
from rogue_bayes._replication.runner import Runner
from rogue_bayes._rogue.families import FAMILIES
from rogue_bayes._rogue.regressors import curve_terms
from rogue_bayes._simulation.engine import conditions_of, run_trials

FLOOR = 0.1  # of the paired runs
MEASURES = ("gain", "prompts", "1/p")


def search(priors, effect, policy, trials, participants=40, decisions=210, **options):
    """Prints the design and its fresh power, and returns that of the deployed policy."""
    started = time.perf_counter()
    design = rb.design_from_priors(
        priors,
        participants=participants,
        decisions=decisions,
        effect=effect,
        policy=policy,
        seed=1,
        progress=False,
        **options,
    )
    print(f"{design}\n\nThe search took {time.perf_counter() - started:.0f} s.", flush=True)
    if design.feasible:
        p_min = design.p_min
    else:
        p_min = 1 / len(priors.arms)
        participants = design.nearest_participants.participants

    def fresh_power(name, count, seed, quick):
        scenario = Scenario(
            priors,
            participants=(participants,),
            decisions=(decisions,),
            p_min=p_min,
            effect=effect,
            test=design.test,
            alpha=design.alpha,
            quick=quick,
            policy=policy,
        )
        power = simulate_scenario(scenario, count, seed, runner, "Fresh trials").power()
        print(f"{count} fresh trials, {name} policy: {power.value:.3f} ± {power.se:.3f}")
        return power.value

    with Runner() as runner:
        fresh_power("stand-in", 5 * trials, seed=3, quick=True)
        return fresh_power("deployed", trials, seed=2, quick=False)


def example():
    priors = rb.make_priors(rb.Population.example(arms=("none", "walk"), mu_A=1.0, mu_S=(0, -0.3)))
    power = search(priors, 0.5, "rogue-ts", 1000, participants=20, decisions=50, replications=500)
    if not 0.73 < power < 0.9:
        raise SystemExit("The deployed policy's power is not the one that was planned for.")


def paired(priors, name, count, decisions):
    """Prints the deployed policy's measures, and how far the stand-in's lie from them on the same people."""
    rng = np.random.default_rng(1)
    drawn = priors.population.select(rng.integers(len(priors.population.theta), size=count))
    people = drawn.draw_people(1, rng)
    conditions = conditions_of(priors)
    never = run_trials(people, FixedRates(np.eye(len(priors.arms))[0]), decisions, 1, **conditions)

    def measures(quick):
        """Each of `MEASURES`, as (measure, person)."""
        policy = make_policy(name, priors, (count, 1), decisions, 1, p_min=FLOOR, quick=quick)
        run = run_trials(people, policy, decisions, 1, **conditions)
        gain = np.vecdot(run.probabilities, run.means) - never.means[..., 0]
        prompts = 1 - run.probabilities[..., 0]
        inverse_probability = (1 / run.probabilities).mean(axis=-1)
        return np.mean([gain, prompts, inverse_probability], axis=(2, 3))

    deployed = measures(quick=False)
    gaps = measures(quick=True) - deployed
    figures = [
        f"{label} {values.mean():.3f} ({gap.mean():+.3f} ± {gap.std(ddof=1) / count**0.5:.3f})"
        for label, values, gap in zip(MEASURES, deployed, gaps, strict=True)
    ]
    print(f"{priors.family}, {name}, deployed (stand-in less it): {', '.join(figures)}", flush=True)


class SeeingNovelty:
    """A policy whose outcomes all have `novelty[step]` added, whatever the arm."""

    def __init__(self, policy, novelty):
        self.policy = policy
        self.novelty = novelty

    def probabilities(self, step, z):
        return self.policy.probabilities(step, z[..., :0])  # it knows of no terms

    def update(self, step, arm, outcome, z):
        self.policy.update(step, arm, outcome + self.novelty[step], z[..., :0])


def corrected_rates(policy_name, novelty, own_sd, trials, participants=37, decisions=210, per_batch=25):
    """Prints how the corrected test fares when prompts wear off and have no rested effect.

    Every arm's outcome has `novelty` added, by step, and its own curve, whose pieces have the sd `own_sd`.
    Under uniform assignment an effect only shifts the estimate, so the same trials give the power.
    """
    priors = rb.make_priors(rb.Population.example())
    arms = priors.arms
    terms = curve_terms(arms, decisions)
    null = rb.Population.example(theta=0, terms=terms, gamma=0).select(None).select(np.zeros(per_batch, int))
    floor = None if policy_name == "uniform" else FLOOR
    results = {"steady": [], "curves": []}
    for seed in range(max(1, trials // per_batch)):
        rng = np.random.default_rng(seed)
        populations = replace(null, gamma=rng.normal(0, own_sd, null.gamma.shape))
        batch = (per_batch, participants)
        policy = make_policy(policy_name, priors, batch, decisions, seed, p_min=floor, quick=True)
        people = populations.draw_people(participants, rng)
        run = run_trials(people, SeeingNovelty(policy, novelty), decisions, seed)
        outcome = run.outcome + novelty
        for name, curves in (("steady", None), ("curves", default_curves(priors.family, arms, outcome))):
            found = corrected_contrasts(series_sums(run.arm, outcome, len(arms), curves=curves))
            results[name].append([found.estimate, found.se, found.freedom])
    for name, batches in results.items():
        estimate, se, freedom = np.concatenate(batches, axis=1)
        null_trials = replace(found, estimate=estimate, se=se, freedom=freedom)
        line = (
            f"  {name}: bias {estimate.mean():+.3f}, sd {estimate.std():.3f}, mean se {se.mean():.3f}, "
            f"rejects {null_trials.reject(0.05).mean():.3f} for a nominal 0.025"
        )
        if policy_name == "uniform":
            for effect in (0.3, 0.6):
                power = replace(null_trials, estimate=estimate + effect).reject(0.05).mean()
                line += f", power at {effect} {power:.2f}"
        print(line, flush=True)


def curves(trials):
    novelty = 0.7 * 0.985 ** np.arange(210)
    worlds = {
        "wear alone": (0 * novelty, 0.0),
        "novelty in every arm": (novelty, 0.0),
        "novelty four times as large": (4 * novelty, 0.0),
        "each arm's own curve, as the prior expects": (0 * novelty, 0.24),
    }
    for world, (added, own_sd) in worlds.items():
        for policy_name in ("uniform", "rogue-ts"):
            print(f"{world}, {policy_name}")
            corrected_rates(policy_name, added, own_sd, trials)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("priors", nargs="?")
    parser.add_argument("effect", nargs="?", type=float)
    parser.add_argument("--policy", default="rogue-ts-ahead")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--example", action="store_true")
    parser.add_argument("--curves", action="store_true")
    parser.add_argument("--paired", action="store_true")
    parser.add_argument("--people", type=int, default=60)
    parser.add_argument("--decisions", type=int, default=100)
    given = parser.parse_args()
    if given.example:
        example()
    elif given.curves:
        curves(given.trials)
    elif given.paired and given.priors:
        paired(rb.load_priors(given.priors), given.policy, given.people, given.decisions)
    elif given.paired:
        for family in FAMILIES:
            priors = rb.make_priors(rb.Population.example(family, tau_v=0.3))
            paired(priors, given.policy, given.people, given.decisions)
    elif given.effect is None:
        parser.error("give PRIORS and EFFECT, or one of --paired, --example and --curves")
    else:
        search(rb.load_priors(given.priors), given.effect, given.policy, given.trials)
