import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import codes, shared_log, the_finding

import rogue_bayes as rb
from rogue_bayes._core.files import to_json
from rogue_bayes._core.findings import reason_of
from rogue_bayes._randomization.wcls_estimator import wcls_contrasts

pytestmark = pytest.mark.filterwarnings("error")


def make_log(
    person, time, arm, outcome, available, probability, arms=("none", "walk", "stand"), **covariates
):
    names, person = np.unique(person, return_inverse=True)
    columns = (np.asarray(time, int), np.asarray(arm, int), np.asarray(outcome), np.asarray(available, bool))
    covariates = {name: np.asarray(values) for name, values in covariates.items()}
    return rb.TrialLog(tuple(map(str, names)), arms, person, *columns, np.asarray(probability), covariates)


def adaptive_trials(replications, participants, decisions, seed, floor=0.1):
    """Prompts habituate, and are sent more when recent outcomes were high, so that weights matter."""
    rng = np.random.default_rng(seed)
    shape = (replications, participants)
    level = rng.normal(size=(*shape, 1)) + np.array([0, 0.5, 0.3]) + 0.2 * rng.normal(size=(*shape, 3))
    dose, recent, steps = np.zeros((*shape, 3)), np.zeros(shape), []
    for _ in range(decisions):
        wish = np.exp(recent[..., None] * [-1, 1, 0.3])
        p = floor + (1 - 3 * floor) * wish / wish.sum(axis=-1, keepdims=True)
        available, weather = rng.random(shape) < 0.8, rng.normal(size=shape)
        arm = (rng.random((*shape, 1)) > p.cumsum(axis=-1)[..., :2]).sum(axis=-1) * available
        got, means = arm[..., None] == np.arange(3), level - [0, 0.8, 0.4] * dose
        y = (means * got).sum(axis=-1) + 0.5 * weather + rng.normal(size=shape)
        effect = np.where(available[..., None], means[..., 1:] - means[..., :1], np.nan)
        steps.append((arm, y, (p * got).sum(axis=-1), available, weather, effect))
        dose, recent = 0.9 * dose + 0.1 * got, 0.7 * recent + 0.3 * y
    return [np.stack(values, axis=2) for values in zip(*steps, strict=True)]


def adaptive_log(participants=30, decisions=60, seed=0, floor=0.1):
    arm, y, p, available, weather = (
        v.ravel() for v in adaptive_trials(1, participants, decisions, seed, floor)[:5]
    )
    person, time = np.divmod(np.arange(len(y)), decisions)
    return make_log(person, time, arm, y, available, p, weather=weather)


def with_covariates(log, **more):
    return replace(log, covariates={**log.covariates, **more})


@pytest.fixture(scope="module")
def heartsteps():
    return rb.read_log(shared_log("heartsteps_v1.csv"), adapter="heartsteps")


def test_heartsteps_values(heartsteps):
    found = {**rb.wcls(heartsteps).arms, **rb.wcls(heartsteps, merge_active=True).arms}
    expected = {
        "any": (0.131195, 0.067392),
        "walking": (0.211162, 0.086557),
        "antisedentary": (0.029148, 0.090009),
    }
    for arm, values in expected.items():
        assert (found[arm].estimate, found[arm].se) == pytest.approx(values, abs=1e-6)


def test_heartsteps_walking_effect_fades_by_day(heartsteps):
    from_entry = replace(heartsteps, info=replace(heartsteps.info, slot_offsets=()))
    walking = rb.wcls(from_entry, moderators="day").moderation["walking"]
    assert walking["(intercept)"].estimate == pytest.approx(0.716498, abs=1e-6)  # by statsmodels
    assert walking["day"].upper < 0


def test_drink_less_gives_the_differences_in_rates():
    result = rb.wcls(rb.read_log(shared_log("drink_less.csv"), adapter="drink_less"), controls=())
    expected = [0.131 - 0.036, 0.122 - 0.036]
    assert [result[arm].estimate for arm in ("standard", "new")] == pytest.approx(expected, abs=0.001)


def test_mrtanalysis_values():
    rows = pytest.importorskip("rdata").read_rda(shared_log("data_mimicHeartSteps.rda")).popitem()[1]
    columns = [rows[name] for name in ("userid", "decision_point", "intervention", "logstep_30min", "avail")]
    log = make_log(
        *columns, np.where(rows.intervention, 0.6, 0.4), ("no", "yes"), before=rows.logstep_pre30min
    )
    result = rb.wcls(log)
    assert (result["yes"].estimate, result["yes"].se) == pytest.approx((0.1574444, 0.062221), abs=1e-6)
    assert result.degrees_of_freedom == 34
    of_sending = rb.wcls(replace(log, probability=rows.rand_prob.to_numpy()))
    assert "fixed_probabilities_mismatch" in codes(of_sending.notes)
    assert of_sending["yes"].se == pytest.approx(result["yes"].se)


