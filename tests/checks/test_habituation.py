"""Comparing the models with and without dose dynamics."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from scipy.special import logsumexp

import rogue_bayes as rb
from rogue_bayes._checks import habituation, scores

SHORT = {"chains": 2, "tune": 150, "draws": 500, "retry": False, "cores": 1}
# Fits this short do not converge, and say so.
pytestmark = pytest.mark.filterwarnings("ignore:Not every fit converged", "ignore:PSIS-LOO is approximate")


def simulated(change, trend=0.0, tau_v=0.15, participants=16, **options):
    population = rb.Population.example(mu_S=change, tau_S=0, mu_A=1.0, tau_v=tau_v)
    log = rb.simulate(population, participants=participants, decisions=100, seed=1, **options).log
    return replace(log, outcome=log.outcome + trend * log.step / 100)


def compare(fit, **options):
    return rb.compare_habituation(fit, retry=False, cores=1, progress=False, **options)


@pytest.fixture(scope="module")
def habituating(fit_once):
    # The baseline rises: a level one would seem to decline with the others in one log of twenty.
    return fit_once("habituating", simulated((2, -4, -4), participants=32, availability=0.9), **SHORT)


def test_simulated_habituation_is_found(habituating):
    found = compare(habituating)
    assert found.verdict == "habituation" and "walk, stand" in found.finding
    assert found.to_frame()["applies"].all() and (found.to_frame()["difference"] > 0).all()
    np.testing.assert_allclose(found.to_frame()["se"], found.by_participant.std() * np.sqrt(32))
    assert "last fifth" in str(found) and "Neither model has a trend" in found._repr_html_()


def test_none_is_found_where_there_is_none_starting_from_the_plain_model(fit_once):
    plain = rb.load_model(options={"habituation": False})
    assert compare(fit_once("no habituation", simulated(0), model=plain, **SHORT)).verdict == "no evidence"


def test_a_shared_trend_is_not_taken_for_proof(fit_once):
    found = compare(fit_once("with a trend", simulated((0, -4, -3), trend=-2), **SHORT))
    assert found.verdict == "habituation or trend" and '"trend": True' in found.finding


def test_loo_is_set_aside_under_adaptive_assignment_or_high_pareto_k():
    uniform, adaptive = simulated(0), simulated(0, tau_v=1.5, policy="rogue-ts")
    trusted = np.zeros(1600, dtype=bool)

    def applies(log, stated=None, untrusted=trusted):
        verdict, cautions = habituation._about_loo(log, stated, untrusted)
        assert verdict != any("does not apply" in caution for caution in cautions)
        return verdict

    def unrecorded(log):
        return replace(log, probability=np.full(1600, np.nan))

    assert applies(uniform) and applies(unrecorded(uniform)) and applies(adaptive, stated=False)
    assert not applies(adaptive) and not applies(unrecorded(adaptive)) and not applies(uniform, stated=True)
    assert "adaptive=True" in habituation._about_loo(unrecorded(uniform), None, trusted)[1][0]
    assert not applies(uniform, untrusted=np.arange(1600) < 30)
    rows = {
        "loo": {"favours": "habituation", "applies": False},
        "forecast": {"favours": "neither", "applies": True},
    }
    assert habituation._conclude(rows, "walk", False, "")[0] == "no evidence"
    rows["forecast"]["favours"] = "habituation"
    assert habituation._conclude(rows, "walk", False, "walk")[0] == "habituation"
    verdict, finding = habituation._conclude(rows, "walk", False, "")
    assert verdict == "habituation or trend" and "with use" not in finding


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_scores_match_arviz_on_the_whole_matrix(habituating, monkeypatch):
    monkeypatch.setattr(scores, "ROWS_PER_BLOCK", 500)
    tree, log = rb.predict(habituating), habituating.log
    pointwise = az.loo(tree, pointwise=True, reff=1.0).elpd_i
    by_person = np.bincount(log.person[log.used], pointwise)
    np.testing.assert_allclose(scores.leave_one_out(habituating, False)[0], by_person)

    held_out = scores.last_fifth(log)
    densities = tree["log_likelihood"]["outcome"].to_numpy().reshape(1000, -1)
    forecasts = scores.forecast(habituating, scores.without_outcomes(log, ~held_out), False)
    for person, forecast in enumerate(forecasts):
        own = np.flatnonzero(log.person[log.used] == person)
        assert forecast == pytest.approx(
            logsumexp(densities[:, own[-(len(own) // 5) :]].sum(axis=1), b=1 / 1000)
        )


def test_too_few_participants_are_refused_before_any_refit():
    with pytest.raises(rb.InputError, match="needs 5 participants"):
        habituation._split(rb.simulate(participants=4, decisions=50, seed=1).log)
