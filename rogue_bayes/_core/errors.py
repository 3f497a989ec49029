"""The one error that means "your input", and the one kind of warning."""

import difflib
import numbers
import warnings
from collections.abc import Iterable
from pathlib import Path

from rogue_bayes._core.findings import Finding, as_finding
from rogue_bayes._core.options import in_python

_PACKAGE = str(Path(__file__).parents[1])


class InputError(ValueError):
    """Something that you supplied cannot be used. The message names the cause and the fix.

    It is a `ValueError`. When a stored trial's database fails, the error is an `OSError` too.

    Examples:
        >>> try:
        ...     rb.read_log("pilot.csv", baseline="nothing")
        ... except rb.InputError as error:
        ...     print("Mend this:", error)
        Mend this: ...'nothing'...
    """


class RogueWarning(UserWarning):
    """The work went ahead, but the result needs care.

    Attributes:
        finding: What was found, as a `Finding` with a `code` and `fields`.

    Examples:
        In a script that nobody watches, make every such warning stop the run.

        >>> import warnings
        >>> warnings.simplefilter("error", rb.RogueWarning)
    """

    finding: Finding = Finding("")


def warn(message: str) -> None:
    """Warn in a Python user's terms. The command line shows the warning's `finding`, which names flags."""
    warning = RogueWarning(in_python(message))
    warning.finding = as_finding(message)
    warnings.warn(warning, skip_file_prefixes=(_PACKAGE,))


def choices(given: object, known: Iterable[str]) -> str:
    """A sentence that lists the valid names, led by the nearest when `given` looks like a slip."""
    names = list(known)
    nearest = difflib.get_close_matches(str(given), names, n=1)
    hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names)}."


def whole_number(name: str, value: object, minimum: int = 0) -> int:
    """The argument called `name` as an int. Anything else is refused, and so are True and False."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)
