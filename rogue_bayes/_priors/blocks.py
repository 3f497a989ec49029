"""The numeric blocks of a priors file. Reading checks what a JSON Schema cannot, and raises ValueError."""

import inspect
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._priors.filters import BankPrior, KnownDynamicsPrior, PersonPrior
from rogue_bayes._priors.gaussians import is_covariance
from rogue_bayes._priors.predictive import Predictive, layout_of
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import Population, arrays_of
from rogue_bayes._rogue.regressors import Term


def from_known_keys[T](kind: type[T], content: Mapping[str, Any]) -> T:
    """A dataclass from an object of the file. Readers ignore keys that they do not know."""
    known = inspect.signature(kind).parameters
    return kind(**{key: value for key, value in content.items() if key in known})


def parameter_names(population: Population) -> list[str]:
    names = []
    for name in layout_of(population):
        if name in ("log_shape", "hurdle_loading"):
            names.append(name)
        else:
            labels = [term.name for term in population.terms] if name.endswith("gamma") else population.arms
            names += [f"{name}[{label}]" for label in labels]
    return names


def write_person(prior: PersonPrior) -> dict[str, Any]:
    def write(block: Predictive | KnownDynamicsPrior | BankPrior | None) -> dict[str, Any] | None:
        if block is None:
            return None
        return {f.name: getattr(block, f.name).tolist() for f in fields(block) if f.name != "layout"}

    return {"predictive": write(prior.predictive), "paper": write(prior.paper), "joint": write(prior.joint)}


def read_population(content: Mapping[str, Any]) -> Population:
    arms, terms = tuple(content["arms"]), tuple(from_known_keys(Term, term) for term in content["terms"])
    template = Population.example(content["family"], arms, terms)
    if content["parameters"] != parameter_names(template):
        raise ValueError("its parameters do not match its family, arms and terms")
    draws = len(content["population"]["theta"])
    shapes = {name: (draws, *value.shape) for name, value in arrays_of(template).items()}
    return Population(
        content["family"],
        arms,
        terms,
        shared_dose=content.get("shared_dose", False),
        **_read(content, "population", **shapes),
    )


def read_person(content: Mapping[str, Any], population: Population) -> PersonPrior:
    arms, terms, size = len(population.arms), len(population.terms), len(parameter_names(population))
    moments = _read(content, "predictive", mean=(size,), covariance=(size, size))
    predictive = Predictive(layout_of(population), **moments)
    if not family_named(population.family).conjugate:
        return PersonPrior(predictive)
    if content["paper"] is None or content["joint"] is None:
        raise ValueError("a Gaussian outcome needs both the paper and the joint block")
    by_arm = dict.fromkeys(("A", "B", "K", "sigma"), (arms,))
    paper = _read(content, "paper", mean=(arms, 2), covariance=(arms, 2, 2), gamma=(terms,), **by_arm)
    filters, linear = len(content["joint"]["A"]), 3 * arms + terms
    by_filter = dict.fromkeys(("A", "sigma"), (filters, arms))
    joint = _read(content, "joint", mean=(filters, linear), covariance=(linear, linear), **by_filter)
    return PersonPrior(predictive, KnownDynamicsPrior(**paper), BankPrior(**joint))


def _read(content: Mapping[str, Any], block: str, **shapes: tuple[int, ...]) -> dict[str, Floats]:
    arrays = {}
    for name, shape in shapes.items():
        values = np.array(content[block][name], dtype=object)
        if values.shape != shape:
            raise ValueError(f"{block}.{name} should have the shape {shape}, not {values.shape}")
        arrays[name] = values.astype(float)
    if "covariance" in arrays and not is_covariance(arrays["covariance"]):
        raise ValueError(f"{block}.covariance is not symmetric and positive semi-definite")
    return arrays
