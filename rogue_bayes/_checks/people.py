"""Checks of the hierarchy: how participants are spread, and whether any one of them stands out."""

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtr, ndtr, ndtri

from rogue_bayes._checks.gaps import Gaps, free_variance, variance_error
from rogue_bayes._checks.probe import NotApplicable, Probe, grouping, tally
from rogue_bayes._checks.residuals import SMALLEST_TAIL, Residuals
from rogue_bayes._checks.result import Check, PlotData, Series
from rogue_bayes._core.arrays import Floats

FIFTHS = ("lowest", "second", "middle", "fourth", "highest")
QUARTERS = ("first", "second", "third", "last")
FEWEST_PARTICIPANTS = 15
NAMES_SHOWN = 5


class _ByPerson(Probe):
    def prepare(self) -> None:
        self.present, self.index, self.rows = np.unique(self.person, return_inverse=True, return_counts=True)
        self.people = grouping(self.index, len(self.present))
        self.traits = ("level",) if self.family == "bernoulli" else ("level", "noise")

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
        below = np.clip(chdtr(self.rows, block.normal**2 @ self.people), SMALLEST_TAIL, 1 - SMALLEST_TAIL)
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
        fifth = np.minimum(5 * ndtr(self.standing(block)), 4).astype(np.int64)
        self.keep(counts=tally(fifth.reshape(-1, len(self.present)), 5).reshape(len(fifth), -1))

    def conclude(self) -> Check:
        expected = len(self.present) / 5
        total = block_diag(*[expected * (np.eye(5) - 1 / 5)] * len(self.traits))
        gaps = Gaps.from_draws(self.kept("counts") - expected, total, self.rate, self.rng)
        counts, margin = (expected + gaps.mean).reshape(-1, 5), gaps.margin.reshape(-1, 5)
        series = tuple(
            Series(
                trait, np.arange(5.0), counts[at], np.maximum(expected - margin[at], 0), expected + margin[at]
            )
            for at, trait in enumerate(self.traits)
        )
        trait, fifth = divmod(gaps.worst, 5)
        shares_sigma = self.traits[trait] == "noise" and not self.fit.spec.vary["sigma"]
        return self.judge(
            gaps,
            ok=f"Participants differ in {' and '.join(self.traits)} as the model's population does.",
            flagged=f"By their {self.traits[trait]}, about {counts[trait, fifth]:.0f} participants fall in "
            f"the {FIFTHS[fifth]} fifth of the model's population, where {expected:.0f} should.",
            advice='Let the noise differ between participants, with vary={"sigma": True}.'
            if shares_sigma
            else "Look for subgroups, and add a covariate that separates them. Until then, priors made "
            "from this fit describe new participants only roughly.",
            plot=PlotData("Fifth of the model's population", "Participants", series, FIFTHS),
        )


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
        if self.family in ("bernoulli", "negative_binomial"):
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
