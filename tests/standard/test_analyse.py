"""`analyse` gives the estimators' own numbers, claims only what they support, and explains the rest."""

import json
import shlex
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from paused_trials import World
from support import SAVED, codes, shared_log, the_finding

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.files import to_json
from rogue_bayes._standard import tables
from rogue_bayes._standard.results import Results

pytestmark = pytest.mark.filterwarnings("error")


def with_info(log, **changes):
    return replace(log, info=replace(log.info, **changes))


def row(analysis, table, **where):
    (found,) = [each for each in analysis.to_dict()["tables"][table] if where.items() <= each.items()]
    return found


def figures(found):
    return (found["estimate"], found["se"]) if isinstance(found, dict) else (found.estimate, found.se)


def finding(analysis, code, **fields):
    return the_finding([each for each in analysis.findings if fields.items() <= each.fields.items()], code)


def warned(log, **options):
    with pytest.warns(rb.RogueWarning):
        return rb.analyse(log, **options)


@pytest.fixture(scope="module")
def log():
    return with_info(World().log(40), decisions_per_day=2)


@pytest.fixture(scope="module")
def analysis(log):
    return rb.analyse(log, moderators=["mood", "slot"], lag=1)


def test_heartsteps_published_results_and_its_uneven_prompts():
    analysis = rb.analyse(rb.read_log(shared_log("heartsteps_v1.csv"), adapter="heartsteps"))
    primary = row(analysis, "effects", arm="any prompt")
    assert figures(primary) == pytest.approx((0.131195, 0.067392), abs=1e-6)
    assert (primary["df"], round(primary["p_value"], 3)) == (34, 0.06)
    published = {"day 0": (0.50744, 0.15051), "slope a day": (-0.01848, 0.00610)}
    for term, values in published.items():
        assert figures(row(analysis, "trend", arm="any prompt", term=term)) == pytest.approx(values, abs=5e-6)
    uneven = finding(analysis, "share_differs_from_probability", arm="walking")
    assert uneven.fields["of_prompts"] == pytest.approx((0.56, 0.5), abs=0.005)


def test_drink_less_fades_as_a_difference_and_not_as_a_ratio():
    analysis = rb.analyse(rb.read_log(shared_log("drink_less.csv"), adapter="drink_less"))
    assert finding(analysis, "effect_by_randomization", arm="any prompt").fields["method"] == "EMEE"
    trend = finding(analysis, "trend_by_randomization", arm="new").fields
    assert (trend["direction"], round(trend["slope"].value, 4)) == (-1, -0.0032)
    assert not trend["ratio"].fields["changes"]


