"""How often each test rejects, under the null and under an effect, with uniform and adaptive assignment.

This is the experiment "error-rates". Every test is one-sided, and asks whether an active arm beats the
baseline. Use wears prompts down in every setting, even under the null, so two effects must be kept apart:

    rested          θ_a − θ_0, the effect with no recent use. The null sets this to zero.
    as delivered    the mean effect at the doses that the trial gave. Under the null it is negative.

WCLS (weighted and centred least squares) tests the second. The others test the first: the paper's pooled
test, with the true or the fitted dynamics; our corrected form of it; and the posterior's P(θ_a > θ_0).

θ_a is arm a's level with no recent use, and arm 0 is the baseline. A dose is an arm's recent use, from 0 to
1. "The paper" is Li, Mintz, Carpenter and Buman's.
"""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
from scipy import stats
from scipy.special import logit

from rogue_bayes._analysis.cross_check import cross_check
from rogue_bayes._analysis.pooled import pooled_test
from rogue_bayes._core.arrays import Bools, Floats, against_baseline
from rogue_bayes._core.display import Table
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments.machinery import figures
from rogue_bayes._experiments.machinery.fits import (
    SHORT_CHAINS,
    convergence_note,
    convergence_record,
    convergence_summary,
    quiet_fit,
)
from rogue_bayes._experiments.machinery.monte_carlo import column_means, rate_of
from rogue_bayes._experiments.machinery.study import Result, Study, StudyOutput, seeds
from rogue_bayes._kernels.mixing import rhat_and_ess
from rogue_bayes._policy.named import make_policy
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._rogue.population import Population
from rogue_bayes._simulation.engine import run_trials
from rogue_bayes._wording import simulation as words
from rogue_bayes._wording.simulation import plus_or_minus

SIZE = {"participants": 37, "decisions": 210}
POLICIES = ("uniform", "rogue-ts-clipped")
PERSISTENCE = {"fast": 0.8, "slow": 0.98}  # the typical A: the share of wear that lasts to the next decision
THETA = {"null": (0.0, 0.0, 0.0), "effect": (0.0, 0.6, 0.3)}
NULL_LOGS_PER_EFFECT_LOG = 4  # a small rate needs more logs than a power does
LEVEL = 0.025  # a family-wise 0.05, over two active arms
TARGET = 0.04  # a note names any null rate above this, for the corrected test or the posterior
METHODS = {
    "pooled_true": "pooled, true dynamics",
    "pooled": "pooled, fitted dynamics",
    "corrected": "corrected",
    "posterior": "posterior",
    "wcls": "WCLS",
}
_WCLS_COEFFICIENTS = 3  # the intercept and two arms
_KEPT_OF_AN_ANSWER = ("estimate", "se", "p_value", "mean", "sd", "prob_positive", "reject")


