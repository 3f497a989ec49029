"""A floor under σ for series that hardly ever vary. A series is one participant's outcomes under one arm.

A continuous law explains a run of equal outcomes better and better as σ shrinks. Such a series would take all
the weight, and leave the sampler no posterior to find. So its variance is σ² + floor², where σ is the
hierarchy's. Every other series has a floor of zero.
"""

from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.families import Family

SHARE_OF_NOISE = 1 / 3  # so that such a row weighs at most nine times as much as a typical one
LEAST_REPEATS = 7
# The exceptions allowed for each repeat. A heavy tail explains away far more of them.
EXCEPTIONS = 1 / 9
EXCEPTIONS_WITH_HEAVY_TAIL = 0.6
JITTER = 0.002  # a gap this small, as a share of the log's larger gaps, is no variation


@dataclass(frozen=True)
class NoiseFloor:
    sd: float = 0.0  # in the units of σ
    series: tuple[int, ...] = ()  # those that have it, as participant × arms + arm

    def by_series(self, log: TrialLog) -> Floats:
        """Every series' floor: (participant, arm)."""
        floors = np.zeros((len(log.participants), len(log.arms)))
        floors.flat[list(self.series)] = self.sd
        return floors


def noise_floor(log: TrialLog, family: type[Family]) -> NoiseFloor:
    """The series that hardly vary, and their floor: a third of the median SD of the series that do vary."""
    if not family.has_sigma:
        return NoiseFloor()
    shape = (len(log.participants), len(log.arms))
    rows = log.used & family.counted(log.outcome)
    series = log.person[rows] * len(log.arms) + log.arm[rows]
    y, _ = family.standardised(log.outcome[rows], center=0, spread=1)  # for a hurdle, the amount's log

    # By series. After its first outcome at the median, each is a repeat of that or an exception.
    sizes = np.bincount(series, minlength=shape[0] * shape[1])
    has_rows = sizes > 0
    repeats = np.bincount(series, _at_their_median(series, y, sizes), len(sizes)) - has_rows
    exceptions = sizes - has_rows - repeats

    allowed = EXCEPTIONS_WITH_HEAVY_TAIL if family.discounts_outliers else EXCEPTIONS
    floored = _hardly_vary(repeats.reshape(shape), exceptions.reshape(shape), allowed).ravel() & has_rows
    if not floored.any():
        return NoiseFloor()

    means = np.bincount(series, y, len(sizes)) / np.maximum(sizes, 1)
    sds = np.sqrt(np.bincount(series, (y - means[series]) ** 2, len(sizes)) / np.maximum(sizes - 1, 1))
    varying = ~floored & (exceptions > 0)
    typical_sd = np.median(sds[varying]) if varying.any() else y.std()
    return NoiseFloor(SHARE_OF_NOISE * float(typical_sd), tuple(np.flatnonzero(floored).tolist()))


def _hardly_vary(repeats: Floats, exceptions: Floats, allowed: float) -> Bools:
    """The series with few exceptions, where that is evident. Arrays are (participant, arm).

    A series that is too short to tell alone is evident if its arm's series, or its participant's, add up.
    """

    def evident(repeats: Floats, exceptions: Floats) -> Bools:
        return (repeats >= LEAST_REPEATS) & (exceptions <= 1 + allowed * repeats)

    alone = evident(repeats, exceptions)
    in_its_arm = evident(repeats.sum(axis=0), exceptions.sum(axis=0))
    in_its_participant = evident(repeats.sum(axis=1), exceptions.sum(axis=1))[:, None]
    few_exceptions = exceptions <= 1 + allowed * repeats
    return few_exceptions & (alone | in_its_arm | in_its_participant)


def _at_their_median(series: Ints, y: Floats, sizes: Ints) -> Bools:
    """The rows that equal their series' middle value, but for rounding or a sensor's jitter."""
    ordered = y[np.lexsort((y, series))]  # by series, and then by value
    starts = sizes.cumsum() - sizes
    middle_positions = starts + (sizes - 1) // 2
    gaps = np.abs(y - ordered[middle_positions[series]])
    return gaps <= max(JITTER * np.quantile(gaps, 0.9), 1e-9 * y.std())
