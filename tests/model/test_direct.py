"""The textbook model, compiled and sampled by nutpie alone, against the collapsed one."""

import arviz as az
import numpy as np
import pytest
from pytensor import scalar
from support import STEADY, assert_within_chance

import rogue_bayes as rb
from rogue_bayes._kernels.compiler import lowering
from rogue_bayes._rogue.regressors import Term

pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
def test_direct_and_collapsed_posteriors_agree():
    population = rb.Population.example(terms=(Term("steps", 10, 3),), gamma=0.1, mu_A=1.5, mu_S=(0, -2, -1))
    log = rb.simulate(population, participants=8, decisions=45, availability=0.85, seed=5).log
    options = {"seed": 1, "draws": 800, "tune": 400, "target_accept": 0.9, "retry": False, "progress": False}
    direct, collapsed = (
        rb.fit(log, method=method, **options).idata["posterior"].to_dataset()
        for method in ("direct", "collapsed")
    )
    assert set(direct) == set(collapsed) >= {"theta", "A", "B", "K", "x0", "sigma"}

    # For every parameter, compare the shares of draws below three fixed quantiles.
    scores = []
    for cut in (0.1, 0.5, 0.9):
        threshold = collapsed.quantile(cut, ("chain", "draw")).drop_vars("quantile")
        below = [(draws < threshold).astype(float) for draws in (direct, collapsed)]
        error = np.sqrt(sum(az.mcse(each) ** 2 for each in below))
        gap = (below[0] - below[1]).mean(("chain", "draw")) / error
        scores += [values.to_numpy().ravel() for values in gap.values()]
    scores = np.concatenate(scores)
    assert_within_chance(scores, 1)
    assert np.sqrt(np.mean(scores**2)) < 1.3


@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
def test_an_op_that_the_tape_lacks_is_left_to_nutpie(monkeypatch):
    log = rb.simulate(participants=4, decisions=30, seed=1).log
    spec = rb.load_model(options=STEADY | {"habituation": False}, vary={"A": False, "sigma": False})
    options = {"seed": 1, "draws": 500, "tune": 300, "chains": 2, "retry": False, "progress": False}
    usual = rb.fit(log, spec, **options).effects()
    monkeypatch.delitem(lowering.BINARY, scalar.TrueDiv)
    with pytest.warns(rb.RogueWarning) as warned:
        slow = rb.fit(log, spec, **options).effects()
    assert "sampler_lacks_op" in [
        each.message.finding.code for each in warned if each.category is rb.RogueWarning
    ]
    assert (abs(slow["mean"] - usual["mean"]) < 0.3 * usual["sd"]).all()
