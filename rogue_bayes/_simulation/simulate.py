"""`simulate`: one trial in which the model is true, returned as a log together with the truth behind it.

This file checks the user's arguments, draws a population and its people, and chooses the policy. `engine.py`
runs the trial.

A log is the trial's data, with a row for each participant and decision. A population is the model's
parameters, from which each person's own are drawn.
"""

import numbers
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Displayed, Part, Table, number
from rogue_bayes._core.errors import InputError, whole_number
from rogue_bayes._core.seeds import resolve_seed, stream
from rogue_bayes._logs.limits import MAX_ROWS
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._policy.batch import BatchPolicy
from rogue_bayes._policy.curves import Curves, WithOwnCurves
from rogue_bayes._policy.deployed.policy_log import PolicyLog
from rogue_bayes._policy.deployed.records import BUDGET, NOT_RANDOMIZED
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.rules.budget import Budget, checked_budget
from rogue_bayes._policy.rules.clipping import Bound
from rogue_bayes._priors.make import priors_from_population
from rogue_bayes._priors.priors import Priors, info_for_trial
from rogue_bayes._randomization.weekly_rates import WeeklyRates, per_day_of
from rogue_bayes._rogue.population import People, Population
from rogue_bayes._simulation.engine import Trials, conditions_of, run_trials

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Displayed):
    """A simulated trial and the truth behind it. Get one from `simulate`.

    Attributes:
        log: The trial's log, ready for `fit`.
        truth: The participants' true parameters, as `People`.
        population: The `Population` that they were drawn from.
        states: The true state x, by participant, decision and arm.
        expected_outcomes: The true mean outcome of every arm in those states, in the same shape.
        reward: The mean expected outcome of the arms that were played, over the available decisions.
        regret: The mean shortfall from the best arm in the same state, under "same_state". Under "own_path"
            it is the shortfall from a greedy policy that knows the truth and makes its own history.
        policy: The name of the policy that chose the arms.
        seed: The seed that repeats the trial.
        schedule: With a swing, a pandas table that a real pilot can follow, and otherwise None. It has a row
            for each `participant` and `week`, with the week's `first_decision` and a column for each arm's
            probability. All three are counted from 1.
    """

    log: TrialLog
    truth: People
    population: Population
    states: Floats
    expected_outcomes: Floats
    reward: float
    regret: dict[str, float]
    policy: str
    seed: int
    schedule: "pd.DataFrame | None" = None

    @property
    def effects(self) -> dict[str, dict[str, float]]:
        """Each active arm's true `rested` and `as_delivered` effects, to hold a fit's estimates against.

        The first is at entry, and on the scale of θ, such as log odds for a binary outcome. The second is a
        difference in the outcome's mean.
        """
        arms = self.log.arms
        means = self.expected_outcomes.reshape(-1, len(arms))[self.log.used].mean(axis=0)
        theta = self.truth.theta
        return {
            name: {"rested": float(theta[a] - theta[0]), "as_delivered": float(means[a] - means[0])}
            for a, name in enumerate(arms[1:], start=1)
        }

    def _parts(self) -> list[Part]:
        participants, decisions, arms = self.states.shape
        sentences = [
            f"Simulated trial: {participants:,} participants × {decisions:,} decisions, "
            f"policy {self.policy}, seed {self.seed}.",
            f"Per available decision: expected outcome {number(self.reward)}; "
            f"regret {number(self.regret['same_state'])} against the best arm in the same state, "
            f"{number(self.regret['own_path'])} against a greedy oracle on its own path.",
        ]
        shares = np.bincount(self.log.arm[self.log.used], minlength=arms) / self.log.used.sum()
        rows = [[self.log.baseline, f"{shares[0]:.1%}", "–", "–"]]
        for share, (arm, effect) in zip(shares[1:], self.effects.items(), strict=True):
            rows.append([arm, f"{share:.1%}", number(effect["rested"]), number(effect["as_delivered"])])
        header = ["arm", "share", "true rested effect", "true as-delivered effect"]
        return [sentences, Table("", header, rows)]


