"""Correcting, voiding, erasing and amending, in memory and in a database."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from stored_trials import ARMS, FALLBACK, KINDS, PLAIN, RICH, warned
from support import codes, the_finding

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.transform import Transform
from rogue_bayes._logs.trial_log import LogInfo
from rogue_bayes._policy.deployed import jumps
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._rogue.classes import rating_scale
from rogue_bayes._rogue.regressors import Term

pytestmark = pytest.mark.filterwarnings("error::rogue_bayes.RogueWarning")
WHY = {"reason": "a test"}
REFITTED = rb.make_priors(rb.Population.example(mu_A=2.0))


@pytest.fixture(params=["memory", "sqlite"])
def start(request, tmp_path):
    """Starts a policy of each kind in turn."""

    def make(priors=PLAIN, **options):
        if request.param == "memory":
            return rb.RogueTS(priors, **options)
        return rb.RogueTS.open(tmp_path / "trial.db", priors, **options)

    return make


def given_to(priors):
    return {"covariates": {"home": 1}} if priors.terms else {}


def twin_of(decisions, outcomes, priors, **options):
    """A trial that had the same arms, and these outcomes all along. Each came two decisions late."""
    twin = rb.RogueTS(priors, **options)
    for each in decisions:
        twin.record("a", each.time, each.arm, each.probabilities, **given_to(priors))
        if outcomes.get(each.time - 2) is not None:
            twin.observe("a", each.time - 2, outcomes[each.time - 2])
    return twin


def run(policy, outcomes, length=8):
    decisions = []
    for time in range(length):
        decisions.append(policy.decide("a", time, **given_to(policy.priors)))
        if time - 2 in outcomes:
            policy.observe("a", time - 2, outcomes[time - 2])
    return decisions


@pytest.mark.parametrize("kind", ["joint", "particle"])
def test_after_a_correction_decisions_are_those_of_a_trial_that_was_right_all_along(kind, start):
    priors, options = KINDS[kind]
    options = {"p_min": 0.001, "seed": 3, **options}
    policy = start(priors, **options)
    told = {0: 1, 1: 4, 2: 0, 3: 3, 4: 1}
    decisions = run(policy, told)
    policy.correct("a", 1, 0, **WHY)
    policy.correct("a", 3, None, **WHY)
    given = given_to(priors)
    assert [policy.decide("a", time, **given) for time in range(8)] == decisions

    answer = policy.decide("a", 8, **given)
    assert answer == twin_of(decisions, told | {1: 0, 3: None}, priors, **options).decide("a", 8, **given)
    assert answer != twin_of(decisions, told, priors, **options).decide("a", 8, **given)
    assert (policy.replay().ok, policy.replay().largest_difference) == (True, 0)


def test_a_mistyped_outcome_is_corrected_and_a_late_repeat_of_it_changes_nothing(start, tmp_path):
    policy = start(mode="paper", p_min=0.1, seed=1)
    run(policy, {0: 1.0, 1: 2.0}, length=4)
    with pytest.warns(rb.RogueWarning):
        policy.observe("a", 2, 412)
    for _ in range(2):
        policy.correct("a", 2, 0.412, **WHY)
        policy.correct("a", 1, None, **WHY)
    with pytest.warns(rb.RogueWarning):
        policy.observe("a", 2, 412)
    policy.observe("a", 1, 2.0)
    for call, message in [
        (lambda: policy.observe("a", 1, 0.5), "withdrawn.*correct"),
        (lambda: policy.correct("a", 3, 0.5, **WHY), "no outcome at time 3"),
        (lambda: policy.correct("b", 0, 0.5, **WHY), "no decision"),
        (lambda: policy.correct("a", 0, float("nan"), **WHY), "nan"),
        (lambda: policy.correct("a", 0, 0.5, reason=" "), "reason"),
        (lambda: policy.void("a", 0, reason="\0"), "reason"),
        (lambda: policy.void("a", 9, **WHY), "no decision"),
    ]:
        with pytest.raises(rb.InputError, match=message):
            call()

    log = policy.to_log()
    np.testing.assert_array_equal(log.outcome, [1.0, np.nan, 0.412, np.nan])
    assert log.audit["outcome_corrected"].tolist() == [0, 1, 1, 0]
    counts = the_finding(log.info.notes, "outcomes_corrected").fields
    assert (counts["corrected"], counts["withdrawn"]) == (1, 1)
    log.save(tmp_path / "log.csv")
    for source in (log, tmp_path / "log.csv"):
        with pytest.raises(rb.InputError, match="needs the store"):
            rb.replay(PLAIN, source, mode="paper", p_min=0.1)


def test_a_wrong_time_gets_a_warning_and_voiding_it_lets_the_participant_go_on(start):
    options = {"mode": "paper", "look_ahead": True, "horizon": 900, "seed": 1}
    policy, never_wrong = start(**options), rb.RogueTS(PLAIN, **options)
    for each in (policy, never_wrong):
        each.decide("a", 0)
    with pytest.warns(rb.RogueWarning) as caught:
        policy.decide("a", 86_400)
    assert the_finding(warned(caught), "time_jumps").fields == {
        "participant": "a",
        "time": 86_400,
        "nearest": 0,
    }
    policy.decide("a", 86_400)  # a retry is not warned of again
    with pytest.raises(rb.InputError, match=r"86400.*void"):
        policy.decide("a", 1)
    for each in (policy, never_wrong):
        each.observe("a", 0, 2.0)

    for _ in range(2):
        policy.void("a", 86_400, **WHY)
    with pytest.raises(rb.InputError, match="voided"):
        policy.decide("a", 86_400)
    for time in (1, 400):
        assert policy.decide("a", time) == never_wrong.decide("a", time)
    assert policy.to_log().time.tolist() == [0, 1, 400]
    assert the_finding(policy.to_log().info.notes, "decisions_voided").fields == {"decisions": 1}
    assert (policy.replay().ok, policy.replay().decisions) == (True, 4)


def test_a_jump_that_no_log_could_hold_is_refused(start, monkeypatch):
    monkeypatch.setattr(jumps, "MAX_GRID", 200_000)
    policy = start(mode="paper")
    for name in "abc":
        policy.decide(name, 90_000)
    with pytest.raises(rb.InputError, match="no log of 3 participants"):
        policy.decide("a", 176_400)
    with pytest.raises(rb.InputError, match="no log of 3 participants"):
        policy.record("a", 0, "walk", FALLBACK)
    assert len(policy.to_log().time) == 3


def test_a_voided_prompt_leaves_the_budget_and_its_repeat_is_refused(start):
    policy = start(mode="paper", budget=(1, 9))
    policy.record("a", 0, "walk", FALLBACK)
    assert not policy.decide("a", 1).available
    policy.void("a", 0, **WHY)
    assert policy.decide("a", 2).available
    with pytest.raises(rb.InputError, match="voided"):
        policy.record("a", 0, "walk", FALLBACK)
    with pytest.raises(rb.InputError, match="voided"):
        policy.observe("a", 0, 1.0)
    assert policy.record("a", 0, "stand", FALLBACK).arm == "stand"
    assert policy.replay().ok


def test_an_amendment_pauses_an_arm_and_its_floor_returns(start):
    policy = start(mode="paper", p_min=0.2)
    policy.decide("a", 0)
    for _ in range(2):
        policy.amend(p_max={"walk": 0}, **WHY)
    paused = policy.decide("a", 1)
    assert paused.available and paused.probabilities["walk"] == 0 and paused.probabilities["stand"] >= 0.2
    policy.amend(p_max={"stand": 0}, **WHY)
    assert policy.decide("a", 2).not_randomized == "bounds"
    policy.amend(p_max=1, budget=(5, 5), **WHY)
    assert min(policy.decide("a", 3).probabilities.values()) >= 0.2
    policy.amend(p_max={"none": 0, "walk": 0}, budget=None, **WHY)
    certain = policy.decide("a", 4)
    assert (certain.arm, certain.not_randomized) == ("stand", "bounds")

    log = policy.to_log()
    assert log.audit["amendment"].tolist() == [0, 1, 2, 3, 4]
    assert log.available.tolist() == [True, True, False, True, False]
    assert log.arm_probabilities[1, 1] == 0
    assert [date is None for date in log.audit["amended_on"]] == [True, False, False, False, False]
    assert codes(log.info.notes) == ["trial_amended"] * 4
    assert policy.replay().ok
    with pytest.raises(rb.InputError, match="needs the store"):
        rb.replay(PLAIN, log, mode="paper", p_min=0.2)


@pytest.mark.parametrize("mode", ["joint", "particle"])
def test_new_priors_give_the_decisions_of_a_trial_that_began_with_them(mode, start):
    options = {"p_min": 0.001, "seed": 3, "mode": mode, "particles": 100}
    policy, outcomes = start(**options), {0: 1.0, 1: 2.5, 4: 0.0}
    decisions = run(policy, outcomes)
    policy.amend(priors=REFITTED, **WHY)
    answer = policy.decide("a", 8)
    assert answer == twin_of(decisions, outcomes, REFITTED, **options).decide("a", 8)
    assert answer != twin_of(decisions, outcomes, PLAIN, **options).decide("a", 8)
    assert policy.replay().ok


def test_new_priors_may_drop_a_covariate_that_the_backend_still_sends(start, tmp_path):
    policy = start(RICH, mode="paper")
    policy.decide("a", 0, covariates={"home": 1})
    policy.amend(priors=PLAIN, **WHY)
    policy.decide("a", 1, covariates={"home": 0})
    policy.decide("a", 2)
    log = policy.to_log()
    assert not log.covariates
    np.testing.assert_array_equal(log.to_frame()["home"], [1, 0, np.nan])
    assert policy.replay().ok


def test_an_amendment_that_cannot_be_used_is_refused_and_changes_nothing(start):
    policy = start(RICH, mode="paper", p_min=0.1)
    population = PLAIN.population
    in_thousands = rb.Population.example(theta=[0, 500, 200], mu_sigma=np.log(1000))
    by_level = rb.Population.example(terms=(Term("home", 0.3, 0.46, "yes", "no"),), gamma=[0.1])
    for change, message in [
        ({}, "nothing to amend"),
        ({"p_max": {"walk": 0.05}}, "p_min is above p_max"),
        ({"p_max": 0}, "p_max adds up"),
        ({"p_min": {"wlak": 0.2}}, "'wlak'"),
        ({"budget": (9, 3)}, "budget"),
        ({"priors": "priors.json"}, "load_priors"),
        ({"priors": rb.make_priors(rb.Population.example(arms=ARMS[:2]))}, "arms"),
        ({"priors": rb.make_priors(rb.Population.example(arms=("none", "stand", "walk")))}, "arms"),
        ({"priors": rb.make_priors(rb.Population.example("bernoulli"))}, "family"),
        (
            {"priors": priors_from_population(population, info=LogInfo(outcome_transform=Transform(0.5)))},
            "scale",
        ),
        ({"priors": priors_from_population(population, info=LogInfo(lower_is_better=True))}, "lower"),
        ({"priors": rb.make_priors(in_thousands)}, "another scale"),
        ({"priors": rb.make_priors(by_level)}, "'home'"),
    ]:
        with pytest.raises(rb.InputError, match=message):
            policy.amend(**change, **WHY)
    policy.decide("a", 0, covariates={"home": 1})
    assert "amendment" not in policy.to_log().audit


def test_an_ordinal_trial_keeps_its_classes_and_warns_of_an_outcome_far_beyond_them(start):
    population = rb.Population.example("ordinal")  # from 1 to 7
    policy = start(rb.make_priors(population), particles=100)
    with pytest.raises(rb.InputError, match="other classes"):
        policy.amend(priors=rb.make_priors(replace(population, classes=rating_scale(0, 6))), **WHY)
    policy.amend(priors=rb.make_priors(rb.Population.example("ordinal", mu_A=2.0)), **WHY)
    for time, outcome in enumerate([1, 7, 8]):
        policy.decide("a", time)
        policy.observe("a", time, outcome)
    for time, outcome in enumerate([70, -99], 3):
        policy.decide("a", time)
        with pytest.warns(rb.RogueWarning):
            policy.observe("a", time, outcome)
    assert policy.replay().ok


def test_every_worker_follows_an_amendment_and_can_restart_with_its_first_arguments(place):
    first = {"mode": "paper", "p_min": 0.1}
    with rb.RogueTS.open(place, PLAIN, **first) as one, rb.RogueTS.open(place) as other:
        other.decide("a", 0)
        one.amend(priors=RICH, p_min=0.3, **WHY)
        assert min(other.decide("a", 1, covariates={"home": 1}).probabilities.values()) >= 0.3
    for priors, options in [(PLAIN, first), (RICH, {"p_min": 0.3})]:
        with rb.RogueTS.open(place, priors, **options) as restarted:
            assert restarted.priors.terms == RICH.terms
    with pytest.raises(rb.InputError, match="amend"):
        rb.RogueTS.open(place, p_min=0.2)


def test_erasing_leaves_no_trace_of_the_id_and_refuses_a_late_call(start, tmp_path):
    gone = "withdrawn-4711"
    priors = replace(PLAIN, returning={gone: PLAIN.new})
    policy = start(priors, mode="paper", seed=1)
    for time in range(12):
        for name in ("ana", gone, "zoe"):
            policy.decide(name, time)
            policy.observe(name, time, 1.0)
    policy.correct(gone, 1, 0.5, **WHY)
    policy.void(gone, 2, **WHY)
    policy.correct("ana", 1, 0.5, reason=f"swapped with {gone}")
    policy.amend(priors=replace(REFITTED, returning=priors.returning), reason=f"Asked by {gone}.")
    stored = tmp_path / "trial.db"
    worker = rb.RogueTS.open(stored) if stored.exists() else policy
    worker.decide(gone, 12)

    with pytest.raises(rb.InputError, match="no participant"):
        policy.erase("withdrawn-471")
    for _ in range(2):
        policy.erase(gone)
        for file in tmp_path.glob("trial.db*"):
            if not file.name.endswith("-shm"):
                assert gone.encode() not in read_keeping_locks(file)
    for call in (
        lambda: worker.decide(gone, 13),
        lambda: worker.record(gone, 2, "walk", FALLBACK),
        lambda: worker.observe(gone, 12, 1.0),
        lambda: worker.correct(gone, 1, 1.0, **WHY),
    ):
        with pytest.raises(rb.InputError, match="erased"):
            call()

    worker.amend(priors=priors, **WHY)
    worker.save(tmp_path / "state.json")
    worker.to_log().save(tmp_path / "log.csv")
    worker.copy_to(tmp_path / "copy.db")
    for name in ("state.json", "log.csv", "copy.db"):
        assert gone.encode() not in (tmp_path / name).read_bytes()
    assert the_finding(worker.to_log().info.notes, "participants_erased").fields == {"participants": 1}
    for resumed in (rb.RogueTS.load(tmp_path / "state.json"), rb.RogueTS.open(tmp_path / "copy.db", priors)):
        assert (resumed.replay().ok, resumed.replay().decisions) == (True, 24)
        with pytest.raises(rb.InputError, match="erased"):
            resumed.decide(gone, 0)


def read_keeping_locks(file, handles=[]):  # noqa: B006
    """Closing a handle on a live database would drop this process's locks, so it stays open."""
    handles.append(file.open("rb"))
    return handles[-1].read()


