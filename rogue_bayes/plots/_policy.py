"""`plots.action_probabilities`: what the bandit would do if it were deployed with some `Priors`.

An *arm* is one thing that the bandit may send. The bandit is ROGUE-TS, which gives each arm the probability
that it is the best under the habituation model. The `Priors` are what a pilot taught about new participants.
The plot runs a simulated trial of such people, who are drawn from those same priors.
"""

import numpy as np
from matplotlib.figure import Figure

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.seeds import resolve_seed, stream
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.rules.clipping import Bound
from rogue_bayes._priors.priors import Priors
from rogue_bayes._simulation.comparison import planned_decisions
from rogue_bayes._simulation.engine import conditions_of, run_trials
from rogue_bayes.plots import _style as style

PEOPLE = 200
MIDDLE_80 = (0.1, 0.9)  # the quantiles over people that the band spans


def action_probabilities(
    priors: Priors,
    *,
    p_min: Bound | None = None,
    p_max: Bound | None = None,
    look_ahead: bool = False,
    decisions: int | None = None,
    seed: int = 0,
) -> Figure:
    """Plot the probability that the ROGUE-TS policy would give each arm over time.

    The plot follows 200 new participants who are simulated from the priors. It runs a lighter version of the
    policy, with typical half-lives and noise, so it shows the pattern and not the exact values.

    Args:
        priors: Priors from `rb.make_priors` or `rb.load_priors`.
        p_min: The lowest probability that an arm may get, as for `rb.RogueTS`.
        p_max: The highest probability that an arm may get, as for `rb.RogueTS`.
        look_ahead: Whether the policy counts what a prompt now will cost at later decisions.
        decisions: The length of the trial, which is by default the pilot's. A policy that looks ahead plans
            for this many.
        seed: The same seed gives the same simulated participants.

    Examples:
        >>> figure = rb.plots.action_probabilities(priors, p_min=0.1, decisions=30)
        >>> [panel.get_title("left") for panel in figure.axes]
        ['none', 'walk', 'stand']
    """
    style.require(priors, Priors, "make_priors or load_priors")
    decisions = planned_decisions(priors, decisions)
    probabilities = _simulate_probabilities(
        priors, decisions, resolve_seed(seed), p_min=p_min, p_max=p_max, look_ahead=look_ahead
    )
    decisions_per_unit, unit = style.time_unit(priors.info)
    times = np.arange(decisions) / decisions_per_unit

    title = "What ROGUE-TS would play for new participants"
    if look_ahead:
        title += ", looking ahead"
    # Priors from a stated population have no pilot, and no fit that could have failed to converge.
    flags = style.flags_for(
        simulated=priors.info.simulated or priors.pilot is None,
        converged=priors.provenance.get("converged") is not False,
    )
    figure, panels = style.new_figure(title, [1.05] * len(priors.arms), flags, sharex=True)
    legends = []
    for index, (arm, axes) in enumerate(zip(priors.arms, panels, strict=True)):
        colour = style.arm_colour(index)
        by_person = probabilities[..., index]
        lower, upper = np.quantile(by_person, MIDDLE_80, axis=0)
        band = axes.fill_between(times, lower, upper, color=colour, **style.SHADED)
        (line,) = axes.plot(
            times, by_person.mean(axis=0), color=colour, linewidth=2, marker="o", markevery=[0], markersize=4
        )
        legends.append([(line, "mean"), (band, "middle 80% of people")])
        axes.set(ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])
        style.name_panel(axes, arm)
    style.label_x(panels[-1], f"{unit} since entry")
    style.label_y(figure, "probability of the arm")
    return style.finish(figure, legends[0])  # the first panel's stands for them all


def _simulate_probabilities(
    priors: Priors, decisions: int, seed: int, *, p_min: Bound | None, p_max: Bound | None, look_ahead: bool
) -> Floats:
    """(person, decision, arm). Each person is a trial of one, from their own draw of the population."""
    draws = stream(seed, "population").integers(len(priors.population.theta), size=PEOPLE)
    people = priors.population.select(draws).draw_people(1, stream(seed, "people"))
    name = "rogue-ts-ahead" if look_ahead else "rogue-ts"
    batch = (PEOPLE, 1)  # (trial, participant)
    policy = make_policy(name, priors, batch, decisions, seed, p_min=p_min, p_max=p_max, quick=True)
    trials = run_trials(people, policy, decisions, seed, **conditions_of(priors))
    return trials.probabilities[:, 0]
