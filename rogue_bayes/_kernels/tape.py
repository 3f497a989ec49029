"""Records array arithmetic as instructions for machine.py.

A value is either a NumPy array, known now, or `Slots`: where in the workspace each of its elements will be.
Reshaping, slicing and broadcasting therefore cost nothing, and anything already recorded is reused.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Ints
from rogue_bayes._kernels import machine
from rogue_bayes._kernels.jit import describe


@dataclass(frozen=True, eq=False)
class Slots:
    at: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return self.at.shape


type Value = Slots | np.ndarray


def broadcast(value: Value, shape: Sequence[int]) -> Value:
    if isinstance(value, Slots):
        return Slots(np.broadcast_to(value.at, shape))
    return np.broadcast_to(value, shape)


@dataclass(frozen=True, eq=False)
class _Instruction:
    """Its results are the `size` slots from `first`. Operands are as machine.py describes them."""

    operation: int
    first: int
    size: int
    operands: tuple[int, ...]  # left and right, or a kernel's arguments
    extra: int
    picked: Ints | None  # the slots that a gather or a sum reads
    shapes: tuple[tuple[int, ...], ...]  # of a kernel's arguments and then its outputs

    @property
    def slots_read(self) -> Ints:
        direct = np.array([-operand for operand in self.operands if operand <= 0], dtype=np.int64)
        return direct if self.picked is None else self.picked


class Tape:
    """It owns the constants that its instructions point to, so it must outlive whatever runs it."""

    def __init__(self, point_size: int) -> None:
        self._used = self._fixed = point_size + machine.RESERVED
        self._instructions: dict[Any, _Instruction] = {}
        self._constants: dict[Any, np.ndarray] = {}

    def finish(self, results: Sequence[Value]) -> int:
        """The address of the whole tape, which leaves `results` end to end."""
        first = -self._operand(Slots(np.concatenate([self.slots(result).at.ravel() for result in results])))
        instructions = list(self._instructions.values())
        place = self._pack(instructions, first)
        words = [word for instruction in instructions for word in self._encode(instruction, place)]
        return self._constant(np.array([len(instructions), place.max() + 1, -place[first], *words]))

    def slots(self, value: Value) -> Slots:
        """`value` in the workspace, copied there if it is a constant."""
        if isinstance(value, Slots):
            return value
        in_order = self._constant(np.arange(value.size))
        return self._record(machine.GATHER, value.shape, (self._operand(value), in_order))

    def unary(self, operation: int, value: Slots) -> Value:
        (compact,), shape = _without_repeats([value])
        return broadcast(self._record(operation, compact.shape, (self._operand(compact), 0)), shape)

    def binary(self, operation: int, left: Value, right: Value) -> Value:
        (left, right), shape = _without_repeats([left, right])
        neutral = 0 if operation in (machine.ADD, machine.SUBTRACT) else 1
        if _is(right, neutral):
            return broadcast(left, shape)
        if _is(left, neutral) and operation in (machine.ADD, machine.MULTIPLY):
            return broadcast(right, shape)
        common = np.broadcast_shapes(left.shape, right.shape)
        if math.prod(left.shape) == 1:
            layout = machine.LEFT_SCALAR
        elif math.prod(right.shape) == 1:
            layout = machine.RIGHT_SCALAR
        else:
            layout, left, right = machine.BOTH_VECTORS, broadcast(left, common), broadcast(right, common)
        return broadcast(
            self._record(operation, common, (self._operand(left), self._operand(right)), layout), shape
        )

    def add_into(self, shape: tuple[int, ...], destination: Ints, value: Value) -> Slots:
        """Zeros of `shape`, with each element of `value` added at its flat `destination`."""
        at, destination = (array.ravel() for array in np.broadcast_arrays(self.slots(value).at, destination))
        counts = np.bincount(destination, minlength=math.prod(shape))
        order = at[np.argsort(destination, kind="stable")]
        if (counts == 1).all():
            return Slots(order.reshape(shape))
        return self._record(machine.SUM_SEGMENTS, shape, extra=self._constant(counts.cumsum()), picked=order)

    def call(self, entry: int, arguments: Sequence[Value], shapes: Sequence[tuple[int, ...]]) -> list[Slots]:
        """Run a kernel's C entry, whose table lists `arguments` and then outputs of the given shapes."""
        operands = tuple(self._operand(value, cast=False) for value in arguments)
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        every_shape = (*(value.shape for value in arguments), *shapes)
        block = self._record(machine.CALL, (int(ends[-1]),), operands, entry, shapes=every_shape)
        return [
            Slots(at.reshape(shape)) for at, shape in zip(np.split(block.at, ends[:-1]), shapes, strict=True)
        ]

    def _record(
        self,
        operation: int,
        shape: tuple[int, ...],
        operands: tuple[int, ...] = (),
        extra: int = 0,
        picked: Ints | None = None,
        shapes: tuple[tuple[int, ...], ...] = (),
    ) -> Slots:
        size = math.prod(shape)
        key = (operation, size, operands, extra, None if picked is None else _fingerprint(picked), shapes)
        if key not in self._instructions:
            # The gap keeps one contiguous operand from spanning two results, which packing would part.
            first, self._used = self._used + 1, self._used + 1 + size
            self._instructions[key] = _Instruction(operation, first, size, operands, extra, picked, shapes)
        return Slots((self._instructions[key].first + np.arange(size)).reshape(shape))

    def _operand(self, value: Value, cast: bool = True) -> int:
        """Where `value` lies as one contiguous run, which may take an instruction to arrange."""
        if not isinstance(value, Slots):
            return self._constant(np.asarray(value, dtype=float if cast else None))
        at = value.at.ravel()
        if (np.diff(at) != 1).any():
            at = self._record(machine.GATHER, at.shape, picked=at).at
        return -int(at[0]) if at.size else 0

    def _constant(self, array: np.ndarray) -> int:
        array = np.ascontiguousarray(array)
        return int(self._constants.setdefault(_fingerprint(array), array).ctypes.data)

    def _pack(self, instructions: list[_Instruction], kept: int) -> Ints:
        """Each slot's final place. Results reuse the room of spent ones, to stay in the processor's cache."""
        firsts = np.array([instruction.first for instruction in instructions])
        last_read = np.arange(len(instructions) + 1)  # the final entry stands for the point
        for index, read in enumerate([*(each.slots_read for each in instructions), np.array([kept])]):
            last_read[np.searchsorted(firsts, read, side="right") - 1] = index
        place, top = np.arange(self._used), self._fixed
        place[top:] = 0
        free: dict[int, list[int]] = defaultdict(list)
        for index, instruction in enumerate(instructions):
            if not free[instruction.size]:
                free[instruction.size].append(top)
                top += instruction.size
            start = free[instruction.size].pop()
            place[instruction.first : instruction.first + instruction.size] = start + np.arange(
                instruction.size
            )
            for spent in np.flatnonzero(last_read[:-1] == index):
                free[instructions[spent].size].append(int(place[firsts[spent]]))
        return place

    def _encode(self, instruction: _Instruction, place: Ints) -> tuple[int, ...]:
        operation, size, out = instruction.operation, instruction.size, -int(place[instruction.first])
        operands = [operand if operand > 0 else -int(place[-operand]) for operand in instruction.operands]
        if instruction.picked is not None:
            operands = [0, self._constant(place[instruction.picked])]
        elif operation == machine.CALL:
            for shape in instruction.shapes[len(operands) :]:
                operands.append(out)
                out -= math.prod(shape)
            table = np.array(list(map(describe, operands, instruction.shapes)), dtype=np.int64)
            size, out, operands = len(table), 0, [0, self._constant(table)]
        return (operation, size, out, *operands, instruction.extra)


def _fingerprint(array: np.ndarray) -> tuple[str, bytes]:
    return array.dtype.str, hashlib.sha256(np.ascontiguousarray(array)).digest()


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
