"""Power, found by simulating whole clipped trials from the priors and analysing each one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rogue_bayes._analysis.corrected_core import corrected_contrasts, series_sums
from rogue_bayes._core.arrays import Bools, Floats, against_baseline
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.seeds import stream
from rogue_bayes._policy.named import make_policy
from rogue_bayes._priors.file import Priors
from rogue_bayes._randomization.wcls_core import wcls_contrasts
from rogue_bayes._replication.runner import Runner
from rogue_bayes._rogue.regressors import applies, regressor_matrix
from rogue_bayes._simulation.engine import Trials, conditions_of, run_trials

GREEDY, AHEAD = "rogue-ts", "rogue-ts-ahead"
PEOPLE_PER_BATCH = 1000
DECISIONS_PER_BATCH = 1_000_000


@dataclass(frozen=True)
class Scenario:
    """One trial is run at the largest sizes, and analysed at every pair of them.

    That is exact, because the policy treats each participant alone and does not know when the trial ends.
    One that looks ahead does know, so it is run once for each length.
    """

    priors: Priors
    participants: tuple[int, ...]
    decisions: tuple[int, ...]
    p_min: float
    effect: float | None  # every active arm's θ_a − θ_0; None leaves the pilot's posterior of it
    test: str | None  # "corrected", "wcls", or None for rewards alone
    alpha: float
    quick: bool = True
    policy: str = GREEDY
    p_max: tuple[float, ...] | None = None  # by arm


@dataclass(frozen=True)
class Estimate:
    """A simulated figure and its Monte Carlo standard error."""

    value: float
    se: float

    @classmethod
    def of(cls, values: Floats | Bools) -> "Estimate":
        return cls(float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values)))

    @classmethod
    def of_share(cls, events: Bools) -> "Estimate":
        # Half an event either way keeps the error above zero when every trial gave the same answer.
        share = (events.sum() + 0.5) / (len(events) + 1)
        return cls(float(events.mean()), math.sqrt(share * (1 - share) / len(events)))


@dataclass(frozen=True)
class Outcomes:
    reject: Bools  # (trial, participants, decisions, active arm)
    reward: Floats  # (trial, decisions): the mean expected outcome of the arms played
    regret: Floats  # (trial, decisions): against the best arm in the same state
    as_delivered: Floats  # (trial, active arm): the true effect, at the largest sizes

    def power(self, participants: int = 0, decisions: int = 0) -> Estimate:
        """The chance of detecting every active arm, at the sizes with these indices."""
        return Estimate.of_share(self.reject[:, participants, decisions].all(axis=-1))

    def rejection_rate(self) -> Estimate:
        """For each comparison. Trials are the units, but the error is never less than if arms were."""
        reject = self.reject[:, 0, 0]
        by_trial = Estimate.of(reject.mean(axis=-1))
        return replace(by_trial, se=max(by_trial.se, Estimate.of_share(reject.ravel()).se))


def simulate_scenario(scenario: Scenario, trials: int, seed: int, runner: Runner, label: str) -> Outcomes:
    """With one seed, scenarios of one size meet the same people and noise, so they are paired."""
    if scenario.policy == AHEAD and len(scenario.decisions) > 1:
        runs = [
            simulate_scenario(replace(scenario, decisions=(length,)), trials, seed, runner, label)
            for length in scenario.decisions
        ]
        return Outcomes(
            np.concatenate([run.reject for run in runs], axis=2),
            np.hstack([run.reward for run in runs]),
            np.hstack([run.regret for run in runs]),
            runs[-1].as_delivered,
        )
    people, length = max(scenario.participants), max(scenario.decisions)
    most = PEOPLE_PER_BATCH if scenario.quick else PEOPLE_PER_BATCH // 10
    batch = max(1, min(most // people, DECISIONS_PER_BATCH // (people * length), trials // 2))
    run = runner.replicate(
        partial(_batch, scenario, trials, batch), math.ceil(trials / batch), seed=seed, label=label
    )
    if run.failures:
        raise InputError(f"Some simulated trials failed, so no power can be given. {run}")
    joined = {
        key: np.concatenate([each[key] for each in run.finished])
        for key in ("reject", "reward", "regret", "as_delivered")
    }
    return Outcomes(**joined)


def _batch(scenario: Scenario, trials: int, batch: int, index: int, seed: int) -> dict[str, Any]:
    priors, count = scenario.priors, min(batch, trials - index * batch)
    people, length = max(scenario.participants), max(scenario.decisions)
    rng = stream(seed, "design")
    population = priors.population.select(rng.integers(len(priors.population.theta), size=count))
    if scenario.effect is not None:
        active = np.arange(len(priors.arms)) > 0
        population = replace(
            population, theta=population.theta[:, :1] + priors.info.goal * scenario.effect * active
        )
        # Δ then is the whole difference at rest: a hurdle's chance of zero starts equal in all arms.
        population = replace(population, hurdle_theta=population.hurdle_theta[:, :1] + 0.0 * active)
    name = "uniform" if scenario.p_min * len(priors.arms) >= 1 - 1e-9 else scenario.policy
    floor = scenario.p_min if name != "uniform" and scenario.p_min else None
    policy = make_policy(
        name, priors, (count, people), length, seed, p_min=floor, p_max=scenario.p_max, quick=scenario.quick
    )
    run = run_trials(population.draw_people(people, rng), policy, length, seed, **conditions_of(priors))

    def by_length(values: Floats) -> list[list[float]]:
        means = [
            np.nansum(values[..., :t], axis=(1, 2)) / np.maximum(run.available[..., :t].sum(axis=(1, 2)), 1)
            for t in scenario.decisions
        ]
        return list(np.transpose(means).tolist())

    reject = (
        [_analyse(run, scenario, t) for t in scenario.decisions]
        if scenario.test
        else np.zeros((1, 1, count, 1))
    )
    gains = against_baseline(run.means) * run.available[..., None]
    return {
        "reject": np.transpose(reject, (2, 1, 0, 3)).tolist(),
        "reward": by_length(run.reward),
        "regret": by_length(run.same_state_regret),
        "as_delivered": (
            gains.sum(axis=(1, 2)) / np.maximum(run.available.sum(axis=(1, 2)), 1)[:, None]
        ).tolist(),
    }


def _analyse(run: Trials, scenario: Scenario, length: int) -> Sequence[Bools]:
    """Each trial's rejections after `length` decisions, for each number of participants."""
    people, arms = run.people, len(run.people.arms)
    steps = np.broadcast_to(np.arange(run.arm.shape[-1]), run.arm.shape)
    z = regressor_matrix(people.terms, run.covariates, steps)[:, :, :length]
    played, outcome = run.arm[..., :length], run.goal * run.outcome[..., :length]
    if scenario.test == "corrected":
        known = np.einsum("rptj,rj->rpt", z * applies(people.terms, people.arms)[played], people.gamma)
        sums = series_sums(played, outcome - known, arms, people.shared_dose)
        return [corrected_contrasts(sums.first(n)).reject(scenario.alpha) for n in scenario.participants]
    z = z[..., [term.arm is None for term in people.terms]]
    arrays: tuple[Any, ...] = played, outcome, run.probability[..., :length], np.isfinite(outcome)
    return [
        wcls_contrasts(
            *(each[:, :n] for each in arrays), arms=arms, controls=z[:, :n], alpha=scenario.alpha
        ).reject
        for n in scenario.participants
    ]
