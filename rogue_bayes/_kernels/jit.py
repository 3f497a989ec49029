"""How compiled code is made by numba, kept on disk and called. It comes in three kinds:

    kernel    called from Python like any function, with NumPy arrays (`@kernel`)
    entry     called through a C address, by Python or by other compiled code (`c_function`)
    helper    a piece that is inlined into a kernel or an entry (`@helper`)

The likelihoods are entries, so that each is compiled on its own, once, and only if a model needs it. Every
entry has the same C type. It takes one table of integers, `arguments`, with a line for each of its input
arrays and then for each output array:

    address, length of axis 0, of axis 1, of axis 2, of axis 3        (zero for an axis that it lacks)

Inside an entry, `floats(arguments, i)` is a raw pointer to array i, and `lengths(arguments, i)` is its shape.
"""

import ctypes
import functools
import hashlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, event, sigutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic, register_jitable

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.progress import say
from rogue_bayes._kernels.disk_cache import keep_on_disk

type Pointer = Any  # as in C: indexing it checks no bounds, and wraps no negative index
type Arguments = Any  # a pointer to an entry's table

ITEM_BYTES = 8  # of a float64 or an int64
CACHE_LINE = 64  # bytes. Vector instructions are fastest on arrays that start at a multiple of it.
ARGUMENT_SIZE = 5  # the integers in a line of an entry's table
ENTRY_SIGNATURE = "void(CPointer(int64))"

# Fast-math stays off: with it, rounding depends on what LLVM inlined, so a run that compiles and a run that
# reads the cache would give different draws from one seed. NumPy's error model makes 1/0 infinite.
_OPTIONS = {"error_model": "numpy", "fastmath": False}

# Numba notices edits only in a function's own file. A digest of the files that all kernels draw on goes into
# each one's name, so that an edit there makes it miss its cache too.
_SHARED_FILES = (Path(__file__), Path(__file__).with_name("lanes.py"))
_NAME_SUFFIX = "_" + hashlib.sha256(b"".join(file.read_bytes() for file in _SHARED_FILES)).hexdigest()[:8]


# Compiling.


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the result on disk where that is possible. Threads can share it."""
    compiled = numba.njit(_named_for_the_cache(function), nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
    keep_on_disk(compiled, function)
    return compiled


@functools.cache
def c_function(function: Callable[..., Any], signature: str = ENTRY_SIGNATURE) -> Any:
    """`function` compiled now, behind a C `address` that stays valid for the life of the process."""
    # These are the steps of `numba.cfunc`, which leaves no room for a cache of our own.
    types = sigutils.normalize_signature(signature)
    compiled = CFunc(_named_for_the_cache(function), types, locals={}, options=dict(_OPTIONS))
    keep_on_disk(compiled, function)
    compiled.compile()
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """A piece of a kernel or entry. It must be in their file or this one, or its edits would go unnoticed.

    It cannot allocate arrays. Numba's counting of references is off, since it would stop loops vectorising.
    It is not a `numba.njit` function, which would be compiled again for each constant that it is passed.
    """
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return register_jitable(**options, **_OPTIONS)(function)


def _named_for_the_cache(function: Callable[..., Any]) -> Callable[..., Any]:
    if not function.__qualname__.endswith(_NAME_SUFFIX):  # two threads may ask for one entry at once
        function.__qualname__ += _NAME_SUFFIX
    return function


def announcing_compiles(show: bool) -> AbstractContextManager[None]:
    """Explain the wait, once, if numba has to compile anything in this `with` block."""
    return event.install_listener("numba:compile", _Announcer(show))


class _Announcer(event.Listener):
    def __init__(self, show: bool) -> None:
        self._show = show

    def on_start(self, started: Any) -> None:
        say("Compiling. It takes up to half a minute, and later fits reuse the result.", self._show)
        self._show = False

    def on_end(self, ended: Any) -> None:
        pass


# Calling an entry from Python.


def call_with_arrays(entry: Callable[..., Any], arrays: Sequence[np.ndarray]) -> None:
    """Call an entry once. The arrays that it writes to must already be C-contiguous, or it fills copies."""
    call_for_each(entry, [np.asarray(array, order="C")[None] for array in arrays])


def call_for_each(entry: Callable[..., Any], arrays: Sequence[np.ndarray]) -> None:
    """Call an entry with `array[i]` of every C-contiguous array, for each i.

    An array of length one serves every call.
    """
    calls = max(len(array) for array in arrays)
    first_table = np.array([table_line(array.ctypes.data, array.shape[1:]) for array in arrays])
    bytes_per_call = [array.strides[0] if len(array) > 1 else 0 for array in arrays]
    tables = np.tile(first_table, (calls, 1, 1))
    tables[:, :, 0] += np.arange(calls)[:, None] * bytes_per_call

    function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(c_function(entry).address)
    start = tables.ctypes.data
    for table_address in range(start, start + tables.nbytes, tables.strides[0]):
        function(table_address)


def table_line(array_address: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    """One array's line in an entry's table."""
    missing_axes = ARGUMENT_SIZE - 1 - len(shape)
    return (array_address, *shape) + (0,) * missing_axes


# For use inside compiled code. An `intrinsic` is a function that numba builds from LLVM instructions: it is
# given the types of its arguments, and returns its signature and a function that emits those instructions.


def _pointer_maker(element_type: Any) -> Any:
    @intrinsic
    def pointer_at(typing_context: Any, address_type: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

        return numba.types.CPointer(element_type)(address_type), generate

    return pointer_at


# Each turns an integer address into a pointer.
floats_at = _pointer_maker(numba.float64)
ints_at = _pointer_maker(numba.int64)
bytes_at = _pointer_maker(numba.int8)


@intrinsic
def call_entry(typing_context: Any, address_type: Any, table_type: Any) -> Any:
    """`call_entry(address, table)` calls the entry at that address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry_address, table = values
        entry_type = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [table.type])
        builder.call(builder.inttoptr(entry_address, entry_type.as_pointer()), [table])
        return context.get_dummy_value()

    return numba.void(address_type, table_type), generate


@helper
def lengths(arguments: Arguments, position: int) -> tuple[int, int, int, int]:
    """The shape of an entry's argument, padded with zeros."""
    at = ARGUMENT_SIZE * position
    return arguments[at + 1], arguments[at + 2], arguments[at + 3], arguments[at + 4]


@helper
def address(arguments: Arguments, position: int) -> int:
    return arguments[ARGUMENT_SIZE * position]


@helper
def floats(arguments: Arguments, position: int) -> Pointer:
    """A pointer to the elements of an entry's argument, in C order."""
    return floats_at(address(arguments, position))


@helper
def aligned(scratch: Floats) -> Any:
    """The first address in `scratch` that starts a cache line. It skips up to seven elements."""
    return (np.int64(scratch.ctypes.data) + (CACHE_LINE - 1)) & -CACHE_LINE


@helper
def keep_alive(scratch: Floats) -> None:
    """Numba frees an array after its last use by name, so one reached by pointer needs a later mention."""
    scratch[0] = 0.0
