"""Error rates and power of the standard methods, on trials from simulators that share no code with the model.

    python benchmarks/standard_methods.py [emee|sizes|rates] [TRIALS]

    emee    How often EMEE claims an effect where there is none.
    sizes   Whether trials of the size that `sample_size` gives have the power that it promises.
    rates   The dose test's false claims and power, when each participant's rate is drawn afresh every week.

With no arguments it runs all three, with 1,000 trials for each line of output.
"""

import sys
from dataclasses import replace

import numpy as np

import rogue_bayes as rb
from rogue_bayes._experiments.worlds.independent import INDEPENDENT_SCENARIOS, IndependentScenario
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._randomization.dose import FALLS, GROWS

ALPHA = 0.05


def show(label, events):
    """Print the share of trials in which something happened, with its Monte Carlo error."""
    share = np.mean(events)
    print(f"{label}: {share:.3f} ± {np.sqrt(share * (1 - share) / len(events)):.3f}", flush=True)


def emee_level(trials):
    """No effect. A hidden state moves the outcome and the probability, and prompts cost availability."""
    null = IndependentScenario("", binary=True, state_level=-0.8, state_rate=0.2, availability=0.8, rest=1)
    for arms, participants, decisions in ((2, 30, 60), (2, 12, 60), (3, 30, 60)):
        world = replace(null, effects=(0.0,) * (arms - 1))
        first_arm_differs = []
        any_arm_better = []
        for seed in range(trials):
            contrasts = list(rb.emee(world.trial(seed, participants, decisions).log).arms.values())
            first_arm_differs.append(contrasts[0].p_two_sided < ALPHA)
            any_arm_better.append(any(contrast.reject for contrast in contrasts))
        label = f"EMEE, {arms} arms, {participants} × {decisions}"
        show(f"{label}, two-sided", first_arm_differs)
        show(f"{label}, any arm better", any_arm_better)


def planned_trial(plan, participants, effect_by_day, rng):
    """The log of a trial that is just as `sample_size(**plan)` assumes.

    A continuous outcome is the effect plus standard normal noise. For a binary one, which has a
    `baseline_rate` for each day, the effect is a log risk ratio.
    """
    per_day = plan["decisions_per_day"]
    decisions = plan["days"] * per_day
    rows = participants * decisions
    person, time = np.divmod(np.arange(rows), decisions)
    day = time // per_day
    available = rng.random(rows) < plan["availability"]
    sent = available & (rng.random(rows) < plan["probability"])
    effect = sent * effect_by_day[day]
    if "baseline_rate" in plan:
        risk = plan["baseline_rate"][day] * np.exp(effect)
        outcome = (rng.random(rows) < risk).astype(float)
    else:
        outcome = effect + rng.normal(size=rows)
    return rb.TrialLog(
        participants=tuple(map(str, range(participants))),
        arms=("none", "prompt"),
        person=person,
        time=time,
        arm=sent.astype(int),
        outcome=outcome,
        available=available,
        probability=np.where(sent, plan["probability"], 1 - plan["probability"]),
        info=LogInfo(decisions_per_day=per_day),
    )


def sample_sizes(trials):
    """How often the joint test rejects at the formula's size, with the planned effect and with none."""
    continuous = {"days": 42, "decisions_per_day": 5, "probability": 0.4, "effect": 0.1, "peak_day": 29}
    binary = {"days": 10, "decisions_per_day": 1, "probability": 0.4, "effect": 0.095, "initial_effect": 0.14}
    falling_risk = np.exp(-0.2 - 0.1 * np.arange(1, 11))
    cases = [
        (continuous | {"availability": share}, rb.wcls, ["day", "day_squared"])
        for share in (0.7, 0.6, 0.5, 0.4)
    ]
    cases.append((binary | {"availability": 0.8, "baseline_rate": falling_risk}, rb.emee, ["day"]))

    rng = np.random.default_rng(1)
    for plan, method, moderators in cases:
        size = rb.sample_size(**plan)
        planned = np.array(size.effect_by_day)
        effects = {f"power (formula {size.power:.3f})": planned, "with no effect": np.zeros_like(planned)}
        for name, effect_by_day in effects.items():
            logs = (planned_trial(plan, size.participants, effect_by_day, rng) for _ in range(trials))
            rejects = [method(log, moderators=moderators).p_joint["prompt"] < ALPHA for log in logs]
            show(f"{size.outcome}, N = {size.participants}, {name}", rejects)


def weekly_rates(trials):
    """Each week's probability of a prompt is `swing` above or below one half, by the toss of a coin."""

    def show_verdicts(name, world, swing, counted):
        logs = (replace(world, weekly_rate=swing).trial(seed).log for seed in range(trials))
        verdicts = [rb.dose_test(log, random_rates=True)["prompt"].verdict for log in logs]
        show(f"{name}, swing {swing}", [verdict in counted for verdict in verdicts])

    # Use changes nothing in these worlds, so any claim is false.
    for name in ("novelty", "wandering"):
        show_verdicts(name, INDEPENDENT_SCENARIOS[name], swing=0.3, counted=(FALLS, GROWS))
    # A is the share of the wear that lasts to the next decision.
    for A in (0.95, 0.99):
        for swing in (0.0, 0.2, 0.3):
            show_verdicts(
                f"wear, A = {A}", replace(INDEPENDENT_SCENARIOS["wear"], persistence=A), swing, (FALLS,)
            )


STUDIES = {"emee": emee_level, "sizes": sample_sizes, "rates": weekly_rates}

if __name__ == "__main__":
    chosen = [sys.argv[1]] if len(sys.argv) > 1 else list(STUDIES)
    trials = int(sys.argv[2]) if len(sys.argv) > 2 else 1000
    for study in chosen:
        STUDIES[study](trials)
