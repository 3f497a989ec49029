"""Round trips of a log, its summary, and the `inspect` command."""

import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from log_samples import assert_same_rows, sample_frame
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.transform import Transform
from rogue_bayes._logs import csv_text
from rogue_bayes._logs.saved_netcdf import log_from_dataset, log_to_dataset
from rogue_bayes._logs.tables import delimited
from rogue_bayes._logs.trial_log import LogInfo
from rogue_bayes._logs.validate import require_fittable


def built_log(person="=1+1", arms=("z", "@a", "NA"), level="-x"):
    return rb.TrialLog(
        participants=(person,),
        arms=arms,
        person=np.zeros(6, dtype=np.int64),
        time=np.array([-3, 0, 1, 2, 128, 40_000]),
        arm=np.array([0, 1, 2, -1, 1, 0]),
        outcome=np.array([0.1 + 0.2, -999, 1e-300, 4, np.nan, 6]),
        available=np.array([True] * 5 + [False]),
        probability=np.array([0.2, 0.2, 0.2, np.nan, 1 / 3, 0]),
        covariates={
            "+a/b": np.array([1.5, 2, 3, np.nan, 5, 6]),
            "site": np.array(["1", level, "1", "", "2", "2"], dtype=object),
        },
        info=LogInfo(
            outcome_name="steps",
            outcome_transform=Transform(0.5, 0.0),
            covariate_transforms={"+a/b": Transform(1.0)},
            baseline_is_idle=False,
            decisions_per_day=5,
            model="robust",
            simulated=True,
        ),
    )


@pytest.mark.parametrize("name", ["log.csv", "log.tsv.gz"])
def test_a_saved_log_reads_back_with_no_options(name, tmp_path):
    built_log().save(tmp_path / name)
    read = rb.read_log(tmp_path / name)
    assert_same_rows(read, built_log())
    assert replace(read.info, source="", notes=()) == built_log().info


def test_a_saved_log_takes_the_fast_reader(tmp_path, monkeypatch):
    built_log().save(tmp_path / "log.csv")
    monkeypatch.delattr(delimited, "_read_irregular")
    assert_same_rows(rb.read_log(tmp_path / "log.csv"), built_log())


@pytest.mark.parametrize("separator", [",", "\t"])
def test_the_text_is_what_pandas_would_write(separator, monkeypatch):
    monkeypatch.setattr(csv_text, "_ROWS_AT_ONCE", 700)
    rng = np.random.default_rng(1)
    edges = [0.0, -0.0, 3.0, 1e-4, 9.999e-5, 1e9, 1e10, 1e15, 1e16, 5e-324, np.inf, -np.inf, np.nan]
    numbers = np.r_[edges, rng.normal(size=2000) * 10.0 ** rng.integers(-8, 20, 2000)]
    texts = np.array(["a,b", "a\tb", 'say "é"', "two\nlines", "\r", "", " ", None], dtype=object)
    frame = pd.DataFrame({"x": numbers, "whole": numbers.round(), 'a,"\t': rng.choice(texts, len(numbers))})
    frame = frame.assign(count=frame.index - 5, flag=numbers > 0, single=np.float32(0.1), empty=np.nan)
    expected = frame.to_csv(index=False, sep=separator, lineterminator="\r\n")
    assert "".join(csv_text.csv_text(frame, separator, {})) == expected


def test_a_version_1_log_still_reads():
    assert_same_rows(rb.read_log(SAVED / "log_v1.csv"), built_log())


AWKWARD = st.text("=+-@'\",;# \t\r\n.01aNAé", min_size=1, max_size=5) | st.sampled_from(["NA", "None", "1.0"])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(person=AWKWARD, arms=st.lists(AWKWARD, min_size=3, max_size=3, unique=True), level=AWKWARD)
@example(person="0", arms=[";", "=", "@"], level="0")
def test_any_names_survive_and_none_is_a_formula(person, arms, level, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "awkward.csv"
    log = built_log(person, tuple(arms), level + "x")
    log.save(path)
    assert_same_rows(rb.read_log(path), log)
    with path.open(newline="", encoding="utf-8") as file:
        texts = [row[column] for row in csv.reader(file) for column in (0, 2, 7)]
    assert not any(text.startswith(tuple("=+-@\t\r")) for text in texts)


def test_netcdf_round_trip(tmp_path):
    log = built_log()
    log = replace(log, info=replace(log.info, notes=("é",), dropped={"no time": np.int64(2)}))
    xr.DataTree.from_dict({"log": log_to_dataset(log)}).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        read = log_from_dataset(tree["log"].to_dataset())
    assert_same_rows(read, log)
    assert read.info == log.info
    with pytest.raises(rb.InputError, match="'arm'"):
        log_from_dataset(log_to_dataset(log).drop_vars("arm"))


def test_a_log_with_nothing_usable_has_a_summary_but_no_fit():
    log = replace(built_log(arms=("<b>", "a", "c")), outcome=np.full(6, np.nan))
    assert json.loads(json.dumps(log.summary(), allow_nan=False))["outcome_mean"] is None
    assert log.summary()["simulated"] and "&lt;b&gt;" in log._repr_html_()
    with pytest.raises(rb.InputError, match=r"4 \(no outcome\)"):
        require_fittable(log)


def test_inspect_prints_json_alone_and_imports_nothing_heavy(tmp_path):
    frame = sample_frame()
    frame.to_csv(tmp_path / "log.csv")
    script = """
import sys
import rogue_bayes._logs.trial_log, rogue_bayes._cli.inspect
from rogue_bayes._cli.main import main
assert "pandas" not in sys.modules
main(["inspect", "log.csv", "--json"])
assert not {"pymc", "xarray", "scipy.stats"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True)
    summary, used = json.loads(done.stdout), frame[frame.available]
    assert summary["arms"] == used.arm.value_counts().to_dict()
    assert summary["outcome_mean"] == pytest.approx(used.outcome.mean())


def test_unknown_columns_get_a_guess_and_a_starter_adapter(tmp_path, capsys):
    names = ["User ID", "decision_point", "treatment", "steps_30min", "avail", "prob"]
    log, adapter = str(tmp_path / "log.csv"), str(tmp_path / "study.toml")
    sample_frame().set_axis(names, axis=1).to_csv(log)
    assert main(["inspect", log]) == 2
    assert "--participant 'User ID' --time decision_point --arm treatment" in capsys.readouterr().err
    assert main(["inspect", log, "--write-adapter", adapter]) == 0
    assert_same_rows(rb.read_log(log, adapter=adapter), rb.read_log(sample_frame()))
    assert main(["inspect", log, "--write-adapter", adapter]) == 2
