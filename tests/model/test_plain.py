"""The plain model against NumPy's likelihood and the fast models' densities, with fit.idata as its trace."""

import warnings
from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._fitting.edits import UNCOMPILED, evaluate, log_densities
from rogue_bayes._fitting.posterior import Posterior, as_group, with_raw_variables
from rogue_bayes._fitting.result import posterior_of

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
QUIET = {"progressbar": False}
CASES = {
    "gaussian": {"options": {"fade": True, "baseline_habituates": False, "free_initial_mean": True}},
    "student_t": {"options": {"shared_dose": True}, "vary": {"A": False, "S": False, "sigma": False}},
    "bernoulli": {"options": {"habituation": False, "covariates": False}},
    "negative_binomial": {"options": {"trend": True}},
    "hurdle": {"options": {"shared_dose": True, "fade": True}},
    "gamma_hurdle": {"options": {"baseline_habituates": False}},
}


@pytest.fixture(scope="module", autouse=True)
def uncompiled():
    with pytensor.config.change_flags(mode=UNCOMPILED):
        yield


def awkward_log(family):
    """Two arms, with gaps, a moderator in large units, varying probabilities, and lower as better."""
    population = rb.Population.example(family, arms=("none", "walk"))
    frame = rb.simulate(population, participants=3, decisions=20, availability=0.9, seed=1).log.to_frame()
    rng = np.random.default_rng(1)
    frame["steps"] = rng.normal(3000, 1000, len(frame))
    frame["probability"] = rng.uniform(0.4, 0.6, len(frame))
    if family in ("gaussian", "hurdle"):
        frame["outcome"] *= 50
    frame = frame[["participant", "time", "arm", "outcome", "available", "probability", "steps"]]
    return rb.read_log(
        frame.drop(index=[0, 7, 59]), moderators=["steps"], adapter={"outcome": {"lower_is_better": True}}
    )


@pytest.fixture(
    scope="module",
    params=[
        *(pytest.param(case, marks=pytest.mark.slow) for case in [*CASES, "fit_hurdle_v1.nc"]),
        "fit_v1.nc",
    ],
)
def fit(request):
    if request.param not in CASES:
        return rb.load(SAVED / request.param)
    spec = rb.load_model(family=request.param, **CASES[request.param])
    with warnings.catch_warnings(action="ignore", category=rb.RogueWarning):
        options = {"draws": 10, "tune": 60, "chains": 1, "retry": False, "progress": False}
        return rb.fit(awkward_log(request.param), spec, seed=1, **options)


def flat(posterior):
    return {name: each.to_numpy().reshape(-1, *each.shape[2:]) for name, each in posterior.items()}


def test_idata_is_a_trace_of_the_model(fit):
    model, draws = fit.model, flat(fit.idata["posterior"].to_dataset())
    stored = {each.name: each for each in model.deterministics if each.name in draws}
    assert stored.keys() >= {"A", "B", "K", "x0", "S", "half_life"}
    for name, values in evaluate(model.free_RVs, stored, draws).items():
        # Each is stored in single precision, which rounds by up to 6e-8 of its size.
        np.testing.assert_allclose(values, draws[name], rtol=3e-7, atol=1e-9, err_msg=name)

    ours = rb.predict(fit)
    theirs = pm.compute_log_likelihood(fit.idata, model=model, extend_inferencedata=False, **QUIET)
    xr.testing.assert_allclose(theirs["outcome"], ours["log_likelihood"]["outcome"], rtol=1e-8, atol=1e-8)
    xr.testing.assert_allclose(ours["posterior"].to_dataset(), fit.idata["posterior"].to_dataset())


def test_pymcs_predictions_follow_numpys_law(fit):
    """Ten posterior draws, three times each. A right prediction has standard normal quantile residuals."""
    repeated = fit.idata["posterior"].to_dataset().isel(draw=np.arange(30) % 10, chain=[0])
    drawn = pm.sample_posterior_predictive(repeated.assign_coords(draw=np.arange(30)), fit.model, **QUIET)
    law = posterior_of(fit).setup.law(fit.people(np.arange(30) % 10))
    scores = law.normal_residual(
        drawn["posterior_predictive"]["outcome"][0].to_numpy(), np.random.default_rng()
    )
    assert stats.kstest(scores.ravel(), "norm").pvalue > 1e-6


def test_the_priors_are_the_specifications(fit):
    """The standardised model's log prior differs by a constant, which is the change of units."""
    setup, model, draws = posterior_of(fit).setup, fit.model, flat(fit.idata["posterior"].to_dataset())
    found = evaluate(model.free_RVs, log_densities(model, [each.name for each in model.free_RVs]), draws)
    for name, prior in setup.priors.items():
        scores = ((draws[name] - prior.shift) / prior.factor - prior.mean) / prior.sd
        gap = found[setup.free_variable(name).name].reshape(len(scores), -1).sum(axis=1)
        assert np.ptp(gap + 0.5 * np.square(scores).reshape(len(scores), -1).sum(axis=1)) < 1e-6, name


