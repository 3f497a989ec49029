"""Time a design search at 40 × 210, then test its floor on fresh trials under the deployed policy.

The search uses a one-filter stand-in for ROGUE-TS. The fresh trials here use the full bank of filters.

    python benchmarks/design_check.py PRIORS EFFECT [TRIALS]
"""

import sys
import time

import rogue_bayes as rb
from rogue_bayes._planning.trials import Scenario, simulate_scenario
from rogue_bayes._replication.runner import Runner

if __name__ == "__main__":
    priors, effect = rb.load_priors(sys.argv[1]), float(sys.argv[2])
    started = time.perf_counter()
    design = rb.design_from_priors(
        priors, participants=40, decisions=210, effect=effect, seed=1, progress=False
    )
    print(f"{design}\n\nThe search took {time.perf_counter() - started:.0f} s.", flush=True)
    size, p_min = (
        (design, design.p_min) if design.feasible else (design.nearest_participants, 1 / len(priors.arms))
    )
    trials = int(sys.argv[3]) if len(sys.argv) > 3 else 200
    with Runner() as runner:
        for quick, count in ((True, 5 * trials), (False, trials)):
            scenario = Scenario(priors, (size.participants,), (210,), p_min, effect, design.test, 0.05, quick)
            power = simulate_scenario(scenario, count, 2 + quick, runner, "Fresh trials").power()
            print(
                f"{count} fresh trials, {'stand-in' if quick else 'deployed'} policy: {power.value:.3f} ± "
                f"{power.se:.3f}"
            )
