"""Runs a tape: a model's log density and gradient, written by `tape.py` as a list of vector instructions.

This is compiled once, and serves every model, size and prior. The sampler, nutpie, calls `density` and `keep`
with its point, the flat vector of the model's free variables. Each makes a workspace of floats,

    [ the point | RESERVED integers for passing arguments | the instructions' results ]

and has `run` work through a tape. A tape is an int64 array: a header, and then six integers an instruction.

    operation, count, out, left, right, extra

`out`, `left` and `right` are operands. One above zero is the address of a constant array. Any other is minus
an offset into the workspace, so 0 is the whole workspace. For each i below `count`:

    ADD ... DIVIDE      out[i] = left[i] ∘ right[i]. `extra` says if either side is a single number.
    SQRT ... DIGAMMA    out[i] = f(left[i])
    GATHER              out[i] = left[right[i]]
    COPY_RUNS           a gather whose indices come in runs. `right` describes the `extra` runs.
    SUM_RUNS            out[i] = the sum of `extra` neighbours, from left[right[i]] on
    SUM_SEGMENTS        out[i] = Σ left[right[k]], for extra[i − 1] ≤ k < extra[i], and from k = 0 at first
    CALL                runs the likelihood at the address `extra`, on the `count` arrays that `right` lists

Arrays are reached by raw pointers (`jit.py`), and long ones are taken eight numbers at a time (`lanes.py`).
"""

import math
from typing import Any

import numpy as np

from rogue_bayes._kernels.jit import (
    ARGUMENT_SIZE,
    ITEM_BYTES,
    Pointer,
    aligned,
    call_entry,
    floats_at,
    helper,
    ints_at,
    keep_alive,
)
from rogue_bayes._kernels.lanes import LANES, exp, load, log, repeated, sqrt, store, total

# The operations. Of the functions, those up to LOG have versions for eight numbers at once.
ADD, SUBTRACT, MULTIPLY, DIVIDE = range(4)
SQRT, EXP, LOG, LOG1P, ABS, SIGMOID, SOFTPLUS, LOG_GAMMA, DIGAMMA = range(4, 13)
GATHER, COPY_RUNS, SUM_SEGMENTS, SUM_RUNS, CALL = range(13, 18)
# The layouts of an arithmetic instruction.
BOTH_VECTORS, LEFT_SCALAR, RIGHT_SCALAR = range(3)

# A tape's header: how many instructions it has, the floats in its workspace, and the operand of its results.
INSTRUCTIONS, WORKSPACE, RESULTS, HEADER_SIZE = range(4)
# An instruction.
OPERATION, COUNT, OUT, LEFT, RIGHT, EXTRA, INSTRUCTION_SIZE = range(7)

MOST_ARGUMENTS = 32  # of a likelihood, counting its outputs
RESERVED = ARGUMENT_SIZE * MOST_ARGUMENTS

# The addresses in `tapes`, which nutpie passes to both callbacks. `run` is reached by address, so that it is
# compiled once and not into each.
RUNNER, DENSITY_TAPE, KEEPING_TAPE = range(3)
DENSITY_SIGNATURE = "int64(uint64, CPointer(float64), CPointer(float64), CPointer(float64), CPointer(int64))"
KEEP_SIGNATURE = "int64(uint64, uint64, CPointer(float64), CPointer(float64), CPointer(int64))"
# What they return. A positive status makes nutpie reject the point, and carry on.
SUCCESS = 0
UNUSABLE_POINT = 3


def density(size: int, point: Pointer, gradient: Pointer, logp: Pointer, tapes: Pointer) -> int:
    """nutpie's callback for the log density and its gradient, which are the tape's results in that order."""
    workspace = np.empty(ints_at(tapes[DENSITY_TAPE])[WORKSPACE] + LANES)  # with room for aligning it
    results = _evaluate(tapes[RUNNER], tapes[DENSITY_TAPE], size, point, aligned(workspace))
    logp[0] = results[0]
    unusable = not abs(results[0]) < math.inf  # infinite or NaN
    for index in range(np.int64(size)):
        gradient[index] = results[index + 1]
        unusable |= not abs(results[index + 1]) < math.inf
    keep_alive(workspace)
    return UNUSABLE_POINT if unusable else SUCCESS


