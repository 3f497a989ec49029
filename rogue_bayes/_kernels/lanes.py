"""Eight floats as one value inside compiled code, so that one instruction does the work of eight.

Each of the eight is a lane. A kernel gives each lane a participant or a draw, and is then written as if for
one: `load` a `Lanes` value, use + − * / on it (a plain number counts for every lane), and `store` the result.
`x > y` gives a flag for each lane, and `where` chooses by flags, in place of `if`. There is no unary minus,
so kernels write `0.0 - x`.

LLVM, numba's compiler, turns each operation into whatever vector instructions the processor has. Left to
vectorise plain loops, it keeps a recursion's state in memory, and calls the library's exp for one number at a
time.

Nothing here can be called from Python. Each public function is a numba `intrinsic`: while a kernel compiles,
it is given the types of its arguments, and returns its signature and a function that emits LLVM instructions
through a `builder`. Kernels call it without the first parameter, `typing_context`.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils
from numba.core.cgutils import ir
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

type Lanes = Any

LANES = 8

# LLVM's types.
_INT32 = ir.IntType(32)
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_INTS = ir.VectorType(ir.IntType(64), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)

# A float64 is ±1.fraction × 2^(exponent − 1023), with the fraction in its lowest 52 bits.
FRACTION_BITS = 52
EXPONENT_BIAS = 1023
SMALLEST_NORMAL = 2.0**-1022  # below it are the subnormal numbers, on which arithmetic is slow
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in a float's lowest bits
# log 2 in two parts. The first has 21 trailing zero bits, so that its whole multiples are exact.
LOG_2_HIGH = 0.6931471803691238
LOG_2_LOW = 1.9082149292705877e-10

EXP_LOWEST = -700.0  # short of the subnormal numbers
EXP_HIGHEST = 710.0  # where it has overflowed to infinity
EXP_SERIES = [1 / math.factorial(k) for k in range(13)]  # e^r, in powers of r
LOG_SERIES = [2 / k for k in range(1, 21, 2)]  # 2·artanh(s)/s, in powers of s²


# Numba's types for lanes and for their flags.


class _Vector(numba.types.Type):
    pass


@register_model(_Vector)
class _InRegisters(models.PrimitiveModel):
    """Tells numba which of LLVM's types holds each."""

    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _FLAGS if kind == _flags else _FLOATS)


_lanes = _Vector("lanes")
_flags = _Vector("lane_flags")


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    """The code generator that numba wants, from `emit(builder, *vectors)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        typed_values = zip(signature.args, values, strict=True)
        vectors = [_as_vector(context, builder, kind, value) for kind, value in typed_values]
        return emit(builder, *vectors)

    return generate


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A number goes into every lane. Lanes and flags are left as they are."""
    if not isinstance(kind, numba.types.Number):
        return value
    number = context.cast(builder, value, kind, numba.float64)
    in_first_lane = builder.insert_element(_FLOATS(None), number, _INT32(0))
    all_from_first = ir.VectorType(_INT32, LANES)(None)  # None makes zeros
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first)


def _call_llvm(name: str, builder: Any, *vectors: Any) -> Any:
    """Emit a call to one of LLVM's own functions of floats, such as "sqrt"."""
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, vectors)


# Operators.


def _define_operator(operation: Any, result: _Vector, emit: Callable[..., Any]) -> None:
    """Teach numba a binary operator, between lanes and either lanes or a number."""

    def result_type(x: Any, y: Any) -> _Vector | None:
        return result if _lanes in (x, y) else None

    type_callable(operation)(lambda context: result_type)
    number = numba.types.Number
    for left, right in ((_Vector, _Vector), (_Vector, number), (number, _Vector)):
        lower_builtin(operation, left, right)(_generator(emit))


for _plain, _in_place, _instruction in (
    (operator.add, operator.iadd, ir.IRBuilder.fadd),
    (operator.sub, operator.isub, ir.IRBuilder.fsub),
    (operator.mul, operator.imul, ir.IRBuilder.fmul),
    (operator.truediv, operator.itruediv, ir.IRBuilder.fdiv),
):
    _define_operator(_plain, _lanes, _instruction)
    _define_operator(_in_place, _lanes, _instruction)
_define_operator(operator.gt, _flags, lambda builder, x, y: builder.fcmp_ordered(">", x, y))


# Memory.


def _address_of(builder: Any, pointer: Any, at: Any, pointer_type: Any) -> Any:
    """Emit the address of `pointer[at]`, as another type of pointer."""
    return builder.bitcast(builder.gep(pointer, [at]), pointer_type)


