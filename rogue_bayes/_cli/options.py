"""Options that several commands take, apart from those for reading a log."""

import argparse
from collections.abc import Iterable
from typing import Any


def add_saved_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a fit.nc, or the folder that holds one")


def add_bounds(parser: argparse.ArgumentParser) -> None:
    """The lowest and highest probabilities that a policy may give an arm, and its budget of prompts."""
    forms = "one for all arms, one for each as 0.2,0.1,0.1, or by name as none=0.2,walk=0.1"
    parser.add_argument("--p-min", type=bound, metavar="P", help=f"lowest probability: {forms}")
    parser.add_argument("--p-max", type=bound, metavar="P", help="highest probability, in the same forms")
    add_budget(parser)


def add_budget(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--budget",
        type=budget,
        metavar="N/W",
        help="at most N prompts for a person in any W decision points, as 9/14; then they fall to p_min",
    )


def budget(text: str) -> tuple[int, int]:
    """Read "9/14"."""
    try:
        prompts, window = text.split("/")
        return int(prompts), int(window)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not two whole numbers, such as 9/14 for 9 prompts in 14 decision points"
        ) from None


def bound(text: str) -> list[float] | dict[str, float]:
    """Read "0.1", "0.2,0.1,0.1" or "none=0.2,walk=0.1"."""
    parts = text.split(",")
    try:
        if "=" not in text:
            return [float(part) for part in parts]
        pairs = [part.rsplit("=", 1) for part in parts]
        return {arm.strip(): float(value) for arm, value in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, or numbers between commas, or ARM=NUMBER between commas"
        ) from None


def given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that have a value. Passed on as keywords, the rest keep their defaults."""
    values = {name: getattr(arguments, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}
