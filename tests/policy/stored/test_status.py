"""`rogue-bayes status`."""

import json
from dataclasses import replace

import pytest
from stored_trials import FALLBACK, KINDS, PLAIN, messy_trial, play

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.findings import Caution
from rogue_bayes._policy.stored.status import shares_verdict
from rogue_bayes._wording import policy as words

SEED = 918_273_645


@pytest.fixture
def status(capsys):
    def run(*arguments, expect=0):
        assert main(["status", *map(str, arguments)]) == expect
        out, err = capsys.readouterr()
        assert str(SEED) not in out + err and "s3cret" not in out + err
        return json.loads(out) if "--json" in arguments else " ".join((out + err).split())

    return run


def on_one_line(text):
    return " ".join(str(text).split())


def test_its_figures_are_those_of_the_log(place, sql, status, tmp_path):
    policy = rb.RogueTS.open(place, PLAIN, p_min={"none": 0.3}, p_max={"walk": 0.4}, seed=SEED)
    assert "joint" in status(place)
    assert status(place, "--json")["participants"] == 0
    play(policy, messy_trial(PLAIN))
    policy.decide("007", 40)
    policy.decide("7", 40)
    sql("UPDATE rogue_decisions SET stored_at = '2020-01-01 00:00:00' WHERE participant <> '7'")
    found = status(place, "--json", "--rows", 99, "--replay", "--out", tmp_path / "log.csv")

    frame = policy.to_log().to_frame()
    own = frame[frame.available & (frame.recorded_elsewhere == 0)]
    missing = frame[frame.available & frame.outcome.isna()]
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

    assert (found["replay"]["ok"], found["replay"]["decisions"]) == (True, len(own))
    shown = status(place, "--replay", "--out", tmp_path / "log.csv")
    assert on_one_line(policy.replay()) in shown and words.arm_shares_within_chance() in shown
    sql("UPDATE rogue_decisions SET outcome = outcome - 300 WHERE arm <> 'none'")
    assert not policy.replay().ok
    assert on_one_line(policy.replay()) in status(place, "--replay", expect=4)


@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
@pytest.mark.parametrize(
    ("kind", "mode"),
    [("paper", "paper"), ("ahead", "joint"), ("particle", "particle"), ("own", "particle")],
)
def test_it_shows_and_replays_every_kind_of_policy(kind, mode, status, tmp_path):
    (priors, options), path = KINDS[kind], tmp_path / "trial.db"
    priors = replace(priors, cautions=(Caution("differs_from_wcls", "It differs from WCLS."),))
    policy = rb.RogueTS(priors, seed=SEED, **options)
    play(policy, messy_trial(priors, ["a"]))
    policy.copy_to(path)
    summary = status(path, "--json")
    assert summary["options"]["mode"] == mode
    assert summary["options"]["look_ahead"] == options.get("look_ahead", False)
    assert summary["options"]["horizon"] == options.get("horizon")
    assert summary["own_functions"] == (["dynamics"] if kind == "own" else [])
    assert summary["moderators"] == (["home"] if priors.terms else [])
    assert summary["shared_dose"] == priors.population.shared_dose
    assert [caution["code"] for caution in summary["cautions"]] == ["differs_from_wcls"]
    assert words.status_pilot_caution(priors.cautions[0].text) in status(path)
    if kind == "own":
        assert "open(path, dynamics=...).replay()" in status(path, "--replay", expect=2)
    else:
        assert status(path, "--replay", "--json")["replay"]["ok"]


def test_it_warns_if_only_the_prompts_are_recorded(status, tmp_path):
    policy = rb.RogueTS(PLAIN, mode="paper")
    for time in range(60):
        policy.record("a", time, ("walk", "stand")[time % 2], FALLBACK)
    policy.copy_to(tmp_path / "trial.db")
    shares = status(tmp_path / "trial.db", "--json")["recorded_arms"]
    verdict = shares_verdict(shares, made_elsewhere=True)
    assert verdict.code == "arm_shares_beyond_chance"
    assert "none" in verdict.fields["arms"] and "walk" not in verdict.fields["arms"]
    assert verdict in status(tmp_path / "trial.db")


