"""Compiled code that was not stored whole is compiled again."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from rogue_bayes._kernels.jit import kernel

@kernel
def double(value):
    return 2 * value

print(double(21))
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_an_empty_cache_file_is_replaced(kind, tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    words, environment = (
        [sys.executable, tmp_path / "program.py"],
        os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    subprocess.run(words, env=environment, check=True)
    (stored,) = tmp_path.rglob(f"*.{kind}")
    stored.write_bytes(b"")
    assert subprocess.check_output(words, env=environment).strip() == b"42"
    assert stored.stat().st_size
