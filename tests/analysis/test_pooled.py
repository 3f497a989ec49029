import html
import json
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import CHANCE, codes, the_finding

import rogue_bayes as rb
from rogue_bayes._analysis.known_dynamics import fitted_dynamics
from rogue_bayes._analysis.pooled_estimator import outcomes_lost, pool, series_estimates
from rogue_bayes._core.files import to_json
from rogue_bayes._core.findings import reason_of
from rogue_bayes._rogue.regressors import Term, regressor_matrix

PLAIN = {"A": 0.9, "B": -0.1, "K": 0.0, "sigma": 1.0}


def states(played, A, B, K, start):
    """The state of the arm played, by the recursion itself."""
    x, path = start, []
    for arm in np.moveaxis(played, -1, 0):
        is_played = arm[..., None] == np.arange(x.shape[-1])
        path.append((x * is_played).sum(axis=-1))
        x = A * x + B * is_played + K
    return np.stack(path, axis=-1)


def one_series(times, y, A, B=0.0, K=0.0):
    played, outcome = np.full((1, max(times) + 2), -1), np.zeros((1, max(times) + 2))
    played[0, times], outcome[0, times] = 0, y
    found = series_estimates(played, outcome, played == 0, arms=1, A=A, B=B, K=K, sigma=1.0)
    return found.theta.item(), found.variance.item()


def true_dynamics(simulation):
    return {name: getattr(simulation.truth, name) for name in ("A", "B", "K", "sigma")}


def fit_at_the_truth(simulation, draws=3):
    def repeated(batched, count):
        return batched.select(None).select(np.zeros(count, dtype=int))

    return SimpleNamespace(
        log=simulation.log,
        population=repeated(simulation.population, draws),
        people=lambda chosen: repeated(simulation.truth, len(chosen)),
    )


def test_matches_a_general_least_squares_solver():
    rng = np.random.default_rng(0)
    shape = (2, 4, 3)
    A = rng.choice([-1.2, -0.95, -0.6, 0.6, 0.9, 0.999, 1.01, 1.2], shape)
    B, K = rng.normal(size=(2, *shape))
    sigma, C, D = rng.uniform(0.5, 2, (3, *shape)) * [[[[1]]], [[[-1]]], [[[1]]]]
    played, observed = rng.integers(-1, 3, (2, 4, 50)), rng.random((2, 4, 50)) < 0.8
    y = np.where(observed, rng.normal(size=played.shape), np.nan)
    found = series_estimates(played, y, observed, arms=3, A=A, B=B, K=K, sigma=sigma, C=C, D=D)
    known = states(played, A, B, K, np.zeros(shape))
    for cell in np.ndindex(shape):
        t = np.flatnonzero(observed[cell[:2]] & (played[cell[:2]] == cell[2]))
        design = np.column_stack([C[cell] * A[cell] ** t, np.full(len(t), D[cell])])
        solution = np.linalg.lstsq(design, y[cell[:2]][t] - C[cell] * known[cell[:2]][t])[0]
        assert found.theta[cell] == pytest.approx(solution[1], rel=1e-7)
        assert found.variance[cell] == pytest.approx(
            sigma[cell] ** 2 * np.linalg.inv(design.T @ design)[1, 1]
        )


@pytest.mark.parametrize("A", [1e-30, 0.05, -0.05, 1 - 1e-9, 1 + 1e-9, -1 + 1e-9, 30.0, -30.0])
def test_matches_exact_arithmetic_where_powers_underflow_overflow_or_cancel(A):
    times, y = [300, 301, 304, 309, 310], [0.5, -1.25, 2.0, 0.75, 1.0]
    x, known = Fraction(0), {}
    for t in range(311):
        known[t], x = x, Fraction(A) * x - Fraction(t in times, 2) + Fraction(1, 4)
    w, r = [Fraction(A) ** t for t in times], [Fraction(v) - known[t] for t, v in zip(times, y, strict=True)]
    ww, wr = sum(v * v for v in w), sum(a * b for a, b in zip(w, r, strict=True))
    determinant = 5 * ww - sum(w) ** 2
    exact = float((ww * sum(r) - sum(w) * wr) / determinant), float(ww / determinant)
    assert one_series(times, y, A, B=-0.5, K=0.25) == pytest.approx(exact, rel=1e-9)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.sets(st.integers(1, 60), min_size=2),
    st.floats(-3, 3).filter(lambda A: abs(A) > 1e-6 and abs(abs(A) - 1) > 1e-6),
)
def test_fitting_the_initial_state_costs_no_more_outcomes_than_the_bound(times, A):
    powers = [Fraction(A) ** t for t in times]
    lost = sum(powers) ** 2 / sum(power**2 for power in powers)
    assert float(lost) <= outcomes_lost(A) * (1 + 1e-12)
    assert 1 / one_series(sorted(times), 0.0, A)[1] == pytest.approx(float(len(times) - lost), rel=1e-8)


