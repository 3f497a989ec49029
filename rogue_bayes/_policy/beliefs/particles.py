"""A belief about any outcome: a resample-move particle filter (Gilks and Berzuini 2001; Chopin 2002).

A particle is one value of a participant's fixed parameters. It is held as `scores`, which are standard normal
under the prior, and `ParticleModel` turns those into parameters. Its `state`, how far each arm's predictor is
from rest, follows from its parameters and the arms that were played.

Each outcome multiplies a particle's weight by its likelihood. When the weight has gathered on too few, they
are rejuvenated:

1. Temper. Take in only a power of the newest likelihood, if the whole would leave very few particles.
2. Resample. Copy particles in proportion to their weights, which are then equal again.
3. Move. Spread the copies out by Metropolis steps, or there would be ever fewer distinct values. Each step
   needs the likelihood of the whole history, so this filter slows as a history grows.

These are repeated until the powers add up to 1. The batch is flattened to one axis, `participant`.
"""

import copy
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._policy.beliefs.particle_model import Observation, ParticleModel
from rogue_bayes._policy.beliefs.protocol import Later, WeightedDraws
from rogue_bayes._policy.hashing import RandomSource
from rogue_bayes._rogue.dynamics import indicator, next_dose

PARTICLES = 1024
MOVES = 4  # Metropolis steps after each resampling

# Both are effective sample sizes, as shares of the particles.
_RESAMPLE_BELOW = 0.5
_TEMPER_BELOW = 0.25
_MOST_STAGES = 30  # of tempering. The last takes all of the likelihood that is left.
_MOST_HALVINGS = 50  # of one stage's power

_LOW_ACCEPTANCE = 0.25  # below this rate, the next Metropolis step is half as long
# Resampled particles may be nearly all alike. These keep the proposal's covariance invertible.
_VARIANCE_INFLATION = 0.01
_VARIANCE_JITTER = 1e-10
_MOVED_AT_ONCE = 32_768  # particles, so that a pass over the history stays in the processor's cache


class _Particles(NamedTuple):
    """Equally weighted particles of the participants who are being rejuvenated."""

    scores: Floats  # (participant, dimension, particle)
    state: Floats  # (participant, arm, particle)
    earlier: Floats  # (participant, particle): the log likelihood of all outcomes but the newest
    newest: Floats  # (participant, particle): that of the newest

    def take(self, indices: Ints) -> "_Particles":
        """The particles at these (participant, particle) positions."""
        return _Particles(
            scores=np.take_along_axis(self.scores, indices[:, None], axis=-1),
            state=np.take_along_axis(self.state, indices[:, None], axis=-1),
            earlier=np.take_along_axis(self.earlier, indices, axis=-1),
            newest=np.take_along_axis(self.newest, indices, axis=-1),
        )

    def replaced_where(self, accepted: Bools, proposed: "_Particles") -> "_Particles":
        return _Particles(
            scores=np.where(accepted[:, None], proposed.scores, self.scores),
            state=np.where(accepted[:, None], proposed.state, self.state),
            earlier=np.where(accepted, proposed.earlier, self.earlier),
            newest=np.where(accepted, proposed.newest, self.newest),
        )

    def of(self, participants: Bools) -> "_Particles":
        return _Particles._make(values[participants] for values in self)


