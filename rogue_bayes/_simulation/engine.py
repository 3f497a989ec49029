"""Whole trials, run step by step and vectorised over (replication, participant)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.progress import Progress
from rogue_bayes._core.seeds import stream
from rogue_bayes._logs.trial_log import NO_ARM, LogInfo, TrialLog
from rogue_bayes._policy.batch import BatchPolicy, draw_arm, of_arm
from rogue_bayes._priors.file import Priors
from rogue_bayes._rogue.contexts import draw_covariates
from rogue_bayes._rogue.dynamics import indicator, next_state
from rogue_bayes._rogue.families import Gaussian
from rogue_bayes._rogue.population import People, law_of_every_arm
from rogue_bayes._rogue.regressors import moderators_of, regressor_matrix


@dataclass(frozen=True, eq=False)
class Trials:
    """What happened. Arrays are (*batch, participant, step), and some have a last axis over arms."""

    people: People
    arm: Ints  # where unavailable: the baseline if it is idle, else NO_ARM
    available: Bools
    outcome: Floats  # NaN where unavailable, or missing
    covariates: dict[str, NDArray[Any]]
    probabilities: Floats  # by arm: what the policy offered, whether or not the participant was available
    states: Floats  # by arm: x
    means: Floats  # by arm: the expected outcome in those states
    oracle_reward: Floats  # the expected outcome of a greedy oracle that follows its own path
    baseline_is_idle: bool
    goal: int = 1  # −1 if lower outcomes are better. Regret is a shortfall either way.

    @property
    def reward(self) -> Floats:
        """The expected outcome of the arm played. Like the regrets, it is NaN where unavailable."""
        return np.where(self.available, of_arm(self.means, self.arm), np.nan)

    @property
    def same_state_regret(self) -> Floats:
        return (self.goal * self.means).max(axis=-1) - self.goal * self.reward

    @property
    def own_path_regret(self) -> Floats:
        return self.goal * (self.oracle_reward - self.reward)

    @property
    def probability(self) -> Floats:
        """Of the arm played."""
        return np.where(self.available, of_arm(self.probabilities, self.arm), np.nan)

    def log(self, *replication: int) -> TrialLog:
        """One replication as a trial log. Give no index where there is no batch."""
        participants, decisions = self.arm[replication].shape
        width = len(str(participants))
        available = self.available[replication]
        probability = of_arm(self.probabilities[replication], self.arm[replication])
        return TrialLog(
            participants=tuple(f"p{number:0{width}}" for number in range(1, participants + 1)),
            arms=self.people.arms,
            person=np.repeat(np.arange(participants), decisions),
            time=np.tile(np.arange(decisions), participants),
            arm=self.arm[replication].ravel(),
            outcome=self.outcome[replication].ravel(),
            available=available.ravel(),
            probability=np.where(available, probability, np.nan).ravel(),
            covariates={name: values[replication].ravel() for name, values in self.covariates.items()},
            info=LogInfo(
                source="simulation",
                simulated=True,
                baseline_is_idle=self.baseline_is_idle,
                moderators=moderators_of(self.people.terms),
            ),
            probabilities=np.where(available[..., None], self.probabilities[replication], np.nan).reshape(
                -1, len(self.people.arms)
            ),
        )


def run_trials(
    people: People,
    policy: BatchPolicy,
    decisions: int,
    seed: int,
    *,
    availability: float = 1.0,
    response: float = 1.0,
    baseline_is_idle: bool = True,
    goal: int = 1,
    progress: bool = False,
) -> Trials:
    """Run x ← A·x + B·π + K under a policy that is fresh and has the batch shape `people.A.shape[:-1]`.

    With one seed every policy meets the same availability, covariates and noise, so comparisons are paired.
    A run holds about 110 bytes for each decision of three arms: split a very large study into several.
    """
    *batch, arms = people.A.shape
    shape = (decisions, *batch)  # time comes first while running, so that each step writes one block
    available = stream(seed, "availability").random(shape) < availability
    recorded = available & (stream(seed, "response").random(shape) < response)
    covariates = draw_covariates(people.terms, shape, stream(seed, "covariates"))
    noise, assignment = stream(seed, "outcomes"), stream(seed, "assignment")
    idle = 0 if baseline_is_idle else NO_ARM

    arm, outcome, oracle_reward = np.empty(shape, dtype=np.int64), np.empty(shape), np.empty(shape)
    probabilities, states, means = (np.empty((*shape, arms)) for _ in range(3))
    recursion = people.A, people.B, people.K
    x = oracle_x = people.x0
    with Progress("Simulating decisions", decisions, progress) as counter:
        for t in range(decisions):
            now = {name: values[t] for name, values in covariates.items()}
            z = regressor_matrix(people.terms, now, np.full(batch, t))
            law = law_of_every_arm(people, x, z)
            states[t], means[t], probabilities[t] = x, law.mean(), policy.probabilities(t, z)
            arm[t] = np.where(available[t], draw_arm(probabilities[t], assignment.random(batch)), idle)
            outcome[t] = np.where(recorded[t], of_arm(law.draw(noise), arm[t]), np.nan)
            policy.update(t, arm[t], outcome[t], z)
            x = next_state(x, indicator(arm[t], arms, people.shared_dose), *recursion)

            oracle_means = law_of_every_arm(people, oracle_x, z).mean()
            greedy = np.where(available[t], (goal * oracle_means).argmax(axis=-1), idle)
            oracle_reward[t] = np.where(available[t], of_arm(oracle_means, greedy), np.nan)
            oracle_x = next_state(oracle_x, indicator(greedy, arms, people.shared_dose), *recursion)
            counter.update(t + 1)

    def by_step(values: NDArray[Any]) -> NDArray[Any]:
        return np.moveaxis(values, 0, len(batch))

    return Trials(
        people=people,
        arm=by_step(arm),
        available=by_step(available),
        outcome=by_step(outcome),
        covariates={name: by_step(values) for name, values in covariates.items()},
        probabilities=by_step(probabilities),
        states=by_step(states),
        means=by_step(means),
        oracle_reward=by_step(oracle_reward),
        baseline_is_idle=baseline_is_idle,
        goal=goal,
    )


def conditions_of(priors: Priors) -> dict[str, Any]:
    """The keywords of `run_trials` for a trial like the pilot."""
    return {
        "availability": priors.availability,
        "response": priors.response,
        "baseline_is_idle": priors.info.baseline_is_idle,
        "goal": priors.info.goal,
    }


def people_from_recursion(
    arms: Sequence[str],
    *,
    theta: Floats,
    A: Floats,
    B: Floats,
    K: Floats,
    x0: Floats,
    sigma: Floats,
    H: ArrayLike = (1.0, 1.0),
) -> People:
    """Gaussian people from the paper's own parameters, whose expected outcome is H·(θ, x).

    `theta` is (*batch, arm), the others (*batch, participant, arm), and `H` has a further axis of length two.
    H is folded into the parameters, so the states of a run are H₁·x, plus whatever H₀ adds to θ.
    """
    H = np.asarray(H, dtype=float)
    batch, rest = theta.shape[:-1], K / (1 - A)
    no_terms = np.zeros((*batch, 0))
    return People(
        family=Gaussian.name,
        arms=tuple(arms),
        terms=(),
        theta=theta,
        gamma=no_terms,
        shape=np.ones(batch),
        hurdle_gamma=no_terms,
        hurdle_loading=np.zeros(batch),
        A=A,
        rest=H[..., 1] * rest + (H[..., 0] - 1) * theta[..., None, :],
        d=H[..., 1] * (x0 - rest),
        S=H[..., 1] * B / (1 - A),
        sigma=sigma,
        hurdle_level=np.zeros_like(A),
    )