def test_the_bound_is_reached_by_playing_every_time():
    assert 500 - 1 / one_series(list(range(500)), 0.0, 0.9)[1] == pytest.approx(outcomes_lost(0.9))


def pooled_trials(rng):
    shape = (2000, 15, 3)
    A, sigma = rng.uniform(0, 0.9, shape), rng.uniform(1, 1.5, shape)
    B, K, start = rng.normal(size=(3, *shape))
    played = rng.integers(0, 3, (2000, 15, 90))
    y = np.array([0.5, 0.75, 0.5])[played] + states(played, A, B, K, start)
    y += np.take_along_axis(sigma, played, axis=-1) * rng.normal(size=played.shape)
    pooled = pool(series_estimates(played, y, played >= 0, arms=3, A=A, B=B, K=K, sigma=sigma))
    return pooled.se, pooled.p_value, pooled.reject


@pytest.mark.slow
def test_level_and_power_with_true_dynamics():
    rng = np.random.default_rng(1)
    se, p_value, reject = np.concatenate([pooled_trials(rng) for _ in range(9)], axis=1)
    assert reject[:, 0].mean() == pytest.approx(stats.norm.cdf(0.25 / se[:, 0] - 1.96).mean(), abs=0.015)
    assert reject[:, 1].mean() == pytest.approx(0.025, abs=0.005)  # four Monte Carlo errors
    assert stats.kstest(p_value[:, 1], "uniform").pvalue > CHANCE


def test_a_log_with_gaps_and_almost_no_noise_gives_theta():
    population = rb.Population.example(mu_sigma=-14)
    simulation = rb.simulate(population, participants=6, decisions=80, seed=2, availability=0.7)
    log = simulation.log
    kept = log.available | (log.time == 0)
    columns = ("person", "time", "arm", "outcome", "available", "probability")
    log = replace(log, **{name: getattr(log, name)[kept] for name in columns})
    result = rb.pooled_test(log, **true_dynamics(simulation))
    assert [result[arm].estimate for arm in ("walk", "stand")] == pytest.approx([0.6, 0.3], abs=1e-4)
    assert result["walk"].reject and result.level == 0.025 and not result.warnings


def test_series_without_an_estimator_are_counted():
    log = rb.simulate(participants=5, decisions=40, seed=3).log
    outcome = np.where(log.arm == 2, np.nan, log.outcome)
    outcome[np.flatnonzero((log.person == 0) & (log.arm == 1))[1:]] = np.nan
    outcome[np.flatnonzero((log.person == 1) & (log.arm == 0))[-1]] = 1e30
    result = rb.pooled_test(replace(log, outcome=outcome), **PLAIN)
    assert result.series_without_estimator == {"none": 1, "walk": 1, "stand": 5}
    assert np.isfinite(result["walk"].p_value)
    content = json.loads(to_json(result.to_dict()))
    assert content["arms"]["stand"] == {"estimate": None, "se": None, "p_value": None, "reject": False}
    assert the_finding(result.notes, "series_too_short_to_pool").fields["left_out"] == {"walk": 1, "stand": 5}
    assert the_finding(result.notes, "series_too_large_to_pool").fields["left_out"] == {"none": 1}
    assert the_finding(result.notes, "no_series_to_pool").fields == {"arm": "stand"}


def test_varying_probabilities_give_a_warning():
    log = rb.simulate(participants=6, decisions=30, seed=1).log
    assert rb.pooled_test(log, **PLAIN).warnings == ()
    varying = replace(log, probability=np.where(log.time % 2, 0.3, 0.4))
    assert codes(rb.pooled_test(varying, **PLAIN).warnings) == ["pooled_test_with_varying_probabilities"]


