"""Random numbers from a hash, which are the same on every machine and under every version of NumPy.

A deployed policy draws from these, with a key such as ("arm", seed, participant, time). A draw then depends
on nothing that happened before it, so a retry, another worker and a later audit all get the same one.
"""

import hashlib
import json
import math

import numpy as np
from scipy.special import ndtri

from rogue_bayes._core.arrays import Floats

_BYTES_PER_NUMBER = 8
_BITS_KEPT = 52  # so that the number plus a half is still exact as a double


class HashStream:
    """The two methods of a NumPy generator that the policy uses, determined by `key` alone."""

    def __init__(self, *key: int | str) -> None:
        self._key = key
        self._calls = 0

    def random(self, size: tuple[int, ...] = ()) -> Floats:
        """Uniform on the open interval (0, 1).

        The key and the number of earlier calls are written as a JSON list and hashed with SHAKE-256. Each
        eight bytes of the digest give one number, (k + ½) / 2⁵², where k is their leading 52 bits.
        """
        message = json.dumps([*self._key, self._calls], separators=(",", ":")).encode()
        self._calls += 1
        digest = hashlib.shake_256(message).digest(_BYTES_PER_NUMBER * math.prod(size))
        leading_bits = np.frombuffer(digest, dtype=">u8") >> (64 - _BITS_KEPT)
        return ((leading_bits + 0.5) / 2**_BITS_KEPT).reshape(size)

    def standard_normal(self, size: tuple[int, ...]) -> Floats:
        return ndtri(self.random(size))


type RandomSource = HashStream | np.random.Generator