def keep(size: int, kept_size: int, point: Pointer, kept: Pointer, tapes: Pointer) -> int:
    """nutpie's callback for the values to store from a draw."""
    workspace = np.empty(ints_at(tapes[KEEPING_TAPE])[WORKSPACE] + LANES)
    results = _evaluate(tapes[RUNNER], tapes[KEEPING_TAPE], size, point, aligned(workspace))
    for index in range(np.int64(kept_size)):
        kept[index] = results[index]
    keep_alive(workspace)
    return SUCCESS


@helper
def _evaluate(runner: int, tape: int, size: int, point: Pointer, base: int) -> Pointer:
    """Copy the point to the workspace at the address `base`, run the tape, and point to its results."""
    workspace = floats_at(base)
    reserved = ints_at(base + ITEM_BYTES * np.int64(size))
    for index in range(np.int64(size)):
        workspace[index] = point[index]
    reserved[0] = tape
    reserved[1] = base
    call_entry(runner, reserved)
    return floats_at(_address(ints_at(tape)[RESULTS], base))


@helper
def _address(operand: int, base: int) -> int:
    return operand if operand > 0 else base - ITEM_BYTES * operand


def run(reserved: Pointer) -> None:
    """Carry out every instruction. `reserved` starts with the addresses of the tape and the workspace."""
    tape = ints_at(reserved[0])
    base = reserved[1]
    for at in range(HEADER_SIZE, HEADER_SIZE + INSTRUCTION_SIZE * tape[INSTRUCTIONS], INSTRUCTION_SIZE):
        operation = tape[at + OPERATION]
        count = tape[at + COUNT]
        extra = tape[at + EXTRA]
        out = floats_at(_address(tape[at + OUT], base))
        left = floats_at(_address(tape[at + LEFT], base))
        right = _address(tape[at + RIGHT], base)  # of floats or of integers, by the operation

        if operation == MULTIPLY:
            _arithmetic(_multiply, count, out, left, floats_at(right), extra)
        elif operation == ADD:
            _arithmetic(_add, count, out, left, floats_at(right), extra)
        elif operation == SUBTRACT:
            _arithmetic(_subtract, count, out, left, floats_at(right), extra)
        elif operation == DIVIDE:
            _arithmetic(_divide, count, out, left, floats_at(right), extra)
        elif operation == GATHER:
            for i in range(count):
                out[i] = left[ints_at(right)[i]]
        elif operation == SUM_RUNS:
            for i in range(count):
                out[i] = _sum(extra, left, ints_at(right)[i])
        elif operation == COPY_RUNS:
            _copy_runs(extra, out, left, ints_at(right))
        elif operation == SUM_SEGMENTS:
            _sum_segments(count, out, left, ints_at(right), ints_at(extra))
        elif operation == CALL:
            # The likelihood's table has a line for each array, which starts with an operand. Copy the table,
            # and turn each operand into an address.
            for i in range(ARGUMENT_SIZE * count):
                reserved[i] = ints_at(right)[i]
            for i in range(0, ARGUMENT_SIZE * count, ARGUMENT_SIZE):
                reserved[i] = _address(reserved[i], base)
            call_entry(extra, reserved)
        elif operation <= LOG and count >= LANES:
            for first in range(0, count, LANES):
                i = min(first, count - LANES)  # as in `_arithmetic`
                x = load(left, i)
                if operation == SQRT:
                    result = sqrt(x)
                elif operation == EXP:
                    result = exp(x)
                else:
                    result = log(x)
                store(out, i, result)
        else:
            for i in range(count):
                out[i] = _function_of_one(operation, left[i])


_add = helper(lambda x, y: x + y)
_subtract = helper(lambda x, y: x - y)
_multiply = helper(lambda x, y: x * y)
_divide = helper(lambda x, y: x / y)


