"""Records array arithmetic on a tape: a list of vector instructions, which `machine.py` runs later.

`lowering.py` calls a `Tape` for each operation in a model's log density. The machine will work in one flat
array of floats, the workspace, which starts with the sampler's point (its vector of free variables). A slot
is a position in the workspace. While recording, a value is one of two things:

    a NumPy array    if it is known now, because it depends only on the data
    `Slots`          if it depends on the point: an array that says in which slot each element will be

So reshaping, slicing and broadcasting need no instruction, since they only rearrange the numbers of slots.
Multiplying by a constant is put off as long as possible, and an instruction that is asked for twice is
recorded once. Each result gets fresh slots at first, and `finish` then packs them so that room is reused.

Results lie in Fortran order, with their first axis contiguous. That is the long one, the participants', so
broadcasting and summing over arms work on whole runs of neighbouring slots.

An instruction finds an array by an operand: the address of a constant, or minus the array's first slot.
"""

import functools
import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rogue_bayes._core.arrays import Ints
from rogue_bayes._kernels.compiler import machine
from rogue_bayes._kernels.jit import CACHE_LINE, table_line
from rogue_bayes._kernels.lanes import LANES

type Shape = tuple[int, ...]
type Order = Literal["C", "F"]

WHOLE_WORKSPACE = 0  # the operand that starts at slot 0. It also stands in for one that is not used.
SHORT_RUN = 2 * LANES  # unless runs average more slots than this, a plain gather is used to copy them


@dataclass(frozen=True, eq=False)
class Slots:
    """The array `factor * workspace[at]`, whose numbers will be known only when the tape runs."""

    at: Ints
    factor: float = 1.0

    @property
    def shape(self) -> Shape:
        return self.at.shape


type Value = Slots | np.ndarray


def in_order(shape: Shape) -> Ints:
    """Each element's position in a result of this shape."""
    return np.arange(math.prod(shape)).reshape(shape, order="F")


def broadcast(value: Value, shape: Sequence[int]) -> Value:
    if isinstance(value, Slots):
        return replace(value, at=np.broadcast_to(value.at, shape))
    return np.broadcast_to(value, shape)


@dataclass(frozen=True, eq=False)
class _Instruction:
    """An instruction before packing. `machine.py` says what each operation does, and with what `extra`."""

    operation: int
    first: int  # its results are the `size` slots from this one
    size: int
    operands: tuple[int, ...]  # left and right, or a kernel's inputs
    extra: int
    picked: Ints | None  # in place of operands, the slots that a gather or a sum reads
    shapes: tuple[Shape, ...]  # of a kernel's inputs and then its outputs

    @property
    def slots_read(self) -> Ints:
        """At least one slot of each earlier result that it reads."""
        if self.picked is not None:
            return self.picked
        return np.array([-operand for operand in self.operands if operand <= 0], dtype=np.int64)


