"""How long the policy takes, one decision at a time and in bulk. `--scale 0.01` is a dry run."""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import rogue_bayes as rb
from rogue_bayes._policy.named import make_policy
from rogue_bayes._rogue.regressors import curve_terms
from rogue_bayes._simulation.engine import run_trials

AHEAD = {"look_ahead": True, "horizon": 210}


def example_priors(family="gaussian", arms=3, curves=False, **changes):
    """With `curves`, they have as many terms as the priors of a default fit."""
    names = tuple(f"arm{a}" for a in range(arms))
    terms = curve_terms(names, 210) if curves else ()
    return rb.make_priors(rb.Population.example(family, names, terms, **changes))


def deployed(label, priors, decisions, delay=0, **options):
    """Milliseconds for one decide plus one observe, early and late in a single long history."""
    policy = rb.RogueTS(priors, p_min=0.05, seed=1, **options)
    outcomes = rb.simulate(priors, participants=1, decisions=decisions, seed=1).log.outcome
    taken = np.empty(decisions)
    for t in range(decisions):
        started = time.perf_counter()
        policy.decide("p", t)
        if t >= delay:
            policy.observe("p", t - delay, outcomes[t - delay])
        taken[t] = 1000 * (time.perf_counter() - started)
    tenth = max(1, decisions // 10)
    print(
        f"{label}, {decisions:,} decisions: mean {taken[:tenth].mean():.2f} ms in the first tenth, "
        f"{taken[-tenth:].mean():.2f} ms in the last; slowest {taken.max():.1f} ms"
    )


def look_ahead_cost(label, priors, decisions=210, people=5):
    """The two policies take turns, so that load falls on both alike."""
    policies = [rb.RogueTS(priors, p_min=0.05, seed=1, **ahead) for ahead in ({}, AHEAD)]
    outcomes = rb.simulate(priors, participants=people, decisions=decisions, seed=1).log.outcome
    taken = np.empty((2, 2, len(outcomes)))  # policy, (decide, observe), decision
    for row, outcome in enumerate(outcomes):
        person, t = divmod(row, decisions)
        for which in (row % 2, 1 - row % 2):
            started = time.perf_counter()
            policies[which].decide(person, t)
            decided = time.perf_counter()
            policies[which].observe(person, t, outcome)
            taken[which, :, row] = decided - started, time.perf_counter() - decided
    alone = np.median(taken[:, 0], axis=-1)
    both = taken.sum(axis=1).mean(axis=-1)
    print(
        f"{label}: looking ahead takes {alone[1] / alone[0]:.2f} times as long to decide (median "
        f"{1000 * alone[1]:.2f} ms), and {both[1] / both[0]:.2f} to decide and observe "
        f"(mean {1000 * both[1]:.2f} ms)"
    )


def saved_state(priors, participants, decisions):
    """The size of a policy's JSON state, and the time to save and to load it."""
    policy = rb.RogueTS(priors, seed=1)
    for person in range(participants):
        for t in range(decisions):
            policy.decide(person, t)
            policy.observe(person, t, 0.5)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "state.json"
        started = time.perf_counter()
        policy.save(path)
        saved = time.perf_counter()
        rb.RogueTS.load(path)
        print(
            f"state of {participants} × {decisions}: {path.stat().st_size / 1e6:.1f} MB, "
            f"saved in {saved - started:.2f} s, loaded in {time.perf_counter() - saved:.2f} s"
        )


def bulk(name, priors, replications, participants, decisions, at_once=50, **options):
    """The time for whole simulated trials, which are run `at_once` at a time."""
    rng = np.random.default_rng(1)
    started = time.perf_counter()
    for first in range(0, replications, at_once):
        count = min(at_once, replications - first)
        people = priors.population.select(np.zeros(count, dtype=int)).draw_people(participants, rng)
        policy = make_policy(name, priors, (count, participants), decisions, first, **options)
        run_trials(people, policy, decisions, first)
    seconds = time.perf_counter() - started
    each = 1e6 * seconds / (replications * participants * decisions)
    print(
        f"{name} {options or ''} ({priors.family}, {len(priors.arms)} arms), "
        f"{replications:,} × {participants} × {decisions:,}: {seconds:.1f} s, {each:.1f} µs a decision"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--ahead", action="store_true", help="only the cost of looking ahead")
    parser.add_argument("--steady", action="store_true", help="priors with no curves in time")
    arguments = parser.parse_args()
    scale = arguments.scale
    priors_for = partial(example_priors, curves=not arguments.steady)

    def scaled(count):
        return max(1, round(count * scale))

    gaussian = priors_for()
    binary = priors_for("bernoulli")
    shared = priors_for(shared_dose=True)
    costed = {
        "joint": gaussian,
        "joint, shared dose": shared,
        "binary": binary,
        "hurdle": priors_for("hurdle"),
    }
    for label, priors in costed.items():
        look_ahead_cost(label, priors, people=scaled(5))
    if arguments.ahead:
        return
    deployed("joint", gaussian, scaled(20_000))
    deployed("joint, outcomes five late", gaussian, scaled(20_000), delay=5)
    deployed("paper", gaussian, scaled(20_000), mode="paper")
    deployed("joint, six arms", priors_for(arms=6), scaled(500))
    deployed("particle, binary", binary, scaled(1000))
    saved_state(gaussian, scaled(100), 210)
    for name in ("uniform", "naive-ts", "rogue-ts-paper", "rogue-ts-paper-clipped"):
        bulk(name, gaussian, scaled(1000), 15, 90, at_once=200)
    bulk("rogue-ts-paper", gaussian, 20, 1, scaled(20_000))
    bulk("rogue-ts-clipped", gaussian, scaled(2000), 40, 210, quick=True)
    bulk("rogue-ts-clipped", gaussian, scaled(20), 40, 210, at_once=2)
    bulk("rogue-ts-clipped", priors_for(arms=4), scaled(100), 40, 210, quick=True)
    bulk("rogue-ts-clipped", binary, scaled(200), 40, 210, at_once=10, quick=True)
    bulk("rogue-ts-clipped", binary, 1, scaled(40), 210)


if __name__ == "__main__":
    main()
