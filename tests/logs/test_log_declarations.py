"""What a file declares is used, or reading stops and names it. R wrote the files called kinds*."""

import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
from log_samples import FILES, assert_same_rows, note_fields, noted, one_person, read_text
from numpy.testing import assert_array_equal

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._logs.trial_log import without_covariates

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
KINDS = FILES / "kinds.rds"
CHICAGO = pd.to_datetime([f"2024-06-0{day} {hour}:00" for day in (3, 4) for hour in (9, 21)]).tz_localize(
    "America/Chicago"
)
BY_SLOT = {"column": "time", "slot": "slot"}


@pytest.mark.parametrize("name", ["integer64.rds", "haven_labels.rds", "latin1_text.rds", "posixct.rds"])
def test_an_r_file_gives_the_clean_log(name):
    log = rb.read_log(FILES / name, adapter={"time": BY_SLOT} if name == "posixct.rds" else None)
    assert_same_rows(log, rb.read_log(FILES / "clean.csv"))


@pytest.mark.parametrize(
    ("name", "rows", "used"),
    [
        ("list_column.rds", 240, 240),
        ("na_time.rds", 240, 239),
        ("decimal.parquet", 120, 102),
        ("short_rows.csv", 240, 200),
    ],
)
def test_an_ordinary_file_is_read(name, rows, used):
    summary = rb.read_log(FILES / name).summary()
    assert (summary["rows"], summary["rows_used"]) == (rows, used)


@pytest.mark.parametrize(
    "name", ["kinds.rds", "kinds_version2.rds", "kinds_ascii.rds", "kinds_list.rds", "kinds.RData"]
)
def test_every_way_that_r_saves(name):
    log = rb.read_log(FILES / name)
    assert (log.participants, log.arms, log.arm.tolist()) == (("Zoë",), ("none", "walk"), [1, 0] * 3)
    assert_array_equal(log.outcome, [1.5, np.nan, 3, 4, 5, 6])
    assert log.set_aside == {"unavailable": 1, "no outcome": 1}


def test_an_r_matrix():
    assert rb.read_log(FILES / "kinds_matrix.rds").outcome.tolist() == [4, 3, 2, 1]


@pytest.mark.parametrize(
    "time",
    [
        {"column": "stamp", "slot": "slot"},
        {"column": "unzoned", "slot": "slot", "timezone": "America/Chicago"},
        {"column": "date", "slot": "slot"},
        {"column": "date", "clock": "clock", "every": "12h"},
    ],
)
def test_r_times_across_a_change_of_the_clocks(time):
    assert_array_equal(rb.read_log(KINDS, adapter={"time": time}).time, range(6))


@pytest.mark.parametrize(
    ("column", "values"),
    [("falling", [6, 5, 4, 3, 2, 1]), ("mood", [1, 2, 3, np.nan, np.nan, 5]), ("scaled", np.arange(6) - 2.5)],
)
def test_r_numbers(column, values):
    assert_array_equal(rb.read_log(KINDS, outcome=column).outcome, values)


def test_r_ids_and_text():
    assert rb.read_log(KINDS, participant="long_id").participants == ("9007199254740993",)
    assert rb.read_log(KINDS, participant="as_text").participants == ("7", "100000")
    assert rb.read_log(KINDS, arm="letter").arms == ("none", "walk")
    assert rb.read_log(KINDS, arm="latin1").arms == ("none", "café")
    assert rb.read_log(KINDS, arm="cyrillic", encoding="cp1251").arms == ("none", "ходьба")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arm": "cyrillic"}, "--encoding"),
        ({"outcome": "asked"}, '-1 "Refused"'),
        ({"adapter": {"time": {"column": "unzoned", "slot": "slot"}}}, "'unzoned'.*timezone"),
        *(({"covariates": name}, f"Column '{name}'") for name in ("wide", "nested", "blobs")),
    ],
)
def test_an_r_column_that_cannot_be_used_is_named(options, message):
    with pytest.raises(rb.InputError, match=message):
        rb.read_log(KINDS, **options)


