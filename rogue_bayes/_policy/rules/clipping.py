"""Clipping: holding each arm's probability between `p_min` and `p_max`.

A bandit that has settled on one arm stops giving the others, and the trial then loses its power to compare
them. Clipping comes after any rule, and moves its probabilities as little as the bounds allow.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._policy.batch import BatchPolicy

# As a user gives it: one number, one for each arm in order, or some arms' by name.
type Bound = ArrayLike | Mapping[str, float]

_SUM_TOLERANCE = 1e-9  # so that bounds of 1/3 on three arms count as adding up to 1
_SMALLEST_DIVISOR = 1e-200


def clip(probabilities: Floats, lower: Floats, upper: Floats) -> Floats:
    """The nearest probabilities within the bounds. All three are (..., arm), and broadcast together.

    The answer is min(max(p − λ, lower), upper), with the one shift λ that makes it add up to 1. This
    Euclidean projection is unique, and is one of the optima of the paper's L1 problem.

    The sum falls as λ grows, along straight lines that bend where an arm meets a bound. So λ is found
    exactly, by interpolating between the two bends on either side of a sum of 1.
    """
    p, lower, upper = map(_arms_first, np.broadcast_arrays(probabilities, lower, upper))

    def excess_over_one(shifts: Floats) -> Floats:
        return np.minimum(np.maximum(p[:, None] - shifts, lower[:, None]), upper[:, None]).sum(axis=0) - 1

    bends = np.concatenate([p - upper, p - lower])
    too_small = excess_over_one(bends) > 0
    left = np.where(too_small, bends, bends.min(axis=0)).max(axis=0)
    right = np.where(too_small, bends.max(axis=0), bends).min(axis=0)
    excess_left, excess_right = excess_over_one(np.stack([left, right]))
    fraction = np.clip(excess_left / np.maximum(excess_left - excess_right, _SMALLEST_DIVISOR), 0, 1)
    shift = left + (right - left) * fraction

    # Probabilities that need no clipping are returned to the last digit.
    already_within = np.all((lower <= p) & (p <= upper), axis=0)
    clipped = np.where(already_within, p, np.clip(p - shift, lower, upper))
    return np.moveaxis(clipped, 0, -1)


def _arms_first(values: Floats) -> Floats:
    """NumPy sums far more quickly over a leading axis than over a short last one."""
    return np.ascontiguousarray(np.moveaxis(values, -1, 0))


def checked_bounds(p_min: Bound, p_max: Bound, arms: Sequence[str]) -> tuple[Floats, Floats]:
    """Both bounds as (..., arm) arrays, if some probabilities can satisfy them."""
    lower, upper = np.broadcast_arrays(
        _bound_by_arm("p_min", p_min, arms, unbounded=0.0), _bound_by_arm("p_max", p_max, arms, unbounded=1.0)
    )
    if np.any(lower > upper):
        raise InputError("p_min is above p_max for some arm. Lower the one or raise the other.")
    lower_total = lower.sum(axis=-1).max()
    if lower_total > 1 + _SUM_TOLERANCE:
        raise InputError(
            f"p_min adds up to {lower_total:g} over {len(arms)} arms. Lower it, to add up to 1 or less."
        )
    upper_total = upper.sum(axis=-1).min()
    if upper_total < 1 - _SUM_TOLERANCE:
        raise InputError(
            f"p_max adds up to {upper_total:g} over {len(arms)} arms. Raise it, to add up to 1 or more."
        )
    return lower, upper


def _bound_by_arm(name: str, bound: Bound, arms: Sequence[str], unbounded: float) -> Floats:
    """An arm that a mapping leaves out gets the value `unbounded`."""
    if isinstance(bound, Mapping):
        unknown = [arm for arm in bound if arm not in arms]
        if unknown:
            raise InputError(f"{name} names an unknown arm, {unknown[0]!r}. {choices(unknown[0], arms)}")
        bound = [bound.get(arm, unbounded) for arm in arms]
    try:
        values = np.asarray(bound, dtype=float) + np.zeros(len(arms))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be one number, or one for each of {len(arms)} arms: {bound!r}."
        ) from None
    if not np.all((values >= 0) & (values <= 1)):
        raise InputError(f"{name} must lie between 0 and 1, not {bound!r}.")
    return values


class Clipped:
    """Any `BatchPolicy`, held within bounds that broadcast against (*batch, arm)."""

    def __init__(self, policy: BatchPolicy, arms: Sequence[str], p_min: Bound, p_max: Bound = 1.0) -> None:
        self._policy = policy
        self._lower, self._upper = checked_bounds(p_min, p_max, arms)

    def probabilities(self, step: int, z: Floats) -> Floats:
        return clip(self._policy.probabilities(step, z), self._lower, self._upper)

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self._policy.update(step, arm, outcome, z)