@intrinsic
def load(typing_context: Any, pointer: Any, at: Any) -> Any:
    """The eight floats from `pointer[at]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, at = values
        return builder.load(_address_of(builder, pointer, at, _FLOATS.as_pointer()), align=1)

    return _lanes(pointer, numba.int64), generate


@intrinsic
def store(typing_context: Any, pointer: Any, at: Any, value: Any) -> Any:
    """Write the lanes from `pointer[at]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, at, value = values
        builder.store(value, _address_of(builder, pointer, at, _FLOATS.as_pointer()), align=1)
        return context.get_dummy_value()

    return numba.void(pointer, numba.int64, _lanes), generate


@intrinsic
def flags(typing_context: Any, pointer: Any, at: Any) -> Any:
    """Bits `at` to `at + 7` of an array of bytes, lowest first, as flags. Eight must divide `at`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, at = values
        byte_index = builder.lshr(at, at.type(3))  # at // 8
        return builder.bitcast(builder.load(builder.gep(pointer, [byte_index])), _FLAGS)

    return _flags(pointer, numba.int64), generate


@intrinsic
def prefetch(typing_context: Any, pointer: Any, at: Any) -> Any:
    """A hint that `pointer[at]` will soon be read. It may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, at = values
        address = _address_of(builder, pointer, at, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT32(0), _INT32(3), _INT32(1)])  # to read, to keep, as data
        return context.get_dummy_value()

    return numba.void(pointer, numba.int64), generate


# Functions.


@intrinsic
def repeated(typing_context: Any, number: Any) -> Any:
    """The number in every lane."""
    return _lanes(number), _generator(lambda builder, vector: vector)


@intrinsic
def where(typing_context: Any, chosen: Any, if_so: Any, otherwise: Any) -> Any:
    """As `np.where`."""
    return _lanes(chosen, if_so, otherwise), _generator(ir.IRBuilder.select)


@intrinsic
def multiply_add(typing_context: Any, x: Any, y: Any, addend: Any) -> Any:
    """x·y + addend, in one instruction and with one rounding where the processor can."""
    return _lanes(x, y, addend), _generator(functools.partial(_call_llvm, "fmuladd"))


@intrinsic
def absolute(typing_context: Any, x: Any) -> Any:
    return _lanes(x), _generator(functools.partial(_call_llvm, "fabs"))


@intrinsic
def sqrt(typing_context: Any, x: Any) -> Any:
    return _lanes(x), _generator(functools.partial(_call_llvm, "sqrt"))


@intrinsic
def total(typing_context: Any, x: Any) -> Any:
    """The sum of the lanes, as a plain number. It adds the second half to the first until one is left."""

    def emit(builder: Any, vector: Any) -> Any:
        terms = [builder.extract_element(vector, _INT32(lane)) for lane in range(LANES)]
        while len(terms) > 1:
            half = len(terms) // 2
            terms = [builder.fadd(terms[lane], terms[half + lane]) for lane in range(half)]
        return terms[0]

    return numba.float64(x), _generator(emit)


@intrinsic
def exp(typing_context: Any, x: Any) -> Any:
    """e^x, to a few units in the last place. Below `EXP_LOWEST` it falls no further.

    With k the whole number nearest to x/log 2, and r = x − k·log 2, it is 2^k·e^r. Since |r| ≤ ½·log 2, a
    short Taylor series gives e^r.
    """

    def emit(builder: Any, x: Any) -> Any:
        for beyond, limit in (("<", EXP_LOWEST), (">", EXP_HIGHEST)):
            x = builder.select(builder.fcmp_ordered(beyond, x, _constant(limit)), _constant(limit), x)

        # The lowest bits of `rounded` hold k + 1023, which is the exponent of 2^k.
        offset = _constant(ROUNDER + EXPONENT_BIAS)
        rounded = _call_llvm("fmuladd", builder, x, _constant(1 / math.log(2)), offset)
        k = builder.fsub(rounded, offset)
        r = _call_llvm("fmuladd", builder, k, _constant(-LOG_2_HIGH), x)
        r = _call_llvm("fmuladd", builder, k, _constant(-LOG_2_LOW), r)
        exponent_bits = builder.shl(builder.bitcast(rounded, _INTS), _constant(FRACTION_BITS))
        two_to_the_k = builder.bitcast(exponent_bits, _FLOATS)
        return builder.fmul(two_to_the_k, _polynomial(builder, r, EXP_SERIES))

    return _lanes(x), _generator(emit)


@intrinsic
def log(typing_context: Any, x: Any) -> Any:
    """log x, to a few units in the last place. It is NaN unless x is positive, finite and not subnormal.

    Write x = 2^k·m, with m between √½ and √2. With s = (m − 1)/(m + 1), which is small,

        log x = k·log 2 + 2·artanh(s) = k·log 2 + s·(2 + 2s²/3 + 2s⁴/5 + ...)
    """

    def emit(builder: Any, x: Any) -> Any:
        bits = builder.bitcast(x, _INTS)
        k = builder.ashr(builder.sub(bits, _constant(SQRT_HALF_BITS)), _constant(FRACTION_BITS))
        m = builder.bitcast(builder.sub(bits, builder.shl(k, _constant(FRACTION_BITS))), _FLOATS)
        s = builder.fdiv(builder.fsub(m, _constant(1.0)), builder.fadd(m, _constant(1.0)))
        series = _polynomial(builder, builder.fmul(s, s), LOG_SERIES)
        k_log_2 = builder.fmul(builder.sitofp(k, _FLOATS), _constant(math.log(2)))
        in_range = builder.and_(
            builder.fcmp_ordered(">=", x, _constant(SMALLEST_NORMAL)),
            builder.fcmp_ordered("<", x, _constant(math.inf)),
        )
        logarithm = _call_llvm("fmuladd", builder, s, series, k_log_2)
        return builder.select(in_range, logarithm, _constant(math.nan))

    return _lanes(x), _generator(emit)


def _constant(value: float) -> Any:
    """LLVM's constant with this integer or float in every lane."""
    kind = _INTS if isinstance(value, int) else _FLOATS
    return kind([value] * LANES)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Emit c[0] + c[1]·x + c[2]·x² + ..., by Estrin's scheme, whose steps need not wait for one another.

    Each round pairs the terms as c[0] + c[1]·x, c[2] + c[3]·x, ..., which leaves a polynomial in x².
    """
    terms = [_constant(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        paired = [_call_llvm("fmuladd", builder, high, x, low) for low, high in pairs]
        if len(terms) % 2:
            paired.append(terms[-1])
        terms = paired
        x = builder.fmul(x, x)
    return terms[0]
