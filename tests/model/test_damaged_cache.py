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
def test_an_empty_cache_file_is_replaced(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, tmp_path / "program.py"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(command, env=environment, check=True)
    for suffix in ("nbi", "nbc"):  # numba's index, and the compiled code
        (stored,) = tmp_path.rglob(f"*.{suffix}")
        stored.write_bytes(b"")
        assert subprocess.check_output(command, env=environment).strip() == b"42", suffix
        assert stored.stat().st_size, suffix
