"""Columns that store only the cells which a file has.

A worksheet, JSON records and a CSV file with short rows may all leave most of their rectangle empty. Kept in
this form, they cost in step with what they hold, and not with their rows times their columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from rogue_bayes._core.arrays import Ints

CELLS_IN_A_BATCH = 100_000  # Python's strings take several times the room of Arrow's, so few are held
A_HANDFUL = 10  # of cells


@dataclass(frozen=True)
class SparseColumn:
    """A column of `length` cells, which are empty except at `rows`, in rising order."""

    length: int
    rows: Ints
    texts: pa.Array

    @property
    def is_all_but_empty(self) -> bool:
        return len(self.rows) < min(A_HANDFUL, self.length / 2)

    def cells(self, selection: Ints | None = None) -> pa.Array:
        """The text at each selected row, or at all of them."""
        if len(self.rows) == self.length:
            return self.texts if selection is None else self.texts.take(selection)
        wanted = np.arange(self.length) if selection is None else selection
        if not len(self.rows):
            return pa.repeat("", len(wanted))
        nearest = np.minimum(np.searchsorted(self.rows, wanted), len(self.rows) - 1)
        return self.texts.take(pa.array(nearest, mask=self.rows[nearest] != wanted)).fill_null("")


class SparseRows:
    """Collects rows one after another, and gives them back as columns."""

    def __init__(self) -> None:
        self._cells_by_row: list[int] = []
        self._batches: list[tuple[np.ndarray, pa.Array]] = []
        self._positions: list[int] = []
        self._texts: list[str] = []

    def add(self, positions: Sequence[int], texts: Sequence[str]) -> None:
        """One more row, which has these `texts` in the columns at these `positions`."""
        self._cells_by_row.append(len(texts))
        self._positions += positions
        self._texts += texts
        if len(self._texts) >= CELLS_IN_A_BATCH:
            self._close_batch()

    def _close_batch(self) -> None:
        self._batches.append((np.array(self._positions, np.int32), pa.array(self._texts, pa.string())))
        self._positions = []
        self._texts = []

    def columns(self, width: int) -> list[SparseColumn]:
        """The first `width` columns."""
        self._close_batch()
        length = len(self._cells_by_row)
        positions = np.concatenate([positions for positions, _ in self._batches])
        by_column = np.argsort(positions, kind="stable")
        rows = np.repeat(np.arange(length), self._cells_by_row)[by_column]
        texts = pa.concat_arrays([texts for _, texts in self._batches]).take(by_column)
        starts = np.searchsorted(positions[by_column], np.arange(width + 1)).tolist()
        return [SparseColumn(length, rows[start:end], texts[start:end]) for start, end in pairwise(starts)]
