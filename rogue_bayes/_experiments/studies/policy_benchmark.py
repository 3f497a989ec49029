"""The whole path, measured: simulated pilot → fit → priors → new participants under each policy.

This is the experiment "policy-benchmark". A policy's gain is its mean outcome, less that of never prompting.

    uniform, best fixed    equal probabilities, and the fixed ones that are best in the true world
    naive                  Thompson sampling that takes each arm's mean to be constant
    greedy, ahead          ROGUE-TS, without and with counting what a prompt costs at later decisions
    …, budget              with any budget that its warning about the pilot's doses advises

The pilot is fitted with the default model, which is told nothing of the world, not even its kind of dose.
Within a replication all policies meet the same people and the same noise. Standard errors are taken across
pilots, so they include the luck of the pilot.

A dose is an arm's recent use, from 0 to 1, and wear is the fall of its effect with dose.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.display import Table
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding, is_a
from rogue_bayes._experiments.machinery import figures
from rogue_bayes._experiments.machinery.fits import (
    SHORT_CHAINS,
    convergence_note,
    convergence_record,
    convergence_summary,
    quiet_fit,
)
from rogue_bayes._experiments.machinery.monte_carlo import mean_of
from rogue_bayes._experiments.machinery.study import Result, Study, StudyOutput, seeds
from rogue_bayes._experiments.worlds.for_policies import DECISIONS, WORLDS, BenchmarkWorld, ModelIsWrong, gain
from rogue_bayes._policy.batch import AlwaysBaseline, BatchPolicy, FixedRates, Uniform
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.reach import forecast
from rogue_bayes._policy.rules.budget import Budget
from rogue_bayes._priors.make import make_priors
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.regressors import Term, regressor_matrix
from rogue_bayes._wording import simulation as words
from rogue_bayes._wording.simulation import plus_or_minus

SIZE = {"pilot_participants": 37, "participants": 50, "decisions": DECISIONS}
FITTED = {"naive": "naive-ts", "greedy": "rogue-ts", "ahead": "rogue-ts-ahead"}  # each label's policy
BUDGETED = "ahead, budget"
RIVALS = ("greedy", "uniform", "best fixed")  # of looking ahead


def run(study: Study) -> StudyOutput:
    summaries: dict[str, Result] = {}
    every_fit = []
    for name, world in WORLDS.items():
        count = study.replications
        if isinstance(world, ModelIsWrong):  # its policies differ by far more
            count = max(2, count // 2)
        size = SIZE | {"decisions": min(SIZE["decisions"], world.decisions)}
        pilots = study.run(name, partial(run_pilot, world_name=name, **size), count)
        summaries[name] = summarise(pilots) | {"size": size}
        every_fit += pilots

    panels = {
        f"looking ahead, less {rival}": {name: each["ahead_minus"][rival] for name, each in summaries.items()}
        for rival in ("greedy", "best fixed")
    }
    figure = figures.dots(
        "Policies seeded by a fitted pilot", "Difference in mean outcome", panels, reference=0
    )
    diagnostics = convergence_summary(every_fit)
    return StudyOutput(
        results={"size": SIZE, "worlds": summaries, "diagnostics": diagnostics},
        tables=_tables(summaries),
        figures={"outcome": figure},
        notes=[
            words.best_fixed_rates_know_the_truth(),
            words.what_the_budget_is(),
            convergence_note(SHORT_CHAINS, diagnostics),
        ],
    )


def run_pilot(
    index: int, seed: int, *, world_name: str, pilot_participants: int, participants: int, decisions: int
) -> Result:
    """The task: fit one pilot with equal probabilities, then run every policy on new people like its own."""
    world = WORLDS[world_name]
    pilot_seed, fit_seed, rates_seed, trial_seed = seeds(seed, 4)
    _, pilot = world.run(Uniform(world.arms), pilot_participants, decisions, pilot_seed)
    fit = quiet_fit(pilot, fit_seed, **SHORT_CHAINS)
    priors = make_priors(fit, force=True)
    # What a user who started the policy would be told of its doses.
    warning = forecast(priors, look_ahead=True, horizon=decisions, p_min=None, p_max=None)
    policies: dict[str, BatchPolicy] = {
        "uniform": Uniform(world.arms),
        "best fixed": FixedRates(world.best_rates(decisions, rates_seed)),
        **_fitted_policies(world, priors, participants, decisions, trial_seed, _advised_by(warning)),
    }

    never_prompted, _ = world.run(AlwaysBaseline(world.arms), participants, decisions, trial_seed)
    scores = {}
    for label, policy in policies.items():
        history, _ = world.run(policy, participants, decisions, trial_seed)
        scores[label] = {"gain": gain(history, never_prompted), "prompts": float(np.mean(history.arm > 0))}
    return convergence_record(fit) | {
        "shared_dose": bool(priors.population.shared_dose),
        "warned": {"ahead": warning is not None},
        "policies": scores,
    }


def _advised_by(warning: Finding | None) -> Budget | None:
    if warning is None or not is_a(warning.fields["advice"], words.stay_inside_by_budget):
        return None
    advice = warning.fields["advice"].fields
    return Budget(advice["prompts"], advice["window"])


def _fitted_policies(
    world: BenchmarkWorld,
    priors: Priors,
    participants: int,
    decisions: int,
    seed: int,
    advised: Budget | None,
) -> dict[str, BatchPolicy]:
    def build(name: str, budget: Budget | None = None) -> BatchPolicy:
        policy = make_policy(name, priors, (participants,), decisions, seed, budget=budget)
        return _WithItsOwnTerms(policy, world_terms=world.terms, policy_terms=priors.terms)

    policies = {label: build(name) for label, name in FITTED.items()}
    if isinstance(world, ModelIsWrong):
        policies[BUDGETED] = build(FITTED["ahead"], advised)
    return policies


@dataclass(frozen=True)
class _WithItsOwnTerms:
    """Shows a policy the regressors z that its priors expect, in place of those that the world gives.

    A fit centres each covariate on the pilot's mean and not on the true one, and it adds curves in time.
    """

    policy: BatchPolicy
    world_terms: Sequence[Term]
    policy_terms: Sequence[Term]

    def probabilities(self, step: int, z: Floats) -> Floats:
        return self.policy.probabilities(step, self._translated(step, z))

    def update(self, step: int, arm: Ints, outcome: Floats, z: Floats) -> None:
        self.policy.update(step, arm, outcome, self._translated(step, z))

    def _translated(self, step: int, z: Floats) -> Floats:
        covariates = {
            str(term.covariate): z[..., at] + term.center for at, term in enumerate(self.world_terms)
        }
        return regressor_matrix(self.policy_terms, covariates, np.full(z.shape[:-1], step))


def summarise(pilots: Sequence[Result]) -> Result:
    """One world's entry in results.json, from its results of `run_pilot`."""
    labels = list(pilots[0]["policies"])
    gains = {label: np.array([pilot["policies"][label]["gain"] for pilot in pilots]) for label in labels}
    prompts = {label: [pilot["policies"][label]["prompts"] for pilot in pilots] for label in labels}
    return {
        "pilots": len(pilots),
        "policies": {
            label: {"gain": mean_of(gains[label]), "prompts": mean_of(prompts[label])} for label in labels
        },
        "ahead_minus": {
            label: mean_of(gains["ahead"] - gains[label]) for label in labels if label != "ahead"
        },
        "ahead_over_greedy": _ratio_of_means(gains["ahead"], gains["greedy"]),
        "shared_dose": sum(pilot["shared_dose"] for pilot in pilots),
        "warned": {label: sum(pilot["warned"][label] for pilot in pilots) for label in pilots[0]["warned"]},
    }


