"""Random numbers from a hash, which are the same on every machine and under every version of NumPy."""

import hashlib
import json
import math

import numpy as np
from scipy.special import ndtri

from rogue_bayes._core.arrays import Floats


class HashStream:
    """The two methods of a NumPy generator that the policy uses, determined by `key` alone."""

    def __init__(self, *key: int | str) -> None:
        self._key, self._calls = key, 0

    def random(self, size: tuple[int, ...] = ()) -> Floats:
        """Uniform on the open interval (0, 1)."""
        message = json.dumps([*self._key, self._calls], separators=(",", ":")).encode()
        self._calls += 1
        words = np.frombuffer(hashlib.shake_256(message).digest(8 * math.prod(size)), dtype=">u8")
        return (((words >> 12) + 0.5) / 2**52).reshape(size)

    def standard_normal(self, size: tuple[int, ...]) -> Floats:
        return ndtri(self.random(size))


type Noise = HashStream | np.random.Generator
