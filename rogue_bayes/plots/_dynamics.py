"""`plots.habituation` and `plots.participant`: how states move, for a typical person and for a real one.

An *arm* is one thing that the trial may send, and `log` is the trial's data. An arm's *state* is the part of
its outcome that use and rest move. Constant use would move it by S in the end. At each decision it keeps the
share A of its distance from where it is heading. A typical participant has the population's mean S and mean
logit A. A *term* is one column of the model's regression, such as a covariate or the time.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import expit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._fitting.result import Fit, posterior_of, require_fit
from rogue_bayes._rogue.dynamics import indicator, walk
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import law_of_every_arm
from rogue_bayes._rogue.regressors import Term, column_of
from rogue_bayes._standard.results import outcome_units
from rogue_bayes.plots import _style as style

BAND_QUANTILES = (0.025, 0.5, 0.975)
CURVE_POINTS = 40  # in use, and as many again at rest
STATE_DRAWS = 1000  # enough for a smooth 95% band


def habituation(fit: Fit) -> Figure:
    """Plot how far each arm's outcome moves under use, and how it recovers, according to the model.

    The lines take use to be the cause, which only the dose test can show. They leave out what time does by
    itself, through the model's curves or fade. `effect_over_time` draws that.

    The band is for use at every decision, which is an extrapolation for most trials. The dashed line is for
    use at the rate that the arm had in this one.

    Args:
        fit: A fit from `rb.fit` or `rb.load`.

    Examples:
        >>> figure = rb.plots.habituation(fit)
        >>> figure.savefig("habituation.png")
    """
    require_fit(fit)
    log = fit.log
    population = fit.population
    decisions_per_unit, unit = style.time_unit(log.info)
    length = int(np.median(log.lengths))  # of the use, and then of the rest
    # Closer together at first, where the curves bend.
    steps = np.unique(np.round(length * np.linspace(0, 1, CURVE_POINTS) ** 2))
    times = np.concatenate([steps, length + steps]) / decisions_per_unit
    rates_of_use = _rates_of_use(fit)

    title = "The model's account of use and then rest, for a typical participant"
    if any(term.covariate is None for term in population.terms):  # it has terms in time
        title += ", apart from time"
    figure, panels = style.figure_of_fit(fit, title, [1.15] * len(log.arms), sharex=True, sharey=True)
    legends = []
    for index, (arm, axes) in enumerate(zip(log.arms, panels, strict=True)):
        curves = _use_then_rest(A=expit(population.mu_A[:, index]), S=population.mu_S[:, index], steps=steps)
        lower, median, upper = np.quantile(curves, BAND_QUANTILES, axis=0)
        colour = style.arm_colour(index)
        rate = rates_of_use[index]
        axes.axhline(0, **style.ZERO_LINE)
        axes.axvline(length / decisions_per_unit, color=style.GREY, linewidth=0.8)
        band = axes.fill_between(times, lower, upper, color=colour, **style.SHADED)
        (line,) = axes.plot(times, median, color=colour, linewidth=2)
        # The state is linear in use, so on average it scales with the rate.
        (dashed,) = axes.plot(times, rate * median, color=style.INK, linewidth=1, linestyle="--")
        legends.append(
            [
                ((band, line), "used at every decision, 95% interval"),
                (dashed, "used at its rate in this trial"),
            ]
        )
        style.name_panel(axes, f"{arm} ({rate:.0%} of decisions)")
    panels[-1].set_xlim(0, times[-1])
    style.label_x(panels[-1], f"{unit}: in use up to the line, then rested")
    style.label_y(figure, f"change in {_scale_of_state(fit)}")
    return style.finish(figure, legends[0], columns=1)  # the first panel's stands for them all


def _use_then_rest(A: Floats, S: Floats, steps: Floats) -> Floats:
    """The change in a state, (draw, 2·step), from draws of A and S. With T the last of the steps t,

    in use:  x(t) = S·(1 − A^t)        at rest:  x(T + t) = x(T)·A^t
    """
    decay = A[:, None] ** steps
    in_use = S[:, None] * (1 - decay)
    at_rest = in_use[:, -1:] * decay
    return np.hstack([in_use, at_rest])


def _rates_of_use(fit: Fit) -> Floats:
    """The share of the trial's decisions that used each arm. Under a shared dose, any prompt counts."""
    log = fit.log
    in_trial = np.arange(log.played.shape[1]) < log.lengths[:, None]
    return indicator(log.played[in_trial], len(log.arms), fit.population.shared_dose).mean(axis=0)


