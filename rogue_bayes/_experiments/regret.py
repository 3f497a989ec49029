"""The paper's races for reward and regret: ROGUE-TS against ROGUE-UCB, REXP3 and naive Thompson sampling."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.display import Table
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments import figures, worlds
from rogue_bayes._experiments.study import Estimate, Findings, Result, Study, estimate, shown
from rogue_bayes._policy.batch import BatchPolicy, Uniform
from rogue_bayes._policy.kalman import KalmanBank
from rogue_bayes._policy.naive import FixedMeans
from rogue_bayes._policy.rexp3 import Rexp3
from rogue_bayes._policy.thompson import Thompson
from rogue_bayes._policy.ucb import RogueUcb
from rogue_bayes._simulation.engine import run_trials

TOY = {"decisions": 20_000, "batch": 20}
BIPOLAR = {"participants": 26, "decisions": 600, "batch": 5}
MEASURES = {
    "reward": "reward",
    "same_state_regret": "same-state regret",
    "own_path_regret": "own-path regret",
}
# Each policy's settings to try. `width` and `reach` are in standard deviations of the outcome.
GRIDS: dict[str, list[dict[str, float]]] = {
    "rogue-ts": [{}],
    "rogue-ucb": [{"radius": radius} for radius in (0.125, 0.25, 0.5, 1.0, 2.0, 4.0)],
    "naive-ts": [{"width": width} for width in (0.125, 0.25, 0.5, 1.0, 2.0)],
    "rexp3": [{"reach": reach, "variation": V} for reach, V in product((0.25, 1.0, 3.0), (0.01, 1.0))],
    "uniform": [{}],
}
NOTES = (
    "Both ROGUE policies know each person's A, B, K and σ, as in the paper. ROGUE-UCB is a reconstruction.",
    "Each baseline has the setting with the least same-state regret in these very runs. "
    "results.json holds every setting tried. ROGUE-TS is not tuned.",
)
_POINTS = 40
_RESAMPLES = 1000

type MakeWorld = Callable[[int, np.random.Generator], worlds.World]


def recorded_steps(decisions: int) -> Ints:
    return np.unique(np.geomspace(1, decisions, _POINTS).round().astype(np.int64))


def race(index: int, seed: int, *, make_world: MakeWorld, decisions: int, batch: int) -> Result:
    """For each trial, policy and measure: the running total for one person, as (setting, recorded step)."""
    world, at = make_world(batch, stream(seed, "world")), recorded_steps(decisions) - 1
    trials: list[Result] = [{name: {} for name in GRIDS} for _ in range(batch)]
    for name, grid in GRIDS.items():
        # The settings run side by side, along a leading axis.
        people = world.people.select(np.tile(np.arange(batch), (len(grid), 1)))
        run = run_trials(people, _policy(name, world, decisions), decisions, seed)
        for measure in MEASURES:
            totals = getattr(run, measure).mean(axis=-2).cumsum(axis=-1)[..., at]
            for number, trial in enumerate(trials):
                trial[name][measure] = totals[:, number]
        del run
    return {"trials": trials}


def _policy(name: str, world: worlds.World, decisions: int) -> BatchPolicy:
    people, grid = world.people, GRIDS[name]
    shape = (len(grid), *people.A.shape)
    setting = {key: np.array([each[key] for each in grid])[:, None, None] for key in grid[0]}
    # The model-free policies are told each trial's level and spread under uniform assignment.
    means = people.theta[:, None] + people.rest + people.S / shape[-1]
    center = means.mean(axis=(1, 2))[:, None]
    spread = np.sqrt(means.var(axis=(1, 2)) + np.mean(people.sigma**2, axis=(1, 2)))[:, None]
    match name:
        case "rogue-ts":
            return Thompson(KalmanBank(world.prior, shape[:-1]), points=64)
        case "rogue-ucb":
            return RogueUcb(world.prior, shape[:-1], decisions, setting["radius"])
        case "naive-ts":
            variance = (setting["width"] * spread) ** 2
            return Thompson(
                FixedMeans(shape, center[..., None], variance[..., None], people.sigma**2), points=64
            )
        case "rexp3":
            reach = setting["reach"] * spread
            return Rexp3(shape, decisions, center - reach, center + reach, setting["variation"])
    return Uniform(shape[-1])


def growth_exponent(totals: Floats, steps: Ints) -> Estimate:
    """The slope of log mean regret on log t over the last nine tenths of the run, with a bootstrap SE.

    `totals` is (trial, recorded step). Regret that stops growing has the exponent 0.
    """
    late = steps >= steps[-1] / 10

    def slope(means: Floats) -> Floats:
        return np.polyfit(np.log(steps[late]), np.log(np.maximum(means[..., late], 1e-300)).T, 1)[0]

    resampled = stream(0, "bootstrap").multinomial(len(totals), [1 / len(totals)] * len(totals), _RESAMPLES)
    return {"mean": float(slope(totals.mean(axis=0))), "se": float(slope(resampled @ totals).std(ddof=1))}


def summarise(trials: Sequence[Result], decisions: int) -> Result:
    steps = recorded_steps(decisions)
    default_reward = np.array([trial["rogue-ts"]["reward"][0][-1] for trial in trials])
    policies = {}
    for name, grid in GRIDS.items():
        totals = {measure: np.array([trial[name][measure] for trial in trials]) for measure in MEASURES}
        best = int(totals["same_state_regret"][..., -1].mean(axis=0).argmin())
        tried = [
            {"setting": setting}
            | {key: estimate(each[:, at, -1] / decisions) for key, each in totals.items()}
            for at, setting in enumerate(grid)
        ]
        policies[name] = tried[best] | {
            "reward_minus_rogue_ts": estimate((totals["reward"][:, best, -1] - default_reward) / decisions),
            "growth_exponent": growth_exponent(totals["same_state_regret"][:, best], steps),
            "running_mean": {key: estimate(each[:, best] / steps) for key, each in totals.items()},
            "tried": tried,
        }
    return {"decisions": decisions, "steps": steps.tolist(), "policies": policies}


def run_race(
    study: Study, title: str, make_world: MakeWorld, trials: int, decisions: int, batch: int
) -> Findings:
    task = partial(race, make_world=make_world, decisions=decisions, batch=batch)
    results = summarise(study.run_batches("regret", task, trials, batch), decisions)
    policies = results["policies"]
    rows = [
        [
            name,
            ", ".join(f"{key} {value:g}" for key, value in found["setting"].items()),
            *(shown(found[key]) for key in ("reward", "reward_minus_rogue_ts")),
            *(shown(found[key], 4) for key in ("same_state_regret", "own_path_regret")),
            shown(found["growth_exponent"], 2),
        ]
        for name, found in policies.items()
    ]
    header = [
        "policy",
        "setting",
        "reward",
        "less ROGUE-TS's",
        "same-state regret",
        "own-path regret",
        "growth exponent",
    ]
    panels = {
        f"Mean {label} so far": {name: found["running_mean"][key] for name, found in policies.items()}
        for key, label in MEASURES.items()
    }
    return Findings(
        results,
        [Table(f"{title}, per pull. The paper bounds the growth exponent of regret by 0.75", header, rows)],
        {"regret": figures.curves(title, "Pulls", results["steps"], panels, log=True)},
        NOTES,
    )


def run_toy(study: Study) -> Findings:
    return run_race(study, "The paper's Gaussian simulation", worlds.regret_toy, study.replications, **TOY)


def run_bipolar(study: Study) -> Findings:
    population, source = worlds.chosen_population(study.priors, worlds.BIPOLAR)
    make_world = partial(worlds.from_population, population=population, participants=BIPOLAR["participants"])
    found = run_race(
        study, "The bipolar design", make_world, study.replications, BIPOLAR["decisions"], BIPOLAR["batch"]
    )
    return Findings(found.results, found.tables, found.figures, [source, *found.notes])
