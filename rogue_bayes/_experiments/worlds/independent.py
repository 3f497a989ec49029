"""Trials that the ROGUE model does not describe, for finding out what our methods claim when it is wrong.

Nothing here may use the model's code, in `_rogue`, or one mistake could sit in both and go unseen.

    IndependentScenario    the settings: what is true of the participants, and how their prompts are assigned
    IndependentWorld       its participants during one run of the loop in `_policy/batch.py`
    ShiftedRates           its way of assigning prompts, as a policy

Arm 0 sends nothing. Each active arm has a dose, which is its recent use, from 0 to 1. At decision t,

    mean with no prompt = level + common_novelty·novelty^t + wave + state_level·state
                          + carry_over·(all doses together)
    an arm's effect     = (effects + personal deviation)·novelty^t + wear·dose + effect_curve
                          + state_effect·state + wave/2
    next dose           = persistence·dose + (1 − persistence)·(1 if the arm was sent)

The state is a yes-or-no circumstance that is drawn afresh at each decision. The log seldom has it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.seeds import stream
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._policy.batch import BatchPolicy, History, Situation, of_arm, run_loop

PER_DAY = 5  # decisions
WEEK = 7 * PER_DAY
LEVEL_SD = 0.5  # between people. The noise has an SD of 1.
STATE_SHARE = 0.4  # of the decisions are in the state
STATE = "state"  # its name in a log
# The columns of z, which the software that assigns prompts can see.
IN_STATE, LAST_OUTCOME, AVAILABLE = range(3)

# Each person's effect, from the step, all their doses together, and a trait that is uniform on (0, 1).
type EffectCurve = Callable[[int, Floats, Floats], Floats]


@dataclass(frozen=True)
class KnownTrial:
    """A simulated trial, with the truth about each active arm."""

    log: TrialLog
    as_delivered: dict[str, float]  # its mean effect over the log's analysed rows
    slope: dict[str, float]  # what a full dose adds to its effect, by the scenario's `wear`


@dataclass(frozen=True)
class IndependentScenario:
    """The settings of a world, and of how prompts are assigned in it. Each default leaves its feature out."""

    description: str

    # The effects of prompts.
    effects: tuple[float, ...] = (0.0,)  # of each active arm, at the start
    effect_spread: float = 0.0  # their SD between people
    novelty: float = 1.0  # they are multiplied by this at every decision
    wear: float = 0.0  # what a full dose adds to an arm's effect
    persistence: float = 0.95  # the share of a dose that lasts to the next decision
    shared_dose: bool = False  # wear follows all doses together, and not the arm's alone
    effect_curve: EffectCurve | None = None  # adds an effect of any other shape

    # The outcome, prompt or none.
    common_novelty: float = 0.0  # is added at the start, and multiplied by `novelty` at every decision
    carry_over: float = 0.0  # what a full dose of any prompts adds
    wandering: float = 0.0  # the SD of the steps of each level's random walk
    correlation: float = 0.0  # of the noise, at lag 1
    rhythm: float = 0.0  # the height of the weekly wave, whose phase differs between people
    state_level: float = 0.0  # what the state adds to the outcome
    state_effect: float = 0.0  # and to the effects
    binary: bool = False  # the outcome is 1 or 0, with log odds of (the mean above − 1)

    # What reaches the log.
    availability: float = 1.0  # the chance of being available
    rest: int = 0  # decisions for which a prompt makes a person unavailable
    dropout: float = 0.0  # the chance of leaving for good after an outcome below −1
    missing: float = 0.0  # the chance that an outcome is not recorded
    state_is_logged: bool = False  # as the moderator `STATE`

    # The probability of a prompt is 0.5, plus or minus each of these.
    state_rate: float = 0.0  # plus in the state
    reactive_rate: float = 0.0  # plus after a poor outcome: one below zero, or a binary one of 0
    learned_rate: float = 0.0  # up to this: plus for a person whose prompts have helped so far
    weekly_rate: float = 0.0  # by the toss of a coin for each person and week

    @property
    def arms(self) -> tuple[str, ...]:
        if len(self.effects) == 1:
            return ("none", "prompt")
        prompts = [f"prompt {number}" for number in range(1, len(self.effects) + 1)]
        return ("none", *prompts)

    def run(
        self, policy: BatchPolicy, participants: int, decisions: int, seed: int
    ) -> tuple[History, TrialLog]:
        """One trial under any fresh policy. Under one seed, all meet the same people and the same noise."""
        world = IndependentWorld(self, participants, stream(seed, "world"))
        history = run_loop(world, policy, decisions, stream(seed, "assignment"))

        enrolled = np.arange(decisions) < world.decisions_enrolled[:, None]
        model = "binary" if self.binary else None
        covariates = {STATE: np.stack(world.states, axis=1).astype(float)} if self.state_is_logged else {}
        info = LogInfo(
            source="simulation",
            simulated=True,
            decisions_per_day=PER_DAY,
            model=model,
            moderators=tuple(covariates),
        )
        ids = [f"p{index:04}" for index in range(participants)]
        return history, history.to_log(ids, self.arms, info, covariates=covariates, enrolled=enrolled)

    def trial(self, seed: int, participants: int = 37, decisions: int = 210) -> KnownTrial:
        """One trial, with prompts assigned as the scenario's own rates say."""
        policy = ShiftedRates(self, participants, stream(seed, "weekly coins"))
        history, log = self.run(policy, participants, decisions, seed)
        means = history.means[log.person, log.time][log.used]  # (row, arm)
        effects = (means[:, 1:] - means[:, :1]).mean(axis=0)
        return KnownTrial(
            log=log,
            as_delivered=dict(zip(self.arms[1:], effects.tolist(), strict=True)),
            slope=dict.fromkeys(self.arms[1:], self.wear),
        )