class Tape:
    """It owns the constants that its instructions point to, so it must outlive whatever runs it."""

    def __init__(self, point_size: int) -> None:
        self._results_start = point_size + machine.RESERVED
        self._slots_used = self._results_start
        # Each is keyed by its content, so that a repeat is noticed. The instructions stay in order.
        self._instructions: dict[tuple[object, ...], _Instruction] = {}
        self._constants: dict[tuple[str, bytes], np.ndarray] = {}

    # What can be recorded.

    def slots(self, value: Value) -> Slots:
        """`value` in the workspace with no factor: a factor is multiplied in, and a constant is copied in."""
        if not isinstance(value, Slots):
            every_index = self._constant(np.arange(value.size))
            return self._record(machine.GATHER, value.shape, operands=(self._operand(value), every_index))
        if value.factor == 1:
            return value
        product = self._arithmetic(machine.MULTIPLY, _unbroadcast(Slots(value.at)), np.array(value.factor))
        return Slots(np.broadcast_to(product.at, value.shape))

    def unary(self, operation: int, value: Slots) -> Value:
        """A function of each element, such as `machine.EXP`."""
        distinct = _unbroadcast(value)
        result = self._record(operation, distinct.shape, operands=(self._operand(distinct), WHOLE_WORKSPACE))
        return broadcast(result, value.shape)

    def binary(self, operation: int, left: Value, right: Value) -> Value:
        """Add, subtract, multiply or divide, with NumPy's broadcasting. One side at least must be `Slots`."""
        shape = np.broadcast_shapes(left.shape, right.shape)
        if operation in (machine.MULTIPLY, machine.DIVIDE):
            result = self._multiply_or_divide(operation, _unbroadcast(left), _unbroadcast(right))
        else:
            result = self._add_or_subtract(operation, _unbroadcast(left), _unbroadcast(right))
        return broadcast(result, shape)

    def add_into(self, shape: Shape, destination: Ints, value: Value) -> Slots:
        """Zeros of `shape`, with each element of `value` added at its `destination`, as by `np.add.at`.

        `destination` broadcasts against `value`, and indexes the result as flattened in C order. Every sum
        over an axis is made this way too.
        """
        if isinstance(value, Slots) and value.factor != 1:
            return Slots(self.add_into(shape, destination, Slots(value.at)).at, value.factor)

        sources, destination = np.broadcast_arrays(self.slots(value).at, destination)
        positions = in_order(shape).ravel()[destination.ravel("F")]
        terms = sources.ravel("F")[np.argsort(positions, kind="stable")]  # slots, grouped by their sum
        counts = np.bincount(positions, minlength=math.prod(shape))

        # Sums of equally many terms may have a faster form.
        if counts.size and 0 < counts.min() == counts.max():
            table = terms.reshape(len(counts), -1)
            sums, terms_each = table.shape
            if terms_each == 1 or (sums >= LANES and _are_runs(table.T)):  # add whole columns
                columns = [Slots(column.reshape(shape, order="F")) for column in table.T]
                return functools.reduce(functools.partial(self._arithmetic, machine.ADD), columns)
            if _are_runs(table):
                return self._record(machine.SUM_RUNS, shape, extra=terms_each, picked=table[:, 0])
        return self._record(machine.SUM_SEGMENTS, shape, extra=self._constant(counts.cumsum()), picked=terms)

    def call(self, entry: int, inputs: Sequence[Value], output_shapes: Sequence[Shape]) -> list[Slots]:
        """The outputs of the compiled kernel at the address `entry`. Its arrays are all in C order."""
        operands = tuple(self._operand(value, for_kernel=True) for value in inputs)
        shapes = tuple(value.shape for value in inputs) + tuple(output_shapes)
        if len(shapes) > machine.MOST_ARGUMENTS:
            raise ValueError("The workspace has no room for so long a table: raise MOST_ARGUMENTS.")
        ends = np.cumsum([math.prod(shape) for shape in output_shapes])
        end_to_end = self._record(
            machine.CALL, (int(ends[-1]),), operands=operands, extra=entry, shapes=shapes
        )
        outputs = np.split(end_to_end.at, ends[:-1])
        return [Slots(at.reshape(shape)) for at, shape in zip(outputs, output_shapes, strict=True)]

    def finish(self, results: Sequence[Value], order: Order = "C") -> int:
        """The address of the finished tape. It leaves `results` end to end, each flattened in `order`."""
        result_slots = np.concatenate([self.slots(result).at.ravel(order) for result in results])
        first_result = -self._operand(Slots(result_slots))
        instructions = list(self._instructions.values())
        packed = self._pack(instructions, first_result)

        workspace_size = packed.max() + 1
        integers = [len(instructions), workspace_size, -packed[first_result]]  # the header
        for instruction in instructions:
            integers += self._encode(instruction, packed)
        return self._constant(np.array(integers))

    # Arithmetic.

    def _multiply_or_divide(self, operation: int, left: Value, right: Value) -> Value:
        """(a·x)·(b·y) = ab·(x·y), and likewise for a quotient. If x or y is just 1, that may cost nothing."""
        x, a = _split_factor(left)
        y, b = _split_factor(right)
        if _is_all(y, 1):
            result = self.slots(x)
        elif _is_all(x, 1) and operation == machine.MULTIPLY:
            result = self.slots(y)
        else:
            result = self._arithmetic(operation, x, y)
        return Slots(result.at, a * b if operation == machine.MULTIPLY else a / b)

    def _add_or_subtract(self, operation: int, left: Value, right: Value) -> Value:
        """a·x ± b·y = a·(x ± (b/a)·y). That is one instruction if b·y is a constant, or if b = ±a."""
        if _is_all(right, 0):
            return left
        if _is_all(left, 0) and operation == machine.ADD:
            return right
        factor = next(side.factor for side in (left, right) if isinstance(side, Slots))
        left = _divided(left, factor)
        right = _divided(right, factor)
        if isinstance(right, Slots) and right.factor < 0:
            operation = machine.SUBTRACT if operation == machine.ADD else machine.ADD
            right = Slots(right.at, -right.factor)
        return Slots(self._arithmetic(operation, left, right).at, factor)

    def _arithmetic(self, operation: int, left: Value, right: Value) -> Slots:
        """Record the operation as it stands, after multiplying in any factors."""
        shape = np.broadcast_shapes(left.shape, right.shape)
        if math.prod(left.shape) == 1:
            layout = machine.LEFT_SCALAR
        elif math.prod(right.shape) == 1:
            layout = machine.RIGHT_SCALAR
        else:
            layout = machine.BOTH_VECTORS
            left = broadcast(left, shape)
            right = broadcast(right, shape)
        operands = (self._operand(left), self._operand(right))
        return self._record(operation, shape, operands=operands, extra=layout)

    # Instructions and their operands.

    def _record(
        self,
        operation: int,
        shape: Shape,
        *,
        operands: tuple[int, ...] = (),
        extra: int = 0,
        picked: Ints | None = None,
        shapes: tuple[Shape, ...] = (),
    ) -> Slots:
        """Add an instruction, unless the tape has it already, and give the slots of its result."""
        size = math.prod(shape)
        key = (operation, size, operands, extra, None if picked is None else _fingerprint(picked), shapes)
        if key not in self._instructions:
            # A gap keeps a contiguous operand from spanning two results, which packing would part.
            first = self._slots_used + 1
            self._slots_used = first + size
            self._instructions[key] = _Instruction(operation, first, size, operands, extra, picked, shapes)
        return Slots(self._instructions[key].first + in_order(shape))

    def _operand(self, value: Value, for_kernel: bool = False) -> int:
        """Where `value` lies as one contiguous run, which may take an instruction to arrange.

        A kernel wants C order, and its constants in their own types. All else is floats in Fortran order.
        """
        order: Order = "C" if for_kernel else "F"
        if not isinstance(value, Slots):
            return self._constant(np.asarray(value, dtype=None if for_kernel else float).ravel(order))
        at = self.slots(value).at.ravel(order)
        if not _are_runs(at):
            at = self._record(machine.GATHER, at.shape, picked=at).at
        return -int(at[0]) if at.size else WHOLE_WORKSPACE

    def _constant(self, array: np.ndarray) -> int:
        """The address of the tape's own copy of an array, which starts on a cache line."""
        key = _fingerprint(array)
        if key not in self._constants:
            room = np.empty(array.nbytes + CACHE_LINE, np.uint8)
            start = -room.ctypes.data % CACHE_LINE
            copy = room[start : start + array.nbytes].view(array.dtype)
            copy[:] = array.ravel()
            self._constants[key] = copy
        return int(self._constants[key].ctypes.data)

    # Finishing.

    def _pack(self, instructions: list[_Instruction], first_result: int) -> Ints:
        """The final slot for each slot that was handed out while recording.

        A result takes the room of one of its size that will not be read again, if there is one. That keeps
        the workspace small enough for the processor's cache.
        """
        last_reader = _last_readers(instructions, first_result)
        packed = np.zeros(self._slots_used, dtype=np.int64)
        packed[: self._results_start] = np.arange(self._results_start)
        end = self._results_start
        free_by_size: dict[int, list[int]] = defaultdict(list)

        for index, instruction in enumerate(instructions):
            size = instruction.size
            if free_by_size[size]:
                start = free_by_size[size].pop()
            else:
                if size >= LANES:
                    end += -end % LANES  # so that it starts on a cache line
                start = end
                end += size
            packed[instruction.first : instruction.first + size] = start + np.arange(size)

            # Its operands are freed only now, so that a result never lies over them.
            for earlier in np.flatnonzero(last_reader == index):
                spent = instructions[earlier]
                free_by_size[spent.size].append(int(packed[spent.first]))
        return packed

    def _encode(self, instruction: _Instruction, packed: Ints) -> tuple[int, ...]:
        """The machine's six integers: operation, count, out, left, right and extra."""
        operation = instruction.operation
        out = -int(packed[instruction.first])

        if instruction.picked is not None:
            picked = packed[instruction.picked]
            runs = _as_runs(picked) if operation == machine.GATHER else None
            if runs is not None:
                return (
                    machine.COPY_RUNS,
                    instruction.size,
                    out,
                    WHOLE_WORKSPACE,
                    self._constant(runs),
                    len(runs),
                )
            return (
                operation,
                instruction.size,
                out,
                WHOLE_WORKSPACE,
                self._constant(picked),
                instruction.extra,
            )

        operands = [operand if operand > 0 else -int(packed[-operand]) for operand in instruction.operands]
        if operation == machine.CALL:
            # The kernel's table lists its inputs, and then its outputs, which lie end to end from `out` on.
            for shape in instruction.shapes[len(operands) :]:
                operands.append(out)
                out -= math.prod(shape)
            lines = [table_line(*array) for array in zip(operands, instruction.shapes, strict=True)]
            table = self._constant(np.array(lines, dtype=np.int64))
            return (operation, len(lines), WHOLE_WORKSPACE, WHOLE_WORKSPACE, table, instruction.extra)

        left, right = operands
        return (operation, instruction.size, out, left, right, instruction.extra)