@pytest.mark.parametrize("keep_schema", [True, False])
def test_int96_timestamps_are_instants(keep_schema, tmp_path):
    path = tmp_path / "log.parquet"
    table = pa.Table.from_pandas(one_person(time=CHICAGO, slot=[1, 2] * 2)).replace_schema_metadata()
    pyarrow.parquet.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=keep_schema)
    time = BY_SLOT
    if not keep_schema:
        with pytest.raises(rb.InputError, match="timezone"):
            rb.read_log(path, adapter={"time": time})
        time = BY_SLOT | {"timezone": "America/Chicago"}
    log = rb.read_log(path, adapter={"time": time})
    assert log.time.tolist() == log.outcome.tolist() == [0, 1, 2, 3]


def test_days_in_utc_must_not_split_a_participants_day():
    daily = {"time": {"every": "1d"}}
    evenings = one_person(time=["2024-06-03T23:30Z", "2024-06-05T00:30Z", "2024-06-07T00:10Z"])
    with pytest.raises(rb.InputError, match=r"'time'.*timezone"):
        rb.read_log(evenings, adapter=daily)
    daytimes = one_person(time=["2024-06-03T09:30Z", "2024-06-04T17:00Z"])
    assert "days_end_at_utc_midnight" in noted(rb.read_log(daytimes, adapter=daily))


def test_a_factor_is_categorical_whatever_its_levels(tmp_path):
    log = rb.read_log(FILES / "factor_codes.rds", covariates="site")
    slopes = list(rb.wcls(log, moderators="site").moderation["walk"].values())[1:]
    assert [slope.estimate for slope in slopes] == pytest.approx([3.54, 0.593], abs=5e-3)
    frame = log.to_frame().astype({"site": int}).astype({"site": "category"})
    frame.to_parquet(tmp_path / "log.parquet")
    for source in (frame, tmp_path / "log.parquet"):
        assert_same_rows(rb.read_log(source, covariates="site"), log)
    amounts = {"covariates": [{"column": "site", "categorical": False}]}
    assert rb.read_log(frame, adapter=amounts).covariates["site"].dtype == float


@pytest.mark.parametrize(
    "missing", [{"outcome": [8, 9]}, ["outcome=8", "Outcome=9"], [8, 9], ["Don't know", "missing"]], ids=str
)
def test_labelled_codes_can_be_missing_in_one_column(missing):
    summary = rb.read_log(FILES / "labelled_missing.dta", missing=missing).summary()
    assert (summary["set_aside"], summary["rows_used"]) == ({"no outcome": 5}, 115)
    assert summary["outcome_mean"] == pytest.approx(2.40870, abs=1e-5)


def test_labelled_codes_stop_the_reading_until_each_is_settled(tmp_path, capsys):
    path, adapter = str(FILES / "labelled_missing.dta"), str(tmp_path / "study.toml")
    assert main(["inspect", path]) == 2
    advice = re.search(r'8 "Don\'t know", 9 "Missing".*?give (.*?) \(', capsys.readouterr().err)[1]
    assert main(["inspect", path, *advice.split(), "--write-adapter", adapter]) == 0
    assert rb.read_log(path, adapter=adapter).used.sum() == 115
    with pytest.raises(rb.InputError, match='9 "Missing"'):
        rb.read_log(path, missing=8)
    with pytest.raises(rb.InputError, match=r"'outcom'.*'outcome'"):
        rb.read_log(path, missing="outcom=8")
    assert rb.read_log(path, missing="outcome=NA").used.all()


def labelled(folder, column, values, labels, **options):
    path = str(folder / "log.sav")
    pyreadstat.write_sav(one_person(**{column: values}), path, variable_value_labels={column: labels})
    return rb.read_log(path, **options)


@pytest.mark.parametrize(
    ("column", "values", "labels"),
    [
        ("outcome", [1, 2, 3, 6], {6: "Prefer not to say"}),
        ("outcome", [1, 2, 3, 9], {1: "ei lainkaan", 5: "erittäin", 9: "en osaa sanoa"}),
        ("outcome", [10, 500, 3, -1], {-1: "Flat battery"}),
        ("outcome", [10, 50, 3, 97], {97: "In hospital"}),
        ("arm", [1, 2, 2, 3], {1: "none", 2: "walk", 3: "Unknown"}),
        ("mood", [1, 2, 3, 4], {4: "Not applicable"}),
    ],
)
def test_a_label_that_marks_no_value_is_refused(column, values, labels, tmp_path):
    with pytest.raises(rb.InputError, match=f"--missing {column}={values[-1]}"):
        labelled(tmp_path, column, values, labels, covariates=["mood"] if column == "mood" else [])


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([1, 2, 5, 7], {1: "Not at all", 4: "Somewhat", 7: "Very"}),
        ([1, 2, 3, 9], {1: "Not at all", 9: "Very"}),
        ([-1, 0, 1, 1], {-1: "Worse", 0: "Same", 1: "Better"}),
        ([0, 1, 1, 0], {0: "Skipped", 1: "Taken"}),
        ([0, 20, 30, 100], {0: "None", 100: "Worst"}),
    ],
)
def test_the_points_of_a_scale_are_numbers(values, labels, tmp_path):
    assert labelled(tmp_path, "outcome", values, labels).outcome.tolist() == values


