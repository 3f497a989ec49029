"""The paper's experiments on clipping: the power of its pooled test, against the regret that buys it.

A bandit soon stops playing the arms that look worse, and they can then no longer be tested. Clipping keeps
every probability at or above p_min, which the paper's formula sets for a wanted power. Here whole trials are
run with and without it, and each is analysed by the paper's test, which is given the true dynamics.

These are the experiments "paper-power" and "paper-workplace". `regret.py` defines reward and the two regrets.

"The paper" is Li, Mintz, Carpenter and Buman's. Its test asks whether an arm's θ, which is its level with no
recent use, is above the baseline's.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rogue_bayes._analysis.pooled_estimator import pool, series_estimates
from rogue_bayes._core.display import Table
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import distinct
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments.machinery import figures
from rogue_bayes._experiments.machinery.monte_carlo import mean_of, rate_of
from rogue_bayes._experiments.machinery.study import Result, Study, StudyOutput
from rogue_bayes._experiments.studies import regret
from rogue_bayes._experiments.worlds import paper
from rogue_bayes._planning.formulas import minimum_probability
from rogue_bayes._policy.batch import BatchPolicy, Uniform
from rogue_bayes._policy.beliefs.kalman import KalmanBank
from rogue_bayes._policy.rules.clipping import Clipped
from rogue_bayes._policy.rules.thompson import Thompson
from rogue_bayes._policy.rules.ucb import RogueUcb
from rogue_bayes._simulation.engine import Trials, run_trials
from rogue_bayes._wording import simulation as words
from rogue_bayes._wording.simulation import plus_or_minus

PARTICIPANTS = 15  # the paper says both 15 and 10, and gives no number for the workplace
# The effect is the one that p_min is set to detect. A batch is the number of trials that one task runs.
TOY: dict[str, Any] = {"decisions": 90, "effect": 1.0, "batch": 50}
WORKPLACE: dict[str, Any] = {"decisions": 210, "effect": 0.4, "batch": 50}
WORKPLACE_REGRET = {"decisions": 1000, "batch": 5}
POWER_TRIALS_PER_REGRET_TRIAL = 25  # regret needs longer trials, and far fewer


def _uniform(cohorts: paper.Cohorts, decisions: int) -> BatchPolicy:
    return Uniform(len(cohorts.people.arms))


def _rogue_ts(cohorts: paper.Cohorts, decisions: int) -> BatchPolicy:
    return Thompson(KalmanBank(cohorts.prior, cohorts.people.A.shape[:-1]), points=regret.THOMPSON_POINTS)


def _rogue_ucb(cohorts: paper.Cohorts, decisions: int) -> BatchPolicy:
    return RogueUcb(cohorts.prior, cohorts.people.A.shape[:-1], decisions)


class _Policy(NamedTuple):
    build: Callable[[paper.Cohorts, int], BatchPolicy]
    clipped: bool


POLICIES = {
    "uniform": _Policy(_uniform, clipped=False),
    "rogue-ts": _Policy(_rogue_ts, clipped=False),
    "rogue-ts-clipped": _Policy(_rogue_ts, clipped=True),
    "rogue-ucb": _Policy(_rogue_ucb, clipped=False),
    "rogue-ucb-clipped": _Policy(_rogue_ucb, clipped=True),
}


class _Rejection(NamedTuple):
    """A rate to report: how often all of some active arms are found to beat the baseline."""

    label: str
    active_arms: slice


class _Mean(NamedTuple):
    """A mean to report, over the values that the trials record under one name."""

    label: str
    recorded_as: str


_MEANS = {  # by their keys in results.json
    "regret_per_pull": _Mean("same-state regret", "same_state_regret"),
    "own_path_regret_per_pull": _Mean("own-path regret", "own_path_regret"),
    "reward_per_pull": _Mean("reward", "reward"),
    "series_without_estimator": _Mean("series with no estimator", "no_estimator"),
}


def run_toy(study: Study) -> StudyOutput:
    task = partial(run_batch, draw_cohorts=partial(paper.power_toy, participants=PARTICIPANTS), **TOY)
    trials = study.run_batches("power", task, study.replications, TOY["batch"])
    rejections = {
        "type_one_error": _Rejection("type I error", slice(1, 2)),  # the second active arm has no effect
        "power": _Rejection("power", slice(0, 1)),
    }
    title = "Power against regret in the paper's simulation"
    return _output(title, trials, rejections, power_key="power", planned_power=0.9)


def run_workplace(study: Study) -> StudyOutput:
    population, source = paper.chosen_population(study.priors, paper.WORKPLACE)
    draw_cohorts = partial(paper.from_population, population=population, participants=PARTICIPANTS)
    regret_trials = max(2, study.replications // POWER_TRIALS_PER_REGRET_TRIAL)
    of_regret = regret.compare(study, "The workplace design", draw_cohorts, regret_trials, **WORKPLACE_REGRET)

    task = partial(run_batch, draw_cohorts=draw_cohorts, **WORKPLACE)
    trials = study.run_batches("power", task, study.replications, WORKPLACE["batch"])
    rejections = {"joint_power": _Rejection("joint power", slice(None))}
    title = "Joint power against regret in the workplace design"
    of_power = _output(title, trials, rejections, power_key="joint_power", planned_power=0.8)
    return StudyOutput(
        results={"regret": of_regret.results, "power": of_power.results},
        tables=[*of_regret.tables, *of_power.tables],
        figures={**of_regret.figures, **of_power.figures},
        notes=distinct([source, *of_regret.notes, *of_power.notes]),
    )


def run_batch(
    index: int, seed: int, *, draw_cohorts: paper.DrawCohorts, decisions: int, effect: float, batch: int
) -> Result:
    """The task. For each trial: its p_min, and what each policy gave on the same people."""
    cohorts = draw_cohorts(batch, stream(seed, "world"))
    people = cohorts.people
    _, participants, arms = people.A.shape
    needed_by_arm = minimum_probability(
        participants=participants,
        decisions=decisions,
        effect=effect,
        arms=arms,
        persistence=people.A,
        sigma=people.sigma,
    )
    needed = needed_by_arm.max(axis=-1, keepdims=True)
    p_min = np.minimum(needed, 1 / arms)  # no policy can give every arm more than an equal share
    trials = [
        {"p_min": p_min[at].mean(), "infeasible": np.mean(needed[at] > 1 / arms)} for at in range(batch)
    ]
    for name, (build, clipped) in POLICIES.items():
        policy = build(cohorts, decisions)
        if clipped:
            policy = Clipped(policy, people.arms, p_min)
        measures = _measures(run_trials(people, policy, decisions, seed))
        for at, trial in enumerate(trials):
            trial[name] = {measure: by_trial[at] for measure, by_trial in measures.items()}
    return {"trials": trials}


def _measures(run: Trials) -> dict[str, Any]:
    """Arrays whose first axis is the trial. The test's family-wise level is 0.05.

    The test pools one estimate from each series, which is one participant's outcomes under one arm. A series
    that was played too seldom gives none.
    """
    people = run.people
    series = series_estimates(
        run.arm,
        run.outcome,
        run.available,
        arms=len(people.arms),
        A=people.A,
        B=people.B,
        K=people.K,
        sigma=people.sigma,
    )
    measures = {measure: getattr(run, measure).mean(axis=(1, 2)) for measure in regret.MEASURES}
    measures["reject"] = pool(series).reject  # (trial, active arm)
    measures["no_estimator"] = 1 - series.exists.mean(axis=(1, 2))
    return measures


def _output(
    title: str,
    trials: Sequence[Result],
    rejections: Mapping[str, _Rejection],
    power_key: str,
    planned_power: float,
) -> StudyOutput:
    """The figure plots the one of `rejections` under `power_key` against regret."""
    by_policy = {name: _estimates([trial[name] for trial in trials], rejections) for name in POLICIES}
    clipping = {key: float(np.mean([trial[key] for trial in trials])) for key in ("p_min", "infeasible")}
    results = {name: _flattened(estimates) for name, estimates in by_policy.items()}

    header = (
        ["policy"] + [each.label for each in rejections.values()] + [each.label for each in _MEANS.values()]
    )
    rows = [[name, *map(plus_or_minus, estimates.values())] for name, estimates in by_policy.items()]
    points = {name: (each["regret_per_pull"], each[power_key]) for name, each in by_policy.items()}
    figure = figures.trade_off(title, rejections[power_key].label.capitalize(), points, planned_power)
    return StudyOutput(
        results=results | {"clipping": clipping},
        tables=[Table(title, header, rows)],
        figures={"power": figure},
        notes=[words.each_participants_p_min(**clipping), words.policies_know_the_dynamics()],
    )


def _estimates(trials: Sequence[Result], rejections: Mapping[str, _Rejection]) -> dict[str, Estimate]:
    """From one policy's measures in each trial."""
    reject = np.array([trial["reject"] for trial in trials])  # (trial, active arm)
    rates = {key: rate_of(reject[:, each.active_arms].all(axis=1)) for key, each in rejections.items()}
    means = {key: mean_of([trial[each.recorded_as] for trial in trials]) for key, each in _MEANS.items()}
    return rates | means


def _flattened(estimates: Mapping[str, Estimate]) -> dict[str, float]:
    """This study's results.json has each standard error beside its value, as "power" and "power_se"."""
    flat = {}
    for key, estimate in estimates.items():
        flat[key] = estimate.value
        flat[f"{key}_se"] = estimate.se
    return flat
