import json
from functools import partial

import numpy as np
import pytest
from scipy import stats
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._experiments import bayes_vs_em, calibration, error_rates, policy_benchmark, power, regret
from rogue_bayes._experiments.fits import SHORT_CHAINS
from rogue_bayes._experiments.study import Study
from rogue_bayes._replication.runner import Runner
from rogue_bayes._rogue.regressors import Term

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")


@pytest.fixture
def experiment(tmp_path):
    """Run the command in this process, where the sizes below apply, and return its results.json."""

    def run(name, replications, *options, folder="out"):
        out = tmp_path / folder
        words = ["--replications", str(replications), "--workers", "1", "--out", str(out), *options]
        assert main(["experiment", name, *words]) == 0
        results = json.loads((out / "results.json").read_text(encoding="utf-8"))
        assert (results["format_version"], results["experiment"], results["failed"]) == (1, name, 0)
        assert "±" in (out / "table.md").read_text(encoding="utf-8")
        assert next(out.glob("*.png")).read_bytes().startswith(b"\x89PNG")
        return results

    return run


@pytest.fixture
def shrink(monkeypatch):
    def change(settings, **values):
        for name, value in values.items():
            monkeypatch.setitem(settings, name, value)

    change(SHORT_CHAINS, tune=100, draws=100)
    return change


@pytest.mark.slow
def test_paper_power_shows_the_papers_pattern_and_keeps_its_format(experiment):
    results = experiment("paper-power", 200)
    uniform, free, clipped = (results[name] for name in ("uniform", "rogue-ts", "rogue-ts-clipped"))
    assert free["power"] < 0.6 and clipped["power"] > 0.8
    assert free["regret_per_pull"] < clipped["regret_per_pull"] < uniform["regret_per_pull"]
    assert all(results[name]["type_one_error"] <= 0.1 for name in power.POLICIES)
    saved = json.loads((SAVED / "experiment_results_v1.json").read_text(encoding="utf-8"))
    assert saved.keys() <= results.keys()
    assert all(saved[name].keys() <= results[name].keys() for name in power.POLICIES)


def test_a_longer_run_resumes_and_equals_a_fresh_one(experiment, shrink, capsys):
    shrink(power.TOY, batch=3, decisions=30)
    assert experiment("paper-power", 4)["runs"]["power"]["finished"] == 4
    resumed = experiment("paper-power", 8)
    assert "2 of 3 are already in" in capsys.readouterr().err
    assert resumed == experiment("paper-power", 8, folder="fresh")


def numbered_trials(index, seed, broken):
    if index == broken:
        raise RuntimeError("lost")
    return {"trials": [{"number": 4 * index + at} for at in range(4)]}


@pytest.mark.parametrize(("broken", "numbers"), [(1, [0, 1, 2, 3, 8, 9]), (2, list(range(8)))])
def test_a_failed_batch_is_counted_in_trials(tmp_path, broken, numbers):
    study = Study(Runner(workers=1, progress=False), tmp_path, 1, 10)
    trials = study.run_batches("part", partial(numbered_trials, broken=broken), 10, 4)
    assert [trial["number"] for trial in trials] == numbers
    assert study.accounts["part"]["failed"] == 10 - len(numbers)


def test_paper_regret_tunes_each_baseline(experiment, shrink):
    shrink(regret.TOY, decisions=200, batch=10)
    policies = experiment("paper-regret", 10)["policies"]
    for found in policies.values():
        assert found["same_state_regret"]["mean"] == min(
            t["same_state_regret"]["mean"] for t in found["tried"]
        )
    assert policies["uniform"]["growth_exponent"]["mean"] > 0.9
    assert policies["rogue-ts"]["same_state_regret"]["mean"] < policies["rexp3"]["same_state_regret"]["mean"]


def test_the_growth_exponent_of_a_power_law():
    steps = regret.recorded_steps(20_000)
    found = regret.growth_exponent(np.array([[1.0], [3.0], [8.0]]) * steps**0.75, steps)
    assert found == pytest.approx({"mean": 0.75, "se": 0}, abs=1e-9)


@pytest.mark.slow
def test_the_stand_ins_say_so_and_priors_replace_them(experiment, shrink, tmp_path):
    shrink(regret.BIPOLAR, decisions=30, batch=2)
    shrink(power.WORKPLACE, batch=2)
    shrink(power.WORKPLACE_RACE, decisions=30, batch=2)
    assert "stand-in" in experiment("paper-bipolar", 2)["notes"][0]
    slow = rb.Population.example(arms=("none", "walk"), terms=(Term("heat", 20, 5),), theta=(50, 55), mu_A=7)
    rb.make_priors(slow).save(tmp_path / "priors.json")
    results = experiment("paper-workplace", 2, "--priors", str(tmp_path / "priors.json"), folder="own")
    assert "given priors" in results["notes"][0]
    assert results["regret"]["policies"]["uniform"]["reward"]["mean"] == pytest.approx(52.5, abs=1)
    assert results["power"]["clipping"] == pytest.approx({"p_min": 0.5, "infeasible": 1})


