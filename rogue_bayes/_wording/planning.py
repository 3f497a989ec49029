"""The verdicts, notes and warnings of planning a trial, and of the runner that simulates its replications.

A floor is a lower bound, `p_min`, on every arm's probability. A simulated figure is an `Estimate` whose `se`
is its Monte Carlo error. An arm's *rested* effect is its benefit before use has worn it, and its effect *as
delivered* is the average over a trial. The paper is by Li, Mintz, Carpenter and Buman.
"""

import math
from collections.abc import Mapping, Sequence

from rogue_bayes._core.display import counted, number
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import worded

CONTINUOUS_SOURCE = "Liao et al. (2016), Sample size calculations for micro-randomized trials in mHealth"
BINARY_SOURCE = (
    "Cohn et al. (2023), Sample size considerations for micro-randomized trials with binary proximal outcomes"
)
_LEAST_ERROR_SHOWN = 0.005001  # rounds up to 0.01, so that no simulated share looks exact
_ERRORS_SHOWN = 3


def trimmed(value: float, digits: int = 3) -> str:
    """As `number`, without trailing zeros: 0.4, and not 0.400."""
    text = number(value, digits)
    if "." in text and "e" not in text:
        return text.rstrip("0").rstrip(".")
    return text


def simulated_share(share: Estimate) -> str:
    return f"{share.value:.2f} ± {max(share.se, _LEAST_ERROR_SHOWN):.2f}"


def simulated_amount(amount: Estimate | None) -> str:
    return "–" if amount is None else f"{number(amount.value, 2)} ± {number(amount.se, 1)}"


# The standard sample size


@worded
def size_for_protocol(
    *,
    participants: int,
    days: int,
    decisions_per_day: int,
    power: float,
    alpha: float,
    shape: str,
    first_effect: float,
    mean_effect: float,
    peak_day: float | None,
    probability: Sequence[float],
    availability: Sequence[float],
    baseline_rate: Sequence[float] | None,
    controls: int,
) -> str:
    """The three rates are each (lowest, highest, mean). With a `baseline_rate`, effects are log ratios."""
    if baseline_rate is None:
        effect = "standardized proximal effect"
        first = trimmed(first_effect)
        average = f"averages {trimmed(mean_effect)}"
        analysis = "and an analysis by WCLS"
        source = CONTINUOUS_SOURCE
    else:
        effect = "proximal risk ratio"
        first = trimmed(math.exp(first_effect))
        average = f"has a geometric mean of {trimmed(math.exp(mean_effect))}"
        analysis = f"an event probability without a prompt {_rate(*baseline_rate)}, and an analysis by EMEE"
        source = BINARY_SOURCE
    if shape == "constant":
        course = f"is constant at {first}"
    elif peak_day is None:
        course = f"is {shape} in the day, is {first} on day 1 and {average}"
    else:
        course = f"is {shape} in the day, is {first} on day 1, peaks on day {peak_day:g} and {average}"
    percent = min(math.floor(100 * power), 99)  # down, so that a protocol never claims more than there is
    return (
        f"With {participants:,} participants, each followed for {counted(days, 'day')} with "
        f"{counted(decisions_per_day, 'decision point')} a day, the trial has {percent}% power to detect a "
        f"{effect} that {course}, in a two-sided test at the {100 * alpha:g}% level. This assumes a "
        f"randomization probability {_rate(*probability)}, an availability {_rate(*availability)}, "
        f"{analysis} with {counted(controls, 'control term')}, counting the intercept. The method is that of "
        f"{source}."
    )


def _rate(lowest: float, highest: float, mean: float) -> str:
    if lowest == highest:
        return f"of {trimmed(lowest)}"
    return f"that varies between {trimmed(lowest)} and {trimmed(highest)} (mean {trimmed(mean)})"


