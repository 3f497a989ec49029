"""EMEE and the dose test within the cross-check."""

import json

import pytest

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._experiments.other_worlds import OtherWorld
from rogue_bayes._randomization.dose import dose_test
from rogue_bayes._randomization.emee import emee

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")


@pytest.fixture(scope="module")
def binary_fit(fit_once):
    log = OtherWorld("", (0.8,), binary=True, weekly_rate=0.3).trial(1, 20, 70).log
    return fit_once("weekly_binary", log, chains=2, tune=200, draws=200, retry=False)


def test_emee_stands_beside_the_posteriors_ratio(binary_fit):
    result = rb.cross_check(binary_fit)
    found = result["prompt"]
    assert found.emee == emee(binary_fit.log)["prompt"]
    assert abs(found.posterior_log_ratio.mean - found.emee.estimate) < 3 * found.emee.se
    assert "by EMEE and" in found.verdict
    assert result.to_frame().loc[("prompt", "emee"), "effect"] == "log risk ratio"


def test_other_outcomes_have_no_emee(pilot_fit):
    result = rb.cross_check(pilot_fit)
    assert result["walk"].emee is None and "emee" not in result.to_dict()["walk"]
    assert "EMEE" not in str(result) and "Dose test" in str(result)


def test_the_command_passes_on_declared_rates(binary_fit, tmp_path, capsys):
    binary_fit.save(tmp_path / "fit.nc")
    for flags in ([], ["--random-rates"]):
        assert main(["test", str(tmp_path / "fit.nc"), "--json", *flags]) == 0
        content = json.loads(capsys.readouterr().out)["prompt"]
        assert content["wear"]["se"] == dose_test(binary_fit.log, random_rates=bool(flags))["prompt"].se
        assert content["emee"]["se"] > 0
