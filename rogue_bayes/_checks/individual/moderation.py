"""The check of whether a covariate changes an arm's effect, which the model allows only for a moderator.

The *log* is the trial's data. An *arm* is what a row was sent, and its *effect* is its outcome less that of
the *baseline* arm. A *moderator* is a covariate that the model gives a slope of its own under each arm.

A *term* is a numeric covariate, or one level of a categorical one. Let z[:, j] be term j, standardised, and
centred within each arm. With sums over the rows of arm a,

    U[a, j] = Σ score·z[:, j]        G[a] = z'·diag(information)·z        b[a, j] = U[a, j] / G[a][j, j]

The score is the log density's derivative with respect to the linear predictor's state, and the information is
its variance. So b is the weighted slope of the residuals on one term, on the predictor's scale. There is a
discrepancy for each active arm and term: that slope, less the same slope under the baseline, which is arm 0.

    g[a, j] = b[a, j] − b[0, j],    or    g = Σ_a W[a]·U[a],    with the covariance    V = Σ_a W[a]·G[a]·W[a]'

`Discrepancies` takes from V what the fit absorbs by having seen the log, and flags the largest g if it is
outside a simultaneous normal band.
"""

import numpy as np

from rogue_bayes._checks.individual.base import FEWEST_EVENTS, FEWEST_ROWS, Checker, NotApplicable, Residuals
from rogue_bayes._checks.individual.discrepancies import Discrepancies
from rogue_bayes._checks.result import Check, PlotData, Series
from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._model.terms import covariate_terms, regressors_at_rows
from rogue_bayes._rogue.regressors import moderators_of
from rogue_bayes._wording import checks as words

FEWEST_EFFECTIVE_ROWS = FEWEST_ROWS / 2
ROUNDING = 1e-12  # a term with this share of the largest one's information is constant


class Moderation(Checker):
    """Tests every covariate that is not already a moderator."""

    name = "moderation"
    title = "Effects that depend on a covariate"

    def prepare(self) -> None:
        moderators = moderators_of(self.fit.population.terms)
        covariates = [name for name in self.log.covariates if name not in moderators]
        if not covariates:
            reason = words.every_covariate_moderates() if moderators else words.no_covariate_to_check()
            raise NotApplicable(reason)
        self.terms = tuple(term for name in covariates for term in covariate_terms(self.log, name))
        z = regressors_at_rows(self.log, self.terms) / [term.spread for term in self.terms]
        self.rows_by_arm = [np.flatnonzero(self.arm == arm) for arm in range(len(self.log.arms))]
        self.z_by_arm = [z[rows] - z[rows].mean(axis=0) for rows in self.rows_by_arm]  # each (row, term)
        self.information_sum = np.zeros(len(self.y))  # over the draws

    def measure(self, block: Residuals) -> None:
        self.information_sum += block.information.sum(axis=0)
        U = [block.score[:, rows] @ z for rows, z in zip(self.rows_by_arm, self.z_by_arm, strict=True)]
        self.keep(U=np.stack(U, axis=1), slope=block.slope.mean(axis=1))

    def conclude(self) -> Check:
        discrepancies, arm, term = self._compare_slopes()
        worst = self.terms[term[discrepancies.worst]]
        if discrepancies.flagged:
            finding = words.covariate_moderates(
                self.log.arms[arm[discrepancies.worst]],
                covariate=self.log.info.covariate_label(str(worst.covariate)),
                level=worst.level,
                change=float(discrepancies.mean[discrepancies.worst] / worst.spread),
                scale=self.family.predictor_scale.format(self.units.scale),
            )
        else:
            covariates = dict.fromkeys(str(each.covariate) for each in self.terms)
            finding = words.no_covariate_moderates(list(covariates))
        advice = words.try_moderator(str(worst.covariate))
        plot = self._plot(discrepancies, arm, term)
        # The change in the effect from one standard deviation below the covariate's mean to one above.
        gap = 2 * discrepancies.clear_gaps.max() * abs(self.kept("slope").mean())
        misfit = self.gap_in_means(gap, words.EFFECT_IN_PARTS)
        return self.judge(discrepancies, finding=finding, misfit=misfit, advice=advice, plot=plot)

    def _compare_slopes(self) -> tuple[Discrepancies, Ints, Ints]:
        """The discrepancies, and the arm and the term of each."""
        U = self.kept("U")  # (draw, arm, term)
        draws, arms, terms = U.shape
        information = self.information_sum / draws
        G = np.array(
            [(z.T * information[rows]) @ z for rows, z in zip(self.rows_by_arm, self.z_by_arm, strict=True)]
        )
        precision = np.diagonal(G, axis1=1, axis2=2)  # of each slope b, (arm, term)

        usable = self._slope_is_near_normal(precision)
        is_active = np.arange(arms) > 0
        arm, term = np.nonzero(usable & usable[0] & is_active[:, None])
        if not len(arm):
            raise NotApplicable(words.no_covariate_varies_enough())

        each = np.arange(len(arm))
        W = np.zeros((len(arm), arms, terms))  # (discrepancy, arm, term)
        W[each, arm, term] = 1 / precision[arm, term]
        W[each, 0, term] = -1 / precision[0, term]
        g = np.einsum("dat,gat->dg", U, W)
        V = np.einsum("gai,aij,haj->gh", W, G, W, optimize=True)
        return Discrepancies.from_draws(g, total=V, rate=self.rate, rng=self.rng), arm, term

    def _slope_is_near_normal(self, precision: Floats) -> Bools:
        """By (arm, term). It is not for a rare level, a term that one row dominates, or too few events."""
        total_square = np.array([(z**2).sum(axis=0) for z in self.z_by_arm])
        largest_square = np.array([(z**2).max(axis=0) for z in self.z_by_arm])
        usable = total_square >= FEWEST_EFFECTIVE_ROWS * largest_square
        usable &= precision > ROUNDING * precision.max()
        if not self.family.has_sigma:
            usable &= precision > FEWEST_EVENTS * largest_square
        return usable

    def _plot(self, discrepancies: Discrepancies, arm: Ints, term: Ints) -> PlotData:
        series = []
        for index in np.unique(arm):
            of_arm = arm == index
            limit = np.full(of_arm.sum(), discrepancies.limit)
            x = term[of_arm].astype(float)
            series.append(Series(self.log.arms[index], x, discrepancies.z[of_arm], -limit, limit))
        return PlotData(
            x_label="Covariate",
            y_label="Change in the effect (standard errors)",
            series=tuple(series),
            categories=tuple(each.name for each in self.terms),
        )
