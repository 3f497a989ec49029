"""Every family's law against SciPy and against its own draws, and what a family means for the goal."""

import ast
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from support import ROOT, assert_within_chance, shared_log

import rogue_bayes as rb
from rogue_bayes._rogue.classes import classes_of
from rogue_bayes._rogue.families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
each_family = pytest.mark.parametrize("name", FAMILIES)
ETA, SIGMA, SHAPE, ODDS, LOADING = 0.4, 0.6, 9.0, 0.3, 0.7
CUTPOINTS, VALUES = (-1.0, 0.2, 0.8), (-2.0, 0.5, 1.0, 4.0)
IN_SCIPY = {
    "gaussian": stats.norm(ETA, SIGMA).logpdf,
    "student_t": stats.t(SHAPE, ETA, SIGMA).logpdf,
    "bernoulli": stats.bernoulli(expit(ETA)).logpmf,
    "negative_binomial": stats.nbinom(SHAPE, SHAPE / (SHAPE + np.exp(ETA))).logpmf,
    "hurdle": stats.lognorm(SIGMA, scale=np.exp(ETA)).logpdf,
    "gamma_hurdle": stats.gamma(SHAPE, scale=np.exp(ETA) / SHAPE).logpdf,
    "ordinal": lambda y: np.log(np.diff(stats.logistic(ETA).cdf([-np.inf, *CUTPOINTS, np.inf])))[
        np.searchsorted(VALUES, y)
    ],
}


def law(name, size=40_000):
    classes = (np.array(CUTPOINTS), classes_of(np.array(VALUES))) if FAMILIES[name].has_classes else ()
    return FAMILIES[name](np.full(size, ETA), SIGMA, SHAPE, ODDS, LOADING, *classes)


@each_family
def test_the_density_is_scipys(name):
    y = law(name, size=50).draw(np.random.default_rng(1))
    here = law(name, size=50)
    expected = IN_SCIPY[name](y)
    if here.two_part:
        expected = np.where(y > 0, expected + np.log(expit(ODDS)), np.log(expit(-ODDS)))
    np.testing.assert_allclose(here.log_density(y), expected)
    np.testing.assert_allclose(here.with_mean(np.full(50, 0.8)).mean(), 0.8)


@each_family
def test_draws_have_the_stated_moments(name):
    here, rng = law(name), np.random.default_rng(2)
    y = here.draw(rng)
    gaps = y - here.mean(), (y - here.mean()) ** 2 - here.variance()
    assert_within_chance(np.mean(gaps, axis=1), stats.sem(gaps, axis=1))
    assert not here.impossible(y).any()


def test_an_unknown_family_is_an_error_everywhere():
    for attempt in (
        lambda: rb.Population.example("poisson"),
        lambda: replace(rb.Population.example(), family="poisson"),
        lambda: rb.load_model(family="poisson"),
    ):
        with pytest.raises(rb.InputError, match="poisson"):
            attempt()


def test_other_code_asks_for_a_trait_and_not_for_a_name():
    naming = {
        file.name
        for file in (ROOT / "rogue_bayes").rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if file.parent.name != "families" and isinstance(node, ast.Compare)
        for part in ast.walk(node)
        if isinstance(part, ast.Constant) and part.value in [*FAMILIES]
    }
    assert not naming


@each_family
def test_lower_is_better_reaches_the_policy(name, fit_once):
    """The prompt lowers the recorded outcome, which is the aim."""
    population = rb.Population.example(
        name, ("none", "walk"), theta=(1, -1), hurdle_theta=(1.5, 0), mu_S=0, tau_S=0.05
    )
    frame = rb.simulate(population, participants=12, decisions=50, seed=1).log.to_frame()
    log = rb.read_log(frame, adapter={"outcome": {"column": "outcome", "lower_is_better": True}})
    brief = {"chains": 2, "tune": 150, "draws": 150, "retry": False}
    fit = fit_once(f"lower {name}", log, model=FAMILIES[name].model, **brief)
    found = rb.cross_check(fit)["walk"]
    assert found.wcls.reject and found.posterior_as_delivered.reject
    priors = rb.make_priors(fit, force=True)
    policy = rb.RogueTS(priors, seed=1)
    assert policy.decide("a", 0).probabilities["walk"] > 0.8
    policy.observe("a", 0, 1.0, raw=True)
    info = policy.to_log().info
    assert info.lower_is_better and rb.load_model(info.model).family == name
    trial = rb.simulate(priors, participants=20, decisions=10, policy="rogue-ts", seed=1)
    assert trial.log.arm.mean() > 0.7 and trial.regret["same_state"] >= 0


@pytest.mark.slow
def test_a_count_that_was_kept_as_recorded_is_turned_round_for_a_gaussian_model():
    log = rb.simulate(rb.Population.example("negative_binomial"), participants=3, decisions=20, seed=1).log
    kept = replace(log, info=replace(log.info, lower_is_better=True))
    observed = rb.predict(kept, kind="prior", model="default", draws=2, progress=False)["observed_data"]
    np.testing.assert_array_equal(observed["outcome"], -log.outcome)


@pytest.mark.slow
def test_the_gamma_hurdle_predicts_heartsteps_mean_steps(fit_once):
    log = rb.read_log(shared_log("heartsteps_v1.csv"), adapter="heartsteps_steps")
    fit = fit_once("gamma steps", log, model="gamma_hurdle", chains=2, tune=150, draws=150, retry=False)
    predicted = rb.predict(fit, progress=False)["posterior_predictive"]["outcome"].to_numpy()
    assert predicted.mean() == pytest.approx(log.outcome[log.used].mean(), rel=0.05)