@pytest.mark.slow
def test_calibration_runs(experiment, shrink):
    shrink(calibration.SIZE, participants=12, decisions=40)
    shrink(calibration.SAMPLER, tune=100, draws=100)
    results = experiment("calibration", 5)
    assert results["unconverged"] == 5
    assert results["quantities"]["sigma"]["coverage_90"]["mean"] > 0.7
    assert results["quantities"]["sigma"]["uniform"] is None


def test_the_uniformity_test_holds_its_level_on_correlated_ranks_and_finds_faults():
    rng = np.random.default_rng(0)

    def ranks(shift=0.0, scale=1.0, fits=200):
        errors = (rng.normal(size=(fits, 1)) + rng.normal(size=(fits, 12))) / np.sqrt(2)
        return rng.binomial(calibration.RANKS - 1, stats.norm.cdf(shift + scale * errors))

    assert 0.02 < np.mean([calibration.uniformity_p_value(ranks()) < 0.05 for _ in range(1200)]) < 0.09
    assert calibration.uniformity_p_value(ranks(shift=0.3, fits=600)) < 0.005
    assert calibration.uniformity_p_value(ranks(scale=1.25, fits=600)) < 0.005
    assert calibration.coverage(np.tile(np.arange(calibration.RANKS), (2, 1)), 0.9)["mean"] == 0.9


@pytest.mark.slow
def test_error_rates_tell_an_effect_from_the_null(experiment, shrink, monkeypatch):
    shrink(error_rates.SIZE, participants=12, decisions=90)
    shrink(error_rates.THETA, effect=(0.0, 3.0, 3.0))
    monkeypatch.setattr(error_rates, "PERSISTENCE", {"fast": 0.8})
    results = experiment("error-rates", 3)
    for method in error_rates.METHODS:
        null, effect = (
            np.mean(
                [
                    results[truth][f"{policy}, fast"]["rates"][method]["mean"]
                    for policy in error_rates.POLICIES
                ]
            )
            for truth in ("null", "effect")
        )
        assert effect == 1 and null < 0.5, method
    assert (
        results["null"]["uniform, fast"]["true_as_delivered"]["mean"][0] < -0.1
    )  # the null still habituates


def test_wcls_errs_exactly_when_its_own_test_would_reject_a_true_zero():
    fit = rb.wcls(rb.simulate(participants=error_rates.SIZE["participants"], decisions=30, seed=1).log)
    found = fit["walk"].to_dict()
    edge = found["estimate"] - stats.t.isf(0.025, fit.degrees_of_freedom) * found["se"]
    arms = [
        dict.fromkeys(error_rates.METHODS, found) | {"true_as_delivered": edge + gap} for gap in (-1e-6, 1e-6)
    ]
    assert error_rates.rejections([{"arms": arms}])["wcls_above_truth"].tolist() == [[True, False]]


@pytest.mark.slow
def test_bayes_vs_em_runs(experiment, shrink, monkeypatch):
    shrink(bayes_vs_em.SIZE, decisions=60, held_out=20, new_participants=10)
    monkeypatch.setattr(bayes_vs_em, "PILOTS", (8,))
    found = experiment("bayes-vs-em", 2)["pilots"]["8"]
    assert found["logit_A"]["em_per_person_minus_bayes"]["mean"] > 0
    # No prediction beats the true law, whose log score is about that of a standard normal.
    assert all(-2 < found["held_out_log_score"][method]["mean"] < -1.2 for method in bayes_vs_em.METHODS)


@pytest.mark.slow
def test_the_policy_benchmark_runs(experiment, shrink, monkeypatch):
    shrink(policy_benchmark.SIZE, pilot_participants=12, participants=10, decisions=60)
    monkeypatch.setattr(policy_benchmark, "WORLDS", {"floor": policy_benchmark.WORLDS["floor"]})
    world = experiment("policy-benchmark", 2)["worlds"]["floor"]
    gain = {name: policy["gain"]["mean"] for name, policy in world["policies"].items()}
    assert {"ahead, capped", "ahead, fade"} < gain.keys() and min(gain.values()) > 0
    assert world["ahead_minus"]["greedy"]["mean"] == pytest.approx(gain["ahead"] - gain["greedy"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["paper-powr"], "Did you mean 'paper-power'"),
        (["paper-power", "--replications", "1"], "at least 2"),
        (["paper-power", "--seed", "-1"], "seed must be"),
        (["calibration", "--priors", "binary.json"], "Only paper-workplace and paper-bipolar"),
        (["paper-bipolar", "--priors", "binary.json"], "need a Gaussian outcome"),
        (["paper-power", "--workers", "1", "--out", "binary.json"], "Cannot write"),
    ],
)
def test_bad_input_is_refused(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rb.make_priors(rb.Population.example("bernoulli")).save("binary.json")
    assert main(["experiment", "--out", "out", *words]) == 2
    assert message in capsys.readouterr().err
