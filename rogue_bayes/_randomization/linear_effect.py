"""One comparison's effect as a linear function of its moderators, and the tests that follow from it.

    effect(x) = β_0 + Σ_k β_k·(x_k − mean x_k)        so any figure is c'β, with standard error √(c'Vc)

V is kept as each participant's influence d_i, for which V = Σ d_i·d_i'. That also gives the covariance of
two effects that came from separate regressions on the same people.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from rogue_bayes._core.arrays import Floats


@dataclass(frozen=True, eq=False)
class LinearEffect:
    beta: Floats  # the effect at the moderators' means, and then its slope in each of their columns
    influence: Floats  # (participant of the log, coefficient). A column is NaN if it has no variance.
    means: Mapping[str, float]  # of the moderators' columns, in the order of the slopes
    columns_of: Mapping[str, Sequence[str]]  # each moderator's columns. A category has several.
    freedom: int  # degrees of freedom
    rows: int  # the decisions at which both sides of the comparison were possible

    def less(self, other: "LinearEffect") -> "LinearEffect":
        """The difference from another effect of the same regression."""
        return replace(self, beta=self.beta - other.beta, influence=self.influence - other.influence)

    def turned_round(self) -> "LinearEffect":
        return replace(self, beta=-self.beta, influence=-self.influence)

    def at(self, values: Mapping[str, float]) -> Floats:
        """c, for the effect where some columns have these values, and the others their means."""
        return np.array([1.0, *(values.get(column, mean) - mean for column, mean in self.means.items())])

    def slope(self, column: str) -> Floats:
        """c, for the slope in one column."""
        return np.array([0.0, *(each == column for each in self.means)])

    def influence_on(self, c: Floats) -> Floats:
        """Each participant's influence on c'β. A coefficient that c leaves out cannot make it NaN."""
        return self.influence[:, c != 0] @ c[c != 0]

    def p_of_no_effect(self) -> float:
        """For the effect being zero at every value of the moderators."""
        return self._hotelling(list(range(len(self.beta))))

    def p_of_no_moderation(self, moderator: str) -> float:
        """For all of this moderator's slopes being zero."""
        columns = list(self.means)
        return self._hotelling([1 + columns.index(column) for column in self.columns_of[moderator]])

    def _hotelling(self, chosen: list[int]) -> float:
        """Hotelling's test that q chosen coefficients are all zero, as in Liao et al. (2016).

        With ν degrees of freedom and T² = β'V⁻¹β, the statistic T²·ν / (q·(ν + q − 1)) is F(q, ν).
        """
        d = self.influence[:, chosen]
        se = np.linalg.norm(d, axis=0)
        if not (se > 0).all():
            return math.nan
        q = len(chosen)
        nu = self.freedom
        # In standard errors, so that the moderators' units have no say in what the pseudo-inverse drops.
        t = self.beta[chosen] / se
        correlation = (d / se).T @ (d / se)
        t_squared = t @ np.linalg.pinv(correlation, hermitian=True) @ t
        return float(fdtrc(q, nu, t_squared * nu / (q * (nu + q - 1))))
