"""A trial's effects in the form that `sample_size` takes, for planning the next one.

For an outcome of 0 or 1 that is the log risk ratio. For any other it is the difference, divided by the
outcome's standard deviation within arms (Liao et al. 2016). No control is taken out of that, which errs
toward a larger trial.
"""

import math
from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding
from rogue_bayes._randomization.chance import randomized_rows
from rogue_bayes._standard.results import Results
from rogue_bayes._wording import standard as words


@dataclass(frozen=True, kw_only=True)
class ForSize:
    arm: str
    effect: Estimate  # on average
    initial_effect: float  # at the start of the straight line in time
    standard_deviation: float  # NaN for an outcome of 0 or 1
    baseline_rate: float  # NaN for any other


def for_size(results: Results) -> list[ForSize]:
    """One for each arm whose effect could be tested."""
    method = results.methods[0]
    effects = [effect for effect in results.effects if effect.method == method and effect.is_tested]
    if not effects:
        return []
    log = results.log
    binary = results.units.binary
    rows = randomized_rows(log) & np.isfinite(log.outcome)
    y = log.outcome[rows]
    arm = log.arm[rows]
    arm_means = np.bincount(arm, y) / np.maximum(np.bincount(arm), 1)
    sd = float(np.std(y - arm_means[arm]))
    unit = 1.0 if binary else sd
    if unit == 0:
        return []
    weight = np.nan_to_num(1 / log.probability[rows][arm == 0], nan=1.0)
    baseline_rate = float(np.average(y[arm == 0], weights=weight))

    at_start = {
        trend.arm: trend.levels[0].test.estimate
        for trend in results.trends
        if trend.method == method and trend.levels
    }
    return [
        ForSize(
            arm=effect.arm,
            effect=Estimate(
                value=effect.test.estimate / unit,
                lower=effect.test.lower / unit,
                upper=effect.test.upper / unit,
            ),
            initial_effect=at_start.get(effect.arm, math.nan) / unit,
            standard_deviation=math.nan if binary else sd,
            baseline_rate=baseline_rate if binary else math.nan,
        )
        for effect in effects
    ]


def command_for(results: Results, found: ForSize) -> Finding:
    """The command that sizes a trial like this one, for this effect."""
    log = results.log
    per_day = log.info.decisions_per_day or 1
    per_day = int(per_day) if float(per_day).is_integer() else 1
    usable = randomized_rows(log) & np.isfinite(log.outcome)
    return words.size_a_trial_like_this(
        arm=found.arm,
        days=math.ceil(np.median(log.lengths) / per_day),
        decisions_per_day=per_day,
        probability=float(np.mean(log.arm[usable] > 0)),
        availability=float(usable.sum() / log.lengths.sum()),
        effect=found.effect.value,
        baseline_rate=None if math.isnan(found.baseline_rate) else found.baseline_rate,
    )
