"""A fast approximation to the particle filter, for simulating thousands of participants at once.

If arm a is played t steps after a participant's first decision, the outcome's linear predictor is

    η = level[a] + d[a]·A[a]^t + S[a]·dose[a] + γ'z = x'β

where `level` is the rested predictor, d the starting offset, A the persistence, S the habituation at a dose
of 1, and z the regressors. This filter fixes A, σ and the other non-linear parameters at their prior medians.
What is left is a generalised linear model in β = (level, d, S, γ), whose posterior is kept normal by
Laplace's approximation after each outcome. A hurdle family adds to β the coefficients of the log-odds of a
positive outcome.

Searches for a design use it. A real trial never does.

An arm's dose is how much it has been played lately, from 0 to 1, and "rested" means at a dose of 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._policy.batch import of_arm
from rogue_bayes._policy.beliefs.particle_model import Observation, ParticleModel
from rogue_bayes._policy.beliefs.protocol import Later, WeightedDraws
from rogue_bayes._priors.covariances import matrix_root
from rogue_bayes._priors.predictive import Predictive
from rogue_bayes._rogue.dynamics import design_row, indicator, next_dose
from rogue_bayes._rogue.families import Family, family_named
from rogue_bayes._rogue.families.discrete import Bernoulli
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import applies

DRAWS = 32  # few, but fresh at each decision, so that their errors average out
_PARTS_OF_BETA = ("level", "d", "S", "gamma", "hurdle_level", "hurdle_gamma")
_SCORING_STEPS = 4
_CERTAINLY_POSITIVE = 40.0  # log-odds that leave only the amount of a hurdle's law


class LaplaceFilter:
    """A `Belief` for each participant of a batch, which is flattened to one axis. β ~ N(mean, root·root').

    Attributes:
        mean: (participant, coefficient).
        root: (participant, coefficient, coefficient).
    """

    def __init__(
        self, predictive: Predictive, population: Population, rng: np.random.Generator, batch: tuple[int, ...]
    ) -> None:
        self._rng = rng
        self._batch = batch
        self._model = ParticleModel(predictive, population)
        self._family = family_named(population.family)
        self._arms = len(population.arms)
        self._term_applies = applies(population.terms, population.arms)  # (arm, term)
        self._shared_dose = population.shared_dose
        self._medians = self._model.parameters(np.zeros((1, self._model.dimensions, 1)))
        self._A = self._medians["A"][0, :, 0]
        self._of_classes: dict[str, Any] = {}  # what an ordinal law needs besides η
        if population.classes:
            self._of_classes = {
                "classes": population.classes,
                "cutpoints": self._medians["cutpoints"].ravel(),
            }

        participants = int(np.prod(batch))
        in_prior, self._columns = _locate_beta(predictive)
        prior_root = matrix_root(predictive.covariance[np.ix_(in_prior, in_prior)])
        self.mean = np.tile(predictive.mean[in_prior], (participants, 1))
        self.root = np.tile(prior_root, (participants, 1, 1))
        self._dose = np.zeros((participants, self._arms))
        self._use = np.zeros((participants, self._arms))  # the dose from each arm's own plays
        self._context_sums = np.zeros((participants, self._arms, 1 + len(population.terms)))

    def arm_values(self, step: int, z: Floats, later: Later | None = None) -> WeightedDraws:
        """Draw β, and value the arms as the particle filter would with those draws as its particles."""
        beta = self._draw_beta()
        parameters = self._medians | {name: beta[:, columns] for name, columns in self._columns.items()}
        state = parameters["d"] * (self._A**step)[:, None] + parameters["S"] * self._dose[..., None]
        z = self._by_participant(z)
        values = self._model.law(parameters, state, z).mean()
        if later:
            added = later.added_dose(self._use, self._A)[..., None]
            effect = self._model.effect_on_later_outcomes(parameters, state, added, z, self._context_sums)
            values = values + (effect.mean(axis=-1, keepdims=True) if later.averaged else effect)
        return WeightedDraws(
            values=values.reshape(*self._batch, -1, DRAWS), weights=np.full((*self._batch, DRAWS), 1 / DRAWS)
        )

    def _draw_beta(self) -> Floats:
        """(participant, coefficient, draw). Everyone shares the normal deviates, in antithetic pairs."""
        participants, coefficients = self.mean.shape
        half = self._rng.standard_normal((coefficients, DRAWS // 2))
        beta = self.root.reshape(-1, coefficients) @ np.hstack([half, -half])
        beta = beta.reshape(participants, coefficients, DRAWS)
        beta += self.mean[..., None]
        return beta

    def _by_participant(self, z: Floats) -> Floats:
        return z.reshape(len(self.mean), z.shape[-1])

    def advance(self, arm: Ints) -> None:
        arm = np.reshape(arm, -1)
        self._use = next_dose(self._use, indicator(arm, self._arms), self._A)
        self._dose = next_dose(self._dose, indicator(arm, self._arms, self._shared_dose), self._A)

    def shift(self, name: str, change: Floats) -> None:
        """Add a known `change`, (*batch, arm), to every arm's "level" or "hurdle_level"."""
        self.mean[:, self._columns[name]] += change.reshape(-1, self._arms)

    def learn(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        """A hurdle's likelihood has two factors, which are taken in turn: the amount, and there being one."""
        observation = Observation(np.reshape(arm, -1), np.reshape(outcome, -1), self._by_participant(z))
        self._context_sums += observation.context(self._arms)
        observed = np.isfinite(observation.outcome)
        y = np.nan_to_num(observation.outcome)
        played = indicator(observation.arm, self._arms)
        z_of_arm = observation.z * self._term_applies[observation.arm]

        x = np.zeros_like(self.mean)
        x[:, : self._columns["gamma"].stop] = design_row(played, self._A**step, self._dose, z_of_arm)
        sigma = of_arm(self._medians["sigma"][..., 0], observation.arm) if self._family.has_sigma else 1.0
        shape = self._medians["shape"].item() if "shape" in self._medians else 1.0

        def law_of_amount(eta: Floats) -> Family:
            return self._family(
                eta, sigma=sigma, shape=shape, hurdle_eta=_CERTAINLY_POSITIVE, **self._of_classes
            )

        self._condition(x, y, observed & self._family.counted(y), law_of_amount)
        if self._family.two_part:
            self._condition(self._hurdle_row(x, played, z_of_arm), np.sign(y), observed, Bernoulli)

    def _hurdle_row(self, x: Floats, played: Floats, z_of_arm: Floats) -> Floats:
        """The row for the log-odds hurdle_level + loading·(d·A^t + S·dose) + hurdle_γ'z, from η's row x."""
        loading = self._medians["hurdle_loading"].item()
        row = np.zeros_like(x)
        for name in ("d", "S"):
            row[:, self._columns[name]] = loading * x[:, self._columns[name]]
        row[:, self._columns["hurdle_level"]] = played
        row[:, self._columns["hurdle_gamma"]] = z_of_arm
        return row

    def _condition(self, x: Floats, y: Floats, counts: Bools, law_at: Callable[[Floats], Family]) -> None:
        """Update β ~ N(m, RR') by one outcome y, whose law depends on η = x'β, for those whom it `counts`.

        With f = R'x, the prior of η has mean η₀ = x'm and variance v = f'f. Its posterior mode is η₀ + v·α,
        where α equals the likelihood's score at that mode. With I the Fisher information, scoring finds it by

            α ← α + (score − α) / (1 + v·I).

        Potter's square-root update about the mode, with g = 1 + v·I, is then

            m ← m + Rf·α        R ← R − Rff'·I/(g + √g).

        Vectors are (participant, coefficient), and scalars (participant,).
        """
        f = np.einsum("ni,nij->nj", x * counts[:, None], self.root)  # f = 0 changes nothing
        prior_eta = np.vecdot(x, self.mean)
        v = np.vecdot(f, f)

        law = law_at(prior_eta)
        # Heavy tails would stall a search that began far from the outcome, so begin at a Gaussian's answer.
        alpha = (y - prior_eta) / (v + law.variance()) if law.linear() else np.zeros_like(prior_eta)
        for _ in range(_SCORING_STEPS):
            law = law_at(prior_eta + v * alpha)
            change = (law.score(y) - alpha) / (1 + v * law.information())
            if not law.linear():
                # Under a link a full step can overshoot by orders of magnitude, so η moves by 1 at most.
                change = change / np.maximum(np.abs(v * change), 1)
            alpha = alpha + change

        information = law_at(prior_eta + v * alpha).information()
        g = 1 + v * information
        Rf = np.einsum("nij,nj->ni", self.root, f)
        self.mean = self.mean + Rf * alpha[:, None]
        self.root = self.root - np.einsum("ni,nj->nij", Rf * (information / (g + np.sqrt(g)))[:, None], f)


def _locate_beta(predictive: Predictive) -> tuple[list[int], dict[str, slice]]:
    """The positions of β's entries in the prior's vector, and the columns of each named part within β."""
    in_prior: list[int] = []
    columns = {}
    for name in _PARTS_OF_BETA:
        if name in predictive.layout:
            positions = range(len(predictive.mean))[predictive.layout[name]]
            columns[name] = slice(len(in_prior), len(in_prior) + len(positions))
            in_prior.extend(positions)
    return in_prior, columns
