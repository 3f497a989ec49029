"""What adapters express, and what is refused or pointed out."""

import numpy as np
import pandas as pd
import pytest
from log_samples import assert_same_rows, note_fields, noted, one_person, read_text, sample_frame
from support import SAVED, codes, shared_log, the_finding

import rogue_bayes as rb


def times(cells, **time):
    return rb.read_log(one_person(time=cells), adapter={"time": time}).to_frame().sort_values("outcome").time


@pytest.mark.parametrize(
    ("cells", "time", "expected"),
    [
        (["2024-02-28", "2024-03-01"], {}, [0, 2]),
        (["2024-03-30T00:00+01:00", "2024-04-02T00:00+02:00"], {}, [0, 3]),
        (pd.to_datetime(["2024-02-28", "2024-03-01"]), {}, [0, 2]),
        ([20240228, 20240301], {}, [0, 2]),
        (["28/02/2024", "01/03/2024"], {}, [0, 2]),
        (["2/28/24", "3/1/24"], {}, [0, 2]),
        (["03.04.2024", "05.04.2024"], {}, [0, 2]),
        (["28 Feb 2024", "March 1, 2024"], {}, [0, 2]),
        (["03/04/2024", "04/04/2024"], {"date_order": "mdy"}, [0, 31]),
        (["3/13/2024 1:00 PM", "3/13/2024 9:00 AM"], {}, [1, 0]),
        (["01MAR2024:09:00:00", "01MAR2024:11:00:00"], {"every": "1h"}, [0, 2]),
        (["2024-03-01 09:00+05:30", "2024-03-01T05:30Z"], {"every": "1h"}, [0, 2]),
        (["2024-03-01 09:00 GMT+2", "2024-03-01 09:00 UTC"], {"every": "1h"}, [0, 2]),
        (["2024-03-01 09:14", "2024-03-01 09:46", "2024-03-04 09:15"], {"every": "30min"}, [0, 1, 144]),
        (["2024-03-01 08:00", "2024-03-02 23:00", "2024-03-03 07:00"], {"every": "1d"}, [0, 1, 2]),
        (["2024-03-09 09:00", "2024-03-10 09:00"], {"every": "1h", "timezone": "America/Chicago"}, [0, 23]),
        (["2024-03-01T15:00Z", "2024-03-03T02:00Z"], {"every": "1d", "timezone": "America/Chicago"}, [0, 1]),
        ([1709283600, 1709290800], {"unit": "s", "every": "1h"}, [0, 2]),
        ([45352.375, 45352.5], {"unit": "excel", "every": "1h"}, [0, 3]),
        (pd.date_range("2024-11-03", periods=4, freq="h", tz="America/Chicago"), {"every": "1h"}, range(4)),
    ],
)
def test_time(cells, time, expected):
    assert times(cells, **time).tolist() == list(expected)


@pytest.mark.parametrize(
    ("cells", "time", "message"),
    [
        (["03/04/2024", "04/04/2024"], {}, "--date-order dmy or --date-order mdy"),
        (["2024-03-01", "Monday"], {}, "index 1: 'Monday'"),
        (["2024-03-01 09:00", "2024-03-01 10:00Z"], {}, "'2024-03-01 09:00'.*timezone"),
        (
            ["2024-11-03 00:30", "2024-11-03 01:30"],
            {"timezone": "America/Chicago"},
            "'2024-11-03 01:30'.*America/Chicago",
        ),
        (["2024-03-01 09:00", "2024-03-01 10:00"], {"timezone": "Mars"}, "'Mars'"),
        (["2024-03-01 09:00", "2024-03-01 09:05"], {"every": "1h"}, "index 0.*index 1.*time.every"),
        (["2024-03-01", "2024-03-02"], {"every": "6 months"}, "time.every.*'6 months'"),
        ([1709283600, 1709290800], {}, '1709283600.*unit = "s"'),
        ([0, 5_000_000], {}, "5,000,001.*100,000"),
        ([1, 2, -999], {}, "--missing=-999"),
        ([0, 1.5], {}, "index 1: '1.5'"),
    ],
)
def test_unclear_time_is_refused(cells, time, message):
    with pytest.raises(rb.InputError, match=message):
        times(cells, **time)


def test_day_with_slot_or_clock():
    frame = one_person(
        time=["2024-03-01", "2024-03-01", "2024-03-03"], slot=[1, 2, 2], at=["8:00", *["20:00"] * 2]
    )
    for time in (
        {"slot": "slot"},
        {"clock": "at", "every": "12h"},
        {"slot": "at", "slots": ["8:00", "20:00"]},
    ):
        log = rb.read_log(frame, adapter={"time": time})
        assert (log.time.tolist(), log.info.decisions_per_day) == ([0, 1, 5], 2)


