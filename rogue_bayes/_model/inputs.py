"""Everything that the PyMC model is built from, split into its structure and its numbers.

Only the structure decides what is compiled. Sizes, outcomes and the priors' values are all data, so another
log or another prior runs the same machine code. All numbers are on the standardised scale.

There are three methods, with the same posterior. "direct" has the plain model's equations. "compiled" works
out the likelihood in one sweep over the rows. "collapsed", for a Gaussian outcome, integrates out each
participant's linear parameters, and needs only tables of sums.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._kernels import rows
from rogue_bayes._kernels.tables import tabulate
from rogue_bayes._model.rough_estimates import SeriesIndex, rough_estimates
from rogue_bayes._model.setup import Setup
from rogue_bayes._rogue.classes import gaps_to_cutpoints
from rogue_bayes._rogue.families import Family


@dataclass(frozen=True)
class Structure:
    family: type[Family]
    method: str  # collapsed, compiled or direct
    parameters: tuple[str, ...]  # the population's
    fade: bool  # each arm has its own slope on time
    floored: bool  # some series has a noise floor


@dataclass(frozen=True, eq=False)
class ModelInputs:
    structure: Structure
    coords: dict[str, tuple[str, ...]]
    data: dict[str, np.ndarray]


def choose_method(family: type[Family], method: str | None) -> str:
    """The method that was asked for, or else the family's fastest."""
    methods = ("collapsed", "compiled", "direct") if family.conjugate else ("compiled", "direct")
    if method == "plain":
        raise InputError('Sample build_model(log, method="plain") with pm.sample, and then call from_trace.')
    if method is not None and method not in methods:
        raise InputError(
            f"A {family.name} outcome has no method {method!r}. {choices(method, methods)} "
            "build_model also has 'plain'."
        )
    return method or methods[0]


def model_inputs(setup: Setup, method: str | None = None) -> ModelInputs:
    log = setup.log
    family = setup.family
    method = choose_method(family, method)

    # At the rows used.
    person = log.person[log.used]
    arm = log.arm[log.used]
    step = log.step[log.used]
    series = SeriesIndex(person, arm, (len(log.participants), len(log.arms)))
    y, offset = family.standardised(setup.observed, setup.center, setup.spread)
    counted = family.counted(log.outcome[log.used]).astype(float)  # 0 for a hurdle's zeros
    z = setup.z / setup.term_scales

    data = _priors_data(setup)
    if setup.classes:
        data["gaps_to_cutpoints"] = gaps_to_cutpoints(len(setup.classes))
    if method == "direct":
        data["offset"] = np.array(offset)
        data["y"] = y
        data["counted"] = counted
        data["z"] = np.ascontiguousarray(z[:, setup.of_gamma].T)
        data["r"] = setup.pieces_passed
        data["played"] = np.ascontiguousarray(log.played.T)
        data["feeds"] = setup.feeds
        data |= {"person": person, "arm_played": arm, "step": step}
    elif method == "compiled":
        data["offset"] = np.array(offset)
        covariates = z[:, setup.of_gamma]
        data |= rows.arranged(log.played, setup.feeds, person, step, y.astype(float), covariates, counted > 0)
        # A curve depends on the step alone, so it is worked out once for everyone.
        data["r_by_step"] = np.zeros((log.played.shape[1], setup.pieces_passed.shape[1]))
        data["r_by_step"][step] = setup.pieces_passed
        data["row_term"] = np.array(rows.ROW_TERMS.index(family.row_term))
        data["series_counts"] = series.sum(counted)
        distinct_y, repeats = np.unique_counts(y[counted > 0])
        data["distinct_y"] = distinct_y.astype(float)
        data["distinct_y_rows"] = repeats.astype(float)
    else:
        columns, data["to_columns"] = setup.distinct_columns(slice(None))
        data |= tabulate(log, y, columns, setup.spec.options["shared_dose"])
    if method != "direct":
        data |= rough_estimates(setup, series, y, z, counted, offset)

    structure = Structure(
        family=family,
        method=method,
        parameters=tuple(setup.parameters),
        fade=setup.spec.options["fade"],
        floored=bool(setup.floor.series),
    )
    coords = {dim: labels for dim, labels in setup.coords.items() if dim not in ("decision", "row")}
    return ModelInputs(structure, coords, data)


def _priors_data(setup: Setup) -> dict[str, Any]:
    data = {"habituates": setup.habituates, "noise_floor": setup.floor.by_series(setup.log) / setup.spread}
    for name, prior in setup.priors.items():
        data[f"{name}_sd"] = prior.sd
        if not setup.parameters[name].is_spread:
            data[f"{name}_mean"] = prior.mean
    return data
