"""The plots draw the right numbers, under the names that were typed."""

import io
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from report_fits import BRIEF, ODD_ARMS, odd_fit, two_arm_fit
from support import SAVED

import rogue_bayes as rb
from rogue_bayes import plots
from rogue_bayes._fitting.result import posterior_of
from rogue_bayes.plots import _dynamics, _effects

SMALL_PLAN = {
    "participants": 12,
    "decisions": 20,
    "effect": 2.0,
    "replications": 10,
    "seed": 1,
    "workers": 1,
    "progress": False,
}


@pytest.fixture(scope="module")
def small_fit():
    """Simulated and not converged, with three participants."""
    return rb.load(SAVED / "fit_v1.nc")


def drawn_text(figure):
    """Mathematics comes out as separate glyphs, so a name that is found here whole was drawn as typed."""
    image = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(image, format="svg")
    return [text.text or "" for text in ElementTree.fromstring(image.getvalue()).findall(".//{*}text")]


def thick_line(axes):
    return max(axes.lines, key=lambda line: line.get_linewidth())


def data_points(axes):
    return axes.containers[0].lines[0].get_ydata().astype(float)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "arms"),
    [
        (plots.effects, ODD_ARMS[1:5]),
        (plots.effect_over_time, ODD_ARMS[1:5]),
        (plots.effect_by_use, ODD_ARMS[1:5]),
        (plots.habituation, ODD_ARMS[:5]),
        (lambda fit: plots.participant(fit, "p2"), ODD_ARMS[:5]),  # which has them in its legend
        (lambda fit: plots.cross_check(rb.cross_check(fit)), ODD_ARMS[1:5]),
        (lambda fit: plots.action_probabilities(rb.make_priors(fit, force=True)), ODD_ARMS[:5]),
    ],
)
def test_names_are_drawn_as_typed(fit_once, draw, arms):
    lines = drawn_text(draw(odd_fit(fit_once)))
    for arm in arms:
        assert any(line.startswith(arm) for line in lines), arm


@pytest.mark.slow
def test_every_plot_of_a_simulated_and_unconverged_fit_says_so(fit_once):
    rows = rb.simulate(participants=8, decisions=30, seed=1).log.to_frame()
    log = rb.read_log(rows.assign(odd=rows.time % 2), moderators=["odd"])
    log = replace(log, info=replace(log.info, simulated=True))
    fit = fit_once("odd moderator", log, **BRIEF | {"draws": 60})  # enough to check, too few to converge
    priors = rb.make_priors(fit, force=True)
    plan = rb.design_from_priors(priors, **SMALL_PLAN)
    given = {
        "action_probabilities": [priors],
        "check": [rb.check(fit, progress=False)["dose"]],
        "cross_check": [rb.cross_check(fit)],
        "design": [plan],
        "participant": [fit, log.participants[0]],
    }
    for name in plots.__all__:
        assert (
            "(simulated data, NOT CONVERGED)" in getattr(plots, name)(*given.get(name, [fit])).get_suptitle()
        )
    assert not plan.converged


def test_flags_and_dollar_signs_reach_the_image(small_fit):
    assert "(simulated data, NOT CONVERGED)" in drawn_text(plots.effects(small_fit))
    odd_baseline = replace(rb.cross_check(small_fit), baseline="$a^$")
    assert any("$a^$" in line for line in drawn_text(plots.cross_check(odd_baseline)))


def test_plots_of_a_real_and_converged_fit_have_no_flag(heartsteps_fit):
    for figure in (
        plots.effects(heartsteps_fit),
        plots.cross_check(rb.cross_check(heartsteps_fit)),
        plots.action_probabilities(rb.make_priors(heartsteps_fit, force=True), decisions=3),
    ):
        assert "simulated" not in figure.get_suptitle()
        assert ("NOT CONVERGED" in figure.get_suptitle()) != heartsteps_fit.converged


def test_the_effect_by_use_splits_the_effect_as_delivered_into_fifths(pilot_fit):
    walk, _ = plots.effect_by_use(pilot_fit).axes
    use, by_model = thick_line(walk).get_data()
    log = pilot_fit.log
    assert len(use) == 5
    assert (np.diff(use) > 0).all()
    lasting = 0.5 ** (1 / _effects._half_life_of_use(pilot_fit))
    before = np.pad(log.played == 1, ((0, 0), (1, 0))).astype(float)
    recent = pd.DataFrame(before.T).ewm(alpha=1 - lasting, adjust=False).mean().to_numpy().T
    assert use.mean() == pytest.approx(recent[log.person, log.step][log.used].mean(), rel=0.01)
    overall = pilot_fit.effects().loc["walk", "as_delivered"]
    assert by_model.mean() == pytest.approx(overall["mean"], abs=overall["sd"] / 3)
    assert data_points(walk).mean() == pytest.approx(overall["mean"], abs=3 * overall["sd"])