def test_it_makes_no_trial_and_replaces_no_other_file(status, tmp_path):
    path, pilot = tmp_path / "trial.db", tmp_path / "pilot.csv"
    assert "RogueTS.open" in status(path, expect=2) and not path.exists()
    rb.RogueTS.open(path, PLAIN).decide("a", 0)
    pilot.write_text("participant,time,arm,outcome\na,0,walk,1\n")
    assert "copy_to" in status(path, "--out", path, expect=2)
    assert "--out" in status(path, "--out", pilot, expect=2)
    assert "--hours" in status(path, "--hours", "nan", expect=2)
    assert pilot.read_text().endswith("walk,1\n")


def healthy_trial(path):
    policy = rb.RogueTS.open(path, PLAIN, mode="paper", p_min=0.2, seed=SEED)
    for time in range(12):
        for name in ("ana", "ben"):
            policy.decide(name, time)
            if time < 11:
                policy.observe(name, time, time % 3)
    return policy


@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
@pytest.mark.parametrize("place", ["sqlite"], indirect=True)
def test_check_raises_each_alarm_until_its_cause_is_mended(place, sql, status):
    def alarms():
        summary = status(place, "--json")
        found = [alarm["code"] for alarm in summary["alarms"]]
        shown = status(place, "--check", expect=5 if found else 0)
        assert all(on_one_line(each["text"]) in shown for each in summary["alarms"] + summary["need_a_look"])
        return found, [(each["code"], each["fields"]["participant"]) for each in summary["need_a_look"]]

    policy = healthy_trial(place)
    assert alarms() == ([], [])

    policy.decide("ben", 86_400)
    assert alarms() == (["times_have_jumped"], [("participant_jumped", "ben")])
    policy.void("ben", 86_400, reason="seconds")

    policy.correct("ana", 0, 412, reason="a slip")
    assert alarms() == ([], [("participant_has_implausible_outcomes", "ana")])
    for time in (1, 2, 3):
        policy.correct("ana", time, 412, reason="a slip")
    assert alarms()[0] == ["many_outcomes_implausible"]
    for time in range(4):
        policy.correct("ana", time, None, reason="unknown")
    assert alarms() == ([], [])

    for time in range(12, 30):
        policy.decide("ben", time)
    assert alarms() == ([], [])
    sql("UPDATE rogue_decisions SET stored_at = '2020-01-01 00:00:00'")
    assert alarms() == (
        ["no_recent_decisions", "many_outcomes_overdue"],
        [("participant_sends_no_outcomes", "ben")],
    )
    policy.erase("ben")
    for time in range(12, 42):
        policy.record("ana", time, "walk", FALLBACK)
    assert alarms() == (["arm_shares_beyond_chance"], [])


@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
@pytest.mark.parametrize("place", ["sqlite"], indirect=True)
def test_someone_who_went_on_after_a_long_absence_raises_no_alarm(place, sql, status):
    policy = rb.RogueTS.open(place, PLAIN, mode="paper")
    for time in (0, 700, 701):
        policy.decide("ana", time, available=False)
    status(place, "--check", expect=5)
    sql("UPDATE rogue_decisions SET stored_at = '2020-01-01 00:00:00' WHERE time < 701")
    assert len(status(place, "--check", "--json")["need_a_look"]) == 1


def test_it_lists_amendments_and_corrections_but_no_outcome(status, tmp_path):
    policy = healthy_trial(tmp_path / "trial.db")
    policy.correct("ana", 1, 0.98765, reason="mistyped\x1b[2J")
    policy.void("ana", 11, reason="a test call")
    policy.amend(p_max={"walk": 0}, budget=(3, 5), reason="icy roads")
    policy.erase("ben")
    summary = status(tmp_path / "trial.db", "--json")
    assert [(each["action"], each["time"]) for each in summary["corrections"]] == [
        ("voided", 11),
        ("corrected", 1),
    ]
    assert summary["amendments"][0]["changes"] == {"p_max": [1, 0, 1], "budget": [3, 5]}
    assert (summary["erased"], summary["options"]["p_min"]) == (1, [0.2, 0, 0.2])
    shown = status(tmp_path / "trial.db")
    assert all(text in shown for text in ("icy roads", "a test call", "mistyped"))
    assert not any(text in shown + json.dumps(summary) for text in ("0.98765", "\x1b", "ben"))
