"""Specifications, and the table of parameters behind them."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from support import SAVED, codes

import rogue_bayes as rb
from rogue_bayes._core.files import shipped
from rogue_bayes._model.prepare import prepare

ON = {"constrained": True}
OFF = {"constrained": False}


@pytest.mark.parametrize("name", shipped("models"))
def test_named_models_load(name):
    assert rb.load_model(name).name == name


def test_saved_specification_opens_whole():
    spec = rb.load_model(SAVED / "model_v1.toml")
    assert (spec.family, spec.options["trend"], spec.vary["A"]) == ("student_t", True, False)
    assert spec.priors["mu_A"] == {"mean": 1, "sd": "auto"}
    assert (spec.scale["spread"], spec.priors["tau_S"]) == (2.5, {"sd": 1.0})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[options]\ntrnd = true", "options.trnd is not a setting. Did you mean 'trend'"),
        ("[priors]\ntau_u = { mean = 1 }", "priors.tau_u.mean is not a setting"),
        ("[priors]\ntheta = { sd = 0 }", "priors.theta.sd must be a positive number"),
        ("[priors]\ntheta = { mean = nan }", "priors.theta.mean must be a number"),
        ("[priors]\ntheta = 2", "priors.theta must be a table"),
        ('[vary]\nA = "no"', "vary.A must be true or false"),
        ('family = "poisson"', "family is 'poisson'"),
        ('family = "bernoulli"\n[scale]\nspread = 2.5', "scale.spread cannot be set"),
        ("format_version = 3", "Upgrade rogue-bayes"),
        ("family = ", "It must be TOML"),
    ],
)
def test_a_bad_specification_is_refused(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(rb.InputError, match=message):
        rb.load_model(tmp_path / "mine.toml")


def constraint(spec):
    return spec.vary["A"], spec.vary["sigma"], spec.priors["mu_A"]["sd"]


@pytest.mark.parametrize("model", ["default", "robust"])
def test_constrained_can_be_turned_on_and_off(model):
    plain = rb.load_model(model)
    for constrained in (rb.load_model(model, options=ON), rb.load_model(plain, options=ON)):
        assert constraint(constrained) == (False, False, 0.3)
        assert rb.load_model(constrained) == constrained
        assert rb.load_model(constrained, options=OFF) == plain


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"vary": {"A": True}}, (True, False, 0.3)),
        ({"vary": {"A": False}}, (False, False, 0.3)),
        ({"priors": {"mu_A": {"sd": 1.0}}}, (False, False, 1.0)),
    ],
)
def test_constrained_keeps_what_was_stated_in_any_order(stated, expected):
    plain = rb.load_model(**stated)
    for spec in (
        rb.load_model(options=ON, **stated),
        rb.load_model(plain, options=ON),
        rb.load_model(rb.load_model(options=ON), **stated),
    ):
        assert constraint(spec) == expected
        assert rb.load_model(spec, options=OFF) == plain


def test_a_constraint_that_a_file_limits_is_announced(tmp_path):
    (tmp_path / "mine.toml").write_text("[vary]\nsigma = true")
    log = rb.simulate(participants=3, decisions=20, seed=1).log
    with pytest.warns(rb.RogueWarning) as said:
        setup, _ = prepare(log, rb.load_model(tmp_path / "mine.toml", options=ON))
    assert constraint(setup.spec) == (False, True, 0.3)
    findings = [each.message.finding for each in said]
    assert codes(findings) == ["partly_constrained"] and findings[0].fields["settings"] == ["vary.sigma"]


def test_a_specification_stored_without_what_was_stated_keeps_its_values():
    for spec in (rb.load_model(options=ON), rb.load_model(vary={"A": False}, priors={"mu_A": {"sd": 2}})):
        stored = {key: value for key, value in asdict(spec).items() if key != "_stated"}
        assert rb.load_model(rb.ModelSpec(**stored)) == spec


def test_a_model_that_takes_no_covariates_loses_no_rows_to_them():
    log = rb.simulate(participants=4, decisions=30, seed=1).log
    gappy = replace(log, covariates={"mood": np.where(log.time % 2, np.nan, log.time)})
    with pytest.warns(rb.RogueWarning):
        setup, cautions = prepare(gappy, "paper")
    assert codes(cautions) == ["covariates_unused"]
    assert setup.log.used.sum() == log.used.sum() > gappy.used.sum()
