"""Logs as apps export them are read rightly, or refused with the option that reads them."""

import json
import re
import shlex
import shutil
import subprocess
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from log_samples import FAULTS, assert_same_rows, note_fields, noted, one_person, read_text
from support import codes, the_finding

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.findings import reason_of

CLEAN = pd.read_csv(FAULTS / "clean.csv")
SURVEYS = pd.read_csv(FAULTS / "two_surveys.csv")
QUALTRICS = {"participant": "PID", "time": "StartDate", "arm": "Condition", "outcome": "Q1"}


def assert_is_clean(log):
    assert log.to_frame()[["participant", "arm", "outcome"]].to_dict("list") == CLEAN.drop(
        columns="time"
    ).to_dict("list")
    assert (log.step == CLEAN.time - 1).all() and not log.info.warnings


def refusal(source, **options):
    with pytest.raises(rb.InputError) as refused:
        rb.read_log(source, **options)
    return reason_of(refused.value)


def drafted(log, folder, flags=""):
    adapter = folder / "study.toml"
    assert main(["inspect", str(log), "--write-adapter", str(adapter), *shlex.split(flags)]) == 0
    return adapter


@pytest.mark.parametrize(
    ("name", "options", "note"),
    [
        ("clean.csv", {}, None),
        ("qualtrics.csv", QUALTRICS, "extra_header_rows"),
        (
            "event_names.csv",
            {"participant": "record_id", "time": "redcap_event_name"},
            "number_taken_from_labels",
        ),
        ("zone_CET.csv", {}, None),
        ("no_time.csv", {"in_order": True}, None),
        ("date_range.sav", {}, None),
        ("two_surveys.csv", {"time": "stamp", "where": {"survey": "mood"}}, "rows_not_selected"),
        ("classed_list.rds", {"sheet": "*", "participant": "sheet"}, "tables_stacked"),
    ],
)
def test_an_export_gives_the_clean_log(name, options, note):
    log = rb.read_log(FAULTS / name, **options)
    assert_is_clean(log)
    assert note is None or note in noted(log)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("n_of_1.csv", "--one-participant"),
        ("no_time.csv", "--in-order"),
        ("two_surveys.csv", "--where survey=mood"),
        ("classed_list.rds", r"6 tables.*--sheet '\*'"),
    ],
)
def test_a_refusal_names_the_option_that_reads_the_file(name, advice):
    assert re.search(advice, refusal(FAULTS / name))


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("two_surveys.csv", ""),
        ("two_surveys.csv", "--time stamp"),
        ("no_time.csv", "--in-order"),
        ("event_names.csv", ""),
        ("qualtrics.csv", "--outcome Q1"),
    ],
)
def test_a_drafted_adapter_gives_the_clean_log(name, flags, tmp_path):
    assert_is_clean(rb.read_log(FAULTS / name, adapter=drafted(FAULTS / name, tmp_path, flags)))


# Extra header rows


def test_no_draft_takes_a_surveys_own_id_for_the_outcome(tmp_path):
    assert 'column = "ResponseId"' not in drafted(FAULTS / "qualtrics.csv", tmp_path).read_text()
    assert "--outcome ResponseId" not in refusal(FAULTS / "qualtrics.csv")


@pytest.mark.parametrize("extra_rows", [1, 2])
def test_extra_header_rows_are_known_in_any_language_and_format(extra_rows, tmp_path):
    frame = pd.read_csv(FAULTS / "qualtrics.csv")
    frame.loc[0] = ["開始日", "回答ID", "PID", "Bedingung", "Wie geht es Ihnen,\nvon 1 bis 7?"]
    frame = frame.drop(index=1) if extra_rows == 1 else frame
    frame.to_csv(tmp_path / "log.csv", index=False)
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    for source in (frame, tmp_path / "log.csv", tmp_path / "log.xlsx"):
        log = rb.read_log(source, **QUALTRICS)
        assert_is_clean(log)
        assert note_fields(log, "extra_header_rows")["rows"] == extra_rows


def test_a_first_decision_with_slips_is_not_taken_for_a_header():
    frame = CLEAN.astype(str)
    frame.loc[0, ["time", "outcome"]] = ["first", "five"]
    assert "'first'" in refusal(frame)


# Choosing rows


def test_where_counts_what_it_leaves_out(capsys):
    flags = "--where survey=Mood --where participant=p1 --where participant=p2 --json"
    assert main(["inspect", str(FAULTS / "two_surveys.csv"), *flags.split()]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["rows"], summary["rows_used"]) == (144, 24)
    assert summary["set_aside"] == {"other survey": 72, "other participant": 48}


