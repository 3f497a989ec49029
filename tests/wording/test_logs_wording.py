"""The words that reading a log shows: the options that they name, their plurals and their branches."""

from dataclasses import replace

import pytest
from log_samples import one_person, read_text

import rogue_bayes as rb
from rogue_bayes._core.findings import without_ids
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._wording import logs as words


@pytest.mark.parametrize(
    ("finding", "phrase"),
    [
        (words.rows_left_out(1, "no time", words.row_by_number(7)), "1 row (no time). The first is row 7."),
        (
            words.rows_left_out(1200, "totals", words.row_by_index(0)),
            "1,200 rows (totals). The first is index 0",
        ),
        (words.skipped_decisions(13, "none", 9, "b"), "13 decision points, taken as the baseline 'none'"),
        (words.skipped_decisions(1, None, 1, "b"), "1 decision point, taken as no arm"),
        (words.time_moves_in_strides(5), "sees 4 empty decision points"),
        (words.sent_while_unavailable(1), "1 unavailable row:"),
        (words.id_may_mean_missing("NA"), "--missing=NA."),
        (words.possible_missing_code("y", -9.0, 1.0, 5.0), "from 1 to 5. If so, give --missing=-9."),
        (words.missing_codes_continue_the_times("day no", ["8"]), "--missing 'day no=8'"),
        (words.likely_column_not_read("can send", "available"), "give --available 'can send'."),
        (words.likely_column_not_read("p", "probability", "sending"), "p --probability-of sending."),
        (words.likely_column_not_read("p", "probability"), "or --probability-of received"),
        (words.constant_probability_not_used("p", 0.6, 2), 'of = "sending"'),
        (words.availability_not_read("ok", "0", value_means_false=True), "Name 'ok' with --available"),
        (words.availability_not_read("busy", "1", value_means_false=False), "Add a column that is 0 there"),
        (words.declared_rates_change_too_often(0.93), "change at 93% of decisions"),
    ],
    ids=lambda value: getattr(value, "code", ""),
)
def test_a_finding_says(finding, phrase):
    assert phrase in finding


def test_the_doubt_about_probabilities_gives_each_reading_its_effect():
    doubt = words.probability_reading_unclear("p", 0.4012, -0.1458, both_fit=True)
    places = [doubt.index(part) for part in ("arm received", "0.401", "probability of sending", "-0.146")]
    assert places == sorted(places)
    assert "fit both readings" in doubt
    assert "fit the second reading better" in words.probability_reading_unclear("p", 1, 0, both_fit=False)


def test_a_long_list_of_labels_is_cut_short():
    labels = {str(code): "x" for code in range(words.LABELS_SHOWN + 1)}
    assert words.labelled_codes_read_as_numbers("y", labels).endswith('11 "x", ….')
    del labels["12"]
    assert words.labelled_codes_read_as_numbers("y", labels).endswith('11 "x".')


def test_a_withheld_id_leaves_an_arm_of_the_same_name():
    shared = without_ids(words.skipped_decisions(2, "none", 2, participant="none"))
    assert "the baseline 'none'" in shared and shared.endswith("for participant [ID withheld].")


def test_a_printed_log_says_what_is_unusual_about_it():
    log = rb.read_log(one_person(site=list("aabb")), moderators="site")
    assert str(log).startswith("Log of 1 participant, with 4 decision points each.")
    assert "Moderators: site." in str(log) and "Lower is better" not in str(log)
    printed = str(replace(log, info=LogInfo(simulated=True, lower_is_better=True)))
    assert printed.startswith("Simulated log") and "Lower is better" in printed
    assert "Moderators" not in printed


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "file is empty"),
        ("\n \n", "file is empty"),
        ("participant,time,arm,outcome", "no rows"),
        ("participant,time,arm,outcome\na,0,none\na,1,wa", "cut off"),
        ('participant,time,arm,outcome\na,0,"none,1\n', "quotation mark"),
    ],
)
def test_a_refusal_with_no_column_to_name_gives_its_cause(content, cause, tmp_path):
    with pytest.raises(rb.InputError, match=cause):
        read_text(tmp_path, content)
