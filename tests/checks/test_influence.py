"""What the priors decided."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import SAVED, codes, steady

import rogue_bayes as rb
from rogue_bayes._checks.influence import _power_scaling_weights

SHORT = {"chains": 2, "tune": 200, "draws": 500, "retry": False, "cores": 1}


def warnings_by_quantity(influence):
    return {(warning.fields["quantity"], warning.fields["arm"]): warning for warning in influence.warnings}


@pytest.mark.filterwarnings("ignore:Number of tail draws")  # the stored fit has very few
def test_every_element_has_a_labelled_row_and_every_main_doubt_a_warning():
    fit = rb.load(SAVED / "fit_hurdle_v1.nc")
    influence = rb.prior_influence(fit)
    table = influence.to_frame()
    assert list(table.loc["hurdle_theta"].index) == list(fit.log.arms)
    assert list(table.loc["hurdle_gamma"].index) == [term.name for term in fit.population.terms]
    assert list(table.loc["tau_h"].index) == [""]
    main = table.loc[["rested", "as_delivered", "half_life"]].drop(("half_life", fit.log.baseline))
    assert list(warnings_by_quantity(influence)) == list(main.index[main["verdict"] != "data"])
    assert influence.headline.code == "model_priors_matter"
    assert codes(influence.notes) == ["influence_of_unconverged_fit"]


def test_sensitivity_matches_arviz_given_the_priors_written_out(pilot_fit):
    posterior = pilot_fit.idata["posterior"].to_dataset()
    y = pilot_fit.log.outcome
    normal = {"theta": (y.mean(), 2 * y.std()), "mu_S": (0, y.std()), "mu_A": (2.5, 1.5)}
    normal |= {"mu_sigma": (np.log(y.std()), 1), "curve": (0, 0.2 * y.std())}
    half = {"tau_u": y.std(), "tau_A": 0.7, "tau_w": 0.5, "tau_s": 0.2}
    half |= dict.fromkeys(("tau_v", "tau_d", "tau_S"), 0.5 * y.std())
    laws = {name: stats.norm(*pair) for name, pair in normal.items()}
    laws |= {name: stats.halfnorm(scale=scale) for name, scale in half.items()}
    log_prior = xr.Dataset({name: xr.apply_ufunc(law.logpdf, posterior[name]) for name, law in laws.items()})
    tree = xr.DataTree.from_dict({"posterior": posterior[list(laws)], "log_prior": log_prior})
    expected = az.psense(tree)
    table = rb.prior_influence(pilot_fit).to_frame()
    for name, law in laws.items():
        rows = table.loc["half_life" if name == "mu_A" else name]
        np.testing.assert_allclose(rows["sensitivity"], np.ravel(expected[name]), atol=2e-3)
        variance = np.ravel(posterior[name].var(("chain", "draw")))
        np.testing.assert_allclose(rows["contraction"], 1 - variance / law.var())
    assert list(table.loc["curve"].index[4:6]) == ["none, piece 5", "walk, piece 1"]


@pytest.mark.slow
def test_a_half_life_with_nothing_to_show_it_is_mostly_prior(fit_once, monkeypatch):
    population = rb.Population.example(mu_S=(0, -3, 0), tau_S=0, tau_d=0, mu_A=2.0, tau_A=0.1)
    trial = rb.simulate(population, participants=20, decisions=210, seed=1)
    log = trial.log
    idle = log.arm == 0
    # Random noise now and then looks like habituation. Noise that alternates in sign never does.
    alternating = trial.expected_outcomes[log.person, log.step, 0] + (-1.0) ** np.cumsum(idle)
    log = replace(log, outcome=np.where(idle, alternating, log.outcome))
    fit = fit_once("one arm habituates", log, model=steady(), **SHORT)
    influence = rb.prior_influence(fit)
    assert influence.to_frame().loc[("half_life", "walk"), "contraction"] > 0.9
    assert influence.to_frame().loc[("half_life", "none"), "verdict"] == "mostly prior"
    assert ("half_life", "none") not in warnings_by_quantity(influence)

    # It is warned of only if the baseline sends something.
    monkeypatch.setattr(fit, "log", replace(fit.log, info=replace(fit.log.info, baseline_is_idle=False)))
    warnings = warnings_by_quantity(rb.prior_influence(fit))
    mostly_prior = ("prior_hardly_narrowed", "precision_mostly_from_priors")
    assert warnings["half_life", "none"].code in mostly_prior
    assert not any(arm == "walk" and each.code in mostly_prior for (_, arm), each in warnings.items())


@pytest.mark.slow
def test_a_tight_prior_decides_the_rested_effect(fit_once):
    model = steady(options={"habituation": False}, priors={"theta": {"sd": 0.03}})
    log = rb.simulate(participants=8, decisions=30, seed=1).log
    influence = rb.prior_influence(fit_once("tight theta", log, model=model, **SHORT))
    assert influence.to_frame().loc[("rested", "walk"), "verdict"] == "mostly prior"
    assert warnings_by_quantity(influence)["rested", "walk"] in " ".join(str(influence).split())
    assert influence.to_frame().loc[("rested", "walk"), "prior_share"] > 0.5
    assert "mu_S" not in influence.to_frame().index


def test_heartsteps_decides_the_delivered_effect_but_not_every_half_life(heartsteps_fit):
    table = rb.prior_influence(heartsteps_fit).to_frame()
    assert table.loc[("half_life", "walking"), "prior_share"] > 0.1
    assert (table.loc["as_delivered", "verdict"] == "data").all()
    assert table.loc[("half_life", "none"), "verdict"] == "mostly prior"
    assert table["contraction"]["gamma"].item() == pytest.approx(1, abs=0.01)


def test_a_stuck_chain_still_gets_weights():
    log_prior = np.concatenate([np.full(200, 3.0), np.linspace(0, 1, 200)])
    weaker, stronger = _power_scaling_weights(log_prior)
    assert (weaker.sum(), stronger.sum()) == pytest.approx((1, 1))
    assert stronger[0, 0] > weaker[0, 0]
