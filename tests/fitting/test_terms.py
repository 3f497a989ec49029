"""Moderators, curves, fade, a shared dose and the logged probabilities, from the log to the report."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytensor.compile.mode import Mode
from report_fits import KnownPosterior
from scipy import stats
from scipy.special import expit, logit
from support import assert_within_chance, shared_log, steady, the_finding

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._fitting.answers import FOR_WHOM, answers
from rogue_bayes._fitting.effects import EffectDraws, effects_by_level, moderator_slopes
from rogue_bayes._fitting.result import posterior_of, summary_of
from rogue_bayes._fitting.sampling.sampler import CompiledModel
from rogue_bayes._kernels.ops import CollapsedLikelihood
from rogue_bayes._model.inputs import model_inputs
from rogue_bayes._model.setup import Setup
from rogue_bayes._rogue.dynamics import walk
from rogue_bayes._rogue.families import FAMILIES
from rogue_bayes._rogue.population import law_of_every_arm, without_terms

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
ARMS = ("none", "walk", "stand")
SHORT = {"chains": 2, "tune": 200, "draws": 300, "retry": False}
TERMS = {
    "moderators and curves": ({"shared_dose": False}, ("mood", "place")),
    "fade": ({"fade": True, "shared_dose": False}, ()),
    "shared dose": ({"curve": False, "shared_dose": True}, ()),
    "all three": ({"fade": True, "shared_dose": True}, ("mood", "place")),
}


def small_log(moderators, family="gaussian", people=4, length=25):
    """With unavailable rows, and probabilities that vary."""
    rng = np.random.default_rng(1)
    options = {"availability": 0.85, "policy": "naive-ts-clipped", "seed": 1}
    log = rb.simulate(rb.Population.example(family), participants=people, decisions=length, **options).log
    place = np.array(["gym", "home", "work"], dtype=object)[np.arange(len(log.arm)) % 3]
    covariates = {"mood": rng.normal(3, 2, len(log.arm)), "place": place}
    return replace(log, covariates=covariates, info=replace(log.info, moderators=moderators))


def by_hand(log, options, setup, gamma, A, level, d, S):
    """Each used row's predictor, from the equations in the docs and the terms' names."""
    coefficient = dict(zip((term.name for term in setup.terms), gamma, strict=True))
    mood = log.covariates["mood"]
    place = log.covariates["place"]
    used = log.used
    columns = {"mood": mood - mood[used].mean(), "(fade)": log.step}
    columns |= {f"place[{at}]": (place == at) - np.mean(place[used] == at) for at in ("home", "work")}
    columns |= {f"(curve {k + 1})": np.clip(5 * np.sqrt(log.step / 25) - k, 0, 1) for k in range(5)}
    logged = [at for at, term in enumerate(setup.terms) if term.projection is not None]
    predictor = []
    dose = np.zeros(A.shape)
    for row, (i, a, t) in enumerate(zip(log.person, log.arm, log.step, strict=True)):
        if used[row]:
            slopes = {
                name: coefficient.get(name, 0) + coefficient.get(f"{name}:{ARMS[a]}", 0) for name in columns
            }
            terms = sum(slope * columns[name][row] for name, slope in slopes.items())
            predictor.append(level[i, a] + d[i, a] * A[i, a] ** t + S[i, a] * dose[i, a] + terms)
        fed = [a == 0, a > 0, a > 0] if options.get("shared_dose") else np.arange(3) == a
        dose[i] = A[i] * dose[i] + (1 - A[i]) * np.array(fed)
    return np.array(predictor) + setup.z[:, logged] @ gamma[logged]


@pytest.mark.parametrize("case", TERMS)
def test_the_collapsed_likelihood_is_the_dense_gaussian_of_the_equations(case):
    options, moderators = TERMS[case]
    rng = np.random.default_rng(2)
    log = small_log(moderators)
    setup = Setup.resolve(log, rb.load_model(options=options, scale={"center": 0, "spread": 1}))
    data = model_inputs(setup).data
    cells = (4, 3)  # participants and arms
    theta, mu_S = rng.normal(size=(2, 3))
    tau_S, taus = rng.uniform(0.2, 1, (2, 3))
    A = expit(rng.normal(2, 1, cells))
    log_sigma = rng.normal(0, 0.3, cells)

    def dense(gamma):
        def predictor(deviations):
            u = deviations[:4, None]
            v, d, S = deviations[4:].reshape(3, *cells)
            personal = {"level": theta + taus[0] * u + taus[1] * v, "d": taus[2] * d, "S": mu_S + tau_S * S}
            return by_hand(log, options, setup, gamma / setup.term_scales, A, **personal)

        mean = predictor(np.zeros(40))
        loadings = np.array([predictor(unit) - mean for unit in np.eye(40)])
        noise = np.diag(np.exp(2 * log_sigma[log.person[log.used], log.arm[log.used]]))
        return stats.multivariate_normal(mean, loadings.T @ loadings + noise).logpdf(log.outcome[log.used])

    gamma, direction = rng.normal(size=(2, len(setup.terms)))
    parameters = theta, np.zeros(3), mu_S, taus, tau_S, data["to_columns"] @ gamma, logit(A), log_sigma
    density, *gradients = CollapsedLikelihood().evaluate(
        *parameters, data["moments"], data["spline"], data["grid"]
    )
    assert density == pytest.approx(dense(gamma), abs=1e-5)
    slope = (dense(gamma + 1e-4 * direction) - dense(gamma - 1e-4 * direction)) / 2e-4
    assert np.sum(gradients[5] * (data["to_columns"] @ direction)) == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize("case", TERMS)
def test_numpys_recursion_follows_the_equations(case):
    options, moderators = TERMS[case]
    rng = np.random.default_rng(3)
    log = small_log(moderators)
    setup = Setup.resolve(log, rb.load_model(options=options))
    people = setup.draw_prior(1, rng).select(0).draw_people(4, rng)
    level = people.theta + people.rest
    expected = by_hand(log, options, setup, people.gamma, people.A, level, people.d, people.S)
    np.testing.assert_allclose(setup.law(people).eta, expected, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "case"),
    [*(("gaussian", case) for case in TERMS), *((family, "all three") for family in [*FAMILIES][1:])],
)
def test_the_fast_likelihood_equals_the_direct_models(family, case):
    options, moderators = TERMS[case]
    rng = np.random.default_rng(4)
    log = small_log(moderators, family)
    spec = rb.load_model(FAMILIES[family].model, options=options)
    fast, direct = (rb.build_model(log, spec, method=method) for method in ("compiled", "direct"))
    point = {
        fast.rvs_to_values[each].name: rng.normal(
            0, 0.4, [len(fast.coords[dim]) for dim in fast.named_vars_to_dims.get(each.name, ())]
        )
        for each in fast.free_RVs
    }
    shared = [
        name for name in ("theta", "gamma", "log_shape", "hurdle_gamma", "hurdle_loading") if name in fast
    ]
    shared += [name for name in ("curve", "hurdle_curve", "log_gaps") if name in fast]
    shared += [name for name in ("logit_A", "rest", "d", "S", "log_sigma", "hurdle_level") if name in fast]
    outputs = fast.replace_rvs_by_values([fast["outcome"], *(fast[name] for name in shared)])
    python = {"mode": Mode("py", None), "on_unused_input": "ignore"}
    density, *values = fast.compile_fn(outputs, inputs=fast.value_vars, **python)(point)
    fixed = pm.do(direct, dict(zip(shared, values, strict=True)))
    likelihood = fixed.compile_fn(fixed.observedlogp, inputs=[], **python)({})
    assert density == pytest.approx(likelihood, rel=1e-10)

    # The sampler's gradient, which goes through its own coordinates and the kernels.
    compiled = CompiledModel(model_inputs(Setup.resolve(log, spec), "compiled"))
    at, direction = rng.normal(0, 0.3, (2, compiled.size))
    ends = [compiled.log_density(at + step * direction)[0] for step in (1e-5, -1e-5)]
    assert compiled.log_density(at)[1] @ direction == pytest.approx(
        (ends[0] - ends[1]) / 2e-5, rel=1e-5, abs=1e-4
    )


def means_by_hand(log, population, people, rested):
    """Every arm's mean outcome at each row used, (row, arm), for one draw of a model with curves and mood."""
    mood = log.covariates["mood"] - log.covariates["mood"][log.used].mean()
    names = [term.name for term in people.terms]

    def regression(gamma, row, arm):
        coefficient = dict(zip(names, gamma, strict=True))
        total = mood[row] * (coefficient["mood"] + coefficient.get(f"mood:{arm}", 0))
        for k in range(0 if rested else 5):
            total += coefficient[f"(curve {k + 1}):{arm}"] * np.clip(
                5 * np.sqrt(log.step[row] / 25) - k, 0, 1
            )
        return total

    x = people.x0.copy()
    means = np.empty((len(log.arm), 3))
    for row, i in enumerate(log.person):
        for a, arm in enumerate(ARMS):
            state, sigma, hurdle = x[i, a], people.sigma[i, a], people.hurdle_level[i, a]
            if rested:  # a person keeps their own deviations under the baseline, whatever the arm
                state = people.rest[i, 0]
                sigma = people.sigma[i, 0] * np.exp(population.mu_sigma[a] - population.mu_sigma[0])
            eta = people.theta[a] + state + regression(people.gamma, row, arm)
            positive = expit(
                hurdle + people.hurdle_loading * state + regression(people.hurdle_gamma, row, arm)
            )
            by_family = {
                "gaussian": eta,
                "bernoulli": expit(eta),
                "hurdle": positive * np.exp(eta + sigma**2 / 2),
            }
            means[row, a] = by_family[people.family]
        x[i] = people.A[i] * x[i] + people.B[i] * (np.arange(3) == log.played[i, log.step[row]]) + people.K[i]
    return means[log.used]


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "hurdle"])
def test_with_curves_every_effect_is_that_of_a_plain_loop(family):
    rng = np.random.default_rng(6)
    log = rb.simulate(
        rb.Population.example(family), participants=4, decisions=25, availability=0.85, seed=1
    ).log
    mood = rng.integers(0, 2, len(log.arm)) * 3.0
    log = replace(log, covariates={"mood": mood}, info=replace(log.info, moderators=("mood",)))
    setup = Setup.resolve(log, rb.load_model(FAMILIES[family].model, options={"shared_dose": False}))
    population = setup.draw_prior(1, rng)
    people = population.draw_people(4, rng)
    posterior = KnownPosterior(setup, population.select([0, 0]), people.select([0, 0]))
    delivered, rested = (
        means_by_hand(log, population.select(0), people.select(0), at_rest) for at_rest in (False, True)
    )

    def effect(means):
        return pytest.approx(means[:, 1:].mean(axis=0) - means[:, 0].mean())

    draws = EffectDraws(posterior, progress=False)
    assert draws.by_name["as_delivered"][0] == effect(delivered)
    assert draws.by_name["rested" if family == "gaussian" else "rested_difference"][0] == effect(rested)
    for period in draws.over_time(10):
        assert period.draws[0] == effect(delivered[log.step[log.used] // 10 == period.number - 1])
    at_high_mood = [each.model.value for each in effects_by_level(posterior) if each.level == "3"]
    assert at_high_mood == effect(delivered[mood[log.used] == 3])

    # A curve adds nothing at entry, so θ_a − θ_0 is the effect there, and no slope depends on the curves.
    assert not setup.regressors[log.step[log.used] == 0, setup.of_curves].any()
    flat = without_terms(posterior.population, lambda term: term.piece is not None)
    with_curves, without = (
        moderator_slopes(each) for each in (posterior, replace(posterior, population=flat))
    )
    assert [each.model.value for each in with_curves] == pytest.approx([each.model.value for each in without])


def moderated_world(people=30, length=100):
    """+0.6 at home, which is 40% of rows, and −0.4 at work. The effect also fades by 0.5."""
    rng = np.random.default_rng(5)
    rows = people * length
    person, time = np.divmod(np.arange(rows), length)
    home = rng.random(rows) < 0.4
    sent = rng.random(rows) < 0.5
    mood = rng.normal(size=rows)
    outcome = rng.normal(0, 0.5, people)[person] + sent * (home - 0.4 - 0.5 * (time / length - 0.5))
    columns = {"arm": np.where(sent, "walk", "none"), "outcome": outcome + rng.normal(0, 0.5, rows)}
    columns |= {"place": np.where(home, "home", "work"), "mood": mood, "probability": 0.5}
    return pd.DataFrame({"participant": person, "time": time, **columns})


@pytest.fixture(scope="module")
def moderated(fit_once):
    log = rb.read_log(moderated_world(), moderators=["place", "mood"])
    return fit_once("moderated", log, model=rb.load_model(options={"fade": True}), **SHORT)


@pytest.mark.slow
def test_the_check_finds_a_covariate_that_moderates(fit_once, moderated):
    plain = fit_once(
        "moderator left out",
        rb.read_log(moderated_world(), covariates=["mood", "place"]),
        model=steady(),
        **SHORT,
    )
    check = rb.check(plain)["moderation"]
    assert check.flagged
    assert "--moderator place" in check.advice
    assert rb.plots.check(check).axes
    assert rb.check(moderated)["moderation"].verdict == "not applicable"


@pytest.mark.slow
def test_a_moderator_and_a_fade_are_recovered_beside_wcls(moderated):
    summary = json.loads(json.dumps(moderated.summary(), allow_nan=False))
    for term, truth in {"place[work]": -1.0, "mood": 0.0}.items():
        slope = summary["moderation"]["walk"][term]
        assert_within_chance(
            [slope["mean"] - truth, slope["wcls"]["estimate"] - truth], slope["sd"] * 1.1, term
        )
        assert slope["sd"] < 0.06
    levels = moderated.effect_by_moderator().loc["walk"]
    assert len(levels.loc["mood"]) == 4 and levels.loc["mood"]["rows"].sum() == 3000
    for column in ("mean", "wcls_estimate"):
        np.testing.assert_allclose(levels.loc["place"][column], [0.6, -0.4], atol=0.15)
    change = summary["change_over_time"]["walk"]
    assert_within_chance(change["mean"] + 0.5 * 5 / 6, change["sd"])
    assert summary["dynamics"]["walk"]["fade"]["sd"] > 0
    about_place, _ = the_finding(answers(summary_of(moderated)), FOR_WHOM).lines
    assert (about_place.code, about_place.fields["moderator"]) == ("moderation_is_confirmed", "place")


@pytest.mark.slow
def test_as_delivered_counts_each_arms_own_terms(moderated):
    people = moderated.people(7)
    z = posterior_of(moderated).setup.regressors.reshape(30, 100, -1)
    means = [
        law_of_every_arm(people, x, z[:, t]).mean() for t, x in enumerate(walk(people, moderated.log.played))
    ]
    found = moderated.effect_draws()["as_delivered"].sel(chain=0, draw=7, arm="walk")
    assert found == pytest.approx(np.diff(np.mean(means, axis=(0, 1)))[0])


@pytest.mark.slow
def test_the_policy_sends_in_the_good_context_only(moderated):
    policy = rb.RogueTS(rb.make_priors(moderated, force=True), seed=1)
    at = {"mood": 0.0}
    chances = {
        p: policy.decide(p, 0, covariates={**at, "place": p}).probabilities["walk"] for p in ("home", "work")
    }
    assert chances["home"] > 0.95 and chances["work"] < 0.5
    for time in range(1, 60):
        policy.decide("work", time, available=False)
    assert policy.decide("work", 60, covariates={**at, "place": "work"}).probabilities["walk"] < 0.1


@pytest.mark.slow
def test_the_report_and_a_saved_fit_keep_the_terms(moderated, tmp_path):
    moderated.save(tmp_path / "fit.nc")
    assert rb.load(tmp_path).summary() == moderated.summary()
    rb.write_report(moderated, tmp_path / "report.html", progress=False)
    page = (tmp_path / "report.html").read_text()
    assert all(
        words in page for words in ("When does it work?", "place[work]", "own linear change with time")
    )


@pytest.mark.slow
def test_the_flags_reach_the_model(tmp_path):
    small_log(()).to_frame().to_csv(tmp_path / "log.csv", index=False)
    brief = ["--draws", "20", "--tune", "20", "--chains", "2", "--no-retry", "--no-report"]
    main(
        [
            "fit",
            str(tmp_path / "log.csv"),
            "--out",
            str(tmp_path),
            "--moderator",
            "mood",
            "--fade",
            "--shared-dose",
            *brief,
        ]
    )
    population = rb.load(tmp_path).population
    assert population.shared_dose
    assert {"mood:stand", "(fade):none", "(probability of walk)"} <= {term.name for term in population.terms}


def test_a_shared_dose_needs_an_idle_baseline():
    log = small_log(())
    with pytest.raises(rb.InputError, match="--baseline"):
        rb.fit(
            replace(log, info=replace(log.info, baseline_is_idle=False)),
            rb.load_model(options={"shared_dose": True}),
        )


@pytest.mark.slow
def test_strong_shared_wear_is_advised_and_preferred(fit_once):
    population = rb.Population.example(theta=(0, 2, 2), mu_S=(0, -3, -3), mu_A=0.5, shared_dose=True)
    log = rb.simulate(population, participants=14, decisions=80, seed=1).log
    fit = fit_once("shared wear", log, model=steady(), **SHORT)
    recovery = rb.check(fit)["recovery"]
    assert "--shared-dose" in recovery.finding + recovery.advice
    found = rb.compare_habituation(fit, side_by_side=True, retry=False, draws=150, cores=1, progress=False)
    assert found.preferred == "shared dose" and "shared dose" in str(found)
    assert set(found.accounts.loc["forecast"].index) == {"none", "own dose", "shared dose", "fade"}


@pytest.mark.slow
def test_heartsteps_with_fade_does_not_blame_use(fit_once):
    log = rb.read_log(shared_log("heartsteps_v1.csv"), adapter="heartsteps")
    summary = fit_once("heartsteps fade", log, model=rb.load_model(options={"fade": True})).summary()
    assert summary["diagnostics"]["max_rhat"] < 1.05
    for arm, effects in summary["effects"].items():
        assert abs(effects["as_delivered"]["mean"] - summary["wcls"][arm]["estimate"]) < 0.04
    assert summary["dynamics"]["walking"]["S"]["prob_positive"] > 0.5
