"""The fast likelihoods against independent routes: a dense Gaussian, and the families' own densities."""

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from rogue_bayes._fitting.edits import UNCOMPILED
from rogue_bayes._kernels import collapsed, lanes, rows
from rogue_bayes._kernels.jit import call_with_arrays, floats_at
from rogue_bayes._kernels.ops import CollapsedLikelihood, RowsLikelihood
from rogue_bayes._kernels.tables import tabulate
from rogue_bayes._logs.trial_log import NO_ARM, LogInfo, TrialLog
from rogue_bayes._rogue.classes import rating_scale
from rogue_bayes._rogue.families import FAMILIES


def ragged_log(rng, people=4, length=60, arms=3, idle=True):
    """Late entry, unequal lengths, gaps, missing and unavailable rows, and an arm one person never got."""
    person = []
    time = []
    for index in range(people):
        times = 3 * index + np.flatnonzero(rng.random(length - 5 * (index % 4)) < 0.85)
        person += [index] * len(times)
        time += list(times)
    person = np.array(person)
    rows = len(person)
    arm = np.where(person == 0, rng.integers(0, arms - 1, rows), rng.integers(0, arms, rows))
    available = rng.random(rows) < 0.9
    return TrialLog(
        participants=tuple(map(str, range(people))),
        arms=tuple("abcdef"[:arms]),
        person=person,
        time=np.array(time),
        arm=np.where(available | (rng.random(rows) < 0.3), arm, NO_ARM),
        outcome=np.where(rng.random(rows) < 0.9, rng.normal(size=rows), np.nan),
        available=available,
        probability=np.full(rows, np.nan),
        info=LogInfo(baseline_is_idle=idle),
    )


def random_parameters(rng, log, covariates, logit_A):
    """The collapsed kernel's parameters, in its order. The first arm does not habituate."""
    arms = len(log.arms)
    by_series = (len(log.participants), arms)
    theta, mu_d, mu_S = rng.normal(size=(3, arms))
    taus = rng.uniform(0.2, 1, 3)
    tau_S = rng.uniform(0.2, 1, arms)
    tau_S[0] = 0
    gamma = rng.normal(size=(arms, covariates))
    logit_A = logit_A + rng.normal(size=by_series)
    log_sigma = rng.normal(-0.3, 0.3, by_series)
    return [theta, mu_d, mu_S, taus, tau_S, gamma, logit_A, log_sigma]


def dense_gaussian(log, z, parameters, person):
    """One person's outcomes as a linear map of (u, v, d, S), found by running the paper's recursion.

    Returns the map H, the prior mean and covariance of (u, v, d, S), the outcomes less θ and γ'z, the
    covariance of their noise, and the map from (u, v, d, S) to (rest, d, S).
    """
    theta, mu_d, mu_S, (tau_u, tau_v, tau_d), tau_S, gamma, logit_A, log_sigma = parameters
    arms = len(theta)
    A = expit(logit_A[person])
    row_at = {log.time[row]: row for row in np.flatnonzero(log.person == person)}

    # Each quantity is held as its coefficients on (u, v, d, S), with a line for each arm.
    u, v, d, S = np.split(np.eye(1 + 3 * arms), [1, 1 + arms, 1 + 2 * arms])
    rest = u + v
    x = rest + d
    B = S * (1 - A[:, None])
    K = rest * (1 - A[:, None])
    loadings = []
    seen = []
    for time in range(min(row_at), max(row_at) + 1):
        row = row_at.get(time)
        arm = NO_ARM if row is None else log.arm[row]
        if arm != NO_ARM and log.available[row] and not np.isnan(log.outcome[row]):
            loadings.append(x[arm])
            seen.append(row)
        arm = 0 if arm == NO_ARM and log.info.baseline_is_idle else arm
        x = A[:, None] * x + B * (np.arange(arms) == arm)[:, None] + K
    mean = np.concatenate([np.zeros(1 + arms), mu_d, mu_S])
    covariance = np.diag(np.concatenate([[tau_u], [tau_v] * arms, [tau_d] * arms, tau_S]) ** 2)
    residual = log.outcome[seen] - theta[log.arm[seen]] - np.vecdot(z[seen], gamma[log.arm[seen]])
    noise = np.diag(np.exp(2 * log_sigma[person, log.arm[seen]]))
    return np.array(loadings), mean, covariance, residual, noise, np.concatenate([rest, d, S])


def dense_log_density(log, z, parameters):
    total = 0.0
    for person in range(len(log.participants)):
        H, mean, covariance, residual, noise, _ = dense_gaussian(log, z, parameters, person)
        total += stats.multivariate_normal(H @ mean, H @ covariance @ H.T + noise).logpdf(residual)
    return total


def tables_of(log, z):
    tables = tabulate(log, log.outcome[log.used], z[log.used], shared_dose=False)
    return tables["moments"], tables["spline"], tables["grid"]


