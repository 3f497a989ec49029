"""The particle policy against exact answers, and with a user's own model."""

import numpy as np
import pytest
from scipy import special

import rogue_bayes as rb
from rogue_bayes._policy.beliefs.fixed_means import FixedMeans
from rogue_bayes._policy.beliefs.kalman import KalmanBank
from rogue_bayes._policy.beliefs.particle_model import ParticleModel
from rogue_bayes._policy.beliefs.particles import ParticleFilter
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.rules.thompson import Thompson
from rogue_bayes._rogue.families import FAMILIES
from rogue_bayes._rogue.population import law_of_every_arm
from rogue_bayes._rogue.regressors import Term
from rogue_bayes._simulation.engine import run_trials

# With A and σ known, the Kalman filter is exact.
LINEAR = rb.Population.example(tau_A=0, tau_w=0, tau_s=0, tau_v=0.4, tau_S=0.5)


def particle_filter(population, batch=(), **options):
    model = ParticleModel(rb.make_priors(population).new.predictive, population)
    return ParticleFilter(model, np.random.default_rng(0), batch, **options)


@pytest.mark.slow
def test_it_agrees_with_the_kalman_filter_and_its_fixed_parameters_do_not_collapse():
    log = rb.simulate(LINEAR, participants=4, decisions=200, seed=1, policy="rogue-ts", availability=0.9).log
    exact, z = KalmanBank(rb.make_priors(LINEAR).new.joint, (4,)), np.zeros((4, 0))
    moved, unmoved, gaps = particle_filter(LINEAR, (4,)), particle_filter(LINEAR, (4,), moves=0), []
    for t in range(200):
        gaps.append(np.abs(Thompson(moved).probabilities(t, z) - Thompson(exact).probabilities(t, z)))
        for belief in (exact, moved, unmoved):
            Thompson(belief).update(t, log.arm[t::200], log.outcome[t::200], z)
    assert np.mean(gaps) < 0.02
    assert np.max(gaps) < 0.1

    level, weights = moved.parameters["level"], moved.weights[:, None]
    mean = np.sum(level * weights, axis=-1)
    sd = np.sqrt(np.sum((level - mean[..., None]) ** 2 * weights, axis=-1))
    exact_sd = np.linalg.norm(exact.root[:, 0, :3], axis=-1)
    assert np.all(np.abs(mean - exact.mean[:, 0, :3]) < 0.2 * exact_sd)
    np.testing.assert_allclose(sd, exact_sd, rtol=0.15)
    assert min(len(np.unique(person[0])) for person in level) > 900
    assert np.max(1 / np.sum(unmoved.weights**2, axis=-1)) < 100


def test_a_surprising_outcome_is_taken_in_by_stages():
    population = rb.Population.example(tau_A=0, tau_w=0, tau_s=0, mu_sigma=-4)
    exact, belief = KalmanBank(rb.make_priors(population).new.joint), particle_filter(population)
    for each in (exact, belief):
        # Six prior SDs up, with almost no noise.
        Thompson(each).update(0, np.array(1), np.array(4.0), np.zeros(0))
    level = belief.parameters["level"][0]
    np.testing.assert_allclose(level.mean(axis=-1), exact.mean[0, :3], atol=0.06)
    np.testing.assert_allclose(level.std(axis=-1), np.linalg.norm(exact.root[0, :3], axis=-1), rtol=0.2)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_matches_importance_sampling_from_the_population(family):
    population = rb.Population.example(
        family, terms=(Term("heat", 0, 1),), gamma=0.4, hurdle_gamma=-0.5, tau_v=0.5, mu_A=1.5
    )
    log = rb.simulate(population, participants=1, decisions=12, seed=3).log
    z = log.covariates["heat"][:, None]
    people = population.draw_people(100_000, np.random.default_rng(1))
    belief, x, log_weight = particle_filter(population, particles=8000), people.x0, 0
    for t, (arm, outcome) in enumerate(zip(log.arm, log.outcome, strict=True)):
        Thompson(belief).update(t, arm, outcome, z[t])
        log_weight += law_of_every_arm(people, x, z[t, None]).log_density(outcome)[:, arm]
        x = people.A * x + people.B * (np.arange(3) == arm) + people.K
    best = law_of_every_arm(people, x, z[:1]).mean().argmax(axis=-1)
    expected = np.bincount(best, special.softmax(log_weight))
    np.testing.assert_allclose(Thompson(belief).probabilities(12, z[0]), expected, atol=0.035)


