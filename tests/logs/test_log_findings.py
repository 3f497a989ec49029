"""A log's notes and warnings as data: their fields, the IDs in them, and their way through files."""

import json

import numpy as np
import pandas as pd
import pytest
from log_samples import FILES, note_fields, noted, one_person
from support import codes, the_finding

import rogue_bayes as rb
from rogue_bayes._core import findings
from rogue_bayes._core.findings import same_finding, without_ids
from rogue_bayes._logs.saved_netcdf import log_from_dataset, log_to_dataset
from rogue_bayes._logs.trial_log import as_recorded_direction

FLAGS = {"arm": {"flags": {"walk": "walk"}, "sent": "sent"}}


@pytest.mark.parametrize(
    ("columns", "options", "code", "fields"),
    [
        ({"outcome": ["10%", "0"]}, {}, "percentages_read_as_fractions", {"column": "outcome"}),
        ({"outcome": [1, 5, 99]}, {}, "possible_missing_code", {"value": 99, "lowest": 1, "highest": 5}),
        ({"arm": ["none", "walk", "walk", "Walk"]}, {}, "spelling_merged", {"spelling": "Walk"}),
        ({"arm": ["none", "walk", None]}, {}, "arm_missing_while_available", {"rows": 1}),
        ({"arm": ["none", "walk"] * 15 + ["wlak"]}, {}, "arm_may_be_mistyped", {"arm": "wlak", "rows": 1}),
        ({"available": [1, 1, None]}, {}, "empty_taken_as_unavailable", {"rows": 1}),
        ({"probability": [0.5, 0.5, None]}, {}, "probability_missing_on_some_rows", {"rows": 1}),
        ({"time": [0, 1, None]}, {}, "rows_left_out", {"rows": 1, "reason": "no time"}),
        ({"time": [7, 8, 9]}, {"missing": [8, 9]}, "missing_codes_continue_the_times", {"codes": ["8", "9"]}),
        ({"walk": [0, 1, 1], "sent": [0, 1, 0]}, {"adapter": FLAGS}, "arm_flag_contradicted", {"rows": 1}),
    ],
)
def test_a_note_has_its_names_and_numbers(columns, options, code, fields):
    found = note_fields(rb.read_log(one_person(**columns), **options), code)
    assert {name: found[name] for name in fields} == fields


def test_a_column_that_is_read_twice_is_noted_once():
    frame = one_person(outcome=[1, 2, 3], score=["10%", "20%", "5%"])
    adapter = {"outcome": {"before": "score", "after": "outcome"}, "covariates": ["score"]}
    assert noted(rb.read_log(frame, adapter=adapter)).count("percentages_read_as_fractions") == 1


def log_that_names_people():
    """Each note that can name a participant does. Every ID has 707 in it, or is -99."""
    ids = ["7070", "7070", "7070", "7071", "7071", "07070", "07070", "-99", "7071"]
    frame = one_person(participant=ids, time=[0, 1, 4, 0, 1, 0, 1, 0, None])
    return rb.read_log(frame.set_index("participant"), missing=7071)


def from_version_2(log, note):
    """The log read back from a netCDF group of version 2, which held only the words of this note."""
    dataset = log_to_dataset(log)
    settings = json.loads(dataset.attrs["settings"])
    settings["format_version"] = 2
    settings["info"] = log.info.to_dict() | {"notes": [note]}
    return log_from_dataset(dataset.assign_attrs(settings=json.dumps(settings)))


def test_every_id_in_a_note_can_be_withheld_before_and_after_storing():
    log = log_that_names_people()
    naming = [note for note in log.info.notes if "707" in note or "-99" in note]
    assert codes(naming) == [
        "missing_codes_continue_the_ids",
        "rows_left_out",
        "skipped_decisions",
        "id_may_be_mistyped",
        "ids_look_alike",
        "id_may_mean_missing",
    ]
    stored = log_from_dataset(log_to_dataset(log))
    for note, again in zip(log.info.notes, stored.info.notes, strict=True):
        assert again == note and same_finding(again, note)
        for shared in (without_ids(note), without_ids(again)):
            everything = json.dumps([shared, shared.fields])
            assert "707" not in everything and "-99" not in everything


def test_the_ids_in_a_version_2_log_can_be_withheld():
    released = (
        "The log skips 2 decision points, taken as the baseline 'none' with no outcome. The longest gap is "
        "2, for participant 'none'."
    )
    (note,) = from_version_2(rb.read_log(one_person(participant=["none"] * 2)), released).info.notes
    assert (note, note.fields) == (released, {"participant_ids": ["none"]})
    assert without_ids(note).count("'none'") == 1  # the arm


def test_turning_back_a_version_2_log_drops_its_note():
    turned = rb.read_log(one_person(outcome=[1, 2]), adapter={"outcome": {"lower_is_better": True}})
    released = (
        "Lower is better, so the outcome was turned round to −outcome. A positive effect is an improvement."
    )
    stored = from_version_2(turned, released)
    assert noted(stored) == ["outcome_turned_round"]
    assert noted(as_recorded_direction(stored)) == []


def test_a_warning_keeps_its_fields_in_a_fit_and_only_its_words_in_a_csv_file(tmp_path):
    log = rb.read_log(FILES / "sending_prob.csv", probability="rand_prob")
    warning = the_finding(log.info.warnings, "probability_reading_unclear")
    (stored,) = log_from_dataset(log_to_dataset(log)).info.warnings
    assert (stored.code, stored.fields) == (warning.code, warning.fields)
    log.save(tmp_path / "log.csv")
    settings = json.loads(pd.read_csv(tmp_path / "log.csv")["rogue_bayes_settings"][0])
    assert (settings["format_version"], settings["info"]["warnings"]) == (2, [warning])


def test_rewording_changes_nothing_that_is_found_or_answered(tmp_path, monkeypatch):
    expected = noted(log_that_names_people())
    monkeypatch.setattr(findings, "_in_words", lambda words, fields: "nonsense")
    assert noted(log_that_names_people()) == expected

    frame = pd.read_csv(FILES / "sending_prob.csv")
    frame["available"] = np.arange(len(frame)) > 0  # which would answer a warning about availability
    rb.read_log(frame, probability="rand_prob").save(tmp_path / "log.csv")
    assert codes(rb.read_log(tmp_path / "log.csv").info.warnings) == ["probability_reading_unclear"]
    assert not rb.read_log(tmp_path / "log.csv", probability_of="sending").info.warnings
