"""The paper's comparison of reward and regret: ROGUE-TS against ROGUE-UCB, REXP3 and naive Thompson sampling.

These are the experiments "paper-regret" and "paper-bipolar", and half of "paper-workplace". Each rival is run
at several settings, and reported at its best. The tables keep the paper's word "pull" for a decision.

    reward               the expected outcome of the arm played
    same-state regret    its shortfall from the best arm, in the states that the policy has led to
    own-path regret      its shortfall from a greedy oracle, which knows the truth and makes its own history

"The paper" is Li, Mintz, Carpenter and Buman's.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.display import Table
from rogue_bayes._core.estimate import Estimate, with_normal_interval
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments.machinery import figures
from rogue_bayes._experiments.machinery.monte_carlo import column_means, mean_of
from rogue_bayes._experiments.machinery.study import Result, Study, StudyOutput
from rogue_bayes._experiments.worlds import paper
from rogue_bayes._policy.batch import BatchPolicy, Uniform
from rogue_bayes._policy.beliefs.fixed_means import FixedMeans
from rogue_bayes._policy.beliefs.kalman import KalmanBank
from rogue_bayes._policy.rules.rexp3 import Rexp3
from rogue_bayes._policy.rules.thompson import Thompson
from rogue_bayes._policy.rules.ucb import RogueUcb
from rogue_bayes._simulation.engine import run_trials
from rogue_bayes._wording import simulation as words
from rogue_bayes._wording.simulation import plus_or_minus

# A batch is the number of trials that one task runs at once.
TOY = {"decisions": 20_000, "batch": 20}
BIPOLAR = {"participants": 26, "decisions": 600, "batch": 5}
MEASURES = {  # each attribute of `Trials`, and its label
    "reward": "reward",
    "same_state_regret": "same-state regret",
    "own_path_regret": "own-path regret",
}
# The settings to try. `radius` scales ROGUE-UCB's confidence set. `variation` is REXP3's budget of change.
# In standard deviations of the outcome, `width` is the SD of naive sampling's prior, and `reach` is half the
# range of outcomes that REXP3 counts.
GRIDS: dict[str, list[dict[str, float]]] = {
    "rogue-ts": [{}],
    "rogue-ucb": [{"radius": radius} for radius in (0.125, 0.25, 0.5, 1.0, 2.0, 4.0)],
    "naive-ts": [{"width": width} for width in (0.125, 0.25, 0.5, 1.0, 2.0)],
    "rexp3": [{"reach": reach, "variation": V} for reach, V in product((0.25, 1.0, 3.0), (0.01, 1.0))],
    "uniform": [{}],
}
THOMPSON_POINTS = 64  # of the integral that gives each arm's chance of being the best
_RECORDED_STEPS = 40
_RESAMPLES = 1000


def run_toy(study: Study) -> StudyOutput:
    return compare(study, "The paper's Gaussian simulation", paper.regret_toy, study.replications, **TOY)


def run_bipolar(study: Study) -> StudyOutput:
    population, source = paper.chosen_population(study.priors, paper.BIPOLAR)
    output = compare(
        study,
        "The bipolar design",
        partial(paper.from_population, population=population, participants=BIPOLAR["participants"]),
        trials=study.replications,
        decisions=BIPOLAR["decisions"],
        batch=BIPOLAR["batch"],
    )
    return replace(output, notes=[source, *output.notes])


def compare(
    study: Study, title: str, draw_cohorts: paper.DrawCohorts, trials: int, decisions: int, batch: int
) -> StudyOutput:
    """Run every policy on the same people in some trials, and give the table and the curves."""
    task = partial(run_batch, draw_cohorts=draw_cohorts, decisions=decisions, batch=batch)
    results = summarise(study.run_batches("regret", task, trials, batch), decisions)
    policies = results["policies"]
    panels = {
        f"Mean {label} so far": {name: policy["running_mean"][measure] for name, policy in policies.items()}
        for measure, label in MEASURES.items()
    }
    return StudyOutput(
        results=results,
        tables=[_table(title, policies)],
        figures={"regret": figures.curves(title, "Pulls", results["steps"], panels, log_x=True)},
        notes=[words.policies_know_the_dynamics(), words.rival_policies_are_tuned()],
    )


def recorded_steps(decisions: int) -> Ints:
    """The numbers of decisions after which totals are kept, evenly spaced on a log scale."""
    return np.unique(np.geomspace(1, decisions, _RECORDED_STEPS).round().astype(np.int64))


def run_batch(
    index: int, seed: int, *, draw_cohorts: paper.DrawCohorts, decisions: int, batch: int
) -> Result:
    """The task. For each trial, policy and measure: a person's total so far, (setting, recorded step)."""
    cohorts = draw_cohorts(batch, stream(seed, "world"))
    recorded = recorded_steps(decisions) - 1
    trials: list[Result] = [{name: {} for name in GRIDS} for _ in range(batch)]
    for name, grid in GRIDS.items():
        # The settings run side by side, so the people are repeated as (setting, trial, participant).
        people = cohorts.people.select(np.tile(np.arange(batch), (len(grid), 1)))
        run = run_trials(people, _policy(name, cohorts, decisions), decisions, seed)
        for measure in MEASURES:
            totals = getattr(run, measure).mean(axis=-2).cumsum(axis=-1)[..., recorded]
            for number, trial in enumerate(trials):
                trial[name][measure] = totals[:, number]
        del run  # or two large runs would be in memory at once
    return {"trials": trials}


