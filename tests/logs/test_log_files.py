"""Every format, and files as people save them, give the rows of the clean file or a message."""

import gzip
import re
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from log_samples import assert_same_rows, note_fields, one_person, read_text, sample_frame

import rogue_bayes as rb

FRAME = sample_frame()
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = FRAME.to_csv(index=False, sep=";", decimal=",")

RESAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "thousands points": re.sub(r";(-?\d)(\d{3}),", r";\1.\2,", EUROPEAN),
    "thousands spaces": re.sub(r";(-?\d)(\d{3}),", ";\\1\u00a0\\2,", EUROPEAN),
    "thousands commas": FRAME.assign(outcome=FRAME.outcome.map("{:,}".format)).to_csv(index=False),
    "typographic minus": CLEAN.replace("-", "−"),
    "percentages": CLEAN.replace(",0.5\n", ",50%\n").replace(",0.25\n", ",25%\n"),
    "sep line": "sep=;\n" + EUROPEAN,
    "header case and spaces": HEADER.upper().replace(",", " ,") + "\n" + BODY,
    "title rows": "Pilot, wave 1\n# exported today\n,,,,,\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\nZoë,0", "\n\n   \n,,,,,\nZoë,0") + ",,,,,\n\n",
    "index column": FRAME.to_csv(),
    "write.table": HEADER.replace(",", " ") + "\n" + FRAME.to_csv(header=False, sep=" "),
    "trailing separator": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "padded quotes": FRAME.to_csv(index=False, quoting=1).replace('","', '", "'),
    "remark over two lines": FRAME.assign(remark="one,\ntwo").to_csv(index=False),
    "yes and no": CLEAN.replace("True", "Yes").replace("False", "n"),
    "whole numbers with a point": FRAME.astype({"time": float, "available": float}).to_csv(index=False),
    "arm respelled": CLEAN.replace("walk", " Walk.", 1),
    "unsorted": FRAME.sample(frac=1, random_state=1).to_csv(index=False),
    "totals row": CLEAN + "Total,,,9999.5,,\n",
    "totals row with a summed time": CLEAN + "Total,84,,9999.5,,8\n",
    "invisible differences in an ID": CLEAN.replace("Zoë,1", "Zoe\u0308\u200b\u00a0,1"),
    "units row": f"{HEADER}\n,,,steps,,\n{BODY}",
    "files joined": CLEAN.replace("Zoë,0", f"{HEADER}\nZoë,0"),
    "code fence": f"```csv\n{CLEAN}```\n",
}
NUMERIC = FRAME.astype({"available": int})
PLAIN = FRAME.astype({"participant": object, "arm": object})
WRITERS = {
    "log.xlsx": lambda path: FRAME.to_excel(path, startrow=2, startcol=1),
    "log.parquet": FRAME.set_index(["participant", "time"]).to_parquet,
    "log.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "log.json": lambda path: FRAME.to_json(path, orient="records"),
    "log.tsv.gz": lambda path: FRAME.to_csv(path, sep="\t"),
    "log.rds": lambda path: rdata.write_rds(path, PLAIN),
    "log.rda": lambda path: rdata.write_rda(path, {"log": PLAIN}),
    "log.sav": lambda path: pyreadstat.write_sav(NUMERIC, path),
    "log.zsav": lambda path: pyreadstat.write_sav(NUMERIC, path, compress=True),
    "log.dta": lambda path: pyreadstat.write_dta(NUMERIC, path),
    "log.xpt": lambda path: pyreadstat.write_xport(NUMERIC, path),
}


def test_the_clean_log_is_read_cell_for_cell():
    read = rb.read_log(FRAME).to_frame()
    assert read.to_dict("list") == FRAME.to_dict("list")


