"""The declaration that each participant's weekly rates were drawn at random."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from support import SAVED, codes

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._logs.saved_netcdf import log_from_dataset, log_to_dataset

WEEK = 7
WEEKLY = np.repeat([[0.2, 0.8, 0.8], [0.8, 0.2, 0.8]], WEEK, axis=1)  # (participant, decision)
DRIFTING = WEEKLY + np.linspace(0, 0.05, WEEKLY.shape[1])
TOO_OFTEN = "declared_rates_change_too_often"


def frame_of(rates, prompts=("walk",)):
    """A log with these probabilities of any prompt. It records only that of the arm received."""
    person, time = np.indices(rates.shape).reshape(2, -1)
    rate = rates.ravel()
    sent = (time * 0.618) % 1 < rate
    return pd.DataFrame(
        {
            "participant": person,
            "time": time,
            "arm": np.where(sent, np.array(prompts)[time // 2 % len(prompts)], "none"),
            "outcome": np.sin(time + person),
            "available": time != 3,
            "probability": np.where(sent, rate / len(prompts), 1 - rate),
        }
    )


def read(frame, **options):
    return rb.read_log(frame, probability_of="received", **options)


def saved_settings(path):
    return json.loads(pd.read_csv(path)["rogue_bayes_settings"][0])


@pytest.mark.parametrize("prompts", [("walk",), ("walk", "stand")])
def test_weekly_rates_are_accepted_and_those_that_keep_changing_are_doubted(prompts):
    weekly = read(frame_of(WEEKLY, prompts), random_rates=True)
    assert (weekly.info.random_rates, weekly.info.warnings) == (True, ())
    assert codes(read(frame_of(DRIFTING, prompts), random_rates=True).info.warnings) == [TOO_OFTEN]
    undeclared = read(frame_of(DRIFTING, prompts))
    assert (undeclared.info.random_rates, undeclared.info.warnings) == (False, ())


def test_one_participant_may_have_random_rates():
    assert read(frame_of(WEEKLY[:1]), random_rates=True).info.random_rates


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (frame_of(WEEKLY).drop(columns="probability"), "no probabilities"),
        (frame_of(np.full_like(WEEKLY, 0.3)), r"do not vary\."),
        (frame_of(np.full_like(WEEKLY, 0.6), ("walk", "stand")), r"do not vary\."),
        (frame_of(WEEKLY[[0, 0]]), "do not vary between participants"),
    ],
)
def test_a_useless_declaration_is_refused(frame, cause):
    with pytest.raises(rb.InputError, match=cause):
        rb.read_log(frame, random_rates=True)


def test_a_policys_log_is_refused(tmp_path):
    policy = rb.RogueTS(rb.make_priors(rb.Population.example(arms=("none", "walk"))), p_min=0.4, seed=1)
    for time in range(60):
        policy.decide("ana", time)
        policy.observe("ana", time, np.sin(time))
    policy.to_log().save(tmp_path / "trial.csv")
    for source in (tmp_path / "trial.csv", policy.to_log().to_frame()):
        with pytest.raises(rb.InputError, match="log of a policy"):
            rb.read_log(source, random_rates=True)


def test_an_adapter_declares_them_and_a_keyword_overrides_it():
    adapter = SAVED / "adapter_v3.toml"
    assert rb.read_log(frame_of(WEEKLY), adapter=adapter).info.random_rates
    assert not rb.read_log(frame_of(WEEKLY), adapter=adapter, random_rates=False).info.random_rates
    with pytest.raises(rb.InputError, match="random_rates must be true or false"):
        rb.read_log(frame_of(WEEKLY), random_rates="no")


def test_saving_keeps_the_declaration_and_its_doubt_until_it_is_withdrawn(tmp_path):
    log = read(frame_of(DRIFTING), random_rates=True)
    log.save(tmp_path / "log.csv")
    assert saved_settings(tmp_path / "log.csv")["format_version"] == 3
    for again in (rb.read_log(tmp_path / "log.csv"), log_from_dataset(log_to_dataset(log))):
        assert again.info.random_rates
        assert codes(again.info.warnings) == [TOO_OFTEN]

    withdrawn = rb.read_log(tmp_path / "log.csv", random_rates=False)
    assert (withdrawn.info.random_rates, withdrawn.info.warnings) == (False, ())
    withdrawn.save(tmp_path / "log.csv")
    settings = saved_settings(tmp_path / "log.csv")
    assert settings["format_version"] == 2
    assert "random_rates" not in settings["info"]


def test_a_version_3_log_keeps_its_declaration_even_in_a_part_with_one_rate():
    assert rb.read_log(SAVED / "log_v3.csv").info.random_rates
    assert rb.read_log(pd.read_csv(SAVED / "log_v3.csv").head(2)).info.random_rates


def test_inspect_shows_the_declaration(tmp_path, capsys):
    frame_of(WEEKLY).to_csv(tmp_path / "log.csv")
    for flags in ([], ["--random-rates"]):
        assert main(["inspect", str(tmp_path / "log.csv"), "--json", *flags]) == 0
        assert json.loads(capsys.readouterr().out).get("random_rates") == (True if flags else None)
        assert main(["inspect", str(tmp_path / "log.csv"), *flags]) == 0
        assert ("Random rates" in capsys.readouterr().out) == bool(flags)


@pytest.mark.parametrize(
    ("rates", "flags", "mentioned"),
    [
        (WEEKLY, [], True),
        (WEEKLY, ["--random-rates"], True),
        (DRIFTING, [], False),
        (np.full_like(WEEKLY, 0.3), [], False),
    ],
)
def test_a_starter_adapter_mentions_weekly_rates_but_only_the_user_declares(
    rates, flags, mentioned, tmp_path
):
    log, adapter = tmp_path / "log.csv", tmp_path / "study.toml"
    frame_of(rates).to_csv(log)
    assert main(["inspect", str(log), "--write-adapter", str(adapter), *flags]) == 0
    draft = adapter.read_text(encoding="utf-8")
    assert ("random_rates = true" in draft) == mentioned
    assert tomllib.loads(draft)["format_version"] == (3 if flags else 2)
    assert rb.read_log(log, adapter=adapter).info.random_rates == bool(flags)
