"""The experiments, run small, and the summaries that they make of their replications."""

import json
from functools import partial

import numpy as np
import pytest
from scipy import stats
from support import SAVED, codes, steady

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._experiments.machinery.fits import SHORT_CHAINS
from rogue_bayes._experiments.machinery.monte_carlo import column_means, json_content, mean_of
from rogue_bayes._experiments.machinery.study import Study
from rogue_bayes._experiments.studies import (
    bayes_vs_em,
    calibration,
    dose_choice,
    error_rates,
    policy_benchmark,
    power,
    regret,
)
from rogue_bayes._experiments.worlds.paper import WORKPLACE, chosen_population
from rogue_bayes._model.setup import Setup
from rogue_bayes._replication.runner import Runner
from rogue_bayes._rogue.regressors import Term, curve_terms
from rogue_bayes._wording import simulation as words

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")


@pytest.fixture
def experiment(tmp_path):
    """Run the command in this process, where the sizes below apply, and return its results.json."""

    def run(name, replications, *options, folder="out"):
        out = tmp_path / folder
        flags = ["--replications", str(replications), "--workers", "1", "--out", str(out), *options]
        assert main(["experiment", name, *flags]) == 0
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


def test_a_longer_run_resumes_and_equals_a_fresh_one(experiment, shrink, monkeypatch):
    shrink(power.TOY, batch=3, decisions=15)
    assert experiment("paper-power", 4)["runs"]["power"]["finished"] == 4
    runs = []
    run_trials = power.run_trials
    monkeypatch.setattr(power, "run_trials", lambda *given: runs.append(1) or run_trials(*given))
    resumed = experiment("paper-power", 8)
    assert len(runs) == len(power.POLICIES)  # only the third batch was run
    assert resumed == experiment("paper-power", 8, folder="fresh")


def test_estimates_go_into_json_as_mean_and_se():
    results = {"one": mean_of([1, 3]), "tried": [{"by_arm": column_means([[1, 0], [3, 6]])}], "none": []}
    content = json_content(results)
    assert content["one"] == pytest.approx({"mean": 2, "se": 1})
    assert content["tried"] == [{"by_arm": {"mean": [2, 3], "se": pytest.approx([1, 3])}}]
    assert content["none"] == []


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


def test_a_rival_is_reported_at_the_setting_that_ends_with_the_least_same_state_regret():
    steps = regret.recorded_steps(100)

    def totals(settings, luck):
        """The third setting ends best, though the first leads early and wins on the other measures."""
        rates = 1.0 + np.arange(settings)[:, None]
        same_state = rates * steps
        same_state[2:3] = 5 * np.sqrt(steps)
        return {
            "same_state_regret": same_state,
            "own_path_regret": rates * steps,
            "reward": (luck - rates) * steps,
        }

    trials = [{name: totals(len(grid), luck) for name, grid in regret.GRIDS.items()} for luck in (10, 20)]
    ucb = regret.summarise(trials, 100)["policies"]["rogue-ucb"]
    assert ucb["setting"] == regret.GRIDS["rogue-ucb"][2]
    assert ucb["same_state_regret"].value == pytest.approx(0.5)
    assert ucb["growth_exponent"].value == pytest.approx(0.5)
    assert (ucb["reward"].value, ucb["reward"].se) == pytest.approx((12, 5))
    paired = ucb["reward_minus_rogue_ts"]
    assert (paired.value, paired.se) == pytest.approx((-2, 0))


@pytest.mark.slow
def test_paper_regret_tries_every_setting_and_rogue_ts_learns(experiment, shrink):
    shrink(regret.TOY, decisions=200, batch=10)
    policies = experiment("paper-regret", 10)["policies"]
    for name in ("rogue-ucb", "naive-ts", "rexp3"):
        rewards = {setting["reward"]["mean"] for setting in policies[name]["tried"]}
        assert len(rewards) == len(regret.GRIDS[name])
    assert policies["uniform"]["growth_exponent"]["mean"] > 0.9
    assert policies["rogue-ts"]["same_state_regret"]["mean"] < policies["rexp3"]["same_state_regret"]["mean"]


def test_the_growth_exponent_of_a_power_law():
    steps = regret.recorded_steps(20_000)
    found = regret.growth_exponent(np.array([[1.0], [3.0], [8.0]]) * steps**0.75, steps)
    assert (found.value, found.se) == pytest.approx((0.75, 0), abs=1e-9)


