"""Whether the draws can be trusted: the diagnostics, the verdict on them, and what to try if they fall short.

R-hat compares the spread between chains with that within them, and is near 1 when they agree. An effective
sample size (ESS) is the number of independent draws that would be as precise, for the middle of the posterior
(bulk) or for its 5% and 95% quantiles (tail). The definitions and limits are those of Vehtari et al. (2021).
A divergence is a transition in which the sampler's numerical path broke down, which can bias the draws.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Tabulated
from rogue_bayes._core.findings import Caution, Finding
from rogue_bayes._core.threads import in_threads
from rogue_bayes._kernels.mixing import rhat_and_ess
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.parameters import STORED_PERSONAL
from rogue_bayes._wording import sampling as words

MAX_RHAT = 1.01
MIN_ESS = 400
DISAGREEING = 1.1  # an R-hat above which the advice is to change the model, and not to sample more
FAR_APART = 1.5  # an R-hat that no affordable run brings down to the limit
PLAINLY_APART = 3.0  # a classical R-hat that slow chains do not reach by chance, even early in a run
FEWEST_DRAWS_ADVISED = 1000  # as many as `fit` makes by default
VALUES_PER_BLOCK = 128_000  # what one thread works on at a time, which bounds the memory for sorting

CHAINS_DISAGREE = "chains_disagree"  # a caution's code


@dataclass(frozen=True)
class Diagnostics(Tabulated):
    """How well a fit's chains converged. See `Fit.diagnostics`.

    Each figure is the worst among the population's parameters and every participant's. R-hat and the
    effective sample sizes (ESS) are the rank-normalised ones that ArviZ and Stan report.

    Attributes:
        max_rhat: The largest R-hat. It is near 1 when the chains agree, and must be at most 1.01.
        min_ess_bulk: The smallest bulk ESS, which governs the precision of means and medians. It must be at
            least 400.
        divergences: How many of the kept transitions diverged. There must be none.
        worst_rhat_parameter: The name of the parameter with that R-hat.
        worst_ess_parameter: The name of the parameter with that bulk ESS.
        min_ess_tail: The smallest tail ESS, which governs the precision of intervals. It must be at least
            400. It is None for a fit that was saved in format 1 or 2.
        worst_tail_parameter: The name of the parameter with that tail ESS, or None likewise.
        serial_correlation: The correlation of neighbouring outcomes, if it is strong and the arm was held for
            many decisions, which often keeps chains from converging. Otherwise it is None.

    Examples:
        >>> if not fit.diagnostics.converged:
        ...     problems = [shortfall.code for shortfall in fit.diagnostics.shortfalls]
    """

    max_rhat: float
    min_ess_bulk: float
    divergences: int
    worst_rhat_parameter: str
    worst_ess_parameter: str
    min_ess_tail: float | None = None
    worst_tail_parameter: str | None = None
    serial_correlation: float | None = None

    @property
    def converged(self) -> bool:
        """Whether every figure meets its limit. If not, do not report the fit's numbers."""
        return not self.shortfalls

    @property
    def shortfalls(self) -> list[Finding]:
        """A `Finding` for each figure that misses its limit.

        The codes are "rhat_too_high", "bulk_ess_too_low", "tail_ess_too_low" and "transitions_diverged".
        """
        # Each comparison is written with `not`, so that NaN falls short.
        shortfalls = []
        if not self.max_rhat <= MAX_RHAT:
            shortfalls.append(words.rhat_too_high(self.max_rhat, self.worst_rhat_parameter, MAX_RHAT))
        if not self.min_ess_bulk >= MIN_ESS:
            shortfalls.append(words.bulk_ess_too_low(self.min_ess_bulk, self.worst_ess_parameter, MIN_ESS))
        if self.min_ess_tail is not None and not self.min_ess_tail >= MIN_ESS:
            parameter = str(self.worst_tail_parameter)
            shortfalls.append(words.tail_ess_too_low(self.min_ess_tail, parameter, MIN_ESS))
        if self.divergences:
            shortfalls.append(words.transitions_diverged(self.divergences))
        return shortfalls


