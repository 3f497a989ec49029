"""The words of a policy's warnings, a replay's verdict and a trial's status, where they branch or advise."""

from datetime import UTC, datetime

import pytest
from stored_trials import KINDS

import rogue_bayes as rb
from rogue_bayes._core.findings import without_ids
from rogue_bayes._policy.stored.status import Status
from rogue_bayes._wording import policy as words

FIRST_MISMATCH = (("ana", 4),)


def test_the_pilots_cautions_are_repeated_whole():
    assert words.policy_priors_have_cautions(["The first.", "The second."]).endswith("The first. The second.")


def test_raw_is_advised_only_for_a_value_that_may_have_skipped_its_transform():
    far = {"name": "steps", "label": "log(steps + 0.5)", "value": 350.0}
    assert "raw=True to send steps" in words.value_far_from_pilot(**far, may_be_raw=True)
    assert "raw=True" not in words.value_far_from_pilot(**far, may_be_raw=False)


def test_a_missing_moderator_is_named_apart_from_the_other_covariates():
    assert "moderator" not in words.covariates_not_given(["heat"], moderators=[])
    with_moderator = words.covariates_not_given(["heat", "home"], moderators=["home"])
    assert "for heat, home," in with_moderator and "averaged over the moderator home." in with_moderator


def test_an_unseen_level_is_offered_the_nearest_known_one():
    assert "Did you mean 'work'?" in words.level_not_in_pilot("place", "wrok", ["home", "work"])


@pytest.mark.parametrize(
    ("result", "said"),
    [
        (rb.Replay(1200, 0.0, (), True, True), "The probabilities and arms of all 1,200 randomized"),
        (rb.Replay(9, 0.0, (), False, False), "The probabilities of all 9 randomized decisions match"),
        (rb.Replay(9, 0.0, (), True, True, recorded=1), ". That leaves out 1 decision made elsewhere"),
        (rb.Replay(9, 0.0, FIRST_MISMATCH, True, True), "first for 'ana' at time 4. Check the seed."),
        (rb.Replay(9, 0.25, FIRST_MISMATCH, True, True), "differ at 1 of 9 randomized decisions"),
        (rb.Replay(9, 0.25, FIRST_MISMATCH, True, False), ". This log does not say when outcomes arrived"),
    ],
)
def test_a_replay_says_what_it_compared_and_what_to_check(result, said):
    assert said in repr(result)


def test_an_id_can_be_withheld():
    for finding in (
        words.retry_has_other_covariates("ana", 4),
        words.replay_draws_other_arms(1, 9, "ana", 4),
    ):
        assert "'ana'" in finding and "ana" not in without_ids(finding)


def test_a_replay_is_advised_only_for_shares_that_it_could_check():
    assert "--replay" in words.arm_shares_beyond_chance(["none"], made_elsewhere=False)
    assert "--replay" not in words.arm_shares_beyond_chance(["none"], made_elsewhere=True)


@pytest.mark.parametrize(
    ("kind", "said"),
    [
        ("paper", "paper mode. It does not look ahead."),
        ("ahead", "horizon of 12 decisions, and shares the dose among prompts, and tailors to home"),
        ("particle", "particle mode. It looks ahead, and"),
        ("own", "its own dynamics function"),
    ],
)
def test_the_status_describes_every_kind_of_policy(kind, said):
    priors, options = KINDS[kind]
    trial = rb.RogueTS(priors, **options)._roster.table()
    own_functions = list(trial.settings.first.fingerprints())
    status = Status("trial.db", trial, own_functions, now=datetime.now(UTC), hours=24, rows=10)
    shown = " ".join(str(status).split())
    assert said in shown and "no decision yet" in shown
