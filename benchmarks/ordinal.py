"""The ordinal family: whether its intervals cover, what its policy gains, and how long it takes.

    python benchmarks/ordinal.py [STUDY ...] [--scale 1] [--workers N]

The studies are:

    coverage   How often do 90% intervals hold the truth, in 200 trials?
    policy     From a pilot of ratings, what does a policy gain with this family, and with the Gaussian one?
    speed      How long does HeartSteps take, beside `hurdle`? It needs ../shared/data.

The ratings come from `Raters`, which uses none of the package's code. `--scale` multiplies the trials.
"""

import argparse
import time
import warnings
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import rogue_bayes as rb
from rogue_bayes._core.display import text_table
from rogue_bayes._policy.batch import AlwaysBaseline
from rogue_bayes._policy.curves import Curves
from rogue_bayes._policy.named import make_policy
from rogue_bayes._replication.runner import Runner

ARMS = ("none", "walk", "stand")
SHORT_FIT = {"chains": 2, "tune": 200, "draws": 400, "retry": False, "cores": 1, "progress": False}
HEARTSTEPS = Path(__file__).parents[2] / "shared" / "data" / "heartsteps_v1.csv"

# Prompts that help at first and wear off, and the cutpoints of two ratings from 1 to 7.
WEAR = {
    "theta": np.array([0, 1.0, 0.5]),
    "mu_S": np.array([0, -1.5, -0.9]),
    "mu_A": 3.0,
    "curve": np.zeros((3, 5)),
    **{"tau_u": 1.0, "tau_v": 0.3, "tau_d": 0.3, "tau_S": 0.3, "tau_A": 0.4},
}
RATINGS = {
    "most at the top": np.array([-5.5, -4.6, -3.7, -2.8, -1.8, -0.6]),
    "nobody chose 3": np.array([-2.5, -1.2, -1.2, 0.2, 1.4, 2.6]),
}


class Raters:
    """People who give a rating from 1 up. `truth` has the population's parameters, with arrays by arm."""

    def __init__(self, truth, people, decisions, rng):
        def deviation(name, arms=3):
            return truth[name] * rng.normal(size=(people, arms))

        self.truth = truth
        self.level = truth["theta"] + deviation("tau_u", arms=1) + deviation("tau_v")
        self.A = expit(truth["mu_A"] + deviation("tau_A"))
        self.S = truth["mu_S"] + deviation("tau_S")
        self.state = deviation("tau_d")
        pieces_passed = np.clip(5 * np.sqrt(np.arange(decisions) / decisions)[:, None] - np.arange(5), 0, 1)
        self.curves = pieces_passed @ truth["curve"].T  # (decision, arm)
        self.noise = rng.logistic(size=(decisions, people))

    def play(self, step, arm):
        """Everyone's rating under their `arm`, and the mean rating that each arm would have had."""
        eta = self.level + self.state + self.curves[step]
        latent = eta[np.arange(len(arm)), arm] + self.noise[step]
        played = arm[:, None] == np.arange(3)
        self.state = self.A * self.state + (1 - self.A) * self.S * played
        cutpoints = self.truth["cutpoints"]
        return 1 + np.searchsorted(cutpoints, latent), 1 + expit(eta[..., None] - cutpoints).sum(axis=-1)


def pilot(truth, people, decisions, rng):
    """A log with equal probabilities, and its true as-delivered effects."""
    raters = Raters(truth, people, decisions, rng)
    arm = rng.integers(3, size=(decisions, people))
    ratings, means = zip(*(raters.play(step, arm[step]) for step in range(decisions)), strict=True)
    step, person = np.indices(arm.shape)
    columns = {"participant": person, "time": step, "arm": np.take(ARMS, arm), "outcome": np.array(ratings)}
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    log = rb.read_log(frame.assign(probability=1 / 3), baseline="none")
    by_arm = np.mean(means, axis=(0, 1))
    return log, by_arm[1:] - by_arm[0]


def drawn_truth(rng):
    """The dynamics and spreads follow the default priors. The rating's shape and the effects do not."""
    spreads = {"tau_u": 1, "tau_v": 0.5, "tau_d": 0.5, "tau_S": 0.5, "tau_A": 0.7}
    cutpoints = np.cumsum(rng.uniform(0.4, 1.6, 6))
    return {
        **{name: abs(rng.normal(0, sd)) for name, sd in spreads.items()},
        "cutpoints": cutpoints - cutpoints.mean(),
        "theta": rng.uniform(-2.5, 2.5) + np.append(0, rng.uniform(-1, 1, 2)),
        "mu_A": rng.normal(2, 1.5, 3),
        "mu_S": rng.normal(0, 1, 3),
        "curve": rng.normal(0, 0.2, (3, 5)),
    }


