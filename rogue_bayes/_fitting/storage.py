"""fit.nc: how a fit is laid out as an ArviZ DataTree, written to netCDF, and read back.

The tree has ArviZ's usual groups (`posterior`, `sample_stats`, `observed_data`) and the *log*, or trial's
data, as one more, `trial_log`. Everything else is in the *record*: one JSON string in the root's attributes,
because netCDF attributes cannot hold None or a dict. The record has the specification, *terms* (the columns
of the model's regression), seed, sampler's settings, diagnostics, cautions and notes. A *finding* is a
sentence with a code, and a *series* is one participant under one arm. docs/formats.md describes the file.
"""

import json
import math
import platform
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, atomic_path, check_version, refuse_database
from rogue_bayes._core.findings import UNCODED, Caution, finding_from_json, finding_to_json
from rogue_bayes._core.threads import in_threads
from rogue_bayes._core.version import __version__
from rogue_bayes._fitting.posterior import MANY_VALUES, implied_by
from rogue_bayes._logs.saved_netcdf import log_to_dataset
from rogue_bayes._model.noise_floor import NoiseFloor
from rogue_bayes._model.setup import Setup
from rogue_bayes._rogue.parameters import BY_SERIES, STORED_PERSONAL
from rogue_bayes._rogue.regressors import term_content
from rogue_bayes._wording.earlier_files import from_stored_words

FORMAT_VERSION = 4
ATTRIBUTE = "rogue_bayes"  # holds the record
SAMPLED_BY_USER = "plain"  # the record's method, for a fit from `from_trace`
LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "arviz", "numpy", "scipy", "pandas", "xarray")

# Two more groups, in a fit whose model's priors were changed in PyMC. `Posterior` describes them.
OWN_PRIORS = "own_priors"
PRIOR_DRAWS = "own_prior_draws"

LEFT_OUT = "left_out"  # the posterior's attribute, in a large fit's file, that names what A and S imply

VALUES_PER_CHUNK = 500_000  # a few megabytes, which is what HDF5 reads at once and one thread writes
SINGLE = "<f4"  # little-endian single precision, so a value's last byte has its sign and most of its exponent
ZLIB_HEADER = b"\x78\x01"


# The tree and its record


def tree_of(setup: Setup, groups: dict[str, xr.Dataset], record: dict[str, Any]) -> xr.DataTree:
    """A new fit's tree, from the sampler's groups and the record of how they were made.

    In `record`, "cautions" is a list of `Caution`s, "notes" is a list of findings, and the rest is JSON.
    """
    log = setup.log
    stored = {
        "format_version": FORMAT_VERSION,
        **record,
        "cautions": [_caution_to_json(caution) for caution in record["cautions"]],
        "notes": [finding_to_json(note) for note in record["notes"]],
        "spec": asdict(setup.spec),
        "terms": [term_content(term) for term in setup.terms],
        "center": setup.center,
        "spread": setup.spread,
        "noise_floor": asdict(setup.floor),
        "dose_choice": asdict(setup.dose_choice) if setup.dose_choice else None,
        "classes": asdict(setup.classes) if setup.classes else None,
        "noise_was_pooled": setup.noise_was_pooled,
        "versions": {
            "rogue-bayes": __version__,
            "python": platform.python_version(),
            **{library: version(library) for library in LIBRARIES},
        },
    }
    root = xr.Dataset(attrs={ATTRIBUTE: json.dumps(stored)})
    observed = xr.Dataset({"outcome": ("row", setup.observed)}, {"row": setup.coords["row"]})
    return xr.DataTree.from_dict(
        {"/": root, **groups, "observed_data": observed, "trial_log": log_to_dataset(log)}
    )


def _caution_to_json(caution: Caution) -> dict[str, Any]:
    return {"code": caution.code, "finding": finding_to_json(caution.text)}


def record_of(tree: xr.DataTree) -> dict[str, Any]:
    """A fresh copy of the record, as JSON in the version that was stored."""
    return dict(json.loads(tree.attrs[ATTRIBUTE]))


def read_record(tree: xr.DataTree, participants: Sequence[str]) -> dict[str, Any]:
    """The record of a fit of any version, with `Caution`s and findings as `tree_of` takes them."""
    record = record_of(tree)
    if record["format_version"] in (1, 2, 3):
        record = _upgraded(record, participants)
    cautions = [Caution(each["code"], finding_from_json(each["finding"])) for each in record["cautions"]]
    notes = [finding_from_json(note) for note in record["notes"]]
    return record | {"cautions": cautions, "notes": notes}