@pytest.mark.slow
def test_it_has_less_regret_than_naive_thompson_sampling_on_a_binary_outcome_with_habituation():
    population = rb.Population.example("bernoulli", theta=[-1, 0.5, 0], mu_S=[0, -2.5, -1.5], mu_A=2)
    priors, people = rb.make_priors(population), population.draw_people(30, np.random.default_rng(0))
    ours = run_trials(people, make_policy("rogue-ts", priors, (30,), 100, 1), 100, 1)
    for width in (0.5, 1, 2, 4):
        naive = run_trials(people, Thompson(FixedMeans.from_priors(priors, (30,), width)), 100, 1)
        saved = (naive.same_state_regret - ours.same_state_regret).mean(axis=-1)
        assert saved.mean() > 4 * saved.std(ddof=1) / np.sqrt(30)


def feed(policy, outcomes):
    for t, outcome in enumerate(outcomes):
        policy.decide("p", t)
        policy.observe("p", t, outcome)
    return list(policy.decide("p", len(outcomes)).probabilities.values())


@pytest.mark.parametrize(
    ("family", "inverse_link"),
    [("gaussian", np.positive), ("bernoulli", special.expit), ("negative_binomial", np.exp)],
)
def test_own_functions_that_restate_the_model_change_nothing(family, inverse_link):
    priors = rb.make_priors(rb.Population.example(family, tau_A=0, tau_S=0))
    A, S = special.expit(3), np.array([0, -0.9, -0.5])
    own = rb.RogueTS(
        priors,
        seed=1,
        dynamics=lambda x, played: A * x + S * (1 - A) * played,
        reward=lambda theta, x: inverse_link(theta + x),
    )
    outcomes = [1, 0, 1, 1, 0, 1] * 4
    expected = feed(rb.RogueTS(priors, seed=1, mode="particle"), outcomes)
    np.testing.assert_allclose(feed(own, outcomes), expected, atol=1e-6)


def test_own_functions_drive_the_choice_and_must_be_given_again_on_loading(tmp_path):
    def tired_for_one_step(x, played):
        return -10.0 * played

    priors = rb.make_priors(LINEAR)
    policy = rb.RogueTS(priors, seed=1, dynamics=tired_for_one_step)
    arms = [policy.decide("p", t).arm for t in range(20)]
    assert all(np.array(arms[1:]) != arms[:-1])
    policy.save(tmp_path / "state")
    resumed = rb.RogueTS.load(tmp_path / "state", dynamics=tired_for_one_step)
    assert resumed.decide("p", 20) == policy.decide("p", 20)
    for functions in ({}, {"dynamics": lambda x, played: x}):
        with pytest.raises(rb.InputError, match="dynamics="):
            rb.RogueTS.load(tmp_path / "state", **functions)


def test_a_function_that_fails_midway_changes_nothing(tmp_path):
    calls_left = [10**6]

    def reward(theta, x):
        calls_left[0] -= 1
        return theta + x if calls_left[0] > 0 else np.full_like(x, np.nan)

    policy = rb.RogueTS(rb.make_priors(LINEAR), seed=1, reward=reward)
    policy.decide("p", 0)
    policy.save(tmp_path / "before")
    calls_left[0] = 7  # in the second stage of moves
    with pytest.raises(rb.InputError, match=r"reward .*finite"):
        policy.observe("p", 0, 9.0)
    calls_left[0] = 10**6
    policy.save(tmp_path / "after")
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()


@pytest.mark.parametrize("mode", ["joint", "particle"])
def test_a_copy_of_a_deployed_belief_learns_without_changing_the_original(mode):
    original = KalmanBank(rb.make_priors(LINEAR).new.joint) if mode == "joint" else particle_filter(LINEAR)
    before = {name: values.copy() for name, values in original.arrays().items()}
    copied = original.copy()
    kept_dose = copied.dose_to_keep(1)
    copied.advance(np.array(1), steps=3)
    late = {"extra_variance": 0.1, "kept_dose": kept_dose, "rng": np.random.default_rng(1)}
    copied.learn_late(0, np.array(1), np.array(9.0), np.zeros(0), **late)  # so high that particles move

    np.testing.assert_equal(original.arrays(), before)
    learnt = "mean" if mode == "joint" else "scores"
    assert not np.array_equal(copied.arrays()[learnt], before[learnt])


def test_modes_that_cannot_apply_say_why():
    binary = rb.make_priors(rb.Population.example("bernoulli"))
    with pytest.raises(rb.InputError, match=r"paper .*Gaussian"):
        rb.RogueTS(binary, mode="paper")
    with pytest.raises(rb.InputError, match="mode='particle'"):
        rb.RogueTS(rb.make_priors(LINEAR), mode="joint", reward=np.add)
    with pytest.raises(rb.InputError, match=r"reward .*bernoulli"):
        rb.RogueTS(binary, reward=np.add).decide("p", 0)
