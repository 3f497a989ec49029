import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import root
from support import codes, shared_log, the_finding

import rogue_bayes as rb
from rogue_bayes._core.findings import reason_of
from rogue_bayes._experiments.worlds.independent import IndependentScenario
from rogue_bayes._randomization.emee import emee

pytestmark = pytest.mark.filterwarnings("error")

WORLD = IndependentScenario("", (0.6, 0.2), binary=True, state_level=-0.8, state_rate=0.2, availability=0.8)


@pytest.fixture(scope="module")
def log():
    log = WORLD.trial(1, 25, 60).log
    return replace(log, covariates={"heat": np.random.default_rng(2).normal(20, 5, len(log.arm))})


def without_events(log, rows):
    return replace(log, outcome=np.where(rows, 0.0, log.outcome))


def refusal(method, *args, **options):
    """The finding that the method's error carries."""
    with pytest.raises(rb.InputError) as caught:
        method(*args, **options)
    return reason_of(caught.value)


def test_drink_less():
    log = rb.read_log(shared_log("drink_less.csv"), adapter="drink_less")
    result = emee(log, controls=(), merge_active=True)
    assert (result["any"].estimate, result["any"].se) == pytest.approx((1.246937, 0.098418), abs=1e-6)
    assert np.exp([result["any"].lower, result["any"].upper]) == pytest.approx([2.87, 4.22], abs=0.005)
    assert "3.48 (2.87 to 4.22)" in str(result)


def test_against_the_papers_equations_solved_row_by_row(log):
    result = emee(log, moderators="time")
    rows = log.available
    y, arm, person, one = log.outcome[rows], log.arm[rows], log.person[rows], np.ones(rows.sum())
    S = np.column_stack([one, log.time[rows]])
    Z = np.column_stack([S, log.covariates["heat"][rows]])
    reference = np.array(list(result.reference.values()))
    W = reference[arm] / log.probability[rows]
    sent = np.hstack([(arm == a)[:, None] * S for a in (1, 2)])
    X = np.hstack([*(((arm == a) - reference[a])[:, None] * S for a in (1, 2)), Z])

    def parts(b):
        return X * (W * np.exp(-sent @ b[:4]))[:, None], np.exp(sent @ b[:4] + Z @ b[4:])

    def equations(b):
        D, mean = parts(b)
        return D.T @ (y - mean)

    b = root(equations, np.zeros(7), tol=1e-12).x
    (D, mean), steps = parts(b), 1e-6 * np.eye(7)
    inverse = np.linalg.inv([(equations(b + h) - equations(b - h)) / 2e-6 for h in steps]).T
    residual_slope, terms = -mean[:, None] * np.hstack([sent, Z]), []
    for own in (person == i for i in range(25)):
        leverage = residual_slope[own] @ inverse @ D[own].T
        terms.append(inverse @ D[own].T @ np.linalg.solve(np.eye(own.sum()) - leverage, (y - mean)[own]))
    found = [term for arm in result.moderation.values() for term in arm.values()]
    np.testing.assert_allclose([term.estimate for term in found], b[:4], atol=1e-7)
    np.testing.assert_allclose([term.se for term in found], np.linalg.norm(terms, axis=0)[:4], rtol=1e-4)
    assert result.degrees_of_freedom == 25 - 7


def test_the_weights_remove_confounding():
    found = emee(replace(WORLD, effects=(0.0,)).trial(1, 400, 100).log)["prompt"]
    assert abs(found.estimate) < 5 * found.se < 0.15  # a plain ratio is 0.78


def test_an_arm_with_no_events_spoils_no_other(log):
    with pytest.warns(rb.RogueWarning):
        result = emee(without_events(log, log.arm == 2))
    assert the_finding(result.warnings, "no_event_under_arm").fields["arm"] == "prompt 2"
    assert result["prompt 1"].estimate == pytest.approx(emee(log)["prompt 1"].estimate, abs=0.03)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["arms"]["prompt 2"]["estimate"] is None


def test_no_solution_is_said_clearly(log):
    late = replace(log, covariates={"late": 1.0 * (log.time > 30)})
    for rows, name in ((log.arm == 0, "none"), (log.arm > 0, "prompt 2")):
        reason = refusal(emee, without_events(log, rows))
        assert (reason.code, reason.fields["arm"]) == ("no_event_under_arm", name)
    for arm in (0, 1):
        none_late = without_events(late, (log.arm == arm) & (log.time > 30))
        assert refusal(emee, none_late, moderators="late").code == "emee_has_no_solution"
    reason = refusal(emee, replace(log, outcome=-2 * log.outcome))
    assert (reason.code, reason.fields["value"]) == ("emee_needs_no_negative_outcome", -2)


def test_a_control_category_with_no_events_does_no_harm(log):
    night = log.time % 5 == 4
    quiet = replace(without_events(log, night), covariates={"slot": np.where(night, "night", "day")})
    found = emee(quiet)["prompt 1"]
    expected = emee(replace(quiet, available=log.available & ~night))["prompt 1"]
    assert (found.estimate, found.se) == pytest.approx((expected.estimate, expected.se), rel=0.02, abs=1e-3)


def test_few_events_give_a_warning(log):
    with pytest.warns(rb.RogueWarning) as caught:
        emee(without_events(log, (log.arm == 1) & (log.person > 3)), controls=())
    warning = the_finding([each.message.finding for each in caught], "few_events_under_arm")
    assert warning.fields["arm"] == "prompt 1" and warning.fields["participants"] <= 4


def test_where_lower_is_better_the_one_sided_test_is_for_a_fall(log):
    lower = replace(log, info=replace(log.info, lower_is_better=True))
    for method in (emee, rb.wcls):
        usual, turned = method(log)["prompt 1"], method(lower)["prompt 1"]
        assert (turned.estimate, turned.p_value) == pytest.approx((usual.estimate, 1 - usual.p_value))
        assert "one_sided_test_is_for_a_fall" in codes(method(lower).notes)


def test_the_joint_test_does_not_depend_on_how_moderators_are_coded():
    log = IndependentScenario("", (0.05,)).trial(1, 30, 100).log
    day = np.floor(log.time / 5)
    recoded = replace(log, covariates={"a": 3 * day - 7, "b": (day - 9) ** 2})
    expected = rb.wcls(log, moderators=["day", "day_squared"]).p_joint["prompt"]
    assert rb.wcls(recoded, moderators=["a", "b"]).p_joint["prompt"] == pytest.approx(expected)
