"""A fit says only what the randomization supports."""

import html
import json
import warnings
from dataclasses import asdict, replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from report_fits import KnownPosterior
from support import assert_within_chance, codes, steady, the_finding

import rogue_bayes as rb
from rogue_bayes._core.estimate import Estimate, with_normal_interval
from rogue_bayes._core.findings import Caution, Finding
from rogue_bayes._fitting.answers import (
    FOR_WHOM,
    NEXT,
    QUESTIONS,
    TRUST,
    WEARS_OFF,
    WORKED,
    Further,
    answers,
    main_answers,
)
from rogue_bayes._fitting.cautions import (
    differs_from_wcls,
    disagreements,
    wear_disagreements,
    where_comparable,
)
from rogue_bayes._fitting.effects import LevelEffect, Slope
from rogue_bayes._fitting.implied_wear import implied_slopes
from rogue_bayes._fitting.result import posterior_of, summary_of
from rogue_bayes._fitting.summary import results_to_json
from rogue_bayes._model.dose_choice import DoseChoice
from rogue_bayes._model.prepare import prepare
from rogue_bayes._model.setup import Setup
from rogue_bayes._randomization.marginal import MarginalEffect
from rogue_bayes._wording import fit as words
from rogue_bayes._wording import model as model_words
from rogue_bayes._wording.units import Units

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
SHORT = {"chains": 2, "tune": 200, "draws": 300, "retry": False}
POSITIVE = Estimate(value=1.0, se=0.1, lower=0.8, upper=1.2, prob_positive=1.0)
NEGATIVE = Estimate(value=-1.0, se=0.1, lower=-1.2, upper=-0.8, prob_positive=0.0)
UNCLEAR = Estimate(value=0.1, se=0.1, lower=-0.1, upper=0.3, prob_positive=0.84)
FIXED_AT_ZERO = Estimate(value=0.0, se=0.0, lower=0.0, upper=0.0, prob_positive=0.0)
A_REASON = Finding("Some reason.", "some_reason")


# The five answers, from results that are made up


@pytest.fixture(scope="module")
def summary(pilot_fit):
    """A converged fit with no caution and one active arm, walk, which works and shows no sign of wear."""
    real = summary_of(pilot_fit)
    made_up = replace(real, arms=real.arms[:1], converged=True, cautions=(), dose_choice=None)
    made_up = with_walk(
        made_up,
        effects={"as_delivered": POSITIVE},
        wcls=POSITIVE,
        effect_found=effect_found(direction=1),
        differs_from_wcls=False,
        change_over_time=UNCLEAR,
        trend_found=found(p_value=0.5),
    )
    return with_wear(made_up, verdict="not shown", S=UNCLEAR)


def found(p_value, ratio_changes=None):
    """What the standard analysis says of time or of a moderator."""
    ratio = None if ratio_changes is None else Finding("A ratio.", "a_ratio", {"changes": ratio_changes})
    return Finding("Something found.", "found", {"p_value": p_value, "ratio": ratio})


def effect_found(direction):
    return Finding("An effect.", "an_effect", {"direction": direction})


def with_walk(summary, **changes):
    return replace(summary, arms=[replace(summary.arms[0], **changes)])


def with_wear(summary, verdict, S):
    test = replace(
        summary.wear["walk"], verdict=verdict, reason=A_REASON if verdict == "not applicable" else None
    )
    dynamics = {**summary.dynamics, "walk": replace(summary.dynamics["walk"], S=S)}
    return replace(summary, wear=replace(summary.wear, _arms={"walk": test}), dynamics=dynamics)


def with_info(summary, **changes):
    return replace(summary, log=replace(summary.log, info=replace(summary.log.info, **changes)))


def answer_to(code, summary, **options):
    return the_finding(answers(summary, **options), code)


