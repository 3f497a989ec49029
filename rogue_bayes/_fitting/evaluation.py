"""Any part of a user's PyMC model, evaluated at the draws of their trace."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph import ancestors, graph_replace

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.progress import Progress

# Compiling would take far longer than the few evaluations do.
UNCOMPILED = pytensor.compile.Mode(linker="py", optimizer=None)

type Draws = dict[str, Floats]  # each (draw, ...)


def evaluate(inputs: list[Any], outputs: Mapping[str, Any], draws: Draws, progress: bool = False) -> Draws:
    """The outputs at each draw of the named variables in `inputs`."""
    if not outputs:
        return {}
    function = pytensor.function(inputs, list(outputs.values()), mode=UNCOMPILED, on_unused_input="ignore")
    count, found = len(next(iter(draws.values()))), {}
    with Progress("Evaluating the model", count, progress) as counter, np.errstate(all="ignore"):
        for at in range(count):
            values = function(*(np.asarray(draws[each.name][at], each.dtype) for each in inputs))
            for name, value in zip(outputs, values, strict=True):
                if not at:
                    found[name] = np.empty((count, *np.shape(value)))
                found[name][at] = value
            counter.update(at)
    return found


def log_densities(model: pm.Model, names: list[str], jacobian: bool = False) -> dict[str, Any]:
    """Each term of the model's log density, elementwise, as a function of the free variables themselves."""
    if not names:
        return {}
    values = {}
    for variable in model.free_RVs:
        transform = model.rvs_to_transforms[variable]
        value = variable if transform is None else transform.forward(variable, *variable.owner.inputs)
        values[model.rvs_to_values[variable]] = value
    terms = model.logp([model[name] for name in names], jacobian=jacobian, sum=False)
    return dict(zip(names, graph_replace(terms, values, strict=False), strict=True))


def sources(model: pm.Model, name: str) -> set[str]:
    """The named variables that one depends on, with itself."""
    named = {variable: each for each, variable in model.named_vars.items()}
    return {named[variable] for variable in ancestors([model[name]]) if variable in named}
