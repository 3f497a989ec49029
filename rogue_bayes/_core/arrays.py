"""Names for the array types used throughout."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Bools = NDArray[np.bool_]


def evenly_spaced(available: int, wanted: int) -> Ints:
    """Indices that thin draws, which leaves them closer to independent than a random choice would."""
    return np.linspace(0, available - 1, min(available, wanted)).round().astype(np.int64)


def against_baseline(by_arm: Floats) -> Floats:
    """Each active arm minus the baseline, along the last axis."""
    return by_arm[..., 1:] - by_arm[..., :1]
