"""Time the sampler-free statistics and the runner's overhead. Add --tiny to check only that it runs."""

import sys
import timeit

import numpy as np

import rogue_bayes as rb
from rogue_bayes._analysis.pooled_core import pool, series_estimates
from rogue_bayes._analysis.wcls_core import wcls_contrasts
from rogue_bayes._experiments.em import fit_em
from rogue_bayes._replication.runner import Runner


def report(label, work):
    print(f"{label}: {min(timeit.repeat(work, number=1, repeat=3)):.3f} s")


def nothing(index, seed):
    return {}


def main(replications, participants, decisions):
    rng = np.random.default_rng(1)
    played = rng.integers(0, 3, (replications, 15, 90))
    y, seen, p = rng.normal(size=played.shape), played >= 0, np.full(played.shape, 1 / 3)
    dynamics = {"A": rng.uniform(0, 0.9, (replications, 15, 3)), "B": -0.1, "K": 0.1, "sigma": 1.0}
    size = f"{replications} × 15 × 90"
    report(f"pooled test, {size}", lambda: pool(series_estimates(played, y, seen, arms=3, **dynamics)))
    report(f"WCLS, {size}", lambda: wcls_contrasts(played, y, p, seen, arms=3))

    log = rb.simulate(participants=participants, decisions=decisions, seed=1).log
    size = f"{participants} × {decisions}"
    report(f"rb.wcls, {size}", lambda: rb.wcls(log))
    report(f"EM, {size}", lambda: fit_em(log))
    report(f"EM shared by arm, {size}", lambda: fit_em(log, share_by_arm=True))
    with Runner(workers=2) as runner:
        label = f"{replications} empty replications on two running workers"
        report(label, lambda: runner.replicate(nothing, replications, seed=1))


if __name__ == "__main__":
    main(*((4, 6, 20) if "--tiny" in sys.argv else (1000, 40, 210)))
