"""The words of findings about simulated trials: policies compared, the pilot's doses, and the experiments.

An arm's dose is its recent use, from 0 to 1. Its rested effect is its effect at a dose of 0.
"""

from collections.abc import Mapping, Sequence

from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import worded

_POLICIES = {
    "fixed": "the best fixed rates",
    "greedy": "the greedy policy",
    "ahead": "looking ahead",
    "this": "this policy",
}


# A comparison of policies. `rival` is "greedy" or "fixed", and `difference` is looking ahead less the rival.


@worded
def ahead_does_better(rival: str, outcome: str, difference: Estimate) -> str:
    return _ahead_against("does better than", rival, outcome, difference)


@worded
def ahead_does_worse(rival: str, outcome: str, difference: Estimate) -> str:
    return _ahead_against("does worse than", rival, outcome, difference)


@worded
def ahead_cannot_be_told_apart(rival: str, outcome: str, difference: Estimate) -> str:
    return _ahead_against("cannot be told apart from", rival, outcome, difference)


def _ahead_against(relation: str, rival: str, outcome: str, difference: Estimate) -> str:
    return (
        f"If the model is right, looking ahead {relation} {_POLICIES[rival]}: "
        f"the difference in mean {outcome} is {difference}."
    )


@worded
def how_policies_were_compared(
    people: int, seed: int, bounded: bool, budget: tuple[int, int] | None = None
) -> str:
    bounds = "" if bounded else ", with no bounds on the probabilities"
    if budget:
        bounds += f". Every policy has a budget of {budget[0]} prompts in {budget[1]} decision points"
        if bounded:
            bounds += ", past which a prompt still has the chance p_min"
    return (
        f"{people:,} people were simulated from the priors (seed {seed}), under a lighter version of the "
        f"policy{bounds}. The intervals cover doubt about the population and the simulation's own error, but "
        "not a model that is wrong."
    )


@worded
def compared_past_the_pilots_end(pilot_decisions: int) -> str:
    return f"The pilot lasted {pilot_decisions:,} decisions, so the rest is extrapolated."


# The doses that the pilot met.


@worded
def pilot_doses_not_recorded() -> str:
    return "These priors do not record the pilot's doses. Make them again to have those checked."


@worded
def beyond_pilot_doses(shares: Mapping[str, float], advice: str) -> str:
    """`shares` is of the decisions, by policy. `advice` is one of the next three findings."""
    cases = [f"under {_POLICIES[name]} at about {share:.0%} of decisions" for name, share in shares.items()]
    return (
        f"Prompts would go well beyond the doses that the pilot met: {'; '.join(cases)}. "
        "The priors cannot know whether prompts stop working there, and if they do, the policy can do worse "
        f"than fixed rates. {advice}"
    )


@worded
def stay_inside_by_budget(prompts: int, window: int, outcome: str, price: Estimate) -> str:
    return (
        f"To stay inside, keep your p_min and set --budget {prompts}/{window} (budget=({prompts}, {window}) "
        f"in Python). If the priors are right, that changes mean {outcome} by {price}."
    )


@worded
def stay_inside_by_caps(p_max: Mapping[str, float]) -> str:
    caps = ", ".join(f"{cap:g} for {arm}" for arm, cap in p_max.items())
    return f"To stay inside, keep your p_min and set p_max to {caps}."


@worded
def no_budget_stays_inside() -> str:
    return (
        "No budget of prompts stays inside with these settings, since p_min alone can go beyond. Watch the "
        "effect as the trial runs."
    )


# The notes under an experiment's tables.


def plus_or_minus(estimate: Estimate, digits: int = 3) -> str:
    """A simulated figure and its Monte Carlo standard error, for a note or a table's cell."""
    return f"{estimate.value:.{digits}f} ± {estimate.se:.{digits}f}".replace("-", "−")


@worded
def convergence_of_many_fits(
    chains: int,
    tune: int,
    draws: int,
    fits: int,
    unconverged: int,
    median_max_rhat: float,
    median_min_ess_bulk: float,
    with_high_rhat: int,
    high_rhat: float,
    with_divergences: int,
) -> str:
    return (
        f"Each fit has {chains} chains of {tune:,} + {draws:,} draws and no retry. {unconverged:,} of "
        f"{fits:,} fall short of the convergence thresholds. In the median fit the worst R-hat is "
        f"{median_max_rhat:.3f} and the least bulk ESS is {median_min_ess_bulk:.0f}. {with_high_rhat:,} have "
        f"an R-hat above {high_rhat}, and {with_divergences:,} have a divergence."
    )


@worded
def people_are_a_stand_in() -> str:
    return "The people are a simulated stand-in with invented dynamics: the paper's data are not public."


@worded
def people_are_from_the_priors(outcome: str, had_curves: bool = False) -> str:
    text = (
        f"The people are simulated from the given priors, for {outcome}. They are always available, and "
        "covariates and trend are left out, since those move every arm alike."
    )
    if had_curves:
        text += (
            " The paper's model has no curves in time, so those are left out too, and effects change only "
            "with use. For the paper's own account of the pilot, make the priors from a fit with --steady."
        )
    return text


@worded
def policies_know_the_dynamics() -> str:
    return (
        "Both ROGUE policies know each person's A, B, K and σ, as in the paper. "
        "ROGUE-UCB is a reconstruction."
    )


@worded
def rival_policies_are_tuned() -> str:
    return (
        "Each baseline has the setting with the least same-state regret in these very runs. "
        "results.json holds every setting tried. ROGUE-TS is not tuned."
    )


@worded
def each_participants_p_min(p_min: float, infeasible: float) -> str:
    return (
        f"Each participant has the p_min of their most demanding arm: {p_min:.3f} on average. "
        f"For {infeasible:.1%} of them it was infeasible, and they got equal probabilities."
    )


@worded
def policy_is_one_filter() -> str:
    return "ROGUE-TS runs as one joint filter with typical A and σ, from each method's predictive."


@worded
def em_reached_its_limit(per_person: int, shared: int) -> str:
    return (
        f"EM reached its limit of iterations in {per_person} fits per person, and {shared} shared by arm. "
        "They are included."
    )


@worded
def when_calibration_fails(level: float, quantities: int) -> str:
    return f"A quantity fails if p is below {level}/{quantities}. Errors are taken over fits."


@worded
def notes_on_a_family(family: str, notes: Sequence[str]) -> str:
    return f"{family}: {' '.join(notes)}"


@worded
def error_rates_above_target(target: float, cases: Sequence[str]) -> str:
    return f"Corrected or posterior rates above the target of {target}: {'; '.join(cases) or 'none'}."


@worded
def fresh_chains_would_move_rates(sd: float) -> str:
    return f"Fresh chains would move the posterior's null rates by an SD of at most {sd:.4f}."


@worded
def best_fixed_rates_know_the_truth() -> str:
    return "The best fixed rates are chosen with knowledge of the true world, which no trial has."


@worded
def what_the_budget_is() -> str:
    return "The budget is the one that the policy advises when it starts. If it advises none, there is none."


@worded
def what_a_claim_is(caution: str) -> str:
    return (
        "A claim is a verdict of “falls with use” or “grows with use” for any arm. Bias and coverage are "
        f"over the active arms' 95% intervals. Cautioned means that the summary has {caution}."
    )


@worded
def false_rested_effects(world: str, share: Estimate) -> str:
    return (
        f"In {world}, the rested interval of the arm with no effect leaves out zero in "
        f"{plus_or_minus(share)} of logs."
    )
