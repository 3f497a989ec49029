"""The PyMC models, and the tape that the sampler runs."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import digamma, expit
from support import CHANCE, the_finding

import rogue_bayes as rb
from rogue_bayes._fitting.edits import UNCOMPILED
from rogue_bayes._fitting.sampling import sampler
from rogue_bayes._model.inputs import model_inputs
from rogue_bayes._model.prepare import prepare
from rogue_bayes._rogue.families import FAMILIES
from rogue_bayes._rogue.population import people_of
from rogue_bayes._rogue.regressors import Term

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
TERMS = (Term("steps", 10, 3), Term("place", 0.4, 0.5, "work", "home"))


def small_log(family="gaussian", participants=5, arms=("none", "walk", "stand"), seed=0):
    population = rb.Population.example(family, arms, TERMS, gamma=(0.1, -0.3))
    return rb.simulate(population, participants=participants, decisions=25, availability=0.8, seed=seed).log


def random_point(model, rng):
    shapes = {
        name: value.shape
        for name, value in zip(model.value_vars, pm.draw(model.free_RVs, mode=UNCOMPILED), strict=True)
    }
    return {variable.name: 0.5 * rng.normal(size=shape) for variable, shape in shapes.items()}


def test_paper_model_adds_nothing():
    with pytest.warns(rb.RogueWarning) as said:
        assert "gamma" not in rb.build_model(small_log(), "paper").named_vars
    unused = the_finding([each.message.finding for each in said], "covariates_unused")
    assert unused.fields["covariates"] == ["steps", "place"]


def test_a_model_that_the_caller_has_open_is_left_alone():
    with pm.Model() as own:
        pm.Normal("theta")
        rb.build_model(small_log())
    assert list(own.named_vars) == ["theta"]


def test_an_extended_model_keeps_pymcs_bounds_and_has_the_outcomes_scale():
    log = small_log()
    with rb.build_model(log, method="direct") as model:
        point = random_point(model, np.random.default_rng(0))
        added = pm.Binomial("added", 5, pm.Normal("p"), observed=5)
    assert model.compile_logp([added], mode="FAST_COMPILE")(point | {"p": 1.5}) == -np.inf
    restored = (model["center"] + model["spread"] * model["y"]).eval(mode=UNCOMPILED)
    np.testing.assert_allclose(restored, log.outcome[log.used])


@pytest.mark.parametrize(
    ("model", "wanted"), [("binary", "0 or 1"), ("count", "a count"), ("hurdle", "zero or positive")]
)
def test_an_impossible_outcome_is_named(model, wanted):
    with pytest.raises(rb.InputError, match=rf"{wanted}.*for participant 'p1' at time \d"):
        rb.build_model(small_log(), model)


@pytest.mark.parametrize(
    ("family", "code", "small_counts"),
    [
        ("bernoulli", "outcome_has_two_values", None),
        ("hurdle", "outcome_has_many_zeros", False),
        ("negative_binomial", "outcome_has_many_zeros", True),
    ],
)
def test_a_gaussian_model_says_which_one_suits(family, code, small_counts):
    advice = the_finding(prepare(small_log(family), "default")[1], "unsuited_family").text
    assert (advice.code, advice.fields.get("small_counts")) == (code, small_counts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "changes"),
    [
        *((family, {}) for family in FAMILIES),
        ("gaussian", {"options": {"trend": True, "free_initial_mean": True, "baseline_habituates": False}}),
        ("gaussian", {"options": {"covariates": False}, "vary": {"A": False, "S": False, "sigma": False}}),
        ("bernoulli", {"options": {"habituation": False, "covariates": False}}),
    ],
)
def test_the_sampler_runs_the_pymc_models_own_density(family, changes):
    spec = rb.load_model(family=family, **changes)
    rng = np.random.default_rng(1)
    # The second log has other sizes, and goes through the graph that was built for the first.
    for log in (small_log(family), small_log(family, participants=1, arms=("a", "b"), seed=1)):
        model, sampled = (
            rb.build_model(log, spec),
            sampler.CompiledModel(model_inputs(prepare(log, spec)[0])),
        )
        point = random_point(model, rng)
        density, gradient = sampled.log_density(
            np.concatenate([value.ravel("F") for value in point.values()])
        )
        logp = model.logp()
        slopes = pt.concatenate([each.T.ravel() for each in pt.grad(logp, model.value_vars)])
        by_pytensor = model.compile_fn([logp, slopes], inputs=model.value_vars, mode=UNCOMPILED)(point)
        assert density == pytest.approx(by_pytensor[0], rel=1e-12)
        np.testing.assert_allclose(gradient, by_pytensor[1], rtol=1e-9, atol=1e-9)


def test_a_log_of_another_size_or_another_prior_builds_nothing_again(monkeypatch):
    sampler.CompiledModel(model_inputs(prepare(small_log(), "default")[0]))
    kernels = sampler.c_function.cache_info().misses
    monkeypatch.setattr(sampler, "assemble", None)
    other = prepare(small_log(participants=9, arms=tuple("abcd")), rb.load_model(priors={"tau_S": {"sd": 2}}))
    model = sampler.CompiledModel(model_inputs(other[0]))
    assert np.isfinite(model.log_density(np.zeros(model.size))[0])
    assert sampler.c_function.cache_info().misses == kernels


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_compiled_direct_and_numpy_likelihoods_agree(family):
    log, spec = small_log(family), rb.load_model(family=family)
    setup, fast = prepare(log, spec)[0], rb.build_model(log, spec, method="compiled")
    names = [*sampler.kept_names(fast, model_inputs(setup, "compiled")), "outcome"]
    evaluate = fast.compile_fn(
        fast.replace_rvs_by_values([fast[name] for name in names]), inputs=fast.value_vars, mode=UNCOMPILED
    )
    values = dict(zip(names, evaluate(random_point(fast, np.random.default_rng(2))), strict=True))
    density = values.pop("outcome")

    direct = pm.do(rb.build_model(log, spec, method="direct"), values)
    assert direct.observedlogp.eval(mode=UNCOMPILED) == pytest.approx(density, rel=1e-10)

    population = setup.population({name: setup.in_user_units(name, values[name]) for name in setup.priors})
    people = people_of(
        population,
        A=expit(values["logit_A"]),
        **{name: setup.spread * values[name] for name in ("rest", "d", "S")},
        sigma=setup.spread * np.exp(values.get("log_sigma", 0 * values["d"])),
        hurdle_level=values.get("hurdle_level", 0 * values["d"]),
    )
    y = log.outcome[log.used]
    law = setup.law(people)
    # The PyMC models describe the standardised outcome, and a hurdle's log.
    jacobian = {
        "hurdle": np.log(setup.spread * y[y > 0]).sum(),
        "gamma_hurdle": setup.center * np.count_nonzero(y),
    }.get(family, len(y) * np.log(setup.spread))
    assert law.log_density(y).sum() + jacobian == pytest.approx(density, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("in_time", ["curve", "fade"])
def test_the_samplers_coordinates_leave_the_priors_as_stated(in_time):
    priors = {"theta": {"mean": 1}, "mu_S": {"mean": -0.5, "sd": 0.7}, in_time: {"mean": 0.3, "sd": 0.2}}
    spec = rb.load_model("hurdle", priors=priors, options={in_time: True})
    model = rb.build_model(small_log("hurdle"), spec)
    names = [variable.name for variable in model.deterministics] + ["mu_sigma", "mu_A", "hurdle_theta"]
    drawn = dict(
        zip(
            names, pm.draw([model[name] for name in names], 1500, random_seed=3, mode=UNCOMPILED), strict=True
        )
    )

    def nested(deviations, outer, inner):
        person, arm = deviations.mean(axis=1), deviations[:, 0] - deviations[:, 1]
        return [
            person / np.sqrt(drawn[outer] ** 2 + drawn[inner] ** 2 / 3),
            arm / (np.sqrt(2) * drawn[inner]),
        ]

    changes = drawn["curve"][:, 1] if in_time == "curve" else drawn["gamma"][:, -3:]
    hurdle_changes = drawn["hurdle_curve"][:, 1].T / 0.2 if in_time == "curve" else []
    standard = np.array(
        [
            *((drawn["theta"] - 1) / 2).T,
            *((drawn["mu_S"] + 0.5) / 0.7).T,
            *((changes - 0.3) / 0.2).T,
            *hurdle_changes,
            drawn["hurdle_theta"][:, 1] / 2,
            *nested(drawn["rest"][:, 0], "tau_u", "tau_v"),
            *nested(drawn["log_sigma"][:, 0] - drawn["mu_sigma"], "tau_w", "tau_s"),
            (drawn["hurdle_level"][:, 0, 0] - drawn["hurdle_theta"][:, 0]) / drawn["tau_h"],
            (drawn["S"][:, 0, 1] - drawn["mu_S"][:, 1]) / drawn["tau_S"],
            (drawn["logit_A"][:, 0, 1] - drawn["mu_A"][:, 1]) / drawn["tau_A"],
            stats.norm.ppf(stats.halfnorm.cdf(drawn["tau_A"], scale=0.7)),
        ]
    )
    assert min(stats.kstest(values, "norm").pvalue for values in standard) > CHANCE / len(standard)
    np.testing.assert_allclose(np.corrcoef(standard), np.eye(len(standard)), atol=0.13)


def test_special_functions_on_the_tape():
    from rogue_bayes._kernels.compiler import machine
    from rogue_bayes._kernels.compiler.lowering import Recorder, UnsupportedGraph
    from rogue_bayes._kernels.compiler.tape import Slots, Tape

    x, point = pt.dvector(), np.array([1e-6, 0.3, 2.0, 11.9, 12.0, 800.0])
    tape = Tape(len(point))
    recorder = Recorder(tape, {x: Slots(np.arange(len(point)))})
    results = [recorder.value(each) for each in (x.sum(), pt.psi(x))]
    model = object.__new__(sampler.CompiledModel)
    model.size, model.tapes = (
        len(point),
        np.array([sampler.c_function(machine.run).address, tape.finish(results)]),
    )
    model.density = sampler.c_function(machine.density, machine.DENSITY_SIGNATURE)
    np.testing.assert_allclose(model.log_density(point)[1], digamma(point), rtol=1e-13)
    with pytest.raises(UnsupportedGraph, match="cos"):
        recorder.value(pt.cos(x))