class IndependentWorld:
    """A scenario's participants, as a `World`. No draw depends on the arms, so policies meet the same luck.

    Those who drop out are still simulated. `decisions_enrolled` says how many rows each has in the log.
    """

    unavailable_arm = 0

    def __init__(self, scenario: IndependentScenario, participants: int, rng: np.random.Generator) -> None:
        active_arms = len(scenario.effects)
        self.shape: tuple[int, ...] = (participants, 1 + active_arms)
        self.decisions_enrolled = np.zeros(participants, dtype=int)
        self.states: list[Bools] = []  # who was in the state, at each step so far
        self._scenario = scenario
        self._participants = participants
        self._rng = rng
        # What is fixed about each participant.
        self._starting_effects = rng.normal(
            scenario.effects, scenario.effect_spread, (participants, active_arms)
        )
        self._trait = rng.random(participants)
        self._phase = rng.uniform(0, 2 * np.pi, participants)
        # What changes.
        self._level = rng.normal(0, LEVEL_SD, participants)
        self._noise = rng.normal(size=participants)
        self._dose = np.zeros((participants, active_arms))
        self._last_outcome = np.zeros(participants)  # whether or not it was recorded
        self._rest_left = np.zeros(participants, dtype=int)
        self._enrolled = np.ones(participants, dtype=bool)

    def situation(self, step: int) -> Situation:
        in_state = self._happens(STATE_SHARE)
        self.states.append(in_state)
        available = self._happens(self._scenario.availability) & (self._rest_left == 0)
        self._means = self._means_of_every_arm(step, in_state)
        z = np.column_stack([in_state, self._last_outcome, available]).astype(float)
        return Situation(available, z, self._means)

    def _means_of_every_arm(self, step: int, in_state: Bools) -> Floats:
        scenario = self._scenario
        wave = scenario.rhythm * np.sin(2 * np.pi * step / WEEK + self._phase)
        all_doses = self._dose.sum(axis=1)
        unprompted = self._level + wave + scenario.state_level * in_state + scenario.carry_over * all_doses
        unprompted += scenario.common_novelty * scenario.novelty**step

        wearing_dose = all_doses[:, None] if scenario.shared_dose else self._dose
        effects = self._starting_effects * scenario.novelty**step + scenario.wear * wearing_dose
        effects += (scenario.state_effect * in_state + wave / 2)[:, None]
        if scenario.effect_curve is not None:
            effects += scenario.effect_curve(step, all_doses, self._trait)[:, None]

        means = np.column_stack([unprompted, unprompted[:, None] + effects])
        return expit(means - 1) if scenario.binary else means

    def outcome(self, arm: Ints) -> Floats:
        """An unavailable participant has one too, as in a trial whose outcome comes from a sensor."""
        scenario = self._scenario
        mean = of_arm(self._means, arm)
        if scenario.binary:
            self._last_outcome = self._happens(mean).astype(float)
        else:
            innovation = np.sqrt(1 - scenario.correlation**2) * self._rng.normal(size=self._participants)
            self._noise = scenario.correlation * self._noise + innovation
            self._last_outcome = mean + self._noise
        return np.where(self._happens(scenario.missing), np.nan, self._last_outcome)

    def advance(self, arm: Ints) -> None:
        scenario = self._scenario
        sent = arm[:, None] == np.arange(1, self.shape[-1])  # by active arm
        self._dose += (1 - scenario.persistence) * (sent - self._dose)
        self._rest_left = np.where(arm > 0, scenario.rest, np.maximum(self._rest_left - 1, 0))
        self._level += scenario.wandering * self._rng.normal(size=self._participants)
        self.decisions_enrolled += self._enrolled
        leaves = (self._last_outcome < -1) & self._happens(scenario.dropout)
        self._enrolled &= ~leaves

    def _happens(self, chance: Floats | float) -> Bools:
        """A toss for each participant."""
        return self._rng.random(self._participants) < chance


