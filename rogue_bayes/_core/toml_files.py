"""Reading a TOML file, within limits that are checked before it is parsed.

The parser's time and memory grow with the square of a dotted key's length, so a small file can fill memory.
"""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import PathLike, refuse_database, shipped

MAX_TOML_BYTES = 1_000_000
MAX_KEY_PARTS = 50
MAX_NESTING = 20

_KEY_PART = rb"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_KEY_TOO_LONG = re.compile(rb"(?:\.[ \t]*+%b[ \t]*+){%d}" % (_KEY_PART, MAX_KEY_PARTS))


def read_toml(name_or_path: PathLike, folder: str, what: str) -> tuple[str, dict[str, Any]]:
    """The name and content of a shipped TOML file, or of the user's own."""
    named = shipped(folder)
    file = named.get(str(name_or_path), Path(name_or_path).expanduser())
    refuse_database(file)
    if not file.is_file():
        raise InputError(
            f"There is no {what} named {str(name_or_path)!r}, and no such file. "
            f"{choices(name_or_path, named)} Or give the path of a TOML file."
        )
    try:
        raw = _within_limits(file, what)
        encoding = "utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
        content = tomllib.loads(raw.decode(encoding))
        _require_shallow(content)
        return file.stem, content
    except InputError:
        raise
    except RecursionError as error:
        raise InputError(f"The {what} {file} is nested too deeply to be one. Check its brackets.") from error
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the {what} {file}: {error}. It must be TOML, saved as UTF-8."
        ) from error


def _require_shallow(value: Any, depth: int = 0) -> None:
    """Dotted keys nest without limit, and would overflow whatever walks or prints them later."""
    if depth > MAX_NESTING:
        raise RecursionError
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            _require_shallow(inner, depth + 1)


def _within_limits(file: Path, what: str) -> bytes:
    size = file.stat().st_size
    if size > MAX_TOML_BYTES:
        raise InputError(
            f"The {what} {file} has {size:,} bytes, and the limit is {MAX_TOML_BYTES:,}. Check that it is "
            "the right file."
        )
    raw = file.read_bytes()
    if _KEY_TOO_LONG.search(raw.replace(b"\0", b"")):  # so that UTF-16 can be searched too
        raise InputError(
            f"The {what} {file} is nested too deeply: a dotted key has more parts than the limit of "
            f"{MAX_KEY_PARTS}. Check its keys."
        )
    return raw
