"""Whether moderators, fade and a shared dose are recovered, on logs made with none of the model's code.

python benchmarks/term_recovery.py coverage      90% intervals for β, φ and μ_S, over 100 logs with all three
python benchmarks/term_recovery.py accounts      the account that is preferred, under shared and own wear
python benchmarks/term_recovery.py speed         a fit with two moderators and fade, against a default one

The world below writes the model out afresh. At decision t of T, an arm's mean outcome is

    level + start·A^t + S·dose + (0.2 + β_mood)·mood + β_work·(1 if at work) + φ·t/T

The dose is recent use, from 0 to 1: of the arm itself or, if it is shared, of either prompt.
"""

import argparse
import time
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.special import expit

import rogue_bayes as rb
from rogue_bayes._core.findings import is_a
from rogue_bayes._policy.batch import Situation, Uniform, of_arm, run_loop
from rogue_bayes._wording import checks as words

ARMS = ("none", "walk", "stand")
THETA = np.array([0, 0.6, 0.3])  # the mean level
MU_S = np.array([0, -0.9, -0.5])
FADE = np.array([0.1, -0.3, 0])  # φ
BETA = {"mood": np.array([0, 0.3, 0]), "place[work]": np.array([0, -0.6, 0.2])}
MODERATORS = ["mood", "place"]
DECISIONS = 210
SHORT = {"chains": 2, "tune": 300, "draws": 600, "retry": False, "cores": 1, "progress": False}


class World:
    """Participants who are always available. Without `with_terms`, mood, place and time have no effect."""

    unavailable_arm = 0

    def __init__(self, rng, people, decisions, mu_S, shared_dose, with_terms):
        self.shape = (people, len(ARMS))
        self.rng = rng
        self.decisions = decisions
        self.shared_dose = shared_dose
        self.with_terms = with_terms
        self.level = THETA + rng.normal(0, 0.5, (people, 1)) + rng.normal(0, 0.15, self.shape)
        self.A = expit(rng.normal(3, 0.4, self.shape))
        self.S = rng.normal(mu_S, 0.2, self.shape)
        self.start = rng.normal(0, 0.2, self.shape)
        self.dose = np.zeros(self.shape)
        self.mood = rng.normal(size=(people, decisions))
        self.at_work = rng.random((people, decisions)) < 0.4

    def situation(self, step):
        self.means = self.level + self.start * self.A**step + self.S * self.dose
        if self.with_terms:
            self.means += np.outer(self.mood[:, step], 0.2 + BETA["mood"])
            self.means += np.outer(self.at_work[:, step], BETA["place[work]"])
            self.means += FADE * step / self.decisions
        people = len(self.means)
        return Situation(available=np.ones(people, dtype=bool), z=np.zeros((people, 0)), means=self.means)

    def outcome(self, arm):
        return of_arm(self.means, arm) + self.rng.normal(size=len(arm))

    def advance(self, arm):
        fed = np.column_stack([arm == 0, arm > 0, arm > 0]) if self.shared_dose else np.eye(len(ARMS))[arm]
        self.dose = self.A * self.dose + (1 - self.A) * fed


def trial(seed, shared_dose=True, mu_S=MU_S, with_terms=True, people=37, decisions=DECISIONS):
    """A table for `read_log`, from a trial with equal probabilities."""
    rng = np.random.default_rng(seed)
    world = World(rng, people, decisions, mu_S, shared_dose, with_terms)
    history = run_loop(world, Uniform(len(ARMS)), decisions, assignment=rng)
    participant, step = np.indices((people, decisions))
    columns = {
        "arm": np.array(ARMS)[history.arm],
        "outcome": history.outcome,
        "mood": world.mood,
        "place": np.where(world.at_work, "work", "home"),
        "participant": participant,
        "time": step,
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def covers(draws, truth):
    lower, upper = np.quantile(draws, [0.05, 0.95])
    return lower < truth < upper


def coverage(logs):
    spec = rb.load_model(options={"fade": True, "shared_dose": True})
    covered = defaultdict(list)
    for seed in range(logs):
        log = rb.read_log(trial(seed), moderators=MODERATORS)
        posterior = rb.fit(log, spec, seed=seed, **SHORT).idata["posterior"]
        gamma = posterior["gamma"]
        for a, arm in enumerate(ARMS):
            covered["S"].append(covers(posterior["mu_S"].sel(arm=arm), MU_S[a]))
            covered["fade"].append(covers(DECISIONS * gamma.sel(term=f"(fade):{arm}"), FADE[a]))
            if a > 0:  # a moderator's slope is against the baseline's
                for term, beta in BETA.items():
                    covered["beta"].append(covers(gamma.sel(term=f"{term}:{arm}"), beta[a]))
        done = seed + 1
        if done % 20 == 0 or done == logs:
            print(done, "logs:", {name: round(float(np.mean(each)), 3) for name, each in covered.items()})


def advises_shared_dose(recovery):
    """The check gives this as advice if it is flagged, and otherwise as an aside to its finding."""
    if is_a(recovery.advice, words.try_shared_dose):
        return True
    return is_a(recovery.finding, words.recovery_fits) and recovery.finding.fields["suggests_shared_dose"]


def accounts(logs):
    own_dose = rb.load_model(options={"shared_dose": False})  # or the fit would leave nothing to advise
    for shared in (True, False):
        for seed in range(logs):
            log = rb.read_log(trial(seed, shared_dose=shared, mu_S=np.array([0, -3, -2]), with_terms=False))
            fit = rb.fit(log, own_dose, seed=seed, **SHORT)
            compared = rb.compare_habituation(fit, side_by_side=True, retry=False, cores=1, progress=False)
            recovery = rb.check(fit, progress=False)["recovery"]
            advised = advises_shared_dose(recovery)
            print(
                f"shared wear {shared}: prefers {compared.preferred}; recovery {recovery.verdict}, {advised=}"
            )


def speed(logs):
    rb.fit(rb.read_log(trial(0, people=5, decisions=20)), **SHORT)  # compiles
    for seed in range(logs):
        for name, with_terms in (("default", False), ("two moderators and fade", True)):
            table = trial(seed, shared_dose=False, with_terms=with_terms)
            log = rb.read_log(table, moderators=MODERATORS if with_terms else [])
            started = time.perf_counter()
            fit = rb.fit(log, rb.load_model(options={"fade": with_terms}), seed=seed, progress=False)
            seconds = time.perf_counter() - started
            summary = fit.summary()
            print(f"{name}: {seconds:.1f} s, retried {summary['retried']}, converged {summary['converged']}")


# Each study, and its default number of logs.
STUDIES = {"coverage": (coverage, 100), "accounts": (accounts, 4), "speed": (speed, 3)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=STUDIES)
    parser.add_argument("--logs", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore", rb.RogueWarning)
    study, default_logs = STUDIES[given.what]
    study(given.logs or default_logs)