# Earlier versions. Nothing else in the package knows how their records differed.


def _upgraded(record: Mapping[str, Any], participants: Sequence[str]) -> dict[str, Any]:
    """A record of version 1, 2 or 3 as version 4 would store it.

    Those versions kept only the words of a caution or note. The IDs among the words are found here, so that a
    report can withhold them. Version 1 also listed its cautions among its notes, and before version 3 there
    was no noise floor.
    """

    def as_stored_finding(text: str) -> dict[str, Any]:
        return finding_to_json(from_stored_words(text, participants))

    is_first_version = record["format_version"] == 1
    cautions = _cautions_of_version_1(record["notes"]) if is_first_version else record["cautions"]
    caution_texts = {each["text"] for each in cautions}
    return {
        "noise_floor": asdict(NoiseFloor()),
        **record,
        "cautions": [{"code": each["code"], "finding": as_stored_finding(each["text"])} for each in cautions],
        "notes": [as_stored_finding(text) for text in record["notes"] if text not in caution_texts],
    }


def _cautions_of_version_1(notes: Sequence[str]) -> list[dict[str, str]]:
    """Every note but that on a repeated run. These openings are part of that format, and never change."""
    return [
        {"code": "shared_drift" if text.startswith("Every arm ") else UNCODED, "text": text}
        for text in notes
        if not text.startswith("The first run fell short")
    ]


# Reading and writing the file


def read_tree(path: PathLike) -> xr.DataTree:
    """The whole file in memory, so that it can be replaced while the fit is in use."""
    file = Path(path).expanduser()
    if file.is_dir():
        file = file / "fit.nc"
    refuse_database(file)
    if not file.is_file():
        raise InputError(f"There is no fit at {file}. Give the fit.nc that `rogue-bayes fit` wrote.")
    try:
        # Given a path that ArviZ has open, xarray would read that file again, though it has been replaced.
        with file.open("rb") as opened, xr.open_datatree(opened, engine="h5netcdf") as tree:
            check_version(record_of(tree), FORMAT_VERSION, str(file))
            tree.load()
        if LEFT_OUT in tree["posterior"].attrs:
            tree["posterior"] = _with_implied(tree["posterior"].to_dataset())
        return tree
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{file} is not a rogue-bayes fit, or it is damaged ({error}). "
            "Give the fit.nc that `rogue-bayes fit` wrote, or fit again."
        ) from error


def write_tree(tree: xr.DataTree, path: PathLike, progress: bool = False) -> None:
    """Write the tree as ordinary netCDF, replacing any earlier file only once the new one is whole.

    Nearly all of a fit's size is in the participants' parameters, each (chain, draw, participant, arm).
    xarray writes everything but those. They are then added, compressed here in several threads, because
    HDF5 would compress them slowly in one.
    """
    posterior = _without_implied(tree["posterior"].to_dataset())
    personal = {
        name: posterior[name]
        for name in STORED_PERSONAL
        if name in posterior and _fits_single_precision(posterior[name])
    }
    remainder = posterior.drop_vars(personal)
    tree = tree.copy()
    tree["posterior"] = remainder
    with atomic_path(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding={"/posterior": _checksummed(remainder)})
        _declare_compressed(scratch, personal)
        _fill_compressed(scratch, personal, progress)


def _without_implied(posterior: xr.Dataset) -> xr.Dataset:
    """A large posterior without B and the half-life, if reading it will bring them back as they are."""
    if not {"A", "S"} <= posterior.keys() or posterior["A"].size <= MANY_VALUES:
        return posterior
    implied = _implied(posterior)
    if not all(
        name in posterior and each.identical(posterior[name].variable) for name, each in implied.items()
    ):
        return posterior
    return posterior.drop_vars(implied).assign_attrs({LEFT_OUT: " ".join(implied)})


def _with_implied(posterior: xr.Dataset) -> xr.Dataset:
    """The inverse, with the participants' parameters last and in their usual order."""
    whole = posterior.assign(_implied(posterior))
    whole.attrs = {key: value for key, value in posterior.attrs.items() if key != LEFT_OUT}
    personal = {name: whole[name] for name in STORED_PERSONAL if name in whole}
    return whole.drop_vars(personal).assign(personal)


def _implied(posterior: xr.Dataset) -> dict[str, xr.Variable]:
    implied = implied_by(posterior["A"].to_numpy(), posterior["S"].to_numpy())
    return {name: xr.Variable(posterior["A"].dims, values) for name, values in implied.items()}


