"""Everything that the PyMC model is built from, split into its structure and its numbers.

Only the structure decides what is compiled. Sizes, outcomes and the priors' values are all data, so another
log or another prior runs the same machine code.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._kernels.tables import tabulate
from rogue_bayes._model.guides import Cells, guides
from rogue_bayes._model.setup import Setup, is_tau
from rogue_bayes._rogue.families import WITH_SIGMA


@dataclass(frozen=True)
class Structure:
    family: str
    method: str  # collapsed, compiled or direct
    parameters: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ModelInputs:
    structure: Structure
    coords: dict[str, tuple[str, ...]]
    data: dict[str, np.ndarray]


def choose_method(family: str, method: str | None) -> str:
    methods = ("collapsed", "compiled", "direct") if family == "gaussian" else ("compiled", "direct")
    if method is not None and method not in methods:
        raise InputError(f"A {family} outcome has no method {method!r}. {choices(method, methods)}")
    return method or methods[0]


def model_inputs(setup: Setup, method: str | None = None) -> ModelInputs:
    log, family = setup.log, setup.spec.family
    method = choose_method(family, method)
    data: dict[str, Any] = {"habituates": setup.habituates}
    for name, prior in setup.priors.items():
        data[f"{name}_sd"] = prior.sd
        if not is_tau(name):
            data[f"{name}_mean"] = prior.mean

    person, arm, step = log.person[log.used], log.arm[log.used], log.step[log.used]
    cells = Cells(person, arm, (len(log.participants), len(log.arms)))
    y, z = log.outcome[log.used], setup.z / setup.term_scales
    # A hurdle's zeros say nothing about the amount.
    counted = (y > 0).astype(float) if family == "hurdle" else np.ones(len(y))
    if family in WITH_SIGMA:
        amount = np.log(np.where(y > 0, y, 1.0)) if family == "hurdle" else y
        y = counted * (amount - setup.center) / setup.spread

    if method == "collapsed":
        data |= tabulate(log, y, z)
    else:
        data |= {"y": y, "z": np.ascontiguousarray(z.T), "played": np.ascontiguousarray(log.played.T)}
        data |= {"person": person, "arm_played": arm, "step": step, "counted": counted}
        data |= {"offset": np.array(0.0 if family in WITH_SIGMA else setup.center)}
    if method == "compiled":
        data |= {"position": step * len(log.participants) + person, "cell": cells.index}
        data |= {"cell_counts": cells.sum(counted)}
        if family == "negative_binomial":
            data["distinct_y"], data["distinct_y_rows"] = (a.astype(float) for a in np.unique_counts(y))
    if method != "direct":
        data |= guides(setup, cells, y, z, counted)
    coords = {
        "participant": log.participants,
        "arm": log.arms,
        "term": tuple(term.name for term in setup.terms),
    }
    coords["active_arm"] = log.arms[1:]
    return ModelInputs(Structure(family, method, tuple(setup.priors)), coords, data)
