"""Planning from the paper's formulas."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import codes, the_finding

import rogue_bayes as rb
from rogue_bayes._analysis.pooled_estimator import pool, series_estimates
from rogue_bayes._core.files import to_json
from rogue_bayes._planning.formulas import minimum_probability

EXAMPLE = {"participants": 15, "decisions": 90, "effect": 1, "arms": 3, "persistence": 0.9, "sigma": 1.5}


def design(**changes):
    return rb.design_from_formulas(**EXAMPLE | changes)


def test_the_example():
    plan = design(largest_gap=2)
    assert plan.p_min == pytest.approx(0.246136, abs=5e-7)
    assert plan.feasible and plan.p_max == pytest.approx(1 - 2 * 0.246136, abs=1e-6)
    assert (plan.power, plan.power_per_comparison) == pytest.approx((0.8, 0.9))
    assert plan.regret_cost == pytest.approx((1 - plan.p_max) * 2 * 90)
    assert "0.246136" in str(plan) and "0.246136" in plan._repr_html_()


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    participants=st.integers(1, 200),
    decisions=st.integers(1, 600),
    effect=st.floats(0.05, 3),
    arms=st.integers(2, 6),
    persistence=st.floats(-1.5, 1.5).filter(lambda A: abs(abs(A) - 1) > 1e-4),
)
def test_the_sizes_needed_are_the_smallest_that_work(**given):
    plan = design(**given)
    assert json.loads(to_json(plan.to_dict())) == plan.to_dict()
    assert plan.feasible == (plan.power_uniform >= 0.8 - 1e-9)
    for name, needed in (("participants", plan.participants_needed), ("decisions", plan.decisions_needed)):
        if needed is None:
            assert not design(**given | {name: 10**12}).feasible
        else:
            assert design(**given | {name: needed}).feasible
            assert needed == 1 or not design(**given | {name: needed - 1}).feasible


def test_infeasible_is_a_result():
    slow = design(persistence=0.99, decisions=210)
    assert (slow.feasible, slow.p_max, slow.participants_needed) == (False, None, None)
    assert codes(slow.notes)[:2] == ["formula_infeasible", "formula_dynamics_too_slow"]
    assert the_finding(slow.notes, "formula_decisions_needed").fields["needed"] == slow.decisions_needed
    small = design(participants=2)
    assert not small.feasible
    assert the_finding(small.notes, "formula_participants_needed").fields["needed"] == 5


def test_few_plays_of_an_arm_are_noted():
    trial = {"participants": 100, "effect": 0.27, "sigma": 1}
    short = design(decisions=12, persistence=0.1, **trial)
    assert the_finding(short.notes, "formula_few_plays").fields["plays"] == pytest.approx(4)
    assert "formula_few_plays" not in codes(design(decisions=120, **trial).notes)


def test_each_participant_takes_the_largest_over_arms():
    A, sigma = np.random.default_rng(0).uniform([[[0]], [[1]]], [[[0.9]], [[1.5]]], (2, 15, 3))
    plan = design(persistence=A, sigma=sigma)
    each = [design(persistence=a, sigma=s).p_min for a, s in zip(A.ravel(), sigma.ravel(), strict=True)]
    np.testing.assert_allclose(plan.p_min_by_participant, np.reshape(each, (15, 3)).max(axis=1))
    assert plan.p_min == max(each) and plan.power > 0.8
    draws = minimum_probability(**EXAMPLE | {"persistence": A[None], "sigma": sigma})
    np.testing.assert_allclose(draws.ravel(), each)


def test_trials_held_at_the_floor_reach_the_power():
    plan = design(persistence=0.3, effect=0.5, decisions=200)
    rng = np.random.default_rng(1)
    played = rng.choice(3, (1200, 15, 200), p=[plan.p_min, plan.p_min, plan.p_max])
    y = 0.5 * (played > 0) + 1.5 * rng.normal(size=played.shape)
    pooled = pool(series_estimates(played, y, played >= 0, arms=3, A=0.3, B=0, K=0, sigma=1.5))
    assert pooled.reject[:, 0].mean() == pytest.approx(plan.power_per_comparison, abs=0.04)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"arms": 1}, "arms"),
        ({"participants": 2.5}, r"participants.*2\.5"),
        ({"effect": -1}, "effect.*-1"),
        ({"effect": 1e-200}, "effect.*sigma"),
        ({"persistence": 1}, "persistence"),
        ({"persistence": [0.5, 0.5]}, r"persistence.*\(2,\)"),
        ({"sigma": 0}, "sigma"),
        ({"sigma": float("nan")}, "sigma"),
        ({"power": 80}, "power.*80"),
        ({"power": 0.01}, "power.*alpha"),
    ],
)
def test_bad_input(change, named):
    with pytest.raises(rb.InputError, match=named):
        design(**change)
