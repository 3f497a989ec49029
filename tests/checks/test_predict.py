"""Prediction, and ArviZ's own functions on it."""

import arviz as az
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats
from support import steady

import rogue_bayes as rb

# In the pilot, (step, piece).
PIECES_PASSED = np.clip(5 * np.sqrt(np.arange(210) / 210)[:, None] - np.arange(5), 0, 1)


@pytest.fixture(scope="module")
def predicted(pilot_fit):
    return rb.predict(pilot_fit, draws=200)


def test_log_likelihood_belongs_to_the_posterior_draws_beside_it(pilot_fit, predicted):
    draw = predicted["posterior"].to_dataset().isel(chain=2, draw=7).sel(participant="p05")
    rows = np.flatnonzero(predicted["constant_data"]["participant"] == "p05")
    A, B, K, x, theta, sigma = (draw[name].to_numpy() for name in ("A", "B", "K", "x0", "theta", "sigma"))
    expected = []
    curves = PIECES_PASSED @ draw["curve"].to_numpy().T  # (step, arm)
    for arm, y, curve in zip(pilot_fit.log.arm[rows], pilot_fit.log.outcome[rows], curves, strict=True):
        expected.append(stats.norm.logpdf(y, theta[arm] + x[arm] + curve[arm], sigma[arm]))
        x = A * x + B * (np.arange(3) == arm) + K
    # B is stored to seven digits apart from S, which the prediction uses.
    np.testing.assert_allclose(predicted["log_likelihood"]["outcome"][2, 7, rows], expected, rtol=1e-5)


@pytest.mark.slow
def test_only_the_same_participants_keep_their_own_levels(fit_once):
    def levels(tree):
        return tree["posterior_predictive"]["outcome"].to_numpy().reshape(-1, 37, 210).mean(axis=-1)

    log = rb.simulate(
        rb.Population.example(tau_u=2, mu_sigma=-0.5), participants=37, decisions=210, seed=1
    ).log
    fit = fit_once("far apart", log, model=steady(), chains=2, tune=300, draws=500, retry=False)
    observed = log.outcome.reshape(37, 210).mean(axis=1)
    same, new = (rb.predict(fit, participants=who, draws=200) for who in ("same", "new"))
    np.testing.assert_allclose(levels(same).mean(axis=0), observed, atol=0.06)
    assert levels(new).mean(axis=0).std() < 0.2 * observed.std()
    assert levels(new).std(axis=1).mean() == pytest.approx(observed.std(), rel=0.15)


def test_new_participants_come_without_the_old_ones_parameters(pilot_fit):
    new = rb.predict(pilot_fit, participants="new", draws=8)
    assert new["posterior_predictive"]["outcome"].shape == (4, 2, 37 * 210)
    assert "log_likelihood" not in new and "A" not in new["posterior"]


def test_new_participants_follow_the_fitted_curves(fit_once, pilot):
    """The same seed gives the same people and noise, so only the curves' change is left."""
    fit = fit_once("pilot", pilot.log)  # a copy of its own
    before = rb.predict(fit, participants="new", draws=4)["posterior_predictive"]["outcome"]
    changes = np.arange(15.0).reshape(3, 5)  # (arm, piece)
    fit.population.gamma[:] += changes.ravel()
    after = rb.predict(fit, participants="new", draws=4)["posterior_predictive"]["outcome"]
    expected = (PIECES_PASSED @ changes.T)[fit.log.step, fit.log.arm]
    np.testing.assert_allclose(after - before, np.broadcast_to(expected, after.shape), atol=1e-9)


def test_prior_predictions_follow_the_curves_that_were_drawn(pilot):
    def drawn(sd):
        return rb.predict(
            pilot.log, kind="prior", model=rb.load_model(priors={"curve": {"sd": sd}}), draws=3, seed=1
        )

    narrow, wide = drawn(0.2), drawn(2.0)
    assert wide["prior"]["curve"].dims == ("chain", "draw", "arm", "piece")
    changes = (wide["prior"]["curve"] - narrow["prior"]["curve"]).to_numpy()[0]  # (draw, arm, piece)
    expected = (changes @ PIECES_PASSED.T)[:, pilot.log.arm, pilot.log.step]
    gaps = wide["prior_predictive"]["outcome"] - narrow["prior_predictive"]["outcome"]
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(gaps[0], expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_takes_the_result(pilot_fit, predicted, tmp_path):
    loo = az.loo(predicted)
    assert loo.n_data_points == 37 * 210 and 37 < loo.p < 500
    pyplot.switch_backend("agg")
    prior = rb.predict(pilot_fit, kind="prior", draws=20)
    for tree, group in ((predicted, "posterior_predictive"), (prior, "prior_predictive")):
        figure = (
            az.plot_ppc_dist(tree, group=group, num_samples=10, backend="matplotlib").viz["figure"].item()
        )
        assert len(figure.axes[0].lines) >= 10
        pyplot.close(figure)
    predicted.to_netcdf(tmp_path / "predicted.nc")
    assert az.from_netcdf(tmp_path / "predicted.nc").attrs["seed"] == pilot_fit.seed


@pytest.mark.parametrize(
    ("family", "model"),
    [("student_t", "robust"), ("bernoulli", "binary"), ("negative_binomial", "count"), ("hurdle", "hurdle")],
)
def test_a_log_has_prior_predictions_before_any_fit(family, model):
    log = rb.simulate(
        rb.Population.example(family), participants=4, decisions=20, availability=0.8, seed=1
    ).log
    tree = rb.predict(log, kind="prior", model=rb.load_model(model, priors={"mu_S": {"sd": 0.3}}), seed=1)
    outcomes = tree["prior_predictive"]["outcome"].to_numpy()
    assert outcomes.shape == (1, 1000, log.used.sum()) and not np.isnan(outcomes).any()
    assert (outcomes.min() < 0) == (family == "student_t")
    assert (outcomes.dtype == tree["observed_data"]["outcome"].dtype == np.int64) == (
        family in ("bernoulli", "negative_binomial")
    )
    if "log_shape" in tree["prior"]:
        assert float(tree["prior"]["log_shape"].mean()) == pytest.approx(1.5, abs=0.2)
    if family in ("bernoulli", "negative_binomial"):
        assert float(tree["prior"]["mu_S"].std()) == pytest.approx(0.3, rel=0.1)


def test_the_seed_repeats_a_prediction(pilot):
    first = rb.predict(pilot.log, kind="prior", draws=3)
    assert rb.predict(pilot.log, kind="prior", draws=3, seed=first.attrs["seed"]).identical(first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "priors"}, "'priors'.*'prior'"),
        ({"participants": 5}, "participants.*same, new"),
        ({"draws": 0}, "draws"),
        ({"draws": 10**7}, "10,000,000"),
        ({"model": "robust"}, "model="),
    ],
)
def test_bad_options_are_refused(pilot_fit, options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.predict(pilot_fit, **options)


def test_a_log_has_no_posterior(pilot):
    with pytest.raises(rb.InputError, match="kind='prior'"):
        rb.predict(pilot.log)
