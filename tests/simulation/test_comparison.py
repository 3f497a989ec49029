"""The comparison of policies that some priors imply."""

import argparse
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri
from support import SAVED

import rogue_bayes as rb
from rogue_bayes._cli import policies
from rogue_bayes._priors.dose_range import DoseRange
from rogue_bayes._priors.knowledge import Pilot
from rogue_bayes._priors.make import priors_from_population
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
    assert "does better than the greedy policy" in found.findings()[0]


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
    assert "p_max to 0.61 for walk" in found.warnings[0]
    assert "tell use from time" in " ".join(found.notes) and "with use" not in str(found)
    capped = compare(priors, **found.inside_pilot)
    assert not capped.warnings and capped.policies["ahead"].shares["walk"] <= 0.61 + 1e-9


def command(*words):
    parser = argparse.ArgumentParser()
    policies.add_arguments(parser)
    return policies.run(parser.parse_args([*map(str, words), "--people=100", "--decisions=12"]))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_command_prints_json_for_every_family(family, tmp_path, capsys):
    rb.make_priors(rb.Population.example(family)).save(tmp_path / "priors.json")
    assert command(tmp_path / "priors.json", "--json", "--p-max", "walk=0.3", "--p-min", "0.1") == 0
    found = json.loads(capsys.readouterr().out)["policies"]
    assert all(0.0999 < found[name]["shares"]["walk"] < 0.3001 for name in ("fixed", "greedy", "ahead"))


@pytest.mark.parametrize(("version", "words"), [(1, "looking ahead"), (2, "Lower is better")])
def test_the_command_takes_saved_priors(version, words, capsys):
    command(SAVED / f"priors-v{version}.json")
    assert words in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"people": 5}, "at least 100"),
        ({"decisions": 0}, "at least 1"),
        ({"decisions": 10**7}, "at most 20,000"),
        ({"p_min": 0.5}, "adds up to"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(rb.InputError, match=message):
        compare(rb.Population.example(), **options)
