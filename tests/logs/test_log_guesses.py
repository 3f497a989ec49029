"""Guesses at a log's columns, and at what its probabilities are of."""

import shlex

import numpy as np
import pandas as pd
import pytest
from log_samples import FILES, one_person
from support import codes

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._logs.columns.guesses import guess_columns
from rogue_bayes._logs.tables.table import table_from_frame

SENDING = FILES / "sending_prob.csv"


def adaptive_trial(low, high, arms=("walk",), rows=4000):
    """The chance of sending rises with the outcome, so that the wrong reading is badly biased."""
    rng = np.random.default_rng(0)
    context = rng.random(rows)
    sending = low + (high - low) * context
    arm = np.where(rng.random(rows) < sending, rng.choice(arms, rows), "none")
    received = np.where(arm == "none", 1 - sending, sending / len(arms))
    frame = one_person(arm=arm, outcome=3 * context + rng.normal(size=rows))
    return frame, {"sending": sending, "received": received}


def test_where_both_readings_fit_a_warning_gives_both_and_follows_the_log(tmp_path):
    log = rb.read_log(SENDING, probability="rand_prob")
    (doubt,) = log.info.warnings
    assert doubt.fields["effect_as_received"] == pytest.approx(0.401, abs=5e-4)
    assert doubt.fields["effect_as_sending"] == pytest.approx(-0.146, abs=5e-4)
    log.save(tmp_path / "log.csv")
    for each in (log, rb.read_log(tmp_path / "log.csv")):
        with pytest.warns(rb.RogueWarning) as caught:
            rb.wcls(each)
        repeated = [warning.message.finding for warning in caught]
        assert doubt.code in codes(repeated) and doubt in repeated
    for source, column in ((SENDING, "rand_prob"), (tmp_path / "log.csv", "probability")):
        assert not rb.read_log(source, probability=column, probability_of="received").info.warnings
        told = rb.wcls(rb.read_log(source, probability=column, probability_of="sending"))
        assert (told["1"].estimate, told["1"].se) == pytest.approx((-0.146, 0.0738), abs=5e-4)
        assert not told.warnings


def test_the_warning_survives_saving_a_log_with_unavailable_rows(tmp_path):
    frame = pd.read_csv(SENDING).assign(available=lambda frame: frame.time > 1)
    rb.read_log(frame, probability="rand_prob").save(tmp_path / "log.csv")
    assert codes(rb.read_log(tmp_path / "log.csv").info.warnings) == ["probability_reading_unclear"]


@pytest.mark.parametrize("arms", [("walk",), ("walk", "stand")])
@pytest.mark.parametrize("bounds", [(0.1, 0.9), (0.1, 0.5), (0.5, 0.9)])
def test_only_a_probability_of_sending_is_doubted(bounds, arms):
    frame, columns = adaptive_trial(*bounds, arms)
    doubted = rb.read_log(frame.assign(probability=columns["sending"]))
    assert codes(doubted.info.warnings) == ["probability_reading_unclear"]
    assert not rb.read_log(frame.assign(probability=columns["received"])).info.warnings


def test_readings_that_give_one_answer_raise_no_doubt():
    frame, _ = adaptive_trial(0.5, 0.5, rows=40)
    for probability in (0.5, np.where(frame.arm == "none", 0.45, 0.55)):
        assert not rb.read_log(frame.assign(probability=probability)).info.warnings


@pytest.mark.parametrize("arms", [("walk",), ("walk", "stand")])
@pytest.mark.parametrize("reading", ["sending", "received"])
def test_the_guess_and_the_starter_adapter_say_what_the_probability_is_of(reading, arms, tmp_path, capsys):
    frame, columns = adaptive_trial(0.5, 0.9, arms)
    log, adapter = str(tmp_path / "log.csv"), str(tmp_path / "study.toml")
    frame.assign(send_prob=columns[reading]).rename(columns={"outcome": "steps"}).to_csv(log)
    assert main(["inspect", log]) == 2
    assert f"--probability send_prob --probability-of {reading}" in capsys.readouterr().err
    assert main(["inspect", log, "--write-adapter", adapter]) == 0
    np.testing.assert_allclose(rb.read_log(log, adapter=adapter).probability, columns["received"])


def test_a_starter_adapter_does_not_settle_what_the_data_leave_open(tmp_path):
    for more, warnings in (("", 1), ("--probability-of sending", 0)):
        adapter = str(tmp_path / f"{warnings}.toml")
        assert main(["inspect", str(SENDING), "--write-adapter", adapter, *shlex.split(more)]) == 0
        assert len(rb.read_log(SENDING, adapter=adapter).info.warnings) == warnings


def test_a_measure_from_before_the_decision_is_not_guessed_as_the_outcome():
    with pytest.raises(rb.InputError, match=r"--participant user\.index .* --outcome COLUMN"):
        rb.read_log(FILES / "guess_pre.csv")


@pytest.mark.parametrize(
    ("names", "role", "expected"),
    [
        ("presteps stepsBefore baseline_score lag_reward steps30", "outcome", "steps30"),
        ("steps_total steps_post", "outcome", "steps_post"),
        ("response_time depression_score", "outcome", "depression_score"),
        ("participant_age SubjNo", "participant", "SubjNo"),
        ("treatment_prob prev_treatment treatment_now", "arm", "treatment_now"),
        ("unavailable not_available", "available", None),
    ],
)
def test_guesses(names, role, expected):
    table = table_from_frame(pd.DataFrame(dict.fromkeys(names.split(), (0, 1))))
    assert guess_columns(table, {}).get(role) == expected


def test_refusals_about_time_speak_of_this_logs_slots(tmp_path):
    rows = {"participant": "a", "day": 1, "slot": ["am", "noon", "noon"], "arm": ["none", "walk", "walk"]}
    frame, adapter = pd.DataFrame(rows | {"outcome": [1.0, 2.0, 2.0]}), tmp_path / "study.toml"
    adapter.write_text('[time]\ncolumn = "day"\nslot = "slot"\n')
    with pytest.raises(rb.InputError, match=r'slots = \["am", "noon"\]'):
        rb.read_log(frame, adapter=adapter)
    adapter.write_text(adapter.read_text() + 'slots = ["am", "noon"]')
    with pytest.raises(rb.InputError, match=r"slot.*'noon'.*drop_duplicates"):
        rb.read_log(frame, adapter=adapter)
    with pytest.raises(rb.InputError, match=r"slot.*'noon'") as refusal:
        rb.read_log(frame.assign(outcome=[1.0, 2.0, 3.0]), adapter=adapter)
    assert "drop_duplicates" not in str(refusal.value)
