"""Sizing a trial by simulation."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import assert_within_chance, codes, shared_log, steady, the_finding

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._planning import search
from rogue_bayes._planning.trials import Scenario, simulate_scenario
from rogue_bayes._policy.named import make_policy
from rogue_bayes._priors.pilot import pilot_of
from rogue_bayes._replication.runner import Runner
from rogue_bayes._rogue.regressors import curve_terms
from rogue_bayes._simulation.engine import run_trials

QUIET = {"seed": 1, "workers": 1, "progress": False}
PRIORS = rb.make_priors(rb.Population.example(arms=("none", "walk"), mu_A=1.0, mu_S=(0, -0.3)))


@pytest.fixture
def two_floors(monkeypatch):
    """Spares the search its lower floors, for a test that does not read them."""
    monkeypatch.setattr(search, "FLOORS", (0.0, 1.0))


def fresh_power(priors, participants, decisions, p_min, effect, test="corrected", trials=400):
    scenario = Scenario(priors, (participants,), (decisions,), p_min, effect, test, 0.05)
    with Runner(workers=1, progress=False) as runner:
        return simulate_scenario(scenario, trials, 99, runner, "").power()


@pytest.mark.slow
def test_simulated_power_matches_the_t_test_where_that_is_exact():
    alike = dict.fromkeys(("mu_S", "tau_S", "tau_u", "tau_v", "tau_d", "tau_w", "tau_s"), 0)
    priors = rb.make_priors(rb.Population.example(arms=("none", "walk"), **alike))
    power = fresh_power(priors, 50, 20, 0.5, 0.13, "wcls", trials=1500)
    exact = stats.nct.sf(stats.t.ppf(0.95, 48), 48, 0.13 / np.sqrt(4 / 1000))
    assert_within_chance(power.value - exact, power.se)


@pytest.mark.slow
def test_missing_outcomes_cost_power():
    log = rb.simulate(participants=4, decisions=10, seed=1).log
    pilot = pilot_of(replace(log, outcome=np.where(log.time < 6, np.nan, log.outcome)))
    assert (pilot.availability, pilot.response) == (1, 0.4)
    whole, patchy = (
        fresh_power(priors, 20, 50, 0.5, 0.4) for priors in (PRIORS, replace(PRIORS, pilot=pilot))
    )
    assert patchy.value < whole.value - 3 * whole.se


@pytest.mark.slow
def test_a_hopeless_design_at_a_lenient_alpha_names_no_size():
    design = rb.design_from_priors(
        PRIORS, participants=6, decisions=10, effect=0.01, alpha=0.1, replications=20, **QUIET
    )
    assert (design.feasible, design.nearest_participants, design.nearest_decisions) == (False, None, None)


@pytest.mark.slow
def test_a_recommended_design_reaches_its_power():
    design = rb.design_from_priors(
        PRIORS, participants=20, decisions=50, effect=0.5, replications=500, **QUIET
    )
    assert design.feasible
    assert design.p_max == 1 - design.p_min
    assert design.curve[1].power.value < 0.8  # so the floor matters here
    power = fresh_power(PRIORS, 20, 50, design.p_min, 0.5, trials=1000)
    assert 0.73 < power.value < 0.9
    by_size = {(size.participants, size.decisions): size.power.value for size in design.sizes}
    assert by_size[10, 25] < by_size[20, 50] < by_size[40, 100]
    assert design.curve[-1].reward_given_up.value > design.curve[2].reward_given_up.value > 0
    assert design.type_one_error.value < 0.08


@pytest.mark.slow
def test_the_searchs_stand_in_explores_as_the_deployed_policy_does():
    """A test's variance rests on each arm's mean of 1/probability, which is compared on the same people.

    `benchmarks/design_check.py --example` compares the power itself, which takes a thousand trials.
    """
    people = PRIORS.population.select(np.zeros(300, dtype=int)).draw_people(1, np.random.default_rng(1))

    def weights(quick, p_min=0.05):
        policy = make_policy("rogue-ts", PRIORS, (300, 1), 50, 1, p_min=p_min, quick=quick)
        return (1 / run_trials(people, policy, 50, 1).probabilities).mean(axis=(0, 1, 2))

    deployed = weights(quick=False)
    np.testing.assert_allclose(weights(quick=True), deployed, rtol=0.05)
    assert weights(quick=True, p_min=0.1)[0] < 0.8 * deployed[0]  # so the measure can tell policies apart


@pytest.mark.slow
def test_an_infeasible_design_names_a_size_that_works(tmp_path, capsys, monkeypatch):
    # Neither the lower floors nor a longer trial bear on the number of participants that is named.
    monkeypatch.setattr(search, "FLOORS", (0.0, 1.0))
    monkeypatch.setitem(search.MOST_GROWTH, "decisions", 1)
    PRIORS.save(tmp_path / "priors.json")
    words = "--participants 20 --decisions 30 --effect 0.35 --replications 200 --seed 1 --workers 1 --json"
    assert (
        main(["design", str(tmp_path / "priors.json"), *words.split(), "--plot", str(tmp_path / "a.png")])
        == 0
    )
    design = json.loads(capsys.readouterr().out)
    assert (design["feasible"], design["p_min"], design["p_max"]) == (False, None, None)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    power = fresh_power(PRIORS, design["nearest_participants"]["participants"], 30, 0.5, 0.35, trials=800)
    assert 0.7 < power.value < 0.95


@pytest.mark.slow
def test_heartsteps_is_feasible_though_the_formula_says_not(fit_once, monkeypatch):
    # It is the steady model that finds the slow wear on which the formula is harsh.
    log = rb.read_log(shared_log("heartsteps_v1.csv"), adapter="heartsteps")
    priors = rb.make_priors(fit_once("heartsteps_steady", log, model=steady()))
    monkeypatch.setattr(search._Search, "sizes", lambda *_: ())  # the table of other sizes is not read
    design = rb.design_from_priors(
        priors, participants=40, decisions=210, effect=1.2, replications=10, **QUIET
    )
    assert design.formula.lower > 1 / 3
    assert design.feasible


@pytest.mark.slow
def test_a_wcls_design_says_when_its_power_is_not_for_the_rested_effect(two_floors):
    tiring = rb.Population.example("bernoulli", arms=("a", "b"), mu_S=(-5, 0), mu_A=1.0)
    design = rb.design_from_priors(
        tiring, participants=20, decisions=40, effect=0.001, replications=20, **QUIET
    )
    assert design.type_one_error.value > 0.5
    far = the_finding(design.warnings, "design_effect_far_from_priors")
    assert far.fields["expected"] == {"b": pytest.approx(0.6)}
    with pytest.raises(rb.InputError, match=r"effect.* 80"):
        rb.design_from_priors(tiring, participants=20, decisions=40, effect=80)
    assert the_finding(design.to_dict()["notes"], "design_rejects_too_often").fields["test"] == "wcls"


@pytest.mark.slow
def test_a_design_says_when_wear_leaves_no_benefit_to_detect(two_floors):
    tiring = rb.Population.example(arms=("a", "b"), mu_S=(0, -3), mu_A=0.0)
    design = rb.design_from_priors(
        tiring, participants=6, decisions=10, effect=0.1, test="wcls", replications=10, **QUIET
    )
    assert the_finding(design.warnings, "design_benefit_worn_away").fields["arms"] == ["b"]
    assert codes(design.warnings)[-1] == "design_too_few_replications"


def test_a_large_effect_is_feasible_and_its_figures_have_only_a_value_and_error_in_json():
    design = rb.design_from_priors(PRIORS, participants=10, decisions=12, effect=4, replications=10, **QUIET)
    assert design.feasible
    assert [point.p_min for point in design.curve] == [0, 0.03, 0.15, 0.3, 0.5]
    assert design.curve[0].reward_given_up.value == 0
    assert [size.participants for size in design.sizes[::3]] == [5, 10, 20]
    assert [size.decisions for size in design.sizes[:3]] == [6, 12, 24]
    assert codes(design.to_dict()["notes"])[:2] == ["design_aim", "design_feasible"]
    assert "design_assumes_no_curves" in codes(design.to_dict()["notes"])
    content = json.loads(json.dumps(design.to_dict(), allow_nan=False))
    assert content["power"] == {"value": design.power.value, "se": design.power.se}
    for figure in (content["curve"][1]["regret"], content["as_delivered"]["walk"], content["type_one_error"]):
        assert figure.keys() == {"value", "se"}


def with_curves(**changes):
    arms = ("none", "walk")
    return rb.make_priors(rb.Population.example(arms=arms, terms=curve_terms(arms, 16), **changes))


def test_a_simulated_analysis_is_not_told_the_true_curves():
    # Walking leaps far above the baseline just after entry. Told that, the test would seldom reject.
    leaping = with_curves(gamma=[0, 0, 0, 0, 30, 0, 0, 0])
    assert fresh_power(leaping, 12, 100, 0.5, 0.0, trials=10).value > 0.5


def test_a_design_that_the_curves_make_infeasible_says_so(two_floors, monkeypatch):
    monkeypatch.setattr(search, "MOST_GROWTH", {"participants": 1, "decisions": 1})
    design = rb.design_from_priors(
        with_curves(gamma=0), participants=6, decisions=8, effect=0.01, replications=10, **QUIET
    )
    assert (design.feasible, design.has_curves, design.has_trend) == (False, True, False)
    notes = set(codes(design.to_dict()["notes"]))
    assert notes >= {"design_curves_cost_power", "design_has_curves"}
    assert not notes & {"design_knows_trend", "design_assumes_no_curves"}


def test_the_halved_trial_is_one_that_wcls_can_analyse(two_floors):
    covariates = tuple(rb.Term(name, center=0, spread=1) for name in "abcd")
    terms = covariates + curve_terms(("none", "walk"), 8)
    population = rb.Population.example(arms=("none", "walk"), terms=terms, gamma=0)
    design = rb.design_from_priors(
        population, participants=10, decisions=20, effect=50, test="wcls", replications=10, **QUIET
    )
    smallest = design.sizes[0]
    assert (
        smallest.participants == 7
    )  # one more than its two arms and four controls, which the curves are not
    assert smallest.power.value > 0.5


def test_the_as_delivered_effect_is_the_rested_one_less_the_dose():
    # With A near zero and equal probabilities, the dose is 1 after half the decisions but the first.
    alike = dict.fromkeys(("tau_S", "tau_v", "tau_d", "tau_A"), 0)
    priors = rb.make_priors(rb.Population.example(arms=("a", "b"), mu_A=-20, mu_S=(0, -0.4), **alike))
    with Runner(workers=1, progress=False) as runner:
        run = simulate_scenario(Scenario(priors, (50,), (20,), 0.5, 0.5, None, 0.05), 40, 1, runner, "")
    assert run.as_delivered.mean() == pytest.approx(0.5 - 0.4 * 0.5 * 19 / 20, abs=0.004)


def test_the_corrected_test_is_refused_where_people_do_not_start_rested():
    with pytest.raises(rb.InputError, match="free_initial_mean"):
        rb.design_from_priors(
            rb.Population.example(mu_d=0.5), participants=20, decisions=50, effect=0.5, test="corrected"
        )


def test_the_formulas_from_the_command_line(capsys):
    words = "design --participants 15 --decisions 90 --effect 1 --arms 3 --persistence 0.9 --sigma 1.5 --json"
    assert main(words.split()) == 0
    assert json.loads(capsys.readouterr().out)["p_min"] == pytest.approx(0.246136, abs=1e-6)
    assert main(words.replace("0.9", "0.99").split()) == 0
    assert not json.loads(capsys.readouterr().out)["feasible"]
    assert main(words.replace("--sigma 1.5", "").split()) == 2
    assert "--sigma" in capsys.readouterr().err


@pytest.mark.parametrize(
    "change", [{"participants": 2}, {"effect": 0}, {"test": "pooled"}, {"power": 80}, {"decisions": 10**7}]
)
def test_bad_designs_are_refused(change):
    with pytest.raises(rb.InputError, match=next(iter(change))):
        rb.design_from_priors(PRIORS, **{"participants": 20, "decisions": 50, "effect": 0.5} | change)