def test_varying_probabilities_of_the_wrong_arm_are_noticed():
    log = adaptive_log()
    with pytest.warns(rb.RogueWarning):
        result = rb.wcls(
            replace(log, probability=np.where(log.arm, log.probability, 1 - log.probability / 2))
        )
    assert "none" in the_finding(result.warnings, "varying_probabilities_mismatch").fields["arms"]


def test_matches_the_textbook_sandwich_with_weights_categories_and_moderators():
    log = adaptive_log()
    place = np.random.default_rng(1).choice(np.array(["home", "out", "work"], dtype=object), len(log.arm))
    result = rb.wcls(with_covariates(log, place=place), moderators=["time"], alpha=0.1)
    rows = log.available
    arm, t, y, person = log.arm[rows], log.step[rows], log.outcome[rows], log.person[rows]
    reference = np.array(list(result.reference.values()))
    w = reference[arm] / log.probability[rows]
    walk, stand = (arm == 1) - reference[1], (arm == 2) - reference[2]
    controls = [t**0, t, log.covariates["weather"][rows], place[rows] == "out", place[rows] == "work"]
    X = np.column_stack([walk, walk * t, stand, stand * t, *controls])
    bread = np.linalg.inv(X.T * w @ X)
    beta, meat = bread @ (X.T * w @ y), 0
    for own in person == np.arange(30)[:, None]:
        leverage = X[own] @ bread @ (X[own].T * w[own])
        score = X[own].T * w[own] @ np.linalg.solve(np.eye(own.sum()) - leverage, y[own] - X[own] @ beta)
        meat = meat + np.outer(score, score)
    terms = result.moderation["stand"]
    for found, mix in (
        (terms["(intercept)"], [1, 0]),
        (terms["time"], [0, 1]),
        (result["stand"], [1, t.mean()]),
    ):
        estimate, se = mix @ beta[2:4], np.sqrt(mix @ (bread @ meat @ bread)[2:4, 2:4] @ mix)
        law = stats.t(30 - 9, estimate, se)
        assert (found.estimate, found.se, found.p_value) == pytest.approx((estimate, se, law.cdf(0)))
        assert (found.lower, found.upper) == pytest.approx(law.interval(0.9))
        assert found.p_two_sided == pytest.approx(2 * min(law.cdf(0), law.sf(0)))
    assert json.loads(to_json(result.to_dict())) == result.to_dict()
    assert list(result.to_frame().index) == ["walk", "stand"]


@pytest.mark.slow
@pytest.mark.parametrize("participants", [15, 40])
def test_unbiased_with_correct_coverage_on_adaptive_logs(participants):
    arm, y, p, available, weather, effects = adaptive_trials(4000, participants, 60, seed=participants)
    found = wcls_contrasts(arm, y, p, available, arms=3, controls=weather[..., None])
    error = found.estimate - np.nanmean(effects, axis=(0, 1, 2))
    coverage = (np.abs(error) < stats.t.ppf(0.975, found.freedom)[:, None] * found.se).mean(axis=0)
    unweighted = wcls_contrasts(arm, y, np.full(p.shape, 1 / 3), available, arms=3)
    naive_bias = unweighted.estimate.mean(axis=0) - np.nanmean(effects, axis=(0, 1, 2))
    print(f"bias {error.mean(axis=0)}, sd {error.std(axis=0)}, coverage {coverage}, unweighted {naive_bias}")
    assert (np.abs(error.mean(axis=0)) < 0.1 * error.std(axis=0)).all()
    assert ((coverage > 0.935) & (coverage < 0.975)).all()
    assert naive_bias.min() > 0.5


def test_the_array_core_agrees_and_isolates_a_trial_that_lacks_an_arm():
    arm, y, p, available, weather = (np.repeat(v, 2, axis=0) for v in adaptive_trials(1, 30, 60, 0)[:5])
    available[1] &= arm[1] != 2
    core = wcls_contrasts(
        arm, np.where(available, y, np.nan), p, available, arms=3, controls=weather[..., None]
    )
    frame = rb.wcls(adaptive_log()).to_frame()
    for name in ("estimate", "se", "p_value", "reject"):
        np.testing.assert_allclose(getattr(core, name)[0], frame[name])
    assert np.isnan(core.estimate[1]).all() and not core.reject[1].any()