def test_a_plain_success_gets_five_plain_answers(summary):
    assert {answer.code: codes(answer.lines[-2:]) for answer in answers(summary) if answer.code != TRUST} == {
        WORKED: ["effect_beside_model", "what_wcls_is"],
        FOR_WHOM: ["fitted_without_moderator"],
        WEARS_OFF: ["wear_is_not_shown"],
        NEXT: ["next_before_reporting", "next_start_from_priors"],
    }
    convergence, against_wcls, checked = answer_to(TRUST, summary, further=Further([A_REASON])).lines
    assert convergence is summary.verdict
    assert against_wcls.code == "model_agrees_with_wcls"
    assert checked is A_REASON


def test_the_main_answers_lose_the_background_and_no_caution(summary):
    rested_only = words.headlines_lean_on_priors({"rested": ["walk"]}, {})
    delivered = words.headlines_lean_on_priors({}, {"as_delivered": ["walk"]})
    kinds = ("differs_from_wcls", "wear_differs_from_dose_test", "shared_drift")
    doubted = replace(summary, cautions=[Caution(kind, Finding("A doubt.", kind)) for kind in kinds])
    worked, wear, trust, next_steps = main_answers(doubted, Further([rested_only, delivered], A_REASON))
    assert codes(worked.lines[-1:]) == ["an_effect"]
    assert codes([*worked.cautions, *wear.cautions, *trust.cautions]) == list(kinds)
    assert trust.lines[2:] == [delivered]
    assert next_steps.lines == [A_REASON]


def test_a_note_on_the_model_is_a_finding_and_not_a_note_on_sampling(summary):
    grouped = model_words.outcome_was_grouped("steps", 500, ["0", "1 or more"])
    noted = replace(summary, notes=[grouped, model_words.noise_was_pooled(), A_REASON])
    assert noted.sampling_notes == [A_REASON]
    assert codes(answer_to(TRUST, noted).lines[2:]) == ["outcome_was_grouped", "noise_was_pooled"]
    (in_brief,) = the_finding(main_answers(noted), TRUST).lines[2:]
    assert (in_brief.code, in_brief.fields) == ("grouping_in_brief", {"classes": 2})


@pytest.mark.parametrize(("half_width", "too_wide"), [(0.2, False), (5, True)])
def test_a_dose_test_that_rules_nothing_out_is_said_to_be_too_wide(summary, half_width, too_wide):
    tried = (rb.DoseSlope(half_life=2, slope=0, se=1, lower=-half_width, upper=half_width),)
    wear = replace(summary.wear, _arms={"walk": replace(summary.wear["walk"], tried=tried)})
    (line,) = answer_to(WEARS_OFF, replace(summary, wear=wear)).lines
    assert line.fields["too_wide"] == too_wide


@pytest.mark.parametrize(
    ("effect", "direction", "code", "fields"),
    [
        (POSITIVE, 1, "effect_beside_model", {"as_fall": False, "model_alone": False}),
        (NEGATIVE, -1, "effect_beside_model", {"as_fall": True, "model_alone": False}),
        (POSITIVE, 0, "effect_beside_model", {"model_alone": True}),
        (UNCLEAR, 1, "effect_beside_model", {"effect": UNCLEAR, "model_alone": False}),
        (POSITIVE, None, "effect_is_clear", {"raised": True}),
        (UNCLEAR, None, "effect_is_unclear", {"effect": UNCLEAR}),
    ],
)
def test_whether_an_arm_worked(summary, effect, direction, code, fields):
    found = None if direction is None else effect_found(direction)
    changed = with_walk(summary, effects={"as_delivered": effect}, effect_found=found)
    line = answer_to(WORKED, changed).lines[-2]
    assert line.fields.get("found") is found
    assert line.code == code
    assert {name: line.fields[name] for name in fields} == fields


def test_a_gain_in_an_outcome_that_was_turned_round_is_a_fall_as_recorded(summary):
    turned = with_info(
        summary, outcome_transform=replace(summary.log.info.outcome_transform, subtract_from=0)
    )
    turned = with_walk(
        turned, effects={"as_delivered": POSITIVE, "as_delivered_ratio": POSITIVE}, effect_found=None
    )
    line = answer_to(WORKED, turned).lines[0]
    assert not line.fields["raised"]
    assert line.fields["ratio"] is None


