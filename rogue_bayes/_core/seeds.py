"""One recorded integer seed, from which every random stream is derived."""

import secrets
import zlib

import numpy as np

from rogue_bayes._core.errors import whole_number


def resolve_seed(seed: int | None) -> int:
    """The given seed, or a fresh one small enough for R and JSON readers to keep exactly."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed)


def stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """A generator that is independent of those with any other purpose or indices."""
    key = (zlib.crc32(purpose.encode()), *indices)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
