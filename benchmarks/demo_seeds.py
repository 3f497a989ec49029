"""How often the demo finds what is true, over the seeds 1 to 20.

    python benchmarks/demo_seeds.py

Each seed gets the demo's pilot, its default fit and the comparison of policies that its report would make.
"""

import argparse
from collections import Counter

import rogue_bayes as rb
from rogue_bayes._cli.demo import simulated_pilot
from rogue_bayes._fitting.result import summary_of
from rogue_bayes._report.policies import next_trial


def found_with(seed: int) -> dict[str, bool]:
    fit = rb.fit(simulated_pilot(seed).log, seed=seed, progress=False)
    policy = next_trial(fit, summary_of(fit).units).against("fixed") if fit.converged else None
    return {
        "converged": fit.converged,
        "finds that walk wears off": fit.wear["walk"].verdict == "falls with use",
        "claims that use changes stand": fit.wear["stand"].verdict in ("falls with use", "grows with use"),
        "the policy beats fixed rates": policy is not None and policy.fields["direction"] > 0,
        "has a caution": bool(fit.cautions),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="how many, counting from 1")
    seeds = range(1, parser.parse_args().seeds + 1)
    counts: Counter[str] = Counter()
    for seed in seeds:
        found = found_with(seed)
        counts.update(found)
        print(f"seed {seed}: {', '.join(name for name in found if found[name])}", flush=True)
    for name, count in counts.items():
        print(f"{name}: {count:d} of {len(seeds)}")


if __name__ == "__main__":
    main()