def _scale_of_state(fit: Fit) -> str:
    """The name of the linear predictor's units, such as the outcome itself or its log-odds."""
    family = family_named(fit.spec.family)
    return family.predictor_scale.format(outcome_units(fit.log.info, family.binary).scale)


def participant(fit: Fit, name: str) -> Figure:
    """Plot the arms that one participant received, their state under each arm, and their outcomes.

    A state is the part of the outcome that habituation and recovery move, and its band is a 95% interval. The
    lines among the outcomes are each arm's expected outcome, with any covariates at their means. They add to
    the state what time does by itself, through the model's curves, fade or trend.

    Args:
        fit: A fit from `rb.fit` or `rb.load`.
        name: The participant's ID, as in `fit.log.participants`. It appears in the title.

    Examples:
        >>> figure = rb.plots.participant(fit, fit.log.participants[0])
        >>> figure.savefig("participant.png")
    """
    require_fit(fit)
    log = fit.log
    if str(name) not in log.participants:
        raise InputError(f"No participant {name!r}. {choices(name, log.participants[:20])}")
    person = log.participants.index(str(name))
    played = log.played[person, : log.lengths[person]]
    states, expected = _states_and_expected_outcomes(fit, person)
    decisions_per_unit, unit = style.time_unit(log.info)
    times = np.arange(len(played)) / decisions_per_unit

    heights = [0.2 + 0.17 * len(log.arms), 1.8, 2.0]
    figure, panels = style.figure_of_fit(fit, f"Participant {name}", heights, sharex=True)
    arm_panel, state_panel, outcome_panel = panels
    legend = []
    for index, arm in enumerate(log.arms):
        colour = style.arm_colour(index)
        arm_panel.vlines(times[played == index], index - 0.4, index + 0.4, color=colour, linewidth=0.9)

        lower, median, upper = np.quantile(states[..., index], BAND_QUANTILES, axis=1)
        state_panel.fill_between(times, lower, upper, color=colour, alpha=0.15, linewidth=0)
        (line,) = state_panel.plot(times, median, color=colour)

        rows = log.used & (log.person == person) & (log.arm == index)
        outcome_panel.plot(times, expected[:, index], color=colour)
        (points,) = outcome_panel.plot(
            log.step[rows] / decisions_per_unit,
            log.outcome[rows],
            style.arm_marker(index),
            color=colour,
            markersize=3.5,
            alpha=0.7,
            markeredgewidth=0,
        )
        legend.append(((line, points), arm))
    arm_panel.set_yticks([])
    arm_panel.invert_yaxis()
    _label_panel(arm_panel, "Arm played", y_label="")
    _label_panel(state_panel, "State, with 95% interval", y_label=_scale_of_state(fit))
    _label_panel(outcome_panel, "Outcomes, and each arm's expected outcome", y_label=log.info.outcome_label)
    style.label_x(outcome_panel, f"{unit} since entry")
    return style.finish(figure, legend, columns=min(3, len(log.arms)))


def _label_panel(axes: Axes, title: str, y_label: str) -> None:
    style.name_panel(axes, title)
    axes.set_ylabel(style.wrap(y_label, inches=1.9))


def _states_and_expected_outcomes(fit: Fit, person: int) -> tuple[Floats, Floats]:
    """One participant's states, (step, draw, arm), and posterior mean expected outcomes, (step, arm)."""
    log = fit.log
    posterior = posterior_of(fit)
    # The arrays below keep an axis of participants, which has this one alone.
    people = posterior.people(posterior.thinned(STATE_DRAWS), slice(person, person + 1))
    states = list(walk(people, log.played[[person], : log.lengths[person]]))
    expected = []
    for step, state in enumerate(states):
        law = law_of_every_arm(people, state, _regressors_at_means(people.terms, step))
        expected.append(law.mean().mean(axis=0)[0])
    return np.array(states)[:, :, 0], np.array(expected)


def _regressors_at_means(terms: tuple[Term, ...], step: int) -> Floats:
    """(1, term). A covariate is centred, so its mean is 0. One with no covariate is a term in time."""
    return np.array([[column_of(term, step) if term.covariate is None else 0.0 for term in terms]])
