"""Run the quick tests with every dependency at the lowest version that pyproject.toml allows.

python benchmarks/lowest_versions.py [--venv FOLDER] [PYTEST ARGUMENTS]

With --venv the environment is kept, and used again by a later run.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def requirements() -> list[str]:
    """What users install, pinned to its lower bound, and the test tools as they are."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    tools = [each for each in extras["test"] if not each.startswith(project["name"])]
    bounded = project["dependencies"] + [
        each for name in extras.keys() - {"test", "dev"} for each in extras[name]
    ]
    return [re.sub(r">=([\d.]+).*", _series, each) for each in bounded] + tools


def _series(bound: re.Match[str]) -> str:
    """A bound such as 3.4 names a series, whose first release may have been withdrawn."""
    return f"=={bound[1]}{'' if '.' in bound[1] else '.0'}.*"


def run(folder: Path, pytest_arguments: list[str]) -> int:
    python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    install = [python, "-m", "pip", "install", "--quiet"]
    subprocess.run([*install, "--only-binary=:all:", *requirements()], check=True)
    subprocess.run([*install, "--no-deps", "--editable", ROOT], check=True)
    return subprocess.run([python, "-m", "pytest", "-m", "not slow", *pytest_arguments], cwd=ROOT).returncode


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--venv", type=Path)
    arguments, rest = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(run((arguments.venv or Path(scratch)).resolve(), rest))