def _last_readers(instructions: list[_Instruction], first_result: int) -> Ints:
    """For each instruction, the index of the last one to read its result, or its own index if none does.

    The tape's final results count as read by an instruction after the last.
    """
    firsts = np.array([instruction.first for instruction in instructions])
    reads = [instruction.slots_read for instruction in instructions] + [np.array([first_result])]
    last_reader = np.arange(len(instructions))
    for reader, slots in enumerate(reads):
        writers = np.searchsorted(firsts, slots, side="right") - 1
        last_reader[writers[writers >= 0]] = reader  # no instruction writes the point
    return last_reader


def _as_runs(picked: Ints) -> Ints | None:
    """The slots as lines of (source, step, end) for COPY_RUNS, or None if their runs are too short.

    A run with a step of 1 is of neighbouring slots, and one with a step of 0 repeats a slot.
    """
    for step in (1, 0):
        starts = np.flatnonzero(np.diff(picked, prepend=-2) != step)  # −2 makes the first slot start a run
        if SHORT_RUN * len(starts) < len(picked):
            ends = np.append(starts[1:], len(picked))
            return np.column_stack([picked[starts], np.full(len(starts), step), ends])
    return None


def _are_runs(slots: Ints) -> bool:
    """Whether the slots are neighbours, in order, along the last axis."""
    return bool((np.diff(slots) == 1).all())


