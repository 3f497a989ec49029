"""A budget of prompts in a deployed policy, in memory and stored."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from stored_trials import FALLBACK, PLAIN, messy_trial, play

import rogue_bayes as rb
from rogue_bayes._cli.main import main

pytestmark = pytest.mark.filterwarnings("error::rogue_bayes.RogueWarning")
EAGER = {"mode": "paper", "p_max": {"none": 0.0}}  # it prompts whenever the budget lets it


def test_a_spent_budget_is_not_randomized_and_counts_skipped_and_recorded_decisions(tmp_path):
    policy = rb.RogueTS(PLAIN, budget=(2, 5), **EAGER)
    answers = [policy.decide("a", time) for time in (0, 1, 2, 4, 5, 6, 7)]
    spent = [each.time for each in answers if each.arm == "none"]
    assert spent == [each.time for each in answers if not each.available] == [2, 4, 7]
    assert (answers[2].not_randomized, answers[2].probabilities["none"]) == ("budget", 1)
    assert policy.decide("a", 2) == answers[2] == policy.record("a", 2, "none", {"none": 1})

    policy.record("a", 9, "walk", {"walk": 1})
    policy.record("a", 8, "walk", FALLBACK)
    policy.save(tmp_path / "state.json")
    policy = rb.RogueTS.load(tmp_path / "state.json")
    assert [policy.decide("a", time).available for time in (12, 13)] == [False, True]
    assert json.loads((tmp_path / "state.json").read_text())["format_version"] == 3

    frame = policy.to_log().to_frame().set_index("time")
    assert list(frame.index[frame.not_randomized == "budget"]) == [2, 4, 7, 12]
    assert not frame.available[[2, 4, 7, 12]].any()


def test_with_a_floor_a_spent_budget_is_still_randomized():
    policy = rb.RogueTS(PLAIN, budget=(1, 9), p_min={"walk": 0.1}, **EAGER)
    policy.decide("a", 0)
    second = policy.decide("a", 1)
    assert (second.available, second.probabilities) == (True, {"none": 0.9, "walk": 0.1, "stand": 0})


def test_the_policy_learns_from_a_decision_that_it_did_not_randomize():
    chances = []
    for outcome in (-2.0, 2.0):
        policy = rb.RogueTS(PLAIN, mode="paper", seed=1, budget=(1, 2))
        policy.record("a", 0, "walk", FALLBACK)
        assert not policy.decide("a", 1).available
        policy.observe("a", 1, outcome)
        chances.append(policy.decide("a", 2).probabilities["none"])
    assert chances[0] < chances[1]


def test_bounds_that_pause_every_prompt_leave_nothing_randomized():
    policy = rb.RogueTS(PLAIN, p_max={"walk": 0, "stand": 0})
    decision = policy.decide("a", 0)
    assert (decision.arm, decision.available, decision.not_randomized) == ("none", False, "bounds")
    assert (policy.replay().ok, policy.replay().decisions) == (True, 0)


def test_a_stored_budget_gives_the_answers_of_one_in_memory_and_replays(place, sql, tmp_path, capsys):
    options = {"mode": "paper", "seed": 5, "budget": (1, 4), "p_max": {"none": 0.2}}
    calls = messy_trial(PLAIN)
    with rb.RogueTS.open(place, PLAIN, **options) as policy:
        assert play(policy, calls) == play(rb.RogueTS(PLAIN, **options), calls)
        policy.to_log().save(tmp_path / "log.csv")
        assert policy.replay().ok
    assert rb.replay(PLAIN, tmp_path / "log.csv", **options).ok
    assert not rb.replay(PLAIN, tmp_path / "log.csv", **options | {"budget": (2, 4)}).ok
    with pytest.raises(rb.InputError, match="budget"):
        rb.RogueTS.open(place, budget=(2, 4))

    assert main(["status", place, "--json", "--replay"]) == 0
    summary = json.loads(capsys.readouterr().out)
    spent = sql("SELECT time FROM rogue_decisions WHERE not_randomized = 'budget' AND NOT available")
    assert (summary["options"]["budget"], summary["not_randomized"]["budget"]) == ([1, 4], len(spent))
    assert len(spent) > 3


def test_four_workers_with_late_outcomes_overrun_a_hard_budget_only_through_recorded_prompts(place):
    prompts, window, length = 3, 7, 30
    recorded_late = (8, 9, 10)

    def work(number):
        with rb.RogueTS.open(place, PLAIN, budget=(prompts, window), timeout=60, **EAGER) as policy:
            for time in range(length):
                policy.decide("a", time)
                if time not in recorded_late:
                    policy.decide("b", time)
                if time % 4 == number and time >= 3:
                    policy.observe("a", time - 3, 1.0)
                if time == 14 and number < len(recorded_late):
                    policy.record("b", recorded_late[number], "walk", FALLBACK)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    with rb.RogueTS.open(place) as policy:
        log = policy.to_log()
        assert policy.replay().ok
    sent = (log.arm > 0).reshape(2, length)
    by_the_policy = sent & (log.audit["recorded_elsewhere"] == 0).reshape(2, length)

    def fullest_window(prompted):
        return np.convolve(prompted, np.ones(window)).max()

    assert fullest_window(sent[0]) == fullest_window(by_the_policy[1]) == prompts < fullest_window(sent[1])