def test_bad_text_in_a_stata_file_matters_only_where_it_is_read(tmp_path):
    path = tmp_path / "log.dta"
    pyreadstat.write_dta(one_person(arm=["none", "gå"], place=["QQQQ"] * 2), str(path))
    path.write_bytes(path.read_bytes().replace(b"QQQQ", "ёжик".encode("cp1251")))
    assert rb.read_log(path).arms == ("none", "gå")
    with pytest.raises(rb.InputError, match="--encoding"):
        rb.read_log(path, participant="place")


def test_spreadsheet_errors_are_all_named():
    with pytest.raises(
        rb.InputError, match=r"'#N/A' in column 'participant', row 50.*'#REF!' in column 'arm', row 5;"
    ):
        rb.read_log(FILES / "error_cells.xlsx")


@pytest.mark.parametrize("cell", ["#REF!", "#NAME?", "#DIV/0!", "#¡VALOR!", "#BEZUG!", "Err:502", "#####"])
@pytest.mark.parametrize("column", ["participant", "arm", "site"])
def test_an_exported_error_is_no_name(cell, column, tmp_path):
    text = one_person(site=list("xyxy")).assign(**{column: ["none", "#1", "none", cell]}).to_csv()
    with pytest.raises(rb.InputError, match=f"column '{column}', row 5"):
        read_text(tmp_path, text, covariates="site")
    assert read_text(tmp_path, text, covariates="site", missing=cell).used.sum() == 3


@pytest.mark.parametrize("cell", ["A3", "C3", "D3"])
@pytest.mark.parametrize("stored", [b"<v></v>", b"<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_refused(cell, stored, tmp_path):
    one_person(time=range(4)).to_excel(tmp_path / "plain.xlsx", index=False, engine="openpyxl")
    book = openpyxl.load_workbook(tmp_path / "plain.xlsx")
    book.active[cell] = "=B1"
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "log.xlsx", "w") as out,
    ):
        for name in plain.namelist():
            out.writestr(name, re.sub(rb"<v ?/>|<v></v>", stored, plain.read(name)))
    with pytest.raises(rb.InputError, match="'=B1'"):
        rb.read_log(tmp_path / "log.xlsx")


def test_short_rows_are_noted_but_a_cut_file_is_caught(tmp_path):
    whole = (FILES / "short_rows.csv").read_bytes()
    assert note_fields(read_text(tmp_path, whole), "short_rows_padded")["rows"] == 160
    with pytest.raises(rb.InputError, match="Row 241"):
        read_text(tmp_path, whole[:-3])
    assert len(read_text(tmp_path, whole.replace(b"\np", b"\n#p")).time) == 240


def test_decimals_are_numbers_in_any_column(tmp_path):
    frame = one_person(arm=[Decimal("0E-10"), Decimal("1.0000000000")], participant=[Decimal("10.00")] * 2)
    for log in (rb.read_log(frame), read_text(tmp_path, frame.to_csv())):
        assert log.arms == ("0", "1")
    assert rb.read_log(frame).participants == ("10",)


def test_an_odd_parquet_column_matters_only_if_it_is_read(tmp_path):
    table = pa.Table.from_pandas(one_person(time=range(2)))
    table = table.append_column("ends", pa.array([2**31 - 1] * 2, pa.date32()))
    pyarrow.parquet.write_table(table, tmp_path / "log.parquet")
    assert rb.read_log(tmp_path / "log.parquet").used.all()
    with pytest.raises(rb.InputError, match="'ends'"):
        rb.read_log(tmp_path / "log.parquet", covariates="ends")


def test_without_covariates_a_missing_one_costs_no_row():
    log = rb.read_log(one_person(mood=[1, 5, None, 2]), moderators="mood")
    assert (log.used.sum(), without_covariates(log).used.sum()) == (3, 4)
    assert without_covariates(log).info.moderators == ()
