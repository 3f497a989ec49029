"""Numba's cache of compiled code, made so that a bad disk costs only time.

Numba raises an error if it cannot write its cache or read it back, and it would run machine code that was
damaged. Here a checksum goes with the code, and on any trouble the function is compiled afresh. This extends
classes of numba that are not a public interface.
"""

import hashlib
import pickle
from contextlib import suppress
from typing import Any

from numba.core import caching, serialize


def keep_on_disk(compiled: Any, function: Any) -> None:
    """Give one of numba's functions, which has yet to compile, a cache if there is anywhere to write one."""
    with suppress(RuntimeError, OSError):
        compiled._cache = _ForgivingCache(function)


class _ForgivingCache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFile(
            self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()  # an empty index, so that the new code can be saved
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that cannot be replaced
            super().save_overload(signature, compiled)


class _CheckedFile(caching.IndexDataCacheFile):
    """Each entry holds its own key too, since a damaged index may point to another's file."""

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        if stored is None:
            return None
        checksum, content = stored
        if hashlib.sha256(content).digest() != checksum:
            return None
        stored_key, data = pickle.loads(content)
        return data if stored_key == key else None
