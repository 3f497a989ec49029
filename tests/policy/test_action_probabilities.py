"""The chance that each arm is best, clipping, and the draw."""

import hashlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import rogue_bayes as rb
from rogue_bayes._policy.batch import draw_arm
from rogue_bayes._policy.hashing import HashStream
from rogue_bayes._policy.rules.best_arm import chance_of_best
from rogue_bayes._policy.rules.clipping import checked_bounds, clip


def mixture(seed, arms, parts, separation=1.0):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(parts, arms, arms)) * np.exp(0.7 * rng.normal(size=(parts, arms, 1)))
    return separation * rng.normal(size=(parts, arms)), root, rng.dirichlet(np.ones(parts))


@pytest.mark.parametrize("arms", [2, 3, 4, 6])
@pytest.mark.parametrize("separation", [pytest.param(0.0, marks=pytest.mark.slow), 2.0])
def test_probabilities_match_brute_force(arms, separation):
    means, roots, weights = mixture(arms, arms, 3, separation)
    rng, counted = np.random.default_rng(0), np.zeros(arms)
    for mean, root, weight in zip(means, roots, weights, strict=True):
        draws = stats.qmc.MultivariateNormalQMC(mean, cov_root=root.T, rng=rng).random(2**19)
        counted += weight * np.bincount(draws.argmax(axis=1), minlength=arms) / len(draws)
    assert np.abs(chance_of_best(means, roots @ roots.mT, weights) - counted).max() < 1e-3


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.1, 1.0, 10.0]), st.sampled_from([1e-8, 1.0, 1e8]))
def test_three_arms_match_scipy_in_any_units(seed, separation, unit):
    (mean,), (root,), _ = mixture(seed, 3, 1, separation)
    expected = []
    for arm in range(3):
        gaps = np.eye(3)[arm] - np.delete(np.eye(3), arm, axis=0)
        expected.append(stats.multivariate_normal(cov=gaps @ root @ root.T @ gaps.T).cdf(gaps @ mean))
    computed = chance_of_best(unit * mean[None], unit**2 * (root @ root.T)[None], np.ones(1))
    np.testing.assert_allclose(computed, expected, atol=2e-5)


@pytest.mark.parametrize("arms", [2, 3, 5])
@pytest.mark.parametrize("shared_variance", [0.0, 4.0])
def test_certain_gaps_give_certain_choices_and_ties_are_shared(arms, shared_variance):
    covariance = np.full((1, arms, arms), shared_variance)
    tied = chance_of_best(np.full((1, arms), 7.0), covariance, np.ones(1))
    np.testing.assert_allclose(tied, 1 / arms, atol=2e-3)
    ordered = chance_of_best(np.arange(arms, dtype=float)[None], covariance, np.ones(1))
    np.testing.assert_allclose(ordered, np.eye(arms)[-1], atol=1e-9)


@pytest.mark.parametrize("arms", [3, 5])
def test_a_batch_gives_what_each_member_gives_alone(arms):
    problems = [mixture(seed, arms, 4) for seed in range(6)]
    mean, root, weights = (
        np.stack(part).reshape(2, 3, *part[0].shape) for part in zip(*problems, strict=True)
    )
    together = chance_of_best(mean, root @ root.mT, weights).reshape(6, arms)
    np.testing.assert_allclose(together, [chance_of_best(m, r @ r.mT, w) for m, r, w in problems], atol=1e-12)


@st.composite
def clipping_problems(draw):
    arms = draw(st.integers(2, 7))
    shares = st.lists(st.integers(0, 20), min_size=arms, max_size=arms).map(np.array)
    p, feasible = (draw(shares.filter(np.any)) for _ in range(2))
    feasible = feasible / feasible.sum()
    return p / p.sum(), feasible * draw(shares) / 20, feasible + (1 - feasible) * (draw(shares) / 20) ** 2


@settings(derandomize=True, deadline=None, max_examples=200)
@given(clipping_problems())
def test_clipping_reaches_the_optimum_of_the_linear_programme(problem):
    p, lower, upper = problem
    arms, eye = len(p), np.eye(len(p))
    optimum = optimize.linprog(
        np.r_[np.zeros(arms), np.ones(arms)],
        A_ub=np.block([[eye, -eye], [-eye, -eye]]),
        b_ub=np.r_[p, -p],
        A_eq=[np.r_[np.ones(arms), np.zeros(arms)]],
        b_eq=[1],
        bounds=[*zip(lower, upper, strict=True), *[(0, None)] * arms],
    )
    clipped = clip(p, lower, upper)
    assert np.all((lower <= clipped) & (clipped <= upper))
    assert clipped.sum() == pytest.approx(1, abs=1e-12)
    assert np.abs(clipped - p).sum() == pytest.approx(optimum.fun, abs=1e-7)


def test_clipping_takes_equally_from_the_arms_that_can_give():
    bounds = checked_bounds(0.1, 1, "abc")
    np.testing.assert_allclose(clip(np.array([0.7, 0.3, 0.0]), *bounds), [0.65, 0.25, 0.1])
    assert clip(np.array([0.5, 0.3, 0.2]), *bounds).tolist() == [0.5, 0.3, 0.2]
    np.testing.assert_allclose(clip(np.array([1.0, 0, 0]), *checked_bounds(1 / 3, 1 / 3, "abc")), 1 / 3)


@pytest.mark.parametrize(
    ("p_min", "p_max", "message"),
    [
        (0.4, 1, r"p_min .* 1\.2 "),
        (0, 0.3, r"p_max .* 0\.9 "),
        ([0.5, 0, 0], [0.4, 1, 1], "p_min .* p_max"),
        (-0.1, 1, r"p_min .* -0\.1"),
        (float("nan"), 1, "p_min .* nan"),
        ([0.1, 0.1], 1, r"p_min .* 3 .*\[0\.1, 0\.1\]"),
        ({"wlak": 0.1}, 1, "'wlak'.*'walk'"),
    ],
)
def test_impossible_bounds_are_refused(p_min, p_max, message):
    with pytest.raises(rb.InputError, match=message):
        checked_bounds(p_min, p_max, ("none", "walk", "stand"))


def test_an_arm_of_probability_zero_is_never_drawn():
    assert draw_arm(np.array([0, 0.3, 0.7 - 1e-16, 0]), np.array([0, 1 - 2**-53])).tolist() == [1, 2]


def test_the_hash_stream_is_the_documented_one():
    word = int.from_bytes(hashlib.shake_256(b'["arm",7,"p1",0,0]').digest(8), "big")
    assert HashStream("arm", 7, "p1", 0).random() == ((word >> 12) + 0.5) / 2**52
    assert stats.kstest(HashStream(1).standard_normal((20_000,)), "norm").pvalue > 0.01
