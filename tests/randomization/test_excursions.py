"""Contrasts, derived terms, lags, windows, ratios of means and distal effects."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from paused_trials import World
from scipy import stats
from support import codes, shared_log, the_finding

import rogue_bayes as rb
from rogue_bayes._core.findings import reason_of
from rogue_bayes._logs.derived_terms import derived_term

pytestmark = pytest.mark.filterwarnings("error")


def real(adapter):
    file = "drink_less.csv" if adapter == "drink_less" else "heartsteps_v1.csv"
    return rb.read_log(shared_log(file), adapter=adapter)


def assert_is(found, estimate, se):
    assert (found.estimate, found.se) == pytest.approx((estimate, se), abs=1e-6)


def refusal(method, *args, **options):
    with pytest.raises(rb.InputError) as caught:
        method(*args, **options)
    return reason_of(caught.value).code


def slope(method, log, moderator):
    return method(log, merge_active=True, moderators=moderator).moderation["any"][moderator]


def test_heartsteps_values():
    log = real("heartsteps")
    assert_is(rb.wcls(log).contrast("walking", "antisedentary"), 0.182014, 0.114056)
    assert_is(rb.wcls(log, merge_active=True, lag=1)["any"], -0.034811, 0.070451)
    by_day = rb.wcls(log, merge_active=True, moderators="day")
    assert_is(by_day.effect_at("any", {"day": 21}), 0.119267, 0.066650)
    beside_day = rb.wcls(log, merge_active=True, moderators=["day", "prompts_in_last_35"]).moderation["any"]
    assert beside_day["prompts_in_last_35"].estimate == pytest.approx(-0.0187, abs=5e-5)
    assert beside_day["prompts_in_last_35"].se == pytest.approx(0.0176, abs=5e-5)
    assert_is(slope(rb.wcls, log, "previous_prompt"), -0.113349, 0.181037)
    assert_is(slope(rb.wcls, log, "prompts_in_last_35"), -0.034229, 0.012326)
    assert "recent_prompts_also_measure_time" in codes(rb.wcls(log, moderators="prompts_in_last_35").notes)
    assert_is(rb.emee(real("heartsteps_steps"), merge_active=True)["any"], 0.054212, 0.057431)


def test_drink_less_values():
    log = real("drink_less")
    assert_is(slope(rb.emee, log, "previous_prompt"), -0.082628, 0.181902)
    assert_is(slope(rb.emee, log, "previous_outcome"), -0.117128, 0.188730)
    assert_is(rb.emee(log, merge_active=True, window=3, controls="day")["any"], 0.592137, 0.120455)


def test_derived_terms_go_by_decision_numbers_and_start_from_zero():
    rows = {
        "participant": ["a"] * 5 + ["b"] * 2,
        "time": [3, 4, 6, 7, 17, 0, 1],
        "arm": ["walk", "walk", "none", "walk", "none", "none", "walk"],
        "outcome": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0],
    }
    log = rb.read_log(pd.DataFrame(rows), adapter={"format_version": 2, "decisions_per_day": 2})
    expected = {
        "previous_prompt": [0, 1, 0, 0, 0, 0, 0],
        "previous_outcome": [0, 1, np.nan, 3, np.nan, 0, 6],
        "prompts_in_last_3": [0, 1, 2, 1, 0, 0, 0],
        "prompts_in_last_999": [0, 1, 2, 2, 3, 0, 0],
        "day": [0, 0, 1, 2, 7, 0, 0],
        "week": [0, 0, 0, 0, 1, 0, 0],
        "slot": ["1", "2", "2", "1", "1", "1", "2"],
    }
    for name, values in expected.items():
        np.testing.assert_array_equal(derived_term(log, name), values, name)


@pytest.fixture(scope="module")
def log():
    return World(pauses=False).log(30)


def test_a_column_wins_over_a_derived_term_and_a_day_needs_its_length(log):
    renamed = replace(log, covariates={"previous_prompt": log.covariates["mood"]})
    assert slope(rb.wcls, renamed, "previous_prompt") == slope(rb.wcls, log, "mood")
    with pytest.raises(rb.InputError, match="decisions_per_day"):
        rb.wcls(log, moderators="day")


def test_a_contrast_is_the_effect_with_the_other_arm_as_baseline(log):
    swap = np.array([2, 1, 0])
    swapped = replace(log, arms=log.arms[::-1], arm=swap[log.arm], probabilities=log.probabilities[:, swap])
    result = rb.wcls(log)
    expected = rb.wcls(swapped)["walk"]
    assert result.contrast("walk", "stand").to_dict() == pytest.approx(expected.to_dict())
    c = np.array([1, -1])
    assert np.sqrt(c @ result.covariance.to_numpy() @ c) == pytest.approx(expected.se)
    assert result.contrast("none", "walk").estimate == -result["walk"].estimate
    for pair in (("walk", "walk"), ("walk", "run")):
        with pytest.raises(rb.InputError, match=pair[1]):
            result.contrast(*pair)


def test_the_moderation_rows_their_covariance_and_a_joint_test_agree(log):
    place = np.array(["home", "out", "work"], dtype=object)[log.time % 3]
    result = rb.wcls(replace(log, covariates={"place": place}), moderators="place")
    frame = result.to_frame(moderation=True)
    np.testing.assert_allclose(np.sqrt(np.diag(result.covariance.loc[frame.index, frame.index])), frame["se"])
    levels = frame.loc[["stand"]].index[1:]
    b = frame.loc[levels, "estimate"].to_numpy()
    t_squared = b @ np.linalg.solve(result.covariance.loc[levels, levels], b)
    df = result.degrees_of_freedom
    assert result.p_moderation["stand"]["place"] == pytest.approx(
        stats.f.sf(t_squared * df / (2 * df + 2), 2, df)
    )
    at_work = result.effect_at("stand", {"place[out vs home]": 0, "place[work vs home]": 1})
    assert at_work.estimate == pytest.approx(frame.loc["stand"]["estimate"].iloc[[0, 2]].sum())


def test_a_lag_takes_the_later_decision_and_not_the_next_row(log):
    rows = log.to_frame()
    later = rows[["participant", "time", "outcome"]].assign(time=rows["time"] - 2)
    by_hand = rows.drop(columns="outcome").merge(later, how="left")["outcome"].to_numpy()
    assert rb.wcls(log, lag=2).arms == rb.wcls(replace(log, outcome=by_hand)).arms
    assert refusal(rb.wcls, log, lag=45) == "reaches_past_every_participant"
    with pytest.raises(rb.InputError, match="lag"):
        rb.wcls(log, lag=-1)


def test_a_prompt_that_hides_the_later_outcome_is_warned_of(log):
    hidden = (derived_term(log, "previous_prompt") == 1) & (log.time % 2 == 0)
    with pytest.warns(rb.RogueWarning):
        result = rb.wcls(replace(log, outcome=np.where(hidden, np.nan, log.outcome)), lag=1)
    assert set(codes(result.warnings)) == {"missing_outcomes_depend_on_arm"}


def test_a_window_needs_events(log):
    assert refusal(rb.emee, World("count").log(10), window=2) == "window_needs_binary_outcome"
    with pytest.raises(rb.InputError, match="not both"):
        rb.emee(World("binary").log(10), window=2, lag=1)


def test_a_ratio_of_amounts_has_no_unit_and_is_of_the_outcome_as_recorded():
    log = World("count", pauses=False).log(30)
    found = rb.emee(log, controls=())["walk"]
    means = [
        np.average(log.outcome[rows], weights=1 / log.probability[rows])
        for rows in (log.available & (log.arm == arm) for arm in (1, 0))
    ]
    assert found.estimate == pytest.approx(np.log(means[0] / means[1]), abs=1e-6)
    for unit in (1e-9, 1e12):
        assert_is(
            rb.emee(replace(log, outcome=unit * log.outcome), controls=())["walk"], found.estimate, found.se
        )
    turned = replace(
        log, outcome=-log.outcome, info=rb.LogInfo(outcome_transform=rb.Transform(subtract_from=0))
    )
    assert_is(rb.emee(turned, controls=())["walk"], found.estimate, found.se)
    logged = replace(log, info=rb.LogInfo(outcome_transform=rb.Transform(log_offset=1)))
    assert refusal(rb.emee, logged) == "emee_needs_outcome_as_recorded"


def test_the_distal_effect_is_the_papers_formula():
    rng = np.random.default_rng(1)
    person, time = np.divmod(np.arange(25 * 12), 12)
    x = rng.normal(size=300)
    p = 1 / (1 + np.exp(-x / 2))
    available = rng.random(300) < 0.8
    A = (rng.random(300) < p) & available
    Y = (rng.normal(size=25) + np.bincount(person, A))[person]
    rows = pd.DataFrame(
        {"participant": person, "time": time, "arm": np.where(A, "walk", "none"), "outcome": Y}
    )
    rows = rows.assign(available=available, probability=np.where(A, p, 1 - p), x=x)
    mu_0, mu_1 = (
        np.polyval(np.polyfit(x[available & (a == A)], Y[available & (a == A)], 1), x) for a in (0, 1)
    )
    psi = available * (A / p - ~A / (1 - p)) * (Y - (1 - p) * mu_1 - p * mu_0)
    means = psi.reshape(25, 12).mean(axis=1)
    log = rb.read_log(rows, covariates="x", probability_of="received")
    assert_is(rb.dcee(log)["walk"], means.mean(), means.std() / 5)
    recorded_once = replace(log, outcome=np.where(log.time == 11, log.outcome, np.nan))
    assert rb.dcee(recorded_once).arms == rb.dcee(log).arms
    assert refusal(rb.dcee, replace(log, outcome=x)) == "distal_outcome_varies"


def test_a_printed_result_has_no_one_sided_test(log):
    result = rb.wcls(replace(log, info=rb.LogInfo(lower_is_better=True)))
    for text in (str(result), result._repr_html_()):
        assert "two-sided" in text and "one-sided" not in text and "reject" not in text
    assert the_finding(result.notes, "one_sided_test_is_for_a_fall")
