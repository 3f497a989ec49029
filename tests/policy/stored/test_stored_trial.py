"""A trial in a database is the same trial as in memory."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest
from stored_trials import FALLBACK, KINDS, PLAIN, RICH, dynamics, messy_trial, play, quick_only, warned
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._core.findings import Caution

pytestmark = pytest.mark.filterwarnings("error::rogue_bayes.RogueWarning")
SEED = 918_273_645


def same_logs(one, other):
    pd.testing.assert_frame_equal(one.to_log().to_frame(), other.to_log().to_frame(), check_exact=True)


@pytest.mark.parametrize("kind", quick_only(["ahead", "particle"], KINDS))
def test_it_gives_the_very_decisions_of_one_in_memory_whatever_becomes_of_the_cache(kind, place, sql):
    priors, options = KINDS[kind]
    calls, memory = (
        messy_trial(priors, ("007", "7"), 12),
        rb.RogueTS(priors, p_min=0.02, seed=SEED, **options),
    )
    workers = [
        rb.RogueTS.open(place, priors, p_min=0.02, seed=SEED, **options),
        rb.RogueTS.open(place, dynamics=options.get("dynamics")),
    ]
    mishaps = {
        20: ["CREATE TABLE earlier AS SELECT * FROM rogue_beliefs"],
        30: ["DELETE FROM rogue_beliefs", "INSERT INTO rogue_beliefs SELECT * FROM earlier"],
        34: ["UPDATE rogue_beliefs SET belief = replace(belief, '1', '2')"],
        37: ["UPDATE rogue_beliefs SET arrays = (SELECT arrays FROM earlier ORDER BY participant LIMIT 1)"],
        44: ["DELETE FROM rogue_beliefs"],
    }
    assert len(calls) > max(mishaps)
    for number, call in enumerate(calls):
        for statement in mishaps.get(number, ()):
            sql(statement)
        assert play(workers[number % 2], [call]) == play(memory, [call])
    same_logs(workers[0], memory)
    check = workers[1].replay()
    assert (check.ok, check.largest_difference) == (True, 0)


@pytest.mark.parametrize("kind", quick_only(["ahead"], ["ahead", "own"]))
def test_a_trial_moves_from_a_file_to_a_database_and_back(kind, place, tmp_path):
    priors, options = KINDS[kind]
    own, calls = {"dynamics": options.get("dynamics")}, messy_trial(priors, length=9)
    memory, moving = (rb.RogueTS(priors, seed=SEED, **options) for _ in range(2))
    expected, answers = play(memory, calls), play(moving, calls[:20])
    moving.save(tmp_path / "state.json")
    rb.RogueTS.load(tmp_path / "state.json", **own).copy_to(place)
    with rb.RogueTS.open(place, **own) as moving:
        answers += play(moving, calls[20:40])
        moving.copy_to(tmp_path / "other.db")
        with pytest.raises(rb.InputError, match="already"):
            memory.copy_to(place)
    with rb.RogueTS.open(tmp_path / "other.db", **own) as moving:
        moving.save(tmp_path / "state.json")
    moving = rb.RogueTS.load(tmp_path / "state.json", **own)
    assert answers + play(moving, calls[40:]) == expected
    same_logs(moving, memory)


@pytest.mark.parametrize("mode", ["joint", "particle"])
def test_a_state_of_the_first_release_moves_into_a_database(mode, place, sql):
    memory = rb.RogueTS.load(SAVED / f"policy-{mode}-v1.json")
    memory.copy_to(place)
    sql("DELETE FROM rogue_beliefs WHERE participant = 'b'")
    with rb.RogueTS.open(place) as stored:
        assert stored.decide("a", 6) == memory.decide("a", 6)
        assert stored.decide("b", 6).probabilities == pytest.approx(memory.decide("b", 6).probabilities)
        assert stored.replay().ok


def test_a_trial_of_schema_version_1_resumes(tmp_path):
    with rb.RogueTS.open(shutil.copy(SAVED / "trial_v1.db", tmp_path)) as policy:
        assert (policy.replay().decisions, policy.replay().recorded, policy.replay().ok) == (4, 1, True)
        assert policy.decide("007", 1).recorded
        resumed = rb.RogueTS.load(SAVED / "policy-recorded-v2.json")
        same_logs(policy, resumed)
        assert policy.decide("007", 5).probabilities == pytest.approx(resumed.decide("007", 5).probabilities)
        assert policy.replay().ok


def test_an_analyst_can_read_the_records(place, sql):
    with rb.RogueTS.open(place, RICH) as policy:
        first = policy.decide("007", 3, covariates={"home": 1})
        policy.record(7, 0, "stand", FALLBACK, covariates={"home": 0})
        policy.observe("007", 3, 0.25)
    columns = "participant, time, arm, probability, covariates, outcome, recorded_after"
    one, other = sql(f"SELECT {columns} FROM rogue_decisions ORDER BY participant")
    assert one == (
        "007",
        3,
        first.arm,
        pytest.approx(first.probabilities[first.arm]),
        '{"home": 1.0}',
        0.25,
        None,
    )
    assert other == ("7", 0, "stand", 0.2, '{"home": 0.0}', None, 0)
    assert json.loads(sql("SELECT probabilities FROM rogue_decisions WHERE time = 0")[0][0]) == FALLBACK


def test_the_log_is_read_in_batches_and_a_damaged_row_is_refused(place, sql, monkeypatch):
    monkeypatch.setattr("rogue_bayes._policy.stored.history._ROWS_IN_A_BATCH", 4)
    memory = rb.RogueTS(RICH, mode="paper")
    play(memory, messy_trial(RICH, ("b", "B", "a"), length=7))
    memory.copy_to(place)
    sql("CREATE TABLE sound AS SELECT * FROM rogue_decisions")
    with rb.RogueTS.open(place) as stored:
        same_logs(stored, memory)
        for damage in [
            "arm = 'swim'",
            """probabilities = '{"none": 1.0}'""",
            "probabilities = ''",
            "probabilities = '[0.5'",
            "covariates = '{},{}'",
            "amendment = 1",
            "corrections_before_outcome = 1",
        ]:
            sql(f"UPDATE rogue_decisions SET {damage} WHERE participant = 'b' AND time = 2")
            with pytest.raises(rb.InputError, match="damaged or edited"):
                stored.to_log()
            sql("DELETE FROM rogue_decisions")
            sql("INSERT INTO rogue_decisions SELECT * FROM sound")


def test_a_refused_call_changes_nothing_and_holds_no_lock(place, sql):
    policy, other = rb.RogueTS.open(place, PLAIN), rb.RogueTS.open(place, timeout=0.2)
    policy.decide("a", 3)
    policy.observe("a", 3, 1.0)
    before = sql("SELECT * FROM rogue_decisions"), sql("SELECT * FROM rogue_beliefs")
    for call, message in [
        (lambda: policy.decide("a", 2), "time 3.* 2"),
        (lambda: policy.decide("a", 3, available=False), "available=True"),
        (lambda: policy.record("a", 3, "walk", FALLBACK), "time 3.*policy"),
        (lambda: policy.observe("a", 3, 2.0), r"1\.0 .* 2\.0"),
        (lambda: policy.observe("b", 0, 2.0), "'b' .*time 0"),
        (lambda: policy.decide("a\0", 0), r"ID 'a\\x00'"),
        (lambda: policy.decide("\ud800", 0), r"ID '\\ud800'"),
    ]:
        with pytest.raises(rb.InputError, match=message) as caught:
            call()
        assert not isinstance(caught.value, OSError)
    assert (sql("SELECT * FROM rogue_decisions"), sql("SELECT * FROM rogue_beliefs")) == before
    other.decide("a", 4)


def test_other_settings_are_refused_with_the_difference(tmp_path):
    path, options = tmp_path / "trial.db", {"p_min": 0.1, "look_ahead": True, "horizon": 50, "seed": SEED}
    policy = rb.RogueTS.open(path, PLAIN, **options)
    assert str(SEED) not in repr(policy) + repr(rb.RogueTS(PLAIN, seed=SEED))
    PLAIN.save(tmp_path / "priors.json")
    for same in [
        {"priors": rb.load_priors(tmp_path / "priors.json"), **options},
        {"p_min": dict.fromkeys(PLAIN.arms, 0.1), "p_max": 1, "mode": None, "seed": None},
    ]:
        assert rb.RogueTS.open(f"sqlite:///{path}", **same).seed == SEED
    for other, message in [
        ({"p_min": 0.2}, r"p_min .*\[0.1, 0.1, 0.1\].*\[0.2, 0.2, 0.2\]"),
        ({"look_ahead": False, "horizon": None}, "look_ahead .*True.*False.*horizon .*50.*None"),
        ({"mode": "paper"}, "mode .*'joint'.*'paper'"),
        ({"seed": SEED + 1}, " seed "),
        ({"dynamics": dynamics}, " dynamics "),
        ({"priors": rb.make_priors(rb.Population.example(mu_A=2.0))}, "priors.new_participant"),
        ({"priors": RICH}, "priors.shared_dose .*False.*True"),
        ({"priors": "priors.json"}, "rb.load_priors"),
        ({"pmin": 0.1}, "'pmin'.*'p_min'"),
        ({"timeout": 0}, r"timeout .* 0\."),
    ]:
        with pytest.raises(rb.InputError, match=message) as caught:
            rb.RogueTS.open(path, **other)
        assert str(SEED)[:-1] not in str(caught.value)


def test_own_functions_must_be_given_again(tmp_path):
    rb.RogueTS.open(tmp_path / "trial.db", PLAIN, dynamics=dynamics).close()
    for given in (None, lambda x, played: x):
        with pytest.raises(rb.InputError, match="dynamics="):
            rb.RogueTS.open(tmp_path / "trial.db", dynamics=given)


def test_the_pilots_cautions_are_given_once_at_every_opening(tmp_path):
    priors = replace(PLAIN, cautions=(Caution("differs_from_wcls", "It differs from WCLS."),))
    for given in (priors, None):
        with pytest.warns(rb.RogueWarning) as caught:
            rb.RogueTS.open(tmp_path / "trial.db", given).close()
        (finding,) = warned(caught)
        assert finding.code == "policy_priors_have_cautions"
        assert finding.fields["cautions"] == [priors.cautions[0].text]


@pytest.mark.slow
def test_sqlalchemy_is_imported_only_for_a_database_and_pandas_never(tmp_path):
    script = f"""
import sys
import rogue_bayes as rb
def heavy():
    print([name for name in ("pymc", "pandas", "numba", "sqlalchemy", "psycopg") if name in sys.modules])
policy = rb.RogueTS(rb.load_priors({str(SAVED / "priors-v1.json")!r}))
policy.save("state.json"); rb.RogueTS.load("state.json")
heavy()
policy = rb.RogueTS.open("trial.db", policy.priors)
policy.decide("a", 1); policy.record("a", 0, "none", {{"none": 1}})
policy.observe("a", 1, 1.0); policy.to_log(); policy.replay()
heavy()
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout.splitlines() == ["[]", "['sqlalchemy']"], run.stderr