def test_cautions_on_the_effects_stand_beside_them_and_the_rest_under_trust(summary):
    gap = Finding("The same words.", "a_gap")
    drift = Finding("The same words.", "a_drift")
    cautions = [Caution("shared_drift", drift), Caution("differs_from_wcls", gap)]
    disputed = with_walk(replace(summary, cautions=cautions), differs_from_wcls=True)
    assert answer_to(WORKED, disputed).lines[-2].code == "effect_is_disputed"
    assert codes(answer_to(WORKED, disputed).cautions) == ["a_gap"]
    assert answer_to(TRUST, disputed).lines[1].code == "model_differs_from_wcls"
    assert codes(answer_to(TRUST, disputed).cautions) == ["a_drift"]
    assert answer_to(NEXT, disputed).lines[0].fields["has_cautions"]


def test_a_log_that_was_hardly_randomized_shows_nothing(summary):
    doubted = replace(summary, cautions=[Caution("doubtful_randomization", A_REASON)])
    doubted = with_walk(doubted, wcls=Estimate(), effect_found=None, no_wcls_because=A_REASON)
    assert answer_to(TRUST, doubted).lines[1].fields == {"reason": A_REASON, "is_a_caution": True}
    assert codes(answer_to(TRUST, doubted).cautions) == ["some_reason"]

    hopeless = replace(doubted, not_randomized_because=A_REASON)
    assert codes(answer_to(WORKED, hopeless).lines) == ["effect_cannot_be_shown"]
    assert codes(answer_to(WORKED, hopeless).cautions) == ["some_reason"]
    assert not answer_to(TRUST, hopeless).cautions
    assert codes(answer_to(NEXT, hopeless).lines) == ["next_mend_randomization"]


def test_a_fit_that_has_not_converged_is_only_to_be_made_again(summary):
    assert codes(answer_to(NEXT, replace(summary, converged=False)).lines) == ["next_fit_again"]


@pytest.mark.parametrize(
    ("model", "p_value", "code"),
    [
        (NEGATIVE, 0.01, "moderation_is_confirmed"),
        (UNCLEAR, 0.01, "moderation_is_confirmed"),
        (NEGATIVE, 0.3, "moderation_in_model_only"),
        (UNCLEAR, 0.3, "moderation_is_unclear"),
        (NEGATIVE, None, "moderation_in_model_only"),
        (UNCLEAR, None, "moderation_is_unclear"),
    ],
)
def test_a_claim_about_a_moderator_follows_the_randomization(summary, model, p_value, code):
    slope = Slope(arm="walk", moderator="place", term="place[work]", model=model, scale="", wcls=Estimate())
    tested = {"place": found(p_value)} if p_value else {}
    levels = [
        LevelEffect(arm="walk", moderator="place", level=level, rows=100, model=effect, wcls=effect)
        for level, effect in {"gym": UNCLEAR, "home": POSITIVE, "work": NEGATIVE}.items()
    ]
    (line,) = answer_to(
        FOR_WHOM, with_walk(summary, slopes=[slope], levels=levels, moderation_found=tested)
    ).lines
    assert line.code == code
    assert line.fields.get("found") is tested.get("place")
    between = line.fields["between"].fields
    assert (between["highest_at"], between["lowest_at"]) == ("home", "work")


@pytest.mark.parametrize(
    ("verdict", "code"),
    [
        ("falls with use", "wear_is_shown"),
        ("grows with use", "wear_is_shown"),
        ("not shown", "wear_is_not_shown"),
        ("not applicable", "wear_is_untested"),
    ],
)
def test_only_the_dose_test_allows_a_claim_about_use(summary, verdict, code):
    """The model is sure of wear in every case."""
    fading = with_wear(with_walk(summary, change_over_time=NEGATIVE), verdict, S=NEGATIVE)
    (line,) = answer_to(WEARS_OFF, fading).lines
    advice = codes(answer_to(NEXT, fading).lines)
    assert line.code == code
    if code == "wear_is_shown":
        assert line.fields["falls"] == (verdict == "falls with use")
        assert "next_tell_use_from_time" not in advice
    else:
        assert line.fields["change"].code == "effect_changes_over_study"
        assert line.fields["change"].fields["fades"]
        assert "next_tell_use_from_time" in advice


