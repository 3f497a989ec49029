"""What reading a log keeps for the standard analysis: its calendar, its controls and its derived terms."""

import numpy as np
import pandas as pd
import pytest
from paused_trials import World
from support import codes

import rogue_bayes as rb
from rogue_bayes._logs.derived_terms import derived_term
from rogue_bayes._logs.saved_netcdf import log_from_dataset, log_to_dataset
from rogue_bayes._model.prepare import prepare


def late_entries():
    """Three decisions a day, eight hours apart. Participant k enters at slot k."""
    person, index = np.divmod(np.arange(3 * 12), 12)
    day, slot = np.divmod(index + person, 3)
    rows = {
        "participant": person,
        "index": index + 1,
        "date": day,
        "place": slot + 1,
        "stamp": pd.Timestamp("2025-01-06") + pd.to_timedelta(24 * day + 8 * slot + 7, unit="h"),
        "arm": np.where(index % 2, "walk", "none"),
        "outcome": np.sin(np.arange(36.0)),
        "mood": np.arange(36.0) % 5,
    }
    return pd.DataFrame(rows).sample(frac=1, random_state=1), day, slot


@pytest.mark.parametrize(
    "time",
    [
        {"column": "index", "place_in_day": "place"},
        {"column": "date", "slot": "place"},
        {"column": "stamp", "every": "8h"},
    ],
)
def test_days_follow_the_calendar_and_survive_saving(time, tmp_path):
    rows, day, slot = late_entries()
    log = rb.read_log(rows, adapter={"format_version": 3, "decisions_per_day": 3, "time": time})
    log.save(tmp_path / "log.csv")
    for each in (log, rb.read_log(tmp_path / "log.csv"), log_from_dataset(log_to_dataset(log))):
        np.testing.assert_array_equal(derived_term(each, "day"), day)
        np.testing.assert_array_equal(derived_term(each, "slot").astype(int), slot + 1)


def test_a_place_in_the_day_may_be_absent_but_not_wrong():
    rows, _, _ = late_entries()
    adapter = {
        "format_version": 3,
        "decisions_per_day": 3,
        "time": {"column": "index", "place_in_day": "place"},
    }
    assert rb.read_log(rows.drop(columns="place"), adapter=adapter).info.slot_offsets == ()
    with pytest.raises(rb.InputError, match="from 1 to 3"):
        rb.read_log(rows.assign(place=rows["place"] - 1), adapter=adapter)


def test_a_moderator_is_a_control_only_if_it_is_named_as_a_covariate_too(tmp_path):
    rows, _, _ = late_entries()
    log = rb.read_log(rows, time="index", covariates="mood", moderators=["mood", "place"])
    assert log.info.not_controls == ("place",)
    log.save(tmp_path / "log.csv")
    assert rb.read_log(tmp_path / "log.csv").info.not_controls == ("place",)
    assert rb.read_log(tmp_path / "log.csv", moderators="mood").info.not_controls == ("place",)
    assert rb.read_log(tmp_path / "log.csv", covariates=["mood", "place"]).info.not_controls == ()


def test_a_derived_term_needs_no_column_and_a_column_wins():
    rows, _, _ = late_entries()
    adapter = {"format_version": 2, "decisions_per_day": 3, "time": "index"}
    log = rb.read_log(rows, adapter=adapter, moderators="day", covariates="previous_prompt")
    np.testing.assert_array_equal(log.covariates["day"], log.step // 3)
    setup, _ = prepare(log, None)
    assert [term.arm for term in setup.terms if term.covariate == "day"] == [None, "walk"]
    own = rb.read_log(rows.assign(day=rows["mood"]), adapter=adapter, moderators="day", covariates="mood")
    np.testing.assert_array_equal(own.covariates["day"], own.covariates["mood"])
    with pytest.raises(rb.InputError, match="decisions_per_day"):
        rb.read_log(rows, time="index", moderators="day")


def test_a_budget_and_a_paused_arm_cast_no_doubt_on_the_probabilities():
    rows = World().log(100).to_frame()
    two_arms = rows[["participant", "time", "outcome"]].assign(
        probability=np.where(rows["time"] < 20, 1, 0.5)
    )
    sent = (two_arms["probability"] < 1) & (np.random.default_rng(1).random(len(two_arms)) < 0.5)
    for frame in (rows, two_arms.assign(arm=np.where(sent, "walk", "none"))):
        log = rb.read_log(frame)
        assert not log.info.warnings
        assert "probability_disagrees_with_arm" not in codes(log.info.notes)


@pytest.mark.parametrize(
    ("time", "per_day"),
    [
        ({"column": "when", "every": "1h"}, 24),
        ({"column": "date", "slot": "slot"}, 2),
        ({"column": "when"}, 3),
    ],
)
def test_a_day_is_as_long_as_the_times_show_whatever_the_adapter_says(time, per_day):
    rows = pd.MultiIndex.from_product([["a", "b"], range(1, 7), [1, 2]], names=["participant", "day", "slot"])
    rows = rows.to_frame(index=False)
    rows["date"] = "2025-03-0" + rows["day"].astype(str)
    rows["when"] = rows["date"] + rows["slot"].map({1: " 09:00", 2: " 14:00"})
    rows = rows.assign(arm=["none", "walk", "walk"] * 8, outcome=np.arange(24.0))
    log = rb.read_log(rows, adapter={"time": time, "decisions_per_day": 3})
    assert log.info.decisions_per_day == per_day
    assert ("stated_day_was_not_used" in codes(log.info.notes)) == (per_day != 3)
