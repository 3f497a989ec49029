"""What the fit's cautions and dose test become in the priors."""

import json
from dataclasses import replace

import pytest
from support import SAVED, codes

import rogue_bayes as rb
from rogue_bayes._core.findings import Caution, worded
from rogue_bayes._priors.describe import doubts, wear_findings, wear_in_doubt
from rogue_bayes._priors.pilot import Pilot

NUMBERS = {"slope": -0.8, "se": 0.3, "lower": -1.6, "upper": 0.1, "p_value": 0.07}


def with_verdict(verdict):
    numbers = dict.fromkeys(NUMBERS) if verdict == "not applicable" else NUMBERS
    priors = rb.load_priors(SAVED / "priors-v1.json")
    pilot = Pilot(30, 100, 1.0)
    return replace(priors, pilot=pilot, wear={priors.arms[1]: {"verdict": verdict, **numbers}})


@worded
def odd_outcome(participant, arm):
    return f"Look at {participant!r} under {arm!r}."


def test_a_fit_passes_on_its_cautions_without_ids_and_only_the_tests_figures(monkeypatch, tmp_path):
    fit = rb.load(SAVED / "fit_v1.nc")
    monkeypatch.setattr(rb.Fit, "cautions", (Caution("odd", odd_outcome("walk", "walk")),))
    made = rb.make_priors(fit, force=True)
    assert doubts(made)[-1].code == "odd_outcome"
    made.save(tmp_path / "priors.json")
    content = json.loads((tmp_path / "priors.json").read_bytes())
    text = "Look at [ID withheld] under 'walk'."
    assert content["cautions"] == [{"code": "odd", "text": text}]
    priors = rb.load_priors(tmp_path / "priors.json")
    assert priors.cautions == (Caution("odd", text),)
    assert f"Caution: {text}" in str(priors)
    tests = fit.summary()["wear"]
    assert priors.wear == {arm: {key: tests[arm][key] for key in ("verdict", *NUMBERS)} for arm in tests}


@pytest.mark.parametrize(
    ("verdict", "code"),
    [
        ("falls with use", "pilot_showed_wear"),
        ("grows with use", "pilot_showed_wear"),
        ("not shown", "pilot_left_wear_open"),
        ("not applicable", "pilot_could_not_test_wear"),
    ],
)
def test_only_a_verdict_of_the_dose_test_confirms_wear(verdict, code):
    priors = with_verdict(verdict)
    findings = wear_findings(priors)
    assert codes(findings) == ["priors_wear_is_modelled", code]
    assert " ".join(findings) in " ".join(str(priors).split())
    if verdict != "not applicable":
        slope = findings[1].fields["slope"]
        assert (slope.value, slope.lower, slope.upper) == (-0.8, -1.6, 0.1)
    unconfirmed = [] if code == "pilot_showed_wear" else [{"arms": ["walk"]}]
    assert [note.fields for note in wear_in_doubt(priors)] == unconfirmed


def test_older_priors_have_neither_and_claim_nothing():
    priors = rb.load_priors(SAVED / "priors-v1.json")
    assert (priors.cautions, priors.wear) == ((), {})
    untested = replace(with_verdict("not shown"), wear={})
    assert codes(wear_findings(untested)) == ["priors_wear_is_modelled", "priors_hold_no_dose_test"]


def test_wear_that_the_user_stated_is_not_doubted():
    priors = rb.make_priors(rb.Population.example())
    assert wear_findings(priors) == wear_in_doubt(priors) == doubts(priors) == []


def test_a_damaged_verdict_is_refused(tmp_path):
    with_verdict("wears out").save(tmp_path / "priors.json")
    with pytest.raises(rb.InputError, match="verdict"):
        rb.load_priors(tmp_path / "priors.json")