def ticks_of(axes):
    return {label.get_position()[0]: label.get_text() for label in axes.get_xticklabels()}


def test_ticks_give_a_log_outcomes_effect_as_a_percentage(heartsteps_fit):
    (axes,) = plots.effects(heartsteps_fit).axes
    assert "typical steps" in axes.get_xlabel() and len(ticks_of(axes)) > 1
    for place, text in ticks_of(axes).items():
        assert float(text.removesuffix("%")) == pytest.approx(100 * np.expm1(place))


@pytest.mark.slow
def test_ticks_give_a_binary_outcomes_effect_in_percentage_points(fit_once):
    (axes,) = plots.effects(two_arm_fit(fit_once, "binary")).axes
    assert "(percentage points)" in axes.get_xlabel() and len(ticks_of(axes)) > 1
    for place, text in ticks_of(axes).items():
        assert float(text) == pytest.approx(100 * place)


@pytest.mark.slow
def test_effects_are_on_the_outcomes_scale_for_a_family_with_a_link(fit_once):
    fit = two_arm_fit(fit_once, "count")
    delivered, rested = (line.get_xdata()[0] for line in plots.effects(fit).axes[0].lines[:2])
    assert delivered == fit.effects().loc[("walk", "as_delivered"), "mean"]
    assert rested == fit.effects().loc[("walk", "rested_difference"), "mean"]


