"""An outcome on an ordered scale becomes numbers in that order, and no order is guessed."""

import pandas as pd
import pyreadstat
import pytest
from log_samples import FILES, note_fields, noted, one_person

import rogue_bayes as rb

LEVELS = [
    "None",
    "mild",
    "moderate",
    "severe",
]  # the first also spells a missing value, and nobody chose the third
ANSWERS = ["severe", "None", "mild", None]


def rated(answers=ANSWERS, levels=LEVELS, ordered=True):
    return one_person(outcome=pd.Categorical(answers, levels, ordered=ordered))


def outcomes(log):
    return log.outcome[log.used].tolist()


def test_an_ordered_factor_is_numbered_in_its_order(tmp_path):
    rated().to_parquet(tmp_path / "log.parquet")
    in_arrow = pd.read_parquet(tmp_path / "log.parquet", dtype_backend="pyarrow")
    for source in (rated(), tmp_path / "log.parquet", in_arrow, FILES / "ordered.rds"):
        log = rb.read_log(source)
        assert outcomes(log) == [4, 1, 2]
        assert note_fields(log, "levels_numbered")["levels"] == LEVELS


def test_an_unordered_factor_needs_the_adapters_levels():
    for source, column in ((rated(ordered=False), "outcome"), (FILES / "ordered.rds", "unordered")):
        with pytest.raises(rb.InputError, match="levels = "):
            rb.read_log(source, outcome=column)
        assert outcomes(rb.read_log(source, adapter={"outcome": {"column": column, "levels": LEVELS}})) == [
            4,
            1,
            2,
        ]
    with pytest.raises(rb.InputError, match=r"'severe'.*outcome\.levels"):
        rb.read_log(rated(), adapter={"outcome": {"levels": LEVELS[:3]}})


@pytest.mark.parametrize(
    ("levels", "expected"),
    [([0, 5, 10], [0, 5, 10]), ([3, 2, 1], [1, 2, 3]), (["no", "yes"], [0, 1])],
)
def test_levels_that_are_rising_numbers_keep_them(levels, expected):
    assert outcomes(rb.read_log(rated(levels, levels))) == expected


def test_dont_know_is_not_put_at_the_top_of_a_scale():
    levels = ["low", "Don't know", "high"]
    frame = rated(["low", "high", "Don't know"], levels)
    with pytest.raises(rb.InputError, match="--missing"):
        rb.read_log(frame)
    assert outcomes(rb.read_log(frame, missing={"outcome": "Don't know"})) == [1, 2]


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_a_labelled_scale_keeps_the_order_of_its_codes(kind, tmp_path):
    labels = {"outcome": {1: "poor", 2: "fair", 3: "good"}}
    path = tmp_path / f"log.{kind}"
    getattr(pyreadstat, f"write_{kind}")(one_person(outcome=[3, 1, 2]), path, variable_value_labels=labels)
    log = rb.read_log(path)
    assert outcomes(log) == [3, 1, 2] and "labelled_codes_read_as_numbers" in noted(log)


@pytest.mark.parametrize(
    ("values", "adapter", "is_suggested"),
    [
        (range(1, 8), {}, True),
        ([0, 50, 100], {"outcome": {"lower_is_better": True}}, True),
        (range(1, 8), {"model": "ordinal"}, False),
        ([0, 1], {}, False),
        ([0, 0.5, 1], {}, False),
        (range(12), {}, False),
    ],
)
def test_few_whole_values_get_a_note_that_suggests_the_ordinal_model(values, adapter, is_suggested):
    log = rb.read_log(one_person(outcome=list(values) * 10), adapter=adapter)
    assert ("outcome_has_few_values" in noted(log)) == is_suggested