def _ratio_of_means(x: Floats, y: Floats) -> Estimate | None:
    """r = mean(x)/mean(y) for paired values, or None unless mean(y) is clearly above zero.

    By the delta method, its standard error is that of the mean of r + (x − r·y)/mean(y).
    """
    denominator = mean_of(y)
    if denominator.value <= 2 * denominator.se:
        return None
    r = x.mean() / y.mean()
    return mean_of(r + (x - r * y) / y.mean())


def _tables(summaries: Result) -> list[Table]:
    labels = ["uniform", "best fixed", *FITTED, BUDGETED]
    return [
        _policy_table("Mean outcome above never prompting", summaries, labels, "gain", digits=3),
        _paired_table(summaries),
        _policy_table("Share of decisions with a prompt", summaries, labels, "prompts", digits=2),
    ]


def _policy_table(title: str, summaries: Result, labels: Sequence[str], measure: str, digits: int) -> Table:
    """A row for each world, and a column for each policy. A cell is empty where the policy was not run."""
    rows = []
    for world, summary in summaries.items():
        cells = {label: plus_or_minus(each[measure], digits) for label, each in summary["policies"].items()}
        rows.append([world] + [cells.get(label, "") for label in labels])
    return Table(title, ["world", *labels], rows)


def _paired_table(summaries: Result) -> Table:
    rows = []
    for world, summary in summaries.items():
        differences = [plus_or_minus(summary["ahead_minus"][rival]) for rival in RIVALS]
        ratio = summary["ahead_over_greedy"]
        over_greedy = "–" if ratio is None else plus_or_minus(ratio, digits=2)
        warned = f"{summary['warned']['ahead']} of {summary['pilots']}"
        shared = f"{summary['shared_dose']} of {summary['pilots']}"
        rows.append([world, *differences, over_greedy, warned, shared])
    less_each_rival = [f"less {rival}" for rival in RIVALS]
    header = ["world", *less_each_rival, "over greedy", "warned of dose", "shared dose chosen"]
    return Table("Looking ahead, in paired comparisons", header, rows)
