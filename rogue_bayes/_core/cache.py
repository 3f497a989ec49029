"""A machine with nowhere to keep compiled code should be slower, never broken."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path


def let_pytensor_import() -> None:
    """PyTensor fails on import when it cannot write to its folder in the user's home. Lend it another."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or "compiledir" in flags or os.name == "nt":
        return
    try:
        folder = Path("~/.pytensor").expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        for place in (folder, *folder.glob("compiledir_*"), *folder.glob("numba")):
            tempfile.TemporaryFile(dir=place).close()
    except (OSError, RuntimeError):
        scratch = tempfile.mkdtemp(prefix="rogue-bayes-")
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={scratch},{flags}"
