"""Probabilities that nobody named are found by their columns' names, or pointed out by their values."""

import numpy as np
import pandas as pd
import pytest
from log_samples import FAULTS, noted, one_person
from support import codes, the_finding

import rogue_bayes as rb

PROBS = {"participant": "id", "time": "decision", "arm": "action", "outcome": "reward"}
ROWS = 2000


def trial(arms=("walk",)):
    """A frame with no probabilities, and those of sending and of the arm received."""
    rng = np.random.default_rng(0)
    sending = rng.choice([0.25, 0.75], ROWS)
    arm = np.where(rng.random(ROWS) < sending, rng.choice(arms, ROWS), "none")
    received = np.where(arm == "none", 1 - sending, sending / len(arms))
    return one_person(arm=arm, outcome=rng.normal(size=ROWS)), sending, received


def test_an_unread_column_raises_a_warning_that_follows_the_log(tmp_path):
    log = rb.read_log(FAULTS / "probs.csv", **PROBS)
    doubt = the_finding(log.info.warnings, "probabilities_not_read")
    assert (doubt.fields["column"], doubt.fields["probability_of"]) == ("probs", "sending")
    log.save(tmp_path / "log.csv")
    for each in (log, rb.read_log(tmp_path / "log.csv")):
        with pytest.warns(rb.RogueWarning):
            assert doubt.code in codes(rb.wcls(each).warnings)
    told = rb.read_log(FAULTS / "probs.csv", **PROBS, probability="probs", probability_of="sending")
    assert not told.info.warnings
    assert rb.wcls(told)["1"].estimate == pytest.approx(0.094, abs=5e-4)


@pytest.mark.parametrize("arms", [("walk",), ("walk", "stand")])
def test_probabilities_are_known_by_their_values_under_any_name(arms):
    frame, sending, received = trial(arms)
    for values in (sending, received, 1 - sending, 100 * sending, [f"{p:.0%}" for p in sending]):
        (doubt,) = rb.read_log(frame.assign(mood=frame.outcome.rank(pct=True), x7=values)).info.warnings
        assert doubt.fields["column"] == "x7"


def test_other_fractions_raise_no_warning():
    frame, _, _ = trial()
    rng = np.random.default_rng(1)
    sent = frame.arm == "walk"
    others = {
        "battery": rng.random(ROWS),
        "adherence": rng.beta(8, 2, ROWS),
        "humidity": rng.beta(5, 5, ROWS),
        "age": rng.integers(20, 70, ROWS),
        "share_read": sent * rng.beta(2, 5, ROWS),
        "prob": np.where(sent, 0.4, 0.6),  # fixed, so that leaving it out does no harm
    }
    assert not rb.read_log(frame.assign(**others)).info.warnings


def test_percentages_with_no_sign_are_read_as_fractions():
    frame, sending, received = trial()
    log = rb.read_log(frame.assign(probability=100 * sending), probability_of="sending")
    np.testing.assert_allclose(log.probability, received)
    assert "percentages_read_as_fractions" in noted(log)


def test_columns_named_for_the_arms_are_enough():
    frame = pd.read_csv(FAULTS / "named_probabilities.csv")
    expected = np.where(frame.arm == "walk", frame.probability_walk, frame.probability_none)
    for source in (FAULTS / "named_probabilities.csv", frame.rename(columns=str.title)):
        log = rb.read_log(source)
        np.testing.assert_array_equal(log.probability, expected)
        assert not log.info.warnings


def test_named_columns_that_do_not_sum_to_one_are_not_used():
    frame, sending, _ = trial()
    log = rb.read_log(frame.assign(probability_walk=sending, probability_none=0.1))
    assert np.isnan(log.probability).all() and "arm_probability_columns_not_used" in noted(log)
    assert codes(log.info.warnings) == ["probabilities_not_read"]


def test_the_warning_gives_each_arms_column_where_they_have_other_names():
    frame, sending, received = trial()
    frame = frame.assign(p_walk=sending, p_none=1 - sending)
    (doubt,) = rb.read_log(frame).info.warnings
    log = rb.read_log(frame, adapter={"probability": {"arms": doubt.fields["by_arm"]}})
    np.testing.assert_array_equal(log.probability, received)
