"""`ROGUE_BAYES_SEED_SHIFT=3 pytest` runs the suite on other random numbers, as another processor would.

Write plain seeds in a test. The package and the tests make every generator with `np.random.default_rng`, so
shifting that function reaches simulated logs, the sampler, the docs' examples and the notebooks. Two things
need a word from a test's author:

- A test that compares draws with a file in saved/ asks for the fixture `unshifted`.
- `RogueTS` hashes its seed and uses no generator. Give it `seed=shift()` where chance decides the outcome.
"""

import functools
import os
import sys
from importlib.machinery import PathFinder

VARIABLE = "ROGUE_BAYES_SEED_SHIFT"


def shift():
    return int(os.environ.get(VARIABLE) or 0) % 2**32


def install():
    """Shift NumPy now if it is loaded, or else when it loads, since some tests check what is imported."""
    if "numpy.random" in sys.modules:
        _shift_generators(sys.modules["numpy.random"])
    else:
        sys.meta_path.insert(0, _ShiftOnImport)


class _ShiftOnImport:
    @staticmethod
    def find_spec(name, path, target=None):
        if name != "numpy.random":
            return None
        spec = PathFinder.find_spec(name, path)
        load = spec.loader.exec_module

        def load_and_shift(module):
            load(module)
            _shift_generators(module)

        spec.loader.exec_module = load_and_shift
        return spec


def _shift_generators(random):
    plain = getattr(random.default_rng, "__wrapped__", random.default_rng)

    @functools.wraps(plain)
    def default_rng(seed=None):
        rng = plain(seed)
        if not shift() or isinstance(seed, random.Generator | random.BitGenerator | random.RandomState):
            return rng
        return plain([shift(), *rng.integers(2**32, size=4)])

    random.default_rng = default_rng
