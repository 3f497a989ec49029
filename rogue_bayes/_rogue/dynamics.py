"""The dynamics, stated once. Each participant has a state x for each arm, which adds to that arm's outcome.

With π[t] = 1 when the arm is played at decision t:

    x[t+1] = A·x[t] + B·π[t] + K,    which unrolls to    x[t] = rest + d·A^t + S·dose[t]

Here rest = K/(1 − A) is where the state settles with no use, d = x[0] − rest is how far from there it starts,
and S = B/(1 − A) is its change under constant use. The dose is recent use, from 0 to 1. With a shared dose,
an active arm's π is 1 when any active arm is played. Arm 0 is the baseline, and the others are active.

The compiled kernels repeat these equations, and tests hold them to this file.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._rogue.population import People


def indicator(arm: Ints | Any, arms: int, shared_dose: bool = False) -> Floats:
    """π, (..., arm), from the index of the arm played. It is all zero where that is −1, for no arm."""
    played = np.asarray(arm)[..., None]
    each_arm = np.arange(arms)
    adds_to_dose = played == each_arm
    if shared_dose:
        adds_to_dose = adds_to_dose | ((played > 0) & (each_arm > 0))
    return adds_to_dose.astype(float)


def next_state(x: Any, pi: Any, A: Any, B: Any, K: Any = 0.0) -> Any:
    """For arrays and PyTensor's tensors alike."""
    return A * x + B * pi + K


def next_dose(dose: Floats, pi: Floats, A: Floats) -> Floats:
    """dose[t+1] = A·dose[t] + (1 − A)·π[t], from dose[0] = 0. For n steps with the same π, pass Aⁿ."""
    return pi + A * (dose - pi)  # rounded as saved policies were, so that they resume exactly


def doses(plays: Floats, half_life: float) -> Floats:
    """The dose before each step, from the plays or their probabilities. Both are (..., step, arm)."""
    A = np.exp2(-1 / half_life)
    dose = np.zeros_like(plays)
    for step in range(1, plays.shape[-2]):
        dose[..., step, :] = next_dose(dose[..., step - 1, :], plays[..., step - 1, :], A)
    return dose


def design_row(chosen: Floats, decay: Floats, dose: Floats, z: Floats) -> Floats:
    """What multiplies (level, d, S, γ) in one arm's predictor, level + d·A^t + S·dose + γ'z.

    `chosen` is 1 for that arm and 0 for the others. It, `decay` = A^t and `dose` are (..., arm), and `z` is
    (..., term). The result is (..., 3·arms + terms).
    """
    for_level, for_d, for_S = np.broadcast_arrays(chosen, chosen * decay, chosen * dose)
    for_gamma = np.broadcast_to(z, (*for_level.shape[:-1], z.shape[-1]))
    return np.concatenate([for_level, for_d, for_S, for_gamma], axis=-1)


def walk(people: People, played: np.ndarray) -> Iterator[Floats]:
    """x[t] for t = 0, 1, ..., each (..., participant, arm). `played` is (participant, step)."""
    A, B, K = people.A, people.B, people.K
    state = people.x0
    for arm_played in played.T:
        yield state
        pi = indicator(arm_played, len(people.arms), people.shared_dose)
        state = next_state(state, pi, A, B, K)