@pytest.mark.parametrize("way", RESAVED)
def test_a_resaved_file_gives_the_same_rows(way, tmp_path):
    assert_same_rows(read_text(tmp_path, RESAVED[way]), rb.read_log(FRAME))


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_a_frame_may_have_any_dtypes_and_column_names(backend):
    frame = FRAME.convert_dtypes(dtype_backend=backend).astype({"arm": "category"})
    log = rb.read_log(frame.rename(columns={"time": 1}), time=1)
    assert_same_rows(log, rb.read_log(FRAME))


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_rows(name, tmp_path):
    WRITERS[name](str(tmp_path / name))
    assert_same_rows(rb.read_log(tmp_path / name), rb.read_log(FRAME))


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gets_a_message(name, tmp_path):
    WRITERS[name](str(tmp_path / name))
    with pytest.raises(rb.InputError, match=name):
        read_text(tmp_path, (tmp_path / name).read_bytes()[:70], name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Zoë,8,walk", "Row 26 .* 3 "),
        (CLEAN + "Zoë,8,walk,1,5,True,0.25\n", "Row 26 .* 7 "),
        (CLEAN.replace("Zoë,1", '"Zoë,1'), "Row 19 "),
        ("Title\n\n" + CLEAN + "\nZoë,8,walk,about 5,1,0.25\n", "'outcome', row 29: 'about 5'"),
        (CLEAN + "Zoë,8,walk,#DIV/0!,1,0.25\n", "'outcome', row 26.*--missing"),
        (CLEAN + "Zoë,8,walk,inf,1,0.25\n", "row 26: 'inf'"),
        (CLEAN + 'Zoë,8,walk,"1,5",1,0.25\n', "row 26: '1,5'.*--decimal"),
        (CLEAN + "Zoë,8,walk,5,maybe,0.25\n", "'available', row 26"),
        (CLEAN + "Zoë,8,walk,5,1,25\n", "'probability', row 26"),
        (CLEAN + "Zoë,7,walk,5,1,0.25\n", "'Zoë'.*'7'.*'time'.*row 25.*row 26"),
        (CLEAN.replace("available", "outcome"), "Columns 4 and 5"),
        (re.sub(r"\n[^,]+(,[1-7],)", r"\n\1", CLEAN), "Column 'participant'"),
        (b"\0\1\2" * 50, "NUL"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_bad_file_is_refused_with_its_column_and_row(content, message, tmp_path):
    with pytest.raises(rb.InputError, match=message):
        read_text(tmp_path, content)


def test_only_local_files_are_opened(tmp_path):
    for source in ("scheme://log.csv", str(tmp_path)):
        with pytest.raises(rb.InputError, match=re.escape(source)) as refusal:
            rb.read_log(source)
        assert refusal.value.__cause__ is None  # it was refused without trying to open it
    with pytest.raises(rb.InputError, match="absent") as refusal:
        rb.read_log(tmp_path / "absent")
    assert isinstance(refusal.value.__cause__, FileNotFoundError)


def test_an_unknown_code_page_matters_only_in_columns_that_are_read(tmp_path):
    russian = one_person(arm=["none", "ходьба"] * 2).to_csv().encode("cp1251")
    with pytest.raises(rb.InputError, match=r"'arm', row 3.*--encoding"):
        read_text(tmp_path, russian)
    assert read_text(tmp_path, russian, encoding="cp1251").arms == ("none", "ходьба")
    assert read_text(tmp_path, one_person(remark=["ходьба"] * 4).to_csv().encode("cp1251")).used.all()


@pytest.mark.parametrize(("cell", "decimal", "value"), [("1.234", ",", 1234), ("1,234", ",", 1.234)])
def test_an_ambiguous_number_needs_an_option_or_evidence(cell, decimal, value, tmp_path):
    frame = one_person(outcome=["7", cell])
    with pytest.raises(rb.InputError, match=r"row 3.*--decimal"):
        read_text(tmp_path, frame.to_csv(sep=";"))
    assert read_text(tmp_path, frame.to_csv(sep=";"), decimal=decimal).outcome[1] == value
    assert read_text(tmp_path, frame.assign(probability="0,5").to_csv(sep=";")).outcome[1] == value


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "NULL", ".", ".a", "#N/A", "None"])
def test_spellings_of_missing(spelling, tmp_path):
    log = read_text(tmp_path, one_person(outcome=["1", "2", spelling]).to_csv())
    assert log.set_aside == {"no outcome": 1}


def test_ids_stay_text(tmp_path):
    ids = ["01", "1", "1e5", "9007199254740993", "NA"]
    log = read_text(tmp_path, one_person(participant=ids).to_csv())
    assert sorted(log.participants) == ids
    assert note_fields(log, "ids_look_alike") == {"participant_ids": ["01", "1"]}
    assert note_fields(log, "id_may_mean_missing") == {"participant": "NA"}
    assert rb.read_log(one_person(participant=[10.0, 2.0, np.nan])).participants == ("2", "10")


def test_a_mistyped_id_is_pointed_out(tmp_path):
    log = read_text(tmp_path, CLEAN.replace("Zoë,1", "Zo,1"))
    assert note_fields(log, "id_may_be_mistyped") == {"participants": 1, "participant": "Zo"}


def test_the_sheet_is_found_or_asked_for(tmp_path):
    path = tmp_path / "log.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["a pilot"]}).to_excel(book, sheet_name="Read me")
        FRAME.to_excel(book, sheet_name="first")
    assert len(rb.read_log(path).time) == 24
    with pd.ExcelWriter(path, mode="a") as book:
        FRAME[:16].to_excel(book, sheet_name="second")
    with pytest.raises(rb.InputError, match=r"first, second.*--sheet"):
        rb.read_log(path)
    assert len(rb.read_log(path, sheet="second").time) == 16


def test_an_uncalculated_formula_is_not_taken_for_a_missing_value(tmp_path):
    FRAME.to_excel(tmp_path / "log.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "log.xlsx")
    book.active["D3"] = "=1+1"
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(rb.InputError, match=r"row 3: '=1\+1'"):
        rb.read_log(tmp_path / "log.xlsx")


def test_value_labels_name_arms_and_categories_but_leave_the_outcome(tmp_path):
    frame = one_person(arm=[1, 2, 1, 2], outcome=[1, 2, 3, 3], site=[1, 1, 2, 2])
    labels = {"arm": {1: "walk", 2: "control"}, "outcome": {1: "low"}, "site": {1: "east", 2: "west"}}
    pyreadstat.write_sav(frame, str(tmp_path / "log.sav"), variable_value_labels=labels)
    log = rb.read_log(tmp_path / "log.sav", covariates=["site"])
    assert log.to_frame()[["arm", "outcome", "site"]].iloc[0].tolist() == ["walk", 1, "east"]


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(rb.InputError, match=r"rogue-bayes\[formats\]"):
        read_text(tmp_path, "x", "log.rds")
