"""The two compiled likelihoods as PyTensor Ops, so that they can stand in a PyMC model.

PyTensor is the library in which PyMC writes a model's log density, as a graph of operations (Ops). An Op must
say what it takes and gives (`make_node`), how to compute it (`perform`) and how to differentiate it
(`pullback`). Each Op here stands for an entry: a compiled function behind a C address (see `jit.py`).

`fit` calls that address directly (see `compiler/`). `perform` and `_for_numba_backend` serve those who
evaluate or sample the model in PyMC.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_funcify

from rogue_bayes._kernels import collapsed, rows
from rogue_bayes._kernels.jit import call_with_arrays

type Shape = tuple[int, ...]


class LikelihoodOp(Op):
    """Its inputs are parameters and then data. Its outputs are a log likelihood and then its gradients.

    One pass of the kernel gives them all. Calling the Op in a model gives only the log likelihood.

    Attributes:
        entry: The kernel.
        parameters: How many of the inputs are parameters, each of which has a gradient of its own shape.
        last_dtypes: The types of the last few inputs. All the others are float64.
    """

    __props__ = ()  # it has no settings, so PyTensor may take any two of a class as equal
    default_output = 0

    entry: ClassVar[Any]
    parameters: ClassVar[int]
    last_dtypes: ClassVar[tuple[str, ...]] = ()

    def output_shapes(self, input_shapes: Sequence[Shape]) -> list[Shape]:
        return [(), *input_shapes[: self.parameters]]

    def evaluate(self, *inputs: np.ndarray) -> list[np.ndarray]:
        """All the outputs, from NumPy arrays of exactly the right types."""
        outputs = [np.empty(shape) for shape in self.output_shapes([np.shape(value) for value in inputs])]
        call_with_arrays(type(self).entry, [*inputs, *outputs])
        return outputs

    def make_node(self, *inputs: Any) -> Apply:
        # Kernels read raw memory, so the types must be exact. pm.Data narrows integers.
        dtypes = ["float64"] * (len(inputs) - len(self.last_dtypes)) + list(self.last_dtypes)
        tensors = [pt.as_tensor(value).astype(dtype) for value, dtype in zip(inputs, dtypes, strict=True)]
        shapes = self.output_shapes(
            [(None,) * tensor.ndim for tensor in tensors]
        )  # lengths are not known yet
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        for holder, output in zip(storage, self.evaluate(*inputs), strict=True):
            holder[0] = output

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """For each input and output, whether a derivative passes between them. None passes to the data."""
        is_parameter = [position < self.parameters for position in range(len(node.inputs))]
        return [[connected for _ in node.outputs] for connected in is_parameter]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        """The chain rule. A cotangent is the derivative of the final result in one of this Op's outputs."""
        of_likelihood, *of_gradients = cotangents
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in of_gradients):
            raise NotImplementedError('This likelihood has no second derivative. Use method="direct".')
        for_parameters = [of_likelihood * gradient for gradient in outputs[1:]]
        for_data = [DisconnectedType()() for _ in inputs[self.parameters :]]
        return for_parameters + for_data


class CollapsedLikelihood(LikelihoodOp):
    """The Gaussian family's. `collapsed.py` lists its inputs."""

    entry = collapsed.log_likelihood
    parameters = collapsed.PARAMETERS


class RowsLikelihood(LikelihoodOp):
    """Any family's. `rows.py` lists its inputs."""

    entry = rows.log_likelihood
    parameters = rows.PARAMETERS
    last_dtypes = ("int8", "int64")  # the marks, and the code of the row term


@numba_funcify.register(LikelihoodOp)
def _for_numba_backend(op: LikelihoodOp, node: Apply, **context: Any) -> Any:
    """The Op within a graph that PyTensor compiles by numba: a step out to Python, and into the kernel."""
    result_type = numba.types.Tuple(
        [numba.types.Array(numba.float64, output.ndim, "C") for output in node.outputs]
    )

    def evaluate(inputs: Any) -> Any:
        return tuple(op.evaluate(*inputs))

    @numba.njit
    def step_out(*inputs: Any) -> Any:
        with numba.objmode(result=result_type):
            result = evaluate(inputs)
        return result

    return step_out