@pytest.mark.parametrize(
    ("trend", "model", "code"),
    [
        (found(0.001, ratio_changes=False), UNCLEAR, "change_may_be_use_or_time"),
        (found(0.5, ratio_changes=True), UNCLEAR, "change_may_be_use_or_time"),
        (found(0.5, ratio_changes=False), NEGATIVE, "effect_changes_over_study"),
        (found(0.5), UNCLEAR, "wear_is_not_settled"),
    ],
)
def test_a_claim_about_time_follows_the_randomization(summary, trend, model, code):
    (line,) = answer_to(WEARS_OFF, with_walk(summary, trend_found=trend, change_over_time=model)).lines
    assert line.fields["change"].code == code


def test_a_fit_has_the_standard_analysis_and_no_second_copy_of_it(pilot_fit):
    analysis = rb.analyse(pilot_fit.log)
    stored = pilot_fit.summary()
    for name, records in stored["analysis"]["tables"].items():
        assert records == analysis.to_dict()["tables"][name]
    for arm in summary_of(pilot_fit).arms:
        assert {arm.effect_found, arm.trend_found} <= set(analysis.findings)
        assert stored["wcls"][arm.name]["lower"] == arm.effect_found.fields["difference"].lower


def test_drink_less_fades_as_a_difference_while_its_ratio_holds(drink_less_fit):
    new = drink_less_fit.log.arms[1:].index("new")
    trend = answer_to(WEARS_OFF, summary_of(drink_less_fit)).lines[new].fields["change"].fields["trend"]
    any_prompt, first_arm, *_ = answer_to(WORKED, summary_of(drink_less_fit)).lines
    assert any_prompt.fields["method"] == first_arm.fields["found"].fields["method"] == "EMEE"
    assert trend.fields["direction"] == -1
    assert not trend.fields["ratio"].fields["changes"]


def test_wear_that_is_not_shown_is_bounded_over_every_half_life(summary):
    (line,) = answer_to(WEARS_OFF, summary).lines
    tried = summary.wear["walk"].tried
    assert len(tried) > 1
    assert line.fields["possible_change"].lower == min(each.lower for each in tried)
    assert line.fields["possible_change"].upper == max(each.upper for each in tried)


@pytest.mark.parametrize(
    ("S", "lower_is_better", "code", "fades"),
    [
        (NEGATIVE, False, "effect_changes_with_dose_in_model", True),
        (NEGATIVE, True, "effect_changes_with_dose_in_model", False),
        (FIXED_AT_ZERO, False, "wear_is_not_settled", None),
    ],
)
def test_what_the_model_alone_says_of_wear(summary, S, lower_is_better, code, fades):
    changed = with_info(with_wear(summary, "not shown", S), lower_is_better=lower_is_better)
    by_model = answer_to(WEARS_OFF, changed).lines[0].fields["change"]
    assert (by_model.code, by_model.fields.get("fades")) == (code, fades)


@pytest.mark.parametrize("in_time", ["curve", "fade", "trend", None])
def test_what_is_said_of_time_follows_the_models_terms(summary, in_time):
    wearing = with_wear(replace(summary, in_time=in_time), "not shown", S=NEGATIVE)
    by_model = answer_to(WEARS_OFF, wearing).lines[0].fields["change"]
    assert by_model.fields["allows_for_time"] == (in_time in ("curve", "fade"))
    advice = the_finding(answer_to(NEXT, wearing).lines, "next_tell_use_from_time")
    assert advice.fields == {"try_curves": in_time != "curve", "had_random_rates": False}


@pytest.mark.parametrize(
    ("log_bayes_factor", "clarity"),
    [(8.0, "clear"), (-8.0, "clear"), (2.5, "leaning"), (-1.5, "leaning"), (1.0, "cannot_tell")],
)
def test_the_choice_of_dose_is_reported_with_its_clarity(summary, log_bayes_factor, clarity):
    choice = DoseChoice(log_bayes_factor, shared=log_bayes_factor > 3)
    chosen = replace(summary, dose_choice=choice)
    expected = asdict(choice) | {"clarity": clarity}
    assert the_finding(answer_to(WEARS_OFF, chosen).lines, "dose_was_chosen").fields == expected
    assert results_to_json(chosen)["dose_choice"] == expected
    assert results_to_json(summary)["dose_choice"] is None


