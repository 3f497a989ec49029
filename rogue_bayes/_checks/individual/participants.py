"""Checks of the hierarchy: how participants are spread, and whether any one of them stands out.

Both look at two *traits* of a participant: their level, and their noise. A binary outcome has only a level.
For each trait a participant has a *z-score*, which is standard normal if the model is right:

    z = (deviation + w·evidence) / √(τ² + w²)

The deviation is how far their own parameter, averaged over the arms, is from the population's. Its variance
is τ² = τ_shared² + τ_separate²/arms, from the part that their arms share and the part that each has alone.
The evidence is what their n quantile residuals r say besides, as a standard normal, and w puts it on the
deviation's scale. With it, z also sees a trait that the model does not let vary.

    trait    deviation        τ_shared, τ_separate    evidence                  w
    level    resting state    tau_u, tau_v            Σr / √n                   typical σ / √n
    noise    log σ − μ_σ      tau_w, tau_s            Φ⁻¹(χ²_n cdf of Σr²)      1 / √(2n)

The resting state is a participant's level under an arm that has not been used lately, less the population's.
σ is their noise's standard deviation, and μ_σ is the population's mean of log σ. `self.log` is no logarithm,
but the trial's data.

z is worked out at every posterior draw, and its posterior mean is judged. That mean varies less than z does,
since the fit has seen the log, so the variance over the draws (what the fit *absorbs*) is subtracted.

A participant's noise is the same under the arms that are compared, and does not say which is best for them.
So a misfit in noise alone is graded as one of predictions, however large it is.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtr, ndtr, ndtri
from scipy.stats import lmoment

from rogue_bayes._checks import grades
from rogue_bayes._checks.grades import EFFECTS, PREDICTIONS, PRIORS, Misfit, graded
from rogue_bayes._checks.individual.base import Checker, NotApplicable, Residuals, membership
from rogue_bayes._checks.individual.discrepancies import (
    Discrepancies,
    covariance,
    error_of_variance,
    unabsorbed_variance,
)
from rogue_bayes._checks.result import Check, PlotData, Series
from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.findings import Finding
from rogue_bayes._fitting.effects import is_estimated, restricted_to
from rogue_bayes._randomization.marginal import marginal_effects
from rogue_bayes._rogue.families.base import TINY
from rogue_bayes._wording import checks as words

LEVEL, NOISE, COURSE = "level", "noise", "course"
SHAPES = ("width", "skew", "tails")  # in the order of `_shape_of`
FEWEST_PARTICIPANTS = 15  # for the shape of their spread
NORMAL_SAMPLES = 4000  # simulated, for the mean and covariance of a normal sample's shape
QUARTERS = 4
# A few rare events are far from normal, so a discrete outcome's z-scores get at least this variance.
LEAST_DISCRETE_VARIANCE = 0.5


class _ByParticipant(Checker):
    """The z-scores that both checks use, for the participants who have any row."""

    def prepare(self) -> None:
        # `present` holds positions in `log.participants`, and `row_owner` positions in `present`.
        self.present, self.row_owner, self.n = np.unique(self.person, return_inverse=True, return_counts=True)
        self.by_participant = membership(self.row_owner, len(self.present))
        self.traits = (LEVEL,) if self.family.binary else (LEVEL, NOISE)

    def trait_scores(self, block: Residuals) -> Floats:
        """z, (draw, trait, participant)."""
        scores = [self._level_score(block)]
        if NOISE in self.traits:
            scores.append(self._noise_score(block))
        return np.stack(scores, axis=1)

    def _level_score(self, block: Residuals) -> Floats:
        population = block.population
        typical_sigma = np.exp(population.mu_sigma.mean(axis=-1, keepdims=True))
        return self._z_score(
            deviation_by_arm=block.people.rest,
            tau_shared=population.tau_u,
            tau_separate=population.tau_v,
            evidence=block.normal @ self.by_participant / np.sqrt(self.n),
            w=typical_sigma / np.sqrt(self.n),
        )

    def _noise_score(self, block: Residuals) -> Floats:
        population = block.population
        sum_of_squares = block.normal**2 @ self.by_participant
        return self._z_score(
            deviation_by_arm=np.log(block.people.sigma) - population.mu_sigma[:, None],
            tau_shared=population.tau_w,
            tau_separate=population.tau_s,
            evidence=ndtri(np.clip(chdtr(self.n, sum_of_squares), TINY, 1 - TINY)),
            w=np.sqrt(0.5 / self.n),
        )

    def _z_score(
        self,
        *,
        deviation_by_arm: Floats,
        tau_shared: Floats,
        tau_separate: Floats,
        evidence: Floats,
        w: Floats,
    ) -> Floats:
        """(draw, participant), from deviations by (draw, participant, arm) and τs by (draw,)."""
        deviation = deviation_by_arm[:, self.present].mean(axis=-1)
        tau_squared = tau_shared**2 + tau_separate**2 / len(self.log.arms)
        return (deviation + w * evidence) / np.sqrt(tau_squared[:, None] + w**2)


class Spread(_ByParticipant):
    """Do the participants' z-scores have the shape of a standard normal sample?

    The discrepancies are each trait's width, skew and tails, less their means in simulated normal samples of
    the same size. Those samples also give their covariance, and the traits are independent. `Discrepancies`
    flags the largest if it is outside a simultaneous normal band.
    """

    name = "spread"
    title = "Spread between participants"

    def prepare(self) -> None:
        super().prepare()
        if len(self.present) < FEWEST_PARTICIPANTS:
            raise NotApplicable(words.too_few_for_spread(FEWEST_PARTICIPANTS))

    def measure(self, block: Residuals) -> None:
        shapes = _shape_of(self.trait_scores(block))  # (draw, trait, shape)
        self.keep(shapes=shapes.reshape(len(shapes), -1))

    def conclude(self) -> Check:
        normal_shapes = _shape_of(self.rng.standard_normal((NORMAL_SAMPLES, len(self.present))))
        expected = np.tile(normal_shapes.mean(axis=0), len(self.traits))
        total = block_diag(*(covariance(normal_shapes) for _ in self.traits))
        discrepancies = Discrepancies.from_draws(
            self.kept("shapes") - expected, total=total, rate=self.rate, rng=self.rng
        )
        trait_index, shape_index = divmod(discrepancies.worst, len(SHAPES))
        worst_trait = self.traits[trait_index]
        if discrepancies.flagged:
            finding = words.spread_misfits(worst_trait, SHAPES[shape_index], high=discrepancies.statistic > 0)
        else:
            finding = words.spread_fits(self.traits)
        misfit = self._graded(discrepancies)
        return self.judge(
            discrepancies,
            finding=finding,
            misfit=misfit,
            advice=self._advice(misfit.trait),
            plot=self._plot(discrepancies),
        )

    def _graded(self, discrepancies: Discrepancies) -> Misfit:
        """The grade is for the level whenever that matters, and otherwise for the clearest misfit."""
        gaps = discrepancies.clear_gaps  # the level's come first
        large = gaps[: len(SHAPES)].max() >= grades.LARGE_L_MOMENT
        at = int(gaps[: len(SHAPES)].argmax()) if large else discrepancies.worst
        trait_index, shape_index = divmod(at, len(SHAPES))
        trait = self.traits[trait_index]
        how_large = words.size_of_spread_misfit(trait, SHAPES[shape_index], float(discrepancies.mean[at]))
        return replace(graded(gaps[at], how_large, PRIORS if large else PREDICTIONS), trait=trait)

    def _advice(self, trait: str) -> Finding:
        if trait == NOISE and not self.family.has_sigma:
            return words.noise_cannot_vary(self.family.model)
        if trait == NOISE and self.fit.noise_was_pooled:
            return words.keep_pooled_noise()
        if trait == NOISE and not self.fit.spec.vary["sigma"]:
            return words.try_varying_noise()
        return words.look_for_subgroups()

    def _plot(self, discrepancies: Discrepancies) -> PlotData:
        x = np.arange(len(SHAPES), dtype=float)
        limit = np.full(len(SHAPES), discrepancies.limit)
        z_by_trait = discrepancies.z.reshape(len(self.traits), len(SHAPES))
        series = tuple(
            Series(trait, x, z, -limit, limit) for trait, z in zip(self.traits, z_by_trait, strict=True)
        )
        return PlotData("Shape of the spread", "Gap from the model (standard errors)", series, SHAPES)


def _shape_of(samples: Floats) -> Floats:
    """Log L-scale, L-skewness and L-kurtosis, from (..., participant) to (..., shape).

    Unlike ordinary moments, L-moments are near normal in small samples.
    """
    scale, skewness, kurtosis = lmoment(samples, order=[2, 3, 4], axis=-1)
    return np.stack([np.log(scale), skewness, kurtosis], axis=-1)


class Participants(_ByParticipant):
    """Is any one participant too far out, in a trait or in one quarter of their rows?

    A participant's *aspects* are their traits' z-scores, and Σr/√n over each quarter of their rows in order
    of time. The statistic is the largest of all the m aspects in the log, in standard errors. They are taken
    as independent normals, so the simultaneous band is Šidák's:

        limit = −Φ⁻¹((1 − (1 − rate)^(1/m)) / 2)        p = 1 − (1 − 2Φ(−|statistic|))^m
    """

    name = "participants"
    title = "Participants who fit badly"

    def prepare(self) -> None:
        super().prepare()
        self.trait_of = [*self.traits, *[COURSE] * QUARTERS]  # each aspect
        participants = len(self.present)
        first_row = np.searchsorted(self.row_owner, self.row_owner)  # of each row's participant
        quarter = QUARTERS * (np.arange(len(self.y)) - first_row) // self.n[self.row_owner]
        self.by_quarter = membership(quarter * participants + self.row_owner, QUARTERS * participants)
        self.quarter_rows = np.ones(len(self.y)) @ self.by_quarter

    def measure(self, block: Residuals) -> None:
        quarter_scores = block.normal @ self.by_quarter / np.sqrt(np.maximum(self.quarter_rows, 1))
        quarter_scores = quarter_scores.reshape(-1, QUARTERS, len(self.present))
        self.keep(aspects=np.concatenate([self.trait_scores(block), quarter_scores], axis=1))

    def conclude(self) -> Check:
        z = self._aspects_in_standard_errors()
        m = len(self.traits) * len(self.present) + np.count_nonzero(self.quarter_rows)
        limit = -ndtri((1 - (1 - self.rate) ** (1 / m)) / 2)

        worst_aspect = np.abs(z).argmax(axis=0)  # of each participant
        worst_z = z[worst_aspect, np.arange(len(self.present))]
        worst_first = np.argsort(-np.abs(worst_z))
        statistic = worst_z[worst_first[0]]

        ids = tuple(self.log.participants[at] for at in self.present)
        outside = [at for at in worst_first if abs(worst_z[at]) > limit]
        if outside:
            finding = words.participants_misfit(
                participant_ids=[ids[at] for at in outside],
                misfits=[self._misfit(int(worst_aspect[at]), high=bool(worst_z[at] > 0)) for at in outside],
                checked=len(ids),
            )
        else:
            finding = words.participants_fit(self.traits)
        band = np.full(len(ids), limit)
        series = Series("", np.arange(len(ids), dtype=float), worst_z, -band, band)
        return self.judge_statistic(
            statistic,
            limit=limit,
            p_value=1 - (1 - 2 * ndtr(-abs(statistic))) ** m,
            finding=finding,
            misfit=replace(
                self._graded(np.abs(z) > limit), trait=self.trait_of[worst_aspect[worst_first[0]]]
            ),
            advice=words.look_at_participants_rows(),
            plot=PlotData("Participant", "Largest gap (standard errors)", (series,), categories=ids),
        )

    def _graded(self, outside: Bools) -> Misfit:
        """By the share of rows that those who fit badly have, and by what they do to the effects.

        `outside` is (aspect, participant).
        """
        fits_badly = outside.any(axis=0)[self.row_owner]  # by row
        share = float(fits_badly.mean())
        shift = self._shift_without(fits_badly) if 0 < share < 1 else None
        is_noise = [trait == NOISE for trait in self.trait_of]
        off_in_mean = np.delete(outside, is_noise, axis=0).any(axis=0)[self.row_owner]
        grade: grades.Grade = PREDICTIONS
        if shift is not None and shift >= grades.LARGE_SHIFT:
            grade = EFFECTS
        elif off_in_mean.mean() >= grades.LARGE_SHARE_OF_ROWS:
            grade = PRIORS
        return graded(share, words.size_of_participants_misfit(share, shift), grade)

    def _shift_without(self, rows: Bools) -> float | None:
        """The most that WCLS's effects move without these rows, in standard errors. It needs no new fit."""
        with_all = marginal_effects(self.log)
        shifts = [
            abs(without.estimate - with_all[arm].estimate) / without.se
            for arm, without in marginal_effects(restricted_to(self.log, ~rows)).items()
            if is_estimated(without.as_estimate()) and is_estimated(with_all[arm].as_estimate())
        ]
        return max(shifts, default=None)

    def _aspects_in_standard_errors(self) -> Floats:
        """Posterior mean / √(1 − the variance that the fit absorbs), by (aspect, participant)."""
        aspects = self.kept("aspects")
        absorbed = aspects.var(axis=0, ddof=1)
        error = error_of_variance(absorbed, len(aspects))
        variance = unabsorbed_variance(np.ones_like(absorbed), absorbed, error)
        if self.family.discrete:
            variance = np.maximum(variance, LEAST_DISCRETE_VARIANCE)
        return aspects.mean(axis=0) / np.sqrt(variance)

    def _misfit(self, aspect: int, high: bool) -> Finding:
        if aspect < len(self.traits):
            return words.unusual_trait(self.traits[aspect], high)
        return words.unusual_quarter(quarter=aspect - len(self.traits) + 1, high=high)