@pytest.mark.slow
def test_the_stand_ins_say_so_and_priors_replace_them(experiment, shrink, tmp_path):
    shrink(regret.BIPOLAR, decisions=30, batch=2)
    shrink(power.WORKPLACE, batch=2)
    shrink(power.WORKPLACE_REGRET, decisions=30, batch=2)
    assert experiment("paper-bipolar", 2)["notes"][0] == words.people_are_a_stand_in()
    slow = rb.Population.example(arms=("none", "walk"), terms=(Term("heat", 20, 5),), theta=(50, 55), mu_A=7)
    rb.make_priors(slow).save(tmp_path / "priors.json")
    results = experiment("paper-workplace", 2, "--priors", str(tmp_path / "priors.json"), folder="own")
    assert results["notes"][0] == words.people_are_from_the_priors("outcome")
    assert len(results["notes"]) == 4  # both halves note what the policies know, and it is said once
    assert results["regret"]["policies"]["uniform"]["reward"]["mean"] == pytest.approx(52.5, abs=1)
    assert results["power"]["clipping"] == pytest.approx({"p_min": 0.5, "infeasible": 1})


def test_the_papers_people_lose_the_curves_of_their_priors_and_say_so():
    arms = ("none", "walk")
    priors = rb.make_priors(rb.Population.example(arms=arms, terms=curve_terms(arms, 9), gamma=0.1))
    population, note = chosen_population(priors, WORKPLACE)
    assert population.terms == () and note.fields["had_curves"]


@pytest.mark.slow
def test_the_choice_of_dose_is_counted_for_each_outcome(experiment, monkeypatch):
    monkeypatch.setattr(dose_choice, "BATCH", 2)
    found = experiment("dose-choice", 2, "--world", "shared", "--world", "own")["outcomes"]
    assert [found["gaussian"][world]["shared"]["mean"] for world in ("shared", "own")] == [1, 0]
    assert list(found["binary"]) == ["shared", "own"]


@pytest.mark.slow
def test_calibration_ranks_each_truth_within_its_own_posterior(experiment, shrink):
    shrink(calibration.SIZE, participants=12, decisions=40)
    shrink(calibration.SAMPLER, tune=100, draws=100)
    results = experiment("calibration", 5)
    assert results["unconverged"] == results["diagnostics"]["unconverged"] == 5
    # The log pins each σ down, so a truth held against the wrong draws would fall in a tail.
    sigma = results["quantities"]["sigma"]
    assert sigma["coverage_90"]["mean"] > 0.7
    assert sigma["coverage_50"]["mean"] == pytest.approx(0.5, abs=0.3)
    assert sum(sigma["rank_shares"]["mean"][:5]) == pytest.approx(0.5, abs=0.35)


def planted_ranks(index, seed, **settings):
    """Even ranks for μ_S. Those for μ_A are in the tails too often, as under a posterior too narrow."""
    even = (index * 37 + np.array([0, 50, 120])) % calibration.RANKS
    in_tails = stats.norm.cdf(2 * stats.norm.ppf((even + 0.5) / calibration.RANKS)) * calibration.RANKS
    diagnostics = {"max_rhat": 1.0, "min_ess_bulk": 500, "divergences": 0}
    return {
        "converged": True,
        "diagnostics": diagnostics,
        "ranks": {"mu_S": even, "mu_A": in_tails.astype(int)},
    }


def test_calibration_passes_even_ranks_and_fails_a_narrow_posterior(tmp_path, monkeypatch):
    monkeypatch.setattr(calibration, "fit_one", planted_ranks)
    output = calibration.run(Study(Runner(workers=1, progress=False), tmp_path, 1, calibration.RANKS))
    right, narrow = output.results["quantities"].values()
    assert (right["uniform"], narrow["uniform"]) == (True, False)
    assert [share.value for share in right["rank_shares"]] == pytest.approx([0.1] * 10)
    assert right["coverage_50"].value == pytest.approx(0.5)
    assert narrow["coverage_90"].value == pytest.approx(0.59, abs=0.02)  # P(|Z| < 1.645/2)
    assert codes(output.notes) == ["when_calibration_fails", "convergence_of_many_fits"]


@pytest.mark.parametrize(
    ("family", "sizes"),
    [
        ("gaussian", {"tau": 7, "sigma": 12, "mu_sigma": 3, "curve": 15}),
        ("bernoulli", {"tau": 5, "curve": 15}),
        ("gamma_hurdle", {"tau": 6, "shape": 1, "hurdle": 4, "curve": 30}),
    ],
)
def test_calibration_ranks_the_parameters_that_a_family_adds(family, sizes):
    trial = rb.simulate(rb.Population.example(family), participants=4, decisions=30, seed=1)
    setup = Setup.resolve(trial.log, rb.load_model(family=family))
    population = setup.draw_prior(1, np.random.default_rng(1)).select(0)
    quantities = calibration._quantities(setup, population, trial.truth, np.zeros(2))
    common = {"theta_contrast": 2, "as_delivered": 2, "mu_S": 3, "mu_A": 3, "A": 12, "B": 12}
    assert {name: values.size for name, values in quantities.items()} == common | sizes