def test_an_edit_of_a_corrected_outcome_or_a_lost_amendment_is_noticed(place, sql):
    policy = rb.RogueTS.open(place, PLAIN, mode="paper")
    run(policy, {0: 1.0}, length=3)
    policy.correct("a", 0, 0.5, **WHY)
    policy.amend(p_min=0.001, **WHY)
    policy.decide("a", 3)
    sql("UPDATE rogue_decisions SET outcome = 3 WHERE time = 0")
    assert policy.replay().mismatches == (("a", 3),)
    for statement, message in [
        ("UPDATE rogue_amendments SET changes = '{}'", "rogue_amendments"),
        ("DELETE FROM rogue_amendments", "rogue_amendments"),
    ]:
        sql(statement)
        with pytest.raises(rb.InputError, match=message):
            rb.RogueTS.open(place).replay()


def test_a_trial_that_only_erased_someone_replays_from_its_log(tmp_path):
    policy = rb.RogueTS(PLAIN, mode="paper", seed=1)
    run(policy, {0: 1.0})
    policy.decide("b", 0)
    policy.erase("b")
    assert rb.replay(PLAIN, policy.to_log(), mode="paper", seed=1).ok
    policy.save(tmp_path / "state.json")
    assert json.loads((tmp_path / "state.json").read_text())["format_version"] == 3


