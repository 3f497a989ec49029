"""Whether a covariate changes an effect, which the model allows only for a moderator."""

import numpy as np

from rogue_bayes._checks.gaps import Gaps
from rogue_bayes._checks.probe import FEWEST_ROWS, NotApplicable, Probe, Residuals
from rogue_bayes._checks.result import Check, PlotData, Series
from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import number
from rogue_bayes._model.terms import covariate_terms, regressors_at_rows
from rogue_bayes._rogue.regressors import moderators_of


class Moderation(Probe):
    """The residuals' slope on each covariate under an arm, less their slope under the baseline."""

    name, title = "moderation", "Effects that depend on a covariate"

    def prepare(self) -> None:
        moderators = moderators_of(self.fit.population.terms)
        others = [name for name in self.log.covariates if name not in moderators]
        if not others:
            raise NotApplicable(
                "Every covariate is already a moderator."
                if moderators
                else "The log has no covariate. Name any that may say when a prompt works, with --covariate."
            )
        self.terms = tuple(term for name in others for term in covariate_terms(self.log, name))
        z = regressors_at_rows(self.log, self.terms) / [term.spread for term in self.terms]
        self.rows = [np.flatnonzero(self.arm == arm) for arm in range(len(self.log.arms))]
        self.z = [z[rows] - z[rows].mean(axis=0) for rows in self.rows]
        self.information = np.zeros(len(self.y))

    def measure(self, block: Residuals) -> None:
        self.information += block.information.sum(axis=0)
        self.keep(
            score=np.stack(
                [block.score[:, rows] @ z for rows, z in zip(self.rows, self.z, strict=True)], axis=1
            )
        )

    def conclude(self) -> Check:
        score, arms, count = self.kept("score"), len(self.rows), len(self.terms)
        information = self.information / len(score)
        grams: list[Floats] = [z.T * information[rows] @ z for rows, z in zip(self.rows, self.z, strict=True)]
        leverage = np.array([np.diag(gram) for gram in grams])
        # A rare level, or a column that one row dominates, gives a slope that is far from normal.
        spread_out = [(z**2).sum(axis=0) >= FEWEST_ROWS / 2 * (z**2).max(axis=0) for z in self.z]
        events = (
            FEWEST_ROWS / 4 * np.array([(z**2).max(axis=0) for z in self.z]) * (not self.family.has_sigma)
        )
        enough = spread_out & (leverage > np.maximum(events, 1e-12 * leverage.max()))
        arm, term = np.nonzero(enough & enough[0] & (np.arange(arms) > 0)[:, None])
        if not len(arm):
            raise NotApplicable("No covariate varies over enough rows under both an arm and the baseline.")
        weights, each = np.zeros((len(arm), arms, count)), np.arange(len(arm))
        weights[each, arm, term], weights[each, 0, term] = 1 / leverage[arm, term], -1 / leverage[0, term]
        total = np.einsum("gai,aij,haj->gh", weights, np.array(grams), weights, optimize=True)
        gaps = Gaps.from_draws(np.einsum("dat,gat->dg", score, weights), total, self.rate, self.rng)
        worst, z, band = self.terms[term[gaps.worst]], gaps.mean / gaps.se, np.full(len(arm), gaps.limit)
        series = tuple(
            Series(
                self.log.arms[a], term[arm == a].astype(float), z[arm == a], -band[arm == a], band[arm == a]
            )
            for a in np.unique(arm)
        )
        step = (
            f"for each unit of {worst.covariate}"
            if worst.level is None
            else f"where {worst.covariate} is {worst.level}"
        )
        names = ", ".join(dict.fromkeys(str(each.covariate) for each in self.terms))
        return self.judge(
            gaps,
            ok=f"No arm's effect clearly rises or falls with any of: {names}.",
            flagged=f"The effect of {self.log.arms[arm[gaps.worst]]} depends on {worst.covariate}, and the "
            f"model says that it does not. On the scale of {self.family.predictor_scale.format(self.label)}, "
            f"it changes by about {number(gaps.mean[gaps.worst] / worst.spread, 2)} {step}.",
            advice=f"Fit again with --moderator {worst.covariate} (moderators= in read_log). The average "
            "effect hides this, and a policy made from this fit cannot use it.",
            plot=PlotData(
                "Covariate",
                "Change in the effect (standard errors)",
                series,
                tuple(each.name for each in self.terms),
            ),
        )
