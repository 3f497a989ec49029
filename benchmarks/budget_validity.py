"""Whether the analyses stay valid in a trial with a budget of prompts.

python benchmarks/budget_validity.py [--logs 1000]

WCLS and the dose test are tried in a world that uses none of the model's code. Its prompts follow poor
outcomes, and its noise lingers, so a spent budget says something about the next outcome. The corrected test
needs the model, so it is tried in the model's world, under the policy that looks ahead.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import rogue_bayes as rb
from rogue_bayes._core.estimate import of_replications, of_share
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments.worlds.independent import IndependentScenario, ShiftedRates
from rogue_bayes._planning.trials import AHEAD, CORRECTED, Scenario, simulate_scenario
from rogue_bayes._policy.rules.budget import Budget, Budgeted
from rogue_bayes._replication.runner import Runner
from rogue_bayes._wording.simulation import plus_or_minus

BUDGET = Budget(3, 7)
PEOPLE = 37
DECISIONS = 105
WORLD = IndependentScenario(
    "No effect.", correlation=0.5, wandering=0.05, reactive_rate=0.25, availability=0.8
)
WEAR = replace(WORLD, effects=(0.5,), effect_spread=0.2, wear=-0.8)


def trial(scenario, p_min, seed):
    """Its log, and the true effect over the decisions that were randomized."""
    rates = ShiftedRates(scenario, PEOPLE, stream(seed, "weekly coins"))
    history, log = scenario.run(Budgeted(rates, BUDGET, np.array([0, p_min])), PEOPLE, DECISIONS, seed)
    log = replace(log, available=log.available & (log.probability < 1))
    means = history.means[log.person, log.time][log.used]
    return log, np.mean(means[:, 1] - means[:, 0])


def measure(p_min, logs):
    errors, covered, rejected, claimed = [], [], [], []
    for seed in range(logs):
        log, truth = trial(WEAR, p_min, seed)
        effect = rb.wcls(log)["prompt"]
        errors.append(effect.estimate - truth)
        covered.append(effect.lower < truth < effect.upper)
        log, _ = trial(WORLD, p_min, seed)
        effect = rb.wcls(log)["prompt"]
        rejected.append(not effect.lower < 0 < effect.upper)
        claimed.append(rb.dose_test(log)["prompt"].p_value < 0.05)
    print(
        f"p_min {p_min}: WCLS's bias {plus_or_minus(of_replications(np.array(errors)), 4)}, "
        f"coverage {plus_or_minus(of_share(np.array(covered)))}; with no effect it rejects "
        f"{plus_or_minus(of_share(np.array(rejected)))}, and the dose test "
        f"{plus_or_minus(of_share(np.array(claimed)))}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--logs", type=int, default=1000)
    logs = parser.parse_args().logs
    warnings.simplefilter("ignore", rb.RogueWarning)
    for p_min in (0.0, 0.1):
        measure(p_min, logs)
    priors = rb.make_priors(rb.Population.example(arms=("none", "walk")))
    scenario = Scenario(
        priors, (PEOPLE,), (DECISIONS,), 0.1, 0.0, CORRECTED, 0.05, policy=AHEAD, budget=BUDGET
    )
    with Runner(workers=1) as runner:
        outcomes = simulate_scenario(scenario, logs, 1, runner, "batches")
    print(f"With no rested effect the corrected test rejects {plus_or_minus(outcomes.rejection_rate())}")


if __name__ == "__main__":
    main()
