"""The dynamics, stated once. With π[t] = 1 when an arm is played:

    x[t+1] = A·x[t] + B·π[t] + K,    which unrolls to    x[t] = rest + d·A^t + S·dose[t]

With a shared dose, an active arm's π is 1 when any active arm is played.

The compiled kernels repeat them, and tests hold those to these.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._rogue.population import People


def indicator(arm: Ints | Any, arms: int, shared_dose: bool = False) -> Floats:
    """π, (..., arm). It is all zero where no arm was played."""
    arm, each = np.asarray(arm)[..., None], np.arange(arms)
    return ((arm == each) | (arm > 0) & (each > 0) if shared_dose else arm == each).astype(float)


def next_state(x: Any, pi: Any, A: Any, B: Any, K: Any = 0.0) -> Any:
    """For arrays and PyTensor's tensors alike."""
    return A * x + B * pi + K


def next_dose(dose: Floats, pi: Floats, A: Floats) -> Floats:
    """The dose is the state that starts at 0 and reaches 1 under constant use. For n like steps, pass Aⁿ."""
    return pi + A * (dose - pi)  # rounded as saved policies were, so that they resume exactly


def design_row(chosen: Floats, decay: Floats, dose: Floats, z: Floats) -> Floats:
    """What multiplies (level, d, S, γ) in the predictor of the arm that `chosen` marks. `decay` is A^t."""
    by_arm = np.broadcast_arrays(chosen, chosen * decay, chosen * dose)
    return np.concatenate([*by_arm, np.broadcast_to(z, (*by_arm[0].shape[:-1], z.shape[-1]))], axis=-1)


def walk(people: People, played: np.ndarray) -> Iterator[Floats]:
    """x[t] for t = 0, 1, ..., each (..., participant, arm). `played` is (participant, step)."""
    recursion, state = (people.A, people.B, people.K), people.x0
    for arms in played.T:
        yield state
        state = next_state(state, indicator(arms, len(people.arms), people.shared_dose), *recursion)
