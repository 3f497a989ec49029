"""An oversized input is refused, with its limit, before anything large is built."""

import gzip
import json
import struct
import tracemalloc

import pyreadstat
import pytest
from log_samples import one_person, read_text, sample_frame

import rogue_bayes as rb
from rogue_bayes._logs import limits
from rogue_bayes._logs.adapter import FileOptions
from rogue_bayes._logs.tables.formats import read_table


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a b"', " 'a' "])
def test_a_toml_key_of_many_parts_is_refused(part, line, encoding, tmp_path):
    path = tmp_path / "deep.toml"
    path.write_text(line.format(".".join([part] * 1000)), encoding)
    with pytest.raises(rb.InputError, match="limit of 50"):
        rb.load_model(path)
    with pytest.raises(rb.InputError, match="limit of 50"):
        rb.read_log(one_person(outcome=[1, 2]), adapter=path)


def test_a_large_file_is_not_parsed_as_toml(tmp_path):
    (tmp_path / "large.toml").write_text("#" * 1_000_001)
    with pytest.raises(rb.InputError, match="limit is 1,000,000"):
        rb.load_model(tmp_path / "large.toml")


def r_list_of_nulls(count):
    return b"X\n" + struct.pack(">5i", 2, 0x40000, 0x20300, 19, count) + struct.pack(">i", 254) * 10


@pytest.mark.parametrize(
    ("name", "content", "limit"),
    [
        ("log.csv", lambda: ",".join(map(str, range(20_000))) + "\n1,2\n", "16,384"),
        ("log.csv", lambda: ",".join(map(str, range(15_000))) + "\n1,2" * 15_000 + "\n", "200,000,000"),
        ("log.jsonl", lambda: "\n".join(json.dumps({key: 1}) for key in range(30_000)), "16,384"),
        ("log.csv.gz", lambda: gzip.compress(b"\n" * 1_000_000) * 900, "20,000,000"),
        ("log.csv.gz", lambda: gzip.compress(b" " * 1_000_000) * 300, "100,000,000"),
        ("log.rds", lambda: r_list_of_nulls(50_000_000), "1,000,000"),
    ],
    ids=["columns", "cells", "keys", "lines", "packing", "objects"],
)
def test_an_oversized_log_is_refused_with_its_limit(name, content, limit, tmp_path):
    with pytest.raises(rb.InputError, match=f"{name}.*limit is {limit}"):
        read_text(tmp_path, content(), name)


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("log.xlsx", "MAX_WORKBOOK_CELLS"),
        ("log.xlsx", "MAX_FORMATTED_CELLS"),
        ("log.parquet", "MAX_CELLS"),
        ("log.sav", "MAX_CELLS"),
    ],
)
def test_cells_are_counted_in_each_format(name, limit, tmp_path, monkeypatch):
    frame = sample_frame().astype({"available": int})
    frame.to_excel(tmp_path / "log.xlsx")
    frame.to_parquet(tmp_path / "log.parquet")
    pyreadstat.write_sav(frame, tmp_path / "log.sav")
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(rb.InputError, match=r"cells.*limit is 100\."):
        rb.read_log(tmp_path / name)


def test_cells_that_a_file_lacks_take_no_memory(tmp_path):
    records = one_person(outcome=range(2000)).to_dict("records")
    content = "\n".join(json.dumps(record | {f"key{at}": 1}) for at, record in enumerate(records))
    (tmp_path / "log.jsonl").write_text(content)
    tracemalloc.start()
    try:
        read_table(tmp_path / "log.jsonl", [], FileOptions())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 4 * 2000 * 2000  # bytes, which is half of what a pointer to each cell would take


@pytest.mark.parametrize("option", [{"draws": 10**9}, {"tune": 2 * 10**9}, {"chains": 10**6}])
def test_an_endless_run_is_refused_before_sampling(option):
    with pytest.raises(rb.InputError, match="limit is"):
        rb.fit(rb.read_log(sample_frame()), **option)