@pytest.mark.parametrize("verdict", ["not shown", "not applicable"])
def test_declared_rates_are_said_to_be_used_and_are_not_advised_again(summary, verdict):
    declared = with_info(with_wear(summary, verdict, S=NEGATIVE), random_rates=True)
    used = the_finding(answer_to(WEARS_OFF, declared).lines, "random_rates_were_used")
    assert used.fields["by_dose_test"] == (verdict == "not shown")
    assert the_finding(answer_to(NEXT, declared).lines, "next_tell_use_from_time").fields["had_random_rates"]
    assert results_to_json(declared)["random_rates"]


def test_a_caution_on_wear_stands_beside_the_answer_on_wear(summary):
    doubted = replace(summary, cautions=[Caution("wear_differs_from_dose_test", A_REASON)])
    assert codes(answer_to(WEARS_OFF, doubted).cautions) == ["some_reason"]
    assert not answer_to(TRUST, doubted).cautions


@pytest.mark.parametrize("se", [1.0, 1.2, 1.5, 3.0])
def test_the_comparison_with_wcls_holds_its_level_and_sees_a_bias(se):
    """An efficient estimate with an sd of 1, and one that adds noise and has a standard error on 35 df."""
    rng = np.random.default_rng(3)
    added_noise = rng.normal(0, np.sqrt(se**2 - 1), 3000)
    stated_se = se * np.sqrt(rng.chisquare(35, 3000) / 35)
    by_wcls = [MarginalEffect(estimate=x, se=s, df=35) for x, s in zip(added_noise, stated_se, strict=True)]

    def alarm_rate(bias):
        effect = with_normal_interval(bias, se=1.0)
        return np.mean([differs_from_wcls(effect, wcls, active_arms=1) for wcls in by_wcls])

    assert alarm_rate(0) < 0.03
    assert alarm_rate(5 * se) > 0.9


# The model against the dose test


