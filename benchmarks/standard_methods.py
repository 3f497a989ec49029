"""Error rates and power of EMEE, the standard sample sizes and weekly rates, from plain simulators.

python benchmarks/standard_methods.py [emee|sizes|rates] [TRIALS]
"""

import sys
from dataclasses import replace

import numpy as np

import rogue_bayes as rb
from rogue_bayes._experiments.other_worlds import OTHER_WORLDS, OtherWorld
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._planning.size import sample_size
from rogue_bayes._randomization.dose import FALLS, GROWS, dose_test
from rogue_bayes._randomization.emee import emee


def show(label, events):
    share = np.mean(events)
    print(f"{label}: {share:.3f} ± {np.sqrt(share * (1 - share) / len(events)):.3f}", flush=True)


def emee_level(trials):
    """No effect. A hidden state moves the outcome and the probability, and prompts cost availability."""
    null = OtherWorld("", binary=True, state_level=-0.8, state_rate=0.2, availability=0.8, rest=1)
    for arms, participants, decisions in ((2, 30, 60), (2, 12, 60), (3, 30, 60)):
        world = replace(null, effects=(0.0,) * (arms - 1))
        tests = [emee(world.trial(seed, participants, decisions).log) for seed in range(trials)]
        label = f"EMEE, {arms} arms, {participants} × {decisions}"
        show(f"{label}, two-sided", [next(iter(test.arms.values())).p_two_sided < 0.05 for test in tests])
        show(f"{label}, any arm better", [any(arm.reject for arm in test.arms.values()) for test in tests])


def trial_of(plan, participants, effect_by_day, rng):
    per_day = plan["decisions_per_day"]
    person, time = np.divmod(np.arange(participants * plan["days"] * per_day), plan["days"] * per_day)
    available = rng.random(len(time)) < plan["availability"]
    sent = available & (rng.random(len(time)) < plan["probability"])
    effect = sent * np.array(effect_by_day)[time // per_day]
    if "baseline_rate" in plan:
        outcome = 1.0 * (rng.random(len(time)) < plan["baseline_rate"][time // per_day] * np.exp(effect))
    else:
        outcome = effect + rng.normal(size=len(time))
    probability = np.where(sent, plan["probability"], 1 - plan["probability"])
    columns = person, time, sent.astype(int), outcome, available, probability
    names = tuple(map(str, range(participants)))
    return rb.TrialLog(names, ("none", "prompt"), *columns, info=LogInfo(decisions_per_day=per_day))


def sizes(trials):
    continuous = {"days": 42, "decisions_per_day": 5, "probability": 0.4, "effect": 0.1, "peak_day": 29}
    binary = {"days": 10, "decisions_per_day": 1, "probability": 0.4, "effect": 0.095, "initial_effect": 0.14}
    cases = [
        (continuous | {"availability": share}, rb.wcls, ["day", "day_squared"])
        for share in (0.7, 0.6, 0.5, 0.4)
    ]
    risk = np.exp(-0.2 - 0.1 * np.arange(1, 11))
    cases.append((binary | {"availability": 0.8, "baseline_rate": risk}, emee, ["day"]))
    rng = np.random.default_rng(1)
    for plan, method, moderators in cases:
        size = sample_size(**plan)
        for name, scale in ((f"power (formula {size.power:.3f})", 1), ("with no effect", 0)):
            effect = scale * np.array(size.effect_by_day)
            logs = (trial_of(plan, size.participants, effect, rng) for _ in range(trials))
            rejects = [method(log, moderators=moderators).p_joint["prompt"] < 0.05 for log in logs]
            show(f"{size.outcome}, N = {size.participants}, {name}", rejects)


def rates(trials):
    cases = [(name, OTHER_WORLDS[name], 0.3, (FALLS, GROWS)) for name in ("novelty", "wandering")]
    cases += [
        (f"wear, A = {A}", replace(OTHER_WORLDS["wear"], persistence=A), swing, (FALLS,))
        for A in (0.95, 0.99)
        for swing in (0.0, 0.2, 0.3)
    ]
    for name, world, swing, claims in cases:
        logs = (replace(world, weekly_rate=swing).trial(seed).log for seed in range(trials))
        found = [dose_test(log, random_rates=True)["prompt"].verdict in claims for log in logs]
        show(f"{name}, swing {swing}", found)


if __name__ == "__main__":
    studies = {"emee": emee_level, "sizes": sizes, "rates": rates}
    for study in sys.argv[1:2] or studies:
        studies[study](int(sys.argv[2]) if len(sys.argv) > 2 else 1000)
