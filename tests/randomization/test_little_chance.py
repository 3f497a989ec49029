"""Where something other than chance chose the arm, no method passes its figure off as an effect."""

import json
from dataclasses import replace

import numpy as np
import pytest
from report_fits import BRIEF
from support import codes, steady

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.findings import reason_of
from rogue_bayes._experiments.worlds.independent import INDEPENDENT_SCENARIOS
from rogue_bayes._randomization.chance import hardly_randomized, lack_of_chance
from rogue_bayes._randomization.marginal import marginal_effects
from rogue_bayes._randomization.probabilities import probabilities_vary


def foregone(share=1.0, binary=False):
    """No effect. At this share of the decisions, a hidden state that lowers the outcome fixes the arm."""
    log = INDEPENDENT_SCENARIOS["stratified"].trial(1, 30, 80).log
    rng, rows = np.random.default_rng(1), len(log.arm)
    state, fixed = rng.random(rows) < 0.5, np.arange(rows) % 10 < 10 * share
    outcome = rng.normal(size=rows) - state
    return replace(
        log,
        arm=np.where(fixed, state, rng.integers(2, size=rows)),
        outcome=1.0 * (outcome > 0) if binary else outcome,
        probability=np.where(fixed, 0.999999, 0.5),
        probabilities=None,
    )


@pytest.mark.parametrize("method", [rb.wcls, rb.emee])
def test_a_log_that_chance_had_no_say_in_is_refused_and_a_partly_random_one_warns(method):
    log = foregone(binary=True)
    assert probabilities_vary(log, log.used)
    with pytest.raises(rb.InputError) as refused:
        method(log)
    assert reason_of(refused.value).code == "no_estimate_without_chance"
    with pytest.warns(rb.RogueWarning) as caught:
        result = method(foregone(0.2, binary=True))
    assert result.warnings[0].code == caught[0].message.finding.code == "arm_had_almost_no_chance"


def test_a_fit_is_not_confirmed_by_an_estimate_that_shares_its_bias():
    certain = replace(foregone(), probability=np.ones(2400))
    for log in (foregone(), foregone(0.7), certain):
        assert marginal_effects(log)["prompt"].reason.code == "too_little_left_to_chance"
        assert hardly_randomized(log)
    # The model allows for the probabilities, and can still learn from the other decisions.
    assert marginal_effects(foregone(0.2))["prompt"].reason.code == "arm_had_almost_no_chance"
    assert not hardly_randomized(foregone(0.2))


def test_a_rare_arm_a_low_floor_and_some_certain_rows_are_still_randomized():
    log, rng = foregone(0), np.random.default_rng(2)
    for sending in (np.full(2400, 0.01), np.where(log.time % 2, 0.02, 0.98), np.where(log.time < 30, 1, 0.5)):
        sent = rng.random(2400) < sending
        drawn = replace(log, arm=1 * sent, probability=np.where(sent, sending, 1 - sending))
        assert lack_of_chance(drawn) is None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
def test_the_fit_the_tests_and_the_report_survive_and_say_so(fit_once, tmp_path, capsys):
    fit = fit_once("foregone", foregone(), model=steady(), **BRIEF)
    rb.write_report(fit, tmp_path / "report.html", progress=False)
    for text in (str(fit), (tmp_path / "report.html").read_text(encoding="utf-8")):
        first_answer = " ".join(text.partition("For whom, and when?")[0].split())
        assert "CANNOT SHOW whether prompt worked" in first_answer
        assert lack_of_chance(fit.log) in first_answer
        assert "lowered" not in text and "agree with WCLS" not in text
    assert "doubtful_randomization" in {each.code for each in rb.make_priors(fit, force=True).cautions}
    assert "NOT PROPERLY RANDOMIZED" in rb.plots.effects(fit).get_suptitle()

    fit.save(tmp_path / "fit.nc")
    assert main(["test", str(tmp_path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["prompt"]
    assert found["wcls"]["estimate"] is None
    verdict = rb.cross_check(fit)["prompt"].verdict
    assert found["verdict"] == verdict
    assert "verdict_on_unrandomized_log" in codes(verdict.fields["cautions"])
