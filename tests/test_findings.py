"""A finding is a code with fields, whose IDs can be withheld and which survives being stored."""

import ast
import copy
import json
import pickle
from collections import Counter

import numpy as np
import pytest
from support import ROOT

from rogue_bayes._core.findings import (
    WITHHELD,
    distinct,
    finding_from_json,
    finding_to_json,
    is_a,
    same_finding,
    without_ids,
    worded,
)
from rogue_bayes._wording.earlier_files import from_stored_words


@worded
def stopped(participant, arm, rows=0):
    return f"{participant!r} stopped under {arm!r} (--missing={participant})."


@worded
def several(parts):
    return " ".join(parts)


def test_a_finding_is_its_words_and_knows_its_code_and_fields():
    finding = stopped("ann", arm="walk")
    assert finding == "'ann' stopped under 'walk' (--missing=ann)."
    assert (finding.code, finding.fields) == ("stopped", {"participant": "ann", "arm": "walk", "rows": 0})
    assert is_a(finding, several, stopped) and not is_a(finding, several) and not is_a(str(finding), stopped)


@pytest.mark.parametrize("name", ["1", "none", "walk", "it's"])
def test_an_id_is_withheld_and_an_arm_of_the_same_name_is_not(name):
    shared = without_ids(several([stopped(name, name)]))
    assert shared == f"{WITHHELD} stopped under {name!r} (--missing={WITHHELD})."
    assert shared.fields["parts"][0].fields == {"participant": WITHHELD, "arm": name, "rows": 0}


def through_json(finding):
    return finding_from_json(json.loads(json.dumps(finding_to_json(finding), allow_nan=False)))


def through_a_worker(finding):
    return pickle.loads(pickle.dumps(finding))


@pytest.mark.parametrize("journey", [through_json, through_a_worker, copy.deepcopy])
def test_a_finding_comes_back_whole(journey):
    finding = several([stopped("ann", "walk", rows=np.array([1.0, np.nan]))])
    back = journey(finding)
    assert back == finding and same_finding(back, finding)
    assert without_ids(back) == without_ids(finding) != finding


def test_findings_are_told_apart_by_code_and_fields_and_not_by_words():
    one, other = stopped("ann", "walk", rows=1), stopped("ann", "walk", rows=2)
    assert one == other
    assert [each.fields["rows"] for each in distinct([one, other, one])] == [1, 2]
    assert [each.fields["rows"] for each in distinct([one, other], apart_from=[one])] == [2]


@pytest.mark.parametrize(
    "sentence",
    [
        "The log skips 3 decision points, taken as the baseline '1' with no outcome. The longest gap is 1, "
        "for participant {a!r}.",
        "The outcome varies for anyone under the arm 'walk', or for participant {b!r} under walk.",
        "There is only one row for 1 participant, such as {a!r}. Is an ID mistyped?",
        "The IDs {a!r} and {b!r} are alike, and were kept as different participants.",
        "{b!r} was read as a participant's ID. If it marks a missing ID, give --missing={b}.",
        "The arm 'walk' has only 1 usable row. Is it a typing slip?",
    ],
)
def test_ids_are_withheld_from_the_sentences_of_earlier_files(sentence):
    stored = from_stored_words(sentence.format(a="1", b="walk"), participants=["walk", "1", "none"])
    assert stored == sentence.format(a="1", b="walk")
    assert without_ids(stored) == sentence.format(a=WITHHELD, b=WITHHELD)


def worded_functions():
    for file in sorted((ROOT / "rogue_bayes").rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            decorators = getattr(node, "decorator_list", [])
            if any(getattr(decorator, "id", None) == "worded" for decorator in decorators):
                yield file.parent.name, node.name


def test_findings_are_worded_in_one_package_and_each_has_a_code_of_its_own():
    packages, codes = zip(*worded_functions(), strict=True)
    assert set(packages) == {"_wording"}
    assert [code for code, uses in Counter(codes).items() if uses > 1] == []
