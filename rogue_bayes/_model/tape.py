"""Records array arithmetic as instructions for machine.py.

A value is either a NumPy array, known now, or `Slots`: where in the workspace each of its elements will be.
Reshaping, slicing and broadcasting therefore cost nothing, and anything already recorded is reused.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Ints
from rogue_bayes._model import machine
from rogue_bayes._model.jit import describe


@dataclass(frozen=True, eq=False)
class Slots:
    at: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return self.at.shape


type Value = Slots | np.ndarray


def broadcast(value: Value, shape: Sequence[int]) -> Value:
    return (
        Slots(np.broadcast_to(value.at, shape)) if isinstance(value, Slots) else np.broadcast_to(value, shape)
    )


class Tape:
    """It owns the constants that its instructions point to, so it must outlive whatever runs it."""

    def __init__(self, point_size: int) -> None:
        self._used = point_size + machine.RESERVED
        self._instructions: list[tuple[int, ...]] = []
        self._recorded: dict[tuple[int, ...], int] = {}
        self._constants: dict[Any, np.ndarray] = {}

    def finish(self, results: Sequence[Value]) -> int:
        """The address of the whole tape, which leaves `results` end to end."""
        first = self._operand(Slots(np.concatenate([self.slots(result).at.ravel() for result in results])))
        header = [len(self._instructions), self._used, first]
        return self._constant(np.array([*header, *np.ravel(self._instructions)], dtype=np.int64))

    def slots(self, value: Value) -> Slots:
        """`value` in the workspace, copied there if it is a constant."""
        if isinstance(value, Slots):
            return value
        size = value.size
        return self._record(
            machine.GATHER, value.shape, self._operand(value), self._constant(np.arange(size))
        )

    def unary(self, operation: int, value: Slots) -> Value:
        (compact,), shape = _without_repeats([value])
        return broadcast(self._record(operation, compact.shape, self._operand(compact)), shape)

    def binary(self, operation: int, left: Value, right: Value) -> Value:
        (left, right), shape = _without_repeats([left, right])
        neutral = 0 if operation in (machine.ADD, machine.SUBTRACT) else 1
        if _is(right, neutral):
            return broadcast(left, shape)
        if _is(left, neutral) and operation in (machine.ADD, machine.MULTIPLY):
            return broadcast(right, shape)
        common = np.broadcast_shapes(left.shape, right.shape)
        scalar = [math.prod(value.shape) == 1 for value in (left, right)]
        layout = (
            machine.LEFT_SCALAR if scalar[0] else machine.RIGHT_SCALAR if scalar[1] else machine.BOTH_VECTORS
        )
        first, second = (
            self._operand(value if is_scalar else broadcast(value, common))
            for value, is_scalar in zip((left, right), scalar, strict=True)
        )
        return broadcast(self._record(operation, common, first, second, layout), shape)

    def add_into(self, shape: tuple[int, ...], destination: Ints, value: Value) -> Slots:
        """Zeros of `shape`, with each element of `value` added at its flat `destination`."""
        at, destination = (array.ravel() for array in np.broadcast_arrays(self.slots(value).at, destination))
        counts = np.bincount(destination, minlength=math.prod(shape))
        order = at[np.argsort(destination, kind="stable")]
        if (counts == 1).all():
            return Slots(order.reshape(shape))
        return self._record(
            machine.SUM_SEGMENTS, shape, 0, self._constant(order), self._constant(counts.cumsum())
        )

    def call(self, entry: int, arguments: Sequence[Value], shapes: Sequence[tuple[int, ...]]) -> list[Slots]:
        """Run a kernel's C entry, whose table lists `arguments` and then outputs of the given shapes."""
        described = [describe(self._operand(value, cast=False), value.shape) for value in arguments]
        key = (entry, *(number for row in described for number in row))
        fresh, sizes = key not in self._recorded, [math.prod(shape) for shape in shapes]
        first = self._reserve(key, sum(sizes))
        outputs = [
            _block(start, shape) for start, shape in zip(first + np.cumsum([0, *sizes]), shapes, strict=False)
        ]
        if fresh:
            described += [describe(self._operand(output), output.shape) for output in outputs]
            table = np.array(described, dtype=np.int64)
            self._instructions.append((machine.CALL, len(table), 0, 0, self._constant(table), entry))
        return outputs

    def _record(
        self, operation: int, shape: tuple[int, ...], left: int, right: int = 0, extra: int = 0
    ) -> Slots:
        count = math.prod(shape)
        key = (operation, count, left, right, extra)
        if key not in self._recorded:
            self._instructions.append((operation, count, -self._reserve(key, count), left, right, extra))
        return _block(self._recorded[key], shape)

    def _reserve(self, key: tuple[int, ...], count: int) -> int:
        if key not in self._recorded:
            self._recorded[key] = self._used
            self._used += count
        return self._recorded[key]

    def _operand(self, value: Value, cast: bool = True) -> int:
        """Where `value` lies as one contiguous run, which may take an instruction to arrange."""
        if not isinstance(value, Slots):
            return self._constant(np.asarray(value, dtype=float if cast else None))
        at = value.at.ravel()
        if (np.diff(at) != 1).any():
            at = self._record(machine.GATHER, at.shape, 0, self._constant(at.astype(np.int64))).at
        return -int(at[0]) if at.size else 0

    def _constant(self, array: np.ndarray) -> int:
        array = np.ascontiguousarray(array)
        key = (array.dtype.str, array.tobytes() if array.size < 100_000 else hashlib.sha256(array).digest())
        return int(self._constants.setdefault(key, array).ctypes.data)


def _block(first: int, shape: tuple[int, ...]) -> Slots:
    return Slots(np.arange(first, first + math.prod(shape)).reshape(shape))


def _is(value: Value, number: int) -> bool:
    return not isinstance(value, Slots) and bool((value == number).all())


def _without_repeats(values: Sequence[Value]) -> tuple[list[Value], tuple[int, ...]]:
    """Each value with its broadcast axes cut to length one, and the shape that they broadcast to."""
    compact: list[Value] = []
    for value in values:
        array = value.at if isinstance(value, Slots) else value
        array = array[(*(slice(None if stride else 1) for stride in array.strides), ...)]
        compact.append(Slots(array) if isinstance(value, Slots) else array)
    return compact, np.broadcast_shapes(*(value.shape for value in values))