@pytest.mark.parametrize(
    ("logit_A", "covariates", "arms", "idle"),
    [
        (-25, 0, 3, True),
        (-3, 2, 3, True),
        (0, 1, 2, False),
        (3, 2, 3, True),
        (7, 0, 4, False),
        (25, 2, 3, True),
    ],
)
def test_collapsed_density_and_gradient_match_a_dense_gaussian(logit_A, covariates, arms, idle):
    rng = np.random.default_rng(abs(logit_A))
    log = ragged_log(rng, arms=arms, idle=idle)
    z = rng.normal(size=(len(log.time), covariates))
    parameters = random_parameters(rng, log, covariates, logit_A)
    density, *gradients = CollapsedLikelihood().evaluate(*parameters, *tables_of(log, z))

    assert density == pytest.approx(dense_log_density(log, z, parameters), abs=1e-5)
    for values, gradient in zip(parameters, gradients, strict=True):
        for at in np.ndindex(values.shape):
            sides = []
            for step in (1e-5, -2e-5):
                values[at] += step
                sides.append(dense_log_density(log, z, parameters))
            values[at] += 1e-5
            assert gradient[at] == pytest.approx((sides[0] - sides[1]) / 2e-5, abs=2e-4, rel=1e-6)


@pytest.mark.parametrize(("people", "length", "log_sigma"), [(150, 25, 0), (2, 1500, 0), (3, 100, -4)])
def test_collapsed_density_holds_for_many_people_long_logs_and_little_noise(people, length, log_sigma):
    rng = np.random.default_rng(people)
    log = ragged_log(rng, people, length)
    z = rng.normal(size=(len(log.time), 1))
    parameters = random_parameters(rng, log, 1, np.log(length) - 1)
    parameters[collapsed.LOG_SIGMA] += log_sigma
    density = CollapsedLikelihood().evaluate(*parameters, *tables_of(log, z))[0]
    assert density == pytest.approx(dense_log_density(log, z, parameters), rel=1e-8)


def test_a_diverged_point_gives_nan_and_reads_no_memory_outside_the_table():
    rng = np.random.default_rng(0)
    log = ragged_log(rng)
    parameters = random_parameters(rng, log, 0, 0)
    parameters[collapsed.LOGIT_A][:3, 0] = np.nan, np.inf, -np.inf
    tables = tables_of(log, z=np.zeros((len(log.time), 0)))
    assert np.isnan(CollapsedLikelihood().evaluate(*parameters, *tables)[0])


def test_integrated_effects_are_drawn_from_the_dense_conditional():
    rng = np.random.default_rng(1)
    log = ragged_log(rng)
    z = rng.normal(size=(len(log.time), 1))
    parameters = random_parameters(rng, log, 1, 2)
    arguments = (*parameters, *tables_of(log, z))

    def drawn(noise):
        """(participant, rest d and S by arm), when everyone gets the same noise for u and for those nine."""
        effects = np.repeat(noise[1:].reshape(3, 1, 3), 4, axis=1)  # (effect, participant, arm)
        call_with_arrays(collapsed.draw_effects, [*arguments, np.full(4, noise[0]), *effects])
        return effects.swapaxes(0, 1).reshape(4, 9)

    # A draw is linear in its noise, so unit noises give its covariance exactly.
    centre = drawn(np.zeros(10))
    roots = np.stack([drawn(unit) - centre for unit in np.eye(10)], axis=-1)
    for person in range(4):
        H, mean, covariance, residual, noise, read = dense_gaussian(log, z, parameters, person)
        gain = covariance @ H.T @ np.linalg.inv(H @ covariance @ H.T + noise)
        np.testing.assert_allclose(centre[person], read @ (mean + gain @ (residual - H @ mean)), atol=1e-7)
        expected = read @ (covariance - gain @ H @ covariance) @ read.T
        np.testing.assert_allclose(roots[person] @ roots[person].T, expected, atol=1e-7)


def law_of_rows(log, family, z, point):
    """The family's own NumPy distribution of each row, along the recursion written out step by step."""
    logit_A, level, d, S, log_sigma, hurdle_level = point[: rows.PERSONAL_PARAMETERS]
    gamma, hurdle_gamma, curve, hurdle_curve, bounds, shape, loading = point[rows.PERSONAL_PARAMETERS :]
    state = d.copy()
    states = np.empty((*log.played.shape, 3))
    for t, played in enumerate(log.played.T):
        states[:, t] = state
        state = expit(logit_A) * state + S * expit(-logit_A) * (played[:, None] == np.arange(3))
    series = (log.person[log.used], log.arm[log.used])
    row_state = states[log.person[log.used], log.step[log.used], log.arm[log.used]]
    sigma = np.exp(log_sigma[series]) if family.has_sigma else 1.0
    on_curve = (log.step[log.used], log.arm[log.used])
    log_odds = 0.0
    if family.two_part:
        log_odds = hurdle_level[series] + loading * row_state + z @ hurdle_gamma + hurdle_curve[on_curve]
    classes = {"cutpoints": bounds[1:-1], "classes": rating_scale(0, 3)} if family.has_classes else {}
    return family(level[series] + row_state + z @ gamma + curve[on_curve], sigma, shape, log_odds, **classes)


