"""Rank-normalised R-hat, bulk ESS and tail ESS (Vehtari et al. 2021), for many parameters at once.

Each chain is split in two, so that a drifting chain disagrees with itself. A normal score is the standard
normal quantile at a draw's rank among all the draws. Then:

    R-hat       the larger of the classical R-hats of the draws' normal scores, and of the normal scores of
                their distances from the median (which shows chains that differ in spread)
    bulk ESS    the effective sample size of the draws' normal scores
    tail ESS    the smaller of those of the indicators that a draw is at most the 5% or the 95% quantile

They are ArviZ's, and are tested against it. ArviZ takes parameters one at a time, which for thousands of them
costs more than the sampling did. The compiled loops here use raw pointers (`jit.py`), and sum eight numbers
at a time (`lanes.py`).
"""

import functools
import math

import numpy as np
from scipy.special import ndtri

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._kernels.jit import ITEM_BYTES, Pointer, floats_at, helper, ints_at, keep_alive, kernel
from rogue_bayes._kernels.lanes import LANES, load, multiply_add, repeated, total

WORST_RHAT = 99.0  # stands for one that is larger, infinite or undefined
TAILS = (0.05, 0.95)
RHAT, BULK_ESS, TAIL_ESS = range(3)  # the lines of the kernel's results

# A key of the radix sort has a float's 32 bits above the draw's index.
INDEX_BITS = 30
KEY_BITS = INDEX_BITS + 32
DIGIT_BITS = 11  # three passes then cover the float
DIGITS = 2**DIGIT_BITS