def test_where_takes_numbers_and_adds_to_an_adapters():
    log = rb.read_log(SURVEYS, adapter={"where": {"survey": "mood"}}, where={"time": [1.0, 2]})
    assert len(log.time) == 12


def test_a_saved_log_keeps_its_settings_when_where_drops_their_row(tmp_path):
    rb.read_log(CLEAN, baseline="walk").save(tmp_path / "log.csv")
    assert rb.read_log(tmp_path / "log.csv", where={"participant": "p2"}).baseline == "walk"


@pytest.mark.parametrize(("where", "named"), [({"survey": "mod"}, "'mood'"), ({"survy": "mood"}, "'survey'")])
def test_a_slip_in_where_is_refused(where, named):
    assert named in refusal(SURVEYS, where=where)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (SURVEYS, {"time": "stamp"}),
        (SURVEYS, {"in_order": True}),
        (SURVEYS.assign(outcome=SURVEYS.outcome.fillna(2)), {"time": "stamp"}),
        (SURVEYS.assign(arm=SURVEYS.arm.where(SURVEYS.survey == "mood")), {"time": "stamp"}),
    ],
)
def test_two_rows_for_each_decision_raise_a_warning_that_follows_the_log(frame, options, tmp_path):
    log = rb.read_log(frame, **options)
    doubt = the_finding(log.info.warnings, "decisions_have_several_rows")
    assert doubt.fields == {"column": "survey", "values": ["mood", "context"]}
    log.save(tmp_path / "log.csv")
    assert codes(rb.read_log(tmp_path / "log.csv").info.warnings) == [doubt.code]


def test_slots_of_a_day_are_not_taken_for_surveys():
    rng = np.random.default_rng(0)
    frame = SURVEYS.rename(columns={"survey": "slot"}).assign(arm=rng.choice(["none", "walk"], 144))
    assert refusal(frame).code != "duplicates_differ_in_column"
    assert not rb.read_log(frame, time="stamp").info.warnings
    # The arm is held all day here, and outcomes are missing at random.
    held = one_person(
        arm=np.repeat(["none", "walk"] * 10, 12),
        outcome=np.where(rng.random(240) < 0.3, np.nan, rng.random(240) * 9),
        hour=np.tile(range(12), 20),
    )
    assert not rb.read_log(held).info.warnings


# Logs with no IDs or no times


def test_one_persons_diary(tmp_path):
    path = FAULTS / "n_of_1.csv"
    log = rb.read_log(path, one_participant=True)
    assert (len(log.participants), log.used.sum()) == (1, 30)
    assert_same_rows(rb.read_log(path, adapter=drafted(path, tmp_path, "--one-participant")), log)
    bare = "arm,outcome\nnone,1\n,\nwalk,2\narm,outcome\nnone,3\n"
    log = read_text(tmp_path, bare, one_participant=True, in_order=True)
    assert (log.time.tolist(), log.set_aside) == ([0, 1, 2], {"repeated header": 1})


def test_several_people_are_not_silently_taken_for_one():
    options = {"one_participant": True, "in_order": True}
    assert "--one-participant" in refusal(CLEAN, **options)
    log = rb.read_log(CLEAN.rename(columns={"participant": "user_id"}), **options)
    unread = [note.fields["column"] for note in log.info.notes if note.code == "likely_column_not_read"]
    assert unread == ["user_id", "time"]


def test_in_order_follows_each_person_through_interleaved_rows():
    assert_is_clean(rb.read_log(CLEAN.sort_values("time", kind="stable").drop(columns="time"), in_order=True))


def test_an_option_displaces_an_adapters_but_two_may_not_contradict():
    assert_is_clean(rb.read_log(CLEAN, adapter={"time": "absent"}, in_order=True))
    assert_is_clean(rb.read_log(CLEAN, adapter={"one_participant": True}, participant="participant"))
    assert "in_order" in refusal(CLEAN, time="day", in_order=True)


# Labels and zones


@pytest.mark.parametrize(
    "label",
    [
        lambda row: f"day_{(row.time - 1) % 3 + 1}_week_{(row.time - 1) // 3 + 1}",
        lambda row: f"day_{row.time}_arm_{1 + (row.participant > 'p3')}",
        lambda row: "baseline" if row.time == 1 else f"visit {row.time}",
    ],
)
def test_labels_that_vary_in_more_ways_need_their_order(label, tmp_path):
    frame = CLEAN.assign(time=CLEAN.apply(label, axis=1))
    order = refusal(frame).fields["order"]
    assert_is_clean(rb.read_log(frame, adapter={"time": {"order": order}}))
    frame.to_csv(tmp_path / "log.csv")
    assert_is_clean(rb.read_log(frame, adapter=drafted(tmp_path / "log.csv", tmp_path)))