def test_binned_points_are_each_periods_own_difference_in_means(pilot_fit):
    # With equal probabilities and no covariates, WCLS is the plain difference.
    frame = pilot_fit.log.to_frame()
    means = frame.groupby(["arm", frame.time // 50]).outcome.mean()
    figure = plots.effect_over_time(pilot_fit, period=50)
    for arm, axes in zip(("walk", "stand"), figure.axes, strict=True):
        np.testing.assert_allclose(data_points(axes), means[arm] - means["none"], atol=1e-9)
        model = pilot_fit.effect_over_time(period=50).loc[arm, "mean"]
        np.testing.assert_array_equal(thick_line(axes).get_ydata(), model)
    assert "simulated data" in figure.get_suptitle()


def dashed_lines(axes):
    return [line for line in axes.lines if line.get_linestyle() == "--"]


def test_time_alone_is_the_effect_with_its_curves_and_without_use(pilot_fit, monkeypatch):
    monkeypatch.setattr(_effects, "TIME_DRAWS", 1)
    (only,) = posterior_of(pilot_fit).thinned(1)
    draw = pilot_fit.idata["posterior"].to_dataset().stack(sample=("chain", "draw")).isel(sample=only)
    A, K, x0, theta, curve = (
        draw[name].to_numpy().astype(float) for name in ("A", "K", "x0", "theta", "curve")
    )
    steps = np.arange(210)
    rest = K / (1 - A)
    states = (rest + (x0 - rest) * A ** steps[:, None, None]).mean(axis=1)  # (step, arm)
    passed = np.clip(5 * np.sqrt(steps / 210)[:, None] - np.arange(5), 0, 1)
    by_period = (theta + states + passed @ curve.T).reshape(2, 105, 3).mean(axis=1)
    for arm, axes in enumerate(plots.effect_over_time(pilot_fit, period=105).axes, start=1):
        (line,) = dashed_lines(axes)
        np.testing.assert_allclose(line.get_ydata(), by_period[:, arm] - by_period[:, 0], atol=1e-5)


def test_a_steady_fit_has_no_line_for_time_alone(small_fit):
    assert not any(dashed_lines(axes) for axes in plots.effect_over_time(small_fit).axes)


@pytest.mark.slow
def test_binned_points_survive_too_few_participants_for_wcls(fit_once):
    fit = odd_fit(fit_once)
    frame = fit.log.to_frame()
    means = frame.groupby(["arm", frame.time // 20]).outcome.mean()
    figure = plots.effect_over_time(fit, period=20)
    np.testing.assert_allclose(data_points(figure.axes[0]), means["<script>"] - means["_x"])
    assert "data, 95% interval" not in drawn_text(figure)


def test_the_habituation_curve_follows_the_papers_recursion(pilot_fit):
    A = 1 / (1 + np.exp(-pilot_fit.population.mu_A[:, 1]))
    B = pilot_fit.population.mu_S[:, 1] * (1 - A)
    state = np.zeros_like(A)
    medians = []
    for t in range(421):
        medians.append(np.median(state))
        state = A * state + B * (t < 210)
    times, drawn = thick_line(plots.habituation(pilot_fit).axes[1]).get_data()
    np.testing.assert_allclose(drawn, np.array(medians)[times.astype(int)], atol=1e-9)


def test_a_participants_plot_has_their_states_and_outcomes(small_fit):
    fit = small_fit
    _, states, outcomes = plots.participant(fit, "p2").axes
    medians = fit.states("p2").median(("chain", "draw"))
    np.testing.assert_allclose(np.transpose([line.get_ydata() for line in states.lines]), medians)
    points = np.concatenate([line.get_ydata() for line in outcomes.lines[1::2]])
    np.testing.assert_array_equal(
        np.sort(points), np.sort(fit.log.outcome[fit.log.used & (fit.log.person == 1)])
    )


def test_a_participants_expected_outcomes_have_the_curves(fit_once, pilot, monkeypatch):
    monkeypatch.setattr(_dynamics, "STATE_DRAWS", 2)

    def expected_outcomes():
        return np.array([line.get_ydata() for line in plots.participant(fit, "p02").axes[2].lines[::2]])

    fit = fit_once("pilot", pilot.log)  # a copy of its own
    before = expected_outcomes()
    fit.population.gamma[:, 5:10] += 1.0  # every piece of the second arm's curve
    np.testing.assert_allclose(
        expected_outcomes() - before, np.outer([0, 5, 0], np.sqrt(np.arange(210) / 210)), atol=1e-9
    )


def test_action_probabilities_start_where_the_deployed_policy_does():
    """With no curves, which the plot's lighter policy would take as known."""
    priors = rb.make_priors(rb.Population.example(tau_v=0.4))
    figure = plots.action_probabilities(priors, p_min=0.2, decisions=20)
    means = np.array([thick_line(axes).get_ydata() for axes in figure.axes])
    first = rb.RogueTS(priors, p_min=0.2, seed=1).decide("new", 0).probabilities
    np.testing.assert_allclose(means[:, 0], list(first.values()), atol=0.02)
    np.testing.assert_allclose(means.sum(axis=0), 1)
    assert means.min() >= 0.2 - 1e-9


def test_every_check_that_applies_is_drawn_with_all_its_points(pilot_fit):
    for check in rb.check(pilot_fit, draws=100):
        if check.plot is None:
            with pytest.raises(rb.InputError, match=repr(check.name)):
                plots.check(check)
            continue
        for series, axes in zip(check.plot.series, plots.check(check).axes, strict=True):
            inside, outside = (line.get_xydata() for line in axes.lines)
            assert len(outside) == series.outside.sum()
            assert np.isin(series.observed, np.concatenate([inside, outside])).all()


@pytest.mark.slow
def test_the_design_plot_sets_power_against_reward_given_up():
    result = rb.design_from_priors(rb.Population.example(), **SMALL_PLAN)
    assert "(simulated data)" in plots.design(result).get_suptitle()
    costs, powers = plots.design(result).axes[0].lines[0].get_data()
    assert list(costs) == [point.reward_given_up.value for point in result.curve]
    assert list(powers) == [point.power.value for point in result.curve]
    lines = drawn_text(plots.design(replace(result, p_min=None, outcome="$a$ or $b^$")))
    assert any("infeasible" in line for line in lines)
    assert "$a$ or $b^$" in " ".join(lines)


@pytest.mark.parametrize("name", sorted(set(plots.__all__) - {"participant"}))
def test_the_wrong_kind_of_argument_is_named(name):
    with pytest.raises(rb.InputError, match=r"\bstr\b"):
        getattr(plots, name)("fit.nc")


def test_an_unknown_participant_is_named(small_fit):
    with pytest.raises(rb.InputError, match="'p9'"):
        plots.participant(small_fit, "p9")


@pytest.mark.slow
def test_a_figure_displays_in_ipython_without_pyplot_or_changed_settings():
    script = """
import sys, matplotlib
from IPython.core.formatters import DisplayFormatter
before = matplotlib.rcParams.copy()
import rogue_bayes as rb
figure = rb.plots.action_probabilities(rb.make_priors(rb.Population.example()), decisions=3)
assert "image/png" in DisplayFormatter().format(figure)[0]
assert "matplotlib.pyplot" not in sys.modules
assert dict.items(matplotlib.rcParams) == dict.items(before)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
