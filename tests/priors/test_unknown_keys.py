"""A priors file may gain keys without a new version."""

import json

from support import SAVED

import rogue_bayes as rb
from rogue_bayes._priors.file import to_content


def test_unknown_keys_are_ignored(tmp_path):
    content = json.loads((SAVED / "priors-v1.json").read_bytes())
    content["pilot"] = {"participants": 3, "decisions": 9, "availability": 1}
    (tmp_path / "plain.json").write_text(json.dumps(content))
    for part in (content, content["pilot"], content["outcome"]["transform"], *content["terms"]):
        part["later"] = 1
    (tmp_path / "later.json").write_text(json.dumps(content))
    plain, later = (to_content(rb.load_priors(tmp_path / name)) for name in ("plain.json", "later.json"))
    assert later == plain
