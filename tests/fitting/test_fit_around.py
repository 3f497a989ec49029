"""A fit as tables and files, and with a nutpie that has changed."""

import json

import nutpie
import pytest
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._fitting.sampling import sampler


def test_a_fit_gives_a_table_and_json_with_its_options():
    fit = rb.load(SAVED / "fit_v1.nc")
    assert fit.to_frame().equals(fit.effects())
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["options"] == fit.spec.options


def test_a_summary_added_to_the_posterior_is_saved(tmp_path):
    fit = rb.load(SAVED / "fit_v1.nc")
    posterior = fit.idata["posterior"]
    for name, over in {
        "mean_S": ("chain", "draw"),
        "by_draw": "chain",
        "by_arm": ("chain", "draw", "participant"),
    }.items():
        posterior[name] = posterior["S"].mean(over)
    fit.save(tmp_path / "fit.nc")
    loaded = rb.load(tmp_path)
    assert loaded.idata["posterior"]["by_arm"].equals(posterior["by_arm"])
    assert loaded.parameters().equals(fit.parameters())


@pytest.mark.slow
def test_a_changed_nutpie_constructor_leads_to_the_slower_route(monkeypatch):
    def slower_route(*_, **__):
        raise NotImplementedError("the slower route")

    monkeypatch.setattr(nutpie.compile_pymc, "CompiledPyMCModel", lambda renamed: None)
    monkeypatch.setattr(sampler.nutpie, "compile_pymc_model", slower_route)
    log = rb.simulate(participants=4, decisions=30, seed=1).log
    with pytest.warns(rb.RogueWarning) as said, pytest.raises(NotImplementedError):
        rb.fit(log, progress=False)
    assert [each.message.finding.code for each in said] == ["nutpie_refuses_sampler"]