def covered(index, seed):
    """One replication: for each quantity, whether each of its 90% intervals held the truth."""
    rng = np.random.default_rng(seed)
    truth = drawn_truth(rng)
    with warnings.catch_warnings(action="ignore", category=rb.RogueWarning):
        log, delivered = pilot(truth, 30, 80, rng)
        fit = rb.fit(log, "ordinal", seed=seed, **SHORT_FIT)
    order = [log.arms.index(arm) for arm in ARMS]
    theta = fit.population.theta[:, order]
    # A rating that nobody gave has no class, so one cutpoint stands for the two around it.
    given = np.array(fit.population.classes.values, dtype=int) - 1
    cutpoints = np.array([truth["cutpoints"][low:high].mean() for low, high in pairwise(given)])
    delivered_draws = fit.effect_draws()["as_delivered"].to_numpy().reshape(-1, 2)
    draws_and_truth = {
        "as delivered": (delivered_draws[:, np.array(order[1:]) - 1], delivered),
        "rested": (theta[:, 1:] - theta[:, :1], truth["theta"][1:] - truth["theta"][0]),
        "S": (fit.population.mu_S[:, order], truth["mu_S"]),
        "cutpoints": (fit.population.cutpoints, cutpoints - cutpoints.mean()),
        "cutpoints less θ": (fit.population.cutpoints - theta[:, :1], cutpoints - truth["theta"][0]),
    }
    held = {}
    for name, (draws, true) in draws_and_truth.items():
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
        held[name] = float(np.mean((lower < true) & (true < upper)))
    return held | {"(fits with a divergence)": float(fit.diagnostics.divergences > 0)}


def coverage_study(run):
    results = pd.DataFrame(run(covered, 200, "coverage"))
    rows = [[name, f"{held.mean():.1%}", f"{held.sem():.1%}"] for name, held in results.items()]
    print(text_table(["90% interval for", "held the truth", "standard error"], rows), flush=True)


def mean_rating(policy, priors, truth, people, decisions, seed):
    """Under one seed, every policy meets the same people and the same noise."""
    rng = np.random.default_rng(seed)
    raters = Raters(truth, people, decisions, rng)
    to_arm = np.array([ARMS.index(arm) for arm in priors.arms])
    curves = Curves(priors.terms)
    total = 0.0
    for step in range(decisions):
        z = curves.added_to(np.zeros((people, 0)), step)
        chosen = (policy.probabilities(step, z).cumsum(axis=1)[:, :-1] < rng.random((people, 1))).sum(axis=1)
        ratings, means = raters.play(step, to_arm[chosen])
        policy.update(step, chosen, ratings.astype(float), z)
        total += means[np.arange(people), to_arm[chosen]].mean()
    return total / decisions


def gains(index, seed, *, rating, people=60, decisions=100):
    """One replication: each model's gain on never prompting, from one pilot, and if its fit converged."""
    truth = WEAR | {"cutpoints": RATINGS[rating]}
    results = {}
    with warnings.catch_warnings(action="ignore", category=rb.RogueWarning):
        log, _ = pilot(truth, 40, decisions, np.random.default_rng([seed, 0]))
        for model in ("ordinal", "default"):
            fit = rb.fit(log, model, seed=seed, cores=1, progress=False)
            priors = rb.make_priors(fit, force=True)
            trial = partial(
                mean_rating, priors=priors, truth=truth, people=people, decisions=decisions, seed=seed
            )
            policy = make_policy("rogue-ts-ahead", priors, (people,), decisions, seed)
            results[f"{model} gain"] = trial(policy) - trial(AlwaysBaseline(3))
            results[f"{model} converged"] = float(fit.converged)
    return results | {"difference in gain": results["ordinal gain"] - results["default gain"]}


def policy_study(run):
    for rating in RATINGS:
        results = pd.DataFrame(run(partial(gains, rating=rating), 8, rating))
        rows = [[name, f"{each.mean():.4f}", f"{each.sem():.4f}"] for name, each in results.items()]
        print(text_table([rating, "mean", "standard error"], rows), flush=True)


def speed_study(run):
    """Whole fits with their effects, which includes any lengthening. The first of each fills the caches."""
    seconds = {}
    for model, adapter in (("ordinal", "heartsteps"), ("hurdle", "heartsteps_steps")):
        log = rb.read_log(HEARTSTEPS, adapter=adapter)
        seconds[model] = []
        for seed in range(5):
            started = np.array([time.perf_counter(), time.process_time()])
            fit = rb.fit(log, model, seed=seed, progress=False)
            walking = fit.effects().loc[("walking", "as_delivered"), "mean"]
            wall, cpu = [time.perf_counter(), time.process_time()] - started
            seconds[model].append([wall, cpu])
            print(
                f"{model}: {wall:.1f} s ({cpu:.1f} of CPU), converged {fit.converged}, walking {walking:.3f}"
            )
    wall, cpu = np.mean(seconds["ordinal"][1:], axis=0) / np.mean(seconds["hurdle"][1:], axis=0)
    print(f"ordinal takes {wall:.2f} times as long as hurdle, and {cpu:.2f} times the CPU", flush=True)


def main():
    studies = {"coverage": coverage_study, "policy": policy_study, "speed": speed_study}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", choices=studies)
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with Runner(workers=arguments.workers) as runner:

        def run(task, count, label):
            count = max(2, round(count * arguments.scale))
            return runner.replicate(task, count, seed=1, label=label).finished

        for name in arguments.studies or studies:
            studies[name](run)


if __name__ == "__main__":
    main()