def _fits_single_precision(variable: xr.DataArray) -> bool:
    """Whether it is by series and loses nothing in single precision, as holds for most that `fit` makes."""
    if variable.dims != ("chain", "draw", *BY_SERIES) or variable.dtype.kind != "f":
        return False
    if variable.dtype == np.float32:
        return True
    return all((chain.astype(SINGLE) == chain).all() for chain in variable.to_numpy())


def _checksummed(posterior: xr.Dataset) -> dict[Any, dict[str, Any]]:
    """An encoding under which a damaged copy gives an error, and not other numbers.

    The compressed variables need none, since zlib has a checksum of its own.
    """
    return {
        name: {"fletcher32": True, "chunksizes": _chunk_shape(variable)}
        for name, variable in posterior.data_vars.items()
        if variable.dtype.kind == "f" and variable.dims[:2] == ("chain", "draw") and variable.size
    }


def _chunk_shape(variable: xr.DataArray) -> tuple[int, ...]:
    """A chunk is a run of one chain's draws, with about `VALUES_PER_CHUNK` values at most."""
    chains, draws, *one_draw = variable.shape
    chunks_per_chain = math.ceil(variable.size / chains / VALUES_PER_CHUNK)
    return (1, math.ceil(draws / chunks_per_chain), *one_draw)


def _declare_compressed(path: Path, variables: Mapping[str, xr.DataArray]) -> None:
    """Add the variables to the file's posterior, with their dimensions and attributes but no values yet."""
    with h5netcdf.File(path, "a") as file:
        for name, variable in variables.items():
            declared = file["posterior"].create_variable(
                name, variable.dims, SINGLE, chunks=_chunk_shape(variable), compression="gzip", shuffle=True
            )
            declared.attrs.update(variable.attrs)


def _fill_compressed(path: Path, variables: Mapping[str, xr.DataArray], progress: bool) -> None:
    """Write the declared variables' values, as chunks that are already compressed."""
    arrays = {name: variable.to_numpy() for name, variable in variables.items()}
    with h5py.File(path, "r+") as file:
        datasets = {name: file["posterior"][name] for name in variables}

        def write_chunk(place: tuple[str, int, int]) -> None:
            name, chain, first_draw = place
            chunk = np.zeros(datasets[name].chunks[1:], SINGLE)  # HDF5 wants a chain's last chunk padded
            values = arrays[name][chain, first_draw : first_draw + len(chunk)]
            chunk[: len(values)] = values
            datasets[name].id.write_direct_chunk((chain, first_draw, 0, 0), _compressed(chunk))

        places = [
            (name, chain, first_draw)
            for name, dataset in datasets.items()
            for chain in range(dataset.shape[0])
            for first_draw in range(0, dataset.shape[1], dataset.chunks[1])
        ]
        in_threads(write_chunk, places, "Saving the fit", progress)


def _compressed(chunk: np.ndarray) -> bytes:
    """A chunk of single-precision values, in the form that HDF5's shuffle and deflate filters read.

    Shuffling puts every value's first byte together, then every second byte, and so on: four planes. In
    posterior draws the first three planes are noise, so they are stored as they are. Only the last, with the
    sign and exponent, is Huffman-coded. A zlib stream is a header, deflate blocks, and an Adler-32 checksum.

    Draws that were rounded to fewer digits, as their lowest bits show, are coded in every plane.
    """
    planes = chunk.view(np.uint8).reshape(-1, chunk.itemsize).T.copy()
    if (planes[0] & 1).mean() < 0.25:
        coding = zlib.compressobj(level=1, strategy=zlib.Z_RLE)
        return coding.compress(planes) + coding.flush()
    bare = -zlib.MAX_WBITS  # asks for deflate blocks alone, so that two compressors can share one stream
    storing = zlib.compressobj(level=0, wbits=bare, strategy=zlib.Z_HUFFMAN_ONLY)
    coding = zlib.compressobj(level=1, wbits=bare, strategy=zlib.Z_HUFFMAN_ONLY)
    pieces = [
        ZLIB_HEADER,
        storing.compress(planes[:3]),
        storing.flush(zlib.Z_FULL_FLUSH),  # ends its blocks without ending the stream
        coding.compress(planes[3]),
        coding.flush(),
        zlib.adler32(planes).to_bytes(4, "big"),
    ]
    return b"".join(pieces)