def test_every_table_has_the_estimators_own_numbers(log, analysis):
    week_2 = replace(log, available=log.available & (log.step // 14 == 1))
    by_day = rb.wcls(log, moderators="day")
    expected = [
        ("effects", {"arm": "any prompt"}, rb.wcls(log, merge_active=True)["any"]),
        ("effects", {"arm": "stand"}, rb.wcls(log)["stand"]),
        ("effects", {"against": "stand"}, rb.wcls(log).contrast("walk", "stand")),
        ("trend", {"arm": "walk", "term": "slope a day"}, by_day.moderation["walk"]["day"]),
        ("trend", {"arm": "walk", "term": "day 22"}, by_day.effect_at("walk", {"day": 22})),
        ("effects_by_week", {"arm": "walk", "term": "week 2"}, rb.wcls(week_2)["walk"]),
        (
            "moderation",
            {"arm": "walk", "term": "mood"},
            rb.wcls(log, moderators="mood").moderation["walk"]["mood"],
        ),
        ("later_effects", {"arm": "walk"}, rb.wcls(log, lag=1)["walk"]),
    ]
    for table, where, contrast in expected:
        assert figures(row(analysis, table, **where)) == pytest.approx(figures(contrast)), (table, where)
    assert row(analysis, "dose_test", arm="walk")["slope"] == rb.dose_test(log)["walk"].slope
    assert analysis.to_frame().equals(analysis.tables["effects"])


def test_the_description_counts_what_pandas_counts(log):
    holed = replace(log, outcome=np.where(log.time % 10 == 3, np.nan, log.outcome))
    analysis = rb.analyse(holed)
    rows = holed.to_frame()
    available = rows[rows["available"]]
    randomized = available[available["probability"] < 1]
    flow = row(analysis, "trial")
    assert flow["decision_points"] + flow["skipped"] == 40 * 45
    assert flow["not_randomized"] == len(available) - len(randomized)
    assert flow["analysed"] == randomized["outcome"].count() == len(randomized) - flow["no_outcome"]
    first_week = rows[rows["time"] < 14]
    assert row(analysis, "trial_by_week", period="week 1")["available"] == first_week["available"].mean()
    by_person = rows.groupby("participant")["available"].mean()
    assert row(analysis, "across_participants", measure="available")["median"] == pytest.approx(
        by_person.median()
    )
    assert row(analysis, "arms", arm="stand")["mean_probability"] == pytest.approx(
        randomized["probability_stand"].mean()
    )
    left_out = (available["probability_stand"] == 0).sum()
    assert row(analysis, "comparisons", arm="stand")["left_out"] == left_out
    assert row(analysis, "comparisons", arm="any prompt")["left_out"] == flow["not_randomized"]


def test_adaptive_probabilities_and_pauses_raise_no_alarm():
    analysis = rb.analyse(World().log(300))
    assert not analysis.warnings and not analysis.notes
    assert "share_differs_from_probability" not in codes(analysis.findings)
    assert (
        abs(row(analysis, "balance", arm="walk")["standardised_difference"]) < 0.15
    )  # unweighted, it is 0.6


def test_a_line_in_time_stops_where_its_arm_did(log):
    stopped = replace(log, available=log.available & ((log.time < 30) | (log.arm_probabilities[:, 2] == 0)))
    terms = rb.analyse(stopped).tables["trend"].groupby("arm")["term"].last()
    assert (terms["stand"], terms["walk"]) == ("day 7", "day 22")


def test_a_covariate_from_after_the_draw_and_outcomes_lost_to_a_prompt_are_warned_of(log):
    after = replace(log, covariates={"mood": log.covariates["mood"] + 2 * (log.arm == 1)})
    assert the_finding(warned(after).warnings, "covariate_is_unbalanced").fields["arm"] == "walk"
    lost = replace(log, outcome=np.where((log.arm == 1) & (log.time % 2 == 0), np.nan, log.outcome))
    assert the_finding(warned(lost).warnings, "missing_outcomes_depend_on_arm").fields["arm"] == "walk"


def test_naming_a_moderator_does_not_move_the_primary_estimate(log):
    rows = log.to_frame().assign(place=np.where(log.time % 3, "home", "work"))
    rows.loc[::7, "place"] = None
    options = {"covariates": "mood", "probability_of": "received"}
    plain = rb.analyse(rb.read_log(rows, **options))
    for moderators in ("place", "mood", "previous_prompt"):
        moderated = rb.analyse(rb.read_log(rows, moderators=moderators, **options))
        assert moderated.to_frame().equals(plain.to_frame())
        assert finding(moderated, "moderation_by_randomization", arm="walk").fields["moderator"] == moderators


def test_moderation_is_claimed_only_where_it_is_there(log):
    place = np.array(["home", "out", "work"], dtype=object)[log.time % 3]
    outcome = log.outcome + 3 * (log.arm == 1) * (place == "out")
    analysis = rb.analyse(
        replace(log, outcome=outcome, covariates={"place": place}), controls=(), moderators="place"
    )
    found = finding(analysis, "moderation_by_randomization", arm="walk").fields
    assert found["depends"] and next(iter(found["extremes"])) == "out"
    assert finding(analysis, "moderation_by_randomization", arm="stand").fields["p_value"] > 1e-4


def test_a_transformed_moderator_is_named_with_its_transform(log):
    logged = with_info(log, covariate_transforms={"mood": rb.Transform(log_offset=5)})
    analysis = rb.analyse(logged, moderators="mood")
    assert finding(analysis, "moderation_by_randomization", arm="walk").fields["moderator"] == "log(mood + 5)"
    results = Results(logged, controls=[], moderators=["mood"])
    for table in (tables.moderation(results.moderation, results), tables.effects_by_moderator(results)):
        assert the_finding(table.notes, "note_on_moderator_scale").fields["label"] == "log(mood + 5)"


def test_an_outcome_that_was_turned_round_is_reported_as_recorded():
    counts = World("count", effect=4).log(40)
    turned = with_info(
        replace(counts, outcome=-counts.outcome), outcome_transform=rb.Transform(subtract_from=0)
    )
    analysis = rb.analyse(turned)
    assert analysis.to_frame().equals(rb.analyse(counts).to_frame())
    assert list(analysis.to_frame()["method"].unique()) == ["WCLS", "EMEE"]
    assert finding(analysis, "effect_by_randomization", arm="any prompt").fields["direction"] == 1


@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_the_standardised_effect_goes_into_size(kind, capsys):
    log = with_info(World(kind, effect=2, pauses=False).log(40), decisions_per_day=3)
    analysis = rb.analyse(log)
    found = row(analysis, "standardised", arm="any prompt")
    if kind == "binary":
        assert found["effect"] == row(analysis, "effects", arm="any prompt", method="EMEE")["estimate"]
    else:
        by_arm = log.to_frame()[log.available].groupby("arm")["outcome"]
        sd = by_arm.transform(lambda y: y - y.mean()).std(ddof=0)
        assert found["effect"] == pytest.approx(row(analysis, "effects", arm="any prompt")["estimate"] / sd)
    (advice,) = analysis._tables["standardised"].notes
    assert (advice.fields["days"], advice.fields["decisions_per_day"]) == (15, 3)
    assert main([*shlex.split(advice.partition("rogue-bayes")[2]), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["outcome"] == kind


@pytest.mark.parametrize(
    ("people", "code"), [(1, "one_participant_has_no_standard_error"), (2, "too_few_participants_to_test")]
)
def test_too_few_participants_get_estimates_and_a_reason_for_no_tests(people, code):
    analysis = rb.analyse(World(pauses=False).log(people))
    effects = analysis.to_frame()
    assert effects["estimate"].notna().all() and effects["p_value"].isna().all()
    assert finding(analysis, "effect_is_untested", arm="walk", against="none").fields["reason"].code == code
    assert "trend" not in analysis.tables
    assert "1 participants" not in str(analysis) + analysis.methods


def test_controls_that_a_small_log_cannot_bear_are_left_out_aloud(log):
    rng = np.random.default_rng(1)
    analysis = warned(
        replace(log, covariates={f"x{index}": rng.normal(size=len(log.arm)) for index in range(40)})
    )
    assert "controls_left_out" in codes(analysis.warnings)
    assert figures(row(analysis, "effects", arm="stand")) == figures(rb.wcls(log, controls=())["stand"])


def test_no_probabilities_are_assumed_fixed_and_no_chance_gives_no_estimate():
    log = rb.simulate(participants=12, decisions=40, seed=1).log
    analysis = rb.analyse(replace(log, probability=np.full(len(log.arm), np.nan), probabilities=None))
    assert "weights_assume_fixed_probabilities" in codes(analysis.notes)
    assert analysis.to_frame()["se"].notna().all()
    assert row(analysis, "arms", arm="walk")["mean_probability"] is None
    certain = rb.analyse(replace(log, probability=np.ones(len(log.arm)), probabilities=None))
    assert certain.to_frame()["estimate"].isna().all()
    assert {each.fields["reason"].code for each in certain.findings if each.code == "effect_is_untested"} == {
        "too_little_left_to_chance"
    }


@pytest.mark.parametrize("pauses", [False, True])
@pytest.mark.parametrize("empty", [0, 2])
def test_an_arm_with_no_events_has_a_difference_and_a_reason_for_no_ratio(empty, pauses):
    log = World("binary", pauses=pauses).log(30)
    with warnings.catch_warnings(action="ignore", category=rb.RogueWarning):
        analysis = rb.analyse(replace(log, outcome=np.where(log.arm == empty, 0.0, log.outcome)))
    assert row(analysis, "effects", arm="stand", method="WCLS")["se"] > 0
    no_ratio = row(analysis, "effects", arm="stand", method="EMEE")
    reason = no_ratio["reason"].fields.get("reason", no_ratio["reason"])
    assert (no_ratio["estimate"], reason.code) == (None, "no_event_under_arm")
    assert finding(analysis, "effect_by_randomization", arm="stand").fields["method"] == "WCLS"


def test_a_distal_outcome():
    log = World("distal").log(40)
    analysis = rb.analyse(log, distal=True)
    assert figures(row(analysis, "effects", arm="stand")) == figures(rb.dcee(log)["stand"])
    assert "outcome_looks_distal" in codes(warned(log).warnings)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"lag": 0}, "lag"),
        ({"lag": "1"}, "lag"),
        ({"window": 3}, "0 or 1"),
        ({"moderators": "mod"}, "mood"),
        ({"distal": True}, "one value"),
    ],
)
def test_a_bad_request_is_named(log, options, named):
    with pytest.raises(rb.InputError, match=named):
        rb.analyse(log, **options)


def test_the_json_has_every_key_of_the_saved_version(analysis):
    saved = json.loads((SAVED / "analysis_v1.json").read_text(encoding="utf-8"))
    content = json.loads(to_json(analysis.to_dict()))
    assert content["format_version"] == saved["format_version"] == 1
    assert saved.keys() <= content.keys()
    for name, records in saved["tables"].items():
        assert pd.DataFrame(records).columns.isin(content["tables"][name][0]).all(), name
