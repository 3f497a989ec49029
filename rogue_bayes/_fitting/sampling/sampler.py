"""Puts a model's log density and its gradient in the form that nutpie, the sampler, calls.

nutpie can compile a PyMC model itself, but takes a minute or two over every new log. So the model's graph is
recorded on a tape: a list of vector instructions, which a function that is already compiled can run (see
`_kernels/compiler`). If that fails, or the method is "direct", nutpie compiles the model after all.

The sampler moves a point, which is one flat vector of all the model's free variables. It calls two functions
of the point: one for the log density and its gradient, and one for the values to keep from a draw.
"""

import ctypes
import math
import pickle
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import MergeOptimizer

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import warn
from rogue_bayes._core.progress import say
from rogue_bayes._kernels.compiler import machine
from rogue_bayes._kernels.compiler.lowering import Recorder, UnsupportedGraph
from rogue_bayes._kernels.compiler.tape import Slots, Tape, Value, in_order
from rogue_bayes._kernels.jit import announcing_compiles, c_function
from rogue_bayes._model.inputs import ModelInputs, Structure
from rogue_bayes._model.pymc_model import assemble
from rogue_bayes._wording import sampling as words


@dataclass(frozen=True)
class Sampleable:
    """A model that is ready to sample, whichever way it was compiled."""

    for_nutpie: Any  # nutpie's CompiledPyMCModel
    kept: list[str]  # the variables whose draws are wanted


def compile_model(inputs: ModelInputs, progress: bool) -> Sampleable:
    """Make the model ready to sample: from tapes where that is possible, and otherwise by nutpie."""
    if inputs.structure.method != "direct":
        from_tapes = _from_tapes(inputs, progress)
        if from_tapes is not None:
            return from_tapes
    say("Compiling the model with nutpie, which can take a minute or two.", progress)
    model = freeze_dims_and_data(assemble(inputs))
    kept = kept_names(model, inputs)
    try:
        return Sampleable(nutpie.compile_pymc_model(model, var_names=kept), kept)
    except (OSError, EOFError, pickle.UnpicklingError):  # PyTensor's cache is damaged, or its disk is full
        with pytensor.config.change_flags(numba__cache=False):
            return Sampleable(nutpie.compile_pymc_model(model, var_names=kept), kept)


def _from_tapes(inputs: ModelInputs, progress: bool) -> Sampleable | None:
    """The fast route. If a change in PyTensor or nutpie has closed it, warn and return None."""
    try:
        with announcing_compiles(progress):
            model = CompiledModel(inputs)
    except UnsupportedGraph as op:
        warn(words.sampler_lacks_op(str(op)))
        return None
    try:
        return Sampleable(_for_nutpie(model), list(model.kept))
    except (ImportError, TypeError, AttributeError) as error:  # nutpie's class is not a public one
        warn(words.nutpie_refuses_sampler(str(error)))
        return None


def kept_names(model: Any, inputs: ModelInputs) -> list[str]:
    """The population's parameters and the participants', without the raw variables behind them."""
    derived = [variable.name for variable in model.deterministics]
    return list(dict.fromkeys([*inputs.structure.parameters, *derived]))


class CompiledModel:
    """A model recorded on two tapes, with the C functions that run them. It must outlive its sampler.

    Attributes:
        size: The length of the sampler's point.
        kept: The shape of each variable that is kept from a draw, by name.
        kept_size: How many numbers those come to.
        density: The C function for the log density and its gradient.
        keep: The C function that works out the kept variables, and lays them end to end.
        tapes: What both must be passed: the addresses of `machine.run` and of their two tapes.
    """

    def __init__(self, inputs: ModelInputs) -> None:
        graph = _graph(inputs)
        given, self.size = _graph_inputs(graph.model, inputs)

        density_tape = Tape(self.size)
        recorder = Recorder(density_tape, given)
        density_and_gradient = [recorder.value(variable) for variable in graph.density_and_gradient]

        keeping_tape = Tape(self.size)
        recorder = Recorder(keeping_tape, given)
        kept = {name: recorder.value(variable) for name, variable in graph.kept.items()}
        self.kept = {name: value.shape for name, value in kept.items()}
        self.kept_size = sum(math.prod(shape) for shape in self.kept.values())

        self._tapes = (density_tape, keeping_tape)  # they own the memory that the addresses point to
        self.tapes = np.array(
            [
                c_function(machine.run).address,
                density_tape.finish(density_and_gradient, order="F"),  # the gradient lies as the point does
                keeping_tape.finish(list(kept.values())),
            ]
        )
        self.density = c_function(machine.density, machine.DENSITY_SIGNATURE)
        self.keep = c_function(machine.keep, machine.KEEP_SIGNATURE)

    def log_density(self, point: Floats) -> tuple[float, Floats]:
        """The log density and its gradient, just as the sampler gets them.

        The point holds the free variables end to end, each in Fortran order.
        """
        point = np.array(point, dtype=float).reshape(self.size)
        gradient = np.empty(self.size)
        density = np.empty(1)
        to_floats = ctypes.POINTER(ctypes.c_double)
        self.density.ctypes(
            self.size,
            point.ctypes.data_as(to_floats),
            gradient.ctypes.data_as(to_floats),
            density.ctypes.data_as(to_floats),
            self.tapes.ctypes.data_as(ctypes.POINTER(ctypes.c_int64)),
        )
        return float(density[0]), gradient


