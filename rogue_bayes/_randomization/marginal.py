"""Each arm's as-delivered effect by WCLS, as the yardstick that a fit's own estimate is held against.

The as-delivered, or marginal, effect is the average difference that sending the arm made at the trial's
decisions, and WCLS is weighted and centred least squares. Unlike `wcls`, nothing here raises or warns over a
trial's data: an effect that cannot be had gives its reason, so a fit or a simulated pilot can go on.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding, reason_of
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.chance import lack_of_chance
from rogue_bayes._randomization.wcls import Wcls, analyse
from rogue_bayes._randomization.wcls_result import WclsTest
from rogue_bayes._wording import randomization as words


@dataclass(frozen=True)
class MarginalEffect:
    """One arm minus the baseline by WCLS, in the units and direction of `log.outcome`.

    Attributes:
        estimate: The effect. This and the next three are NaN if there is a `reason`.
        se: Its standard error.
        lower: The start of its two-sided interval.
        upper: The end of that interval.
        df: The degrees of freedom of the interval's t distribution.
        reason: Why there is no estimate, or None if there is one.
        controls: The control columns that were used.
        warnings: Reasons to distrust the figures.
    """

    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    df: int = 0
    reason: Finding | None = None
    controls: tuple[str, ...] = ()
    warnings: tuple[Finding, ...] = ()

    def as_estimate(self) -> Estimate:
        return Estimate(value=self.estimate, se=self.se, lower=self.lower, upper=self.upper)


def marginal_effects(
    log: TrialLog, *, controls: Iterable[str] | None = None, alpha: float = 0.05
) -> dict[str, MarginalEffect]:
    """Each active arm's effect, with an interval of coverage 1 − alpha.

    It controls for `controls`, which by default are the log's covariates. If the log cannot bear those, as
    when it has too few participants, it controls for nothing.
    """
    reason = lack_of_chance(log)
    if reason is not None:  # WCLS would share the model's bias, and so seem to confirm it
        return dict.fromkeys(log.arms[1:], MarginalEffect(reason=reason))
    try:
        test = _wcls_with_controls_if_possible(log, controls, alpha)
    except InputError as error:
        return dict.fromkeys(log.arms[1:], MarginalEffect(reason=reason_of(error)))
    return {arm: _effect_of(arm, test) for arm in test.arms}


def _wcls_with_controls_if_possible(log: TrialLog, controls: Iterable[str] | None, alpha: float) -> WclsTest:
    try:
        return analyse(Wcls(), log, controls=controls, alpha=alpha)
    except InputError:
        return analyse(Wcls(), log, controls=(), alpha=alpha)


def _effect_of(arm: str, test: WclsTest) -> MarginalEffect:
    contrast = test[arm]
    if not contrast.se > 0:  # it may be NaN
        return MarginalEffect(reason=words.too_few_rows_for_standard_error(arm))
    return MarginalEffect(
        estimate=contrast.estimate,
        se=contrast.se,
        lower=contrast.lower,
        upper=contrast.upper,
        df=contrast.df,
        controls=test.controls,
        warnings=test.warnings,
    )