def diagnose(
    draws: Mapping[str, np.ndarray], divergences: int, progress: bool = False, cores: int | None = None
) -> tuple[Diagnostics, dict[str, Floats]]:
    """The diagnostics of variables shaped (chain, draw, ...), and each one's R-hats, shaped (...).

    An element that is zero in every draw was fixed by the specification. It is not judged, and its R-hat is
    given as 0.
    """
    # Each variable as (chain, draw, element).
    flat = {name: values.reshape(*values.shape[:2], -1) for name, values in draws.items()}
    sizes = {name: values.shape[2] for name, values in flat.items()}
    rhat = {name: np.zeros(size) for name, size in sizes.items()}
    bulk = {name: np.full(size, np.inf) for name, size in sizes.items()}
    tail = {name: np.full(size, np.inf) for name, size in sizes.items()}

    total_draws = math.prod(next(iter(flat.values())).shape[:2])
    block_size = max(1, VALUES_PER_BLOCK // total_draws)

    def diagnose_block(block: tuple[str, int]) -> None:
        name, first = block
        by_element = np.ascontiguousarray(np.moveaxis(flat[name][:, :, first : first + block_size], 2, 0))
        free = np.flatnonzero((by_element != 0).any(axis=(1, 2)))
        if len(free):
            at = first + free
            rhat[name][at], bulk[name][at], tail[name][at] = rhat_and_ess(by_element[free])

    blocks = [(name, first) for name, size in sizes.items() for first in range(0, size, block_size)]
    in_threads(diagnose_block, blocks, "Checking convergence", progress, cores)

    max_rhat, rhat_parameter = max((float(values.max(initial=0)), name) for name, values in rhat.items())
    min_bulk, bulk_parameter = _smallest(bulk)
    min_tail, tail_parameter = _smallest(tail)
    diagnostics = Diagnostics(
        max_rhat=max_rhat,
        min_ess_bulk=min_bulk,
        divergences=divergences,
        worst_rhat_parameter=rhat_parameter,
        worst_ess_parameter=bulk_parameter,
        min_ess_tail=min_tail,
        worst_tail_parameter=tail_parameter,
    )
    return diagnostics, {name: values.reshape(draws[name].shape[2:]) for name, values in rhat.items()}


def _smallest(ess: Mapping[str, Floats]) -> tuple[float, str]:
    """The smallest ESS of all, and its variable's name."""
    return min((float(values.min(initial=np.inf)), name) for name, values in ess.items())


def far_apart(draws: Mapping[str, np.ndarray]) -> bool:
    """A cheap look at whether some chain has settled away from the others. `draws` are (chain, draw, ...).

    It splits each chain in two, and uses the classical R-hat, which needs no ranks:

        R-hat² ≈ 1 + (variance of the halves' means) / (mean of the halves' variances)
    """
    for values in draws.values():
        halves = [half for chain in values for half in np.array_split(chain, 2)]
        between = np.var([half.mean(axis=0, dtype=float) for half in halves], axis=0, ddof=1)
        within = np.mean([half.var(axis=0, dtype=float) for half in halves], axis=0)
        if np.any(between > (PLAINLY_APART**2 - 1) * within):
            return True
    return False


def verdict(diagnostics: Diagnostics, sampler: Mapping[str, Any], details: Sequence[str] = ()) -> Finding:
    """That the fit converged, or else how it fell short and what to try.

    Args:
        sampler: The run's settings as a fit records them: `draws`, `target_accept` and perhaps `thin`.
        details: Further findings to follow a failure. Give none for a verdict that goes into shared files,
            since they may name a participant.
    """
    if diagnostics.converged:
        return words.chains_converged(
            diagnostics.max_rhat, diagnostics.min_ess_bulk, diagnostics.min_ess_tail
        )
    return words.chains_not_converged(diagnostics.shortfalls, _remedy(diagnostics, sampler), details)


def _remedy(diagnostics: Diagnostics, sampler: Mapping[str, Any]) -> Finding:
    """What to try for the gravest shortfall."""
    draws_made = sampler.get("draws", 0) * sampler.get("thin", 1)
    was_only_short = draws_made < FEWEST_DRAWS_ADVISED and diagnostics.max_rhat <= DISAGREEING
    if diagnostics.serial_correlation is not None and not was_only_short:
        return words.try_daily_averages(diagnostics.serial_correlation)
    if diagnostics.max_rhat > DISAGREEING:
        return words.try_constrained_model()
    if diagnostics.divergences:
        rejection_rate = 1 - sampler["target_accept"]
        return words.try_smaller_steps(target_accept=1 - rejection_rate / 4)
    return words.try_longer_chains(draws=max(FEWEST_DRAWS_ADVISED, 2 * draws_made))


def where_chains_differ(rhats: Mapping[str, Floats], log: TrialLog) -> list[Caution]:
    """A caution that names the participant on whom the chains differ most, or none if they differ little.

    `rhats` come from `diagnose`. Those of a personal parameter are (participant, arm).
    """
    personal = [name for name in STORED_PERSONAL if name in rhats]
    parameter = max(personal, key=lambda name: rhats[name].max())
    by_series = rhats[parameter]
    if by_series.max() <= DISAGREEING:
        return []
    person, arm = np.unravel_index(by_series.argmax(), by_series.shape)
    finding = words.chains_disagree(
        parameter=parameter,
        participant=log.participants[person],
        arm=log.arms[arm],
        rhat=float(by_series.max()),
    )
    return [Caution(CHAINS_DISAGREE, finding)]
