"""The ROGUE model in PyMC: the likelihoods that stand on the priors of hierarchy.py.

    x[t+1] = A·x[t] + B·π[t] + K
    y[t]   ~ family(θ_a + x[t] + γ'z[t])

`_direct` is those two lines as written. `_collapsed` and `_compiled` give the same posterior, faster.
"""

import math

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
from rogue_bayes._rogue.families import WITH_SIGMA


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


def _direct(p: Hierarchy, family: str) -> None:
    A = pt.sigmoid(p.logit_A())
    rest, d, S = p.rest_d_and_S()
    B, K, x0 = S * (1 - A), rest * (1 - A), rest + d

    pi = pt.eq(p.data("played")[:, :, None], pt.arange(A.shape[1])).astype("float64")
    later = pytensor.scan(
        lambda pi_t, x_t, A, B, K: A * x_t + B * pi_t + K,
        sequences=[pi],
        outputs_info=[x0],
        non_sequences=[A, B, K],
        return_updates=False,
    )
    i, a, y = p.data("person"), p.data("arm_played"), p.data("y")
    x = pt.concatenate([x0[None], later])[p.data("step"), i, a]
    eta = p["theta"][a] + x + _regression(p, "gamma")
    sigma: Tensor = pt.exp(p.log_sigma())[i, a] if family in WITH_SIGMA else None

    match family:
        case "gaussian":
            pm.Normal("outcome", eta, sigma, observed=y)
        case "student_t":
            pm.StudentT("outcome", 2 + pt.exp(p["log_shape"]), mu=eta, sigma=sigma, observed=y)
        case "bernoulli":
            pm.Bernoulli("outcome", logit_p=p.data("offset") + eta, observed=y)
        case "negative_binomial":
            mean = pt.exp(p.data("offset") + eta)
            pm.NegativeBinomial("outcome", mu=mean, alpha=pt.exp(p["log_shape"]), observed=y)
        case "hurdle":
            positive = p.data("counted")
            log_odds = p.hurdle_level(rest)[i, a] + p["hurdle_loading"] * x + _regression(p, "hurdle_gamma")
            pm.Bernoulli("positive", logit_p=log_odds, observed=positive)
            rows = positive.get_value().nonzero()[0]
            pm.Normal("log_amount", eta[rows], sigma[rows], observed=y.get_value()[rows])


def _collapsed(p: Hierarchy, family: str) -> None:
    taus = pt.stack([p["tau_u"], p["tau_v"], p["tau_d"]])
    parameters = (p["theta"], p["mu_d"], p.mu_S, taus, p.tau_S, p["gamma"], p.logit_A(), p.log_sigma())
    pm.Potential("outcome", CollapsedLikelihood()(*parameters, *map(p.data, ("moments", "spline", "grid"))))


def _compiled(p: Hierarchy, family: str) -> None:
    """The direct model's densities, with whatever is the same for many rows computed once."""
    A = pt.sigmoid(p.logit_A())
    rest, d, S = p.rest_d_and_S()
    level = p.data("offset") + p["theta"] + rest
    without_z = States()(A, level, d, S, p.data("played"), p.data("position"))
    eta, y = without_z + _regression(p, "gamma"), p.data("y")

    if family == "bernoulli":
        density = BernoulliLikelihood()(eta, y)
    elif family == "negative_binomial":
        density = _negative_binomial(p, eta, y)
    else:
        log_sigma, counts = p.log_sigma(), p.data("cell_counts")
        squares = p.data("counted") * ((y - eta) * pt.exp(-log_sigma).ravel()[p.data("cell")]) ** 2
        standard = _student_t(p, squares) if family == "student_t" else _normal(squares, counts.sum())
        density = standard - (counts * log_sigma).sum()
    if family == "hurdle":
        loading = p["hurdle_loading"]  # it acts on the state alone, so θ comes back out
        own = (p.hurdle_level(rest) - loading * p["theta"]).ravel()[p.data("cell")]
        log_odds = own + loading * without_z + _regression(p, "hurdle_gamma")
        density += BernoulliLikelihood()(log_odds, p.data("counted"))
    pm.Potential("outcome", density)


def _regression(p: Hierarchy, coefficients: str) -> Tensor:
    # A sum of products, since BLAS may round differently from run to run.
    return (p[coefficients][:, None] * p.data("z")).sum(axis=0) if coefficients in p else 0.0


def _normal(squares: Tensor, rows: Tensor) -> Tensor:
    return -0.5 * (squares.sum() + rows * math.log(2 * math.pi))


def _student_t(p: Hierarchy, squares: Tensor) -> Tensor:
    nu = 2 + pt.exp(p["log_shape"])
    constant = pt.gammaln((nu + 1) / 2) - pt.gammaln(nu / 2) - 0.5 * pt.log(nu * math.pi)
    return p.data("y").shape[0] * constant - (nu + 1) / 2 * pt.log1p(squares / nu).sum()


def _negative_binomial(p: Hierarchy, eta: Tensor, y: Tensor) -> Tensor:
    shape, counts = pt.exp(p["log_shape"]), p.data("distinct_y")
    ways = pt.gammaln(counts + shape) - pt.gammaln(shape) - pt.gammaln(counts + 1)
    log_odds = eta - p["log_shape"]
    return (p.data("distinct_y_rows") * ways).sum() + (
        y * log_odds - (y + shape) * pt.softplus(log_odds)
    ).sum()
