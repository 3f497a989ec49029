"""The arms' curves in time, as a policy or a simulated world meets them: one step at a time.

A term is one column z of the model's regression γ'z, and each arm's curve is up to five of them. Their
columns depend only on the step, which is the number of decision points since entry. So they are the same for
every participant, and are looked up in a table.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.batch import BatchPolicy
from rogue_bayes._rogue.regressors import Term, column_of

_STEPS_IN_A_TABLE = 256


class Curves:
    """Splits some terms into the pieces of curves and the others, and puts their columns together again.

    Attributes:
        places: Where the pieces are among all the terms.
        other_terms: Those that are no part of a curve.
        other_places: Where those are.
    """

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = tuple(terms)
        is_piece = np.array([term.piece is not None for term in terms], dtype=bool)
        self.places = np.flatnonzero(is_piece)
        self.other_places = np.flatnonzero(~is_piece)
        self.other_terms = tuple(term for term in terms if term.piece is None)

    def added_to(self, other_columns: Floats, step: int) -> Floats:
        """All of z at this step, (..., term), from the columns of `other_terms`."""
        if len(self.places) == 0:
            return other_columns
        table, row = divmod(step, _STEPS_IN_A_TABLE)
        z = np.empty((*other_columns.shape[:-1], len(self._terms)))
        z[...] = _table(self._terms, table)[row]
        z[..., self.other_places] = other_columns
        return z


@lru_cache(maxsize=64)
def _table(terms: tuple[Term, ...], number: int) -> Floats:
    """The pieces' columns over one stretch of steps, and zero for the other terms: (step, term)."""
    steps = number * _STEPS_IN_A_TABLE + np.arange(_STEPS_IN_A_TABLE)
    table = np.zeros((len(steps), len(terms)))
    for place, term in enumerate(terms):
        if term.piece is not None:
            table[:, place] = column_of(term, steps)
    return table


def with_faster_curves(terms: Sequence[Term], factor: float) -> tuple[Term, ...]:
    """The same terms, with curves that run their course `factor` times as fast."""
    return tuple(term if term.piece is None else replace(term, spread=term.spread / factor) for term in terms)


@dataclass(frozen=True)
class WithOwnCurves:
    """A `BatchPolicy` that shows another the curves that its priors expect, in place of the world's.

    Priors from a fit have curves as long as their pilot. The world that they are tried in may have others, or
    none. The two must agree on every other term.
    """

    policy: BatchPolicy
    of_policy: Curves
    of_world: Curves

    def probabilities(self, step: int, z: Floats) -> Floats:
        return self.policy.probabilities(step, self._translated(step, z))

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self.policy.update(step, arm, outcome, self._translated(step, z))

    def _translated(self, step: int, z: Floats) -> Floats:
        return self.of_policy.added_to(z[..., self.of_world.other_places], step)
