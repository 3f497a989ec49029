"""The plain model's population parameters: a specification's priors in the user's units, or their own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Transform, _default_transform
from pymc.util import UNSET

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._model.setup import BY_TERM, Setup, is_tau


def population_parameters(setup: Setup, own_priors: Mapping[str, Any]) -> dict[str, Any]:
    """Adds them to the model in context."""
    for name in own_priors.keys() - setup.priors.keys():
        raise InputError(f"This model has no population parameter {name!r}. {choices(name, setup.priors)}")
    model, parameters = pm.modelcontext(None), {}
    for name in setup.priors:
        free, dims, mean, sd = setup.free_variable(name)
        stated = pm.HalfNormal.dist(sd) if is_tau(name) else pm.Normal.dist(mean, sd)
        prior = _sized(name, own_priors[name], dims, np.shape(sd)) if name in own_priors else stated
        rescaled = name in BY_TERM and _default_transform(prior.owner.op, prior) is None
        transform = _InUnitsOf(setup.priors[name].factor) if rescaled else UNSET
        parameters[name] = model.register_rv(prior, free, dims=dims or None, default_transform=transform)
        if free != name:  # the baseline's is fixed at zero
            parameters[name] = pm.Deterministic(name, pt.concatenate([[0.0], parameters[name]]), dims="arm")
    return parameters


def _sized(name: str, prior: Any, dims: tuple[str, ...], shape: tuple[int, ...]) -> Any:
    """A copy, so that one distribution can serve several parameters and several models."""
    op = getattr(getattr(prior, "owner", None), "op", None)
    if not hasattr(op, "ndim_supp"):
        raise InputError(
            f"The prior on {name} must be a PyMC distribution such as pm.Normal.dist(0, 1), not {prior!r}. "
            "To fix the parameter at a value, use pm.do on the model."
        )
    given = tuple(int(size) for size in prior.shape.eval(mode="FAST_COMPILE"))
    if given not in (shape, ()):
        wanted = (
            f"one value, or {shape[0]}: one for each {dims[0].replace('_', ' ')}" if dims else "one value"
        )
        raise InputError(f"The prior on {name} has the shape {given}. It must describe {wanted}.")
    return change_dist_size(prior, shape[: len(shape) - op.ndim_supp])  # type: ignore[union-attr]


class _InUnitsOf(Transform):
    """Samplers start up to one unit from the prior's mean. For a slope on a step count, that overflows."""

    name = "scaled"

    def __init__(self, unit: Any) -> None:
        self.unit = unit

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / self.unit

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * self.unit

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + np.log(self.unit)
