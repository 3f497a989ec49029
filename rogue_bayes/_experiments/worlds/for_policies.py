"""The worlds of the policy benchmark: eight in which the model is right, and six in which it is wrong.

A policy is scored by its gain: its mean outcome, less that of never prompting the same people. A dose is an
arm's recent use, from 0 to 1.
"""

from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.seeds import stream
from rogue_bayes._experiments.worlds.independent import STATE, EffectCurve, IndependentScenario
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._policy.batch import AlwaysBaseline, BatchPolicy, FixedRates, History
from rogue_bayes._priors.make import make_priors
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import Term
from rogue_bayes._simulation.engine import run_trials
from rogue_bayes._simulation.fixed_rates import best_rates

DECISIONS = 210  # in a pilot and in the trial after it, unless a world says otherwise


def gain(history: History, never_prompted: History) -> float:
    """Each decision counts at its expectation over the policy's probabilities, so the draw adds no noise."""
    return float(np.vecdot(history.probabilities, history.means).mean() - never_prompted.reward.mean())


@dataclass(frozen=True)
class ModelIsRight:
    """Participants from a population of the ROGUE model."""

    population: Population
    decisions: int = DECISIONS

    @property
    def arms(self) -> int:
        return len(self.population.arms)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.population.terms

    def run(
        self, policy: BatchPolicy, participants: int, decisions: int, seed: int
    ) -> tuple[History, TrialLog]:
        """One trial. Under one seed, every policy meets the same people and the same noise."""
        people = self.population.draw_people(participants, stream(seed, "people"))
        trial = run_trials(people, policy, decisions, seed)
        return trial, trial.log()

    def best_rates(self, decisions: int, seed: int) -> Floats:
        """The fixed probabilities of the arms that gain most."""
        known = make_priors(self.population)
        return best_rates(known, decisions, np.zeros(self.arms), np.ones(self.arms), stream(seed, "rates"))


# Where no formula gives the best fixed rate of prompts, each of these is tried on this many people.
_RATES_TO_TRY = np.linspace(0.1, 1, 19)
_PEOPLE_TO_TRY_ON = 200


@dataclass(frozen=True)
class ModelIsWrong:
    """As `ModelIsRight`, for a scenario with none of the model's code. Its first prompt is its best."""

    scenario: IndependentScenario
    decisions: int = DECISIONS

    @property
    def arms(self) -> int:
        return len(self.scenario.arms)

    @property
    def terms(self) -> tuple[Term, ...]:
        """The state is the first column of the scenario's z, and is not centred."""
        return (Term(STATE, center=0.0, spread=1.0),) if self.scenario.state_is_logged else ()

    def run(
        self, policy: BatchPolicy, participants: int, decisions: int, seed: int
    ) -> tuple[History, TrialLog]:
        return self.scenario.run(policy, participants, decisions, seed)

    def best_rates(self, decisions: int, seed: int) -> Floats:
        def history_under(policy: BatchPolicy) -> History:
            history, _ = self.run(policy, _PEOPLE_TO_TRY_ON, decisions, seed)
            return history

        never_prompted = history_under(AlwaysBaseline(self.arms))
        baseline, best_prompt = np.eye(self.arms)[:2]
        candidates = [(1 - rate) * baseline + rate * best_prompt for rate in _RATES_TO_TRY]
        return max(candidates, key=lambda rates: gain(history_under(FixedRates(rates)), never_prompted))


type BenchmarkWorld = ModelIsRight | ModelIsWrong


# Effects of a prompt that the model cannot follow. Each person's trait is uniform on (0, 1).


def _novelty(step: int, dose: Floats, trait: Floats) -> Floats:
    return (0.5 + 0.4 * trait) * 0.985**step


def _threshold(step: int, dose: Floats, trait: Floats) -> Floats:
    return np.where(dose < 0.5 + 0.3 * trait, 0.6, 0.0)


def _high_threshold(step: int, dose: Floats, trait: Floats) -> Floats:
    return np.where(dose < 0.75 + 0.15 * trait, 0.4, 0.0)


def _wear_down_to_zero(step: int, dose: Floats, trait: Floats) -> Floats:
    return np.maximum(0.5 + 0.4 * trait - 1.4 * dose, 0)


def _wrong(description: str, curve: EffectCurve) -> ModelIsWrong:
    return ModelIsWrong(IndependentScenario(description, effect_curve=curve, persistence=0.9))


# A yes-or-no covariate, true at 40% of decisions, which also moderates both prompts.
_RECEPTIVE = (
    Term("receptive", center=0.4, spread=0.49),
    Term("receptive", center=0.4, spread=0.49, arm="walk", two_values=(0, 1)),
    Term("receptive", center=0.4, spread=0.49, arm="stand", two_values=(0, 1)),
)

# Each right world changes a little of the example population. θ is an arm's level when rested, S its change
# under constant use, μ_A the logit of the share of that change that lasts a decision, and each τ a spread.
WORLDS: dict[str, BenchmarkWorld] = {
    "similar": ModelIsRight(Population.example()),
    "varied": ModelIsRight(Population.example(tau_v=0.5, tau_S=0.6)),
    "fast": ModelIsRight(Population.example(mu_A=1)),
    "strong": ModelIsRight(Population.example(theta=(0, 1, 0.5), mu_S=(0, -1.8, -1))),
    "two-arms": ModelIsRight(
        Population.example(arms=("none", "walk"), theta=(0, 0.6), mu_S=(0, -0.9), mu_A=2.2)
    ),
    "no-wear": ModelIsRight(Population.example(theta=(0, 0.3, 0.15), mu_S=0, tau_S=0)),
    "habit": ModelIsRight(Population.example(theta=(0, -0.1, 0.1), mu_S=(0, 0.6, 0))),
    "shared": ModelIsRight(
        Population.example(
            terms=_RECEPTIVE,
            shared_dose=True,
            theta=(0, 0.8, 0.6),
            gamma=(0, 0.8, 0.4),
            mu_S=(0, -2, -2),
            mu_A=2.2,
        )
    ),
    "novelty": _wrong("The effect fades with time, whatever is sent.", _novelty),
    "threshold": _wrong("Prompts work in full up to some dose, and then not at all.", _threshold),
    "high-threshold": _wrong(
        "The same, at a dose that a pilot at a rate of 0.5 seldom meets.", _high_threshold
    ),
    "floor": _wrong("The effect wears down with dose, but never below zero.", _wear_down_to_zero),
    "faint": ModelIsWrong(IndependentScenario("A small, steady benefit in loud noise.", effects=(0.08,))),
    "short": ModelIsWrong(
        IndependentScenario(
            "A short trial of two prompts that wear together, and help most in a state that is logged.",
            effects=(0.5, 0.3),
            state_effect=0.8,
            wear=-1.6,
            shared_dose=True,
            persistence=0.85,
            state_is_logged=True,
        ),
        decisions=50,
    ),
}
