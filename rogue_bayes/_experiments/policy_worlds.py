"""The worlds of the policy benchmark: some in which the model is right, and some in which it is wrong."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.seeds import stream
from rogue_bayes._logs.trial_log import LogInfo, TrialLog
from rogue_bayes._policy.batch import BatchPolicy, FixedRates
from rogue_bayes._priors.make import make_priors
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import Term
from rogue_bayes._simulation.engine import run_trials
from rogue_bayes._simulation.fixed_rates import best_rates


class Lived(NamedTuple):
    """One trial. With one seed, every policy meets the same people and the same noise."""

    log: TrialLog
    gain: float  # the mean outcome, were the arms drawn again at their probabilities, less that of no prompt


@dataclass(frozen=True)
class RightWorld:
    truth: Population
    also_with_fade: bool = False

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.truth.terms

    @property
    def arms(self) -> int:
        return len(self.truth.arms)

    @property
    def shared_dose(self) -> bool:
        return self.truth.shared_dose

    def live(self, policy: BatchPolicy, participants: int, decisions: int, seed: int) -> Lived:
        people = self.truth.draw_people(participants, stream(seed, "people"))
        trial, never = (
            run_trials(people, each, decisions, seed) for each in (policy, FixedRates(np.eye(self.arms)[0]))
        )
        return Lived(
            trial.log(), float(np.vecdot(trial.probabilities, trial.means).mean() - never.reward.mean())
        )

    def best_rates(self, decisions: int, seed: int) -> Floats:
        bounds = np.zeros(self.arms), np.ones(self.arms)
        return best_rates(make_priors(self.truth), decisions, *bounds, stream(seed, "rates"))


@dataclass(frozen=True)
class WrongWorld:
    """One kind of prompt, simulated without the model's code. Noise has SD 1, and personal levels SD 0.5.

    `effect` takes the step, each person's dose at A = 0.9, and a trait of theirs that is uniform on (0, 1).
    """

    effect: Callable[[int, Floats, Floats], Floats]
    terms, arms, shared_dose, also_with_fade = (), 2, False, True

    def live(self, policy: BatchPolicy, participants: int, decisions: int, seed: int) -> Lived:
        rng, z = stream(seed, "world"), np.zeros((participants, 0))
        level, trait, dose = (
            rng.normal(0, 0.5, participants),
            rng.random(participants),
            np.zeros(participants),
        )
        arm = np.empty((participants, decisions), dtype=np.int64)
        outcome, sending, effect = np.empty((3, *arm.shape))
        for t in range(decisions):
            sending[:, t], effect[:, t] = policy.probabilities(t, z)[:, 1], self.effect(t, dose, trait)
            arm[:, t] = rng.random(participants) < sending[:, t]
            outcome[:, t] = level + arm[:, t] * effect[:, t] + rng.normal(size=participants)
            policy.update(t, arm[:, t], outcome[:, t], z)
            dose += 0.1 * (arm[:, t] - dose)
        return Lived(_log(arm, outcome, sending), float(np.mean(sending * effect)))

    def best_rates(self, decisions: int, seed: int) -> Floats:
        tried = [np.array([1 - rate, rate]) for rate in np.linspace(0.3, 1, 15)]
        return max(tried, key=lambda rates: self.live(FixedRates(rates), 200, decisions, seed).gain)


def _log(arm: Ints, outcome: Floats, sending: Floats) -> TrialLog:
    person, time = np.indices(arm.shape)
    return TrialLog(
        participants=tuple(f"p{index:04}" for index in range(len(arm))),
        arms=("none", "prompt"),
        person=person.ravel(),
        time=time.ravel(),
        arm=arm.ravel(),
        outcome=outcome.ravel(),
        available=np.ones(arm.size, dtype=bool),
        probability=np.where(arm == 1, sending, 1 - sending).ravel(),
        info=LogInfo(source="simulation", simulated=True),
    )


def _novelty(step: int, dose: Floats, trait: Floats) -> Floats:
    return (0.5 + 0.4 * trait) * 0.985**step


def _threshold(step: int, dose: Floats, trait: Floats) -> Floats:
    return np.where(dose < 0.5 + 0.3 * trait, 0.6, 0.0)


def _high_threshold(step: int, dose: Floats, trait: Floats) -> Floats:
    """A pilot at a rate of a half hardly ever gets there."""
    return np.where(dose < 0.75 + 0.15 * trait, 0.4, 0.0)


def _floor(step: int, dose: Floats, trait: Floats) -> Floats:
    return np.maximum(0.5 + 0.4 * trait - 1.4 * dose, 0)


_example = Population.example
_RECEPTIVE = tuple(
    Term("receptive", 0.4, 0.49, arm=arm, two_values=(0, 1) if arm else None)
    for arm in (None, "walk", "stand")
)

type World = RightWorld | WrongWorld

WORLDS: dict[str, World] = {
    "similar": RightWorld(_example()),
    "varied": RightWorld(_example(tau_v=0.5, tau_S=0.6)),
    "fast": RightWorld(_example(mu_A=1)),
    "strong": RightWorld(_example(theta=(0, 1, 0.5), mu_S=(0, -1.8, -1)), also_with_fade=True),
    "two-arms": RightWorld(
        _example(arms=("none", "walk"), theta=(0, 0.6), mu_S=(0, -0.9), mu_A=2.2), also_with_fade=True
    ),
    "no-wear": RightWorld(_example(theta=(0, 0.3, 0.15), mu_S=0, tau_S=0)),
    "habit": RightWorld(_example(theta=(0, -0.1, 0.1), mu_S=(0, 0.6, 0))),
    "shared": RightWorld(
        _example(
            terms=_RECEPTIVE,
            shared_dose=True,
            theta=(0, 0.8, 0.6),
            gamma=(0, 0.8, 0.4),
            mu_S=(0, -2, -2),
            mu_A=2.2,
        )
    ),
    "novelty": WrongWorld(_novelty),
    "threshold": WrongWorld(_threshold),
    "high-threshold": WrongWorld(_high_threshold),
    "floor": WrongWorld(_floor),
}