def test_a_skipped_label_is_a_gap():
    log = rb.read_log(one_person(time=["Day 10", "day 2", "Day 1", "Day 3"]))
    assert log.time.tolist() == [1, 2, 3, 10]


@pytest.mark.parametrize(
    ("zone", "form", "timezone"),
    [
        ("Europe/Berlin", "%Y-%m-%d %H:%M:%S %Z", None),
        ("Europe/Lisbon", "%Y-%m-%dT%H:%M:%S%Z", None),
        ("America/New_York", "%b %d, %Y %I:%M %p %Z", None),
        ("Europe/Berlin", "%a %b %d %H:%M:%S %Z %Y", None),
        ("Europe/Berlin", "%a %b %d %Y %H:%M:%S GMT%z (%Z)", None),
        ("America/Chicago", "%Y-%m-%d %H:%M %Z", "America/Chicago"),
        ("Europe/London", "%Y-%m-%d %H:%M %Z", "Europe/London"),
    ],
)
def test_a_zones_abbreviation_places_times_across_a_change_of_the_clocks(zone, form, timezone):
    hours = pd.date_range("2024-10-26", "2024-11-04", freq="h", tz=zone)
    frame = one_person(time=hours.strftime(form))
    if timezone:
        assert re.search("(CST|BST), which is ambiguous.*timezone", refusal(frame))
    log = rb.read_log(frame, adapter={"time": {"every": "1h", "timezone": timezone}})
    assert log.time.tolist() == log.outcome.tolist() == list(range(len(hours)))


# A wide layout


def wide_forms():
    wide = pd.read_csv(FAULTS / "wide.csv")
    yield wide
    yield wide.rename(columns=lambda name: re.sub(r"(\w+)_(\d+)", lambda m: f"day{m[2]:0>2}_{m[1]}", name))
    yield wide.rename(columns=lambda name: name.replace("_", ""))


@pytest.mark.parametrize("wide", list(wide_forms()))
def test_the_line_of_pandas_reshapes_a_wide_table(wide):
    in_pandas, _ = refusal(wide).fields["code"]
    names = {"pd": pd, "wide": wide}
    exec(in_pandas.removeprefix("pandas: "), names)
    assert_is_clean(rb.read_log(names["long"]))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("wide", list(wide_forms()))
def test_the_line_of_r_reshapes_a_wide_table(wide, tmp_path):
    wide.to_csv(tmp_path / "wide.csv", index=False)
    _, in_r = refusal(tmp_path / "wide.csv").fields["code"]
    script = f'wide <- read.csv("wide.csv"); {in_r.removeprefix("R: ")}; write.csv(long, "long.csv")'
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    assert_is_clean(rb.read_log(tmp_path / "long.csv"))


def test_numbered_items_are_no_wide_layout():
    items = dict.fromkeys(["Q1_1", "Q1_2", "Q2_1", "Q2_2"], 3)
    for frame in (CLEAN.drop(columns="outcome"), pd.read_csv(FAULTS / "n_of_1.csv")):
        assert refusal(frame.assign(**items)).code != "wide_layout"


# Codes for a missing value


def test_an_apps_codes_do_not_become_categories():
    path = FAULTS / "sema3.csv"
    app_codes = ["<no-response>", "<not-shown>"]
    stopped = refusal(path, missing={"outcome": app_codes}, covariates="place")
    assert (stopped.fields["column"], stopped.fields["codes"]) == ("place", app_codes)
    log = rb.read_log(path, missing=app_codes, covariates="place")
    assert (log.used.sum(), set(log.covariates["place"][log.used])) == (64, {"home", "work"})
    kept = rb.read_log(path, missing={"outcome": app_codes, "place": "NA"}, covariates="place")
    assert len(set(kept.covariates["place"])) == 4


@pytest.mark.parametrize("code", ["ohne", "-7", "9"])
def test_a_code_of_one_column_is_suspected_among_anothers_words(code):
    frame = one_person(outcome=["1", "2", code, "3"], place=["home", "work", "home", code])
    assert refusal(frame, missing={"outcome": code}, covariates="place").fields["codes"] == [code]


# SAS, SPSS, Stata and Excel