def test_missing_probabilities_get_an_assumption_or_a_message():
    fixed = rb.simulate(participants=20, decisions=50, seed=1).log
    for missing in (fixed.time >= 0, fixed.time < 5):
        assumed = rb.wcls(replace(fixed, probability=np.where(missing, np.nan, fixed.probability)))
        assert codes(assumed.notes) == ["weights_assume_fixed_probabilities"]
        assert assumed["walk"].to_dict() == pytest.approx(rb.wcls(fixed)["walk"].to_dict())
    log = adaptive_log()
    with pytest.warns(rb.RogueWarning):
        result = rb.wcls(replace(log, probability=np.full(len(log.arm), np.nan)))
    assert codes(result.warnings) == ["assumed_probabilities_look_wrong"]
    with pytest.raises(rb.InputError) as caught:
        rb.wcls(replace(log, probability=np.where(log.time < 5, np.nan, log.probability)))
    reason = reason_of(caught.value)
    assert reason.code == "weights_lack_probabilities"
    assert reason.fields == {"missing": (log.available & (log.time < 5)).sum(), "rows": log.available.sum()}


def test_certain_rows_are_left_out_and_extreme_weights_are_named():
    log = adaptive_log()
    certain = rb.wcls(replace(log, probability=np.where(log.time < 5, 1.0, log.probability)))
    assert certain.arms == rb.wcls(replace(log, available=log.available & (log.time >= 5))).arms
    left_out = the_finding(certain.notes, "available_rows_left_out")
    assert left_out.fields["not_randomized"] == (log.available & (log.time < 5)).sum()
    probability = log.probability.copy()
    probability[np.flatnonzero(log.available)[0]] = 0.001
    with pytest.warns(rb.RogueWarning):
        result = rb.wcls(replace(log, probability=probability))
    warning = the_finding(result.warnings, "extreme_weights")
    assert warning.fields["row_probability"] == 0.001
    assert warning in result.to_dict()["warnings"]


def test_awkward_controls():
    log = adaptive_log()
    weather, plain = log.covariates["weather"], rb.wcls(log)["walk"].to_dict()
    repeated = rb.wcls(with_covariates(log, twice=2 * weather + 1, flat=np.full(len(weather), 0.1)))
    assert repeated["walk"].to_dict() == pytest.approx(plain)
    assert [(note.code, note.fields["control"]) for note in repeated.notes] == [
        ("redundant_control_left_out", "twice"),
        ("redundant_control_left_out", "flat"),
    ]
    assert rb.wcls(with_covariates(log, weather=1e9 + 1e3 * weather))["walk"].to_dict() == pytest.approx(
        plain
    )
    one_persons = np.where((log.person == 0) & (log.time < 3), "abroad", "home").astype(object)
    assert rb.wcls(with_covariates(log, place=one_persons))["walk"].se == pytest.approx(plain["se"], rel=0.05)
    gaps = with_covariates(log, weather=np.where(log.time == 3, np.nan, weather))
    left_out = the_finding(rb.wcls(gaps).notes, "available_rows_left_out")
    assert left_out.fields["no_value"] == {"weather": (log.available & (log.time == 3)).sum()}
    assert rb.wcls(gaps, controls=()).rows == log.available.sum()


@pytest.mark.parametrize(
    ("people", "code"), [(0, "arm_has_no_usable_rows"), (1, "estimate_rests_on_one_participant")]
)
def test_an_arm_with_too_little_data_does_not_spoil_the_others(people, code):
    log = adaptive_log()
    result = rb.wcls(
        replace(log, outcome=np.where((log.arm == 2) & (log.person >= people), np.nan, log.outcome))
    )
    assert the_finding(result.notes, code).fields == {"arm": "stand"}
    assert result.to_dict()["arms"]["stand"]["se"] is None
    assert result["walk"].se > 0 and not result["stand"].reject


def test_a_log_that_gives_no_estimate_says_why():
    log = adaptive_log()
    rows = len(log.arm)
    cases = {
        "more_coefficients_than_participants": adaptive_log(participants=4),
        "arms_collinear_with_controls": with_covariates(log, sent=(log.arm > 0) * 1.0),
        "too_many_categories_to_regress": with_covariates(log, note=log.time.astype(str).astype(object)),
        "no_rows_to_compare": replace(log, probability=np.ones(rows)),
        "received_arm_had_zero_probability": replace(log, probability=np.zeros(rows)),
        "outcome_constant_on_usable_rows": replace(log, outcome=np.zeros(rows)),
    }
    for code, case in cases.items():
        with pytest.raises(rb.InputError) as caught:
            rb.wcls(case)
        assert reason_of(caught.value).code == code


def test_a_bad_argument_is_named():
    log = adaptive_log()
    with pytest.raises(rb.InputError, match=r"'wether'.*'weather'"):
        rb.wcls(log, controls=["wether"])
    with pytest.raises(rb.InputError, match="flat"):
        rb.wcls(with_covariates(log, flat=np.ones(len(log.arm))), moderators="flat")
    with pytest.raises(rb.InputError, match="DataFrame"):
        rb.wcls(log.to_frame())