def rhat_and_ess(draws: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """Each parameter's R-hat, bulk ESS and tail ESS, for draws shaped (parameter, chain, draw).

    A parameter that is stuck or not finite gets `WORST_RHAT`, and sizes of zero.
    """
    parameters, chains, length = draws.shape
    half = length // 2  # an odd chain loses its middle draw
    halves = np.stack([draws[:, :, :half], draws[:, :, -half:]], axis=2).reshape(parameters, -1)

    results = np.zeros((3, parameters))
    scores = _score_table(halves.shape[1])
    _diagnose(np.ascontiguousarray(halves, dtype=float), _argsort(halves), 2 * chains, scores, results)

    sound = np.isfinite(halves).all(axis=1) & (results[RHAT] < WORST_RHAT)
    return (
        np.where(sound, results[RHAT], WORST_RHAT),
        np.where(sound, results[BULK_ESS], 0.0),
        np.where(sound, results[TAIL_ESS], 0.0),
    )


@functools.lru_cache(maxsize=1)
def _score_table(count: int) -> Floats:
    """The normal score Φ⁻¹((rank − 3/8)/(count + 1/4)), for each rank 1, 1½, 2, ... Ties give the halves."""
    return ndtri((np.arange(2 * count) / 2 + 5 / 8) / (count + 1 / 4))


@kernel
def _diagnose(values: Floats, orders: Ints, chains: int, score_table: Floats, results: Floats) -> None:
    """Fill `results`. A line of `values` has a parameter's chains end to end, and `orders` would sort it."""
    count = values.shape[1]
    scratch = np.empty(3 * count)
    order_by_distance = np.empty(count, np.int64)
    start = np.int64(scratch.ctypes.data)
    ascending = floats_at(start)
    distances = floats_at(start + ITEM_BYTES * count)
    transformed = floats_at(start + 2 * ITEM_BYTES * count)  # scores or indicators, in the draws' own order

    for parameter in range(len(values)):
        draws = values[parameter]
        order = orders[parameter]
        for rank in range(count):
            ascending[rank] = draws[order[rank]]
        _normal_scores(ascending, order, score_table, transformed)
        bulk_rhat, bulk_ess = _classical_rhat_and_ess(transformed, chains, count // chains, with_ess=True)
        results[BULK_ESS, parameter] = bulk_ess

        # Going outward from the median gives the distances from it in order, with no second sort.
        below = count // 2 - 1
        above = count // 2
        median = (ascending[below] + ascending[above]) / 2
        for rank in range(count):
            down = above == count or (below >= 0 and median - ascending[below] <= ascending[above] - median)
            nearest = below if down else above
            distances[rank] = abs(ascending[nearest] - median)
            order_by_distance[rank] = order[nearest]
            # Move that side on by arithmetic, since the processor could not predict a branch.
            below -= down
            above += not down
        _normal_scores(distances, order_by_distance, score_table, transformed)
        folded_rhat = _classical_rhat_and_ess(transformed, chains, count // chains, with_ess=False)[0]
        results[RHAT, parameter] = bulk_rhat if bulk_rhat > folded_rhat else folded_rhat

        results[TAIL_ESS, parameter] = math.inf
        for share in TAILS:
            quantile = ascending[int(share * (count - 1))]
            for draw in range(count):
                transformed[draw] = 1.0 if draws[draw] <= quantile else 0.0
            ess = _classical_rhat_and_ess(transformed, chains, count // chains, with_ess=True)[1]
            smallest = results[TAIL_ESS, parameter]
            results[TAIL_ESS, parameter] = ess if ess < smallest else smallest
    keep_alive(scratch)


@helper
def _normal_scores(ascending: Pointer, order: Ints, score_table: Floats, scores: Pointer) -> None:
    """Write each draw's normal score to `scores`. `ascending[rank]` belongs to the draw `order[rank]`."""
    first = 0
    for last in range(len(order)):
        if last + 1 == len(order) or ascending[last + 1] != ascending[last]:
            # The draws from `first` to `last` are tied, and share their mean rank.
            for rank in range(first, last + 1):
                scores[order[rank]] = score_table[first + last]
            first = last + 1


@helper
def _classical_rhat_and_ess(draws: Pointer, chains: int, length: int, with_ess: bool) -> tuple[float, float]:
    """R-hat and the ESS of chains that lie end to end. It centres each chain in place.

    `within` is the mean of the chains' variances, and c[t] that of their autocovariances at lag t.

        pooled = within·(length − 1)/length + (variance of the chains' means)
        R-hat  = √(pooled/within)
        ρ[t]   = 1 − (within − c[t])/pooled
        ESS    = count/τ        τ = −1 + 2·Σ (ρ[2k] + ρ[2k+1])

    The sum is Geyer's initial monotone sequence: it stops before the first pair that is not positive, and no
    pair may exceed an earlier one. Without `with_ess`, the ESS returned is just the count of draws.
    """
    sum_of_means = 0.0
    sum_of_squared_means = 0.0
    count = chains * length
    for start in range(0, count, length):
        summed = repeated(0.0)
        end_of_lanes = start + length // LANES * LANES
        for at in range(start, end_of_lanes, LANES):
            summed += load(draws, at)
        mean = total(summed) / length
        for at in range(end_of_lanes, start + length):
            mean += draws[at] / length
        for at in range(start, start + length):
            draws[at] -= mean
        sum_of_means += mean
        sum_of_squared_means += mean * mean
    within = _lagged_products(draws, chains, length, 0) / (count - chains)
    between = (sum_of_squared_means - sum_of_means * sum_of_means / chains) / (chains - 1)
    pooled = within * (length - 1) / length + between
    if not (with_ess and pooled > 0):
        return math.sqrt(pooled / within), float(count)

    tau = -1.0
    smallest_pair = math.inf
    lag = 0  # always even
    rho = 1.0  # at that lag
    while lag < 2 * ((length - 3) // 2):
        pair = rho + 1 - (within - _lagged_products(draws, chains, length, lag + 1) / count) / pooled
        if not pair > 0:
            break
        smallest_pair = pair if pair < smallest_pair else smallest_pair
        lag += 2
        tau += 2 * smallest_pair
        rho = 1 - (within - _lagged_products(draws, chains, length, lag) / count) / pooled
    # Two refinements that ArviZ has for antithetic chains: a last even lag, and a limit to their gain.
    tau += rho if rho > 0 else 0.0
    least_tau = 1 / math.log10(count)
    return math.sqrt(pooled / within), count / (tau if tau > least_tau else least_tau)


@helper
def _lagged_products(centred: Pointer, chains: int, length: int, lag: int) -> float:
    """Σ x[t]·x[t + lag], within each chain and summed over them."""
    summed = repeated(0.0)
    remainder = 0.0
    for start in range(0, chains * length, length):
        end_of_lanes = start + (length - lag) // LANES * LANES
        for at in range(start, end_of_lanes, LANES):
            summed = multiply_add(load(centred, at), load(centred, at + lag), summed)
        for at in range(end_of_lanes, start + length - lag):
            remainder += centred[at] * centred[at + lag]
    return total(summed) + remainder


def _argsort(values: np.ndarray) -> Ints:
    """The order of each line. Most draws are in single precision, which has a faster sort."""
    order = np.empty(values.shape, np.int64)
    if values.dtype == np.float32:
        _radix_argsort(np.ascontiguousarray(values).view(np.int32), order)
    else:
        order[:] = np.argsort(values, axis=1)
    return order


@kernel
def _radix_argsort(float_bits: np.ndarray, order: Ints) -> None:
    """Fill `order` for lines of float32, given as their bits, by a counting sort on each digit in turn."""
    count = float_bits.shape[1]
    scratch = np.empty(2 * count + DIGITS, np.int64)
    start = np.int64(scratch.ctypes.data)
    keys = ints_at(start)
    sorted_keys = ints_at(start + ITEM_BYTES * count)
    next_place = ints_at(start + 2 * ITEM_BYTES * count)  # for each digit

    for line in range(len(float_bits)):
        for at in range(count):
            # Flipping a negative float's 31 lower bits gives integers in the floats' own order.
            bits = np.int64(float_bits[line, at])
            signed = bits ^ ((bits >> 31) & 0x7FFFFFFF)
            keys[at] = (signed + 2**31) << INDEX_BITS | at

        for shift in range(INDEX_BITS, KEY_BITS, DIGIT_BITS):
            # Count the keys with each digit, and turn the counts into the place of the first such key.
            for digit in range(DIGITS):
                next_place[digit] = 0
            for at in range(count):
                next_place[(keys[at] >> shift) & (DIGITS - 1)] += 1
            smaller = 0
            for digit in range(DIGITS):
                with_digit = next_place[digit]
                next_place[digit] = smaller
                smaller += with_digit

            for at in range(count):
                digit = (keys[at] >> shift) & (DIGITS - 1)
                sorted_keys[next_place[digit]] = keys[at]
                next_place[digit] += 1
            keys, sorted_keys = sorted_keys, keys

        for at in range(count):
            order[line, at] = keys[at] & (2**INDEX_BITS - 1)
    keep_alive(scratch)