def world_without_noise(family, shared_dose, weekly_rates=False, **info):
    """The truth as a posterior of two like draws, for a log whose outcomes are their own means.

    Every arm wears, each at its own pace, so the test's slope is far from any one S.
    """
    rng = np.random.default_rng(6)
    population = rb.Population.example(
        family, shared_dose=shared_dose, theta=0.5, mu_S=(-1, -1.5, -0.8), mu_A=(0.5, 2.5, 1.5), tau_u=0.1
    )
    trial = rb.simulate(population, participants=150, decisions=80, seed=1)
    log = replace(trial.log, info=replace(trial.log.info, random_rates=weekly_rates, **info))
    if weekly_rates:
        rate = rng.uniform(0.15, 0.85, (150, 8))[log.person, log.step // 10]
        probabilities = np.column_stack([1 - rate, rate / 2, rate / 2])
        arm = (rng.random((len(rate), 1)) > probabilities.cumsum(axis=1)[:, :2]).sum(axis=1)
        received = probabilities[np.arange(len(arm)), arm]
        log = replace(log, arm=arm, probability=received, probabilities=probabilities)
    spec = steady(family=family, options={"shared_dose": shared_dose})
    setup = Setup.resolve(log, spec)
    setup = replace(setup, log=replace(log, outcome=setup.law(trial.truth).mean()))
    return KnownPosterior(setup, *(each.select(None).select([0, 0]) for each in (population, trial.truth)))


@pytest.mark.parametrize(
    ("family", "shared_dose", "options"),
    [
        ("gaussian", False, {}),
        ("gaussian", True, {}),
        ("gaussian", False, {"weekly_rates": True}),
        ("bernoulli", False, {}),
        ("negative_binomial", True, {"lower_is_better": True}),
    ],
)
def test_the_truth_implies_the_slopes_that_the_dose_test_finds(family, shared_dose, options):
    truth = world_without_noise(family, shared_dose, **options)
    wear = rb.dose_test(truth.setup.log, shared_dose=shared_dose)
    for arm, (implied, _) in implied_slopes(truth, wear).items():
        slope, se = np.array([(each.slope, each.se) for each in wear[arm].tried]).T
        assert (se < np.abs(slope) / 10).all()
        assert_within_chance(slope - implied, se, arm)

    # A model with half as much wear again is caught.
    exaggerated = replace(truth, everyone=replace(truth.everyone, S=1.5 * truth.everyone.S))
    cautions = wear_disagreements(exaggerated, wear, Units())
    assert [caution.fields["arm"] for caution in cautions] == ["walk", "stand"]


def test_the_model_is_set_against_wcls_only_where_the_arm_was_possible(pilot_fit):
    posterior = posterior_of(pilot_fit)
    log = pilot_fit.log
    early = log.step < 70
    paused = replace(log, probability=np.where(early, log.probability, 1.0), probabilities=None)
    posterior = SimpleNamespace(setup=replace(posterior.setup, log=paused), people=posterior.people)
    expected = pilot_fit.effect_over_time(period=70).xs(1, level="period")["mean"]
    draws = where_comparable(posterior, np.zeros((len(pilot_fit.population.theta), 2)))
    np.testing.assert_allclose(draws.mean(axis=0), expected, rtol=1e-5)


def test_with_declared_rates_a_gap_from_wcls_is_not_put_down_to_ignoring_them():
    setup = world_without_noise("gaussian", False, weekly_rates=True).setup
    far_off = np.array([[5.0], [5.1]])
    (caution,) = disagreements(setup, far_off, {"walk": MarginalEffect(estimate=0.0, se=0.1, df=30)})
    assert caution.fields["cause"].code == "gap_from_declared_rates"


@pytest.mark.slow
def test_novelty_that_a_steady_model_takes_for_wear_is_a_caution_that_travels(fit_once):
    """The prompt's effect fades with time, whatever is sent. Everyone starts at rest, as both models know."""
    rng = np.random.default_rng(7)
    person, time = np.divmod(np.arange(100 * 40), 40)
    sent = rng.random(len(time)) < 0.5
    outcome = rng.normal(0, 0.3, 100)[person] + sent * 2 * np.exp(-time / 6) + rng.normal(0, 0.4, len(time))
    columns = {"participant": person, "time": time, "arm": np.where(sent, "walk", "none"), "outcome": outcome}
    log = rb.read_log(pd.DataFrame(columns).assign(probability=0.5))
    brief = SHORT | {"tune": 150, "draws": 100}
    at_rest = {"tau_d": {"sd": 0.001}}

    misled = fit_once("novelty, steady", log, model=steady(priors=at_rest), **brief)
    caution = the_finding(misled.cautions, "wear_differs_from_dose_test")
    assert caution.fields["by_model"].upper < caution.fields["by_test"].value
    assert caution.fields["advice"].code == "allow_curves_in_time"
    assert caution in rb.make_priors(misled, force=True).cautions
    with_curves = fit_once("novelty", log, model=rb.load_model(priors=at_rest), **brief)
    assert caution.code not in codes(with_curves.cautions)


# From logs and real fits


def stratified(people=30, length=100, binary=False):
    """No effect. In a state that the log omits, outcomes are poorer and prompts likelier."""
    rng = np.random.default_rng(1)
    rows = people * length
    person, time = np.divmod(np.arange(rows), length)
    low = rng.random(rows) < 0.4
    sending = np.where(low, 0.8, 0.2)
    sent = rng.random(rows) < sending
    outcome = rng.normal(0, 0.3, people)[person] - 2 * low + rng.normal(size=rows)
    columns = {
        "participant": person,
        "time": time,
        "arm": np.where(sent, "walk", "none"),
        "outcome": (outcome > -1).astype(int) if binary else outcome,
        "probability": np.where(sent, sending, 1 - sending),
        "low": low.astype(float),
    }
    return pd.DataFrame(columns)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "limit"), [("default", 0.2), ("binary", 0.08)])