@worded
def size_assumes_test(method: str, shape: str) -> str:
    test = {
        "constant": f"the p_two_sided of rb.{method}",
        "linear": f'the p_joint of rb.{method}, with moderators="day"',
        "quadratic": f'the p_joint of rb.{method}, with moderators=["day", "day_squared"]',
    }[shape]
    return f"The test is {test}. To allow for dropout or missing outcomes, lower the availability."


@worded
def size_effect_very_large() -> str:
    return (
        "That effect is VERY LARGE for a prompt. It is in standard deviations of the outcome, "
        "so divide a difference in the outcome's units by the one that rogue-bayes inspect shows."
    )


@worded
def size_probability_varies(method: str) -> str:
    return (
        f"The formula centres the analysis on each decision's own probability. {method} centres it "
        "on the average and weights the rows, which has less power if they differ much."
    )


@worded
def size_effect_changes_sign(lowest: float, highest: float) -> str:
    return (
        f"This shape makes the effect change sign: it runs between {trimmed(lowest, 2)} and "
        f"{trimmed(highest, 2)}. Both sides count towards the power, so check that you expect that."
    )


@worded
def size_rough_with_few(fewer_than: int) -> str:
    return f"The formula is rough with fewer than {fewer_than} participants. Plan for more."


# A design by the paper's formulas


@worded
def formula_feasible(share_overridden: float, regret_cost: float | None, largest_gap: float) -> str:
    return (
        f"Feasible. Clipping overrides the policy on at most {share_overridden:.1%} of decisions. That "
        f"adds at most {number(regret_cost)} to a participant's regret, if no decision can lose "
        f"more than {number(largest_gap)}."
    )


@worded
def formula_infeasible(p_min: float, arms: int) -> str:
    return (
        f"Infeasible: every arm would need probability {number(p_min)}, and {arms} arms "
        f"can have at most {number(1 / arms)} each."
    )


@worded
def formula_participants_needed(needed: int, decisions: int) -> str:
    return f"With T = {decisions:,}, it takes {needed:,} participants."


@worded
def formula_dynamics_too_slow(decisions: int) -> str:
    return (
        f"No number of participants works with {decisions:,} decisions: the dynamics are too "
        "slow for the bound to tell an arm's effect from a participant's starting state."
    )


@worded
def formula_decisions_needed(needed: int, participants: int) -> str:
    return f"With N = {participants:,}, it takes {needed:,} decisions each."


@worded
def formula_few_plays(plays: float) -> str:
    return (
        f"An arm gets only about {number(plays, 2)} pulls from each participant. The formulas take that "
        "number as certain, so with so few the real power can be lower than they say."
    )


@worded
def formula_limits() -> str:
    return (
        "These formulas take each participant's dynamics as known and ignore the spread between people. "
        "Confirm a real design by simulating it from a pilot's priors."
    )


# A pilot that can show wear


@worded
def pilot_design_assumes(effect: float | None, wear: float | None, has_curves: bool = False) -> str:
    benefit = "the priors' rested effect" if effect is None else f"a rested effect of {effect:g}"
    if wear is not None:
        loss = f"would lose {wear:g} of it if used at every decision"
    elif has_curves:
        loss = "the wear that the priors' model gives it"
    else:
        loss = "the wear that the priors' model gives it, which may really have been a fade with time"
    text = f"Each active arm has {benefit}, and {loss}."
    if has_curves:
        text += " The rested effect is the one at entry, and each arm then follows its curve in time."
    return text


@worded
def pilot_design_schedule(decisions_per_week: int) -> str:
    return (
        f"Every {decisions_per_week} decisions, a coin sets each participant's probability of a "
        "prompt above or below one half. The active arms share it equally."
    )


@worded
def pilot_design_tests(alpha: float) -> str:
    return (
        "Wear is shown when the dose test, told that the rates were drawn at random, says that the "
        "benefit falls with use. The main effect is the as-delivered one, tested one-sided by WCLS. Each "
        f"test has an alpha of {alpha:g} over the arms."
    )


# A design by simulation: its verdict


