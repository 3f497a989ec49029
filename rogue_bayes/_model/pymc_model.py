"""The ROGUE model in PyMC: the likelihoods that stand on the priors of hierarchy.py.

    x[t+1] = A·x[t] + B·π[t] + K
    y[t]   ~ family(θ_a + x[t] + γ'z[t])

`_direct` is those two lines as written. `_collapsed` and `_compiled` give the same posterior, faster.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from rogue_bayes._kernels.ops import BernoulliLikelihood, CollapsedLikelihood, States
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.hierarchy import Hierarchy, Tensor
from rogue_bayes._model.inputs import ModelInputs, model_inputs
from rogue_bayes._model.prepare import prepare
from rogue_bayes._model.spec import ModelLike
from rogue_bayes._rogue.dynamics import next_state
from rogue_bayes._rogue.families import Family


def build_model(log: TrialLog, model: ModelLike | None = None, *, method: str | None = None) -> pm.Model:
    """The pm.Model that `fit` samples, to read or extend.

    Its variables are on the standardised scale, unlike those of `Fit.idata`, which is therefore not a trace
    of it. In the outcome's units, θ is `model["center"] + model["spread"] * model["theta"]`.

    `method` is "collapsed" (the default for a Gaussian outcome), "compiled" (the default for other families)
    or "direct", which follows the equations line by line and has ordinary observed variables.
    """
    setup, _ = prepare(log, model)
    with assemble(model_inputs(setup, method)) as built:
        pm.Data("center", np.float64(setup.center))
        pm.Data("spread", np.float64(setup.spread))
    return built


def assemble(inputs: ModelInputs) -> pm.Model:
    likelihood = {"direct": _direct, "collapsed": _collapsed, "compiled": _compiled}[inputs.structure.method]
    # Without model=None, it would add its variables to any model that the caller has open.
    with pm.Model(coords=inputs.coords, model=None) as model:
        likelihood(Hierarchy(inputs), inputs.structure.family)
    return model


def _direct(p: Hierarchy, family: type[Family]) -> None:
    A = pt.sigmoid(p.own("logit_A"))
    rest, d, S = p.rest_d_and_S()
    B, K, x0 = S * (1 - A), rest * (1 - A), rest + d

    later = pytensor.scan(
        lambda pi_t, x_t, *recursion: next_state(x_t, pi_t, *recursion),
        sequences=[p.data("pi")],
        outputs_info=[x0],
        non_sequences=[A, B, K],
        return_updates=False,
    )
    i, a = p.data("person"), p.data("arm_played")
    x = pt.concatenate([x0[None], later])[p.data("step"), i, a]
    family.at(
        x,
        partial(_regression, p),
        level=p.data("offset") + p["theta"][a],
        sigma=pt.exp(p.log_sigma())[i, a] if family.has_sigma else None,
        shape=_shape(p, family),
        hurdle_level=p.hurdle_level(rest)[i, a] if family.two_part else None,
        hurdle_loading=p["hurdle_loading"],
    ).observe(p.data("y"), p.data("counted"))


def _collapsed(p: Hierarchy, family: type[Family]) -> None:
    taus = pt.stack([p["tau_u"], p["tau_v"], p["tau_d"]])
    gamma = (p.data("to_columns") * p["gamma"]).sum(axis=2)
    parameters = (p["theta"], p["mu_d"], p.mu_S, taus, p.tau_S, gamma, p.own("logit_A"), p.log_sigma())
    pm.Potential("outcome", CollapsedLikelihood()(*parameters, *map(p.data, ("moments", "spline", "grid"))))


def _compiled(p: Hierarchy, family: type[Family]) -> None:
    """The direct model's densities, with whatever is the same for many rows computed once."""
    A = pt.sigmoid(p.own("logit_A"))
    rest, d, S = p.rest_d_and_S()
    level = p.data("offset") + p["theta"] + rest
    without_z = States()(A, level, d, S, p.data("played"), p.data("position"), p.data("feeders"))
    density = family.summed_log_density(Rows(p, family, without_z + _regression(p, "gamma")))
    if family.two_part:
        loading = p["hurdle_loading"]  # it acts on the state alone, so θ comes back out
        own = (p.hurdle_level(rest) - loading * p["theta"]).ravel()[p.data("cell")]
        log_odds = own + loading * without_z + _regression(p, "hurdle_gamma")
        density += BernoulliLikelihood()(log_odds, p.data("counted"))
    pm.Potential("outcome", density)


def _regression(p: Hierarchy, coefficients: str) -> Tensor:
    # A sum of products, since BLAS may round differently from run to run.
    return (p[coefficients][:, None] * p.data("z")).sum(axis=0) if coefficients in p else 0.0


def _shape(p: Hierarchy, family: type[Family]) -> Tensor:
    return (family.least_shape or 0.0) + pt.exp(p["log_shape"])


class Rows:
    """What a family's `summed_log_density` is made from. Sums and counts are over the rows that count."""

    def __init__(self, p: Hierarchy, family: type[Family], eta: Tensor) -> None:
        self.eta, self.y, self.counted, counts = eta, p.data("y"), p.data("counted"), p.data("cell_counts")
        self.count, self.log_shape, self.shape = counts.sum(), p["log_shape"], _shape(p, family)
        self.bernoulli = BernoulliLikelihood()
        if family.discrete:
            self.distinct = p.data("distinct_y"), p.data("distinct_y_rows")
        if family.has_sigma:
            log_sigma = p.log_sigma()
            self.squares = self.counted * ((self.y - eta) * pt.exp(-log_sigma).ravel()[p.data("cell")]) ** 2
            self.log_sigmas = (counts * log_sigma).sum()
