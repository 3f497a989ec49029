"""What the fit's cautions and dose test become in the priors."""

import json
from dataclasses import replace

import pytest
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._core.cautions import Caution
from rogue_bayes._priors.knowledge import Pilot

NUMBERS = {"slope": -0.8, "se": 0.3, "lower": -1.6, "upper": 0.1, "p_value": 0.07}


def with_verdict(verdict):
    numbers = dict.fromkeys(NUMBERS) if verdict == "not applicable" else NUMBERS
    priors = rb.load_priors(SAVED / "priors-v1.json")
    pilot = Pilot(30, 100, 1.0)
    return replace(priors, pilot=pilot, wear={priors.arms[1]: {"verdict": verdict, **numbers}})


def words(priors):
    return " ".join(str(priors).split())


def test_a_fit_passes_on_its_cautions_and_only_the_tests_figures(monkeypatch, tmp_path):
    fit = rb.load(SAVED / "fit_v1.nc")
    arm, found = fit.log.arms[1], {"verdict": "not shown", **NUMBERS}
    added = {"cautions": [{"code": "odd", "text": "Take care."}], "wear": {arm: {**found, "tried": []}}}
    summary = fit.summary() | added
    monkeypatch.setattr(type(fit), "summary", lambda self: summary)
    rb.make_priors(fit, force=True).save(tmp_path / "priors.json")
    priors = rb.load_priors(tmp_path / "priors.json")
    assert priors.cautions == (Caution("odd", "Take care."),)
    assert priors.wear == {arm: found}
    assert "Caution: Take care." in words(priors)
    assert json.loads((tmp_path / "priors.json").read_text())["format_version"] == 1


@pytest.mark.parametrize("verdict", ["falls with use", "grows with use", "not shown", "not applicable"])
def test_only_a_verdict_of_the_dose_test_speaks_of_use(verdict):
    text, claim = words(with_verdict(verdict)), verdict.endswith("with use")
    assert ("with use" in text) == claim
    assert (verdict if claim else "could not tell use from time") in text
    assert ("-1.60 to 0.100" in text) == (verdict != "not applicable")
    assert "the model's account" in text


def test_older_priors_have_neither_and_claim_nothing():
    priors = rb.load_priors(SAVED / "priors-v1.json")
    assert (priors.cautions, priors.wear) == ((), {})
    assert "cannot tell use from time" in words(replace(with_verdict("not shown"), wear={}))


def test_a_damaged_verdict_is_refused(tmp_path):
    with_verdict("wears out").save(tmp_path / "priors.json")
    with pytest.raises(rb.InputError, match="verdict"):
        rb.load_priors(tmp_path / "priors.json")