def test_the_logged_probabilities_remove_the_confounding(fit_once, model, limit):
    frame = stratified(binary=model == "binary")
    raw_means = frame.groupby("arm")["outcome"].mean()
    assert raw_means["none"] - raw_means["walk"] > 3 * limit
    fit = fit_once(f"stratified {model}", rb.read_log(frame), model=steady(model), **SHORT)
    assert abs(fit.effects().loc["walk", "as_delivered"]["mean"]) < limit
    priors = rb.make_priors(fit, force=True, returning=True)
    assert priors.terms == ()
    assert rb.RogueTS(priors).decide("0", 0).arm in ("none", "walk")


def term_names(log):
    setup, _ = prepare(log, steady())
    return [term.name for term in setup.terms]


def caution_codes(log):
    _, cautions = prepare(log, None)
    return codes(cautions)


def test_a_probability_that_a_covariate_explains_adds_no_term():
    assert term_names(rb.read_log(stratified())) == ["(probability of walk)"]
    assert term_names(rb.read_log(stratified(), covariates="low")) == ["low"]


def test_a_log_with_too_little_says_so():
    varied = rb.Population.example(tau_v=1.5)
    log = rb.simulate(varied, participants=20, decisions=100, policy="rogue-ts-clipped", seed=1).log
    assert caution_codes(log) == []
    assert len(term_names(log)) == 2
    received_only = replace(log, probabilities=None)
    assert caution_codes(received_only) == ["probabilities_missing"]
    assert term_names(received_only) == []
    assert caution_codes(replace(received_only, probability=np.full(2000, np.nan))) == [
        "probabilities_missing"
    ]


@pytest.mark.slow
def test_a_gap_from_wcls_is_a_caution_that_travels(fit_once, tmp_path):
    """The whole effect comes in rare bursts, which a t model discounts."""
    frame = stratified().drop(columns="probability")
    rng = np.random.default_rng(2)
    sent = rng.random(len(frame)) < 0.5
    frame["arm"] = np.where(sent, "walk", "none")
    frame["outcome"] = rng.normal(size=len(frame)) + 20 * sent * (rng.random(len(frame)) < 0.06)
    fit = fit_once("outliers under one arm", rb.read_log(frame), model=steady("robust"), **SHORT)
    caution = the_finding(fit.cautions, "differs_from_wcls")
    assert caution.fields["cause"].code == "gap_from_outliers"
    assert answer_to(WORKED, summary_of(fit)).lines[0].code == "effect_is_disputed"
    assert asdict(caution) in fit.summary()["cautions"]
    assert fit.summary()["wcls"]["walk"]["differs"]

    rb.write_report(fit, tmp_path / "report.html", progress=False)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert page.index(caution.text) < page.index(QUESTIONS[WEARS_OFF])
    rb.make_priors(fit, force=True).save(tmp_path / "priors.json")
    assert asdict(caution) in json.loads((tmp_path / "priors.json").read_bytes())["cautions"]
    with warnings.catch_warnings(record=True, action="always") as seen:
        policy = rb.RogueTS(rb.load_priors(tmp_path / "priors.json"))
        policy.decide("a", 0)
        policy.decide("b", 0)
    assert sum(caution.text in str(each.message) for each in seen) == 1


def test_heartsteps_fades_and_is_not_said_to_wear_with_use(heartsteps_fit):
    summary = summary_of(heartsteps_fit)
    assert summary.wear["walking"].verdict == "not shown"
    assert codes(answer_to(WEARS_OFF, summary).lines[:2]) == ["wear_is_not_shown", "wear_is_not_shown"]
    assert "wear_differs_from_dose_test" not in codes(summary.cautions)

    walking = heartsteps_fit.log.arms[1:].index("walking")
    trend = answer_to(WEARS_OFF, summary).lines[walking].fields["change"].fields["trend"]
    assert trend.fields["direction"] == -1
    assert not the_finding(answer_to(NEXT, summary).lines, "next_tell_use_from_time").fields["try_curves"]
    worked = answer_to(WORKED, summary).lines[1 + walking]  # any prompt is first
    assert worked.fields["found"].fields["direction"] == 1
    assert worked.fields["units"].logged
    assert 0.2 <= np.expm1(worked.fields["effect"].value) < 0.3