def simulate(
    source: Population | Priors | None = None,
    *,
    participants: int,
    decisions: int,
    policy: str = "uniform",
    seed: int | None = None,
    availability: float | None = None,
    p_min: Bound | None = None,
    p_max: Bound | None = None,
    budget: tuple[int, int] | None = None,
    priors: Priors | None = None,
    swing: float | None = None,
    decisions_per_day: float | None = None,
    progress: bool = True,
) -> Simulation:
    """Simulate a trial in which the model is true, to try out an analysis or a policy.

    Availability and covariates are drawn independently at each decision point, so the trial has no daily
    rhythm and nobody drops out. From priors, outcomes go missing at the pilot's rate.

    Args:
        source: The `Population` that participants come from, or `Priors` from which one is drawn. The default
            is `Population.example()`.
        participants: How many people take part.
        decisions: How many decision points each has, available or not.
        policy: How arms are chosen. "uniform" gives equal probabilities. "rogue-ts-ahead" is `RogueTS`
            looking ahead to the trial's end. "rogue-ts" is greedy, as are its modes "rogue-ts-paper" and
            "rogue-ts-particle". The paper's rivals are "naive-ts", "rexp3" and "rogue-ucb". With "-clipped"
            after a name, `p_min` is by default 0.1, or 0.5/arms if that is less.
        seed: The seed that repeats the trial. With one seed, every policy meets the same people and the same
            noise.
        availability: The chance of being available. The default is the pilot's rate for priors, and otherwise
            1.
        p_min: The lowest probability of an arm, as one number, a list or a dict by arm.
        p_max: The highest probability of an arm, in the same forms.
        budget: The most prompts in a window of decision points, as for `RogueTS`. A decision that it leaves
            unrandomized is not available in the log, but still counts in `reward` and `regret`.
        priors: What the policy starts from, if that is not `source`. Use it to try a pilot's priors on people
            who differ from the pilot's. The two need not have the same curves in time.
        swing: In place of a policy, toss a coin for each participant every week, and make their probability
            of a prompt 0.5 plus or minus this. The result's `schedule` then has the rates. With a swing
            above zero, the log declares `random_rates`.
        decisions_per_day: This is recorded in the log, and sets the length of that week. The default is the
            pilot's, and without one a week has 35 decisions.
        progress: Whether to show progress on standard error, if the work is long.

    Returns:
        A `Simulation`, with the trial's `log` and the truth behind it.

    Examples:
        >>> trial = rb.simulate(participants=30, decisions=100, availability=0.8, seed=1)
        >>> trial.log
        <TrialLog: 30 participants, 3,000 rows, arms ('none', 'walk', 'stand')>
        >>> trial.effects["walk"]["rested"]
        0.6

        Rehearse the next trial from a pilot's priors.

        >>> rehearsal = rb.simulate(priors, participants=10, decisions=30, policy="rogue-ts-ahead", p_min=0.1)
        >>> mean_outcome = rehearsal.reward
    """
    participants = whole_number("participants", participants, 1)
    decisions = whole_number("decisions", decisions, 1)
    if participants * decisions > MAX_ROWS:
        raise InputError(f"participants × decisions is above {MAX_ROWS:,} rows. Simulate a smaller trial.")
    seed = resolve_seed(seed)
    source_priors = as_priors(source)
    conditions = conditions_of(source_priors)
    if availability is not None:
        conditions["availability"] = _checked_availability(availability)
    policy_priors = source_priors if priors is None else _matching(as_priors(priors), source_priors)
    limit = checked_budget(budget, source_priors.info)
    per_day = source_priors.info.decisions_per_day
    if decisions_per_day is not None:
        per_day = per_day_of(decisions_per_day)

    draws = source_priors.population
    population = draws.select(stream(seed, "population").integers(len(draws.theta)))
    people = population.draw_people(participants, stream(seed, "people"))

    chooser: BatchPolicy
    if swing is None:
        batch = (participants,)
        chooser = make_policy(
            policy, policy_priors, batch, decisions, seed, p_min=p_min, p_max=p_max, budget=limit
        )
        if policy_priors.terms != source_priors.terms:
            chooser = WithOwnCurves(chooser, Curves(policy_priors.terms), of_world=Curves(people.terms))
        schedule = None
    else:
        if policy != "uniform" or p_min is not None or p_max is not None or limit is not None:
            raise InputError(
                "A swing sets the probabilities by itself. Drop the policy, p_min, p_max and budget."
            )
        policy = "weekly rates"
        chooser = WeeklyRates.draw(source_priors.arms, participants, decisions, swing, per_day, seed)
        schedule = chooser.to_frame()

    trials = run_trials(people, chooser, decisions, seed, **conditions, progress=progress)
    if np.isnan(trials.outcome).all():
        raise InputError(
            "Nobody was ever available with an outcome. Raise availability, participants or decisions."
        )

    info = replace(
        info_for_trial(source_priors, "simulation", simulated=True),
        decisions_per_day=per_day,
        random_rates=bool(swing),  # what this trial did, and not what its pilot declared
    )
    if not isinstance(source, Priors):
        info = replace(info, model=None)  # there was no pilot whose model the next fit should follow
    return Simulation(
        log=replace(_log_of(trials, limit), info=info),
        truth=people,
        population=population,
        states=trials.states,
        expected_outcomes=trials.means,
        reward=float(np.nanmean(trials.reward)),
        regret={
            "same_state": float(np.nanmean(trials.same_state_regret)),
            "own_path": float(np.nanmean(trials.own_path_regret)),
        },
        policy=policy,
        seed=seed,
        schedule=schedule,
    )


def _log_of(trials: Trials, budget: Budget | None) -> TrialLog:
    """As in a real trial's, a decision that the budget left to the baseline is not available, and says why.

    A replay needs the reason, because the policy learns from such a decision's outcome.
    """
    if budget is None:
        return trials.log()
    held_back = trials.available & budget.spent_at(trials.arm > 0) & (trials.probabilities[..., 0] == 1)
    log = replace(trials, available=trials.available & ~held_back).log()
    if not held_back.any():
        return log
    reasons = np.array([None, BUDGET])[held_back.ravel().astype(int)]
    columns = {field.name: getattr(log, field.name) for field in fields(log)}
    return PolicyLog(**columns, audit={NOT_RANDOMIZED: reasons})


def as_priors(source: Population | Priors | None) -> Priors:
    """A population becomes priors that know it exactly. None stands for the example population."""
    if isinstance(source, Priors):
        return source
    if source is None:
        return priors_from_population(Population.example())
    if isinstance(source, Population):
        return priors_from_population(source)
    raise InputError(f"Expected a Population or Priors, not {source!r}. Open a file with rb.load_priors.")


def _checked_availability(availability: float) -> float:
    if not isinstance(availability, numbers.Real) or not 0 < availability <= 1:
        raise InputError(f"availability must be above 0 and at most 1, not {availability!r}.")
    return availability


def _matching(priors: Priors, source: Priors) -> Priors:
    """Their curves in time may differ, since a policy can work out its own from the step."""
    same_terms = Curves(priors.terms).other_terms == Curves(source.terms).other_terms
    if (priors.family, priors.arms) != (source.family, source.arms) or not same_terms:
        raise InputError("priors must have the same family, arms and covariate terms as the source.")
    return priors
