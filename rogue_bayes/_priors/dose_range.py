"""The doses that a pilot met, past which its priors are a guess.

They are measured at one fixed half-life. The fitted one will not do: where the pilot met no wear, which is
when the range matters most, the fit knows nothing of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.dynamics import indicator, next_dose

HALF_LIFE = 10.0  # decisions
COVERED = 0.95  # of the pilot's outcomes came at or below the top of the range


@dataclass(frozen=True)
class DoseRange:
    """The top of the range, as a share of recent decision points. Every dose starts at zero.

    Attributes:
        half_life: What "recent" means, in decisions.
        arms: For each arm in which something is sent.
        any_prompt: For those arms together, if there are several and also an idle baseline.
    """

    half_life: float
    arms: Mapping[str, float]
    any_prompt: float | None = None


def doses(plays: Floats, half_life: float) -> Floats:
    """The dose before each step, from the plays or their probabilities. Both are (..., step, arm)."""
    dose = np.zeros_like(plays)
    for step in range(1, plays.shape[-2]):
        dose[..., step, :] = next_dose(
            dose[..., step - 1, :], plays[..., step - 1, :], np.exp2(-1 / half_life)
        )
    return dose


def dose_range(log: TrialLog) -> DoseRange:
    idle = log.info.baseline_is_idle
    met = doses(indicator(log.played, len(log.arms)), HALF_LIFE)[log.person, log.step][log.used, int(idle) :]
    tops = np.quantile(met, COVERED, axis=0).tolist()
    together = float(np.quantile(met.sum(axis=1), COVERED)) if idle and len(tops) > 1 else None
    return DoseRange(HALF_LIFE, dict(zip(log.arms[int(idle) :], tops, strict=True)), together)
