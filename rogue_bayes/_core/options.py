"""Advice about options, for a user of Python who has no command line."""

import re

_NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"


def in_python(message: str) -> str:
    """A message that advises a command's flags, with the keywords that a Python user would give instead."""
    message = re.sub(r"(?<!\S)--[a-z][a-z-]*(?: [a-z]+)? \(([^()]+) in Python\)", r"\1", message)
    message = re.sub(r"(?<!\S)--[a-z][a-z-]*, or (?=\w+[(=])", "", message)
    if re.search(r"\b(dask|rogue-bayes) \w+ .*--", message):  # a whole command is meant for a shell
        return message
    message = re.sub(rf"(--[a-z-]+ {_NUMBER}) (?=--)", r"\1, ", message)
    return re.sub(rf"(?<![^\s(])--([a-z][a-z-]*)(?:[ =]({_NUMBER}))?", _keyword, message)


def _keyword(flag: re.Match[str]) -> str:
    return f"{flag[1].replace('-', '_')}={flag[2] or ''}"