@dataclass(frozen=True)
class _Graph:
    """A PyMC model, with PyTensor's expressions for what the sampler needs of it.

    Its sizes and data are symbols, so one serves every log with the same structure.
    """

    model: Any
    density_and_gradient: list[Any]  # the log density, and then its gradient in each free variable
    kept: dict[str, Any]


_graphs: dict[Structure, _Graph] = {}


def _graph(inputs: ModelInputs) -> _Graph:
    if inputs.structure not in _graphs:
        _graphs[inputs.structure] = _build_graph(inputs)
    return _graphs[inputs.structure]


def _build_graph(inputs: ModelInputs) -> _Graph:
    model = assemble(inputs)
    # model.logp() would copy what several densities share, and the gradient would go through each copy.
    # The sum is simple to write out, since every free variable is normal and all else is a potential.
    normal_terms = [pm.Normal.logp(free, *free.owner.op.dist_params(free.owner)) for free in model.free_RVs]
    log_density = pt.add(*[term.sum() for term in [*normal_terms, *model.potentials]])

    names = kept_names(model, inputs)
    outputs = model.replace_rvs_by_values([log_density] + [model[name] for name in names])
    merged = FunctionGraph(outputs=outputs, clone=False)
    MergeOptimizer().rewrite(merged)  # equal subexpressions become one
    log_density, *kept = merged.outputs
    gradient = pt.grad(log_density, model.value_vars)
    return _Graph(model, [log_density, *gradient], dict(zip(names, kept, strict=True)))


def _graph_inputs(model: Any, inputs: ModelInputs) -> tuple[dict[Any, Value], int]:
    """What each input of the graph stands for with this log, and the length of the point.

    Data and the lengths of dimensions are arrays, known now. A free variable is a stretch of the point.
    """
    given: dict[Any, Value] = {}
    for name, values in inputs.data.items():
        if name in model:
            given[model[name]] = np.asarray(values, model[name].dtype)
    lengths = {dim: len(labels) for dim, labels in inputs.coords.items()}
    for dim, length in lengths.items():
        given[model.dim_lengths[dim]] = np.array(length)

    point_size = 0
    for variable in model.free_RVs:
        shape = tuple(lengths[dim] for dim in model.named_vars_to_dims.get(variable.name, ()))
        given[model.rvs_to_values[variable]] = Slots(point_size + in_order(shape))
        point_size += math.prod(shape)
    return given, point_size


def _for_nutpie(model: CompiledModel) -> Any:
    """The object that `nutpie.compile_pymc_model` would return. nutpie's word for keeping is "expand"."""
    from nutpie.compile_pymc import CompiledPyMCModel

    return CompiledPyMCModel(
        compiled_logp_func=model.density,
        compiled_expand_func=model.keep,
        initial_point_func=partial(_initial_point, model.size),
        user_data=model.tapes,
        shared_data={"owner": model},  # keeps alive the arrays that the tapes point to
        shared_var_keys={},
        n_expanded=model.kept_size,
        shape_info=(list(model.kept), None, list(model.kept.values())),
        logp_func=None,
        expand_func=None,
        dims={},
        _n_dim=model.size,
        _shapes=model.kept,
        _coords={},
    )


def _initial_point(size: int, seed: int) -> Floats:
    """Where a chain starts. Chains start apart, so that their later agreement means something."""
    return np.random.default_rng(seed).uniform(-1, 1, size)