def _fingerprint(array: np.ndarray) -> tuple[str, bytes]:
    return array.dtype.str, hashlib.sha256(np.ascontiguousarray(array)).digest()


def _is_all(value: Value, number: float) -> bool:
    """Whether `value` is known now, and is this number throughout."""
    return not isinstance(value, Slots) and bool((value == number).all())


def _split_factor(value: Value) -> tuple[Value, float]:
    """`value` as (x, a), where value = a·x. A constant that is one finite a ≠ 0 throughout has x = 1."""
    if isinstance(value, Slots):
        return Slots(value.at), value.factor
    if value.size and 0 < abs(value.flat[0]) < math.inf and _is_all(value, value.flat[0]):
        return np.array(1.0), float(value.flat[0])
    return value, 1.0


def _divided(value: Value, divisor: float) -> Value:
    if isinstance(value, Slots):
        return Slots(value.at, value.factor / divisor)
    return value / divisor


def _unbroadcast(value: Value) -> Value:
    """`value` with each broadcast axis cut to length one, so that no element is worked on twice."""
    array = value.at if isinstance(value, Slots) else value
    cuts = [slice(1) if stride == 0 else slice(None) for stride in array.strides]
    array = array[*cuts, ...]  # with the dots, an array of no axes stays an array
    return replace(value, at=array) if isinstance(value, Slots) else array