def test_with_no_state_in_the_outcome_it_compares_means():
    log = rb.simulate(participants=5, decisions=40, seed=3).log
    means = log.to_frame().groupby(["arm", "participant"]).outcome.mean().groupby("arm").mean()
    result = rb.pooled_test(log, **PLAIN, C=0, D=2)
    assert result["walk"].estimate == pytest.approx((means["walk"] - means["none"]) / 2)


def test_labelled_dynamics_are_matched_by_name():
    simulation = rb.simulate(participants=3, decisions=60, seed=4)
    log, dynamics = simulation.log, true_dynamics(simulation) | {"sigma": [1, 2, 3]}
    labelled = dynamics | {
        "A": pd.DataFrame(dynamics["A"], index=log.participants, columns=log.arms).iloc[::-1, ::-1],
        "sigma": {"stand": 3, "none": 1, "walk": 2},
    }
    assert rb.pooled_test(log, **labelled) == rb.pooled_test(log, **dynamics)


def test_a_fit_removes_its_terms_and_always_warns():
    terms = (Term("weather", 10.0, 3.0), Term(None, 0.0, 60.0))
    population = rb.Population.example(arms=("none", "<b>"), terms=terms, gamma=(0.5, -0.02))
    simulation = rb.simulate(population, participants=8, decisions=60, seed=5)
    log = simulation.log
    result = rb.pooled_test(fit_at_the_truth(simulation))
    adjusted = log.outcome - regressor_matrix(terms, log.covariates, log.step) @ population.gamma
    expected = rb.pooled_test(replace(log, outcome=adjusted), **true_dynamics(simulation))
    assert result["<b>"].to_dict() == pytest.approx(expected["<b>"].to_dict())
    warning = the_finding(result.warnings, "pooled_test_with_fitted_dynamics")
    assert warning in " ".join(str(result).split()) and repr(result) == str(result)
    assert html.escape(warning) in result._repr_html_()
    assert json.loads(to_json(result.to_dict()))["warnings"] == [warning]
    assert result.to_frame().warning.iloc[0] == warning
    assert "<b>" not in result._repr_html_()


def test_fitted_dynamics_keep_the_posterior_mean_resting_state():
    population = rb.Population.example("student_t", tau_A=1.5, shape=4).select(None).select([0] * 50)
    people = population.draw_people(4, np.random.default_rng(0))
    dynamics = fitted_dynamics(SimpleNamespace(population=population, people=people.select))
    np.testing.assert_allclose(dynamics["K"] / (1 - dynamics["A"]), people.rest.mean(axis=0))
    np.testing.assert_allclose(dynamics["B"] / (1 - dynamics["A"]), people.S.mean(axis=0))
    np.testing.assert_allclose(dynamics["sigma"], stats.gmean(people.sigma) * stats.t(4).std())


def test_a_fit_of_another_family_or_with_other_dynamics_is_refused():
    fit = fit_at_the_truth(
        rb.simulate(rb.Population.example("bernoulli"), participants=4, decisions=9, seed=6)
    )
    with pytest.raises(rb.InputError) as caught:
        rb.pooled_test(fit)
    reason = reason_of(caught.value)
    assert (reason.code, reason.fields) == ("pooled_test_needs_linear_family", {"family": "bernoulli"})
    with pytest.raises(rb.InputError, match=r"fit\.log"):
        rb.pooled_test(fit, A=0.5)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"A": 1}, "^A "),
        ({"B": None}, r"\bB\b"),
        ({"K": [1, 2]}, r"^K .*\(2,\)"),
        ({"K": {"none": 0}}, "^K .*walk"),
        ({"K": np.nan}, "^K "),
        ({"sigma": 0}, "^sigma "),
        ({"D": 0}, "^D "),
        ({"alpha": 5}, "^alpha .*5"),
    ],
)
def test_bad_input(change, named):
    with pytest.raises(rb.InputError, match=named):
        rb.pooled_test(rb.simulate(participants=4, decisions=9, seed=7).log, **PLAIN | change)
