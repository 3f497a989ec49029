"""Whether moderators, fade and a shared dose are recovered, on logs from a simulator that is not ours.

python benchmarks/term_recovery.py coverage      90% intervals for β, φ and μ_S, over 100 logs with all three
python benchmarks/term_recovery.py accounts      the account that is preferred, under shared and own wear
python benchmarks/term_recovery.py speed         a fit with two moderators and fade, against a plain one
"""

import argparse
import time
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.special import expit

import rogue_bayes as rb

ARMS = ("none", "walk", "stand")
THETA, S, FADE = np.array([[0, 0.6, 0.3], [0, -0.9, -0.5], [0.1, -0.3, 0]])
BETA = {"mood": np.array([0, 0.3, 0]), "place[work]": np.array([0, -0.6, 0.2])}
SHORT = {"chains": 2, "tune": 300, "draws": 600, "retry": False, "cores": 1, "progress": False}


def trial(seed, shared=True, S=S, extras=1.0, people=37, length=210):
    rng, shape = np.random.default_rng(seed), (people, len(ARMS))
    level = THETA + rng.normal(0, 0.5, (people, 1)) + rng.normal(0, 0.15, shape)
    A, own_S, start = expit(rng.normal(3, 0.4, shape)), rng.normal(S, 0.2, shape), rng.normal(0, 0.2, shape)
    dose, rows = np.zeros(shape), []
    for t in range(length):
        arm, mood, work = rng.integers(3, size=people), rng.normal(size=people), rng.random(people) < 0.4
        terms = np.outer(mood, 0.2 + BETA["mood"]) + np.outer(work, BETA["place[work]"]) + FADE * t / length
        mean = level + start * A**t + own_S * dose + extras * terms
        outcome = mean[np.arange(people), arm] + rng.normal(size=people)
        columns = {"arm": np.array(ARMS)[arm], "outcome": outcome, "mood": mood}
        columns |= {"place": np.where(work, "work", "home"), "participant": np.arange(people), "time": t}
        rows.append(pd.DataFrame(columns))
        fed = np.column_stack([arm == 0, arm > 0, arm > 0]) if shared else np.eye(3)[arm]
        dose = A * dose + (1 - A) * fed
    return pd.concat(rows)


def coverage(logs):
    covered, spec = defaultdict(list), rb.load_model(options={"fade": True, "shared_dose": True})
    for seed in range(logs):
        log = rb.read_log(trial(seed), moderators=["mood", "place"])
        posterior = rb.fit(log, spec, seed=seed, **SHORT).idata["posterior"]
        gamma = posterior["gamma"]
        for a, arm in enumerate(ARMS):
            pairs = [("S", posterior["mu_S"].sel(arm=arm), S[a])]
            pairs += [("fade", 210 * gamma.sel(term=f"(fade):{arm}"), FADE[a])]
            pairs += [("beta", gamma.sel(term=f"{term}:{arm}"), beta[a]) for term, beta in BETA.items() if a]
            for name, draws, truth in pairs:
                lower, upper = np.quantile(draws, [0.05, 0.95])
                covered[name].append(lower < truth < upper)
        if (seed + 1) % 20 == 0 or seed + 1 == logs:
            print(seed + 1, "logs:", {name: round(float(np.mean(each)), 3) for name, each in covered.items()})


def accounts(logs):
    for shared in (True, False):
        for seed in range(logs):
            log = rb.read_log(trial(seed, shared, S=np.array([0, -3, -2]), extras=0))
            fit = rb.fit(log, seed=seed, **SHORT)
            found = rb.compare_habituation(fit, side_by_side=True, retry=False, cores=1, progress=False)
            recovery = rb.check(fit, progress=False)["recovery"]
            advised = "--shared-dose" in recovery.finding + recovery.advice
            print(f"shared wear {shared}: prefers {found.preferred}; recovery {recovery.verdict}, {advised=}")


def speed(logs):
    rb.fit(rb.read_log(trial(0, people=5, length=20)), **SHORT)  # compiles
    for seed in range(logs):
        for name, extras in (("plain", 0), ("two moderators and fade", 1)):
            log = rb.read_log(trial(seed, shared=False, extras=extras), moderators=["mood", "place"] * extras)
            started = time.perf_counter()
            fit = rb.fit(log, rb.load_model(options={"fade": bool(extras)}), seed=seed, progress=False)
            seconds, made = time.perf_counter() - started, fit.summary()
            print(f"{name}: {seconds:.1f} s, retried {made['retried']}, converged {made['converged']}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=("coverage", "accounts", "speed"))
    parser.add_argument("--logs", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore", rb.RogueWarning)
    study, logs = {"coverage": (coverage, 100), "accounts": (accounts, 4), "speed": (speed, 3)}[given.what]
    study(given.logs or logs)
