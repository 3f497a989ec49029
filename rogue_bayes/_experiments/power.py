"""The paper's experiments on clipping: the power of its pooled test, against the regret that buys it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from rogue_bayes._analysis.pooled_core import pool, series_estimates
from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Table
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments import figures, regret, worlds
from rogue_bayes._experiments.study import Estimate, Findings, Result, Study, estimate, rate, shown
from rogue_bayes._planning.formulas import minimum_probability
from rogue_bayes._policy.batch import BatchPolicy, Uniform
from rogue_bayes._policy.clipping import Clipped
from rogue_bayes._policy.kalman import KalmanBank
from rogue_bayes._policy.named import CLIPPED
from rogue_bayes._policy.thompson import Thompson
from rogue_bayes._policy.ucb import RogueUcb
from rogue_bayes._simulation.engine import run_trials

PARTICIPANTS = 15  # the paper says both 15 and 10, and gives no number for the workplace
TOY: dict[str, Any] = {"decisions": 90, "effect": 1.0, "batch": 50}
WORKPLACE: dict[str, Any] = {"decisions": 210, "effect": 0.4, "batch": 50}
WORKPLACE_RACE = {"decisions": 1000, "batch": 5}
POWER_TRIALS_PER_RACE = 25
POLICIES = ("uniform", "rogue-ts", "rogue-ts-clipped", "rogue-ucb", "rogue-ucb-clipped")
# Each result's label, and the name under which a trial records it.
_PER_PULL = {
    "regret_per_pull": ("same-state regret", "same_state_regret"),
    "own_path_regret_per_pull": ("own-path regret", "own_path_regret"),
    "reward_per_pull": ("reward", "reward"),
    "series_without_estimator": ("series with no estimator", "no_estimator"),
}


def clipped_trials(
    index: int, seed: int, *, make_world: regret.MakeWorld, decisions: int, effect: float, batch: int
) -> Result:
    """Whole trials under each policy, tested with the true dynamics at a family-wise level of 0.05."""
    world = make_world(batch, stream(seed, "world"))
    people = world.people
    _, participants, arms = people.A.shape
    needed = minimum_probability(
        participants=participants,
        decisions=decisions,
        effect=effect,
        arms=arms,
        persistence=people.A,
        sigma=people.sigma,
    ).max(axis=-1, keepdims=True)
    p_min = np.minimum(needed, 1 / arms)
    trials = [
        {"p_min": p_min[at].mean(), "infeasible": np.mean(needed[at] > 1 / arms)} for at in range(batch)
    ]
    for name in POLICIES:
        run = run_trials(people, _policy(name, world, decisions, p_min), decisions, seed)
        series = series_estimates(
            run.arm,
            run.outcome,
            run.available,
            arms=arms,
            A=people.A,
            B=people.B,
            K=people.K,
            sigma=people.sigma,
        )
        found = {measure: getattr(run, measure).mean(axis=(1, 2)) for measure in regret.MEASURES}
        found |= {"reject": pool(series).reject, "no_estimator": 1 - series.exists.mean(axis=(1, 2))}
        for at, trial in enumerate(trials):
            trial[name] = {key: values[at] for key, values in found.items()}
    return {"trials": trials}


def _policy(name: str, world: worlds.World, decisions: int, p_min: Floats) -> BatchPolicy:
    batch, arms = world.people.A.shape[:-1], world.people.arms
    if name == "uniform":
        return Uniform(len(arms))
    is_ucb = name.startswith("rogue-ucb")
    policy = (
        RogueUcb(world.prior, batch, decisions)
        if is_ucb
        else Thompson(KalmanBank(world.prior, batch), points=64)
    )
    return Clipped(policy, arms, p_min) if name.endswith(CLIPPED) else policy


def _findings(
    title: str, trials: Sequence[Result], rates: dict[str, tuple[str, slice]], planned: float
) -> Findings:
    """`rates` has each rate's label, and the active arms that must all be rejected. The last is power."""
    found: dict[str, dict[str, Estimate]] = {}
    for name in POLICIES:
        reject = np.array([trial[name]["reject"] for trial in trials])
        found[name] = {key: rate(reject[:, arms].all(axis=1)) for key, (_, arms) in rates.items()}
        found[name] |= {
            key: estimate([t[name][stored] for t in trials]) for key, (_, stored) in _PER_PULL.items()
        }
    results: Result = {
        name: {
            key + suffix: value[part]
            for key, value in each.items()
            for suffix, part in (("", "mean"), ("_se", "se"))
        }
        for name, each in found.items()
    }
    floor = {key: float(np.mean([trial[key] for trial in trials])) for key in ("p_min", "infeasible")}
    labels = [label for label, _ in (rates | _PER_PULL).values()]
    rows = [[name, *map(shown, each.values())] for name, each in found.items()]
    power = list(rates)[-1]
    points = {name: (each["regret_per_pull"], each[power]) for name, each in found.items()}
    notes = [
        f"Each participant has the p_min of their most demanding arm: {floor['p_min']:.3f} on average. "
        f"For {floor['infeasible']:.1%} of them it was infeasible, and they got equal probabilities.",
        regret.NOTES[0],
    ]
    figure = figures.trade_off(title, rates[power][0].capitalize(), points, planned)
    return Findings(
        results | {"clipping": floor}, [Table(title, ["policy", *labels], rows)], {"power": figure}, notes
    )


def run_toy(study: Study) -> Findings:
    task = partial(clipped_trials, make_world=partial(worlds.power_toy, participants=PARTICIPANTS), **TOY)
    trials = study.run_batches("power", task, study.replications, TOY["batch"])
    rates = {"type_one_error": ("type I error", slice(1, 2)), "power": ("power", slice(0, 1))}
    return _findings("Power against regret in the paper's simulation", trials, rates, planned=0.9)


def run_workplace(study: Study) -> Findings:
    population, source = worlds.chosen_population(study.priors, worlds.WORKPLACE)
    make_world = partial(worlds.from_population, population=population, participants=PARTICIPANTS)
    races = max(2, study.replications // POWER_TRIALS_PER_RACE)
    race = regret.run_race(study, "The workplace design", make_world, races, **WORKPLACE_RACE)
    task = partial(clipped_trials, make_world=make_world, **WORKPLACE)
    trials = study.run_batches("power", task, study.replications, WORKPLACE["batch"])
    rates = {"joint_power": ("joint power", slice(None))}
    power = _findings("Joint power against regret in the workplace design", trials, rates, planned=0.8)
    return Findings(
        {"regret": race.results, "power": power.results},
        [*race.tables, *power.tables],
        {**race.figures, **power.figures},
        list(dict.fromkeys([source, *race.notes, *power.notes])),
    )
