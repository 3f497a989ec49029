"""Install the project outside the checkout, and run `demo` under awkward conditions.

python benchmarks/install_checks.py wheel [PYTHON]    from a built wheel
python benchmarks/install_checks.py git [PYTHON]      from a local git URL
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NAMED = """
import importlib.util, rogue_bayes as rb
from rogue_bayes._core.files import shipped
from rogue_bayes._logs.adapter import load_adapter
print(*(rb.load_model(name).name for name in shipped("models")))
print(*(name for name in shipped("data_adapters") if load_adapter(name, {})))
assert "site-packages" in rb.__file__
assert "default" in shipped("models") and "heartsteps" in shipped("data_adapters")
assert not importlib.util.find_spec("models") and not importlib.util.find_spec("data_adapters")
"""
SPAWNED = """
import multiprocessing
from rogue_bayes._cli.main import main
if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        raise SystemExit(pool.apply(main, (["demo"],)))
"""


def check(source: str, python: str, folder: Path) -> None:
    def run(what: str, *words: object, **environment: str) -> None:
        done = subprocess.run(
            list(map(str, words)), cwd=folder, env=os.environ | environment, capture_output=True, text=True
        )
        print(f"{'ok    ' if done.returncode == 0 else 'FAILED'} {what}", flush=True)
        if done.returncode:
            raise SystemExit(done.stdout + done.stderr)

    scripts, target = folder / "venv" / "bin", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run("build an sdist, and a wheel from it", sys.executable, "-m", "build", "--outdir", folder, ROOT)
        target = str(next(folder.glob("*.whl")))
    run(f"make an environment with {python}", python, "-m", "venv", folder / "venv")
    run(f"install from {source}", scripts / "pip", "install", target)
    run("load the named models and adapters", scripts / "python", "-c", NAMED)
    if source == "wheel":
        # A plain file where each cache folder belongs cannot be written into, even by root.
        (folder / "blocked").touch()
        nowhere = dict.fromkeys(
            ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(folder / "blocked" / "home")
        )
        nowhere["NUMBA_CACHE_LOCATOR_CLASSES"] = "UserProvidedCacheLocator,UserWideCacheLocator"
        run("demo with nowhere to cache", scripts / "rogue-bayes", "demo", **nowhere)
    (folder / "home").mkdir()
    fresh = {"HOME": str(folder / "home"), "PATH": str(scripts)}
    run("demo with empty caches and no C compiler", scripts / "rogue-bayes", "demo", **fresh)
    (folder / "spawned.py").write_text(SPAWNED)
    run("demo under the spawn start method", scripts / "python", "spawned.py", **fresh)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(sys.argv[1], sys.argv[2] if len(sys.argv) > 2 else sys.executable, Path(scratch))
