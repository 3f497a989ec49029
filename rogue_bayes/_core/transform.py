"""How a recorded column becomes the value that the model sees."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rogue_bayes._core.arrays import Floats


@dataclass(frozen=True)
class Transform:
    """First log(value + log_offset), then subtract_from − value. None skips a step.

    The subtraction turns "lower is better" around (from 1 for a binary outcome, else from 0), so that
    everywhere downstream a larger outcome is a better one. See `LogInfo`.

    Attributes:
        log_offset: What is added before the log is taken.
        subtract_from: What the result is taken from.
    """

    log_offset: float | None = None
    subtract_from: float | None = None

    def apply(self, recorded: ArrayLike) -> Floats:
        """The values as the model sees them."""
        values = np.asarray(recorded, dtype=float)
        if self.log_offset is not None:
            values = np.log(values + self.log_offset)
        return values if self.subtract_from is None else self.subtract_from - values

    def label(self, column: str) -> str:
        """Such as "log(steps + 0.5)"."""
        if self.log_offset is not None:
            column = f"log({column} + {self.log_offset:g})" if self.log_offset else f"log({column})"
        if self.subtract_from is None:
            return column
        return f"{self.subtract_from:g} − {column}" if self.subtract_from else f"−{column}"