def test_late_entry_gaps_and_strides_are_noted():
    log = rb.read_log(one_person(participant=list("aabb"), time=[0, 5, 10, 20]))
    assert log.step.tolist() == [0, 5, 0, 10]
    assert note_fields(log, "staggered_entry") == {"decisions_apart": 10}
    assert note_fields(log, "time_moves_in_strides") == {"stride": 5}
    gaps = note_fields(log, "skipped_decisions")
    assert gaps == {"skipped": 13, "taken_as": "none", "longest_gap": 9, "participant": "b"}


def test_the_baseline_is_obvious_given_or_asked_for():
    assert rb.read_log(one_person(arm=["a", "No message"])).arms == ("No message", "a")
    assert rb.read_log(one_person(arm=[True, False])).arms == ("False", "True")
    assert rb.read_log(one_person(arm=[1.0, 2.0]), baseline=2).arms == ("2", "1")
    with pytest.raises(rb.InputError, match="--baseline"):
        rb.read_log(one_person(arm=["a", "b"]))


def test_gaps_do_not_play_an_active_baseline():
    log = rb.read_log(one_person(time=[0, 2]), baseline="walk")
    assert log.played.tolist() == [[1, -1, 0]]
    assert note_fields(log, "baseline_taken_as_active") == {"baseline": "walk", "idle_arm": "none"}
    assert note_fields(log, "skipped_decisions")["taken_as"] is None


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"arm": ["none"] * 3}, {}, "'none'.*'arm'.*labels"),
        ({"arm": [f"text {n}" for n in range(500)]}, {}, "500.*'arm'.*--arm"),
        ({"arm": ["none", "walk", "run"], "available": [1, 1, 0]}, {}, "'run'.*'arm'"),
        ({"arm": ["Z", "Q"]}, {"adapter": {"arm": {"labels": {"Z": "none"}}}}, "index 1: 'Q'"),
        ({"arm": [0, 1, -999]}, {}, "index 2: '-999'.*arm.labels"),
        ({"z": [1, 2]}, {"outcome": "time"}, "'time'.*time.*outcome"),
        ({"outcome": [3, 3]}, {}, "'outcome'.* 3 .*--outcome"),
        ({"outcome": ["low", "high"]}, {}, "'outcome', index 0"),
        ({"outcome": [0, 1]}, {"adapter": {"outcome": {"log_offset": 0}}}, "index 0: '0'.*log_offset"),
        ({"outcome": [5, 3000, -999]}, {}, "--missing=-999"),
        ({"available": [0, 0]}, {}, r"2 \(unavailable\)"),
        ({"probability": [0.5, 0]}, {}, "'probability', index 1: '0'"),
        ({"z": [1, 1]}, {"covariates": "z"}, "'z'.* 1.0 "),
        ({"z": [1, 2, "x"]}, {"covariates": "z"}, "'z', index 2"),
        ({"z": [1, 2]}, {"covariates": "time"}, "'time'.*trend"),
        ({"z": [1, 2]}, {"baseline": "nome"}, "'nome'.*'none'"),
        ({"z": [1, 2]}, {"outcome": "steps"}, "'steps'"),
        ({"z": [1, 2]}, {"adapter": "hartsteps"}, "'heartsteps'"),
        ({"z": [1, 2]}, {"adapter": {"outcome": {"colum": "z"}}}, "'colum'.*'column'"),
        ({"z": [1, 2]}, {"adapter": {"outcome": {"log_offset": "z"}}}, "outcome.log_offset.*'z'"),
        ({"z": [1, 2]}, {"adapter": {"outcome": {"before": "z"}}}, "outcome.before.*outcome.after"),
        ({"z": [1, 2]}, {"adapter": {"arm": {"available": "z"}}}, r"'available'.*\[arm\].*\[section\]"),
        ({"z": [1, 2]}, {"adapter": {"format_version": 4}}, "version 4"),
        (
            {"z": [1, 2]},
            {"adapter": {"probability": {"arms": {"none": 0.5, "walk": 0.2}}}},
            "probability.arms.* 0.7 ",
        ),
        (
            {"x": [1, 0], "y": [1, 0]},
            {"adapter": {"arm": {"flags": {"a": "x", "b": "y"}}}},
            "'x'.*'y'.*index 0",
        ),
    ],
)
def test_bad_input_is_refused(columns, options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.read_log(one_person(**columns), **options)


def test_missing_codes_can_be_declared_or_denied():
    frame = one_person(outcome=[5, 3000, -999])
    assert rb.read_log(frame, missing=-999).set_aside == {"no outcome": 1}
    assert rb.read_log(frame, missing="NA").outcome[2] == -999
    assert rb.read_log(one_person(outcome=[5, 3000, 999])).outcome[2] == 999


@pytest.mark.parametrize(
    ("outcome", "values", "expected"),
    [
        ({"lower_is_better": True}, [3, 5], [-3, -5]),
        ({"lower_is_better": True}, ["yes", "no"], [0, 1]),
        ({"lower_is_better": True, "log_offset": 1}, [0, 1], [0, -np.log(2)]),
        ({"drop": "since_last"}, [9, 7, None, 8, 5, 1], [np.nan, 2, np.nan, -1, np.nan, 4]),
        ({"drop": "until_next"}, [9, 7, None, 8, 5, 1], [2, -1, np.nan, np.nan, 4, np.nan]),
    ],
)
def test_outcomes(outcome, values, expected):
    frame = one_person(outcome=values, participant=list("aaaabb")[: len(values)])
    frame["arm"] = ["none", "walk", "walk", "none", "none", "walk"][: len(values)]
    np.testing.assert_allclose(rb.read_log(frame[::-1], adapter={"outcome": outcome}).outcome, expected)


def test_the_probability_of_sending():
    frame = one_person(arm=["none", "walk", "stand"], probability=[0.6, 0.8, 0.4])
    sending = {"of": "sending", "shares": {"walk": 0.75, "stand": 0.25}}
    np.testing.assert_allclose(
        rb.read_log(frame, adapter={"probability": sending}).probability, [0.4, 0.6, 0.1]
    )
    with pytest.raises(rb.InputError, match="shares"):
        rb.read_log(frame, adapter={"probability": {"of": "sending"}})


def test_a_probability_of_sending_does_not_pass_for_that_of_the_arm_received():
    constant = rb.read_log(one_person(probability=[0.6] * 4))
    assert np.isnan(constant.probability).all()
    assert note_fields(constant, "constant_probability_not_used")["probability"] == 0.6
    rng = np.random.default_rng(0)
    sending = rng.uniform(0.55, 0.9, 2000)
    sent = rng.random(2000) < sending
    frame = one_person(arm=sent, probability=sending)
    assert "probability_disagrees_with_arm" in noted(rb.read_log(frame))
    received = frame.assign(probability=np.where(sent, sending, 1 - sending))
    assert "probability_disagrees_with_arm" not in noted(rb.read_log(received))


def test_every_row_is_counted_once():
    frame = sample_frame().assign(mood=["good", "bad"] * 12)
    for row, column in enumerate(["participant", "time", "arm", "outcome", "outcome", "mood"]):
        frame.loc[row, column] = None
    summary = rb.read_log(frame, covariates=["mood"]).summary()
    once = dict.fromkeys(["no participant", "no time", "no arm", "no outcome", "no covariate mood"], 1)
    assert summary["set_aside"] == {**once, "unavailable": 3}
    assert (summary["rows"], summary["rows_used"]) == (24, 16)


def test_an_overlooked_availability_column_is_pointed_out():
    unread = note_fields(rb.read_log(one_person(avail=[1, 0])), "likely_column_not_read")
    assert (unread["column"], unread["role"]) == ("avail", "available")


def test_a_version_1_adapter_still_reads():
    frame = pd.DataFrame(
        {"id": 1, "day": [1, 1, 2], "slot": ["am", "pm", "pm"], "code": [0, 1, 2], "pain": [1, 0, -999]}
    ).assign(ok=1, p=0.6, site=[1, 2, 2])
    frame = pd.concat([frame, frame.assign(id=2, pain=3)])
    log = rb.read_log(frame, adapter=SAVED / "adapter_v1.toml")
    assert (log.arms, log.info.model) == (("none", "walk", "stand"), "robust")
    assert (log.time[:3].tolist(), log.covariates["site"][0]) == ([0, 1, 3], "1")
    np.testing.assert_allclose(log.outcome[:3], [-np.log(2), 0, np.nan])
    np.testing.assert_allclose(log.probability[:3], [0.4, 0.3, 0.3])


def test_a_version_2_adapter_still_reads():
    frame = one_person(outcome=[1, 2, 8, 9, 5, 3], mood=[8, 9, 1, 2, -1, 3], site=[1, 1, 1, 2, 2, 2])
    log = rb.read_log(frame, adapter=SAVED / "adapter_v2.toml")
    assert log.set_aside == {"no outcome": 2, "no covariate mood": 1}
    assert (log.info.moderators, log.covariates["site"][0]) == (("site",), "1")


def test_an_adapter_extends_its_neighbour_but_not_itself(tmp_path):
    (tmp_path / "base.toml").write_text('outcome = { column = "y", log_offset = 1 }')
    (tmp_path / "own.toml").write_text('extends = "base.toml"\noutcome = "z"')
    assert rb.read_log(one_person(z=[0, 1]), adapter=tmp_path / "own.toml").info.outcome_label == "log(z + 1)"
    (tmp_path / "base.toml").write_text('extends = "own.toml"')
    with pytest.raises(rb.InputError, match=r"base\.toml.*`extends`"):
        rb.read_log(one_person(z=[0, 1]), adapter=tmp_path / "own.toml")


def test_the_quirks_of_the_official_heartsteps_file(tmp_path):
    invented = """\
user.index,decision.index.nogap,avail,send,send.active,send.sedentary,jbsteps30pre.zero,jbsteps30.zero
1,0.0,True,False,,,1,10
1,,False,False,False,False,2,20
1,1.0,True,True,True,,3,30
1,2.0,False,True,True,False,4,40
1,3.0,True,,,,5,50
1,4.0,True,True,False,False,6,60
1,5.0,True,True,False,True,7,70
"""
    log = read_text(tmp_path, invented, adapter="heartsteps")
    assert log.played.tolist() == [[0, 1, 1, 0, 0, 2]]
    assert log.set_aside == {"no time": 1, "unavailable": 1, "no arm": 2}
    assert note_fields(log, "sent_while_unavailable") == {"rows": 1}


def test_the_templates():
    stamps = ["2024-03-01 16:30", "2024-03-04 09:00"]
    desk = one_person(
        timestamp=stamps, message=["none", "move"], sitting_before=[30, 25], sitting_after=[28, 5]
    )
    log = rb.read_log(desk, adapter="workplace")
    assert (log.time.tolist(), log.outcome.tolist()) == ([0, 129], [2, 20])
    prompts = ["engagement", "openness", "awareness", "engagement"]
    mood = one_person(
        day=[1, 1, 2, 3], slot=["Morning", "evening"] * 2, prompt=prompts, depression=[9, 7, 8, 4]
    )
    log = rb.read_log(mood, adapter="bipolar")
    assert (log.played.tolist(), log.outcome[1:].tolist()) == ([[2, 0, 1, -1, -1, 2]], [2, -1, 4])


def test_heartsteps():
    path = shared_log("heartsteps_v1.csv")
    log, raw = (rb.read_log(path, adapter=name) for name in ("heartsteps", "heartsteps_steps"))
    assert log.summary()["arms"] == {"none": 2467, "walking": 2015, "antisedentary": 1579}
    frame = pd.read_csv(path).sort_values(["user.index", "decision.index.nogap"])
    np.testing.assert_array_equal(raw.outcome, frame["jbsteps30.zero"])
    np.testing.assert_allclose(log.outcome, np.log(frame["jbsteps30.zero"] + 0.5))
    np.testing.assert_allclose(raw.covariates["jbsteps30pre.zero"], np.log(frame["jbsteps30pre.zero"] + 0.5))
    assert (raw.info.model, raw.info.decisions_per_day) == ("hurdle", 5)
    assert_same_rows(rb.read_log(frame, adapter="heartsteps"), log)


def test_drink_less():
    summary = rb.read_log(shared_log("drink_less.csv"), adapter="drink_less").summary()
    assert (summary["participants"], summary["rows_used"]) == (349, 10_470)
    assert summary["arm_means"] == pytest.approx({"none": 0.036, "standard": 0.131, "new": 0.122}, abs=5e-4)


def test_mrtanalysis():
    log = rb.read_log(shared_log("data_mimicHeartSteps.rda"), adapter="mrtanalysis")
    np.testing.assert_allclose(log.probability[log.used], np.where(log.arm[log.used] == 1, 0.6, 0.4))


def with_unavailable_rows(**columns):
    frame = rb.simulate(participants=8, decisions=40, availability=0.7, seed=1).log.to_frame()
    extra = {name: make(frame) for name, make in columns.items()}
    return frame.assign(outcome=frame["outcome"].fillna(0), **extra).drop(
        columns=["available", "probability"]
    )


@pytest.mark.parametrize(
    ("make", "value_means_false"),
    [
        (lambda frame: frame["available"], True),
        (lambda frame: ~frame["available"], False),
    ],
)
def test_unread_availability_is_found_by_its_values_and_follows_the_log(make, value_means_false, tmp_path):
    log = rb.read_log(with_unavailable_rows(can_send=make))
    warning = the_finding(log.info.warnings, "availability_not_read")
    assert (warning.fields["column"], warning.fields["value_means_false"]) == ("can_send", value_means_false)
    assert codes(log.summary()["notes"])[0] == warning.code
    log.save(tmp_path / "log.csv")
    for use in (rb.wcls, rb.build_model):
        with pytest.warns(rb.RogueWarning, match="'can_send'"):
            use(rb.read_log(tmp_path / "log.csv"))


def test_other_two_valued_columns_are_not_taken_for_availability():
    frame = with_unavailable_rows(
        sent=lambda frame: frame["arm"] != "none",
        opened=lambda frame: (frame["arm"] != "none") & (frame["outcome"] > 0),
        weekend=lambda frame: frame["time"] % 7 > 4,
    )
    assert rb.read_log(frame).info.warnings == ()
