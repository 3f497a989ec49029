"""What the test files share, besides fixtures."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SAVED = ROOT / "tests" / "saved"


def shared_log(name):
    """The path of a real trial log. Their licences keep them out of the project, so they may be absent."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not in ../shared/data")
    return path
