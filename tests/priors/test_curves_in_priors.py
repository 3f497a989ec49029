"""Priors with curves in time, a chosen dose or declared rates, and those with none of them."""

import json
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
from support import SAVED, codes

import rogue_bayes as rb
from rogue_bayes._priors.describe import overview, wear_findings
from rogue_bayes._priors.json_format import SCHEMA, to_content
from rogue_bayes._priors.priors import from_content, info_for_trial
from rogue_bayes._rogue.regressors import column_of, curve_terms

ARMS = ("none", "walk")


def with_curves(family="gaussian"):
    """Draws of a population that differ only in their curves, which have three pieces."""
    one = rb.Population.example(family, arms=ARMS, terms=curve_terms(ARMS, 9))
    many = one.select(None).select(np.zeros(20, dtype=int))
    gamma, hurdle_gamma = np.random.default_rng(0).normal(0, 0.2, (2, *many.gamma.shape))
    return replace(many, gamma=gamma, hurdle_gamma=hurdle_gamma)


def said(priors):
    """The fields of each finding in the overview, by its code."""
    return {line.code: line.fields for line in overview(priors) if isinstance(line, rb.Finding)}


@pytest.mark.parametrize("family", ["gaussian", "hurdle"])
def test_curves_need_version_3_and_reopen_exactly(family, tmp_path):
    priors = rb.make_priors(with_curves(family))
    priors.save(tmp_path / "priors.json")
    content = json.loads((tmp_path / "priors.json").read_bytes())
    jsonschema.validate(content, json.loads(SCHEMA.read_bytes()))
    assert content["format_version"] == 3
    reopened = rb.load_priors(tmp_path / "priors.json")
    assert reopened.terms == priors.terms
    assert to_content(reopened) == content


def test_a_version_3_file_keeps_its_meaning():
    priors = rb.load_priors(SAVED / "priors-v3.json")
    steps = np.array([0, 1, 4, 50])
    z = np.array([column_of(term, steps) * (term.arm == "walk") for term in priors.terms])
    np.testing.assert_allclose(priors.new.paper.gamma @ z, [0, -0.3, -0.4, -0.4])
    assert said(priors)["priors_change_with_time"] == {"decisions": 4}
    assert codes(wear_findings(priors))[-1] == "pilot_declared_random_rates"


@pytest.mark.parametrize("piece", [[3, 2], [0, 2], [1], "1"])
def test_a_damaged_piece_is_refused(piece):
    content = json.loads((SAVED / "priors-v3.json").read_bytes())
    content["terms"][0]["piece"] = piece
    with pytest.raises(rb.InputError, match=r"damaged.*piece"):
        from_content(content, "The file")


def test_a_discount_widens_the_curves_of_both_predictors():
    full, quarter = (rb.make_priors(with_curves("hurdle"), discount=d).new.predictive for d in (1, 0.25))
    for name in ("gamma", "hurdle_gamma"):
        np.testing.assert_allclose(quarter.sd_of(name), 2 * full.sd_of(name))
        np.testing.assert_allclose(quarter.mean_of(name), full.mean_of(name))


def test_time_is_said_to_start_again_only_for_returning_participants_with_curves():
    curved, steady = rb.make_priors(with_curves()), rb.make_priors(rb.Population.example())
    assert list(said(curved)) == ["priors_change_with_time"]
    assert "returning_participants_start_again" in said(replace(curved, returning={"ana": curved.new}))
    assert said(replace(steady, returning={"ana": steady.new})) == {}


def test_a_steady_fits_priors_hold_nothing_newer():
    priors = rb.make_priors(rb.load(SAVED / "fit_v1.nc"), force=True)
    text = json.dumps(to_content(priors))
    assert not any(
        f'"{key}"' in text for key in ("piece", "curve", "choose_dose", "dose_choice", "random_rates")
    )
    assert "priors_change_with_time" not in said(priors)


def test_a_choice_of_dose_and_declared_rates_are_recorded_but_never_reach_a_policys_log():
    fit = rb.load(SAVED / "fit_v1.nc")
    fit.log = replace(fit.log, info=replace(fit.log.info, random_rates=True))
    fit.dose_choice = rb.DoseChoice(log_bayes_factor=1.5, shared=False)
    made = rb.make_priors(fit, force=True)
    for priors in (made, from_content(to_content(made), "It")):
        assert said(priors)["priors_dose_was_chosen"] == {"log_bayes_factor": 1.5, "shared": False}
        assert all(test["random_rates"] for test in priors.wear.values())
        assert codes(wear_findings(priors))[-1] == "pilot_declared_random_rates"
        assert not priors.info.random_rates
        assert not info_for_trial(priors, "RogueTS", simulated=False).random_rates
