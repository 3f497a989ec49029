import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rogue_bayes as rb
from rogue_bayes._analysis.pooled_core import pool, series_estimates
from rogue_bayes._core.files import to_json
from rogue_bayes._planning.formulas import minimum_probability

EXAMPLE = {"participants": 15, "decisions": 90, "effect": 1, "arms": 3, "persistence": 0.9, "sigma": 1.5}


def design(**changes):
    return rb.design_from_formulas(**EXAMPLE | changes)


def test_the_example():
    found = design(largest_gap=2)
    assert found.p_min == pytest.approx(0.246136, abs=5e-7)
    assert found.feasible and found.p_max == pytest.approx(1 - 2 * 0.246136, abs=1e-6)
    assert (found.power, found.power_per_comparison) == pytest.approx((0.8, 0.9))
    assert found.regret_cost == pytest.approx((1 - found.p_max) * 2 * 90)
    assert "0.246136" in str(found) and "0.246136" in found._repr_html_()


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    participants=st.integers(1, 200),
    decisions=st.integers(1, 600),
    effect=st.floats(0.05, 3),
    arms=st.integers(2, 6),
    persistence=st.floats(-1.5, 1.5).filter(lambda A: abs(abs(A) - 1) > 1e-4),
)
def test_the_sizes_needed_are_the_smallest_that_work(**given):
    found = design(**given)
    assert json.loads(to_json(found.to_dict())) == found.to_dict()
    assert found.feasible == (found.power_uniform >= 0.8 - 1e-9)
    for name, needed in (("participants", found.participants_needed), ("decisions", found.decisions_needed)):
        if needed is None:
            assert not design(**given | {name: 10**12}).feasible
        else:
            assert design(**given | {name: needed}).feasible
            assert needed == 1 or not design(**given | {name: needed - 1}).feasible


def test_infeasible_is_a_result():
    slow = design(persistence=0.99, decisions=210)
    assert (slow.feasible, slow.p_max, slow.participants_needed) == (False, None, None)
    assert "No number of participants" in str(slow) and str(slow.decisions_needed) in str(slow)
    small = design(participants=2)
    assert not small.feasible and "it takes 5 participants" in str(small)


def test_each_participant_takes_the_largest_over_arms():
    A, sigma = np.random.default_rng(0).uniform([[[0]], [[1]]], [[[0.9]], [[1.5]]], (2, 15, 3))
    found = design(persistence=A, sigma=sigma)
    each = [design(persistence=a, sigma=s).p_min for a, s in zip(A.ravel(), sigma.ravel(), strict=True)]
    np.testing.assert_allclose(found.p_min_by_participant, np.reshape(each, (15, 3)).max(axis=1))
    assert found.p_min == max(each) and found.power > 0.8
    draws = minimum_probability(**EXAMPLE | {"persistence": A[None], "sigma": sigma})
    np.testing.assert_allclose(draws.ravel(), each)


def test_trials_held_at_the_floor_reach_the_power():
    found = design(persistence=0.3, effect=0.5, decisions=200)
    rng = np.random.default_rng(1)
    played = rng.choice(3, (1200, 15, 200), p=[found.p_min, found.p_min, found.p_max])
    y = 0.5 * (played > 0) + 1.5 * rng.normal(size=played.shape)
    pooled = pool(series_estimates(played, y, played >= 0, arms=3, A=0.3, B=0, K=0, sigma=1.5))
    assert pooled.reject[:, 0].mean() == pytest.approx(found.power_per_comparison, abs=0.04)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arms": 1}, "at least 2"),
        ({"participants": 2.5}, "whole number"),
        ({"effect": -1}, "positive"),
        ({"effect": 1e-200}, "same units"),
        ({"persistence": 1}, "half-life"),
        ({"persistence": [0.5, 0.5]}, "each of the 3 arms"),
        ({"sigma": 0}, "positive"),
        ({"sigma": float("nan")}, "finite"),
        ({"power": 80}, "between 0 and 1"),
        ({"power": 0.01}, "exceed alpha"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(rb.InputError, match=message):
        design(**change)
