"""What a log says about its trial: the outcome's direction, moderators and every arm's probability."""

import json
from dataclasses import replace

import numpy as np
import pytest
from log_samples import assert_same_rows, noted, one_person, sample_frame
from numpy.testing import assert_allclose, assert_array_equal
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.transform import Transform
from rogue_bayes._logs.saved_netcdf import log_from_dataset, log_to_dataset
from rogue_bayes._logs.trial_log import LogInfo, as_recorded_direction
from rogue_bayes._priors.make import priors_from_population

LOWER = {"outcome": {"lower_is_better": True}}
SENDING = {"probability": {"column": "send", "of": "sending", "shares": {"walk": 0.75, "stand": 0.25}}}


def round_trips(log, folder):
    log.save(folder / "log.csv")
    return rb.read_log(folder / "log.csv"), log_from_dataset(log_to_dataset(log))


def frame_with_context():
    rows = np.arange(24)
    return sample_frame().assign(steps=rows**2, site=rows % 3 + 1, home=rows % 5 < 2, send=0.3 + rows / 50)


@pytest.mark.parametrize("recorded", [[0, 3, 1, 0, 7, 2], [0, 1, 1, 0, 1, 0]])
def test_turning_back_gives_the_recorded_values_and_keeps_the_direction(recorded, tmp_path):
    turned = rb.read_log(one_person(outcome=recorded), adapter=LOWER)
    assert (turned.info.lower_is_better, turned.info.goal) == (True, 1)
    assert "outcome_turned_round" in noted(turned)
    log = as_recorded_direction(turned)
    for each in (log, *round_trips(log, tmp_path)):
        assert each.outcome.tolist() == recorded and not np.signbit(each.outcome).any()
        assert (each.info.goal, each.info.outcome_label) == (-1, "outcome")
        assert each.summary()["lower_is_better"] and each.summary()["goal"] == -1
        assert "outcome_turned_round" not in noted(each)
        assert as_recorded_direction(each) is each


def test_the_direction_of_earlier_content_comes_from_its_transform():
    assert LogInfo(outcome_transform=Transform(None, 0.0)).lower_is_better
    assert LogInfo.from_dict({"outcome_transform": {"subtract_from": 1.0}}).lower_is_better
    assert (LogInfo.from_dict({}).lower_is_better, LogInfo().goal) == (False, 1)


def test_moderators_are_covariates_once_and_keep_their_settings(tmp_path):
    adapter = {
        "covariates": [{"column": "steps", "log_offset": 1}, "home"],
        "moderators": [{"column": "site", "categorical": True}, "Steps"],
    }
    log = rb.read_log(frame_with_context(), adapter=adapter)
    for each in (log, *round_trips(log, tmp_path)):
        assert list(each.covariates) == ["steps", "home", "site"]
        assert each.info.moderators == ("site", "steps")
        assert_allclose(each.covariates["steps"], np.log1p(np.arange(24) ** 2))
        assert set(each.covariates["site"]) == {"1", "2", "3"}
    for other in (
        rb.read_log(frame_with_context(), adapter=adapter, moderators="home"),
        rb.read_log(tmp_path / "log.csv", moderators=["home"]),
    ):
        assert_same_rows(other, log)
        assert other.summary()["moderators"] == ["home"]


def test_moderators_that_cannot_be_used_are_refused():
    twice = {
        "covariates": [{"column": "steps", "log_offset": 1}],
        "moderators": [{"column": "steps", "log_offset": 2}],
    }
    for options, names in [
        ({"adapter": twice}, "'steps'.*covariate.*moderator"),
        ({"moderators": ["home", "home"]}, "moderator 'home'"),
        ({"moderators": "arm"}, "'arm'.*arm.*moderator"),
        ({"moderators": "hom"}, "'hom'.*'home'"),
    ]:
        with pytest.raises(rb.InputError, match=names):
            rb.read_log(frame_with_context(), **options)


def test_the_moderator_flag_reaches_a_starter_adapter(tmp_path, capsys):
    log, adapter = str(tmp_path / "log.csv"), str(tmp_path / "study.toml")
    frame_with_context().to_csv(log)
    assert main(["inspect", log, "--moderator", "home", "--write-adapter", adapter]) == 0
    assert main(["inspect", log, "--adapter", adapter, "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["moderators"] == summary["covariates"] == ["home"]


def test_every_arms_probability_is_read_and_kept(tmp_path):
    frame = frame_with_context()
    log = rb.read_log(frame, adapter=SENDING)
    expected = np.column_stack([1 - frame.send, frame.send / 4, frame.send * 0.75])
    expected[~frame.available] = np.nan
    columns = {"probability": {"arms": {arm: f"probability_{arm}" for arm in log.arms}}}
    from_frames = rb.read_log(log.to_frame()), rb.read_log(log.to_frame(), adapter=columns)
    for each in (log, *round_trips(log, tmp_path), *from_frames):
        assert_allclose(each.probabilities, expected)
        assert_allclose(each.arm_probabilities, expected)
    contradicted = rb.read_log(log.to_frame().assign(probability_walk=0.01))
    assert contradicted.probabilities is None
    assert "arm_probability_columns_not_used" in noted(contradicted)


def test_the_arm_received_implies_a_whole_row_or_nothing():
    two = rb.read_log(one_person(probability=[0.2, 0.3, np.nan, 0.5]), probability_of="sending")
    assert_allclose(replace(two, probabilities=None).arm_probabilities[:, 1], [0.2, 0.3, np.nan, 0.5])
    fixed = rb.read_log(sample_frame())
    assert (fixed.arm_probabilities[fixed.available] == [0.5, 0.25, 0.25]).all()
    assert np.isnan(fixed.arm_probabilities[~fixed.available]).all()
    assert len(two.to_frame().columns) == len(fixed.to_frame().columns) == 6
    for probability in (fixed.probability + fixed.time / 1000, fixed.probability / 2):
        assert np.isnan(replace(fixed, probability=probability).arm_probabilities).all()


def test_stale_probabilities_do_not_win():
    log = rb.read_log(frame_with_context(), adapter=SENDING)
    changed = replace(log, probability=np.where(log.arm == 0, 0.123, log.probability))
    assert np.isnan(changed.arm_probabilities).all()
    blanked = replace(log, probability=np.where(log.time < 2, np.nan, log.probability))
    assert_array_equal(blanked.arm_probabilities, np.where(log.time[:, None] < 2, np.nan, log.probabilities))
    rows = ("person", "time", "arm", "outcome", "available", "probability")
    assert replace(log, **{name: getattr(log, name)[:9] for name in rows}).arm_probabilities.shape == (9, 3)


def test_a_policys_log_gives_every_arms_probability(tmp_path):
    policy = rb.RogueTS(priors_from_population(rb.Population.example()), p_min=0.2, seed=1)
    for time in range(80):
        policy.decide("a", time)
        policy.observe("a", time, np.sin(time))
    log = policy.to_log()
    assert_allclose(log.arm_probabilities.sum(axis=1), np.ones(80))
    for each in (*round_trips(log, tmp_path), rb.read_log(log.to_frame())):
        order = [each.arms.index(arm) for arm in log.arms]
        assert_array_equal(each.probabilities[:, order], log.arm_probabilities)


def test_a_version_2_log_still_reads():
    log = rb.read_log(SAVED / "log_v2.csv")
    assert (log.info.goal, log.info.moderators) == (-1, ("home",))
    assert_allclose(log.arm_probabilities[1], [0.68, 0.08, 0.24])
