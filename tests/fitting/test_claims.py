"""A fit says only what the randomization supports."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._core.transform import Transform
from rogue_bayes._fitting.agreement import differs
from rogue_bayes._fitting.answers import about_wear
from rogue_bayes._fitting.units import Units
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._model.prepare import prepare
from rogue_bayes._randomization.marginal import MarginalEffect

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
SHORT = {"chains": 2, "tune": 200, "draws": 300, "retry": False}


def stratified(people=30, length=100, binary=False):
    """No effect. In a state that the log omits, outcomes are poorer and prompts likelier."""
    rng, rows = np.random.default_rng(1), people * length
    person, time = np.divmod(np.arange(rows), length)
    low = rng.random(rows) < 0.4
    sending = np.where(low, 0.8, 0.2)
    sent, outcome = (
        rng.random(rows) < sending,
        rng.normal(0, 0.3, people)[person] - 2 * low + rng.normal(size=rows),
    )
    columns = {"arm": np.where(sent, "walk", "none"), "outcome": (outcome > -1) * 1 if binary else outcome}
    columns |= {"probability": np.where(sent, sending, 1 - sending), "low": low * 1.0}
    return pd.DataFrame({"participant": person, "time": time, **columns})


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(("model", "limit"), [("default", 0.2), ("binary", 0.08)])
def test_the_logged_probabilities_remove_the_confounding(fit_once, model, limit):
    frame = stratified(binary=model == "binary")
    assert -frame.groupby("arm")["outcome"].mean().diff().iloc[1] > 3 * limit
    fit = fit_once(f"stratified {model}", rb.read_log(frame), model=model, **SHORT)
    assert abs(fit.effects().loc["walk", "as_delivered"]["mean"]) < limit
    priors = rb.make_priors(fit, force=True, returning=True)
    assert priors.terms == () and rb.RogueTS(priors).decide("0", 0).arm in ("none", "walk")


def test_a_probability_that_a_covariate_explains_adds_no_term():
    assert [term.name for term in prepare(rb.read_log(stratified()), None)[0].terms] == [
        "(probability of walk)"
    ]
    assert [term.name for term in prepare(rb.read_log(stratified(), covariates="low"), None)[0].terms] == [
        "low"
    ]


def test_a_log_with_too_little_says_so():
    def codes(log):
        return [caution.code for caution in prepare(log, None)[1]]

    varied = rb.Population.example(tau_v=1.5)
    log = rb.simulate(varied, participants=20, decisions=100, policy="rogue-ts-clipped", seed=1).log
    assert codes(log) == [] and len(prepare(log, None)[0].terms) == 2
    received_only = replace(log, probabilities=None)
    assert codes(received_only) == ["probabilities_missing"] and prepare(received_only, None)[0].terms == ()
    assert codes(replace(received_only, probability=np.full(2000, np.nan))) == ["probabilities_missing"]


def test_a_gap_from_wcls_is_a_caution_that_travels(fit_once, tmp_path):
    """The whole effect comes in rare bursts, which a t model discounts."""
    frame, rng = stratified().drop(columns="probability"), np.random.default_rng(2)
    sent = rng.random(len(frame)) < 0.5
    frame["arm"] = np.where(sent, "walk", "none")
    frame["outcome"] = rng.normal(size=len(frame)) + 20 * sent * (rng.random(len(frame)) < 0.06)
    fit = fit_once("outliers under one arm", rb.read_log(frame), model="robust", **SHORT)
    (caution,) = (each for each in fit.cautions if each.code == "differs_from_wcls")
    assert "discounts outliers" in caution.text and "DISAGREE" in words(fit)
    assert vars(caution) in fit.summary()["cautions"] and fit.summary()["wcls"]["walk"]["differs"]

    rb.write_report(fit, tmp_path / "report.html", progress=False)
    page = (tmp_path / "report.html").read_text()
    assert page.index("gap is more than chance allows") < page.index("For whom, and when?")
    rb.make_priors(fit, force=True).save(tmp_path / "priors.json")
    assert vars(caution) in json.loads((tmp_path / "priors.json").read_text())["cautions"]
    with warnings.catch_warnings(record=True, action="always") as seen:
        policy = rb.RogueTS(rb.load_priors(tmp_path / "priors.json"))
        policy.decide("a", 0), policy.decide("b", 0)
    assert sum(caution.text in str(each.message) for each in seen) == 1


@pytest.mark.parametrize("se", [1.0, 1.2, 1.5, 3.0])
def test_the_comparison_with_wcls_holds_its_level_and_sees_a_bias(se):
    """An efficient estimate with an sd of 1, and one that adds noise and has a standard error on 35 df."""
    rng, draws = np.random.default_rng(3), np.array([-1, 1]) / np.sqrt(2)
    extra, stated = rng.normal(0, np.sqrt(se**2 - 1), 3000), se * np.sqrt(rng.chisquare(35, 3000) / 35)

    def rate(bias):
        return np.mean(
            [
                differs(draws + bias, MarginalEffect(x, s, df=35), 1)
                for x, s in zip(extra, stated, strict=True)
            ]
        )

    assert rate(0) < 0.03 and rate(5 * se) > 0.9


@pytest.mark.parametrize("verdict", ["falls with use", "grows with use", "not shown", "not applicable"])
def test_only_the_dose_test_allows_a_claim_about_use(verdict):
    sure = {"mean": -1.0, "sd": 0.1, "lower": -1.2, "upper": -0.8, "prob_positive": 0.0}
    slope = {"slope": -0.5, "lower": -1.5, "upper": 0.25, "half_life": 6}
    test = {
        "verdict": verdict,
        "p_value": 0.2,
        "reason": "Too few.",
        "shared_dose": False,
        "tried": [slope],
        **slope,
    }
    summary = {
        "goal": 1,
        "wear": {"a": test},
        "change_over_time": {"a": sure},
        "dynamics": {"a": {"S": sure}},
    }
    said = about_wear(summary | {"effect_over_time": {"a": [sure]}}, "a", Units(LogInfo(), False))
    if verdict.endswith("use"):
        assert verdict in said
    else:
        assert "with use" not in said and "fades" in said and "cannot tell use from time" in said
        assert ("-1.5 to 0.25" if verdict == "not shown" else "Too few.") in said


def test_heartsteps_fades_and_is_not_said_to_wear_with_use(heartsteps_fit, tmp_path):
    assert heartsteps_fit.summary()["wear"]["walking"]["verdict"] == "not shown"
    assert "The effect of walking fades over the study" in words(heartsteps_fit)
    assert "--fade" in words(heartsteps_fit) and "raised typical steps in the next 30 minutes by 2" in words(
        heartsteps_fit
    )
    rb.write_report(heartsteps_fit, tmp_path / "report.html", progress=False)
    priors = rb.make_priors(heartsteps_fit, force=True)
    for text in (heartsteps_fit, priors, (tmp_path / "report.html").read_text()):
        assert "with use" not in words(text) and "hardly depends" not in words(text)


def test_an_earlier_fit_gains_the_dose_test_and_coded_cautions():
    summary = rb.load(SAVED / "fit_v1.nc").summary()
    assert set(summary["wear"]) == set(summary["effects"])
    assert all(caution["text"] in summary["notes"] for caution in summary["cautions"])


@pytest.mark.parametrize(
    ("transform", "binary", "fall", "expected"),
    [
        (Transform(), False, False, "0.20 steps (0.05 to 0.40)"),
        (Transform(log_offset=0.5), False, False, "22% (5% to 49%)"),
        (Transform(log_offset=0.5, subtract_from=0), False, True, "18% (5% to 33%)"),
        (Transform(subtract_from=0), False, False, "-0.20 steps (-0.40 to -0.05)"),
        (Transform(subtract_from=1), True, True, "20 percentage points (5 to 40)"),
    ],
)
def test_an_effect_reads_on_the_outcome_as_recorded(transform, binary, fall, expected):
    units = Units(LogInfo(outcome_transform=transform, outcome_unit="steps"), binary)
    assert units.effect({"mean": 0.2, "lower": 0.05, "upper": 0.4}, fall=fall) == expected
