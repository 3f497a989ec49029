"""Trials in which the ROGUE model is wrong, simulated without any of its code."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._logs.trial_log import TrialLog

PER_DAY = 5
WEEK = 7 * PER_DAY
STATE_SHARE = 0.4  # of the rows are in a state that the log does not record


@dataclass(frozen=True)
class WorldTrial:
    """A log with the truth about each active arm."""

    log: TrialLog
    as_delivered: dict[str, float]
    wears: dict[str, bool]


@dataclass(frozen=True)
class OtherWorld:
    """Noise has SD 1 and personal levels SD 0.5. Every default leaves its feature out."""

    truth: str
    effects: tuple[float, ...] = (0.0,)  # of each active arm, at the start
    effect_spread: float = 0.0  # the SD between people
    novelty: float = 1.0  # the effects are multiplied by this at every decision
    wear: float = 0.0  # what a full dose adds to an arm's effect
    persistence: float = 0.95
    shared_dose: bool = False
    carry_over: float = 0.0  # what a full dose of any prompts adds to the outcome, prompt or none
    wandering: float = 0.0  # the SD of the steps of each level's random walk
    correlation: float = 0.0  # of the noise, at lag 1
    rhythm: float = 0.0  # the height of a weekly wave in the outcome, and half as high in the effects
    state_level: float = 0.0  # what the state adds to the outcome
    state_effect: float = 0.0  # and to the effects
    state_rate: float = 0.0  # the probability of a prompt is this much above 0.5 in the state, else below
    reactive_rate: float = 0.0  # the same, after an outcome below zero
    learned_rate: float = 0.0  # the same, for a person whose prompts have helped so far
    weekly_rate: float = 0.0  # the same, by the toss of a coin for each person and week
    availability: float = 1.0
    rest: int = 0  # decisions for which a prompt makes a person unavailable
    dropout: float = 0.0  # the chance of leaving for good after an outcome below −1
    missing: float = 0.0  # the chance that an outcome is not recorded
    binary: bool = False  # the outcome is then 1 with log odds of (its mean − 1)

    def trial(self, seed: int, participants: int = 37, decisions: int = 210) -> WorldTrial:
        rng, people, active = np.random.default_rng(seed), np.arange(participants), len(self.effects)
        level, noise = rng.normal(0, 0.5, participants), rng.normal(size=participants)
        own = self.effects + rng.normal(0, self.effect_spread, (participants, active))
        dose, wave = np.zeros((participants, active)), rng.uniform(0, 2 * np.pi, participants)
        last, helped, rested_at = np.zeros((3, participants))
        enrolled, rows = np.ones(participants, dtype=bool), []
        for t in range(decisions):
            if t % WEEK == 0:
                toss = rng.choice([-1, 1], participants)
            state = rng.random(participants) < STATE_SHARE
            available = (rng.random(participants) < self.availability) & (t >= rested_at)
            sending = 0.5 + self.weekly_rate * toss + self.learned_rate * np.tanh(helped / np.sqrt(t + 1))
            sending += self.state_rate * (2 * state - 1) + self.reactive_rate * np.where(last < 0, 1, -1)
            sent = available & (rng.random(participants) < sending)
            arm = sent * rng.integers(1, active + 1, participants)

            season, any_dose = self.rhythm * np.sin(2 * np.pi * t / WEEK + wave), dose.sum(axis=1)
            effect = own * self.novelty**t + self.wear * (any_dose[:, None] if self.shared_dose else dose)
            effect += (self.state_effect * state + season / 2)[:, None]
            unprompted = level + season + self.state_level * state + self.carry_over * any_dose
            means = self._mean(unprompted[:, None] + np.column_stack([np.zeros(participants), effect]))
            fresh = np.sqrt(1 - self.correlation**2) * rng.normal(size=participants)
            noise, mean = self.correlation * noise + fresh, means[people, arm]
            last = 1.0 * (rng.random(participants) < mean) if self.binary else mean + noise
            recorded = np.where(rng.random(participants) < self.missing, np.nan, last)
            rows.append((enrolled, arm, recorded, available, sending, means[:, 1:] - means[:, :1]))

            dose += (1 - self.persistence) * ((arm[:, None] == np.arange(1, active + 1)) - dose)
            helped += available * (sent - sending) * last * 2
            rested_at = np.where(sent, t + 1 + self.rest, rested_at)
            level += self.wandering * rng.normal(size=participants)
            enrolled = enrolled & ~((last < -1) & (rng.random(participants) < self.dropout))
        return self._recorded(*(np.stack(column, axis=1) for column in zip(*rows, strict=True)))

    def _mean(self, predictor: Floats) -> Floats:
        return expit(predictor - 1) if self.binary else predictor

    def _recorded(self, enrolled: np.ndarray, *columns: np.ndarray) -> WorldTrial:
        arm, outcome, available, sending, effects = (column[enrolled] for column in columns)
        active = len(self.effects)
        names = ["prompt"] if active == 1 else [f"prompt {index + 1}" for index in range(active)]
        probabilities = np.column_stack([1 - sending, *[sending / active] * active])
        probabilities[~available] = np.nan
        person, time = np.nonzero(enrolled)
        log = TrialLog(
            participants=tuple(f"p{index:04}" for index in range(len(enrolled))),
            arms=("none", *names),
            person=person,
            time=time,
            arm=arm,
            outcome=outcome,
            available=available,
            probability=probabilities[np.arange(len(arm)), arm],
            probabilities=probabilities,
            info=LogInfo(
                source="simulation",
                simulated=True,
                decisions_per_day=PER_DAY,
                model="binary" if self.binary else None,
            ),
        )
        delivered = dict(zip(names, effects[log.used].mean(axis=0).tolist(), strict=True))
        return WorldTrial(log, delivered, dict.fromkeys(names, self.wear != 0))


OTHER_WORLDS = {
    "novelty": OtherWorld("The effect is 0.7·0.985^t, whatever is sent.", (0.7,), novelty=0.985),
    "wandering": OtherWorld(
        "No effect. Each level takes a random walk with steps of SD 0.07.", wandering=0.07
    ),
    "stratified": OtherWorld(
        "No effect. In a state that the log omits, the outcome is 0.8 lower and the probability 0.7, "
        "not 0.3.",
        state_level=-0.8,
        state_rate=0.2,
    ),
    "reactive": OtherWorld(
        "No effect. Noise has a lag-1 correlation of 0.5. The probability is 0.7 after a poor outcome, else "
        "0.3.",
        correlation=0.5,
        reactive_rate=0.2,
    ),
    "moderated": OtherWorld(
        "The effect is 0.6 in a state that the log omits, and −0.4 otherwise.", (-0.4,), state_effect=1.0
    ),
    "wear": OtherWorld("The effect is 0.7 − dose, with A = 0.95.", (0.7,), wear=-1.0),
    "dropout": OtherWorld(
        "Effects of 0.3 ± 0.3. After an outcome below −1, a person leaves with probability 0.03.",
        (0.3,),
        effect_spread=0.3,
        correlation=0.3,
        dropout=0.03,
    ),
    "resting": OtherWorld(
        "Effects of 0.3 ± 0.3. A prompt makes the next decision unavailable, and the probability moves "
        "between 0.2 and 0.8 with how much prompts have helped the person.",
        (0.3,),
        effect_spread=0.3,
        learned_rate=0.3,
        rest=1,
    ),
    "weekly": OtherWorld(
        "A weekly wave moves the outcome by ±0.5, and the effect of 0.3 by ±0.25.", (0.3,), rhythm=0.5
    ),
    "carry-over": OtherWorld(
        "The effect is 0.3. Recent prompts lower the outcome, whether or not another is sent.",
        (0.3,),
        carry_over=-1.0,
        persistence=0.8,
    ),
    "three-arms": OtherWorld(
        "Effects of 0.5 and 0 (± 0.2) that fade with time, with the reactive world's noise and "
        "probabilities. A fifth of the decisions are unavailable, and a tenth of the outcomes missing.",
        (0.5, 0.0),
        effect_spread=0.2,
        novelty=0.99,
        correlation=0.5,
        reactive_rate=0.2,
        availability=0.8,
        missing=0.1,
    ),
    "binary": OtherWorld(
        "A yes-or-no outcome. The log odds ratio is 0.7·0.985^t, with the stratified world's state.",
        (0.7,),
        novelty=0.985,
        state_level=-0.8,
        state_rate=0.2,
        binary=True,
    ),
}