class ShiftedRates:
    """A policy whose probability of a prompt is 0.5, shifted in the ways that a scenario's four rates say.

    The active arms share that probability equally. The learned shift is `learned_rate`·tanh(h/√(t + 1)),
    where h = 2·Σ (sent − probability)·outcome, over the available decisions so far, grows when prompts help.
    """

    def __init__(self, scenario: IndependentScenario, participants: int, rng: np.random.Generator) -> None:
        self._scenario = scenario
        self._participants = participants
        self._rng = rng
        self._helped = np.zeros(participants)  # h

    def probabilities(self, step: int, z: Floats) -> Floats:
        scenario = self._scenario
        if step % WEEK == 0:
            self._coin = self._rng.choice([-1, 1], self._participants)
        was_poor = z[:, LAST_OUTCOME] < (0.5 if scenario.binary else 0)
        self._any_prompt = (
            0.5
            + scenario.state_rate * np.where(z[:, IN_STATE], 1, -1)
            + scenario.reactive_rate * np.where(was_poor, 1, -1)
            + scenario.learned_rate * np.tanh(self._helped / np.sqrt(step + 1))
            + scenario.weekly_rate * self._coin
        )
        active_arms = len(scenario.effects)
        each_prompt = np.repeat(self._any_prompt[:, None] / active_arms, active_arms, axis=1)
        return np.column_stack([1 - self._any_prompt, each_prompt])

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        counts = (z[:, AVAILABLE] == 1) & ~np.isnan(outcome)
        self._helped += np.where(counts, 2 * ((arm > 0) - self._any_prompt) * outcome, 0)


# Those of the experiments "wrong-worlds" and "dose-test".
INDEPENDENT_SCENARIOS = {
    "novelty": IndependentScenario(
        "The effect is 0.7·0.985^t, whatever is sent.", effects=(0.7,), novelty=0.985
    ),
    "wandering": IndependentScenario(
        "No effect. Each level takes a random walk with steps of SD 0.07.", wandering=0.07
    ),
    "stratified": IndependentScenario(
        "No effect. In a state that the log omits, the outcome is 0.8 lower and the probability 0.7, "
        "not 0.3.",
        state_level=-0.8,
        state_rate=0.2,
    ),
    "reactive": IndependentScenario(
        "No effect. Noise has a lag-1 correlation of 0.5. The probability is 0.7 after a poor outcome, else "
        "0.3.",
        correlation=0.5,
        reactive_rate=0.2,
    ),
    "moderated": IndependentScenario(
        "The effect is 0.6 in a state that the log omits, and −0.4 otherwise.",
        effects=(-0.4,),
        state_effect=1.0,
    ),
    "wear": IndependentScenario("The effect is 0.7 − dose, with A = 0.95.", effects=(0.7,), wear=-1.0),
    "dropout": IndependentScenario(
        "Effects of 0.3 ± 0.3. After an outcome below −1, a person leaves with probability 0.03.",
        effects=(0.3,),
        effect_spread=0.3,
        correlation=0.3,
        dropout=0.03,
    ),
    "resting": IndependentScenario(
        "Effects of 0.3 ± 0.3. A prompt makes the next decision unavailable, and the probability moves "
        "between 0.2 and 0.8 with how much prompts have helped the person.",
        effects=(0.3,),
        effect_spread=0.3,
        learned_rate=0.3,
        rest=1,
    ),
    "weekly": IndependentScenario(
        "A weekly wave moves the outcome by ±0.5, and the effect of 0.3 by ±0.25.", effects=(0.3,), rhythm=0.5
    ),
    "carry-over": IndependentScenario(
        "The effect is 0.3. Recent prompts lower the outcome, whether or not another is sent.",
        effects=(0.3,),
        carry_over=-1.0,
        persistence=0.8,
    ),
    "three-arms": IndependentScenario(
        "Effects of 0.5 and 0 (± 0.2) that fade with time, with the reactive world's noise and "
        "probabilities. A fifth of the decisions are unavailable, and a tenth of the outcomes missing.",
        effects=(0.5, 0.0),
        effect_spread=0.2,
        novelty=0.99,
        correlation=0.5,
        reactive_rate=0.2,
        availability=0.8,
        missing=0.1,
    ),
    "binary": IndependentScenario(
        "A yes-or-no outcome. The log odds ratio is 0.7·0.985^t, with the stratified world's state.",
        effects=(0.7,),
        novelty=0.985,
        state_level=-0.8,
        state_rate=0.2,
        binary=True,
    ),
    "common-novelty": IndependentScenario(
        "No effect. Every arm's outcome, the baseline's too, has 0.7·0.985^t added to it.",
        common_novelty=0.7,
        novelty=0.985,
    ),
}
