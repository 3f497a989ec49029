"""Many whole trials at once, in which the ROGUE model is true.

`run_trials` puts people in the model's world and runs it through the loop of `_policy/batch.py`. Its result
can say how much a policy lost, which is its regret. Because an arm's use changes later outcomes, there are
two kinds:

    same-state regret    against the best arm in the states that the policy itself has led to
    own-path regret      against an oracle that knows the truth, and has played its best arm from the start

The oracle is greedy, so a policy that looks ahead can have a negative own-path regret.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.seeds import stream
from rogue_bayes._logs.info import LogInfo
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._policy.batch import BatchPolicy, History, of_arm, run_loop, step_after_batch
from rogue_bayes._policy.rogue_world import Circumstances, RogueWorld
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.families import Gaussian
from rogue_bayes._rogue.population import People
from rogue_bayes._rogue.regressors import draw_covariates, moderators_of


@dataclass(frozen=True, eq=False)
class Trials(History):
    """A `History` with the model's truth. Arrays are (*trial, participant, step), and then arm if need be.

    Outcomes, rewards and regrets are NaN where a participant was unavailable.
    """

    people: People
    covariates: dict[str, NDArray[Any]]
    states: Floats  # x, by arm
    baseline_is_idle: bool
    goal: int  # 1, or −1 if lower outcomes are better. Regret is a shortfall either way.
    new_world: Callable[[], RogueWorld]  # the same people in the same circumstances, back at the start

    @property
    def same_state_regret(self) -> Floats:
        return (self.goal * self.means).max(axis=-1) - self.goal * self.reward

    @property
    def own_path_regret(self) -> Floats:
        return self.goal * (self.oracle_reward - self.reward)

    @cached_property
    def oracle_reward(self) -> Floats:
        """The oracle's expected outcome. Its path needs no draws, and is traced only if it is asked for."""
        world = self.new_world()
        *batch, decisions = self.arm.shape
        reward = np.empty((decisions, *batch))
        for step in range(decisions):
            available, _, means = world.situation(step)
            best_arm = (self.goal * means).argmax(axis=-1)
            reward[step] = of_arm(means, best_arm)
            world.advance(np.where(available, best_arm, world.unavailable_arm))
        return np.where(self.available, step_after_batch(reward, tuple(batch)), np.nan)

    def log(self, *trial: int) -> TrialLog:
        """The log of the trial with these indices. Give none if only one trial was run."""
        participants = self.arm.shape[-2]
        digits = len(str(participants))
        ids = [f"p{number:0{digits}}" for number in range(1, participants + 1)]
        info = LogInfo(
            source="simulation",
            simulated=True,
            baseline_is_idle=self.baseline_is_idle,
            moderators=moderators_of(self.people.terms),
        )
        return self.to_log(ids, self.people.arms, info, covariates=self.covariates, trial=trial)


def run_trials(
    people: People,
    policy: BatchPolicy,
    decisions: int,
    seed: int,
    *,
    availability: float = 1.0,
    response: float = 1.0,
    baseline_is_idle: bool = True,
    goal: int = 1,
    progress: bool = False,
) -> Trials:
    """Run people who follow the model under a policy.

    A run holds about 100 bytes for each decision of three arms, so split a very large study into several.

    Args:
        people: Their parameters, (*trial, participant, arm).
        policy: A fresh policy, whose batch is (*trial, participant).
        decisions: How many decision points each participant has.
        seed: Under one seed, every policy meets the same availability, covariates and noise. So comparisons
            of policies are paired.
        availability: The chance of being available, independently at each decision point.
        response: The chance that an available decision has its outcome recorded.
        baseline_is_idle: Whether the baseline sends nothing, so that being unavailable counts as playing it.
        goal: 1 if higher outcomes are better, and −1 if lower ones are.
        progress: Whether to show progress on standard error, if the work is long.
    """
    batch = people.A.shape[:-1]
    shape = (decisions, *batch)
    available = stream(seed, "availability").random(shape) < availability
    recorded = available & (stream(seed, "response").random(shape) < response)
    covariates = draw_covariates(people.terms, shape, stream(seed, "covariates"))

    def circumstances(step: int) -> Circumstances:
        at_step = {name: values[step] for name, values in covariates.items()}
        return Circumstances(at_step, available[step], recorded[step])

    def new_world() -> RogueWorld:
        return RogueWorld(people, decisions, circumstances, stream(seed, "outcomes"), baseline_is_idle)

    world = new_world()
    history = run_loop(world, policy, decisions, stream(seed, "assignment"), progress)
    return Trials(
        **vars(history),
        people=people,
        covariates={name: step_after_batch(values, batch) for name, values in covariates.items()},
        states=step_after_batch(world.states, batch),
        baseline_is_idle=baseline_is_idle,
        goal=goal,
        new_world=new_world,
    )


def conditions_of(priors: Priors) -> dict[str, Any]:
    """The keywords of `run_trials` for a trial like the pilot."""
    return {
        "availability": priors.availability,
        "response": priors.response,
        "baseline_is_idle": priors.info.baseline_is_idle,
        "goal": priors.info.goal,
    }


def people_from_recursion(
    arms: Sequence[str],
    *,
    theta: Floats,
    A: Floats,
    B: Floats,
    K: Floats,
    x0: Floats,
    sigma: Floats,
    H: ArrayLike = (1.0, 1.0),
) -> People:
    """Gaussian people from the parameters as the paper writes them:

        outcome[t] = H₀·θ + H₁·x[t] + σ·ε        x[t+1] = A·x[t] + B·π[t] + K

    Our model has no H, so its state is H₁·x + (H₀ − 1)·θ, which gives the same outcomes. In its terms,

        rest = H₁·K/(1 − A) + (H₀ − 1)·θ        d = H₁·(x0 − K/(1 − A))        S = H₁·B/(1 − A)

    `theta` is (*trial, arm), and the others (*trial, participant, arm). `H` has a last axis of length two.
    """
    H0, H1 = np.moveaxis(np.asarray(H, dtype=float), -1, 0)
    trials = theta.shape[:-1]
    x_at_rest = K / (1 - A)
    no_terms = np.zeros((*trials, 0))
    return People(
        family=Gaussian.name,
        arms=tuple(arms),
        terms=(),
        theta=theta,
        gamma=no_terms,
        shape=np.ones(trials),
        hurdle_gamma=no_terms,
        hurdle_loading=np.zeros(trials),
        A=A,
        rest=H1 * x_at_rest + (H0 - 1) * theta[..., None, :],
        d=H1 * (x0 - x_at_rest),
        S=H1 * B / (1 - A),
        sigma=sigma,
        hurdle_level=np.zeros_like(A),
    )
