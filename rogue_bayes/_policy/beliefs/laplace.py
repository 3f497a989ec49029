"""A quick stand-in for the particle filter, for simulating thousands of participants at once.

It takes A, σ and the other non-linear parameters at their typical values. What is left is a generalised
linear model, whose belief is kept normal by Laplace's approximation after each outcome.
"""

from collections.abc import Callable

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.batch import of_arm
from rogue_bayes._policy.beliefs.particle_model import Observation, ParticleModel
from rogue_bayes._policy.beliefs.protocol import Cloud, lasting_use
from rogue_bayes._priors.gaussians import matrix_root
from rogue_bayes._priors.predictive import Predictive
from rogue_bayes._rogue.dynamics import design_row, indicator, next_dose
from rogue_bayes._rogue.families import Family, family_named
from rogue_bayes._rogue.families.discrete import Bernoulli
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import applies

DRAWS = 32  # fresh at each decision, so that their errors average out
_LINEAR = ("level", "d", "S", "gamma", "hurdle_level", "hurdle_gamma")
_NEWTON_STEPS = 4
_CERTAIN = 40.0  # log-odds


class LaplaceFilter:
    """Arrays are (participant, ...), with the batch flattened."""

    def __init__(
        self, predictive: Predictive, population: Population, rng: np.random.Generator, batch: tuple[int, ...]
    ) -> None:
        self._model, self._family = ParticleModel(predictive, population), family_named(population.family)
        self._typical = self._model.parameters(np.zeros((1, self._model.dimensions, 1)))
        self._A, self._applies = self._typical["A"][0, :, 0], applies(population.terms, population.arms)
        self._rng, self._batch, self._shared_dose = rng, batch, population.shared_dose
        self._places: dict[str, slice] = {}
        kept: list[int] = []
        for name in filter(predictive.layout.__contains__, _LINEAR):
            entries = range(len(predictive.mean))[predictive.layout[name]]
            self._places[name] = slice(len(kept), len(kept) + len(entries))
            kept += entries
        count = int(np.prod(batch))
        self.mean = np.tile(predictive.mean[kept], (count, 1))
        self.root = np.tile(matrix_root(predictive.covariance[np.ix_(kept, kept)]), (count, 1, 1))
        self._dose = self._use = np.zeros((count, len(self._A)))
        self._contexts = np.zeros((count, len(self._A), 1 + len(population.terms)))

    def expected(self, step: int, z: Floats, later: float = 0) -> Cloud:
        count, size = self.mean.shape
        half = self._rng.standard_normal((size, DRAWS // 2))
        draws = (self.root.reshape(-1, size) @ np.hstack([half, -half])).reshape(count, size, DRAWS)
        draws += self.mean[..., None]
        parameters = self._typical | {name: draws[:, place] for name, place in self._places.items()}
        state = parameters["d"] * (self._A**step)[:, None] + parameters["S"] * self._dose[..., None]
        z = z.reshape(count, z.shape[-1])
        values = self._model.law(parameters, state, z).mean()
        if later:
            lasting = lasting_use(self._use, self._A, later)[..., None]
            values = values + self._model.aftermath(parameters, state, lasting, z, self._contexts)
        return Cloud(values.reshape(*self._batch, -1, DRAWS), np.full((*self._batch, DRAWS), 1 / DRAWS))

    def advance(self, arm: Ints) -> None:
        arm, arms = np.reshape(arm, -1), len(self._A)
        self._use = next_dose(self._use, indicator(arm, arms), self._A)
        self._dose = next_dose(self._dose, indicator(arm, arms, self._shared_dose), self._A)

    def learn(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        seen = Observation(
            np.reshape(arm, -1), np.reshape(outcome, -1), z.reshape(len(self.mean), z.shape[-1])
        )
        self._contexts += seen.context(len(self._A))
        known, y = np.isfinite(seen.outcome), np.nan_to_num(seen.outcome)
        chosen, own = indicator(seen.arm, len(self._A)), seen.z * self._applies[seen.arm]
        row = np.zeros_like(self.mean)
        row[:, : self._places["gamma"].stop] = design_row(chosen, self._A**step, self._dose, own)
        sigma = of_arm(self._typical["sigma"][..., 0], seen.arm) if self._family.has_sigma else 1.0
        shape = self._typical["shape"].item() if "shape" in self._typical else 1.0
        # A hurdle's likelihood is that of the amount, if there is one, times that of there being one.
        self._condition(
            row, y, known & self._family.counted(y), lambda eta: self._family(eta, sigma, shape, _CERTAIN)
        )
        if self._family.two_part:
            state, row = row, np.zeros_like(row)
            for place in (self._places["d"], self._places["S"]):
                row[:, place] = self._typical["hurdle_loading"].item() * state[:, place]
            row[:, self._places["hurdle_level"]], row[:, self._places["hurdle_gamma"]] = chosen, own
            self._condition(row, np.sign(y), known, Bernoulli)

    def _condition(
        self, row: Floats, y: Floats, counted: np.ndarray, law: Callable[[Floats], Family]
    ) -> None:
        """Find the predictor's posterior mode by Fisher scoring, then make Potter's update about it."""
        projected = np.einsum("ni,nij->nj", row * counted[:, None], self.root)
        prior, variance = np.vecdot(row, self.mean), np.vecdot(projected, projected)
        at = law(prior)
        # The mode is prior + variance·pull. Heavy tails would stall a search that began far from the outcome.
        pull = (y - prior) / (variance + at.variance()) if at.linear() else np.zeros_like(prior)
        for _ in range(_NEWTON_STEPS):
            at = law(prior + variance * pull)
            change = (at.score(y) - pull) / (1 + variance * at.information())
            # Under a link, a full step can overshoot by orders of magnitude.
            pull = pull + (change if at.linear() else change / np.maximum(np.abs(variance * change), 1))
        information = law(prior + variance * pull).information()
        direction, gain = np.einsum("nij,nj->ni", self.root, projected), 1 + variance * information
        self.mean = self.mean + direction * pull[:, None]
        shrunk = direction * (information / (gain + np.sqrt(gain)))[:, None]
        self.root = self.root - np.einsum("ni,nj->nij", shrunk, projected)
