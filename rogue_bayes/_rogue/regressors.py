"""The z of the model: covariates and the time trend, shared by all arms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Floats, Ints


@dataclass(frozen=True)
class Term:
    """One column of z, in the user's units: its value minus `center`.

    The value is a numeric covariate, the indicator of one `level` of a categorical one (whose first level is
    its `reference`), or, where `covariate` is None, the number of decisions since entry. `spread` is the
    standard deviation in the pilot, or for the trend the pilot's length.
    """

    covariate: str | None
    center: float
    spread: float
    level: str | None = None
    reference: str | None = None

    def values(self, recorded: Any) -> Floats:
        """The column, from the covariate's values or, for a term in time, the decisions since entry."""
        return (recorded if self.level is None else recorded == self.level) - self.center

    @property
    def name(self) -> str:
        if self.covariate is None:
            return "(trend)"
        return self.covariate if self.level is None else f"{self.covariate}[{self.level}]"


def regressor_matrix(terms: Sequence[Term], covariates: Mapping[str, NDArray[Any]], step: Ints) -> Floats:
    """z, with the shape of `step` and a last axis over terms."""
    z = np.empty((*np.shape(step), len(terms)))
    for column, term in enumerate(terms):
        z[..., column] = term.values(step if term.covariate is None else covariates[term.covariate])
    return z
