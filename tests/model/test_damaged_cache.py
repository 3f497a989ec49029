"""Compiled code that cannot be stored, or was not stored whole, is compiled again."""

import errno

import numba
import pytest
from numba.core import caching

from rogue_bayes._kernels.jit import c_function, kernel


def double(value):
    return 2 * value


def as_kernel():
    """The result, and whether it came from the cache."""
    compiled = kernel(double)
    return compiled(21), bool(compiled.stats.cache_hits)


def as_entry():
    compiled = c_function.__wrapped__(double, "int64(int64)")
    return compiled.ctypes(21), bool(compiled.cache_hits)


@pytest.fixture(autouse=True)
def cache_in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


DAMAGE = {
    "empty": lambda content: b"",
    "ends like a pickle": lambda content: b"rubbish.",
    "zeros within": lambda content: content[:150] + bytes(50) + content[200:],
}


@pytest.mark.parametrize("run", [as_kernel, as_entry])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_file_is_replaced(damage, run, tmp_path):
    assert run() == (42, False)
    for suffix in ("nbc", "nbi"):  # the compiled code, and numba's index
        (stored,) = tmp_path.rglob(f"*.{suffix}")
        stored.write_bytes(DAMAGE[damage](stored.read_bytes()))
        assert run() == (42, False), suffix
        assert run() == (42, True), suffix


@pytest.mark.parametrize("run", [as_kernel, as_entry])
def test_a_full_disk_costs_only_the_cache(run, monkeypatch):
    def no_room(self, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", no_room)
    assert run() == run() == (42, False)
