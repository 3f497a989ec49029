"""A user's own trace. Most are draws from the prior, which cost little and serve every comparison."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from support import SAVED, the_finding

import rogue_bayes as rb
from rogue_bayes._fitting.edits import UNCOMPILED

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
LOG = rb.simulate(rb.Population.example(arms=("none", "walk")), participants=5, decisions=12, seed=1).log


@pytest.fixture(scope="module", autouse=True)
def uncompiled():
    with pytensor.config.change_flags(mode=UNCOMPILED):
        yield


def plain(spec=None, **priors):
    return rb.build_model(LOG, spec, method="plain", priors=priors)


def trace(model, draws=10):
    variables = [*model.free_RVs, *(each for each in model.deterministics if each.name != "half_life")]
    drawn = pm.draw(variables, draws, random_seed=1)
    posterior = {each.name: values[None] for each, values in zip(variables, drawn, strict=True)}
    dims = {name: list(dims) for name, dims in model.named_vars_to_dims.items()}
    coords = {dim: list(labels) for dim, labels in model.coords.items()}
    return az.from_dict({"posterior": posterior}, coords=coords, dims=dims)


def fitted(model, draws=10):
    return rb.from_trace(LOG, trace(model, draws), model, seed=1, progress=False)


def replaced(name, make):
    with plain() as model:
        value = make(model)
    return pm.do(model, {name: value})


def added(make):
    with plain() as model:
        make(model)
    return model


def extra_term():
    return replaced("offset", lambda model: pm.Normal("beta") * np.sin(np.arange(LOG.used.sum())))


def heavy_tails():
    return replaced("u_raw", lambda model: pm.StudentT("u_heavy", 4, dims="participant"))


EDITS = {
    "nothing": (lambda: plain(rb.load_model("robust", options={"baseline_habituates": False})), {}),
    "a prediction": (lambda: added(lambda m: pm.Normal("new", m["mu_S"], m["tau_S"], initval=[0, 0])), {}),
    "a fixed value": (lambda: pm.do(plain(), {"tau_d": 0.0}), {"priors": ["tau_d"]}),
    "a hyperprior": (
        lambda: replaced("tau_S", lambda m: pm.Exponential("mine", pm.Gamma("rate", 5, 1))),
        {"priors": ["tau_S", "rate", "mine"]},
    ),
    "an earlier estimate": (
        lambda: added(lambda m: pm.Normal("study", m["theta"][1] - m["theta"][0], 0.1, observed=0.3)),
        {"priors": ["theta", "study"]},
    ),
    "a constraint": (
        lambda: added(lambda m: pm.Potential("sum", -(m["rest"].sum() ** 2))),
        {"hierarchy": ["sum"]},
    ),
    "shifted people": (lambda: replaced("S", lambda m: m["S_raw"] * 0.1), {"hierarchy": ["S"]}),
    "a second use of the outcome": (
        lambda: added(lambda m: pm.Potential("again", pm.logp(m["outcome"], LOG.outcome[LOG.used]))),
        {"likelihood": ["again"]},
    ),
    "another schedule": (
        lambda: pm.do(plain(), {"played": np.zeros(LOG.played.shape, dtype=int)}),
        {"likelihood": ["outcome"]},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("change", EDITS)
def test_what_was_changed_is_found(change):
    build, expected = EDITS[change]
    fit = fitted(build())
    assert {part: list(names) for part, names in fit.spec.edits.items()} == expected
    assert fit.diagnostics.max_rhat < 99  # which marks a stuck chain, and a fixed value is not one
    if list(expected) == ["priors"]:
        assert np.isfinite(rb.make_priors(fit, force=True).new.predictive.covariance).all()


@pytest.mark.slow
def test_changed_priors_go_round_the_whole_loop(tmp_path):
    earlier = pm.MvNormal.dist([0, 0.5], [[1, 0.99], [0.99, 1]])
    model = plain(theta=earlier, tau_u=pm.Normal.dist(0, 1), tau_S=pm.Gamma.dist(20, 10))
    first = fitted(model, 200)
    assert first.model is model
    first.save(tmp_path / "fit.nc")
    fit = rb.load(tmp_path / "fit.nc")
    assert fit.summary() == first.summary()
    assert fit.summary()["edits"]["priors"].keys() == {"theta", "tau_u", "tau_S"}

    rb.make_priors(fit, force=True).save(tmp_path / "priors.json")
    priors = rb.load_priors(tmp_path / "priors.json")
    assert priors.population.tau_S.mean() == pytest.approx(2, abs=0.2)
    assert priors.population.tau_u.min() >= 0
    assert "Gamma" in priors.provenance["edits"]["priors"]["tau_S"]
    assert rb.predict(fit, kind="prior")["prior"]["tau_S"].mean() == pytest.approx(2, abs=0.1)

    # These draws are the prior's own. Against the default prior, they would seem to have contracted fully.
    influence = rb.prior_influence(fit).to_frame()
    assert abs(influence.loc[("rested", "walk"), "contraction"]) < 0.6
    assert influence.loc[("rested", "walk"), "verdict"] == "mostly prior"
    rb.write_report(fit, tmp_path / "report.html", progress=False)
    assert "Gamma(20" in (tmp_path / "report.html").read_text(encoding="utf-8")

    for refit in (
        lambda: rb.compare_habituation(fit, progress=False),
        lambda: rb.fit(LOG, fit.spec),
        lambda: fit.model,
    ):
        with pytest.raises(rb.InputError, match=r"changed in PyMC: the priors \(theta, tau_u, tau_S\)"):
            refit()


@pytest.mark.slow
def test_priors_that_cannot_be_drawn_from_give_no_prior_prediction():
    fit = fitted(added(lambda m: pm.Potential("tilt", -(m["mu_S"] ** 2))), 40)
    assert np.isnan(rb.prior_influence(fit).to_frame().loc["mu_S", "contraction"]).all()
    with pytest.raises(rb.InputError, match="cannot draw from the priors"):
        rb.predict(fit, kind="prior")


FOR_THESE_PEOPLE = [
    rb.Fit.effects,
    rb.Fit.effect_draws,
    rb.Fit.effect_over_time,
    rb.Fit.parameters,
    rb.Fit.people,
    lambda fit: fit.states(LOG.participants[0]),
    rb.predict,
]
FOR_ANYONE = [
    rb.Fit.summary,
    rb.Fit.moderation,
    lambda fit: fit.population,
    lambda fit: rb.predict(fit, participants="new"),
    lambda fit: rb.predict(fit, kind="prior"),
    lambda fit: rb.make_priors(fit, force=True),
    lambda fit: rb.write_report(fit, "report.html"),
    lambda fit: rb.plots.participant(fit, LOG.participants[0]),
    rb.check,
    rb.cross_check,
    rb.prior_influence,
    rb.compare_habituation,
    rb.plots.effects,
    rb.plots.effect_over_time,
    rb.plots.habituation,
    rb.plots.moderation,
]


def reloaded(model, folder):
    with pytest.warns(rb.RogueWarning) as said:
        fit = fitted(model)
    assert the_finding(fit.cautions, "edited_model").text in [each.message.finding for each in said]
    fit.save(folder / "fit.nc")
    return rb.load(folder)


@pytest.mark.slow
def test_an_extra_term_in_the_mean_is_refused_by_name_at_each_step(tmp_path):
    fit = reloaded(extra_term(), tmp_path)
    for step in (*FOR_THESE_PEOPLE, *FOR_ANYONE, rb.Fit.effect_by_moderator):
        with pytest.raises(rb.InputError, match=r"the likelihood \(outcome, beta\)"):
            step(fit)
    assert "beta" in fit.idata["posterior"] and "likelihood (outcome, beta)" in str(fit)
    assert fit.wear.to_dict() == rb.dose_test(LOG).to_dict()


@pytest.mark.slow
def test_another_hierarchy_keeps_what_is_about_these_participants(tmp_path):
    model = heavy_tails()
    fit = reloaded(model, tmp_path)
    for step in FOR_ANYONE:
        with pytest.raises(rb.InputError, match=r"the hierarchy \(u_raw, u_heavy\)"):
            step(fit)
    for step in FOR_THESE_PEOPLE:
        step(fit)
    assert list(fit.effects().index) == [("walk", "as_delivered")]
    theirs = pm.compute_log_likelihood(fit.idata, model=model, progressbar=False)["log_likelihood"]
    xr.testing.assert_allclose(theirs["outcome"], rb.predict(fit)["log_likelihood"]["outcome"])


def test_a_fit_comes_back_from_its_own_trace():
    fit = rb.load(SAVED / "fit_v1.nc")
    again = rb.from_trace(fit.log, fit.idata, fit.model)
    assert again.spec == fit.spec
    np.testing.assert_allclose(again.effects()["mean"], fit.effects()["mean"])
    with pytest.raises(rb.InputError, match=r"rb\.fit made them from another"):
        rb.from_trace(
            fit.log,
            fit.idata,
            rb.build_model(fit.log, fit.spec, method="plain", priors={"tau_S": pm.Exponential.dist(1)}),
        )


@pytest.mark.slow
def test_the_samplers_record_tells_which_model_was_sampled():
    model = plain(tau_S=pm.Gamma.dist(2, 8))
    idata = trace(model)
    logp, lp = model.compile_logp(), []
    for draw in range(10):  # what NUTS records: the density where each τ is on the log scale
        values = {each.name: idata["posterior"][each.name].to_numpy()[0, draw] for each in model.free_RVs}
        logs = {f"{name}_log__": np.log(values.pop(name)) for name in list(values) if name.startswith("tau_")}
        lp.append(logp(values | logs))
    idata["sample_stats"] = az.dict_to_dataset({"lp": np.array([lp]), "diverging": np.zeros((1, 10), bool)})
    assert "unconfirmed_trace" not in [caution.code for caution in rb.from_trace(LOG, idata, model).cautions]
    with pytest.raises(rb.InputError, match="the sampler recorded other log densities"):
        rb.from_trace(LOG, idata, plain())
    del idata["sample_stats"]
    assert "unconfirmed_trace" in [caution.code for caution in rb.from_trace(LOG, idata, model).cautions]


@pytest.mark.slow
def test_what_does_not_belong_together_is_refused():
    model = plain()
    idata = trace(model)
    other = rb.simulate(rb.Population.example(arms=LOG.arms), participants=5, decisions=12, seed=2).log

    def changed(change):
        return xr.DataTree.from_dict({"posterior": change(idata["posterior"].to_dataset())})

    for arguments, message in [
        ((other, idata, model), "not this log's"),
        ((LOG, idata, "default"), "needs the pm.Model"),
        ((LOG, idata["posterior"].to_dataset(), model), "with a posterior group"),
        ((LOG, idata, rb.build_model(LOG, method="direct")), "standardised scale"),
        ((LOG, idata, extra_term()), "lacks the model's beta"),
        ((LOG, changed(lambda each: each.isel(arm=[1, 0])), model), "labels for arm"),
        ((LOG, changed(lambda each: each.assign(S=each["S"] * 2)), model), "other values of S"),
        ((LOG, changed(lambda each: each.assign(theta=each["theta"] * np.nan)), model), "not finite"),
    ]:
        with pytest.raises(rb.InputError, match=message):
            rb.from_trace(*arguments)


def test_a_saved_fit_with_changed_priors_opens_whole():
    fit = rb.load(SAVED / "fit_edited_v2.nc")
    assert list(fit.spec.edits["priors"]) == ["tau_S"] and fit.provenance()["method"] == "plain"
    assert "u_raw" in fit.idata["posterior"] and fit.idata["own_priors"]["tau_S"].shape == (1, 10)
    assert rb.predict(fit, kind="prior")["prior"]["tau_S"].mean() == pytest.approx(2, abs=0.1)
