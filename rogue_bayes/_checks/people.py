"""Checks of the hierarchy: how participants are spread, and whether any one of them stands out."""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtr, ndtr, ndtri
from scipy.stats import lmoment

from rogue_bayes._checks.gaps import Gaps, covariance, free_variance, variance_error
from rogue_bayes._checks.probe import NotApplicable, Probe, Residuals, grouping
from rogue_bayes._checks.result import Check, PlotData, Series
from rogue_bayes._core.arrays import Floats
from rogue_bayes._rogue.families.base import TINY

# What a low and a high value of each mean.
SHAPES = {
    "width": ("differ less", "differ more"),
    "skew": ("are more skewed towards low values", "are more skewed towards high values"),
    "tails": ("are more split into groups", "include more extreme cases"),
}
SIMULATIONS = 4000
QUARTERS = ("first", "second", "third", "last")
FEWEST_PARTICIPANTS = 15
NAMES_SHOWN = 5


class _ByPerson(Probe):
    def prepare(self) -> None:
        self.present, self.index, self.rows = np.unique(self.person, return_inverse=True, return_counts=True)
        self.people = grouping(self.index, len(self.present))
        self.traits = ("level",) if self.family.binary else ("level", "noise")

    def standing(self, block: Residuals) -> Floats:
        """(draw, trait, participant): each person's place in the population, standard normal if all is well.

        It adds what their residuals say to their own parameter, so that it also sees a trait that the model
        does not let vary.
        """
        population, arms, root_rows = block.population, len(self.log.arms), np.sqrt(self.rows)

        def combined(own: Floats, outer: Floats, inner: Floats, residual: Floats, weight: Floats) -> Floats:
            variance = (outer**2 + inner**2 / arms)[:, None]
            return (own[:, self.present].mean(axis=-1) + weight * residual) / np.sqrt(variance + weight**2)

        typical_sigma = np.exp(population.mu_sigma.mean(axis=-1, keepdims=True))
        excess = block.normal @ self.people / root_rows
        level = combined(
            block.people.rest, population.tau_u, population.tau_v, excess, typical_sigma / root_rows
        )
        if "noise" not in self.traits:
            return level[:, None]
        below = np.clip(chdtr(self.rows, block.normal**2 @ self.people), TINY, 1 - TINY)
        log_sigma = np.log(block.people.sigma) - population.mu_sigma[:, None]
        noise = combined(
            log_sigma, population.tau_w, population.tau_s, ndtri(below), np.sqrt(0.5 / self.rows)
        )
        return np.stack([level, noise], axis=1)


class Spread(_ByPerson):
    name, title = "spread", "Spread between participants"

    def prepare(self) -> None:
        super().prepare()
        if len(self.present) < FEWEST_PARTICIPANTS:
            raise NotApplicable(f"It needs {FEWEST_PARTICIPANTS} participants to see how they are spread.")

    def measure(self, block: Residuals) -> None:
        self.keep(shapes=_shape(self.standing(block)).reshape(len(block.score), -1))

    def conclude(self) -> Check:
        normal, traits = _shape(self.rng.standard_normal((SIMULATIONS, len(self.present)))), len(self.traits)
        departures = self.kept("shapes") - np.tile(normal.mean(axis=0), traits)
        gaps = Gaps.from_draws(departures, block_diag(*[covariance(normal)] * traits), self.rate, self.rng)
        z, band = (gaps.mean / gaps.se).reshape(traits, -1), np.full(len(SHAPES), gaps.limit)
        series = tuple(
            Series(trait, np.arange(3.0), z[at], -band, band) for at, trait in enumerate(self.traits)
        )
        trait, shape = divmod(gaps.worst, len(SHAPES))
        departure = list(SHAPES.values())[shape][gaps.statistic > 0]
        shares_sigma = self.family.has_sigma and not self.fit.spec.vary["sigma"]
        return self.judge(
            gaps,
            ok=f"Participants differ in {' and '.join(self.traits)} as the model's population does.",
            flagged=f"In their {self.traits[trait]}, participants {departure} than the model's population "
            "allows.",
            advice='Let the noise differ between participants, with vary={"sigma": True}.'
            if shares_sigma and self.traits[trait] == "noise"
            else "Look for subgroups, and add a covariate that separates them. Until then, priors made from "
            "this fit describe new participants only roughly.",
            plot=PlotData(
                "Shape of the spread", "Gap from the model (standard errors)", series, tuple(SHAPES)
            ),
        )


def _shape(values: Floats) -> Floats:
    """Log L-scale, L-skewness and L-kurtosis. Unlike moments, they are near normal in small samples."""
    scale, skew, tails = lmoment(values, order=[2, 3, 4], axis=-1)
    return np.stack([np.log(scale), skew, tails], axis=-1)


class Participants(_ByPerson):
    name, title = "participants", "Participants who fit badly"

    def prepare(self) -> None:
        super().prepare()
        position = np.arange(len(self.y)) - np.searchsorted(self.index, self.index)
        self.quarters = grouping(
            4 * position // self.rows[self.index] * len(self.rows) + self.index, 4 * len(self.rows)
        )
        self.quarter_rows = np.ones(len(self.y)) @ self.quarters

    def measure(self, block: Residuals) -> None:
        course = block.normal @ self.quarters / np.sqrt(np.maximum(self.quarter_rows, 1))
        self.keep(aspects=np.concatenate([self.standing(block), course.reshape(len(course), 4, -1)], axis=1))

    def conclude(self) -> Check:
        aspects = self.kept("aspects")
        absorbed = aspects.var(axis=0, ddof=1)
        variance = free_variance(np.ones(1), absorbed, variance_error(absorbed, len(aspects)))
        if self.family.discrete:
            variance = np.maximum(variance, 0.5)  # a few rare events are far from normal
        z = aspects.mean(axis=0) / np.sqrt(variance)
        tests = len(self.traits) * len(self.rows) + np.count_nonzero(self.quarter_rows)
        limit = -ndtri((1 - (1 - self.rate) ** (1 / tests)) / 2)
        aspect = np.abs(z).argmax(axis=0)
        own = z[aspect, np.arange(len(aspect))]
        order, names = np.argsort(-np.abs(own)), tuple(self.log.participants[at] for at in self.present)
        outside = [
            f"{names[at]} ({self._fault(aspect[at], own[at])})" for at in order if abs(own[at]) > limit
        ]
        more = f"; and {len(outside) - NAMES_SHOWN} more" * (len(outside) > NAMES_SHOWN)
        band = np.full(len(own), limit)
        return self.result(
            own[order[0]],
            limit,
            1 - (1 - 2 * ndtr(-abs(own[order[0]]))) ** tests,
            f"The model fits {len(outside)} of the {len(own)} participants badly: "
            f"{'; '.join(outside[:NAMES_SHOWN])}{more}."
            if outside
            else f"No participant stands out in {', '.join(self.traits)} or course over time.",
            "Look at their rows for a lost device, a dropout or a recording error. Fit again without them "
            "to see whether the effects change, and report both fits.",
            PlotData(
                "Participant",
                "Largest gap (standard errors)",
                (Series("", np.arange(len(own), dtype=float), own, -band, band),),
                names,
            ),
        )

    def _fault(self, aspect: int, z: float) -> str:
        direction = "high" if z > 0 else "low"
        if aspect < len(self.traits):
            return f"unusually {direction} {self.traits[aspect]}"
        return f"{direction} in their {QUARTERS[aspect - len(self.traits)]} quarter"