@helper
def _arithmetic(operate: Any, count: int, out: Pointer, left: Pointer, right: Pointer, layout: int) -> None:
    """out[i] = operate(left[i], right[i]).

    If eight does not divide the count, the last eight are moved back to end with the array. That does some
    elements twice, which is harmless because a result never lies over its operands.
    """
    if count < LANES:
        for i in range(count):
            x = left[0 if layout == LEFT_SCALAR else i]
            y = right[0 if layout == RIGHT_SCALAR else i]
            out[i] = operate(x, y)
    elif layout == BOTH_VECTORS:
        for first in range(0, count, LANES):
            i = min(first, count - LANES)
            store(out, i, operate(load(left, i), load(right, i)))
    elif layout == LEFT_SCALAR:
        scalar = repeated(left[0])
        for first in range(0, count, LANES):
            i = min(first, count - LANES)
            store(out, i, operate(scalar, load(right, i)))
    else:
        scalar = repeated(right[0])
        for first in range(0, count, LANES):
            i = min(first, count - LANES)
            store(out, i, operate(load(left, i), scalar))


@helper
def _sum(count: int, values: Pointer, first: int) -> float:
    """The sum of `count` neighbours, from `values[first]` on."""
    summed = repeated(0.0)
    in_lanes = count - count % LANES
    remainder = 0.0
    for i in range(first, first + in_lanes, LANES):
        summed += load(values, i)
    for i in range(first + in_lanes, first + count):
        remainder += values[i]
    return total(summed) + remainder


@helper
def _copy_runs(count: int, out: Pointer, values: Pointer, runs: Pointer) -> None:
    """Fill `out` from `count` runs, each given as (source, step, end).

    A run fills `out` from where the last one ended up to `end`. With a step of 1 it copies from
    `values[source]` on, and with a step of 0 it repeats that one value.
    """
    start = 0
    for at in range(0, 3 * count, 3):
        source = runs[at]
        step = runs[at + 1]
        end = runs[at + 2]
        if end - start < LANES:
            for i in range(start, end):
                out[i] = values[source + step * (i - start)]
        else:
            for first in range(start, end, LANES):
                i = min(first, end - LANES)
                store(out, i, load(values, source + i - start) if step else repeated(values[source]))
        start = end


@helper
def _sum_segments(count: int, out: Pointer, values: Pointer, indices: Pointer, ends: Pointer) -> None:
    """out[i] = the sum of `values` at the i-th segment of `indices`, which stops before `ends[i]`."""
    at = 0
    for i in range(count):
        # Four running sums, so that each addition need not wait for the one before.
        a = b = c = d = 0.0
        end = ends[i]
        while at + 4 <= end:
            a += values[indices[at]]
            b += values[indices[at + 1]]
            c += values[indices[at + 2]]
            d += values[indices[at + 3]]
            at += 4
        if at + 2 <= end:
            a += values[indices[at]]
            b += values[indices[at + 1]]
            at += 2
        if at < end:
            c += values[indices[at]]
            at += 1
        out[i] = (a + b) + (c + d)


@helper
def _function_of_one(operation: int, x: float) -> float:
    """Any of SQRT to DIGAMMA, for a single number."""
    if operation == SQRT:
        return math.sqrt(x)
    if operation == EXP:
        return math.exp(x)
    if operation == LOG:
        return math.log(x)
    if operation == LOG1P:
        return math.log1p(x)
    if operation == ABS:
        return abs(x)
    if operation == SIGMOID:
        return 1.0 / (1.0 + math.exp(-x))
    if operation == SOFTPLUS:  # log(1 + e^x), in a form that cannot overflow
        return (x if x > 0.0 else 0.0) + math.log1p(math.exp(-abs(x)))
    return math.lgamma(x) if operation == LOG_GAMMA else _digamma(x)


@helper
def _digamma(x: float) -> float:
    """ψ(x), the derivative of log Γ, for x > 0.

    ψ(x) = ψ(x + 1) − 1/x steps up to 12 or more, where the asymptotic series is good to double precision:

        ψ(x) ≈ log x − 1/(2x) − 1/(12x²) + 1/(120x⁴) − 1/(252x⁶) + 1/(240x⁸) − 1/(132x¹⁰)
    """
    from_steps = 0.0
    while 0.0 < x < 12.0:
        from_steps -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return from_steps + math.log(x) - 0.5 / x - series
