"""A belief about any outcome: a resample-move particle filter (Gilks and Berzuini 2001; Chopin 2002).

A particle is one value of a participant's fixed parameters, from which the states follow. Resampling alone
would leave ever fewer distinct values, so Metropolis moves on the whole history follow each resampling.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.special import softmax

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._policy.beliefs.particle_model import Observation, Parameters, ParticleModel
from rogue_bayes._policy.beliefs.protocol import Cloud, lasting_use
from rogue_bayes._policy.hashing import Noise
from rogue_bayes._rogue.dynamics import indicator, next_dose

PARTICLES = 1024
MOVES = 4
_RESAMPLE_BELOW = 0.5  # effective share of the particles
_TEMPER_BELOW = 0.25
_MOST_STAGES = 30
_MOVED_AT_ONCE = 32_768  # particles, so that a pass over the history stays in the processor's cache


class ParticleFilter:
    """A batch of participants' beliefs. Arrays are replaced, not altered: a shallow copy is a snapshot.

    With `moves=0` it is plain importance sampling, whose weight soon ends on a few particles.
    """

    def __init__(
        self,
        model: ParticleModel,
        noise: Noise,
        batch: tuple[int, ...] = (),
        particles: int = PARTICLES,
        moves: int = MOVES,
    ) -> None:
        self._model, self._batch, self._moves, self.noise = model, batch, moves, noise
        self._count = int(np.prod(batch))
        self.scores = noise.standard_normal((self._count, model.dimensions, particles))
        self.parameters = model.parameters(self.scores)
        self.state = self.parameters["d"]
        self.log_weight = np.zeros((self._count, particles))
        self.log_likelihood = np.zeros((self._count, particles))  # of all the outcomes so far
        self._played: tuple[Ints, ...] = ()
        self._observed: dict[int, Observation] = {}
        # Only looking ahead needs these, so they are worked out from the history when first asked for.
        self._use: Floats | None = None
        self._contexts: Floats | None = None  # for each arm, the sum of (1, z) over its outcomes

    @property
    def weights(self) -> Floats:
        return softmax(self.log_weight, axis=-1)

    def expected(self, step: int, z: Floats, later: float = 0) -> Cloud:
        means = self._model.law(self.parameters, self.state, self._rows(z)).mean()
        if later:
            means = means + self._aftermath(self._rows(z), later)
        return Cloud(means.reshape(*self._batch, *means.shape[1:]), self.weights.reshape(*self._batch, -1))

    def _aftermath(self, z: Floats, later: float) -> Floats:
        A = self.parameters["A"]
        if self._use is None:
            self._use = _use_after(self._played, A)
        if self._contexts is None:
            nothing = np.zeros((*A.shape[:2], 1 + z.shape[-1]))
            self._contexts = sum((seen.context(A.shape[1]) for seen in self._observed.values()), nothing)
        lasting = lasting_use(self._use, A, later)
        return self._model.aftermath(self.parameters, self.state, lasting, z, self._contexts)

    def advance(self, arm: Ints, steps: int = 1) -> None:
        arm = np.array(arm).reshape(-1)
        for _ in range(steps):
            self.state = self._model.advance(self.parameters, self.state, arm)
        self._played += (arm,) * steps
        if self._use is not None:
            self._use = _use_after((arm,) * steps, self.parameters["A"], self._use)

    def learn(self, step: int, arm: Ints, outcome: Floats, z: Floats, extra_variance: float = 0.0) -> None:
        """Condition on the outcome of `step`, which may lie in the past."""
        seen = Observation(
            np.array(arm).reshape(-1), np.array(outcome).reshape(-1), self._rows(z), extra_variance
        )
        state = self.state
        if step < len(self._played):
            state = self.parameters["d"]
            for played in self._played[:step]:
                state = self._model.advance(self.parameters, state, played)
        newest = self._model.log_likelihood(self.parameters, state, seen)
        self._observed = {**self._observed, step: seen}
        if self._contexts is not None:
            self._contexts = self._contexts + seen.context(state.shape[1])

        worn = _effective_share(self.log_weight + newest) < (_RESAMPLE_BELOW if self._moves else 0)
        self.log_weight = self.log_weight + newest * ~worn[:, None]
        self.log_likelihood = self.log_likelihood + newest * ~worn[:, None]
        if worn.any():
            self.scores, self.state = self.scores.copy(), self.state.copy()
            pending, size = np.flatnonzero(worn), max(1, _MOVED_AT_ONCE // newest.shape[1])
            for chosen in np.split(pending, range(size, len(pending), size)):
                self._refresh(chosen, step, newest[chosen])
            self.parameters = self._model.parameters(self.scores)
            if self._use is not None:
                self._use = self._use.copy()
                self._use[worn] = _use_after([arm[worn] for arm in self._played], self.parameters["A"][worn])

    def _rows(self, z: Floats) -> Floats:
        return z.reshape(self._count, z.shape[-1])

    def _refresh(self, chosen: Ints, step: int, newest: Floats) -> None:
        """Take in the newest outcome, in stages if it is a surprise, resampling and moving after each."""
        cloud = {
            "scores": self.scores[chosen],
            "state": self.state[chosen],
            "earlier": self.log_likelihood[chosen, None],
            "newest": newest[:, None],
        }
        log_weight, remaining = self.log_weight[chosen], np.ones((len(chosen), 1))
        for stage in range(1, _MOST_STAGES + 1):
            newest = cloud["newest"][:, 0]
            power = remaining if stage == _MOST_STAGES else _bearable_power(log_weight, newest, remaining)
            remaining = remaining - power
            kept = _resample(softmax(log_weight + power * newest, axis=-1), self.noise)
            cloud = {
                name: np.take_along_axis(values, kept[:, None], axis=-1) for name, values in cloud.items()
            }
            cloud = self._move(cloud, chosen, step, 1 - remaining)

            self.scores[chosen], self.state[chosen] = cloud["scores"], cloud["state"]
            self.log_likelihood[chosen] = (cloud["earlier"] + cloud["newest"])[:, 0]
            self.log_weight[chosen] = 0
            going = remaining[:, 0] > 0
            if not going.any():
                return
            chosen, remaining, log_weight = chosen[going], remaining[going], self.log_weight[chosen[going]]
            cloud = {name: values[going] for name, values in cloud.items()}

    def _move(self, cloud: Parameters, chosen: Ints, step: int, power: Floats) -> Parameters:
        """Metropolis steps whose proposal leaves a normal fitted to the particles unchanged."""
        centre = cloud["scores"].mean(axis=-1, keepdims=True)
        centred = cloud["scores"] - centre
        covariance = centred @ centred.mT / centred.shape[-1]
        root = np.linalg.cholesky(
            covariance * (1 + 0.01 * np.eye(centre.shape[1])) + 1e-10 * np.eye(centre.shape[1])
        )
        whiten = np.linalg.inv(root)

        def log_ratio(cloud: Parameters) -> Floats:
            """Of the target's density to that normal's."""
            squares = (whiten @ (cloud["scores"] - centre)) ** 2 - cloud["scores"] ** 2
            return cloud["earlier"][:, 0] + power * cloud["newest"][:, 0] + squares.sum(axis=1) / 2

        stride = np.ones((len(chosen), 1, 1))  # 1 proposes an independent draw
        for _ in range(self._moves):
            jump = stride * root @ self.noise.standard_normal(centred.shape)
            scores = centre + np.sqrt(1 - stride**2) * (cloud["scores"] - centre) + jump
            proposed = self._follow_history(scores, chosen, step)
            gain = log_ratio(proposed) - log_ratio(cloud)
            accepted = (np.log(self.noise.random(gain.shape)) < gain)[:, None]
            cloud = {name: np.where(accepted, proposed[name], values) for name, values in cloud.items()}
            stride = np.where(accepted.mean(axis=-1, keepdims=True) < 0.25, stride / 2, stride)
        return cloud

    def _follow_history(self, scores: Floats, chosen: Ints, newest_step: int) -> Parameters:
        parameters = self._model.parameters(scores)
        state = parameters["d"]
        totals = {name: np.zeros((len(chosen), 1, scores.shape[-1])) for name in ("earlier", "newest")}
        for step in range(len(self._played) + 1):
            if step:
                state = self._model.advance(parameters, state, self._played[step - 1][chosen])
            if seen := self._observed.get(step):
                total = totals["newest" if step == newest_step else "earlier"]
                total[:, 0] += self._model.log_likelihood(parameters, state, seen.of(chosen))
        return {"scores": scores, "state": state, **totals}

    def arrays(self) -> dict[str, Floats]:
        """Everything that a filter for one participant has learnt."""
        observed = [
            [step, seen.arm[0], seen.outcome[0], seen.extra_variance, *seen.z[0]]
            for step, seen in self._observed.items()
        ]
        return {
            **{name: getattr(self, name) for name in ("scores", "state", "log_weight", "log_likelihood")},
            "played": np.array(self._played, dtype=float),
            "observed": np.array(observed, dtype=float),
        }

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        for name in ("scores", "state", "log_weight", "log_likelihood"):
            setattr(self, name, arrays[name].reshape(getattr(self, name).shape))
        self.parameters = self._model.parameters(self.scores)
        self._use = self._contexts = None
        self._played = tuple(arrays["played"].astype(np.int64))
        self._observed = {
            int(row[0]): Observation(row[1:2].astype(np.int64), row[2:3], row[None, 4:], float(row[3]))
            for row in arrays["observed"]
        }


def _use_after(played: Iterable[Ints], A: Floats, use: Floats | None = None) -> Floats:
    use = np.zeros_like(A) if use is None else use
    for arm in played:
        use = next_dose(use, indicator(arm, A.shape[1])[..., None], A)
    return use


def _effective_share(log_weight: Floats) -> Floats:
    weights = np.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    return weights.mean(axis=-1) ** 2 / np.mean(weights**2, axis=-1)


def _bearable_power(log_weight: Floats, newest: Floats, remaining: Floats) -> Floats:
    """As much of the newest likelihood as leaves enough effective particles, found by halving."""
    power = remaining
    for _ in range(50):
        too_much = _effective_share(log_weight + power * newest) < _TEMPER_BELOW
        if not too_much.any():
            break
        power = np.where(too_much[:, None], power / 2, power)
    return power


def _resample(weights: Floats, noise: Noise) -> Ints:
    """Systematic resampling of each row."""
    rows, particles = weights.shape
    cumulative = np.cumsum(weights, axis=-1)
    reached = np.floor(particles * (cumulative / cumulative[:, -1:]) + noise.random((rows, 1)))
    copies = np.diff(np.minimum(reached, particles).astype(np.int64), axis=-1, prepend=0)
    return np.repeat(np.tile(np.arange(particles), rows), copies.ravel()).reshape(rows, particles)