@worded
def design_aim(
    *,
    participants: int,
    decisions: int,
    effect: float,
    effect_scale: str,
    test: str,
    alpha: float,
    power: float,
    looks_ahead: bool,
    caps: Mapping[str, float],
) -> str:
    rested = f"a rested effect of {effect:g} ({effect_scale})"
    if test == "corrected":
        target = f"with the corrected test {rested}"
    else:
        target = f"with WCLS the as-delivered effect that is left of {rested}"
    policy = f"looks ahead (look_ahead=True, horizon={decisions})" if looks_ahead else "is greedy"
    text = (
        f"{participants:,} participants × {decisions:,} decisions, to detect {target} in every "
        f"active arm, at family-wise alpha {alpha:g} and power {power:g}. The policy {policy}."
    )
    if caps:
        listed = " and ".join(f"{cap:g} for {arm}" for arm, cap in caps.items())
        text += f" Its p_max is {listed}."
    return text


@worded
def design_feasible(p_min: float, p_max: float | None, power: Estimate) -> str:
    implied = "" if p_max is None else f" (p_max = {trimmed(p_max)})"
    return (
        f"Feasible: use p_min = {trimmed(p_min)}{implied}. On fresh trials its "
        f"power is {simulated_share(power)}."
    )


@worded
def design_keeps_budget(prompts: int, window: int) -> str:
    return (
        f"The policy has a budget of {prompts} prompts in {window} decision points. Once that is spent, each "
        "prompt's probability falls to p_min, so a higher floor lets more prompts past it."
    )


@worded
def design_infeasible(power: Estimate) -> str:
    return f"Infeasible: even with equal probabilities the power is {simulated_share(power)}."


@worded
def design_larger_size_works(participants: int, decisions: int, power: Estimate) -> str:
    return (
        f"With equal probabilities, {participants:,} participants × {decisions:,} "
        f"decisions work: power {simulated_share(power)}."
    )


@worded
def design_no_larger_size_works(grown: str) -> str:
    return f"More {grown} alone did not reach the target, in any size that was searched."


@worded
def design_curves_cost_power() -> str:
    return (
        "These priors give each arm a curve in time, so the rested effect is the one at entry. That rests "
        "mostly on the first decisions, and is far less precise than in a steady model. To plan for the "
        'effect as delivered, use test="wcls" (--test wcls). If you can assume that time alone changes '
        "nothing, plan from a steady fit (--steady), and analyse the trial with one."
    )


@worded
def design_rejects_too_often(rate: Estimate, test: str, has_curves: bool = False) -> str:
    if test == "corrected" and has_curves:
        advice = "The arms' curves in time may differ by more than it allows for. Raise p_min, or use WCLS."
    elif test == "corrected":
        advice = "Raise p_min or N."
    else:
        advice = "The arms differ as delivered even then, so this power is NOT for the rested effect."
    return f"With no rested effect the test rejects TOO OFTEN: {simulated_share(rate)}. {advice}"


# A design by simulation: its warnings


@worded
def design_benefit_worn_away(effect: float, arms: Sequence[str], has_curves: bool = False) -> str:
    loss = "wear, with the change in time," if has_curves else "wear"
    return (
        f"The {loss} in these priors outweighs a rested effect of {effect:g}, so {' and '.join(arms)} did "
        "NO GOOD as delivered, and there was no benefit to detect. The effect is the one before any wear, on "
        "the scale of the fit's rested row. It is not the standardized effect of rogue-bayes size."
    )


@worded
def design_effect_far_from_priors(effect: float, expected: Mapping[str, float]) -> str:
    listed = " and ".join(f"{number(value, 2)} for {arm}" for arm, value in expected.items())
    return (
        f"The policy starts from the priors, which expect a rested effect of {listed}, far "
        f"from {effect:g}. So the power and the reward given up are those of a policy that starts out "
        "mistaken. With priors nearer to that effect, the trial could need a much higher floor."
    )


@worded
def design_too_few_replications() -> str:
    return "These are TOO FEW simulated trials to plan by. For a real plan, keep the default replications."


