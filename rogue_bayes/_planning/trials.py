"""Power, found by simulating whole trials from the priors and analysing each one.

A trial draws one population from the priors and its participants from that, runs the policy with a floor
`p_min` on every arm's probability, and tests each active arm against the baseline. `search.py` does this for
many floors and sizes.

The *rested* effect is an arm's benefit before any wear, θ_a − θ_0, which the corrected pooled test is for.
The *as-delivered* effect is its average benefit over the trial, wear included, which WCLS is for. The priors'
`goal` is 1, or −1 where lower outcomes are better. A trial's *size* is its number of participants, and its
*length* is their number of decisions. A *term* is a column z of the outcome's regression, with coefficient γ.
Some terms may be the pieces of each arm's *curve* in time, which is zero at entry.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from rogue_bayes._analysis.corrected_estimator import Curves, corrected_contrasts, series_sums
from rogue_bayes._core.arrays import Bools, Floats, against_baseline
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.estimate import Estimate, of_replications, of_share, with_normal_interval
from rogue_bayes._core.seeds import stream
from rogue_bayes._policy.batch import BatchPolicy, Uniform
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.rules.budget import Budget
from rogue_bayes._priors.priors import Priors
from rogue_bayes._randomization.wcls_estimator import wcls_contrasts
from rogue_bayes._replication.runner import Replications, Runner
from rogue_bayes._rogue.families import every_parameter, family_named
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import applies, curve_terms, has_curves, regressor_matrix
from rogue_bayes._simulation.engine import Trials, conditions_of, run_trials

# The policies that can be planned for.
GREEDY = "rogue-ts"
AHEAD = "rogue-ts-ahead"
# The tests that a trial can be analysed by.
CORRECTED = "corrected"
WCLS = "wcls"
FEWEST_TRIALS = 10  # behind any simulated figure
# Trials run side by side in batches, which these keep within memory.
PEOPLE_PER_BATCH = 1000
PEOPLE_PER_BATCH_IF_DEPLOYED = 100
DECISIONS_PER_BATCH = 1_000_000
_ROUNDING = 1e-9  # a floor this close to 1/arms leaves the policy no choice


@dataclass(frozen=True)
class Scenario:
    """A trial to simulate. It is run at the largest sizes, and analysed at every pair of them.

    That is exact, because the policy treats each participant alone and does not know when the trial ends.
    One that looks ahead does know, so it is run once for each length.
    """

    priors: Priors
    participants: tuple[int, ...]  # the sizes
    decisions: tuple[int, ...]  # the lengths
    p_min: float
    effect: float | None  # every active arm's rested benefit; None leaves the pilot's posterior of it
    test: str | None  # CORRECTED, WCLS, or None for rewards alone
    alpha: float
    quick: bool = True  # whether a lighter policy stands in for the deployed one
    policy: str = GREEDY
    p_max: tuple[float, ...] | None = None  # by arm
    budget: Budget | None = None


@dataclass(frozen=True)
class Outcomes:
    """What each simulated trial gave. The axes `size` and `length` follow the scenario's."""

    reject: Bools  # (trial, size, length, active arm)
    reward: Floats  # (trial, length): the mean expected outcome of the arms played
    regret: Floats  # (trial, length): how far that fell short of the best arm in the same state
    as_delivered: Floats  # (trial, active arm): the true effect, at the largest size and length

    def power(self, size: int = 0, length: int = 0) -> Estimate:
        """The chance of detecting every active arm, at the size and length with these indices."""
        return of_share(self.reject[:, size, length].all(axis=-1))

    def rejection_rate(self) -> Estimate:
        """The share of comparisons that rejected.

        A trial's comparisons share a baseline, so the error is taken over trials. It is never less than for
        independent comparisons, which keeps it above zero when nothing rejected.
        """
        reject = self.reject[:, 0, 0]  # (trial, active arm), at the first size and length
        by_trial = of_replications(reject.mean(axis=-1))
        if_independent = of_share(reject.ravel())
        rate = with_normal_interval(by_trial.value, max(by_trial.se, if_independent.se))
        return replace(rate, lower=max(rate.lower, 0.0), upper=min(rate.upper, 1.0))


