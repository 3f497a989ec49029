"""REXP3 and ROGUE-UCB against their definitions."""

import math

import numpy as np
import pytest
from scipy import optimize

import rogue_bayes as rb
from rogue_bayes._experiments.worlds.paper import regret_toy
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.rules.rexp3 import Rexp3
from rogue_bayes._policy.rules.ucb import RogueUcb
from rogue_bayes._priors.filters import KnownDynamicsPrior
from rogue_bayes._simulation.engine import run_trials

NO_Z = np.zeros(0)


def textbook_rexp3(arms, rewards, variation):
    """Besbes, Gur and Zeevi's loop over plain weights, for three arms."""
    period = math.ceil((3 * math.log(3)) ** (1 / 3) * (len(arms) / variation) ** (2 / 3))
    gamma = min(1, math.sqrt(3 * math.log(3) / ((math.e - 1) * period)))
    for start in range(0, len(arms), period):
        weights = [1.0, 1.0, 1.0]
        for arm, reward in zip(arms[start : start + period], rewards[start : start + period], strict=True):
            chances = [(1 - gamma) * weight / sum(weights) + gamma / 3 for weight in weights]
            yield chances
            weights[arm] *= math.exp(gamma * reward / chances[arm] / 3)


def test_rexp3_follows_the_published_loop_with_its_own_budget_for_each_person():
    people, budgets = rb.Population.example().draw_people(2, np.random.default_rng(0)), np.array([1.0, 6.0])
    trials = run_trials(people, Rexp3((2, 3), 150, -1.0, 2.0, budgets), 150, seed=0)
    rewards = np.clip((trials.outcome + 1) / 3, 0, 1)
    for person, budget in enumerate(budgets):
        expected = list(textbook_rexp3(trials.arm[person], rewards[person], budget))
        np.testing.assert_allclose(trials.probabilities[person], expected, rtol=1e-10)


def test_clipped_rexp3_weights_rewards_by_the_probability_really_used():
    """With equal rewards no arm should gain. Dividing by its own 1/3 would favour the arm that is forced."""
    priors, people = rb.make_priors(rb.Population.example()), 4000
    policy = make_policy("rexp3", priors, (people,), 1000, 0, p_min=[0.6, 0, 0])
    rng, z = np.random.default_rng(0), np.zeros((people, 0))
    for step in range(20):
        chances = policy.probabilities(step, z)
        policy.update(step, rng.multinomial(1, chances).argmax(axis=1), np.full(people, 100.0), z)
    gains = policy._policy._log_weight.mean(axis=0)
    np.testing.assert_allclose(gains, gains.mean(), rtol=0.03)


def test_the_upper_bound_is_the_largest_outcome_in_the_confidence_set():
    rng, decisions, radius = np.random.default_rng(1), 30, 0.7
    A, B, K, sigma = np.array([[0.9, 0.6], [-0.2, 0.3], [0.1, 0.4], [1.0, 2.0]])
    H = np.array([0.8, 0.5])
    # So wide a prior leaves plain least squares.
    prior = KnownDynamicsPrior(np.zeros(2), 1e7 * np.eye(2), A, B, K, sigma, NO_Z).as_bank(H)
    policy = RogueUcb(prior, (), decisions, radius)
    played, outcomes = rng.integers(2, size=decisions), rng.normal(size=decisions)
    for step in range(decisions):
        policy.update(step, played[step], outcomes[step], NO_Z)

    def path(parameters, arm):
        theta, *states = parameters
        for chosen in played:
            states.append(A[arm] * states[-1] + B[arm] * (chosen == arm) + K[arm])
        return H[0] * theta + H[1] * np.array(states)

    def largest(arm):
        pulls = np.flatnonzero(played == arm)
        fitted = optimize.least_squares(lambda p: path(p, arm)[pulls] - outcomes[pulls], [0.0, 0.0]).x
        limit = (radius * sigma[arm]) ** 2 * math.sqrt(len(pulls) * math.log(decisions))
        inside = {
            "type": "ineq",
            "fun": lambda p: limit - np.sum((path(p, arm) - path(fitted, arm))[pulls] ** 2),
        }
        return -optimize.minimize(lambda p: -path(p, arm)[-1], fitted, constraints=inside, tol=1e-10).fun

    np.testing.assert_allclose(policy.upper_bounds(decisions, NO_Z), [largest(0), largest(1)], atol=1e-4)


def test_ucb_tries_every_arm_first_and_a_missing_outcome_is_no_try():
    world = regret_toy(50, np.random.default_rng(2))
    trials = run_trials(world.people, RogueUcb(world.prior, (50, 1), 40), 40, seed=0, availability=0.7)
    for arms, available in zip(trials.arm[:, 0], trials.available[:, 0], strict=True):
        assert sorted(arms[available][:3]) == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rexp3", "rogue-ucb"])
def test_the_baselines_run_by_name_beat_uniform_and_obey_a_floor(name):
    def run(policy, **bounds):
        population = rb.Population.example(theta=(0, 2, 0), mu_S=0)
        size = {"participants": 30, "decisions": 200, "seed": 1, "availability": 0.8}
        trial = rb.simulate(population, policy=policy, **size, **bounds)
        return trial.reward, trial.log.probability[trial.log.available]

    uniform, _ = run("uniform")
    (free, unbounded), (clipped, bounded) = run(name), run(f"{name}-clipped")
    assert min(free, clipped) > uniform + 0.1
    assert bounded.min() > 0.1 - 1e-12 and bounded.max() < 0.8 + 1e-12
    _, tight = run(name, p_min=0.27)
    assert (tight.min(), tight.max()) == pytest.approx((0.27, 0.46))
    assert unbounded.max() > 0.5


def test_rexp3_takes_a_rare_binary_outcome_and_ucb_says_that_it_cannot():
    rare, size = rb.Population.example("bernoulli", theta=-4), {"participants": 5, "decisions": 60, "seed": 1}
    assert np.isfinite(rb.simulate(rare, policy="rexp3", **size).log.probability).all()
    with pytest.raises(rb.InputError, match=r"rogue-ucb.*Gaussian"):
        rb.simulate(rare, policy="rogue-ucb", **size)
