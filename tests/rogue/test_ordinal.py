"""What only the ordinal family has: its classes and cutpoints, from a log to a running policy."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from support import codes

import rogue_bayes as rb
from rogue_bayes._fitting.edits import UNCOMPILED
from rogue_bayes._fitting.sampling.sampler import CompiledModel
from rogue_bayes._model.inputs import model_inputs
from rogue_bayes._model.prepare import prepare
from rogue_bayes._policy.beliefs.particle_model import ParticleModel
from rogue_bayes._rogue.classes import classes_of
from rogue_bayes._rogue.families import Bernoulli, Ordinal

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
SHORT = {"chains": 2, "tune": 150, "draws": 150, "retry": False}


def test_few_values_are_a_class_each_and_a_new_one_goes_to_the_nearest():
    classes = classes_of(np.array([0.1, 0.1, 0.1, 2, 4, 4, 5]))
    assert classes.values == (0.1, 2, 4, 5) and not classes.grouped
    assert classes.index(np.array([-9, 0.1, 3, 3.1, 99])).tolist() == [0, 0, 1, 2, 3]


@pytest.mark.parametrize("spikes", [(), (0,), (0, 180), (60,)])
def test_many_values_are_cut_at_quantiles_around_any_spikes(spikes):
    y = np.append(np.random.default_rng(1).uniform(1, 179, 2000), np.repeat(spikes, 600))
    classes = classes_of(y)
    k = classes.index(y)
    assert 10 <= len(classes) <= 11 and classes.grouped
    assert [low for low, high in zip(classes.lowest, classes.highest, strict=True) if low == high] == [
        *spikes
    ]
    assert np.bincount(k[:2000]).max() <= 250
    np.testing.assert_allclose(classes.values, np.bincount(k, y) / np.bincount(k))
    assert classes.index(np.array(classes.values)).tolist() == list(range(len(classes)))


def test_values_that_differ_in_their_last_digit_keep_their_own_classes_and_names():
    y = np.array([0.3, 0.1 + 0.2, np.nextafter(0.1 + 0.2, 1)])
    classes = classes_of(y)
    assert classes.index(y).tolist() == [0, 1, 2] and len(set(classes.labels)) == 3


def test_with_two_classes_the_law_is_bernoullis():
    eta = np.array([-40, -1.3, 0, 2, 40])
    y = np.array([1.0, 0, 1, 1, 0])
    for name in ("mean", "variance", "information", "slope"):
        np.testing.assert_allclose(getattr(Ordinal(eta), name)(), getattr(Bernoulli(eta), name)(), atol=1e-15)
    np.testing.assert_allclose(Ordinal(eta).log_density(y), Bernoulli(eta).log_density(y))
    np.testing.assert_allclose(Ordinal(eta).widened(2.0).mean(), Bernoulli(eta).widened(2.0).mean())


@pytest.mark.slow
def test_with_two_classes_the_posterior_is_that_of_the_binary_model():
    log = rb.simulate(rb.Population.example("bernoulli"), participants=5, decisions=25, seed=1).log
    binary, ordinal = (prepare(log, model)[0] for model in ("binary", "ordinal"))
    assert ordinal.center == pytest.approx(binary.center) and list(ordinal.priors) == list(binary.priors)
    # The rough estimates only choose the coordinates, so both models are given the same ones.
    inputs = model_inputs(binary)
    own = model_inputs(ordinal)
    alike = replace(own, data=own.data | inputs.data | {"row_term": own.data["row_term"]})
    first, second = CompiledModel(inputs), CompiledModel(alike)
    point = np.random.default_rng(1).normal(0, 0.5, first.size)
    for of_binary, of_ordinal in zip(first.log_density(point), second.log_density(point), strict=True):
        np.testing.assert_allclose(of_ordinal, of_binary, rtol=1e-9, atol=1e-9)


def test_the_example_takes_any_rising_cutpoints():
    cutpoints = np.array([-3.0, -2.0, -0.5])
    still = {f"tau_{name}": 0 for name in "uvdS"}
    population = rb.Population.example("ordinal", cutpoints=cutpoints, theta=0, mu_S=0, **still)
    np.testing.assert_allclose(population.cutpoints - population.theta[0], cutpoints)
    ratings = rb.simulate(population, participants=50, decisions=100, seed=1).log.outcome
    shares = np.diff(stats.logistic.cdf([-np.inf, *cutpoints, np.inf]))
    np.testing.assert_allclose(np.bincount(ratings.astype(int))[1:] / 5000, shares, atol=0.035)


@pytest.mark.parametrize("cutpoints", [[], [1, 1], [2, 1], [0, np.nan], "low", [[0, 1], [2]]])
def test_cutpoints_that_do_not_rise_are_refused(cutpoints):
    with pytest.raises(rb.InputError, match="cutpoints"):
        rb.Population.example("ordinal", cutpoints=cutpoints)


@pytest.fixture(scope="module")
def ratings_fit(fit_once):
    """Ratings from −3 to 3, most of them at the top. Nobody gave −1."""
    population = rb.Population.example("ordinal", cutpoints=[-4, -3, -2.5, -2, -1.5, -0.5])
    log = rb.simulate(population, participants=12, decisions=50, seed=1).log
    ratings = np.where(log.outcome == 3, 2, log.outcome) - 4
    return fit_once("ratings", replace(log, outcome=ratings), model="ordinal", **SHORT)


@pytest.mark.slow
def test_the_plain_model_is_pymcs_ordered_logistic_and_the_fit_is_its_trace(ratings_fit):
    fit = ratings_fit
    assert fit.population.classes.values == (-3, -2, 0, 1, 2, 3)
    assert fit.idata["posterior"]["cutpoint"].to_numpy().tolist() == ["-3|-2", "-2|0", "0|1", "1|2", "2|3"]
    draw = fit.idata["posterior"].to_dataset().isel(chain=0, draw=3)
    at_draw = pm.do(fit.model, {each.name: draw[each.name].to_numpy() for each in fit.model.free_RVs})
    law = fit._setup.law(fit.people(3))
    by_pymc = pm.OrderedLogistic.dist(law.eta, draw["cutpoints"].to_numpy())
    expected = pm.logp(by_pymc, fit.idata["observed_data"]["outcome"].to_numpy()).eval(mode=UNCOMPILED)
    assert at_draw.observedlogp.eval(mode=UNCOMPILED) == pytest.approx(expected.sum())
    np.testing.assert_allclose(law.log_density(fit.log.outcome), expected)
    assert not rb.from_trace(fit.log, fit.idata, fit.model, progress=False).spec.edits


@pytest.mark.slow
def test_checks_and_predictions_are_of_classes(ratings_fit):
    checks = rb.check(ratings_fit, draws=100)
    assert checks["distribution"].plot.categories == ("-3", "-2", "0", "1", "2", "3")
    assert checks["zeros"].finding.fields["observed_percent"] == pytest.approx(
        100 * np.mean(ratings_fit.log.outcome == 0)
    )
    assert "checks_compare_classes" not in codes(checks.notes)  # since nothing was grouped
    predicted = rb.predict(ratings_fit, draws=20)["posterior_predictive"]["outcome"]
    assert np.unique(predicted).tolist() == [-3, -2, 0, 1, 2, 3]


@pytest.mark.slow
def test_a_policy_takes_a_rating_that_the_pilot_never_had_and_replays(ratings_fit, tmp_path):
    rb.make_priors(ratings_fit, force=True, discount=0.01, returning=True).save(tmp_path / "priors.json")
    priors = rb.load_priors(tmp_path / "priors.json")
    assert priors.population.classes == ratings_fit.population.classes
    model = ParticleModel(priors.new.predictive, priors.population)
    scores = np.random.default_rng(1).standard_normal((1, model.dimensions, 1000))
    assert (np.diff(model.parameters(scores)["cutpoints"]) > 0).all()

    def run(ratings):
        policy = rb.RogueTS(priors, seed=1)
        for time, rating in enumerate(ratings):
            policy.decide("new", time)
            with warnings.catch_warnings(action="error"):
                policy.observe("new", time, rating)
        return policy, policy.decide("new", len(ratings)).probabilities

    policy, after_unseen = run([-1, 3, 4])
    assert after_unseen == run([-2, 3, 3])[1] != run([0, 3, 3])[1]
    assert rb.replay(priors, policy.to_log(), seed=1).ok
    with pytest.warns(rb.RogueWarning):
        policy.observe("new", 3, 70)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content.pop("classes"),
        lambda content: content["population"].pop("log_gaps"),
        lambda content: content["classes"]["values"].reverse(),
        lambda content: [each.pop() for each in content["classes"].values()],
        lambda content: content.update(family="bernoulli"),
    ],
)
def test_priors_are_of_version_3_and_damaged_classes_are_refused(damage, tmp_path):
    path = tmp_path / "priors.json"
    rb.make_priors(rb.Population.example("ordinal")).save(path)
    content = json.loads(path.read_text())
    assert content["format_version"] == 3
    damage(content)
    path.write_text(json.dumps(content))
    with pytest.raises(rb.InputError, match="damaged"):
        rb.load_priors(path)