# A design by simulation: its notes


@worded
def design_assurance(overall: Estimate, by_arm: Mapping[str, Estimate]) -> str:
    listed = ", ".join(f"{arm} {simulated_share(share)}" for arm, share in by_arm.items())
    return f"Assurance, with the effects that the pilot suggests: {simulated_share(overall)} ({listed})."


@worded
def design_type_one_error(rate: Estimate, nominal: float) -> str:
    return (
        f"With no rested effect, a comparison rejects {rate.value:.3f} ± {rate.se:.3f} of the time, "
        f"for a nominal {trimmed(nominal)}."
    )


@worded
def design_tests_as_delivered(outcome: str, by_arm: Mapping[str, Estimate]) -> str:
    listed = ", ".join(f"{arm} {simulated_amount(effect)}" for arm, effect in by_arm.items())
    return (
        "WCLS tests the effect as delivered, which in these trials is a difference in mean "
        f"{outcome} of: {listed}. Where an arm wears off, a longer trial can have less power."
    )


@worded
def design_availability(availability: float, response: float) -> str:
    return (
        f"As in the pilot, participants are available {availability:.0%} of the time, and then give "
        f"an outcome {response:.0%} of the time."
    )


@worded
def design_has_curves(test: str) -> str:
    text = (
        "Each arm follows a curve in time from the priors, which stays level after the pilot's length. The "
        "rested effect is the one at entry."
    )
    if test == "corrected":
        text += " The simulated analyses estimate the curves, as the corrected test does after a default fit."
    return text


@worded
def design_assumes_no_curves() -> str:
    return (
        "These priors have no curves in time, so this is the power of the corrected test after a fit with "
        "none, such as a steady one (--steady). After a default fit it has far less."
    )


@worded
def design_knows_trend() -> str:
    return "The simulated analyses know any trend or fade. A real one does not, and has less power."


@worded
def design_formula_floor(p_min: Estimate, share_feasible: float, has_curves: bool = False) -> str:
    known = "the dynamics and the curves in time" if has_curves else "the dynamics"
    return (
        f"The paper's formula asks a new participant for p_min {number(p_min.value)} (95% "
        f"interval {number(p_min.lower)} to {number(p_min.upper)}), which is feasible for "
        f"{share_feasible:.0%} of them. It is a worst-case bound that takes {known} as known."
    )


@worded
def design_formula_not_applicable() -> str:
    return "The paper's formula for p_min does not apply: it needs a mean that is linear in the state."


@worded
def design_floor_gains_reward(greedy: bool) -> str:
    text = "Reward given up can be negative: a floor corrects mistaken priors sooner."
    if greedy:
        text += " It also rests the arm that a greedy policy wears out."
    return text


@worded
def design_simulation_error(replications: int, seed: int) -> str:
    return (
        f"± is one Monte Carlo standard error ({replications:,} trials, seed {seed}). The "
        "verdict and each table have their own trials, so they differ by chance. A p_min of 0 is only "
        "there for comparison."
    )


# The runner of replications


@worded
def replications_account(
    *, count: int, finished: int, unconverged: int, errors: Sequence[tuple[str, int]], label: str | None
) -> str:
    """`errors` has each distinct error with its number of failures, the commonest first."""
    failed = sum(times for _, times in errors)
    heading = "" if label is None else f"{label}: "
    lines = [
        f"{heading}{finished:,} of {count:,} replications finished, {unconverged:,} of "
        f"them unconverged; {failed:,} failed."
    ]
    lines += [f"  {times:,} × {error}" for error, times in errors[:_ERRORS_SHOWN]]
    if len(errors) > _ERRORS_SHOWN:
        lines.append(f"  and {len(errors) - _ERRORS_SHOWN:,} other errors")
    return "\n".join(lines)


@worded
def dask_threads_idle() -> str:
    return (
        "A Dask worker runs one replication at a time, so its other threads will idle. Start workers "
        "with: dask worker ADDRESS --nworkers CORES --nthreads 1"
    )