def random_point(rng, family, people, steps, logit_A):
    """The rows kernel's parameters, in its order, for three arms and two covariates."""
    personal = list(0.5 * rng.normal(size=(rows.PERSONAL_PARAMETERS, people, 3)))
    personal[rows.LOGIT_A] += logit_A
    if not family.has_sigma:
        personal[rows.LOG_SIGMA] = np.zeros((0, 0))
    if not family.two_part:
        personal[rows.HURDLE_LEVEL] = np.zeros((0, 0))
    gamma, hurdle_gamma = 0.3 * rng.normal(size=(2, 2))
    curves = 0.3 * rng.normal(size=(2, steps, 3))
    shape = np.array(3.5)
    loading = np.array(0.7)
    bounds = np.array([-rows.FAR, -0.8, 0.1, 0.7, rows.FAR] if family.has_classes else [])
    return [*personal, gamma, hurdle_gamma, *curves, bounds, shape, loading]


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("people", "length", "logit_A"), [(4, 60, -20), (8, 60, 20), (19, 1300, 1)])
def test_the_rows_kernel_and_its_gradient_match_the_familys_density(name, people, length, logit_A):
    family = FAMILIES[name]
    rng = np.random.default_rng(2)
    log = ragged_log(rng, people, length)
    z = rng.normal(size=(log.used.sum(), 2))
    point = random_point(rng, family, people, log.played.shape[1], logit_A)
    y = law_of_rows(log, family, z, point).draw(rng)
    counted = family.counted(y)
    standard = family.standardised(y, 0.0, 1.0)[0]
    data = rows.arranged(
        log.played, np.eye(4, 3), log.person[log.used], log.step[log.used], standard, z, counted
    )

    def kernel(values):
        row_term = np.array(rows.ROW_TERMS.index(family.row_term))
        arms_first = [each.T for each in values]
        return [output.T for output in RowsLikelihood().evaluate(*arms_first, *data.values(), row_term)]

    def numpys(values):
        law = law_of_rows(log, family, z, values)
        shape = np.diff(law.cutpoints) if family.has_classes else values[rows.SHAPE]
        shared = family.shared_log_density(shape, *np.unique_counts(standard[counted]))
        shared = shared.eval(mode=UNCOMPILED) if hasattr(shared, "eval") else shared
        left_out = (counted * np.log(law.sigma)).sum()  # the kernel leaves out σ's own term
        if name == "hurdle":
            left_out += standard.sum()  # and it takes a log-normal amount by its log
        return law.log_density(y).sum() - shared + left_out

    density, *gradients = kernel(point)
    assert density == pytest.approx(numpys(point), rel=1e-11)
    for at, gradient in enumerate(gradients):
        direction = rng.normal(size=gradient.shape)
        up, down = (numpys([*point[:at], point[at] + h * direction, *point[at + 1 :]]) for h in (1e-5, -1e-5))
        assert np.sum(gradient * direction) == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-4), at


@numba.njit
def exp_and_log(x, out):
    for at in range(0, len(x), lanes.LANES):
        values = lanes.load(floats_at(x.ctypes.data), at)
        lanes.store(floats_at(out.ctypes.data), at, lanes.exp(values))
        lanes.store(floats_at(out.ctypes.data), len(x) + at, lanes.log(values))


def test_exp_and_log_in_lanes_match_numpy_and_keep_a_diverged_point_unusable():
    rng = np.random.default_rng(0)
    x = np.r_[
        rng.uniform(-700, 700, 4000), 1 + 1e-6 * rng.normal(size=400), 10 ** rng.uniform(-300, 300, 4000)
    ]
    out = np.empty((2, len(x)))
    exp_and_log(x, out)
    np.testing.assert_allclose(out[0, x < 700], np.exp(x[x < 700]), rtol=2e-15)
    np.testing.assert_allclose(out[1, x > 0], np.log(x[x > 0]), rtol=2e-15)

    out = np.empty((2, 8))
    exp_and_log(np.array([np.nan, np.inf, 1e300, -np.inf, -1e300, -1, 0, 1]), out)
    np.testing.assert_allclose(out[0], [np.nan, np.inf, np.inf, 0, 0, 1 / np.e, 1, np.e], atol=1e-300)
    assert np.isnan(out[1]).tolist() == [True, True, False, True, True, True, True, False]
