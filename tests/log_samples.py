"""A small log, and ways to compare readings of it."""

from pathlib import Path

import numpy as np
import pandas as pd
from support import codes, the_finding

import rogue_bayes as rb

FILES = Path(__file__).parent / "logs" / "files"  # every value in them is invented
FAULTS = FILES.with_name("faults")  # and in these, each of which stands for a kind of export or fault


def sample_frame():
    """Three participants with eight decisions each. Their IDs would not survive being read as numbers."""
    rng = np.random.default_rng(5)
    arm = np.tile(["none", "walk", "stand", "none"], 6)
    return pd.DataFrame(
        {
            "participant": np.repeat(["007", "525e5427", "Zoë"], 8),
            "time": np.tile(np.arange(8), 3),
            "arm": arm,
            "outcome": rng.normal(600, 900, 24).round(2),
            "available": np.arange(24) % 7 != 3,
            "probability": np.where(arm == "none", 0.5, 0.25),
        }
    )


def one_person(**columns):
    """A frame with as many rows as the columns given, and plain values in the others."""
    rows = np.arange(len(next(iter(columns.values()))))
    plain = {"participant": "a", "time": rows, "arm": np.array(["none", "walk"])[rows % 2], "outcome": rows}
    return pd.DataFrame(plain | columns)


def read_text(folder, content, name="log.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return rb.read_log(folder / name, **options)


def assert_same_rows(log, other):
    assert (log.participants, log.arms) == (other.participants, other.arms)
    pd.testing.assert_frame_equal(log.to_frame(), other.to_frame(), check_exact=True)


def noted(log):
    """The codes of the log's notes."""
    return codes(log.info.notes)


def note_fields(log, code):
    """The fields of the log's one note with this code."""
    return the_finding(log.info.notes, code).fields
