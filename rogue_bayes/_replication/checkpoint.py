"""The finished replications of a run, kept in a JSON file so that it can resume.

Format 1 holds `format_version`, `release`, `seed`, `task` (its name), `settings` (a digest of each argument
bound to the task) and `results` (by index). Failures are not stored, so a resumed run tries them again.
A file from another release, seed, task or settings is refused, since its results would not be this run's.
"""

import dataclasses
import functools
import inspect
import json
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, check_version, refuse_database, write_text
from rogue_bayes._core.version import __version__

FORMAT_VERSION = 1
_SECONDS_BETWEEN_SAVES = 1.0
_WORK_PER_SAVE = 20  # the whole file is rewritten, so wait this many times as long as the last save took
_WAY_OUT = "Delete it to start again, or write this run to another place."


class Checkpoint:
    """Results by index. With no path they are only held in memory."""

    def __init__(self, path: PathLike | None, task: Callable[..., Any], seed: int) -> None:
        self.results: dict[int, dict[str, Any]] = {}
        self._path = None if path is None else Path(path).expanduser()
        self._next_save = 0.0
        if self._path is not None:
            self._identity = {"release": __version__, "seed": seed, **_describe(task)}
            if self._path.is_file():
                self.results = self._read(self._path)
            else:
                self.save()  # an unwritable place should fail before the work, not after

    def add(self, index: int, result: dict[str, Any]) -> None:
        """Keep a result, and save if it is time. The caller must `save` once more at the end."""
        self.results[index] = result
        if time.monotonic() >= self._next_save:
            self.save()

    def save(self) -> None:
        if self._path is None:
            return
        started = time.monotonic()
        content = {
            "format_version": FORMAT_VERSION,
            **self._identity,
            "results": dict(sorted(self.results.items())),
        }
        write_text(self._path, json.dumps(content, allow_nan=False) + "\n")
        now = time.monotonic()
        self._next_save = now + max(_SECONDS_BETWEEN_SAVES, _WORK_PER_SAVE * (now - started))

    def _read(self, path: Path) -> dict[int, dict[str, Any]]:
        refuse_database(path)
        what = f"The checkpoint {path}"
        try:
            content = dict(json.loads(path.read_text(encoding="utf-8")))
            check_version(content, FORMAT_VERSION, what)
            results = {int(index): dict(result) for index, result in content["results"].items()}
            differences = self._differences(content)
        except InputError:  # a ValueError too, but it has its own message
            raise
        except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
            raise InputError(f"{what} is damaged, or is another kind of file. {_WAY_OUT}") from error
        if differences:
            raise InputError(f"{what} comes from other settings: {'; '.join(differences)}. {_WAY_OUT}")
        return results

    def _differences(self, stored: Mapping[str, Any]) -> list[str]:
        """In what ways the stored run is not this one."""
        differences = [
            f"its {name} is {stored[name]}, not {self._identity[name]}"
            for name in ("release", "seed", "task")
            if stored[name] != self._identity[name]
        ]
        theirs = stored["settings"]
        ours = self._identity["settings"]
        for name in sorted(theirs | ours):
            if theirs.get(name) != ours.get(name):
                differences.append(f"{name} differs")
        return differences


def _describe(task: Callable[..., Any]) -> dict[str, Any]:
    """The task's name, and a digest of each setting that is bound to it."""
    settings: dict[str, Any] = {}
    if isinstance(task, functools.partial):
        settings = {f"argument {place}": value for place, value in enumerate(task.args, 1)} | task.keywords
        task = task.func
    if not inspect.isfunction(task):  # an object that carries its own settings
        settings["the task's state"] = task
        task = type(task)
    name = _name(task)
    digests = {setting: joblib.hash(_plain(value)) for setting, value in settings.items()}
    return {"task": name, "settings": digests}


def _name(function: Any) -> str:
    name = f"{function.__module__}.{function.__qualname__}"
    if "<" in name:  # as in <lambda> and <locals>
        raise InputError(
            f"A checkpoint cannot tell whether {name} has changed. Use a top-level function, and bind its "
            "settings with functools.partial."
        )
    return name


def _plain(value: Any) -> Any:
    """A value's content alone, without cached attributes or memory layout, so equal settings hash alike."""
    if isinstance(value, functools.partial) or inspect.isfunction(value):
        return _describe(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        content = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return [type(value).__qualname__, _plain(content)]
    if isinstance(value, Mapping):
        return [[_plain(key), _plain(entry)] for key, entry in value.items()]
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "O" or value.ndim == 0:
            return _plain(value.tolist())
        return joblib.hash(value.copy())  # a copy is in C order
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value
