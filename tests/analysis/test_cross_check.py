"""The corrected test, and the table and verdicts that set the tests beside the posterior."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

import rogue_bayes as rb
from rogue_bayes._analysis import corrected_core
from rogue_bayes._analysis.verdicts import Evidence, PosteriorContrast, verdict
from rogue_bayes._policy.named import make_policy
from rogue_bayes._randomization.contrast import Contrast
from rogue_bayes._simulation.engine import run_trials

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")


def test_the_corrected_regression_matches_dense_least_squares_and_refitting():
    rng = np.random.default_rng(0)
    people, arms, rows, tau_u_squared = 7, 3, 6, 0.4
    X, y = rng.normal(size=(people, arms, rows, 2)), rng.normal(size=(people, arms, rows))
    X[..., 0] = 1
    V = np.eye(rows) + 0.3 * X @ X.mT
    F, pull = X.mT @ np.linalg.solve(V, X), (X.mT @ np.linalg.solve(V, y[..., None]))[..., 0]
    terms = np.array([F[..., 0, 0], F[..., 0, 1], F[..., 1, 1], pull[..., 0], pull[..., 1]]).mT
    regression = corrected_core._Regression(terms, np.array(tau_u_squared))

    def dense(chosen):
        design = np.vstack([block_diag(*X[i]) for i in chosen])
        weight = np.linalg.inv(block_diag(*(block_diag(*V[i]) + tau_u_squared for i in chosen)))
        covariance = np.linalg.inv(design.T @ weight @ design)
        contrasts = np.eye(2 * arms)[2::2] - np.eye(2 * arms)[0]
        estimate = contrasts @ covariance @ design.T @ weight @ y[chosen].ravel()
        return estimate, np.diag(contrasts @ covariance @ contrasts.T)

    everyone = np.arange(people)
    np.testing.assert_allclose(regression.contrasts(), dense(everyone))
    changes = [dense(np.delete(everyone, i))[0] - dense(everyone)[0] for i in everyone]
    np.testing.assert_allclose(regression.jackknife_variance(), np.square(changes).sum(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "mu_A"), [("uniform", 3.9), ("rogue-ts-clipped", 1.0)])
def test_the_corrected_test_is_nearly_unbiased_with_an_honest_error(policy, mu_A):
    trials, people, length = 720, 30, 100
    truth = rb.Population.example(theta=0, mu_A=mu_A).select(None).select(np.zeros(trials, dtype=int))
    chooser = make_policy(
        policy, rb.make_priors(rb.Population.example(mu_A=mu_A)), (trials, people), length, 1, quick=True
    )
    run = run_trials(truth.draw_people(people, np.random.default_rng(1)), chooser, length, 1)
    found = corrected_core.corrected_contrasts(corrected_core.series_sums(run.arm, run.outcome, 3))
    scores = found.estimate / found.se
    # The estimate runs low, by 0.1 standard errors under uniform assignment and 0.2 under ROGUE-TS.
    assert -0.33 < scores.mean() < 0.05
    assert 0.8 < scores.std() < 1.15
    assert found.reject(0.05).mean() <= 0.04


def test_an_arm_that_nobody_got_has_no_estimate_and_spoils_no_other():
    rng = np.random.default_rng(2)
    played, outcome = rng.integers(0, 3, (2, 10, 40)), 1000 * rng.normal(size=(2, 10, 40))
    played[0] %= 2
    both = corrected_core.corrected_contrasts(corrected_core.series_sums(played, outcome, 3))
    alone = corrected_core.corrected_contrasts(
        corrected_core.series_sums(played[1:], outcome[1:] / 1000 + 7, 3)
    )
    assert np.isnan(both.estimate[0]).tolist() == [False, True]
    np.testing.assert_allclose(both.se[1], 1000 * alone.se[0], rtol=1e-6)


def test_heartsteps_cross_check(heartsteps_fit):
    result = rb.cross_check(heartsteps_fit, effect=0.3)
    walking, draws = result["walking"], heartsteps_fit.effect_draws()["rested"]
    assert walking.wcls.estimate == pytest.approx(0.211162, abs=1e-5)
    assert abs(walking.corrected.estimate - walking.posterior.mean) < walking.posterior.sd
    assert walking.posterior.prob_above_effect == (draws.sel(arm="walking") > 0.3).mean()
    assert result.prob_all_positive == (draws > 0).all("arm").mean()

    content = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert list(content) == ["walking", "antisedentary"]
    assert content["walking"]["pooled"].keys() >= {"estimate", "se", "p_value", "reject"}
    shown = (str(result), result._repr_html_(), result.to_frame().to_csv(), str(content["walking"]["pooled"]))
    assert all("21%" in each for each in shown)


def test_a_tiny_unconverged_fit_says_what_cannot_apply():
    log = rb.simulate(participants=3, decisions=30, seed=1).log
    result = rb.cross_check(rb.fit(log, seed=1, draws=20, tune=50, retry=False, progress=False))
    assert set(result.not_applicable) == {"corrected", "wcls"}
    assert result.to_dict()["walk"]["corrected"]["p_value"] is None
    assert "NOT CONVERGED" in result["walk"].verdict


YES, NO = Contrast(0.5, 0.1, 0.001, True), Contrast(0.5, 0.4, 0.1, False)
SURE = PosteriorContrast(0.5, 0.1, 0.999, None, True)
UNSURE = PosteriorContrast(0.5, 0.4, 0.9, None, False)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "The methods agree"),
        ({"corrected": NO, "posterior": UNSURE}, "leaves out the spread between people"),
        ({"corrected": NO, "pooled": NO}, "The likely reason is the prior"),
        ({"pooled": NO}, "extrapolation to rest"),
        ({"wcls": NO}, "spread between people.*Trust WCLS"),
        ({"wcls": replace(YES, estimate=0.9)}, "The model may not describe this log"),
        ({"wcls": NO, "posterior_as_delivered": UNSURE}, "agree.*answer different questions"),
    ],
)
def test_verdicts_give_the_reason(pilot_fit, changes, expected):
    assert re.search(expected, verdict(replace(Evidence(YES, YES, YES, SURE, SURE), **changes), pilot_fit, 1))


def test_wcls_is_not_recommended_over_its_own_warning(pilot_fit):
    words = verdict(Evidence(YES, YES, YES, SURE, UNSURE), pilot_fit, 1, wcls_warned=True)
    assert "Do not rely on it" in words
    assert "Trust WCLS" not in words


def test_the_pooled_test_warns_of_adaptive_assignment():
    for policy, warned in {"uniform": False, "rogue-ts-clipped": True}.items():
        trial = rb.simulate(participants=6, decisions=30, policy=policy, seed=1)
        known = {name: getattr(trial.truth, name) for name in ("A", "B", "K", "sigma")}
        assert bool(rb.pooled_test(trial.log, **known).warnings) == warned


def test_few_pulls_are_named():
    log = rb.simulate(participants=20, decisions=15, seed=1).log
    fit = rb.fit(log, seed=1, draws=20, tune=50, retry=False, progress=False)
    assert "few pulls" in verdict(Evidence(NO, NO, YES, SURE, SURE), fit, 1)
