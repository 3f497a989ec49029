"""Priors as a posterior predictive, and as a file."""

import json
import shutil
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
from scipy.special import logit
from support import SAVED, assert_within_chance, codes

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._priors.describe import CLAIMS_ABOUT_USE, doubts
from rogue_bayes._priors.json_format import SCHEMA, WEAR_KEYS, to_content
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._priors.predictive import Predictive, blend, parameter_names
from rogue_bayes._rogue.families import FAMILIES, every_parameter
from rogue_bayes._rogue.population import arrays_of, as_fields
from rogue_bayes._rogue.regressors import Term


def posterior(family="gaussian", draws=600):
    """Draws of a population in which slower habituation goes with deeper habituation."""
    rng = np.random.default_rng(0)
    one = rb.Population.example(family, terms=(Term("heat", 20.0, 5.0),), gamma=0.1, tau_S=[0, 0.3, 0.2])
    many = one.select(None).select(np.zeros(draws, dtype=int))
    values = {name: each * rng.lognormal(0, 0.2, each.shape) for name, each in arrays_of(many).items()}
    values["mu_S"] = values["mu_S"] - 0.3 * (values["mu_A"] - 3)
    return replace(many, **as_fields(rb.Population, values))


def test_the_predictive_has_the_moments_of_people_drawn_from_the_posterior():
    population = posterior("hurdle")
    people = population.draw_people(600, np.random.default_rng(1))
    loading = people.hurdle_loading[:, None, None]
    shared = [
        np.repeat(each, 600, axis=1)
        for each in (people.gamma[:, None], people.hurdle_gamma[:, None], loading)
    ]
    parts = [people.theta[:, None] + people.rest, people.d, people.S, shared[0], logit(people.A)]
    parts += [np.log(people.sigma), people.hurdle_level + loading * people.rest, *shared[1:]]
    drawn = np.concatenate(parts, axis=-1).reshape(600 * 600, -1)
    predictive = priors_from_population(population).new.predictive
    np.testing.assert_allclose(predictive.mean, drawn.mean(axis=0), atol=0.006)
    np.testing.assert_allclose(predictive.covariance, np.cov(drawn.T), atol=0.006)


def test_both_kalman_modes_start_from_that_predictive():
    prior = priors_from_population(posterior()).new
    bank, paper, predictive = prior.joint, prior.paper, prior.predictive
    centres = np.hstack([bank.mean, logit(bank.A), np.log(bank.sigma)])
    covariance = np.cov(centres.T, ddof=0) + np.pad(bank.covariance, (0, 6))
    np.testing.assert_allclose(centres.mean(axis=0), predictive.mean, atol=1e-10)
    np.testing.assert_allclose(covariance, predictive.covariance, atol=1e-10)
    np.testing.assert_allclose(paper.covariance[:, 0, 0], predictive.sd_of("level") ** 2)
    np.testing.assert_allclose(paper.covariance[:, 1, 1], predictive.sd_of("d") ** 2)
    np.testing.assert_allclose(paper.B / (1 - paper.A), predictive.mean_of("S"))


def test_a_discount_widens_doubt_about_the_population_but_not_the_spread_within_it():
    population = posterior()
    full, quarter = (priors_from_population(population, discount=d).new.predictive for d in (1, 0.25))
    np.testing.assert_allclose(quarter.mean, full.mean, atol=1e-12)
    added = quarter.covariance_of("level") - full.covariance_of("level")
    np.testing.assert_allclose(added, 3 * np.cov(population.theta.T, ddof=0), atol=1e-12)
    for discount in (0, 1.5, float("nan"), "half"):
        with pytest.raises(rb.InputError, match="discount"):
            priors_from_population(population, discount=discount)


def test_a_discount_widens_the_means_and_coefficients_and_nothing_else():
    population = posterior("gamma_hurdle", draws=50)
    discounted = priors_from_population(population, discount=0.25).population
    means = {"theta", "gamma", "mu_A", "mu_S", "mu_d", "mu_sigma", "hurdle_theta", "hurdle_gamma"}
    for name, draws in arrays_of(population).items():
        factor = 2 if name in means else 1
        np.testing.assert_allclose(getattr(discounted, name).std(axis=0), factor * draws.std(axis=0))