class ParticleFilter:
    """A `DeployedBelief` for each participant of a batch.

    With `moves=0` it is plain importance sampling, whose weight soon ends on a few particles.

    Attributes:
        scores: (participant, dimension, particle).
        parameters: The same as the model's parameters, by name.
        state: (participant, arm, particle), at the present step.
        log_weight: (participant, particle), up to a constant.
        log_likelihood: (participant, particle), of all the outcomes so far.
    """

    def __init__(
        self,
        model: ParticleModel,
        rng: RandomSource,
        batch: tuple[int, ...] = (),
        particles: int = PARTICLES,
        moves: int = MOVES,
    ) -> None:
        self._model = model
        self._rng = rng
        self._batch = batch
        self._moves = moves
        self._participants = int(np.prod(batch))

        self.scores = rng.standard_normal((self._participants, model.dimensions, particles))
        self.parameters = model.parameters(self.scores)
        self.state = model.first_state(self.parameters)
        self.log_weight = np.zeros((self._participants, particles))
        self.log_likelihood = np.zeros((self._participants, particles))

        self._played: tuple[Ints, ...] = ()  # everyone's arm at each step so far
        self._observed: dict[int, Observation] = {}  # by step

        # Only looking ahead needs these. They are worked out when first asked for, and then kept up to date.
        self._use: Floats | None = None  # the dose from each arm's own plays, shaped like `state`
        self._context_sums: Floats | None = None  # the sum of `Observation.context` so far

    @property
    def weights(self) -> Floats:
        return softmax(self.log_weight, axis=-1)

    def arm_values(self, step: int, z: Floats, later: Later | None = None) -> WeightedDraws:
        """Each particle's mean outcome under each arm, plus the arm's effect on the later outcomes."""
        z = self._by_participant(z)
        values = self._model.law(self.parameters, self.state, z).mean()
        weights = self.weights
        if later:
            effect = self._effect_on_later_outcomes(z, later)
            values = values + (effect @ weights[..., None] if later.averaged else effect)
        return WeightedDraws(
            values=values.reshape(*self._batch, *values.shape[1:]),
            weights=weights.reshape(*self._batch, -1),
        )

    def _effect_on_later_outcomes(self, z: Floats, later: Later) -> Floats:
        A = self.parameters["A"]
        participants, arms, _ = A.shape
        if self._use is None:
            self._use = _use_after(self._played, A)
        if self._context_sums is None:
            self._context_sums = np.zeros((participants, arms, 1 + z.shape[-1]))
            for observation in self._observed.values():
                self._context_sums = self._context_sums + observation.context(arms)
        added = later.added_dose(self._use.mT, A.mT).mT
        return self._model.effect_on_later_outcomes(self.parameters, self.state, added, z, self._context_sums)

    def advance(self, arm: Ints, steps: int = 1) -> None:
        newly_played = (np.array(arm).reshape(-1),) * steps
        for played in newly_played:
            self.state = self._model.advance(self.parameters, self.state, played)
        self._played = self._played + newly_played
        if self._use is not None:
            self._use = _use_after(newly_played, self.parameters["A"], self._use)

    def learn(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self._condition(step, arm, outcome, z, extra_variance=0.0)

    def dose_to_keep(self, arm: int) -> None:
        """Nothing, since any past state can be worked out from the history."""

    def learn_late(
        self,
        step: int,
        arm: Ints,
        outcome: Floats,
        z: Floats,
        *,
        extra_variance: float,
        kept_dose: Floats | None,
        rng: RandomSource,
    ) -> None:
        self._rng = rng
        self._condition(step, arm, outcome, z, extra_variance)

    def _condition(self, step: int, arm: Ints, outcome: Floats, z: Floats, extra_variance: float) -> None:
        """Reweight by the outcome of `step`, or rejuvenate those whom that would leave too few particles."""
        observation = Observation(
            arm=np.array(arm).reshape(-1),
            outcome=np.array(outcome).reshape(-1),
            z=self._by_participant(z),
            extra_variance=extra_variance,
        )
        newest = self._model.log_likelihood(self.parameters, self._state_at(step), observation)
        self._observed = {**self._observed, step: observation}
        if self._context_sums is not None:
            self._context_sums = self._context_sums + observation.context(arms=self.state.shape[1])

        threshold = _RESAMPLE_BELOW if self._moves else 0
        degenerate = _effective_share(self.log_weight + newest) < threshold
        # The degenerate take in the outcome while they are rejuvenated, and not here.
        taken_in = newest * ~degenerate[:, None]
        self.log_weight = self.log_weight + taken_in
        self.log_likelihood = self.log_likelihood + taken_in
        if degenerate.any():
            self._rejuvenate(degenerate, step, newest)

    def _state_at(self, step: int) -> Floats:
        if step >= len(self._played):
            return self.state
        state = self._model.first_state(self.parameters)
        for played in self._played[:step]:
            state = self._model.advance(self.parameters, state, played)
        return state

    def _by_participant(self, z: Floats) -> Floats:
        return z.reshape(self._participants, z.shape[-1])

    def _rejuvenate(self, degenerate: Bools, step: int, newest: Floats) -> None:
        """Rejuvenate these participants, a group at a time. `newest` is the log likelihood at `step`."""
        # Rows of these are overwritten, and a copy of this belief may share them. The weights are not shared.
        self.scores = self.scores.copy()
        self.state = self.state.copy()

        waiting = np.flatnonzero(degenerate)
        group_size = max(1, _MOVED_AT_ONCE // newest.shape[1])
        for start in range(0, len(waiting), group_size):
            group = waiting[start : start + group_size]
            self._temper_resample_and_move(group, step, newest[group])

        self.parameters = self._model.parameters(self.scores)
        if self._use is not None:
            their_arms = [played[degenerate] for played in self._played]
            self._use = self._use.copy()
            self._use[degenerate] = _use_after(their_arms, self.parameters["A"][degenerate])

    def _temper_resample_and_move(self, group: Ints, step: int, newest: Floats) -> None:
        """Take in the newest likelihood in stages. A participant leaves the `group` once they have it all."""
        particles = _Particles(
            scores=self.scores[group],
            state=self.state[group],
            earlier=self.log_likelihood[group],
            newest=newest,
        )
        power_left = np.ones((len(group), 1))
        for stage in range(1, _MOST_STAGES + 1):
            log_weight = self.log_weight[group]
            if stage < _MOST_STAGES:
                power = _tempering_power(log_weight, particles.newest, power_left)
            else:
                power = power_left
            power_left = power_left - power

            weights = softmax(log_weight + power * particles.newest, axis=-1)
            particles = particles.take(_systematic_resample(weights, self._rng))
            particles = self._move(particles, group, step, power=1 - power_left)

            self.scores[group] = particles.scores
            self.state[group] = particles.state
            self.log_likelihood[group] = particles.earlier + particles.newest
            self.log_weight[group] = 0

            unfinished = power_left[:, 0] > 0
            if not unfinished.any():
                return
            group = group[unfinished]
            power_left = power_left[unfinished]
            particles = particles.of(unfinished)

    def _move(self, particles: _Particles, group: Ints, newest_step: int, power: Floats) -> _Particles:
        """Metropolis steps on the scores u, whose target is

            p(u) ∝ N(u; 0, I) · exp(earlier(u) + power·newest(u)).

        With q = N(μ, LL') fitted to the particles, a step of size ρ proposes

            u' = μ + √(1 − ρ²)·(u − μ) + ρ·L·ε.

        That leaves q unchanged, so u' is accepted with probability min(1, (p/q)(u') / (p/q)(u)).
        ρ starts at 1, which is an independent draw from q, and is halved when few proposals are accepted.
        """
        _, dimensions, count = particles.scores.shape
        identity = np.eye(dimensions)
        mu = particles.scores.mean(axis=-1, keepdims=True)
        centred = particles.scores - mu
        covariance = centred @ centred.mT / count
        L = np.linalg.cholesky(
            covariance * (1 + _VARIANCE_INFLATION * identity) + _VARIANCE_JITTER * identity
        )
        L_inverse = np.linalg.inv(L)

        def log_p_over_q(at: _Particles) -> Floats:
            squares = (L_inverse @ (at.scores - mu)) ** 2 - at.scores**2
            return at.earlier + power * at.newest + squares.sum(axis=1) / 2

        rho = np.ones((len(group), 1, 1))
        for _ in range(self._moves):
            jump = rho * L @ self._rng.standard_normal(centred.shape)
            scores = mu + np.sqrt(1 - rho**2) * (particles.scores - mu) + jump
            proposed = self._follow_history(scores, group, newest_step)
            log_acceptance = log_p_over_q(proposed) - log_p_over_q(particles)
            accepted = np.log(self._rng.random(log_acceptance.shape)) < log_acceptance
            particles = particles.replaced_where(accepted, proposed)
            acceptance_rate = accepted.mean(axis=-1)[:, None, None]
            rho = np.where(acceptance_rate < _LOW_ACCEPTANCE, rho / 2, rho)
        return particles

    def _follow_history(self, scores: Floats, group: Ints, newest_step: int) -> _Particles:
        """The present state and the log likelihoods of new particles, from the first step on."""
        parameters = self._model.parameters(scores)
        state = self._model.first_state(parameters)
        earlier = np.zeros((len(group), scores.shape[-1]))
        newest = np.zeros_like(earlier)
        for step in range(len(self._played) + 1):
            if step > 0:
                state = self._model.advance(parameters, state, self._played[step - 1][group])
            if step not in self._observed:
                continue
            log_likelihood = self._model.log_likelihood(parameters, state, self._observed[step].of(group))
            if step == newest_step:
                newest += log_likelihood
            else:
                earlier += log_likelihood
        return _Particles(scores, state, earlier, newest)

    def copy(self) -> Self:
        """A shallow copy is enough, because no method alters an array that it did not just make."""
        return copy.copy(self)

    def arrays(self) -> dict[str, Floats]:
        """For one participant. A row of "observed" is: step, arm, outcome, extra variance, and then z."""
        observed = [
            [step, seen.arm[0], seen.outcome[0], seen.extra_variance, *seen.z[0]]
            for step, seen in self._observed.items()
        ]
        return {
            "scores": self.scores,
            "state": self.state,
            "log_weight": self.log_weight,
            "log_likelihood": self.log_likelihood,
            "played": np.array(self._played, dtype=float),
            "observed": np.array(observed, dtype=float),
        }

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        self.scores = arrays["scores"].reshape(self.scores.shape)
        self.parameters = self._model.parameters(self.scores)
        self.state = arrays["state"].reshape(self.state.shape)
        self.log_weight = arrays["log_weight"].reshape(self.log_weight.shape)
        self.log_likelihood = arrays["log_likelihood"].reshape(self.log_likelihood.shape)
        self._played = tuple(arrays["played"].astype(np.int64))
        self._observed = {
            int(row[0]): Observation(
                arm=row[1:2].astype(np.int64), outcome=row[2:3], extra_variance=float(row[3]), z=row[None, 4:]
            )
            for row in arrays["observed"]
        }
        self._use = None
        self._context_sums = None


def _use_after(played: Iterable[Ints], A: Floats, use: Floats | None = None) -> Floats:
    """The dose from each arm's own plays after these steps, starting from `use` or else from zero."""
    if use is None:
        use = np.zeros_like(A)
    for arm in played:
        use = next_dose(use, indicator(arm, A.shape[1])[..., None], A)
    return use


def _effective_share(log_weight: Floats) -> Floats:
    """Each participant's effective sample size, (Σw)²/Σw², as a share of the particles."""
    weights = np.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    return weights.mean(axis=-1) ** 2 / np.mean(weights**2, axis=-1)


def _tempering_power(log_weight: Floats, newest: Floats, power_left: Floats) -> Floats:
    """`power_left`, halved until the newest likelihood to that power leaves enough effective particles."""
    power = power_left
    for _ in range(_MOST_HALVINGS):
        too_much = _effective_share(log_weight + power * newest) < _TEMPER_BELOW
        if not too_much.any():
            break
        power = np.where(too_much[:, None], power / 2, power)
    return power


def _systematic_resample(weights: Floats, rng: RandomSource) -> Ints:
    """The positions of the particles that survive, with repeats. Both arrays are (participant, particle).

    With n particles, cumulative weights W and one uniform U for each participant, the first i particles get
    ⌊n·W[i] + U⌋ copies between them.
    """
    participants, n = weights.shape
    cumulative = np.cumsum(weights, axis=-1)
    copies_so_far = np.floor(n * (cumulative / cumulative[:, -1:]) + rng.random((participants, 1)))
    copies = np.diff(np.minimum(copies_so_far, n).astype(np.int64), axis=-1, prepend=0)
    positions = np.tile(np.arange(n), participants)
    return np.repeat(positions, copies.ravel()).reshape(participants, n)
