"""Fits of the outcome families that cannot be collapsed."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from support import assert_recovers, assert_within_chance, steady

import rogue_bayes as rb
from rogue_bayes._fitting.effects import at_rest
from rogue_bayes._rogue.dynamics import walk
from rogue_bayes._rogue.families import FAMILIES
from rogue_bayes._rogue.population import law_of_every_arm
from rogue_bayes._rogue.regressors import Term

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
MODELS = {name: family.model for name, family in FAMILIES.items() if not family.conjugate}


@pytest.fixture(scope="module", params=[pytest.param(name, marks=pytest.mark.slow) for name in MODELS])
def trial_and_fit(request, fit_once):
    population = rb.Population.example(
        request.param,
        terms=(Term("z", 2, 1),),
        gamma=0.3,
        hurdle_gamma=-0.4,
        theta=(0, 1.6, 0.8),
        tau_u=0.9,
        mu_A=1.5,
        mu_S=(0, -2, -1),
    )
    trial = rb.simulate(population, participants=30, decisions=100, seed=6)
    options = {"model": steady(MODELS[request.param]), "draws": 300, "tune": 300, "chains": 2, "retry": False}
    return trial, fit_once(f"recovery {request.param}", trial.log, **options)


def test_each_family_recovers_its_truth(trial_and_fit):
    trial, fit = trial_and_fit
    own = {
        "student_t": ["shape", "mu_sigma"],
        "negative_binomial": ["shape"],
        "hurdle": ["hurdle_theta", "hurdle_gamma", "hurdle_loading", "tau_h", "mu_sigma"],
        "gamma_hurdle": ["hurdle_theta", "hurdle_gamma", "hurdle_loading", "tau_h", "shape"],
    }
    names = ("theta", "gamma", "mu_S", "mu_A", "tau_u", *own.get(fit.spec.family, ()))
    assert_recovers(fit, trial.population, names)
    for arm, truths in trial.effects.items():
        for effect, truth in truths.items():
            row = fit.effects().loc[arm, effect]
            assert_within_chance(row["mean"] - truth, row["sd"], (arm, effect))
    assert fit.effects().loc["walk", "rested"]["prob_positive"] > 0.99
    assert np.corrcoef(fit.people().rest.mean(axis=0).ravel(), trial.truth.rest.ravel())[0, 1] > 0.75


def test_effects_on_the_outcomes_scale_match_a_plain_loop(trial_and_fit):
    _, fit = trial_and_fit
    people, z = fit.people(5), fit._setup.z.reshape(30, 100, 1)
    states = {
        "as_delivered": list(walk(people, fit.log.played)),
        "rested": [people.rest[:, [0, 0, 0]]] * 100,
    }
    population = fit.population.select(5)
    alike = replace(
        people,
        sigma=people.sigma[:, :1] * np.exp(population.mu_sigma - population.mu_sigma[0]),
        hurdle_level=people.hurdle_level[:, :1] - population.hurdle_theta[0] + population.hurdle_theta,
    )
    draws = fit.effect_draws().sel(chain=0, draw=5)
    for name, path in states.items():
        who = alike if name == "rested" else people
        means = np.mean([law_of_every_arm(who, x, z[:, t]).mean() for t, x in enumerate(path)], axis=(0, 1))
        if fit.spec.family not in ("student_t", "ordinal"):
            np.testing.assert_allclose(draws[f"{name}_ratio"], means[1:] / means[0])
        if name == "as_delivered" or fit.spec.family != "student_t":
            np.testing.assert_allclose(draws.get(f"{name}_difference", draws[name]), means[1:] - means[0])


def rested_means(population, participants):
    people = at_rest(population.draw_people(participants, np.random.default_rng(1)), population)
    return law_of_every_arm(people, people.x0, np.zeros((participants, 0))).mean().mean(axis=0)


@pytest.mark.parametrize("family", ["bernoulli", "negative_binomial", "hurdle"])
def test_a_small_sample_of_a_null_population_has_no_rested_effect(family):
    null = rb.Population.example(family, theta=0.2, tau_v=0.6, tau_s=0.3, mu_d=(0, 1, -1))
    assert np.ptp(rested_means(null, 15)) < 1e-12


def test_rested_means_are_the_populations():
    population = rb.Population.example("bernoulli", theta=(-2, -1, 0), tau_u=1.2, tau_v=0.9)
    expected = [stats.norm(theta, np.hypot(1.2, 0.9)).expect(expit) for theta in population.theta]
    np.testing.assert_allclose(rested_means(population, 400_000), expected, atol=0.002)


def test_the_later_stages_work_for_each_family(trial_and_fit, tmp_path):
    _, fit = trial_and_fit
    fit.save(tmp_path / "fit.nc")
    assert rb.load(tmp_path).summary() == fit.summary()
    result = rb.cross_check(fit)
    assert set(result.not_applicable) == (
        set() if fit.spec.family == "student_t" else {"pooled", "corrected"}
    )
    assert (
        abs(result["walk"].wcls.estimate - result["walk"].posterior_as_delivered.mean)
        < 2 * result["walk"].wcls.se
    )
    sizes = {"participants": 30, "decisions": 16, "replications": 10}
    design = rb.design_from_priors(
        rb.make_priors(fit, force=True), effect=3, power=0.5, seed=1, workers=1, **sizes
    )
    assert design.feasible
    assert design.test == ("corrected" if fit.spec.family == "student_t" else "wcls")


def test_drink_less(drink_less_fit):
    assert drink_less_fit.converged
    assert len(drink_less_fit.log.participants) == 349
    effects = drink_less_fit.effects()["mean"]
    for arm, raw_difference in {"standard": 0.095, "new": 0.086}.items():
        assert effects[arm, "as_delivered"] == pytest.approx(raw_difference, abs=0.015)
        assert 2.91 < effects[arm, "as_delivered_ratio"] < 4.25
    assert drink_less_fit.summary()["dynamics"]["standard"]["S"]["upper"] > 0


def test_heartsteps_fade_is_not_taken_for_wear(heartsteps_fit):
    assert heartsteps_fit.converged
    assert heartsteps_fit.summary()["dynamics"]["walking"]["S"]["upper"] > 0


def test_the_hurdle_model_converges_on_heartsteps(heartsteps_hurdle_fit):
    assert heartsteps_hurdle_fit.converged
    for found in rb.cross_check(heartsteps_hurdle_fit).arms.values():
        assert abs(found.wcls.estimate - found.posterior_as_delivered.mean) < 1.5 * found.wcls.se