def test_a_transport_file_that_is_cut_off_is_refused(tmp_path):
    assert "cut off" in refusal(FAULTS / "cut.xpt", participant="id")
    for version in (5, 8):
        path = tmp_path / "log.xpt"
        pyreadstat.write_xport(CLEAN.rename(columns={"participant": "id"}), path, file_format_version=version)
        assert_is_clean(rb.read_log(path, participant="id"))
        whole = path.read_bytes()
        for lost in (80, 160, 101):
            path.write_bytes(whole[:-lost])
            assert "cut off" in refusal(path, participant="id")


def test_durations_are_read_in_seconds(tmp_path):
    log = rb.read_log(FAULTS / "duration.sav")
    assert (log.used.sum(), log.outcome[0]) == (72, 5.5 * 3600)
    assert "durations_read_in_seconds" in noted(log)
    frame = one_person(outcome=[90_000.0, 60.0])
    pyreadstat.write_sav(frame, tmp_path / "log.sav", variable_format={"outcome": "TIME8"})
    for source in (tmp_path / "log.sav", frame.assign(outcome=pd.to_timedelta(frame.outcome, unit="s"))):
        assert rb.read_log(source).outcome.tolist() == [90_000, 60]


@pytest.mark.parametrize("kind", ["sav", "dta", "xport", "por"])
def test_dates_and_clocks_keep_their_meaning_in_each_program(kind, tmp_path):
    stamps = pd.Series(pd.to_datetime(["2024-03-04 09:00", "2024-03-04 21:00", "2024-03-06 09:00"]))
    frame = one_person(time=stamps, date=stamps.dt.date, clock=stamps.dt.time)
    path = tmp_path / f"log.{kind.replace('xport', 'xpt')}"
    getattr(pyreadstat, f"write_{kind}")(frame.rename(columns={"participant": "id"}), path)
    for time in ({"column": "time"}, {"column": "date", "clock": "clock"}):
        log = rb.read_log(path, participant="id", adapter={"time": {**time, "every": "12h"}})
        assert log.time.tolist() == [0, 1, 4]


def test_an_impossible_date_is_refused_only_where_it_is_read():
    assert "'consent', row" in refusal(FAULTS / "date_range.sav", time="consent")


def test_far_cells_of_a_worksheet_cost_nothing(tmp_path):
    assert rb.read_log(FAULTS / "coloured_corner.xlsx").used.sum() == 300
    CLEAN.to_excel(tmp_path / "log.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "log.xlsx")
    book.active["XFD1048576"] = "a stray remark"
    book.save(tmp_path / "log.xlsx")
    log = rb.read_log(tmp_path / "log.xlsx")
    assert_is_clean(log)
    assert note_fields(log, "rows_left_out")["first"].fields == {"row": 1_048_576}


def test_an_empty_cell_holds_the_place_of_one_with_no_address(tmp_path):
    CLEAN.assign(gap="x")[["participant", "gap", *CLEAN.columns[1:]]].to_excel(
        tmp_path / "a.xlsx", index=False
    )
    with zipfile.ZipFile(tmp_path / "a.xlsx") as usual, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as terse:
        for name in usual.namelist():
            content = re.sub(rb'<c r="B\d+".*?</c>', b'<c s="0"/>', usual.read(name))
            terse.writestr(name, re.sub(rb'<c r="\w+"', b"<c", content))
    assert_is_clean(rb.read_log(tmp_path / "b.xlsx"))


def test_a_large_cell_of_many_lines_is_read(tmp_path):
    remarks = ["a line, and another\n" * 20_000] + [""] * 71
    assert_is_clean(read_text(tmp_path, CLEAN.assign(remark=remarks).to_csv(index=False)))


def test_a_point_in_a_cell_of_text_may_group_thousands(tmp_path):
    path = tmp_path / "log.xlsx"
    frame = one_person(outcome=["985", "1.212"])
    frame.to_excel(path)
    for source in (path, frame):
        assert "--decimal" in refusal(source)
        assert rb.read_log(source, decimal=",").outcome.tolist() == [985, 1212]
    frame.assign(probability="0,5").to_excel(path)
    assert rb.read_log(path).outcome.tolist() == [985, 1212]
    one_person(outcome=[985, 1.212], probability="0,5").to_excel(path)
    assert rb.read_log(path).outcome.tolist() == [985, 1.212]


# A column that is also a derived term


def test_an_effect_that_changes_with_the_day_is_said_to():
    analysis = rb.analyse(rb.read_log(FAULTS / "day_moderator.csv", moderators="day"), progress=False)
    found = the_finding(analysis.findings, "moderation_by_randomization").fields
    slope = found["slope"]
    assert found["depends"]
    assert (slope.value, slope.lower, slope.upper) == pytest.approx((-0.0195, -0.0283, -0.0106), abs=5e-5)
