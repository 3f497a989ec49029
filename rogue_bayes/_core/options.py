"""Advice about options, for a user of Python who has no command line."""

import re

_FLAG = r"--[a-z][a-z-]*"
_FLAG_WITH_VALUE = rf"{_FLAG}(?: '[^']*'| [^\s(-]\S*)?"
_KEYWORDS = r"(?:[^()]|\([^()]*\))+"  # a value may be a tuple
_NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"


def in_python(message: str) -> str:
    """A message that advises a command's flags, with the keywords that a Python user would give instead.

    This is for display alone. Nothing is decided from the result.
    """
    # "--force (force=True in Python)" becomes "force=True".
    message = re.sub(rf"(?<!\S)(?:{_FLAG_WITH_VALUE} )+\(({_KEYWORDS}) in Python\)", r"\1", message)
    # "--trend, or load_model(...)" becomes "load_model(...)".
    message = re.sub(rf"(?<!\S){_FLAG}, or (?=\w+[(=])", "", message)
    if re.search(r"\b(dask|rogue-bayes) \w+ .*--", message):  # a whole command is meant for a shell
        return message
    # "--draws 2000 --target-accept 0.9" gets a comma, and becomes "draws=2000, target_accept=0.9".
    message = re.sub(rf"({_FLAG} {_NUMBER}) (?=--)", r"\1, ", message)
    return re.sub(rf"(?<![^\s(])({_FLAG})(?:[ =]({_NUMBER}))?", _keyword, message)


def _keyword(match: re.Match[str]) -> str:
    flag, value = match.groups(default="")
    return f"{flag.removeprefix('--').replace('-', '_')}={value}"