@pytest.mark.slow
def test_the_uniformity_test_holds_its_level_on_correlated_ranks_and_finds_faults():
    rng = np.random.default_rng(0)

    def ranks(shift=0.0, scale=1.0, fits=200):
        errors = (rng.normal(size=(fits, 1)) + rng.normal(size=(fits, 12))) / np.sqrt(2)
        return rng.binomial(calibration.RANKS - 1, stats.norm.cdf(shift + scale * errors))

    assert 0.02 < np.mean([calibration.uniformity_p_value(ranks()) < 0.05 for _ in range(1200)]) < 0.09
    assert calibration.uniformity_p_value(ranks(shift=0.3, fits=600)) < 0.005
    assert calibration.uniformity_p_value(ranks(scale=1.25, fits=600)) < 0.005
    assert calibration.coverage(np.tile(np.arange(calibration.RANKS), (2, 1)), 0.9).value == 0.9
    assert calibration.uniformity_p_value(ranks(fits=8)) is None


@pytest.mark.slow
def test_error_rates_tell_an_effect_from_the_null(experiment, shrink, monkeypatch):
    shrink(error_rates.SIZE, participants=12, decisions=90)
    shrink(error_rates.THETA, effect=(0.0, 3.0, 3.0))
    monkeypatch.setattr(error_rates, "PERSISTENCE", {"fast": 0.8})
    monkeypatch.setattr(error_rates, "quiet_fit", partial(error_rates.quiet_fit, model=steady()))  # quicker
    results = experiment("error-rates", 3)

    def rate(truth, method):
        settings = results[truth].values()
        return np.mean([setting["rates"][method]["mean"] for setting in settings])

    for method in error_rates.METHODS:
        assert rate("effect", method) == 1, method
        assert rate("null", method) < 0.5, method
    # The null still habituates.
    assert results["null"]["uniform, fast"]["true_as_delivered"]["mean"][0] < -0.1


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
def test_the_policy_benchmark_scores_every_policy_on_the_same_people(experiment, shrink, monkeypatch):
    shrink(policy_benchmark.SIZE, pilot_participants=12, participants=10, decisions=60)
    monkeypatch.setattr(policy_benchmark, "WORLDS", {"novelty": policy_benchmark.WORLDS["novelty"]})
    policies = experiment("policy-benchmark", 2)["worlds"]["novelty"]["policies"]
    gain = {name: policy["gain"]["mean"] for name, policy in policies.items()}
    prompts = {name: policy["prompts"]["mean"] for name, policy in policies.items()}
    # Here a prompt always helps and costs nothing, so the best rate is 1, and a gain is linear in the rate.
    assert prompts["best fixed"] == 1
    assert gain["best fixed"] == pytest.approx(np.mean(0.7 * 0.985 ** np.arange(60)), rel=0.16)
    assert gain["uniform"] == pytest.approx(gain["best fixed"] / 2)
    assert max(gain.values()) <= gain["best fixed"] + 1e-9
    assert min(gain.values()) > 0
    assert prompts["ahead, budget"] < 0.8


def test_the_policy_benchmark_compares_in_pairs():
    def summary(*pairs):
        pilots = []
        for greedy, ahead in pairs:
            policies = {"greedy": {"gain": greedy, "prompts": 1}, "ahead": {"gain": ahead, "prompts": 0.5}}
            pilots.append({"policies": policies, "warned": {"ahead": ahead > 7}, "shared_dose": True})
        return policy_benchmark.summarise(pilots)

    doubled = summary((3, 6), (4, 8))
    difference = doubled["ahead_minus"]["greedy"]
    ratio = doubled["ahead_over_greedy"]
    assert (difference.value, difference.se) == pytest.approx((3.5, 0.5))
    assert (ratio.value, ratio.se) == pytest.approx((2, 0))
    assert (doubled["warned"], doubled["shared_dose"]) == ({"ahead": 1}, 2)
    assert summary((-1, 6), (4, 8))["ahead_over_greedy"] is None


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["paper-powr"], "'paper-power'"),
        (["paper-power", "--replications", "1"], "replications"),
        (["paper-power", "--seed", "-1"], "seed"),
        (["paper-power", "--world", "wear"], "wrong-worlds"),
        (["dose-choice", "--world", "sharde"], "'shared'"),
        (["calibration", "--priors", "binary.json"], "paper-workplace and paper-bipolar"),
        (["paper-bipolar", "--priors", "binary.json"], "bernoulli"),
        (["paper-power", "--workers", "1", "--out", "binary.json"], "binary.json"),
    ],
)
def test_bad_input_is_refused(arguments, named, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rb.make_priors(rb.Population.example("bernoulli")).save("binary.json")
    assert main(["experiment", "--out", "out", *arguments]) == 2
    assert named in capsys.readouterr().err
