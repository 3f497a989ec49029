"""The model on the standardised scale, as `fit` samples it.

An outcome's predictor is θ + rest + d·A^t + S·dose[t] + γ'z[t], where rest, d, A and S belong to a
participant and an arm. `_direct` is plain.py's equations. `_collapsed` and `_compiled` give the same
posterior faster, by handing the likelihood to a compiled kernel.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from rogue_bayes._core.errors import InputError
from rogue_bayes._kernels.ops import CollapsedLikelihood, RowsLikelihood
from rogue_bayes._kernels.rows import FAR
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.hierarchy import Hierarchy, Tensor
from rogue_bayes._model.inputs import ModelInputs, model_inputs
from rogue_bayes._model.plain import cutpoints, outcome_law, participants, plain_model
from rogue_bayes._model.prepare import prepare
from rogue_bayes._model.spec import ModelLike
from rogue_bayes._rogue.families import Family, parameters_of


def build_model(
    log: TrialLog,
    model: ModelLike | None = None,
    *,
    method: str | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """Build the model in PyMC, to read it, change it or sample it yourself.

    Args:
        log: A log from `read_log`.
        model: A name, a TOML file or a `ModelSpec`, as for `fit`.
        method: Give "plain" for ordinary PyMC in the outcome's units, observed as `outcome`. `Fit.idata` is a
            trace of that model, and `from_trace` takes your own. The other methods are what `fit` samples:
            "collapsed" (the default for a Gaussian outcome), "compiled" (the default for other families) and
            "direct", which has the plain model's equations. They are on the standardised scale, where the
            outcome's θ is `model["center"] + model["spread"] * model["theta"]`.
        priors: A PyMC distribution for any population parameter, by name and in the outcome's units. This
            needs `method="plain"`. If the baseline does not habituate, a prior on `mu_S` describes the active
            arms alone.

    Returns:
        A `pm.Model`.

    Examples:
        >>> import pymc as pm
        >>> model = rb.build_model(log, method="plain", priors={"tau_S": pm.Gamma.dist(2, 8)})
        >>> [variable.name for variable in model.observed_RVs]
        ['outcome']
    """
    if priors is not None and (method != "plain" or not isinstance(priors, Mapping)):
        raise InputError('priors must map parameters to PyMC distributions, and needs method="plain".')
    setup, _ = prepare(log, model)
    if method == "plain":
        return plain_model(setup, priors)
    with assemble(model_inputs(setup, method)) as built:
        pm.Data("center", np.float64(setup.center))
        pm.Data("spread", np.float64(setup.spread))
    return built


def assemble(inputs: ModelInputs) -> pm.Model:
    # Without model=None, it would add its variables to any model that the caller has open.
    with pm.Model(coords=inputs.coords, model=None) as model:
        if inputs.structure.method == "direct":
            _direct(inputs)
        elif inputs.structure.method == "collapsed":
            _collapsed(Hierarchy(inputs))
        else:
            _compiled(Hierarchy(inputs), inputs.structure.family)
    return model


def _direct(inputs: ModelInputs) -> None:
    def data(name: str) -> Tensor:
        return pm.Data(name, inputs.data[name])

    family = inputs.structure.family
    population = {}
    for name in inputs.structure.parameters:
        parameter = parameters_of(family)[name]
        dims = parameter.dims or None
        if parameter.is_spread:
            population[name] = pm.HalfNormal(name, data(f"{name}_sd"), dims=dims)
        else:
            population[name] = pm.Normal(name, data(f"{name}_mean"), data(f"{name}_sd"), dims=dims)
    if family.has_classes:
        population["cutpoints"] = cutpoints(population, data("gaps_to_cutpoints"))
    noise_floor = data("noise_floor") if inputs.structure.floored else None
    people = participants(population, family, data("habituates"), noise_floor)
    pi = data("feeds")[data("played")]
    rows = (data("step"), data("person"), data("arm_played"))
    z = data("z").T if "gamma" in population else None
    r = data("r") if "curve" in population else None
    law = outcome_law(population, people, family, pi, rows, data("offset"), z, r)
    law.observe_standardised(data("y"), data("counted"))


def _collapsed(hierarchy: Hierarchy) -> None:
    """Given A and σ, a Gaussian outcome is linear in rest, d and S, which the kernel integrates out."""
    tau_u_v_d = pt.stack([hierarchy["tau_u"], hierarchy["tau_v"], hierarchy["tau_d"]])
    gamma_by_column = (hierarchy.data("to_columns") * hierarchy.coefficients()).sum(axis=2)  # (arm, column)
    log_likelihood = CollapsedLikelihood()(
        hierarchy["theta"],
        hierarchy["mu_d"],
        hierarchy.mu_S,
        tau_u_v_d,
        hierarchy.tau_S,
        gamma_by_column,
        hierarchy.personal("logit_A"),
        hierarchy.log_sigma(),
        hierarchy.data("moments"),
        hierarchy.data("spline"),
        hierarchy.data("grid"),
    )
    pm.Potential("outcome", log_likelihood)


def _compiled(hierarchy: Hierarchy, family: type[Family]) -> None:
    """log likelihood = the kernel's sum over rows + the family's `shared_log_density` − Σ rows·log σ."""
    logit_A = hierarchy.personal("logit_A")
    rest, d, S = hierarchy.rest_d_and_S()
    shape = (family.least_shape or 0.0) + pt.exp(hierarchy["log_shape"])
    outside_kernel = family.shared_log_density(
        pt.exp(hierarchy["log_gaps"]) if family.has_classes else shape,
        hierarchy.data("distinct_y"),
        hierarchy.data("distinct_y_rows"),
    )
    absent = pt.zeros((0, 0))  # how the kernel is told that a family lacks a parameter
    log_sigma = absent
    if family.has_sigma:
        log_sigma = hierarchy.log_sigma()
        outside_kernel -= (hierarchy.data("series_counts") * log_sigma).sum()
    # The kernel's state is d·A^t + S·dose, so each of its levels includes the rest.
    hurdle_level = absent
    if family.two_part:
        hurdle_level = hierarchy.hurdle_level(rest) + hierarchy["hurdle_loading"] * rest
    level = hierarchy.data("offset") + hierarchy["theta"] + rest

    personal = [each.T for each in (logit_A, level, d, S, log_sigma, hurdle_level)]  # (arm, participant)
    gammas = [hierarchy["gamma"], hierarchy["hurdle_gamma"]]
    curves = [hierarchy.heights(name) if name in hierarchy else absent for name in ("curve", "hurdle_curve")]
    bounds = pt.concatenate([[-FAR], hierarchy["cutpoints"], [FAR]]) if family.has_classes else pt.zeros(0)
    shared = [*gammas, *curves, bounds, shape, hierarchy["hurdle_loading"]]
    data = [hierarchy.data(name) for name in ("y", "z", "marks", "row_term")]
    pm.Potential("outcome", outside_kernel + RowsLikelihood()(*personal, *shared, *data))