def test_deviations_recovered_from_the_prior_are_independent_standard_normals():
    """So the parts that a stored posterior leaves open are drawn from the right conditional."""
    setup, rng = posterior_of(rb.load(SAVED / "fit_hurdle_v1.nc")).setup, np.random.default_rng()
    setup = replace(setup, spec=rb.load_model(setup.spec, options={"baseline_habituates": False}))
    values = setup.prior_values(20_000, rng)
    people = setup.population(values).draw_people(len(setup.log.participants), rng)
    variables = {name: (setup.free_variable(name).dims, each[None]) for name, each in values.items()}
    variables["mu_S"] = ("arm",), values["mu_S"][None]
    for name in ("A", "K", "x0", "S", "sigma", "hurdle_level"):
        variables[name] = ("participant", "arm"), getattr(people, name)[None]
    trace = flat(with_raw_variables(Posterior(setup, as_group(variables)), 1, {}))
    raw = np.hstack([each[:, 0].reshape(20_000, -1) for name, each in trace.items() if name.endswith("_raw")])
    assert raw.shape[1] == 5 * 3 + 3
    np.testing.assert_allclose(raw.T @ raw / len(raw), np.eye(raw.shape[1]), atol=0.06)


@pytest.mark.slow
def test_arviz_works_and_the_file_does_not_grow(tmp_path):
    fit = rb.load(SAVED / "fit_v1.nc")
    idata = xr.DataTree.from_dict({"posterior": xr.concat([fit.idata["posterior"].to_dataset()] * 3, "draw")})
    idata["posterior"] = idata["posterior"].to_dataset().assign_coords(draw=np.arange(30))
    pm.compute_log_likelihood(idata, model=fit.model, **QUIET)
    pm.stats.compute_log_prior(idata, model=fit.model, **QUIET)
    with warnings.catch_warnings(action="ignore"):  # so few draws have high Pareto k
        assert np.isfinite(az.psense(idata, var_names=["theta"])["theta"]).all()

    fit.idata["notes"] = xr.Dataset({"mine": 1.0})
    fit.save(tmp_path / "fit.nc")
    before, after = (az.from_netcdf(path) for path in (SAVED / "fit_v1.nc", tmp_path / "fit.nc"))
    xr.testing.assert_identical(before["posterior"].to_dataset(), after["posterior"].to_dataset())
    xr.testing.assert_identical(rb.load(tmp_path / "fit.nc").idata, fit.idata)


def test_another_schedule_moves_the_states_the_arms_and_the_moderators():
    with warnings.catch_warnings(action="ignore"):
        log = awkward_log("gaussian")
        model = rb.build_model(log, method="plain")
    always = pm.do(model, {"played": np.ones_like(model["played"].get_value())})
    point = dict(zip([each.name for each in model.free_RVs], pm.draw(model.free_RVs), strict=True))
    wanted = {name: always[name] for name in ("A", "rest", "d", "S", "z", "r")}
    wanted["mean"] = always["outcome"].owner.op.dist_params(always["outcome"].owner)[0]
    found = evaluate(always.free_RVs, wanted, {name: each[None] for name, each in point.items()})
    A, rest, d, S = (found[name][0, log.person[log.used], 1] for name in ("A", "rest", "d", "S"))
    decay = A ** log.step[log.used]
    expected = point["theta"][1] + rest + d * decay + S * (1 - decay) + found["z"][0] @ point["gamma"]
    expected += found["r"][0] @ point["curve"][1]
    assert len(point["gamma"]) == 3  # the covariate, the moderator and the probability
    np.testing.assert_allclose(found["mean"][0], expected, atol=1e-8)


def test_the_model_has_a_graph():
    pytest.importorskip("graphviz")
    assert "theta -> outcome" in pm.model_to_graphviz(rb.load(SAVED / "fit_v1.nc").model).source


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"tau_s_": pm.HalfNormal.dist()}}, "Did you mean 'tau_s'"),
        ({"priors": {"tau_S": {"sd": 1}}}, "must be a PyMC distribution"),
        ({"priors": {"theta": pm.Normal.dist([0, 1])}}, "one value, or 3: one for each arm"),
        ({"priors": {}, "method": "direct"}, 'needs method="plain"'),
    ],
)
def test_bad_priors_are_refused(options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.build_model(rb.load(SAVED / "fit_v1.nc").log, **{"method": "plain", **options})