def test_a_warning_made_an_error_stops_a_jump_before_it_is_stored(start):
    policy = start(mode="paper")
    policy.decide("a", 0)
    with warnings.catch_warnings(), pytest.raises(rb.RogueWarning):
        warnings.simplefilter("error")
        policy.decide("a", 5000)
    assert policy.decide("a", 1).available


@pytest.mark.slow
def test_a_pause_does_not_bias_the_paused_arms_comparison(tmp_path):
    """While walk is paused, outcomes are 3 higher and stand does 1 more, so those rows would mislead."""
    rng = np.random.default_rng(0)
    policy = rb.RogueTS(PLAIN, mode="paper", p_min=0.25, seed=1)
    for time in range(30):
        paused = 10 <= time < 20
        policy.amend(p_max={"walk": 0 if paused else 1}, **WHY)
        effects = {"none": 0.0, "walk": 0.5, "stand": 1.0 * paused}
        for person in range(20):
            arm = policy.decide(person, time).arm
            policy.observe(person, time, 3 * paused - 1 + effects[arm] + rng.normal(0, 0.1))
    policy.to_log().save(tmp_path / "log.csv")
    for log in (policy.to_log(), rb.read_log(tmp_path / "log.csv"), rb.read_log(policy.to_log().to_frame())):
        assert rb.wcls(log)["walk"].estimate == pytest.approx(0.5, abs=0.1)


