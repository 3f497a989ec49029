"""Reasons to distrust a result, as data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Caution:
    code: str  # for programs, and never reworded
    text: str
