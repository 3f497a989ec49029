"""Whether all arms move together over time, which a model without a trend reads as habituation.

An arm's slope is that of its fitted states plus that of its residuals, since under adaptive assignment the
slope of its raw outcomes is biased. Each participant is one piece of evidence.
"""

import numpy as np
from scipy.special import stdtrit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.cautions import Caution
from rogue_bayes._fitting.posterior import Posterior
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.dynamics import walk
from rogue_bayes._rogue.population import People

SHARED_DRIFT = "shared_drift"
FEWEST_PARTICIPANTS, DRAWS, RATE = 5, 400, 0.05


class Drift:
    """Give it blocks of draws, and then ask for each arm's change."""

    def __init__(self, log: TrialLog) -> None:
        self.log, self.person, step = log, log.person[log.used], log.step[log.used]
        self.rows = np.bincount(self.person, minlength=len(log.participants))
        self.participants = np.count_nonzero(self.rows > 1)
        self.time = step - (self._by_person(step) / np.maximum(self.rows, 1))[self.person]
        self.time_grid = np.zeros(log.played.shape)
        self.time_grid[self.person, step] = self.time
        self.score, self.information = np.zeros((2, len(step)))
        self.moment, self.draws = np.zeros((len(self.rows), len(log.arms))), 0

    def add(self, people: People, score: Floats, information: Floats) -> None:
        self.draws += len(score)
        self.score += score.sum(axis=0)
        self.information += information.sum(axis=0)
        for state, time in zip(walk(people, self.log.played), self.time_grid.T, strict=True):
            self.moment += state.sum(axis=0) * time[:, None]

    def conclude(self, rate: float) -> tuple[Floats, Floats, float, float]:
        """The arms' changes and standard errors, the least t of a change that all share, and its limit."""
        change, se = np.array([self._change(arm) for arm in range(len(self.log.arms))]).T
        t = change / se
        shared = t[np.abs(t).argmin()] * ((t < 0).all() or (t > 0).all())
        return change, se, shared, stdtrit(self.participants - 1, 1 - rate)

    def _change(self, arm: int) -> tuple[float, float]:
        """An arm's linear change over the log's length, and its standard error."""
        played, information = self.log.arm[self.log.used] == arm, self.information / self.draws
        arm_share = information[played].sum() / information.sum()
        weight = arm_share * self._by_person(information) / np.maximum(self.rows, 1)
        evidence = (
            weight * self.moment[:, arm] + self._by_person(played * self.time * self.score)
        ) / self.draws
        leverage = weight * self._by_person(self.time**2)
        slope, people = evidence.sum() / leverage.sum(), np.count_nonzero(leverage)
        se = np.sqrt(np.sum((evidence - slope * leverage) ** 2) * people / (people - 1)) / leverage.sum()
        span = self.log.lengths.max() - 1
        return slope * span, se * span

    def _by_person(self, values: np.ndarray) -> Floats:
        return np.bincount(self.person, values, len(self.log.participants)).astype(float)


def drift_cautions(posterior: Posterior) -> list[Caution]:
    """A caution exactly when the check `shared_decline` would flag the fit."""
    setup, drift = posterior.setup, Drift(posterior.setup.log)
    if any(term.covariate is None for term in setup.terms) or drift.participants < FEWEST_PARTICIPANTS:
        return []
    for at in setup.in_blocks(posterior.thinned(DRAWS)):
        law = setup.law(people := posterior.people(at))
        drift.add(people, law.score(setup.log.outcome[setup.log.used]), law.information())
    *_, shared, limit = drift.conclude(RATE)
    text = (
        f"Every arm {'declines' if shared < 0 else 'rises'} over time, the baseline too. With no trend in "
        "the model, a change that has nothing to do with the prompts is read as the result of using them. "
        'Compare with a fit that has the trend: --trend, or load_model(..., options={"trend": True}).'
    )
    return [Caution(SHARED_DRIFT, text)] if abs(shared) > limit else []
