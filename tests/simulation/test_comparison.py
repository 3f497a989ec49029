"""The comparison of policies that some priors imply."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri
from support import SAVED, codes, the_finding

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Caution, Finding
from rogue_bayes._priors.describe import wear_in_doubt
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._priors.pilot import DoseRange, Pilot
from rogue_bayes._rogue.families import FAMILIES
from rogue_bayes._simulation.comparison import compare_policies
from rogue_bayes._simulation.fixed_rates import best_rates

TWO = ("none", "walk")
ALIKE = {"tau_v": 0, "tau_S": 0, "tau_d": 0, "tau_A": 0}


def compare(priors, **options):
    return compare_policies(
        priors, **{"people": 120, "decisions": 60, "seed": 1, "progress": False, **options}
    )


def rates_for(priors, upper=1.0):
    arms = len(priors.arms)
    return best_rates(priors, 400, np.zeros(arms), np.full(arms, upper), np.random.default_rng(0))


@pytest.mark.parametrize(("unit", "availability"), [(1, 1), (1e4, 1), (1e-4, 0.5)])
def test_the_best_fixed_rate_is_the_top_of_the_parabola(unit, availability):
    population = rb.Population.example(
        arms=TWO, theta=(0, 0.6 * unit), mu_S=(0, -0.9 * unit), mu_A=0, tau_u=unit, **ALIKE
    )
    priors = replace(rb.make_priors(population), pilot=Pilot(10, 400, availability))
    assert rates_for(priors)[1] == pytest.approx(0.6 / (2 * 0.9 * availability), abs=0.02)


def test_fixed_rates_find_a_habit_and_keep_to_their_bounds():
    habit = rb.make_priors(rb.Population.example(theta=(0, -0.4, 0.1), mu_S=(0, 0.7, 0), mu_A=0, **ALIKE))
    assert rates_for(habit)[1] > 0.99
    assert rates_for(habit, upper=0.5).max() <= 0.5 + 1e-9


@pytest.mark.parametrize("goal", [1, -1])
def test_where_prompts_wear_off_looking_ahead_does_better_with_fewer(goal):
    population = rb.Population.example(
        arms=TWO, theta=(0, goal * 0.6), mu_S=(0, goal * -0.9), mu_A=1.5, **ALIKE
    )
    priors = rb.make_priors(population)
    found = compare(replace(priors, info=replace(priors.info, lower_is_better=goal < 0)))
    never, fixed, greedy, ahead = found.policies.values()
    assert goal * ahead.change.mean > goal * fixed.change.mean > goal * greedy.change.mean > 0
    assert never.prompts == 0 < ahead.prompts < greedy.prompts
    assert fixed.prompts == pytest.approx(60 * found.rates["walk"])
    against_greedy = found.findings()[0]
    assert (against_greedy.code, against_greedy.fields["rival"]) == ("ahead_does_better", "greedy")


@pytest.fixture(scope="module")
def small_comparison():
    return compare(rb.Population.example(), decisions=5)


@pytest.mark.parametrize(
    ("lower", "upper", "lower_is_better", "code"),
    [
        (1, 3, False, "ahead_does_better"),
        (1, 3, True, "ahead_does_worse"),
        (-3, -1, False, "ahead_does_worse"),
        (-3, -1, True, "ahead_does_better"),
        (-1, 3, False, "ahead_cannot_be_told_apart"),
    ],
)
def test_a_verdict_follows_the_interval_and_the_goal(small_comparison, lower, upper, lower_is_better, code):
    difference = Estimate(value=(lower + upper) / 2, lower=lower, upper=upper)
    comparison = replace(small_comparison, ahead_minus={"fixed": difference}, lower_is_better=lower_is_better)
    assert codes(comparison.findings()) == [code]


def test_json_gives_each_interval_as_mean_lower_and_upper(small_comparison):
    content = json.loads(json.dumps(small_comparison.to_dict(), allow_nan=False))
    change = small_comparison.policies["fixed"].change
    expected = {"mean": change.mean, "lower": change.lower, "upper": change.upper}
    assert content["policies"]["fixed"]["change"] == expected
    assert content["ahead_minus"]["greedy"].keys() == expected.keys()


def test_the_interval_is_the_posteriors_and_not_the_spread_between_people():
    one = rb.Population.example(arms=TWO, mu_S=0, tau_S=0, tau_v=0.5)
    draws = one.select(None).select(np.zeros(100, dtype=int))
    theta = np.outer(1 + 0.1 * ndtri((np.arange(100) + 0.5) / 100), [0, 1])
    change = compare(priors_from_population(replace(draws, theta=theta)), people=1200, decisions=10)
    change = change.policies["fixed"].change
    assert (change.lower, change.mean, change.upper) == pytest.approx((0.8, 1, 1.2), abs=0.02)


def test_it_warns_of_doses_that_the_pilot_never_met_and_of_wear_that_it_did_not_show():
    priors = rb.make_priors(rb.Population.example(arms=TWO, mu_S=(0, -0.1), **ALIKE))
    priors = replace(priors, pilot=Pilot(30, 60, 1.0), pilot_dose=DoseRange(10, {"walk": 0.6}))
    found = compare(priors)
    advice = the_finding(found.warnings, "beyond_pilot_doses").fields["advice"].fields
    assert (advice["prompts"], advice["window"]) == found.advised_budget == (8, 14)
    budgeted = compare(priors, budget=found.advised_budget)
    assert not budgeted.warnings
    loss = budgeted.policies["ahead"].outcome - found.policies["ahead"].outcome
    assert advice["price"].value == pytest.approx(loss)
    assert compare(priors, p_min=0.1).inside_pilot == {
        "p_min": {"none": 0.1, "walk": 0.1},
        "p_max": {"walk": 0.61},
    }
    assert wear_in_doubt(priors)
    assert codes(found.notes) == ["how_policies_were_compared", *codes(wear_in_doubt(priors))]
    assert "with use" not in str(found)  # the dose test's verdict, which these priors lack
    capped = compare(priors, **found.inside_pilot)
    assert not capped.warnings and capped.policies["ahead"].shares["walk"] <= 0.61 + 1e-9


def test_it_passes_on_the_priors_doubts_and_notes_what_the_pilot_cannot_show():
    caution = Caution("differs_from_wcls", Finding("Take care.", "a_doubt", {"arm": "walk"}))
    priors = replace(rb.make_priors(rb.Population.example()), pilot=Pilot(30, 4, 1.0), cautions=(caution,))
    found = compare(priors, decisions=5)
    assert codes(found.warnings) == ["a_doubt"]
    assert the_finding(found.notes, "compared_past_the_pilots_end").fields == {"pilot_decisions": 4}
    assert found.notes[-1].code == "pilot_doses_not_recorded"


def command(*words):
    return main(["policies", *map(str, words), "--people=100", "--decisions=12"])


@pytest.mark.parametrize("family", FAMILIES)
def test_the_command_prints_json_for_every_family(family, tmp_path, capsys):
    rb.make_priors(rb.Population.example(family)).save(tmp_path / "priors.json")
    assert command(tmp_path / "priors.json", "--json", "--p-max", "walk=0.3", "--p-min", "0.1") == 0
    found = json.loads(capsys.readouterr().out)["policies"]
    assert all(0.0999 < found[name]["shares"]["walk"] < 0.3001 for name in ("fixed", "greedy", "ahead"))


@pytest.mark.parametrize(("version", "lower_is_better"), [(1, False), (2, True)])
def test_the_command_takes_saved_priors(version, lower_is_better, capsys):
    assert command(SAVED / f"priors-v{version}.json") == 0
    table = capsys.readouterr().out
    assert "looking ahead" in table  # a row's label
    assert ("Lower is better" in table) == lower_is_better  # in the title


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"people": 5}, "people"),
        ({"decisions": 0}, "decisions"),
        ({"decisions": 10**7}, "20,000"),
        ({"p_min": 0.5}, "p_min"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(rb.InputError, match=message):
        compare(rb.Population.example(), **options)


def test_the_best_fixed_rate_allows_for_the_prompts_that_a_budget_holds_back():
    # The mean outcome at a delivered rate r is about r·(1 − 1.25·r), which is greatest at 0.4.
    population = rb.Population.example(arms=TWO, theta=(0, 1), mu_S=(0, -1.25), mu_A=0, **ALIKE)
    found = compare(rb.make_priors(population), budget=(2, 4))
    assert found.rates["walk"] > 0.48
    assert found.policies["fixed"].shares["walk"] == pytest.approx(0.4, abs=0.03)
