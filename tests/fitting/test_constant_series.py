"""Outcomes that hardly ever vary, for a participant or under an arm."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support import the_finding

import rogue_bayes as rb
from rogue_bayes._core.findings import WITHHELD
from rogue_bayes._fitting.edits import UNCOMPILED
from rogue_bayes._model.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")


def log_with(change, people=8, decisions=60):
    """Walking adds 15 to an outcome of about 100, whose noise is 30, until `change` edits the frame."""
    rng = np.random.default_rng(0)
    ids = np.repeat([f"person-{each}" for each in range(people)], decisions)
    frame = pd.DataFrame({"participant": ids, "time": np.tile(range(decisions), people)})
    frame["arm"] = np.where(
        rng.permuted(np.indices((people, decisions))[1] % 2, axis=1), "walk", "none"
    ).ravel()
    frame["outcome"] = np.abs(rng.normal(100 + 15 * (frame["arm"] == "walk"), 30))
    change(frame, frame["arm"] == "none", frame["participant"] == "person-3", rng)
    return rb.read_log(frame)


def zero_baseline(frame, none, person, rng):
    frame.loc[none, "outcome"] = 0.0


def own_constant_baseline(frame, none, person, rng):
    frame.loc[none, "outcome"] = frame.groupby("participant").ngroup() * 7.0


def zero_after_the_first(frame, none, person, rng):
    frame.loc[frame.index[none & person][1:], "outcome"] = 0.0


def jittering(frame, none, person, rng):
    frame.loc[none & person, "outcome"] = rng.normal(0, 0.001, (none & person).sum())


def same_amount(frame, none, person, rng):
    frame.loc[person, "outcome"] = 30.0
    frame.loc[rng.random(len(frame)) < 0.3, "outcome"] = 0.0


def rounded(frame, none, person, rng):
    frame["outcome"] = (frame["outcome"] / 20).round()


@pytest.mark.parametrize(
    ("change", "model", "decisions", "series"),
    [
        (zero_baseline, "default", 60, range(0, 16, 2)),
        (zero_baseline, "robust", 60, range(0, 16, 2)),
        (own_constant_baseline, "default", 8, range(0, 16, 2)),
        (zero_after_the_first, "default", 60, [6]),
        (jittering, "default", 60, [6]),
        (same_amount, "hurdle", 60, [6, 7]),
        (same_amount, "gamma_hurdle", 60, []),
        (rounded, "default", 60, []),
    ],
)
def test_only_series_that_hardly_vary_get_a_floor(change, model, decisions, series):
    setup, cautions = prepare(log_with(change, decisions=decisions), model)
    assert setup.floor.series == tuple(series)
    codes = {each.code for each in cautions}
    assert ("constant_series" in codes) == bool(series)
    assert "unsuited_family" not in codes


@pytest.mark.slow
@pytest.mark.parametrize("model", ["default", "hurdle"])
def test_an_outcome_that_is_zero_without_a_prompt(fit_once, model):
    log = log_with(zero_baseline)
    fit = fit_once(f"zero_baseline_{model}", log, model=model)
    assert fit.converged
    found = fit.effects().loc["walk", "as_delivered"]
    assert found["mean"] == pytest.approx(log.outcome[log.arm == 1].mean(), rel=0.06)
    assert found["upper"] - found["lower"] < 30
    assert {"default": "constant_series", "hurdle": "few_amounts"}[model] in {c.code for c in fit.cautions}


@pytest.fixture(scope="module")
def floored_fit(fit_once):
    return fit_once("zero_after_the_first", log_with(zero_after_the_first))


@pytest.mark.slow
def test_a_participant_who_stops_responding_is_named_but_not_in_what_is_shared(floored_fit, tmp_path):
    assert floored_fit.converged
    named = the_finding(floored_fit.cautions, "constant_series").fields
    assert (named["participant_ids"], named["their_arms"]) == (["person-3"], [["none"]])
    assert "person-3" in str(floored_fit)
    sigma = floored_fit.people().sigma
    assert sigma[:, 3, 0].min() > 7 and np.median(np.delete(sigma, 3, axis=1)) == pytest.approx(30, rel=0.2)

    rb.write_report(floored_fit, tmp_path / "report.html", progress=False)
    rb.make_priors(floored_fit).save(tmp_path / "priors.json")
    page, priors = ((tmp_path / name).read_text(encoding="utf-8") for name in ("report.html", "priors.json"))
    for text in (page, json.dumps(json.loads(priors)["cautions"])):
        assert WITHHELD in text and "person-3" not in text


@pytest.mark.slow
def test_the_plain_model_has_the_floor_and_the_fit_is_its_trace(floored_fit):
    model, draw = floored_fit.model, floored_fit.idata["posterior"].isel(chain=0, draw=0)
    fixed = pm.do(model, {each.name: draw[each.name].to_numpy() for each in model.free_RVs})
    np.testing.assert_allclose(fixed["sigma"].eval(mode=UNCOMPILED), draw["sigma"], rtol=1e-7)


@pytest.mark.slow
def test_the_fast_models_have_the_plain_ones_floor():
    log, sigmas = log_with(zero_after_the_first), []
    setup = prepare(log, "default")[0]
    for method in ("collapsed", "compiled", "direct"):
        model = rb.build_model(log, rb.load_model(vary={"sigma": False}), method=method)
        sigmas.append(pm.do(model, {"mu_sigma": np.log([0.1, 0.2])})["log_sigma"].eval(mode=UNCOMPILED))
    expected = np.tile([0.1, 0.2], (8, 1))
    expected[3, 0] = np.hypot(0.1, setup.floor.sd / setup.spread)
    np.testing.assert_allclose(np.exp(sigmas), [expected] * 3)


def test_an_ordinary_log_has_no_floor():
    log = rb.simulate(participants=30, decisions=12, seed=1).log
    outlying = replace(log, outcome=np.where(np.arange(len(log.outcome)) == 5, 1e6, log.outcome))
    assert not prepare(outlying, "robust")[0].floor.series
