"""`rogue-bayes status`."""

import json
from dataclasses import replace

import pytest
from stored_trials import FALLBACK, KINDS, PLAIN, messy_trial, play

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.cautions import Caution

SEED = 918_273_645


@pytest.fixture
def status(capsys):
    def run(*words, expect=0):
        assert main(["status", *map(str, words)]) == expect
        out, err = capsys.readouterr()
        assert str(SEED) not in out + err and "s3cret" not in out + err
        return json.loads(out) if "--json" in words else " ".join((out + err).split())

    return run


def test_its_figures_are_those_of_the_log(place, sql, status, tmp_path):
    policy = rb.RogueTS.open(place, PLAIN, p_min={"none": 0.3}, p_max={"walk": 0.4}, seed=SEED)
    assert "no decision yet" in status(place)
    assert status(place, "--json")["participants"] == 0
    play(policy, messy_trial(PLAIN))
    policy.decide("007", 40)
    policy.decide("7", 40)
    sql("UPDATE rogue_decisions SET stored_at = '2020-01-01 00:00:00' WHERE participant <> '7'")
    found, frame = (
        status(place, "--json", "--rows", 99, "--replay", "--out", tmp_path / "log.csv"),
        policy.to_log().to_frame(),
    )

    own, missing = (
        frame[frame.available & (frame.recorded_elsewhere == 0)],
        frame[frame.available & frame.outcome.isna()],
    )
    assert (found["participants"], found["decisions"]) == (3, len(frame))
    assert found["recorded"] == frame.recorded_elsewhere.sum() == found["replay"]["recorded"]
    assert found["recent"] == {"participants": 1, "decisions": (frame.participant == "7").sum()}
    assert found["outcomes"]["awaited"] == (missing.participant == "7").sum() > 0
    assert found["outcomes"]["overdue"] == (missing.participant != "7").sum() == len(found["overdue"]) > 0
    assert (found["latest"][0]["participant"], found["latest"][0]["time"]) == ("7", 40)
    assert found["arms"]["walk"] == {
        "count": (own.arm == "walk").sum(),
        "share": pytest.approx((own.arm == "walk").mean()),
        "mean_probability": pytest.approx(own.probability_walk.mean()),
        "beyond_chance": False,
    }
    low, high = own.probability_none.round(9) == 0.3, own.probability_walk.round(9) == 0.4
    assert low.any() and high.any()
    assert found["bounds"]["share"] == pytest.approx((low | high).mean())
    assert found["bounds"]["arms"]["none"] == pytest.approx({"at_p_min": low.mean(), "at_p_max": 0})
    assert found["bounds"]["arms"]["walk"] == pytest.approx({"at_p_min": 0, "at_p_max": high.mean()})
    assert status(place, "--json", "--hours", 1)["recent"] == found["recent"]
    assert status(place, "--json", "--hours", 0)["outcomes"]["overdue"] == len(missing)
    assert rb.read_log(tmp_path / "log.csv").participants == ("007", "7", "=é'x")

    assert f"all {len(own)} randomized decisions match" in status(
        place, "--replay", "--out", tmp_path / "log.csv"
    )
    sql("UPDATE rogue_decisions SET outcome = outcome - 300 WHERE arm <> 'none'")
    assert "differ at" in status(place, "--replay", expect=4)


@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("paper", "paper mode. It does not look ahead."),
        ("ahead", "horizon of 12 decisions, and shares the dose among prompts, and tailors to home"),
        ("particle", "particle mode. It looks ahead, and"),
        ("own", "its own dynamics function"),
    ],
)
def test_it_shows_and_replays_every_kind_of_policy(kind, words, status, tmp_path):
    (priors, options), path = KINDS[kind], tmp_path / "trial.db"
    priors = replace(priors, cautions=(Caution("differs_from_wcls", "It differs from WCLS."),))
    policy = rb.RogueTS(priors, seed=SEED, **options)
    play(policy, messy_trial(priors, ["a"]))
    policy.copy_to(path)
    shown = status(path)
    assert words in shown and "It differs from WCLS." in shown
    if kind == "own":
        assert "open(path, dynamics=...).replay()" in status(path, "--replay", expect=2)
    else:
        assert status(path, "--replay", "--json")["replay"]["ok"]


def test_it_warns_if_only_the_prompts_are_recorded(status, tmp_path):
    policy = rb.RogueTS(PLAIN, mode="paper")
    for time in range(60):
        policy.record("a", time, ("walk", "stand")[time % 2], FALLBACK)
    policy.copy_to(tmp_path / "trial.db")
    assert "chance cannot explain the share of none" in status(tmp_path / "trial.db")


def test_it_makes_no_trial_and_replaces_no_other_file(status, tmp_path):
    path, pilot = tmp_path / "trial.db", tmp_path / "pilot.csv"
    assert "no trial" in status(path, expect=2) and not path.exists()
    rb.RogueTS.open(path, PLAIN).decide("a", 0)
    pilot.write_text("participant,time,arm,outcome\na,0,walk,1\n")
    assert "is a database" in status(path, "--out", path, expect=2)
    assert "would be lost" in status(path, "--out", pilot, expect=2)
    assert "--hours must be" in status(path, "--hours", "nan", expect=2)
    assert pilot.read_text().endswith("walk,1\n")
