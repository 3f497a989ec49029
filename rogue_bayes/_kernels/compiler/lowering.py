"""Translates ("lowers") PyTensor's graph of a PyMC model's log density onto a tape of vector instructions.

In PyTensor, each variable is an input, a constant, or an output of a node, which applies an operation (an Op)
to other variables. PyTensor's own numba backend takes about a minute to compile these models, and nutpie
fixes the sizes into the result, so every new log would pay again. But the graphs use only a few kinds of Op,
and recording those on a `Tape` takes milliseconds.

Each variable becomes a `Value` of `tape.py`. One that depends only on the data is a NumPy array, worked out
here, once. One that depends on the parameters is `Slots`, whose array `at` says where in the machine's
workspace each element will be when the tape runs.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, elemwise, subtensor
from pytensor.tensor.math import Sum
from pytensor.tensor.shape import Reshape, Shape, SpecifyShape

from rogue_bayes._kernels.compiler import machine
from rogue_bayes._kernels.compiler.tape import Slots, Tape, Value, broadcast
from rogue_bayes._kernels.jit import c_function
from rogue_bayes._kernels.ops import LikelihoodOp

# The machine's operation for each of PyTensor's elementwise ones.
BINARY = {
    scalar.Add: machine.ADD,
    scalar.Sub: machine.SUBTRACT,
    scalar.Mul: machine.MULTIPLY,
    scalar.TrueDiv: machine.DIVIDE,
}
UNARY = {
    scalar.Sqrt: machine.SQRT,
    scalar.Exp: machine.EXP,
    scalar.Log: machine.LOG,
    scalar.Log1p: machine.LOG1P,
    scalar.Abs: machine.ABS,
    scalar.Sigmoid: machine.SIGMOID,
    scalar.Softplus: machine.SOFTPLUS,
    scalar.GammaLn: machine.LOG_GAMMA,
    scalar.Psi: machine.DIGAMMA,
}
# Ops whose output is their first input. The checks on parameters are among them, since no point can fail one
# without also giving a NaN.
PASS_THROUGH = (CheckAndRaise, ViewOp, SpecifyShape, basic.ScalarFromTensor, basic.TensorFromScalar)
# Ops that only move elements about. Applying one to the numbers of the slots does its work.
REARRANGE = (elemwise.DimShuffle, Reshape, basic.Split, subtensor.Subtensor, subtensor.AdvancedSubtensor)
CONCATENATE = (basic.MakeVector, basic.Join)
# `base[index] += increment`, which is how the gradient passes back through indexing.
INCREMENT = (subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor)


class UnsupportedGraph(Exception):
    """The graph holds an Op that a tape cannot record. The message is the Op's name."""


class Recorder:
    """Evaluates variables of a graph onto a tape, given the values of the graph's inputs."""

    def __init__(self, tape: Tape, inputs: Mapping[Any, Value]) -> None:
        self._tape = tape
        self._values = dict(inputs)

    def value(self, variable: Any) -> Value:
        """The variable's value, after recording whatever it depends on that is not yet on the tape."""
        if isinstance(variable, Constant):
            return np.asarray(variable.data)
        if variable not in self._values:
            node = variable.owner
            self._values.update(zip(node.outputs, self._outputs_of(node), strict=True))
        return self._values[variable]

    def _outputs_of(self, node: Any) -> Sequence[Value]:
        op = node.op
        if isinstance(op, PASS_THROUGH):
            return [self.value(node.inputs[0])]
        inputs: list[Any] = [self.value(variable) for variable in node.inputs]

        # The two ways to broadcast come first, so that a constant's repeats are never written out.
        if isinstance(op, basic.Alloc):
            value, *lengths = inputs
            return [broadcast(value, [int(length) for length in lengths])]
        if isinstance(getattr(op, "scalar_op", None), scalar.Second):  # as `np.full_like`
            like, value = inputs
            return [broadcast(value, np.broadcast_shapes(like.shape, value.shape))]

        if not any(isinstance(value, Slots) for value in inputs):
            return _perform_now(node, inputs)
        return self._record(node, inputs)

    def _record(self, node: Any, inputs: list[Any]) -> Sequence[Value]:
        """The outputs of a node that depends on the parameters."""
        op = node.op
        if isinstance(op, LikelihoodOp):
            output_shapes = op.output_shapes([value.shape for value in inputs])
            return self._tape.call(c_function(type(op).entry).address, inputs, output_shapes)
        if isinstance(op, elemwise.Elemwise):
            return [self._elementwise(op.scalar_op, inputs)]
        if isinstance(op, Shape):
            return [np.array(inputs[0].shape, dtype=np.int64)]
        if isinstance(op, REARRANGE):
            value, *settings = inputs
            return [Slots(at, value.factor) for at in _perform_now(node, [value.at, *settings])]
        if isinstance(op, CONCATENATE):
            (joined,) = _perform_now(node, [self._tape.slots(value).at for value in inputs])
            return [Slots(joined.astype(np.int64))]
        if isinstance(op, Sum):
            return [self._sum(inputs[0], op.axis)]
        if isinstance(op, INCREMENT) and not op.set_instead_of_inc:
            return [self._increment(op, inputs)]
        raise UnsupportedGraph(str(op))

    def _elementwise(self, op: Any, inputs: list[Any]) -> Value:
        tape = self._tape
        kind = type(op)
        if kind in UNARY:
            return tape.unary(UNARY[kind], inputs[0])
        if kind in BINARY:  # a sum or a product may have more than two inputs
            return functools.reduce(functools.partial(tape.binary, BINARY[kind]), inputs)
        if kind is scalar.Neg:
            return tape.binary(machine.MULTIPLY, inputs[0], np.array(-1.0))
        if kind is scalar.Pow:  # only squares, and the first powers in their derivatives
            base, power = inputs
            if isinstance(power, np.ndarray) and power.size == 1:
                if power.item() == 1:
                    return base
                if power.item() == 2:
                    return tape.binary(machine.MULTIPLY, base, base)
        raise UnsupportedGraph(str(op))

    def _sum(self, value: Slots, axes: tuple[int, ...] | None) -> Value:
        """A sum over some axes, or all, as the adding of each element into its place in the result."""
        summed = range(len(value.shape)) if axes is None else axes
        result_shape = tuple(length for axis, length in enumerate(value.shape) if axis not in summed)
        with_axes_kept = [1 if axis in summed else length for axis, length in enumerate(value.shape)]
        destination = np.arange(math.prod(result_shape)).reshape(with_axes_kept)
        return self._tape.add_into(result_shape, destination, value)

    def _increment(self, op: Any, inputs: list[Any]) -> Value:
        """`base` with `increment` added at an index, which must be known now."""
        base, increment, *index_parts = inputs
        # [()] turns an array of no axes into a number, as the end of a slice must be.
        index = subtensor.unflatten_index_variables([part[()] for part in index_parts], op.idx_list)
        destination = np.arange(math.prod(base.shape)).reshape(base.shape)[tuple(index)]
        return self._tape.binary(machine.ADD, base, self._tape.add_into(base.shape, destination, increment))


def _perform_now(node: Any, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A node's outputs for these arrays, by PyTensor's own NumPy code for its Op."""
    holders: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, inputs, holders)
    return [np.asarray(holder[0]) for holder in holders]