def test_a_discounted_own_posterior_is_the_power_prior():
    rng = np.random.default_rng(0)
    new, own = (Predictive({}, rng.normal(size=4), np.cov(rng.normal(size=(4, 9)))) for _ in range(2))
    precisions = 0.7 * np.linalg.inv(new.covariance), 0.3 * np.linalg.inv(own.covariance)
    blended = blend(new, own, 0.3)
    np.testing.assert_allclose(np.linalg.inv(blended.covariance), sum(precisions))
    np.testing.assert_allclose(
        sum(precisions) @ blended.mean, precisions[0] @ new.mean + precisions[1] @ own.mean
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_the_file_follows_its_schema_and_reopens_exactly(family, tmp_path):
    priors = priors_from_population(posterior(family, 20), discount=0.5)
    priors.save(tmp_path / "priors.json")
    jsonschema.validate(json.loads((tmp_path / "priors.json").read_bytes()), json.loads(SCHEMA.read_bytes()))
    assert to_content(rb.load_priors(tmp_path / "priors.json")) == to_content(priors)


def test_the_schema_agrees_with_the_table_of_parameters():
    properties = json.loads(SCHEMA.read_bytes())["properties"]
    stored = properties["population"]
    table = {name: each for name, each in every_parameter().items() if each.part_of is None}
    table["shape"] = table.pop("log_shape")  # a population holds the shape itself
    assert {*stored["required"], "log_gaps"} == set(stored["properties"]) == set(table)
    for name, parameter in table.items():
        kind = stored["properties"][name]
        if parameter.is_spread:
            assert kind.get("items", kind) == {"$ref": "#/$defs/spreads"}, name
        else:
            assert kind == {"$ref": "#/$defs/matrix" if parameter.dims else "#/$defs/vector"}, name
    wear = properties["wear"]["additionalProperties"]
    assert tuple(wear["required"]) == WEAR_KEYS
    assert set(CLAIMS_ABOUT_USE) < set(wear["properties"]["verdict"]["enum"])


@pytest.mark.parametrize(
    ("family", "added"),
    [
        ("gaussian", "log_sigma[a] log_sigma[b]"),
        ("student_t", "log_sigma[a] log_sigma[b] log_shape"),
        ("bernoulli", ""),
        ("negative_binomial", "log_shape"),
        (
            "hurdle",
            "log_sigma[a] log_sigma[b] hurdle_level[a] hurdle_level[b] hurdle_gamma[z] hurdle_loading",
        ),
        ("gamma_hurdle", "log_shape hurdle_level[a] hurdle_level[b] hurdle_gamma[z] hurdle_loading"),
    ],
)
def test_the_parameters_keep_the_order_that_files_have(family, added):
    population = rb.Population.example(family, arms=("a", "b"), terms=(Term("z", 0.0, 1.0),))
    common = "level[a] level[b] d[a] d[b] S[a] S[b] gamma[z] logit_A[a] logit_A[b]"
    assert parameter_names(population) == common.split() + added.split()


def test_unknown_keys_are_ignored(tmp_path):
    content = json.loads((SAVED / "priors-v1.json").read_bytes())
    content["pilot"] = {"participants": 3, "decisions": 9, "availability": 1}
    (tmp_path / "plain.json").write_text(json.dumps(content))
    for part in (content, content["pilot"], content["outcome"]["transform"], *content["terms"]):
        part["later"] = 1
    (tmp_path / "later.json").write_text(json.dumps(content))
    plain, later = (to_content(rb.load_priors(tmp_path / name)) for name in ("plain.json", "later.json"))
    assert later == plain


def test_the_first_releases_file_opens():
    priors = rb.load_priors(SAVED / "priors-v1.json")
    assert (priors.arms, priors.availability) == (("none", "walk"), 0.8)
    assert priors.info.outcome_label == "log(steps + 0.5)"
    np.testing.assert_allclose(priors.new.paper.mean[:, 0], [0, 0.6])


@pytest.mark.parametrize(
    ("place", "value", "named"),
    [
        (["format_version"], 4, "version 4"),
        (["format"], "other", "rogue-bayes priors file"),
        (["arms"], ["none", "walk", "stand"], "arms"),
        (["outcome"], {}, r"\$\.outcome"),
        (["new_participant", "joint"], None, "joint"),
        (["new_participant", "paper", "sigma", 0], -1, "sigma"),
        (["new_participant", "paper", "B"], [0.1], r"paper\.B"),
        (["new_participant", "predictive", "mean", 0], float("nan"), "finite"),
        (["new_participant", "joint", "A", 2, 1], 1.5, r"joint\.A\[2\]\[1\]"),
        (["new_participant", "joint", "sigma", 2, 1], 0.0, r"joint\.sigma\[2\]\[1\]"),
        (["new_participant", "joint", "mean", 2, 1], True, r"joint\.mean\[2\]\[1\]"),
        (["new_participant", "joint", "mean", 2, 1], float("nan"), "not finite"),
        (["new_participant", "joint", "covariance", 0, 0], 1e-3, r"joint\.covariance"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(place, value, named, tmp_path):
    content = inner = json.loads((SAVED / "priors-v1.json").read_bytes())
    for key in place[:-1]:
        inner = inner[key]
    inner[place[-1]] = value
    (tmp_path / "priors.json").write_text(json.dumps(content))
    with pytest.raises(rb.InputError, match=named):
        rb.load_priors(tmp_path / "priors.json")


def test_names_stay_text_in_html():
    html = rb.make_priors(rb.Population.example(arms=("none", "<b>walk")))._repr_html_()
    assert "&lt;b&gt;walk" in html
    assert "<b>" not in html


def test_priors_from_a_fit_are_wider_than_the_posterior_and_name_nobody(pilot, pilot_fit):
    priors = rb.make_priors(pilot_fit, force=True)
    assert np.all(priors.new.predictive.sd_of("level") > 2.5 * pilot_fit.population.theta.std(axis=0))
    np.testing.assert_allclose(priors.new.predictive.sd_of("level"), pilot.truth.rest.std(), rtol=0.35)
    assert priors.population.batch_shape == (400,)
    text = json.dumps(to_content(priors))
    assert not any(name in text for name in pilot_fit.log.participants)


def test_a_returning_participant_starts_from_their_own_posterior(pilot, pilot_fit, tmp_path):
    rb.make_priors(pilot_fit, returning=True, force=True).save(tmp_path / "priors.json")
    priors = rb.load_priors(tmp_path / "priors.json")
    own = np.array([priors.returning[name].predictive.mean_of("level") for name in pilot.log.participants])
    truth = pilot.truth.theta + pilot.truth.rest
    assert np.mean((own - truth) ** 2) < 0.3 * np.mean((priors.new.predictive.mean_of("level") - truth) ** 2)
    # Everyone has the pilot's curves in time, which are the only terms here.
    curves = pilot_fit.idata["posterior"]["curve"].to_numpy().reshape(-1, len(priors.terms))
    for person in (priors.new, priors.returning["p01"]):
        gap = person.predictive.mean_of("gamma") - curves.mean(axis=0)
        assert np.all(np.abs(gap) < 0.25 * curves.std(axis=0))
    policy = rb.RogueTS(priors, seed=1)
    known, stranger, other = (policy.decide(name, 0).probabilities for name in ("p01", "x", "y"))
    assert known != stranger == other


def test_an_unconverged_fit_is_refused_unless_forced(monkeypatch):
    fit = rb.load(SAVED / "fit_v1.nc")
    monkeypatch.setattr(rb.Fit, "converged", False)
    with pytest.raises(rb.InputError, match="force"):
        rb.make_priors(fit)
    priors = rb.make_priors(fit, force=True)
    assert codes(doubts(priors))[0] == "priors_fit_unconverged"
    assert doubts(priors)[0] in str(priors)
    with pytest.warns(rb.RogueWarning):
        rb.RogueTS(replace(priors, cautions=(), pilot_dose=None))  # which leaves nothing else to warn of


def test_the_command_writes_priors_and_spares_the_fit(tmp_path, capsys):
    fit, out = str(tmp_path / "fit.nc"), str(tmp_path / "priors.json")
    shutil.copy(SAVED / "fit_v1.nc", fit)
    assert main(["priors", fit, "--out", fit]) == 2
    assert main(["priors", fit, "--discount", "0.5", "--force", "--out", out]) == 0
    assert rb.load_priors(out).discount == 0.5
    assert str(rb.load_priors(out)) in capsys.readouterr().out


def test_priors_from_heartsteps_drive_a_trial_whose_log_fits_again(heartsteps_fit, tmp_path):
    rb.make_priors(heartsteps_fit).save(tmp_path / "priors.json")
    priors = rb.load_priors(tmp_path / "priors.json")
    trial = rb.simulate(priors, participants=70, decisions=210, policy="rogue-ts", p_min=0.15, seed=1)
    assert trial.log.available.mean() == pytest.approx(priors.availability, abs=0.02)
    trial.log.save(tmp_path / "trial.csv")
    fit = rb.fit(rb.read_log(tmp_path / "trial.csv"), seed=1, progress=False)
    assert fit.converged
    for arm, truth in trial.effects.items():
        effect = fit.effects().loc[arm, "as_delivered"]
        assert_within_chance(effect["mean"] - truth["as_delivered"], effect["sd"])
