"""`size`, and the pilot with weekly rates in `simulate` and `design`."""

import json

import numpy as np
import pandas as pd
import pytest

import rogue_bayes as rb
from rogue_bayes._cli.main import main

SIMULATE = "simulate --participants 6 --decisions 30 --out log.csv"
PILOT = "design --participants 20 --decisions 40 --effect 1 --arms 2 --persistence 0.9 --sigma 1"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_size(capsys):
    words = "size --days 42 --decisions-per-day 5 --probability 0.4 --availability 0.7 --effect 0.1 --json"
    assert main([*words.split(), "--peak-day", "29"]) == 0
    assert json.loads(capsys.readouterr().out)["participants"] == 32


def test_the_simulated_log_follows_the_schedule_which_is_never_replaced():
    words = f"{SIMULATE} --swing 0.3 --decisions-per-day 2 --arms none,nudge --schedule rates.csv".split()
    assert main(words) == 0
    log = rb.read_log("log.csv")
    schedule = pd.read_csv("rates.csv")
    rates = schedule.pivot(index="participant", columns="week", values="probability_nudge").to_numpy()
    np.testing.assert_allclose(log.arm_probabilities[:, 1], rates[log.person, log.step // 14])
    assert set(rates.ravel()) == {0.2, 0.8}
    assert main(words) == 2


def test_design_gives_a_pilots_power(capsys):
    assert main(f"{PILOT} --pilot --wear 1 --replications 10 --workers 1 --json --power 0.9".split()) == 0
    printed = capsys.readouterr()
    assert [point["swing"] for point in json.loads(printed.out)["points"]] == [0, 0.2, 0.3]
    assert "warning: --power" in printed.err


def test_the_power_has_its_default_where_it_is_used(capsys):
    assert main(f"{PILOT} --json".split()) == 0
    by_default = capsys.readouterr().out
    assert main(f"{PILOT} --json --power 0.8".split()) == 0
    assert capsys.readouterr() == (by_default, "")


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (f"{SIMULATE} --schedule rates.csv", "--swing"),
        (f"{SIMULATE} --swing 0.3 --schedule log.csv", "log.csv"),
        (f"{SIMULATE} --swing 0.3 --policy rogue-ts", "policy"),
        (f"{PILOT} --wear 1", "--pilot"),
        (f"{PILOT} --pilot", "--wear"),
        (f"{PILOT} --pilot --wear 1 --policy rogue-ts", "--policy"),
        (f"{PILOT} --pilot priors.json", "--persistence"),
        (f"{PILOT} priors.json", "--sigma"),
        (f"{PILOT} --seed 1", "--seed"),
    ],
)
def test_bad_input(words, named, capsys):
    assert main(words.split()) == 2
    assert named in capsys.readouterr().err
