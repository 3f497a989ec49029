"""Bounds on action probabilities, which keep a trial's power."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._policy.batch import BatchPolicy

type Bound = ArrayLike | Mapping[str, float]

_ROUNDING = 1e-9


def clip(probabilities: Floats, lower: Floats, upper: Floats) -> Floats:
    """The nearest vector within the bounds, clip(p − λ, lower, upper) with λ such that it sums to one.

    This Euclidean projection is unique, and is one of the optima of the paper's L1 problem.
    """
    # NumPy reduces quickly over a leading axis, so the arms go first.
    p, lower, upper = (
        np.ascontiguousarray(np.moveaxis(values, -1, 0))
        for values in np.broadcast_arrays(probabilities, lower, upper)
    )

    def excess(shift: Floats) -> Floats:
        return np.minimum(np.maximum(p[:, None] - shift, lower[:, None]), upper[:, None]).sum(axis=0) - 1

    # The excess falls with λ, along straight lines between these corners.
    corners = np.concatenate([p - upper, p - lower])
    above = excess(corners) > 0
    left = np.where(above, corners, corners.min(axis=0)).max(axis=0)
    right = np.where(above, corners.max(axis=0), corners).min(axis=0)
    at_left, at_right = excess(np.stack([left, right]))
    shift = left + (right - left) * np.clip(at_left / np.maximum(at_left - at_right, 1e-200), 0, 1)
    within = np.all((lower <= p) & (p <= upper), axis=0)
    return np.moveaxis(np.where(within, p, np.clip(p - shift, lower, upper)), 0, -1)


def checked_bounds(p_min: Bound, p_max: Bound, arms: Sequence[str]) -> tuple[Floats, Floats]:
    """Both bounds as (..., arm) arrays. An arm that a mapping leaves out has no bound."""
    lower, upper = np.broadcast_arrays(_by_arm("p_min", p_min, arms, 0.0), _by_arm("p_max", p_max, arms, 1.0))
    if np.any(lower > upper):
        raise InputError("p_min is above p_max for some arm. Lower the one or raise the other.")
    if (total := lower.sum(axis=-1).max()) > 1 + _ROUNDING:
        raise InputError(
            f"p_min adds up to {total:g} over {len(arms)} arms. Lower it, to add up to 1 or less."
        )
    if (total := upper.sum(axis=-1).min()) < 1 - _ROUNDING:
        raise InputError(
            f"p_max adds up to {total:g} over {len(arms)} arms. Raise it, to add up to 1 or more."
        )
    return lower, upper


def _by_arm(name: str, bound: Bound, arms: Sequence[str], unbounded: float) -> Floats:
    if isinstance(bound, Mapping):
        for arm in bound.keys() - set(arms):
            raise InputError(f"{name} names an unknown arm, {arm!r}. {choices(arm, arms)}")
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
    """Any policy, held within bounds that broadcast against (*batch, arm)."""

    def __init__(self, policy: BatchPolicy, arms: Sequence[str], p_min: Bound, p_max: Bound = 1.0) -> None:
        self._policy = policy
        self._bounds = checked_bounds(p_min, p_max, arms)

    def probabilities(self, step: int, z: Floats) -> Floats:
        return clip(self._policy.probabilities(step, z), *self._bounds)

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self._policy.update(step, arm, outcome, z)
