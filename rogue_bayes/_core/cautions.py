"""Reasons to distrust a result, as data."""

import re
from collections.abc import Iterable

from rogue_bayes._core.findings import Caution as Caution  # SHIM


def without_ids(sentence: str, participants: Iterable[str]) -> str:
    """Messages quote the IDs that they mention. An arm called '1' must survive a participant called '1'."""
    if re.search(r"participant|\bIDs?\b", sentence):
        for name in participants:
            if repr(name) in sentence:
                quoted = rf"(?<!arm )(?<!baseline )(?<!olumn ){re.escape(repr(name))}"
                sentence = re.sub(quoted, "[ID withheld]", sentence)
    return sentence