def test_a_papers_methods_carry_the_amendments_and_corrections(tmp_path):
    policy = rb.RogueTS(PLAIN, mode="paper", p_min=0.3, seed=1)
    for time in range(30):
        if time == 20:
            policy.amend(p_min=0.25, **WHY)
        for name in "abcdefgh":
            policy.decide(name, time)
            policy.observe(name, time, (time + ord(name)) % 5 / 5)
    policy.correct("a", 3, 0.123, **WHY)
    policy.correct("b", 4, None, **WHY)
    policy.to_log().save(tmp_path / "trial.csv")
    for log in (policy.to_log(), rb.read_log(tmp_path / "trial.csv")):
        amended = the_finding(log.info.notes, "trial_amended")
        corrected = the_finding(log.info.notes, "outcomes_corrected")
        assert (amended.fields["number"], amended.fields["decisions"]) == (1, 80)
        assert (corrected.fields["corrected"], corrected.fields["withdrawn"]) == (1, 1)
        with warnings.catch_warnings(action="ignore", category=rb.RogueWarning):
            methods = rb.analyse(log).to_dict()["methods"]
        assert amended in methods and corrected in methods
    with pytest.raises(rb.InputError, match="needs no adapter"):
        rb.read_log(tmp_path / "trial.csv", adapter={"participant": "user_id"})


@pytest.mark.parametrize(("floor", "said"), [(0, "a hard limit"), (0.1, "still has the chance p_min")])
def test_status_says_whether_a_budget_is_a_limit(tmp_path, capsys, floor, said):
    with rb.RogueTS.open(tmp_path / "trial.db", PLAIN, mode="paper", p_min=0.1) as policy:
        policy.amend(budget=(3, 5), p_min={"walk": floor, "stand": floor}, **WHY)
    main(["status", str(tmp_path / "trial.db")])
    assert said in " ".join(capsys.readouterr().out.split())
