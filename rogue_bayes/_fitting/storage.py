"""fit.nc: a plain ArviZ DataTree, with the log as one more group and the settings as one JSON attribute."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, atomic_path, check_version
from rogue_bayes._fitting.drift import SHARED_DRIFT

FORMAT_VERSION = 2
ATTRIBUTE = "rogue_bayes"


def write_tree(tree: xr.DataTree, path: PathLike) -> None:
    with atomic_path(path) as scratch:
        # Checksums turn a damaged copy into an error instead of into other numbers.
        encoding = {
            group.path: {
                name: {"fletcher32": True, "chunksizes": _chunks(variable)}
                for name, variable in group.data_vars.items()
                if variable.dtype.kind == "f" and variable.dims[:2] == ("chain", "draw") and variable.size
            }
            for group in tree.children.values()
            if group.name == "posterior"
        }
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def _chunks(variable: xr.DataArray) -> tuple[int, ...]:
    chains, draws, *rest = variable.shape
    per_draw = variable.size // (chains * draws)
    return (1, min(draws, max(1, 500_000 // per_draw)), *rest)


def read_tree(path: PathLike) -> xr.DataTree:
    """The whole file in memory, so that it can be replaced while the fit is in use."""
    file = Path(path).expanduser()
    file = file / "fit.nc" if file.is_dir() else file
    if not file.is_file():
        raise InputError(f"There is no fit at {file}. Give the fit.nc that `rogue-bayes fit` wrote.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            check_version(record_of(tree), FORMAT_VERSION, str(file))
            return tree.load()
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{file} is not a rogue-bayes fit, or it is damaged ({error}). "
            "Give the fit.nc that `rogue-bayes fit` wrote, or fit again."
        ) from error


def record_of(tree: xr.DataTree) -> dict[str, Any]:
    record = dict(json.loads(tree.attrs[ATTRIBUTE]))
    if record.get("format_version") == 1:  # its cautions were sentences, with no code
        record["cautions"] = [
            {"code": SHARED_DRIFT if text.startswith("Every arm ") else "note", "text": text}
            for text in record["notes"]
            if not text.startswith("The first run fell short")
        ]
    return record
