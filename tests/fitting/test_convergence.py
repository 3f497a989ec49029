"""The diagnostics, and what a fit does when they fall short."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from support import codes, the_finding

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.findings import WITHHELD, without_ids
from rogue_bayes._fitting import run
from rogue_bayes._fitting.sampling import attempts, sampler
from rogue_bayes._fitting.sampling.attempts import NextStep, next_step
from rogue_bayes._fitting.sampling.chains import thin_statistics
from rogue_bayes._fitting.sampling.convergence import (
    Diagnostics,
    diagnose,
    far_apart,
    verdict,
    where_chains_differ,
)
from rogue_bayes._kernels.mixing import rhat_and_ess

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
BRIEF = {"draws": 60, "tune": 100, "chains": 2, "seed": 1, "retry": False, "progress": False}
SOUND = {"max_rhat": 1, "min_ess_bulk": 999, "min_ess_tail": 999, "divergences": 0}


def diagnostics_with(**faults):
    names = {"worst_rhat_parameter": "A", "worst_ess_parameter": "S", "worst_tail_parameter": "K"}
    return Diagnostics(**names, **SOUND | faults)


def findings_in(warned):
    return [warning.message.finding for warning in warned if warning.category is rb.RogueWarning]


@pytest.fixture(scope="module")
def small_log():
    return rb.simulate(participants=6, decisions=40, seed=2).log


@pytest.fixture
def diagnosed_as(monkeypatch):
    """Give each look in turn these faults and no others, and the last to every later one."""

    def give(*looks):
        waiting = list(looks)

        def scripted(*arguments):
            diagnostics, rhats = diagnose(*arguments)
            faults = waiting.pop(0) if len(waiting) > 1 else waiting[0]
            return replace(diagnostics, **SOUND | faults), rhats

        monkeypatch.setattr(attempts, "diagnose", scripted)

    return give


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("length", [501, 1000])
def test_rhat_and_ess_match_arviz(precision, length):
    draws = np.random.default_rng(0).standard_t(3, (6, 4, length))
    for step in range(1, length):
        draws[:, :, step] += np.array([-0.6, 0, 0.5, 0.9, 0.99, 0.5])[:, None] * draws[:, :, step - 1]
    draws[1, 0] *= 3
    draws[5] = draws[5].round()
    rhat, bulk, tail = rhat_and_ess(draws.astype(precision))
    draws = draws.astype(precision).astype(float)
    np.testing.assert_allclose(rhat, [az.rhat(each) for each in draws], rtol=1e-10)
    np.testing.assert_allclose(bulk, [az.ess(each, method="bulk") for each in draws], rtol=2e-3)
    if length % 2 == 0:  # ArviZ takes its quantiles before it drops an odd chain's middle draw
        expected = [az.ess(each, method="tail", prob=(0.05, 0.95)) for each in draws]
        np.testing.assert_allclose(tail, expected, rtol=2e-3)


def test_each_shortfall_fails_the_verdict():
    def shortfalls(draws, divergences=0):
        diagnostics, _ = diagnose(draws, divergences)
        assert diagnostics.converged == (not diagnostics.shortfalls)
        return codes(diagnostics.shortfalls)

    good = np.random.default_rng(0).normal(size=(4, 1000, 2))
    assert shortfalls({"x": good, "fixed": np.zeros((4, 1000))}) == []
    assert shortfalls({"x": good}, divergences=1) == ["transitions_diverged"]
    assert "bulk_ess_too_low" in shortfalls({"x": good[:, :50]})
    for bad in (good + np.arange(4)[:, None, None] / 5, np.ones_like(good), good * np.nan):
        diagnostics, _ = diagnose({"x": good, "bad": bad}, 0)
        assert the_finding(diagnostics.shortfalls, "rhat_too_high").fields["parameter"] == "bad"

    sticky = good.copy()
    sticky[:, np.arange(1000) % 500 < 26] += 10  # every half of every chain lingers once in the tail
    assert "tail_ess_too_low" in shortfalls({"x": sticky})


@pytest.mark.parametrize(
    ("faults", "remedy", "fields"),
    [
        ({"max_rhat": 1.2, "divergences": 1}, "try_constrained_model", {}),
        ({"max_rhat": 1.05, "divergences": 1}, "try_smaller_steps", {"target_accept": 0.95}),
        ({"max_rhat": 1.05}, "try_longer_chains", {"draws": 4000}),
        ({"min_ess_tail": np.nan}, "try_longer_chains", {"draws": 4000}),
    ],
)
def test_the_remedy_is_for_the_gravest_shortfall(faults, remedy, fields):
    settings = {"draws": 1000, "thin": 2, "target_accept": 0.8}
    assert verdict(diagnostics_with(), settings).code == "chains_converged"
    advised = verdict(diagnostics_with(**faults), settings).fields["remedy"]
    assert advised.code == remedy
    assert advised.fields == pytest.approx(fields)


@pytest.mark.parametrize(
    ("faults", "may_lengthen", "may_restart", "step"),
    [
        ({}, True, True, NextStep.STOP),
        ({"max_rhat": 1.6, "divergences": 1}, True, True, NextStep.STOP),
        ({"max_rhat": 1.4}, True, False, NextStep.LENGTHEN),
        ({"max_rhat": 1.4}, False, True, NextStep.STOP),
        ({"max_rhat": 1.08, "divergences": 1, "serial_correlation": 0.5}, True, True, NextStep.STOP),
        ({"divergences": 1}, False, True, NextStep.RESTART),
        ({"divergences": 1, "min_ess_bulk": 10}, True, False, NextStep.STOP),
    ],
)
def test_what_follows_a_run(faults, may_lengthen, may_restart, step):
    assert next_step(diagnostics_with(**faults), may_lengthen, may_restart) is step


def test_the_participant_on_whom_chains_differ_is_named_and_can_be_withheld(small_log):
    rhats = {"theta": np.full(3, 2.0), "A": np.full((6, 3), 1.05), "sigma": np.ones((6, 3))}
    assert where_chains_differ(rhats, small_log) == []

    rhats["sigma"][4, 1] = 1.3
    (caution,) = where_chains_differ(rhats, small_log)
    assert caution.code == "chains_disagree"
    where = {"participant": small_log.participants[4], "arm": small_log.arms[1]}
    assert caution.fields == {"parameter": "sigma", "rhat": 1.3, **where}
    warning = verdict(diagnostics_with(max_rhat=2), {}, details=[caution.text])
    assert without_ids(warning).fields["details"][0].fields["participant"] is WITHHELD


def test_the_first_look_tells_chains_apart_from_slow_ones():
    slow = np.random.default_rng(0).normal(size=(4, 250, 50))
    for step in range(1, 250):
        slow[:, step] += 0.85 * slow[:, step - 1]
    assert not far_apart({"x": slow})
    slow[0, :, 7] += 30
    assert far_apart({"x": slow})


def test_a_run_that_falls_short_goes_on_from_where_it_stood(small_log, diagnosed_as, monkeypatch):
    whole = rb.fit(small_log, **BRIEF | {"draws": 240})
    monkeypatch.setattr(attempts, "MOST_STORED", 120)
    diagnosed_as({"max_rhat": 1.011}, {"min_ess_tail": 399}, {})
    fit = rb.fit(small_log, **BRIEF | {"retry": True, "cores": 1})
    for group, name in (("posterior", "A"), ("posterior", "theta"), ("sample_stats", "energy")):
        np.testing.assert_array_equal(fit.idata[group][name], whole.idata[group][name][:, ::2])
    assert fit.converged and fit.provenance()["retried"]
    note = the_finding(fit.notes, "run_lengthened")
    assert [note.fields[name] for name in ("tune", "draws", "thin")] == [100, 120, 2]


def test_a_run_that_stays_short_ends_with_advice(small_log, diagnosed_as):
    diagnosed_as({"min_ess_bulk": 100})
    with pytest.warns(rb.RogueWarning) as warned:
        fit = rb.fit(small_log, **BRIEF | {"retry": True})
    failure = the_finding(findings_in(warned), "chains_not_converged")
    assert codes(failure.fields["shortfalls"]) == ["bulk_ess_too_low"]
    assert failure.fields["remedy"].code == "try_longer_chains"
    draws_made = fit.idata["posterior"].sizes["draw"] * fit.provenance()["sampler"]["thin"]
    assert draws_made == BRIEF["draws"] * attempts.LONGEST_IF_FEW


@pytest.mark.parametrize(("later", "converged", "acceptance"), [(0, True, 0.96), (1, False, 0.992)])
def test_divergences_start_it_again_with_smaller_steps(small_log, diagnosed_as, later, converged, acceptance):
    diagnosed_as({"divergences": 3}, {"divergences": later})
    fit = rb.fit(small_log, **BRIEF | {"retry": True})
    assert fit.converged == converged
    assert fit.provenance()["sampler"]["target_accept"] == pytest.approx(acceptance)
    assert the_finding(fit.notes, "run_restarted").fields["target_accept"] == pytest.approx(acceptance)
    assert fit.idata["sample_stats"]["acceptance_rate"].mean() > 0.88


def test_thinning_hides_no_divergence():
    whole = {"diverging": np.array([[0, 1, 0, 0, 1, 0]], dtype=bool), "n_steps": np.arange(6)[None]}
    thinned = {name: values.tolist() for name, values in thin_statistics(whole, 2).items()}
    assert thinned == {"diverging": [[True, False, True]], "n_steps": [[0, 2, 4]]}


def test_a_large_log_keeps_every_second_draw(small_log, monkeypatch):
    whole = rb.fit(small_log, **BRIEF | {"draws": 120})
    monkeypatch.setattr(run, "MANY_SERIES", 18)
    thinned = rb.fit(small_log, **BRIEF)
    for group, name in (("posterior", "A"), ("sample_stats", "energy")):
        np.testing.assert_array_equal(thinned.idata[group][name], whole.idata[group][name][:, ::2])
    assert thinned.idata["sample_stats"]["diverging"].dtype == bool


def test_a_chain_that_cannot_start_is_an_error_and_no_wait(small_log, monkeypatch):
    monkeypatch.setattr(sampler, "_initial_point", lambda size, _: np.full(size, np.nan))
    with pytest.raises(RuntimeError, match="nitializ"):
        rb.fit(small_log, **BRIEF)


@pytest.mark.slow
def test_chains_far_apart_stop_early_and_the_named_remedy_works(tmp_path, capsys):
    """One participant's outcomes lie on a curve with no noise at all, so each chain sticks somewhere."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"participant": np.repeat(list("abcdefgh"), 60), "time": np.tile(range(60), 8)})
    frame["arm"] = rng.choice(["none", "walk"], len(frame))
    noisy = rng.normal(100 + 15 * (frame["arm"] == "walk"), 30)
    frame["outcome"] = np.where(frame["participant"] == "c", 200 * 0.95 ** frame["time"], noisy)
    with pytest.warns(rb.RogueWarning) as warned:
        fit = rb.fit(rb.read_log(frame), seed=1, tune=150, progress=False)
    assert fit.idata["posterior"].sizes["draw"] == attempts.FIRST_LOOK
    assert "run_stopped_early" in codes(fit.notes)
    failure = the_finding(findings_in(warned), "chains_not_converged")
    assert failure.fields["remedy"].code == "try_constrained_model"
    assert the_finding(failure.fields["details"], "chains_disagree").fields["participant"] in set("abcdefgh")
    assert "participant" not in str(fit.provenance())

    frame.to_csv(tmp_path / "log.csv", index=False)
    words = ["fit", str(tmp_path / "log.csv"), "--out", str(tmp_path), "--no-report", "--seed", "1"]
    assert main([*words, "--constrained"]) == 0
