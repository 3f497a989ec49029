"""What the priors decided."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import rogue_bayes as rb

SHORT = {"chains": 2, "tune": 200, "draws": 500, "retry": False, "cores": 1}


def test_sensitivity_matches_arviz_given_the_priors_written_out(pilot_fit):
    posterior, y = pilot_fit.idata["posterior"].to_dataset(), pilot_fit.log.outcome
    normal = {"theta": (y.mean(), 2 * y.std()), "mu_S": (0, y.std()), "mu_A": (2.5, 1.5)}
    normal |= {"mu_sigma": (np.log(y.std()), 1)}
    half = {"tau_u": y.std(), "tau_A": 0.7, "tau_w": 0.5, "tau_s": 0.2}
    half |= dict.fromkeys(("tau_v", "tau_d", "tau_S"), 0.5 * y.std())
    laws = {name: stats.norm(*pair) for name, pair in normal.items()}
    laws |= {name: stats.halfnorm(scale=scale) for name, scale in half.items()}
    log_prior = xr.Dataset({name: xr.apply_ufunc(law.logpdf, posterior[name]) for name, law in laws.items()})
    tree = xr.DataTree.from_dict({"posterior": posterior[list(laws)], "log_prior": log_prior})
    expected, table = az.psense(tree), rb.prior_influence(pilot_fit).to_frame()
    for name, law in laws.items():
        found = table.loc["half_life" if name == "mu_A" else name]
        np.testing.assert_allclose(found["sensitivity"], expected[name], atol=2e-3)
        np.testing.assert_allclose(
            found["contraction"], 1 - posterior[name].var(("chain", "draw")) / law.var()
        )


def test_a_half_life_with_nothing_to_show_it_is_mostly_prior(fit_once):
    population = rb.Population.example(mu_S=(0, -3, 0), tau_S=0, tau_d=0, mu_A=2.0, tau_A=0.1)
    trial = rb.simulate(population, participants=20, decisions=210, seed=1)
    log, idle = trial.log, trial.log.arm == 0
    # Random noise now and then looks like habituation. Noise that alternates in sign never does.
    steady = trial.expected_outcomes[log.person, log.step, 0] + (-1.0) ** np.cumsum(idle)
    log = replace(log, outcome=np.where(idle, steady, log.outcome))
    found = rb.prior_influence(fit_once("one arm habituates", log, **SHORT))
    assert found.to_frame().loc[("half_life", "walk"), "contraction"] > 0.9
    assert found.to_frame().loc[("half_life", "none"), "verdict"] == "mostly prior"
    assert any(warning.startswith("The half-life of none is mostly prior") for warning in found.warnings)
    assert not any("of walk is mostly" in warning for warning in found.warnings)


def test_a_tight_prior_decides_the_rested_effect(fit_once):
    model = rb.load_model(options={"habituation": False}, priors={"theta": {"sd": 0.03}})
    log = rb.simulate(participants=8, decisions=30, seed=1).log
    found = rb.prior_influence(fit_once("tight theta", log, model=model, **SHORT))
    assert "The rested effect of walk is mostly prior" in str(found)
    assert found.to_frame().loc[("rested", "walk"), "prior_share"] > 0.5
    assert "mu_S" not in found.to_frame().index


def test_heartsteps_decides_the_delivered_effect_but_not_every_half_life(heartsteps_fit):
    table = rb.prior_influence(heartsteps_fit).to_frame()
    assert table.loc[("half_life", "walking"), "prior_share"] > 0.1
    assert (table.loc["as_delivered", "verdict"] == "data").all()
    assert table.loc[("half_life", "none"), "verdict"] == "mostly prior"
    assert table["contraction"]["gamma"].item() == pytest.approx(1, abs=0.01)