def simulate_scenario(scenario: Scenario, trials: int, seed: int, runner: Runner, label: str) -> Outcomes:
    """With one seed, scenarios of one size meet the same people and noise, so they are paired."""
    if scenario.policy == AHEAD and len(scenario.decisions) > 1:
        by_length = [
            simulate_scenario(replace(scenario, decisions=(length,)), trials, seed, runner, label)
            for length in scenario.decisions
        ]
        return Outcomes(
            reject=np.concatenate([each.reject for each in by_length], axis=2),
            reward=np.hstack([each.reward for each in by_length]),
            regret=np.hstack([each.regret for each in by_length]),
            as_delivered=by_length[-1].as_delivered,
        )
    per_batch = _trials_per_batch(scenario, trials)
    task = partial(_run_batch, scenario, trials, per_batch)
    batches = all_results(runner.replicate(task, math.ceil(trials / per_batch), seed=seed, label=label))
    names = [field.name for field in fields(Outcomes)]
    return Outcomes(**{name: np.concatenate([batch[name] for batch in batches]) for name in names})


def all_results(replications: Replications) -> list[dict[str, Any]]:
    """Every replication's result. Leaving out any that failed could bias a power, so that is refused."""
    if replications.failures:
        raise InputError(f"Some simulated trials failed, so no power can be given. {replications}")
    return replications.finished


def with_rested_effect(population: Population, effect: float) -> Population:
    """The population with θ_a = θ_0 + effect for every active arm, in each of its draws.

    In a hurdle family every arm also gets the baseline's chance of a zero, so that `effect` is the whole
    difference at rest. Any curves in time stay as they are, so `effect` is the one at entry.
    """
    arms = len(population.arms)
    is_active = np.arange(arms) > 0
    return replace(
        population,
        theta=population.theta[..., :1] + effect * is_active,
        hurdle_theta=np.repeat(population.hurdle_theta[..., :1], arms, axis=-1),
    )


