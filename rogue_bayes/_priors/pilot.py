"""What the priors record of the pilot itself: its size, and the doses past which they are a guess.

An arm is a kind of prompt, or the baseline, which is *idle* if it sends nothing. An arm's dose is its recent
use, from 0 to 1. With played[t] = 1 when the arm is played, and 0 otherwise:

    dose[0] = 0        dose[t+1] = A·dose[t] + (1 − A)·played[t]        A = 2^(−1/half-life)

Here it is measured at one fixed half-life. The fitted one will not do: where no effect fell with dose, which
is when the range matters most, the fit knows nothing of it. A `log` is the pilot's table of decisions.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.dynamics import doses, indicator

HALF_LIFE = 10.0  # decisions
COVERED = 0.95  # the share of the pilot's outcomes that came at or below the top of the range


@dataclass(frozen=True)
class Pilot:
    """The size of the pilot behind some priors. See `Priors.pilot`.

    Attributes:
        participants: How many people took part.
        decisions: The median number of decision points for a participant.
        availability: The share of decision points at which participants were available.
        response: The share of available decision points that gave a usable outcome.
    """

    participants: int
    decisions: int
    availability: float
    response: float = 1.0


@dataclass(frozen=True)
class DoseRange:
    """The doses at or below which 95% of a pilot's outcomes came. See `Priors.pilot_dose`.

    A dose is the share of recent decision points that had a prompt. Beyond these, the priors are a guess.

    Attributes:
        half_life: What "recent" means: a prompt counts for half as much after this many decisions.
        arms: The top of the range for each arm in which something is sent.
        any_prompt: The top for those arms together. It is None unless there are several, and also a baseline
            that sends nothing.
    """

    half_life: float
    arms: Mapping[str, float]
    any_prompt: float | None = None


def pilot_of(log: TrialLog) -> Pilot:
    """A log's size. A gap in it counts as unavailable, since the model treats the two alike."""
    return Pilot(
        participants=len(log.participants),
        decisions=int(np.median(log.lengths)),
        availability=float(log.available.sum() / log.lengths.sum()),
        response=float(log.used.sum() / log.available.sum()),
    )


def dose_range(log: TrialLog) -> DoseRange:
    """The range of doses over the log's rows that have a usable outcome."""
    first_sent = 1 if log.info.baseline_is_idle else 0
    by_step = doses(indicator(log.played, len(log.arms)), HALF_LIFE)  # (participant, step, arm)
    by_row = by_step[log.person, log.step]
    at_outcomes = by_row[log.used, first_sent:]  # (outcome, arm that sends something)
    tops = np.quantile(at_outcomes, COVERED, axis=0).tolist()
    any_prompt = None
    if log.info.baseline_is_idle and len(tops) > 1:
        any_prompt = float(np.quantile(at_outcomes.sum(axis=1), COVERED))
    return DoseRange(HALF_LIFE, dict(zip(log.arms[first_sent:], tops, strict=True)), any_prompt)