def _policy(name: str, cohorts: paper.Cohorts, decisions: int) -> BatchPolicy:
    """The named policy at all its settings, for the batch (setting, trial, participant)."""
    people = cohorts.people
    grid = GRIDS[name]
    shape = (len(grid), *people.A.shape)
    batch = shape[:-1]
    arms = len(people.arms)
    setting = {key: np.array([each[key] for each in grid])[:, None, None] for key in grid[0]}
    # The model-free policies are told the centre and spread of each trial's outcomes under equal rates.
    means = people.theta[:, None] + people.rest + people.S / arms
    center = means.mean(axis=(1, 2))[:, None]
    spread = np.sqrt(means.var(axis=(1, 2)) + np.mean(people.sigma**2, axis=(1, 2)))[:, None]
    match name:
        case "rogue-ts":
            return Thompson(KalmanBank(cohorts.prior, batch), points=THOMPSON_POINTS)
        case "rogue-ucb":
            return RogueUcb(cohorts.prior, batch, decisions, setting["radius"])
        case "naive-ts":
            variance = (setting["width"] * spread) ** 2
            belief = FixedMeans(shape, center[..., None], variance[..., None], people.sigma**2)
            return Thompson(belief, points=THOMPSON_POINTS)
        case "rexp3":
            reach = setting["reach"] * spread
            return Rexp3(shape, decisions, center - reach, center + reach, setting["variation"])
        case _:
            return Uniform(arms)


def summarise(trials: Sequence[Result], decisions: int) -> Result:
    """Each policy's figures per decision, at every setting and at that of least same-state regret."""
    steps = recorded_steps(decisions)
    rogue_ts_reward = np.array([trial["rogue-ts"]["reward"][0][-1] for trial in trials])
    policies = {}
    for name, grid in GRIDS.items():
        # Each is (trial, setting, recorded step).
        totals = {measure: np.array([trial[name][measure] for trial in trials]) for measure in MEASURES}
        tried = []
        for at, setting in enumerate(grid):
            per_decision = {measure: mean_of(totals[measure][:, at, -1] / decisions) for measure in MEASURES}
            tried.append({"setting": setting, **per_decision})
        best = int(totals["same_state_regret"][..., -1].mean(axis=0).argmin())
        policies[name] = tried[best] | {
            "reward_minus_rogue_ts": mean_of((totals["reward"][:, best, -1] - rogue_ts_reward) / decisions),
            "growth_exponent": growth_exponent(totals["same_state_regret"][:, best], steps),
            "running_mean": {measure: column_means(totals[measure][:, best] / steps) for measure in MEASURES},
            "tried": tried,
        }
    return {"decisions": decisions, "steps": steps.tolist(), "policies": policies}


def growth_exponent(totals: Floats, steps: Ints) -> Estimate:
    """The k in total regret ∝ t^k: 1 for a policy that never learns, and 0 for regret that stops growing.

    It is the slope of log mean regret on log t, over the last nine tenths of the run. `totals` is (trial,
    recorded step), and the standard error is from a bootstrap of the trials.
    """
    late = steps >= steps[-1] / 10

    def slope(regret: Floats) -> Floats:
        log_regret = np.log(np.maximum(regret[..., late], 1e-300))
        return np.polyfit(np.log(steps[late]), log_regret.T, deg=1)[0]

    trials = len(totals)
    times_drawn = stream(0, "bootstrap").multinomial(trials, [1 / trials] * trials, _RESAMPLES)
    resampled_slopes = slope(times_drawn @ totals)  # a sum has the same slope as a mean
    return with_normal_interval(float(slope(totals.mean(axis=0))), float(resampled_slopes.std(ddof=1)))


def _table(title: str, policies: Result) -> Table:
    header = [
        "policy",
        "setting",
        "reward",
        "less ROGUE-TS's",
        "same-state regret",
        "own-path regret",
        "growth exponent",
    ]
    rows = [
        [
            name,
            ", ".join(f"{key} {value:g}" for key, value in policy["setting"].items()),
            plus_or_minus(policy["reward"]),
            plus_or_minus(policy["reward_minus_rogue_ts"]),
            plus_or_minus(policy["same_state_regret"], digits=4),
            plus_or_minus(policy["own_path_regret"], digits=4),
            plus_or_minus(policy["growth_exponent"], digits=2),
        ]
        for name, policy in policies.items()
    ]
    return Table(f"{title}, per pull. The paper bounds the growth exponent of regret by 0.75", header, rows)