def _trials_per_batch(scenario: Scenario, trials: int) -> int:
    """As many as fit, in at least two batches. A seed's results depend on it, so it ignores the workers."""
    participants = max(scenario.participants)
    decisions_per_trial = participants * max(scenario.decisions)
    most_people = PEOPLE_PER_BATCH if scenario.quick else PEOPLE_PER_BATCH_IF_DEPLOYED
    return max(1, min(most_people // participants, DECISIONS_PER_BATCH // decisions_per_trial, trials // 2))


def _run_batch(scenario: Scenario, trials: int, per_batch: int, index: int, seed: int) -> dict[str, Any]:
    """Batch number `index` of the trials, as lists with the names and shapes of `Outcomes`."""
    priors = scenario.priors
    count = min(per_batch, trials - index * per_batch)
    participants = max(scenario.participants)
    rng = stream(seed, "design")
    populations = priors.population.select(rng.integers(len(priors.population.theta), size=count))
    if scenario.effect is not None:
        populations = with_rested_effect(populations, priors.info.goal * scenario.effect)
    policy = _policy_for(scenario, (count, participants), seed)
    people = populations.draw_people(participants, rng)
    run = run_trials(people, policy, max(scenario.decisions), seed, **conditions_of(priors))

    if scenario.test:
        by_length = [_rejections(run, scenario, length) for length in scenario.decisions]
        reject = np.transpose(by_length, (2, 1, 0, 3))  # from (length, size, trial, active arm)
    else:
        reject = np.zeros((count, 1, 1, 1))
    return {
        "reject": reject.tolist(),
        "reward": _mean_by_length(run.reward, run.available, scenario.decisions).tolist(),
        "regret": _mean_by_length(run.same_state_regret, run.available, scenario.decisions).tolist(),
        "as_delivered": _true_as_delivered(run).tolist(),
    }


def _policy_for(scenario: Scenario, batch: tuple[int, int], seed: int) -> BatchPolicy:
    arms = len(scenario.priors.arms)
    if scenario.p_min * arms >= 1 - _ROUNDING:
        return Uniform(arms)  # the floors leave nothing to a policy, a cap or a budget
    return make_policy(
        scenario.policy,
        scenario.priors,
        batch,
        max(scenario.decisions),
        seed,
        p_min=scenario.p_min or None,
        p_max=scenario.p_max,
        budget=scenario.budget,
        quick=scenario.quick,
    )


def _mean_by_length(values: Floats, available: Bools, lengths: tuple[int, ...]) -> Floats:
    """From (trial, participant, step) to (trial, length): the mean over the available decisions so far."""
    means = []
    for length in lengths:
        total = np.nansum(values[..., :length], axis=(1, 2))
        count = available[..., :length].sum(axis=(1, 2))
        means.append(total / np.maximum(count, 1))
    return np.transpose(means)


def _true_as_delivered(run: Trials) -> Floats:
    """Each active arm's expected outcome less the baseline's, averaged over a trial's available decisions."""
    gains = against_baseline(run.means) * run.available[..., None]  # (trial, participant, step, active arm)
    count = run.available.sum(axis=(1, 2))
    return gains.sum(axis=(1, 2)) / np.maximum(count, 1)[:, None]


def _rejections(run: Trials, scenario: Scenario, length: int) -> list[Bools]:
    """For each size n, the test of the first n participants and `length` decisions: (trial, active arm)."""
    people = run.people
    arms = len(people.arms)
    steps = np.broadcast_to(np.arange(run.arm.shape[-1]), run.arm.shape)
    terms = tuple(term for term in people.terms if term.piece is None)  # no analysis is told the curves
    z = regressor_matrix(terms, run.covariates, steps)[:, :, :length]  # (trial, person, step, term)
    played = run.arm[..., :length]
    outcome = run.goal * run.outcome[..., :length]  # so that a benefit is positive

    if scenario.test == CORRECTED:
        # The test is given the true γ of these terms, so γ'z is simply taken off the outcome.
        z_of_arm_played = z * applies(terms, people.arms)[played]
        gamma = people.gamma.compress([term in terms for term in people.terms], axis=-1)
        gamma_z = np.einsum("rptj,rj->rpt", z_of_arm_played, gamma)
        curves = default_curves(people.family, people.arms, outcome) if has_curves(people.terms) else None
        sums = series_sums(played, outcome - gamma_z, arms, people.shared_dose, curves)
        return [corrected_contrasts(sums.first(n)).reject(scenario.alpha) for n in scenario.participants]

    controls = z[..., [term.arm is None for term in terms]]  # the terms that all arms share
    probability = run.probability[..., :length]
    observed = np.isfinite(outcome)
    return [
        wcls_contrasts(
            played[:, :n],
            outcome[:, :n],
            probability[:, :n],
            observed[:, :n],
            arms=arms,
            controls=controls[:, :n],
            alpha=scenario.alpha,
        ).reject
        for n in scenario.participants
    ]


def default_curves(family: str, arms: tuple[str, ...], outcome: Floats) -> Curves:
    """The curves that a default fit would give each trial. `outcome` is (trial, participant, step).

    Their pieces span the trial, whatever the pilot's length, and their prior scales with its outcomes.
    """
    length = outcome.shape[-1]
    spreads = []
    for trial in outcome:
        seen = trial[np.isfinite(trial)]
        varies = len(seen) > 1 and np.ptp(seen) > 0  # if not, there is no estimate, and any spread will do
        spreads.append(family_named(family).center_and_spread(seen)[1] if varies else 1.0)
    standardised_sd = float(every_parameter()["curve"].prior.sd)
    return Curves.of(curve_terms(arms, length), length, sd=standardised_sd * np.array(spreads))
