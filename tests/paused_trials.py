"""A trial that is hard on the estimators, and its true effects. It uses none of the package's model.

Probabilities and availability follow the participant's mood, which follows earlier outcomes, and some rows
are missing. With `pauses`, a budget gives the baseline probability 1, and "stand" has probability 0 in the
middle third of the study and whenever mood is high. The outcome's level, and the effects, differ there.

The truth comes from running the same people again with one decision forced, and not from any estimator.
`benchmarks/standard_estimators.py` uses this too.
"""

from dataclasses import dataclass

import numpy as np

import rogue_bayes as rb

ARMS = ("none", "walk", "stand")
BUDGET, BUDGET_WINDOW = 4, 6  # prompts, in the last so many decisions


@dataclass(frozen=True)
class World:
    kind: str = "continuous"  # or "binary", "count" or "distal"
    effect: float = 1.0  # multiplies every effect, so 0 is the null
    pauses: bool = True
    decisions: int = 45

    def run(self, people, seed, forced=None, at=None, then_none=0):
        """Arrays by (participant, decision). A person gets the arm `forced` at decision `at`, if possible."""
        rng = np.random.default_rng(seed)
        level = rng.normal(0, 0.4, people)
        response = rng.normal(1, 0.3, people)
        mood = rng.normal(0, 1, people)
        arms = [np.zeros(people, int)] * BUDGET_WINDOW
        steps = []
        for t in range(self.decisions):
            logged = (rng.random(people) > 0.05) | (t in (0, self.decisions - 1))
            available = logged & (rng.random(people) < 0.8 - 0.1 * np.tanh(mood))
            sending = 0.5 + 0.25 * np.tanh(mood)
            stand_share = 0.5 - 0.2 * np.tanh(mood)
            paused = self.pauses & ((3 * t // self.decisions == 1) | (mood > 1))
            spent = self.pauses & (np.count_nonzero(arms[-BUDGET_WINDOW:], axis=0) >= BUDGET)
            sending = np.where(spent, 0.0, sending)
            stand = np.where(paused, 0.0, sending * stand_share)
            p = np.column_stack([1 - sending, sending - stand, stand])
            arm = (rng.random((people, 1)) > p.cumsum(axis=1)[:, :2]).sum(axis=1)
            if forced is not None:
                arm = np.where(at == t, forced(p), np.where((at < t) & (t <= at + then_none), 0, arm))
            arm = arm * available

            by_arm = np.where(arm == 1, np.where(paused, 0.6, 0.3), 0.0) + 0.2 * (arm == 2)
            now = response * by_arm * np.where(arms[-1] > 0, 0.6, 1.0)
            shift = level + 0.3 * np.tanh(mood) + 0.7 * paused
            outcome = self._draw(rng, shift + self.effect * (now + 0.15 * (arms[-1] == 1) - 0.7 * spent))
            steps.append((logged, available, p, arm, outcome, mood, arms[-1] > 0))
            mood = 0.5 * mood + 0.4 * np.tanh(outcome - 0.5) + rng.normal(0, 0.7, people)
            arms.append(arm)
        names = ("logged", "available", "p", "arm", "outcome", "mood", "previous_prompt")
        trial = {
            name: np.stack(values, axis=1)
            for name, values in zip(names, zip(*steps, strict=True), strict=True)
        }
        if self.kind == "distal":
            prompts = (trial["arm"] == 1).sum(axis=1) + 0.5 * (trial["arm"] == 2).sum(axis=1)
            final = 10 + 3 * level + self.effect * 0.3 * prompts + rng.normal(0, 1, people)
            trial["outcome"] = np.repeat(final[:, None], self.decisions, axis=1)
        return trial

    def _draw(self, rng, shift):
        """Each kind takes the same random numbers whatever the arm, so that forced runs stay paired."""
        if self.kind == "binary":
            return 1.0 * (rng.random(len(shift)) < 1 / (1 + np.exp(1.5 - shift)))
        if self.kind == "count":
            return np.floor(rng.exponential(size=len(shift)) * np.exp(shift))
        return shift + rng.normal(size=len(shift))

    def logs(self, count, people, seed):
        trial = self.run(count * people, seed)
        for first in range(0, count * people, people):
            own = {name: values[first : first + people] for name, values in trial.items()}
            person, time = np.nonzero(own["logged"])
            rows = {name: values[person, time] for name, values in own.items()}
            p = np.where(rows["available"][:, None], rows["p"], np.nan)
            yield rb.TrialLog(
                participants=tuple(f"p{index}" for index in range(people)),
                arms=ARMS,
                person=person,
                time=time,
                arm=rows["arm"],
                outcome=rows["outcome"],
                available=rows["available"],
                probability=p[np.arange(len(p)), rows["arm"]],
                covariates={"mood": rows["mood"]},
                probabilities=p,
            )

    def log(self, people, seed=1):
        return next(self.logs(1, people, seed))

    def truth(self, arm, against="none", *, people, lag=0, window=1, ratio=False, moderator=None, mix=None):
        """The effect at a random decision that allowed both arms, or its slope in a moderator of 0 or 1.

        "any" is the two prompts in the proportions `mix`, or "walk" where "stand" is paused.
        """
        rng = np.random.default_rng(7)
        who = np.arange(people)
        at = rng.integers(self.decisions - lag, size=people)
        toss = rng.random(people)

        def chosen(name):
            if name == "any":
                return lambda p: np.where((p[:, 2] > 0) & (toss < mix["stand"] / (1 - mix["none"])), 2, 1)
            return lambda p: ARMS.index(name)

        runs = [self.run(people, 8, chosen(name), at, then_none=window - 1) for name in (arm, against)]
        before = {name: values[who, at] for name, values in runs[0].items()}
        usable = before["available"].copy()
        for name in (arm, against):
            usable &= before["p"][who, chosen(name)(before["p"])] > 0
        later = np.minimum(at[:, None] + lag + np.arange(window), self.decisions - 1)
        usable &= runs[0]["logged"][who[:, None], later].all(axis=1)
        first, second = (run["outcome"][who[:, None], later].max(axis=1) for run in runs)

        def effect(rows):
            return (
                np.log(first[rows].mean() / second[rows].mean()) if ratio else (first - second)[rows].mean()
            )

        if moderator:
            return effect(usable & before[moderator]) - effect(usable & ~before[moderator])
        if self.kind == "distal":  # an unavailable decision counts as no effect
            return effect(usable) * before["available"][before["logged"]].mean()
        return effect(usable)