def run(study: Study) -> StudyOutput:
    summaries: Result = {truth: {} for truth in THETA}
    every_log = []
    for truth, policy, speed in product(THETA, POLICIES, PERSISTENCE):
        task = partial(
            analyse_one,
            policy=policy,
            persistence=PERSISTENCE[speed],
            theta=THETA[truth],
            sampler=SHORT_CHAINS,
            **SIZE,
        )
        count = study.replications
        if truth == "effect":
            count = max(2, count // NULL_LOGS_PER_EFFECT_LOG)
        logs = study.run(f"{truth}_{policy}_{speed}", task, count)
        summaries[truth][f"{policy}, {speed}"] = summarise(logs)
        every_log += logs

    null = summaries["null"]
    above_target = [
        f"{METHODS[method]} ({setting})"
        for setting, method in product(null, ("corrected", "posterior"))
        if null[setting]["rates"][method].value > TARGET
    ]
    false_rejections = {setting: _false_rejections(summary) for setting, summary in null.items()}
    figure = figures.dots(
        "Rejections of a true null", "Rate; the line is the nominal level", false_rejections, reference=LEVEL
    )
    diagnostics = convergence_summary(every_log)
    return StudyOutput(
        results=summaries
        | {"size": SIZE, "level": LEVEL, "above_target": above_target, "diagnostics": diagnostics},
        tables=[_null_table(false_rejections), _power_table(summaries["effect"])],
        figures={"null": figure},
        notes=[
            words.error_rates_above_target(TARGET, above_target),
            convergence_note(SHORT_CHAINS, diagnostics),
            words.fresh_chains_would_move_rates(max(each["chain_noise"]["sd"] for each in null.values())),
        ],
    )


def analyse_one(
    index: int,
    seed: int,
    *,
    policy: str,
    persistence: float,
    theta: tuple[float, ...],
    participants: int,
    decisions: int,
    sampler: Result,
) -> Result:
    """The task: every method's answer for each active arm of one log."""
    trial_seed, fit_seed = seeds(seed, 2)
    truth = Population.example(theta=theta, mu_A=logit(persistence))
    people = truth.draw_people(participants, stream(seed, "people"))
    # The policy expects an effect even under the null, as that of a real trial would.
    priors = priors_from_population(Population.example(theta=THETA["effect"], mu_A=logit(persistence)))
    chooser = make_policy(policy, priors, (participants,), decisions, trial_seed, quick=True)
    trial = run_trials(people, chooser, decisions, trial_seed)
    log = trial.log()
    fit = quiet_fit(log, fit_seed, **sampler)

    from_the_fit = cross_check(fit).to_dict()
    with_true_dynamics = pooled_test(log, A=people.A, B=people.B, K=people.K, sigma=people.sigma)
    as_delivered = against_baseline(trial.means.mean(axis=(0, 1)))
    rhat, ess, _ = rhat_and_ess(np.moveaxis(fit.effect_draws()["rested"].to_numpy(), -1, 0))
    arms = []
    for a, arm in enumerate(log.arms[1:]):
        answers = {"pooled_true": with_true_dynamics[arm].to_dict()}
        for method, answer in from_the_fit[arm].items():
            if isinstance(answer, dict):  # the other entries are about the methods' agreement
                answers[method] = {key: answer[key] for key in _KEPT_OF_AN_ANSWER if key in answer}
        arms.append(answers | {"true_as_delivered": as_delivered[a], "rhat": rhat[a], "ess": ess[a]})
    return convergence_record(fit) | {"arms": arms}


def summarise(logs: Sequence[Result]) -> Result:
    """One setting's entry in results.json."""
    rejected = rejections(logs)
    tests = [method for method in METHODS if method != "posterior"]  # which has no p-value
    return {
        "logs": len(logs),
        "rates": {method: rate_of(each) for method, each in rejected.items()},
        "rates_by_arm": {method: column_means(each) for method, each in rejected.items()},
        "no_estimate": {test: int(np.isnan(_answers(logs, test, "p_value")).sum()) for test in tests},
        "true_as_delivered": column_means(_by_arm(logs, "true_as_delivered")),
        "chain_noise": chain_noise(logs),
        "diagnostics": convergence_summary(logs),
    }


def rejections(logs: Sequence[Result]) -> dict[str, Bools]:
    """For each method, whether it rejected: (log, active arm).

    WCLS would hardly ever reject zero under our null, where its own estimand is negative. So it is also
    tested against that estimand's true value, on each side. It speaks of the population, so the true value is
    the mean over all the logs.
    """
    rejected = {method: _answers(logs, method, "reject").astype(bool) for method in METHODS}
    truth = _by_arm(logs, "true_as_delivered").mean(axis=0)
    t = (_answers(logs, "wcls", "estimate") - truth) / _answers(logs, "wcls", "se")
    critical = stats.t.isf(LEVEL, SIZE["participants"] - _WCLS_COEFFICIENTS)
    return rejected | {"wcls_above_truth": t > critical, "wcls_below_truth": t < -critical}


def chain_noise(logs: Sequence[Result]) -> Result:
    """What short chains do to the posterior's rate of rejection, if the same logs were sampled again.

    It rejects where P = P(θ_a > θ_0) is above 1 − α. Near there, P has the error of a proportion among its
    effective draws, so fresh chains would reject with the chance

        q = Φ((P − (1 − α)) · √(ESS / (α·(1 − α))))

    Over the n arms of all logs, the rate would have the SD √(Σ q·(1 − q))/n, and shift to the mean of q.
    """
    ess = _by_arm(logs, "ess")
    margin = _answers(logs, "posterior", "prob_positive") - (1 - LEVEL)
    q = stats.norm.cdf(margin * np.sqrt(ess / (LEVEL * (1 - LEVEL))))
    return {
        "median_ess": float(np.median(ess)),
        "sd": float(np.sqrt(np.sum(q * (1 - q))) / q.size),
        "shift": float(q.mean() - np.mean(margin > 0)),
    }


def _by_arm(logs: Sequence[Result], key: str) -> Floats:
    """(log, active arm)."""
    return np.array([[arm[key] for arm in log["arms"]] for log in logs])


def _answers(logs: Sequence[Result], method: str, key: str) -> Floats:
    """One figure of a method's answers, (log, active arm). It is NaN where the method gave none."""
    return np.array([[arm[method][key] for arm in log["arms"]] for log in logs], dtype=float)


def _false_rejections(summary: Result) -> Result:
    """Under the null, each method's rate by its label."""
    rates = {label: summary["rates"][method] for method, label in METHODS.items() if method != "wcls"}
    rates["WCLS, against its own truth"] = summary["rates"]["wcls_above_truth"]
    return rates


def _null_table(false_rejections: Result) -> Table:
    labels = next(iter(false_rejections.values())).keys()
    rows = [[setting, *map(plus_or_minus, rates.values())] for setting, rates in false_rejections.items()]
    title = f"Rejections of a true null, for each contrast at a nominal {LEVEL}"
    return Table(title, ["setting", *labels], rows)


def _power_table(summaries: Result) -> Table:
    rows = []
    for setting, summary in summaries.items():
        for a, rested in enumerate(THETA["effect"][1:]):
            as_delivered = summary["true_as_delivered"][a].value
            powers = [plus_or_minus(summary["rates_by_arm"][method][a], digits=2) for method in METHODS]
            rows.append([setting, f"{rested:g}", f"{as_delivered:.2f}", *powers])
    return Table("Power", ["setting", "rested effect", "as delivered", *METHODS.values()], rows)
