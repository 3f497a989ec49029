"""Whether all arms move together over time, which a model without a trend reads as habituation."""

import numpy as np
from scipy.special import stdtrit

from rogue_bayes._logs.trial_log import TrialLog


def shared_drift_note(log: TrialLog) -> str | None:
    """A caution if every arm's outcome slopes the same way within participants, each at one-sided 5%."""
    directions = {_direction(log, arm) for arm in range(len(log.arms))}
    if directions not in ({-1}, {1}):
        return None
    return (
        f"Every arm {'declines' if directions == {-1} else 'rises'} over time, the baseline too. With no "
        "trend in the model, a change that has nothing to do with the prompts is read as the result of using "
        'them. Compare with a fit that has the trend: --trend, or load_model(..., options={"trend": True}).'
    )


def is_drift_note(note: str) -> bool:
    return note.startswith(("Every arm declines", "Every arm rises"))


def _direction(log: TrialLog, arm: int) -> int:
    rows = log.used & (log.arm == arm)
    _, person, counts = np.unique(log.person[rows], return_inverse=True, return_counts=True)
    centred = log.step[rows] - (np.bincount(person, log.step[rows]) / counts)[person]
    # Each participant's covariance of outcome with time is one independent piece of evidence.
    evidence = np.bincount(person, centred * log.outcome[rows])[counts > 1]
    if len(evidence) < 3:
        return 0
    margin = stdtrit(len(evidence) - 1, 0.95) * evidence.std(ddof=1) / np.sqrt(len(evidence))
    return int(np.sign(evidence.mean())) if abs(evidence.mean()) > margin else 0
