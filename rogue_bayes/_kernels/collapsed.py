"""The Gaussian likelihood with its linear personal parameters integrated out, and its gradient.

The sampler then need move only A and σ for each series, which is one participant's outcomes under one arm.
`log_likelihood` serves the sampler. `draw_effects` draws what was integrated out, once sampling is over.

**The model.** An arm is one of the things that can be sent, and t counts all of a participant's decisions. A,
between 0 and 1, is the share of an arm's state that lasts from one to the next. The dose starts at 0, and
dose[t+1] = A·dose[t] + (1 − A)·π[t], where π[t] is 1 if the arm was sent. Let y be a series' n outcomes, less
the terms Zγ of its covariates, and let its row of Φ be [1, A^t, dose[t]]. The coefficients β are the level
with no use (the arm's θ plus a personal `rest`), the distance d from it at entry, and the change S under
constant use.

    y = Φβ + σε             β = [θ + rest, d, S]
    β = m + u·e + D·ξ       m = [θ, μ_d, μ_S]     e = [1, 0, 0]     D = diag(τ_v, τ_d, τ_S)

ε and ξ are standard normal and belong to the series, so τ_v is the spread of one arm's level. u ~ N(0, τ_u²)
is shared by a participant's series.

**The marginal likelihood.** With r = y − Φm, participants are independent, and each one's stacked r is normal
with mean zero and covariance

    blockdiag(V for each arm) + τ_u²·11'        V = σ²I + ΦD²Φ'

Each block is a multiple of I plus a matrix of rank 3, and the blocks are tied by a matrix of rank 1. So
nothing of size n is ever formed. `_factorise` inverts each V by way of a 3 × 3 matrix, and `_integrate_u`
deals with the tie by scalar arithmetic. The data enter only through

    G = Φ'Φ        c = Φ'y        y'y

`tables.py` made these sums, as splines for those that depend on A, and `_look_up_sums` reads them. Also:

    h = 1/σ²       b = Φ'r        g = Φ'1 = Ge, whose first element is n

**The gradient** of a marginal log likelihood is the posterior mean of the gradient that it would have if β
were known (Fisher's identity). So `_differentiate` needs only β's posterior mean and covariance.

**The layout.** Series are taken a block at a time. Each step loops over the block, and hands its results on
in the rows of a scratch array, `work`. A vector is a 3-tuple. A symmetric or lower-triangular matrix is a
6-tuple, in the order 00, 10, 20, 11, 21, 22. Arrays are reached by raw pointers, and `arguments` lists their
addresses and shapes (see `jit.py`). A name that starts with d_ is a derivative of the log likelihood.
"""

import math

import numpy as np

from rogue_bayes._kernels.jit import (
    ITEM_BYTES,
    Arguments,
    Pointer,
    address,
    floats,
    floats_at,
    helper,
    keep_alive,
    lengths,
)
from rogue_bayes._kernels.lanes import LANES, exp, load, log, multiply_add, prefetch, repeated, store

type Vector = tuple[float, float, float]
type Triangle = tuple[float, float, float, float, float, float]
type Weights = tuple[float, float, float, float, float, float]  # of six neighbouring spline coefficients
type WithSlope = tuple[float, float]

# The position of each input among the arguments: first the parameters, and then the tables of tables.py.
THETA = 0  # (arm,)
MU_D = 1  # (arm,)
MU_S = 2  # (arm,)
TAUS = 3  # τ_u, τ_v and τ_d
TAU_S = 4  # (arm,), and zero for an arm that does not habituate
GAMMA = 5  # (arm, covariate)
LOGIT_A = 6  # (participant, arm)
LOG_SIGMA = 7  # (participant, arm)
MOMENTS = 8  # (participant, arm, v, v): Σ vv' for v = [1, outcome, covariates...]
SPLINE = 9  # (participant, arm, coefficient, sum)
GRID = 10  # where the spline's knots lie
PARAMETERS = MOMENTS  # how many there are, since the first table comes just after them
# The outputs of `log_likelihood`. The gradient in THETA is at GRADIENT + THETA, and so on.
DENSITY, GRADIENT = 11, 12
# `draw_effects` has these last arguments in place of those two.
U_NOISE, DRAWN_REST, DRAWN_D, DRAWN_S = 11, 12, 13, 14

# The order of the sums in SPLINE, where decay = A^t. The sums of dose·v follow those of decay·v.
DECAY_DECAY, DECAY_DOSE, DOSE_DOSE, DECAY_V = range(4)
ONE, OUTCOME, COVARIATES = range(3)  # the order within v

# `work` has a column for each series of a block. That its width is constant lets the compiler prove that rows
# do not overlap, and so do the algebra for several series at once. It is no power of two, or the rows of a
# column would compete for a few places in the processor's cache.
WIDTH = 136
# Its rows. Where two names share one, a later step overwrites the first with the second.
PRECISION = 0  # h
Y_SQUARES = R_SQUARES = 1  # y'y, and then r'r
DETERMINANT = 2  # det V/σ²ⁿ
Q_RR = 3  # r'V⁻¹r
Q_1R = 4  # 1'V⁻¹r
Q_11 = 5  # 1'V⁻¹1
U_MEAN = 6  # of u's posterior
U_VARIANCE = 7
CAPPED_LOGIT_A = 8
W = INTERVAL = 9  # w = −log(1 − A + softening), and then the interval between knots that holds it
POSITION_SLOPE = 10  # how fast A moves along the knots as logit A rises
D_LOG_SIGMA = 11
D_LOGIT_A = 12
# Vectors take three rows. A "slope" is a derivative in A's position along the knots.
PRIOR_MEAN = 13  # m
PRIOR_SD = 16  # the diagonal of D
PHI_Y = 19  # c
PHI_Y_SLOPE = 22
PHI_R = 25  # b
SHIFT_AT_ZERO = BETA = 28  # E[β − m | y, u = 0], and then E[β | y]
SHIFT_PER_U = 31  # k, by which that mean moves for each unit of u
D_PRIOR_MEAN = 34
D_PRIOR_SD = 37
# Matrices and spline weights take six.
GRAM = 40  # G
GRAM_SLOPE = 46
ROOT = 52  # R, where R'R = Cov(β | y, u)
WEIGHT = 58
WEIGHT_SLOPE = 64
ROWS = 70
# A second scratch array, `z_sums`, has four rows for each covariate z: the vector Φ'z, and then z'y.
ROWS_PER_COVARIATE = 4
Z_Y = 3
# After those rows it has room for one series' tabulated sums at its A, and then for their slopes.

LARGEST_LOGIT = 300.0  # so that neither the odds nor (1 − A)² leaves the range of a float
LARGEST_PRODUCT = 1e100  # of determinants, before its logarithm is taken
PREFETCH_AHEAD = 4  # series
LOG_2PI = math.log(2 * math.pi)


def log_likelihood(arguments: Arguments) -> None:
    """Write the marginal log likelihood to DENSITY, and its gradient in each parameter after that."""
    people, arms = lengths(arguments, LOGIT_A)[:2]
    scratch = np.empty(_scratch_size(arguments))
    work = floats_at(scratch.ctypes.data)
    z_sums = floats_at(np.int64(scratch.ctypes.data) + ITEM_BYTES * ROWS * WIDTH)

    # The gradients in the population's parameters are sums over blocks, so they start at zero.
    for gradient in range(GRADIENT, GRADIENT + GAMMA):
        for index in range(lengths(arguments, gradient)[0]):
            floats(arguments, gradient)[index] = 0.0
    for index in range(arms * lengths(arguments, GAMMA)[1]):
        floats(arguments, GRADIENT + GAMMA)[index] = 0.0

    total = 0.0
    for first in range(0, people, WIDTH // arms):
        count = min(WIDTH // arms, people - first) * arms
        density, d_tau_u = _condition_on_outcomes(work, z_sums, first, count, arguments)
        _differentiate(work, count)
        total += density + _add_to_gradient(work, z_sums, first, count, arguments)
        floats(arguments, GRADIENT + TAUS)[0] += d_tau_u
    floats(arguments, DENSITY)[0] = total
    keep_alive(scratch)


def draw_effects(arguments: Arguments) -> None:
    """Draw rest, d and S from their normal posterior, given one draw of the other parameters.

        u = E[u | y] + sd(u | y)·noise        β − m = E[β − m | y, u = 0] + k·u + R'·(three more noises)

    The caller supplies the standard normal noise: (participant,) in U_NOISE, and (participant, arm) in each
    of DRAWN_REST, DRAWN_D and DRAWN_S. Those three are overwritten with the draws.
    """
    people, arms = lengths(arguments, LOGIT_A)[:2]
    scratch = np.empty(_scratch_size(arguments))
    work = floats_at(scratch.ctypes.data)
    z_sums = floats_at(np.int64(scratch.ctypes.data) + ITEM_BYTES * ROWS * WIDTH)
    u_noise = floats(arguments, U_NOISE)
    rest = floats(arguments, DRAWN_REST)
    d = floats(arguments, DRAWN_D)
    S = floats(arguments, DRAWN_S)

    for first in range(0, people, WIDTH // arms):
        count = min(WIDTH // arms, people - first) * arms
        _condition_on_outcomes(work, z_sums, first, count, arguments)
        for series in range(count):
            at = first * arms + series  # its place in the whole log
            m = _get3(work, PRIOR_MEAN, series)
            u = _get(work, U_MEAN, series) + math.sqrt(_get(work, U_VARIANCE, series)) * u_noise[at // arms]
            shift = _plus(_get3(work, SHIFT_AT_ZERO, series), u, _get3(work, SHIFT_PER_U, series))
            shift = _plus(shift, 1.0, _transpose_times(_get6(work, ROOT, series), (rest[at], d[at], S[at])))
            rest[at] = shift[0]  # β[0] is θ + rest, and m[0] is θ
            d[at] = m[1] + shift[1]
            S[at] = m[2] + shift[2]
    keep_alive(scratch)


@helper
def _scratch_size(arguments: Arguments) -> int:
    rows = ROWS + ROWS_PER_COVARIATE * lengths(arguments, GAMMA)[1]
    return rows * WIDTH + 2 * lengths(arguments, SPLINE)[3]


# The steps for one block, which has `count` series and starts at the participant `first`.


@helper
def _condition_on_outcomes(
    work: Pointer, z_sums: Pointer, first: int, count: int, arguments: Arguments
) -> tuple[float, float]:
    """Work out the posterior of u, and that of β given u. Returns what `_integrate_u` does."""
    theta = floats(arguments, THETA)
    mu_d = floats(arguments, MU_D)
    mu_S = floats(arguments, MU_S)
    taus = floats(arguments, TAUS)
    tau_S = floats(arguments, TAU_S)
    arms = lengths(arguments, THETA)[0]
    for arm in range(arms):
        for series in range(arm, count, arms):
            _set3(work, PRIOR_MEAN, series, (theta[arm], mu_d[arm], mu_S[arm]))
            _set3(work, PRIOR_SD, series, (taus[1], taus[2], tau_S[arm]))

    bytes_before = ITEM_BYTES * first * arms
    logit_A = floats_at(address(arguments, LOGIT_A) + bytes_before)
    log_sigma = floats_at(address(arguments, LOG_SIGMA) + bytes_before)
    _locate_on_spline(work, count, logit_A, log_sigma, floats(arguments, GRID))
    _look_up_sums(work, z_sums, first, count, arguments)
    _factorise(work, count)
    return _integrate_u(work, count, arms, taus[0])


@helper
def _locate_on_spline(work: Pointer, count: int, logit_A: Pointer, log_sigma: Pointer, grid: Pointer) -> None:
    """Each series' h, the interval of the spline that its A falls in, and the spline's weights there.

    The knots are evenly spaced in w. `softening`, one over the number of decisions, keeps w finite at A = 1:

        w = −log(1 − A + softening)        dw/d(logit A) = A·(1 − A)/(1 − A + softening)
        position = (w − lowest)·knots_per_unit
    """
    softening = grid[0]
    lowest = grid[1]
    knots_per_unit = grid[2]
    intervals = grid[3]

    # exp and log take LANES series at a time, so the last series is repeated up to a multiple of that.
    for series in range(count + -count % LANES):
        source = min(series, count - 1)
        capped = LARGEST_LOGIT if logit_A[source] > LARGEST_LOGIT else logit_A[source]
        _set(work, CAPPED_LOGIT_A, series, capped)
        _set(work, PRECISION, series, -2.0 * log_sigma[source])  # log h, until the next loop
    for series in range(0, count, LANES):
        odds = exp(load(work, CAPPED_LOGIT_A * WIDTH + series))
        one_minus_A = 1.0 / (1.0 + odds)
        store(work, PRECISION * WIDTH + series, exp(load(work, PRECISION * WIDTH + series)))
        store(work, W * WIDTH + series, 0.0 - log(one_minus_A + softening))
        position_slope = knots_per_unit * odds * one_minus_A * one_minus_A / (one_minus_A + softening)
        store(work, POSITION_SLOPE * WIDTH + series, position_slope)

    for series in range(count):
        position = (_get(work, W, series) - lowest) * knots_per_unit
        # Written so that a NaN from a diverging trajectory still indexes inside the table.
        interval = np.floor(position) if position > 0.0 else 0.0
        interval = interval if interval < intervals else intervals - 1.0
        weight, slope = _spline_weights(position - interval)
        _set(work, INTERVAL, series, interval)
        _set6(work, WEIGHT, series, weight)
        _set6(work, WEIGHT_SLOPE, series, slope)


@helper
def _look_up_sums(work: Pointer, z_sums: Pointer, first: int, count: int, arguments: Arguments) -> None:
    """G, c and y'y, the slopes of G and c, and in `z_sums` what γ's gradient will need.

    The tables hold sums of the outcome o itself. Since y = o − Σ γ_j·z_j, the covariates come out thus:

        c = Φ'o − Σ γ_j·Φ'z_j        z_j'y = z_j'o − Σ γ_k·z_j'z_k        y'y = o'o − Σ γ_j·(z_j'o + z_j'y)

    Each variable is named for the product that it sums, so `decay_y` is Σ A^t·y[t], and `y` is Σ y[t]. A name
    that ends in _v is instead the place where a run of sums with v = [1, outcome, covariates...] starts.
    """
    covariates = lengths(arguments, GAMMA)[1]
    _, arms, coefficients, sums = lengths(arguments, SPLINE)
    arm = -1
    spline = floats(arguments, SPLINE)
    moments = floats(arguments, MOMENTS)
    v_size = covariates + COVARIATES
    values = ROWS_PER_COVARIATE * covariates * WIDTH  # where in `z_sums` they go
    for series in range(count):
        # A large log's tables lie far from the processor, so ask early for a later series' six coefficients.
        later = series + PREFETCH_AHEAD
        if later < count:
            wanted = ((first * arms + later) * coefficients + int(_get(work, INTERVAL, later))) * sums
            for at in range(wanted, wanted + 6 * sums + LANES - 1, LANES):
                prefetch(spline, at)

        arm = arm + 1 if arm + 1 < arms else 0  # series % arms, without the cost of a division
        gamma = floats_at(address(arguments, GAMMA) + ITEM_BYTES * arm * covariates)
        one_v = (first * arms + series) * v_size * v_size  # where its sums of 1·v start in `moments`
        at = ((first * arms + series) * coefficients + int(_get(work, INTERVAL, series))) * sums
        weight = _get6(work, WEIGHT, series)
        slope = _get6(work, WEIGHT_SLOPE, series)
        _interpolate(spline, at, sums, weight, slope, z_sums, values)

        decay_v = values + DECAY_V
        dose_v = decay_v + v_size
        decay_decay, decay_decay_slope = _with_slope(z_sums, values + DECAY_DECAY, sums)
        decay_dose, decay_dose_slope = _with_slope(z_sums, values + DECAY_DOSE, sums)
        dose_dose, dose_dose_slope = _with_slope(z_sums, values + DOSE_DOSE, sums)
        decay, decay_slope = _with_slope(z_sums, decay_v + ONE, sums)
        dose, dose_slope = _with_slope(z_sums, dose_v + ONE, sums)
        decay_y, decay_y_slope = _with_slope(z_sums, decay_v + OUTCOME, sums)
        dose_y, dose_y_slope = _with_slope(z_sums, dose_v + OUTCOME, sums)
        y = moments[one_v + OUTCOME]
        y_y = moments[one_v + OUTCOME * v_size + OUTCOME]

        for j in range(covariates):
            decay_z, decay_z_slope = _with_slope(z_sums, decay_v + COVARIATES + j, sums)
            dose_z, dose_z_slope = _with_slope(z_sums, dose_v + COVARIATES + j, sums)
            z_v = one_v + (COVARIATES + j) * v_size
            z_y = moments[z_v + OUTCOME]
            for k in range(covariates):
                z_y -= gamma[k] * moments[z_v + COVARIATES + k]
            y -= gamma[j] * moments[z_v + ONE]
            y_y -= gamma[j] * (moments[z_v + OUTCOME] + z_y)
            decay_y -= gamma[j] * decay_z
            decay_y_slope -= gamma[j] * decay_z_slope
            dose_y -= gamma[j] * dose_z
            dose_y_slope -= gamma[j] * dose_z_slope
            _set3(z_sums, ROWS_PER_COVARIATE * j, series, (moments[z_v + ONE], decay_z, dose_z))
            _set(z_sums, ROWS_PER_COVARIATE * j + Z_Y, series, z_y)

        n = moments[one_v + ONE]
        G_slope = (0.0, decay_slope, dose_slope, decay_decay_slope, decay_dose_slope, dose_dose_slope)
        _set6(work, GRAM, series, (n, decay, dose, decay_decay, decay_dose, dose_dose))
        _set6(work, GRAM_SLOPE, series, G_slope)
        _set3(work, PHI_Y, series, (y, decay_y, dose_y))
        _set3(work, PHI_Y_SLOPE, series, (0.0, decay_y_slope, dose_y_slope))
        _set(work, Y_SQUARES, series, y_y)


@helper
def _factorise(work: Pointer, count: int) -> None:
    """Integrate out each series' own deviation D·ξ, for a given u.

    Take the Cholesky factor LL' = I + h·DGD, and R = L⁻¹D. Nothing divides by D, so a τ may be zero. By
    Woodbury's identity V⁻¹ = h·I − h²·ΦR'RΦ', and det V = σ²ⁿ·det LL'. Hence

        r'V⁻¹r = h·(r'r − h·|Rb|²)        1'V⁻¹r = h·(b[0] − h·(Rg)'Rb)        1'V⁻¹1 = h·(n − h·|Rg|²)

        β − m | y, u  ~  N(h·R'Rb + k·u, R'R)        k = e − h·R'Rg
    """
    for series in range(count):
        G = _get6(work, GRAM, series)
        m = _get3(work, PRIOR_MEAN, series)
        D = _get3(work, PRIOR_SD, series)
        h = _get(work, PRECISION, series)
        c = _get3(work, PHI_Y, series)
        b = _plus(c, -1.0, _symmetric_times(G, m))  # c − Gm
        r_squares = _get(work, Y_SQUARES, series) - _dot(m, c) - _dot(m, b)

        # L, a column at a time. A pivot is the square of an element of its diagonal.
        pivot0 = 1.0 + h * D[0] * D[0] * G[0]
        over_L00 = 1.0 / math.sqrt(pivot0)
        L10 = h * D[1] * D[0] * G[1] * over_L00
        L20 = h * D[2] * D[0] * G[2] * over_L00
        pivot1 = 1.0 + h * D[1] * D[1] * G[3] - L10 * L10
        over_L11 = 1.0 / math.sqrt(pivot1)
        L21 = (h * D[2] * D[1] * G[4] - L20 * L10) * over_L11
        pivot2 = 1.0 + h * D[2] * D[2] * G[5] - L20 * L20 - L21 * L21
        over_L22 = 1.0 / math.sqrt(pivot2)

        # R, by forward substitution in LR = D.
        R00 = over_L00 * D[0]
        R11 = over_L11 * D[1]
        R10 = -over_L11 * L10 * R00
        R20 = -over_L22 * (L20 * R00 + L21 * R10)
        R21 = -over_L22 * L21 * R11
        R22 = over_L22 * D[2]
        R = (R00, R10, R20, R11, R21, R22)

        Rb = _lower_times(R, b)
        Rg = _lower_times(R, (G[0], G[1], G[2]))
        _set(work, DETERMINANT, series, pivot0 * pivot1 * pivot2)
        _set(work, Q_RR, series, h * (r_squares - h * _dot(Rb, Rb)))
        _set(work, Q_1R, series, h * (b[0] - h * _dot(Rg, Rb)))
        _set(work, Q_11, series, h * (G[0] - h * _dot(Rg, Rg)))
        _set(work, R_SQUARES, series, r_squares)
        _set3(work, PHI_R, series, b)
        _set6(work, ROOT, series, R)
        _set3(work, SHIFT_AT_ZERO, series, _plus((0.0, 0.0, 0.0), h, _transpose_times(R, Rb)))
        _set3(work, SHIFT_PER_U, series, _plus((1.0, 0.0, 0.0), -h, _transpose_times(R, Rg)))


@helper
def _integrate_u(work: Pointer, count: int, arms: int, tau_u: float) -> tuple[float, float]:
    """Integrate out each participant's u, and store its posterior with each of their series.

    Sum over the participant's arms to get q_1r = Σ 1'V⁻¹r and q_11 = Σ 1'V⁻¹1. With the inflation
    κ = 1 + τ_u²·q_11, the Sherman–Morrison formula gives

        Var(u | y) = τ_u²/κ        E[u | y] = Var(u | y)·q_1r

        log p(y) = −½·[Σ r'V⁻¹r − Var(u | y)·q_1r² + Σ log(det V/σ²ⁿ) + log κ] − Σ n·(log σ + ½·log 2π)

        ∂/∂τ_u = (τ_u/κ)·(q_1r²/κ − q_11)

    Returns the block's log p(y) without the last sum, which `_add_to_gradient` gives, and its ∂/∂τ_u.
    """
    # The square bracket is bracket + log(determinant). Multiplying lets one logarithm serve many series.
    bracket = 0.0
    determinant = 1.0
    d_tau_u = 0.0
    for person in range(count // arms):
        q_1r = 0.0
        q_11 = 0.0
        for series in range(person * arms, (person + 1) * arms):
            q_1r += _get(work, Q_1R, series)
            q_11 += _get(work, Q_11, series)
            bracket += _get(work, Q_RR, series)
            determinant *= _get(work, DETERMINANT, series)
            if determinant > LARGEST_PRODUCT:
                bracket += math.log(determinant)
                determinant = 1.0

        kappa = 1.0 + tau_u * tau_u * q_11
        over_kappa = 1.0 / kappa
        u_variance = tau_u * tau_u * over_kappa
        bracket -= u_variance * q_1r * q_1r
        determinant *= kappa
        d_tau_u += tau_u * over_kappa * (q_1r * q_1r * over_kappa - q_11)
        for series in range(person * arms, (person + 1) * arms):
            _set(work, U_MEAN, series, u_variance * q_1r)
            _set(work, U_VARIANCE, series, u_variance)
    return -0.5 * (bracket + math.log(determinant)), d_tau_u


@helper
def _differentiate(work: Pointer, count: int) -> None:
    """Each series' share of the gradient, from the posterior of its β with u averaged out:

        shift = E[β − m | y] = h·R'Rb + k·E[u | y]        beta = m + shift        C = R'R + Var(u | y)·kk'

        ∂/∂log σ    = h·(|r − Φ·shift|² + tr(GC)) − n
        ∂/∂position = h·(ċ'beta − ½·(beta'Ġ·beta + tr(ĠC)))
        ∂/∂m        = h·(b − G·shift), called the score
        ∂/∂D[i]     = D[i]·(score[i]² − J[i, i])          J = h·G − h²·GCG

    ċ and Ġ are the slopes in A's position along the spline's knots. J is the information about m. The last
    line is the usual derivative of a normal log density in a variance, D[i]², that adds to m[i]'s.
    """
    for series in range(count):
        G = _get6(work, GRAM, series)
        R = _get6(work, ROOT, series)
        b = _get3(work, PHI_R, series)
        h = _get(work, PRECISION, series)
        u_variance = _get(work, U_VARIANCE, series)
        k = _get3(work, SHIFT_PER_U, series)
        D = _get3(work, PRIOR_SD, series)

        shift = _plus(_get3(work, SHIFT_AT_ZERO, series), _get(work, U_MEAN, series), k)
        unexplained = _plus(b, -1.0, _symmetric_times(G, shift))  # b − G·shift
        squares = _get(work, R_SQUARES, series) - _dot(shift, b) - _dot(shift, unexplained)  # |r − Φ·shift|²
        _set(work, D_LOG_SIGMA, series, h * (squares + _trace_with_covariance(G, R, u_variance, k)) - G[0])

        beta = _plus(_get3(work, PRIOR_MEAN, series), 1.0, shift)
        G_slope = _get6(work, GRAM_SLOPE, series)
        second_moment = _quadratic(G_slope, beta) + _trace_with_covariance(G_slope, R, u_variance, k)
        d_position = h * (_dot(_get3(work, PHI_Y_SLOPE, series), beta) - 0.5 * second_moment)
        _set(work, D_LOGIT_A, series, d_position * _get(work, POSITION_SLOPE, series))

        score = _plus((0.0, 0.0, 0.0), h, unexplained)
        d_tau_v = D[0] * (score[0] * score[0] - _information(G[0], (G[0], G[1], G[2]), h, R, u_variance, k))
        d_tau_d = D[1] * (score[1] * score[1] - _information(G[3], (G[1], G[3], G[4]), h, R, u_variance, k))
        d_tau_S = D[2] * (score[2] * score[2] - _information(G[5], (G[2], G[4], G[5]), h, R, u_variance, k))
        _set3(work, D_PRIOR_SD, series, (d_tau_v, d_tau_d, d_tau_S))
        _set3(work, D_PRIOR_MEAN, series, score)
        _set3(work, BETA, series, beta)


@helper
def _trace_with_covariance(M: Triangle, R: Triangle, u_variance: float, k: Vector) -> float:
    """tr(MC) for a symmetric M. Since C = R'R + Var(u | y)·kk', it is a sum of x'Mx over R's rows and k."""
    given_u = M[0] * R[0] * R[0] + _quadratic(M, (R[1], R[3], 0.0)) + _quadratic(M, (R[2], R[4], R[5]))
    return given_u + u_variance * _quadratic(M, k)


@helper
def _information(G_ii: float, G_i: Vector, h: float, R: Triangle, u_variance: float, k: Vector) -> float:
    """J[i, i] = h·(G[i, i] − h·G_i'C·G_i), where G_i is column i of G."""
    RG_i = _lower_times(R, G_i)
    kG_i = _dot(k, G_i)
    return h * (G_ii - h * (_dot(RG_i, RG_i) + u_variance * kG_i * kG_i))


@helper
def _add_to_gradient(work: Pointer, z_sums: Pointer, first: int, count: int, arguments: Arguments) -> float:
    """Sum the series' shares into the outputs, along with ∂/∂γ_j = h·(z_j'y − (Φ'z_j)'·E[β | y]).

    Returns the remaining term of the block's log likelihood, −Σ n·(log σ + ½·log 2π).
    """
    arms = lengths(arguments, THETA)[0]
    sigma_terms = 0.0
    log_sigma = floats(arguments, LOG_SIGMA)
    d_gamma = floats(arguments, GRADIENT + GAMMA)
    d_logit_A = floats(arguments, GRADIENT + LOGIT_A)
    d_log_sigma = floats(arguments, GRADIENT + LOG_SIGMA)
    for arm in range(arms):
        d_m = (0.0, 0.0, 0.0)
        d_D = (0.0, 0.0, 0.0)
        for series in range(arm, count, arms):
            at = first * arms + series
            n = _get(work, GRAM, series)
            sigma_terms -= n * (log_sigma[at] + 0.5 * LOG_2PI)
            d_m = _plus(d_m, 1.0, _get3(work, D_PRIOR_MEAN, series))
            d_D = _plus(d_D, 1.0, _get3(work, D_PRIOR_SD, series))
            d_logit_A[at] = _get(work, D_LOGIT_A, series)
            d_log_sigma[at] = _get(work, D_LOG_SIGMA, series)
        floats(arguments, GRADIENT + THETA)[arm] += d_m[0]
        floats(arguments, GRADIENT + MU_D)[arm] += d_m[1]
        floats(arguments, GRADIENT + MU_S)[arm] += d_m[2]
        floats(arguments, GRADIENT + TAUS)[1] += d_D[0]  # τ_v
        floats(arguments, GRADIENT + TAUS)[2] += d_D[1]  # τ_d
        floats(arguments, GRADIENT + TAU_S)[arm] += d_D[2]

        covariates = lengths(arguments, GAMMA)[1]
        for j in range(covariates):
            row = ROWS_PER_COVARIATE * j
            total = 0.0
            for series in range(arm, count, arms):
                explained = _dot(_get3(z_sums, row, series), _get3(work, BETA, series))
                total += _get(work, PRECISION, series) * (_get(z_sums, row + Z_Y, series) - explained)
            d_gamma[arm * covariates + j] += total
    return sigma_terms


# The quintic spline.


@helper
def _interpolate(
    spline: Pointer, at: int, sums: int, weight: Weights, slope: Weights, out: Pointer, to: int
) -> None:
    """Write a series' `sums` tabulated sums from `out[to]` on, and then their slopes.

    Their six coefficients lie `sums` apart from `at` on. The last eight are moved back to end with the rest.
    """
    for first in range(0, sums, LANES):
        i = min(first, sums - LANES)
        values = slopes = repeated(0.0)
        for k in range(6):
            coefficients = load(spline, at + k * sums + i)
            values = multiply_add(weight[k], coefficients, values)
            slopes = multiply_add(slope[k], coefficients, slopes)
        store(out, to + i, values)
        store(out, to + sums + i, slopes)


@helper
def _with_slope(interpolated: Pointer, at: int, sums: int) -> WithSlope:
    return interpolated[at], interpolated[at + sums]


@helper
def _spline_weights(fraction: float) -> tuple[Weights, Weights]:
    """The six B-splines that are not zero at this fraction of an interval, and their slopes.

    A B-spline is symmetric, so the three that are falling are the three that are rising, seen from the
    interval's other end.
    """
    from_end = 1.0 - fraction
    outer, middle, inner = _rising_pieces(fraction)
    falling_outer, falling_middle, falling_inner = _rising_pieces(from_end)
    values = (falling_outer[0], falling_middle[0], falling_inner[0], inner[0], middle[0], outer[0])
    slopes = (-falling_outer[1], -falling_middle[1], -falling_inner[1], inner[1], middle[1], outer[1])
    return values, slopes


@helper
def _rising_pieces(f: float) -> tuple[WithSlope, WithSlope, WithSlope]:
    """The first three of the six polynomial pieces of the uniform quintic B-spline, at 0 ≤ f ≤ 1."""
    scale = 1.0 / 120.0
    f4 = (f * f) * (f * f)
    middle = 1.0 + f * (5.0 + f * (10.0 + f * (10.0 + f * (5.0 - 5.0 * f))))
    middle_slope = 5.0 + f * (20.0 + f * (30.0 + f * (20.0 - 25.0 * f)))
    inner = 26.0 + f * (50.0 + f * (20.0 + f * (-20.0 + f * (-20.0 + 10.0 * f))))
    inner_slope = 50.0 + f * (40.0 + f * (-60.0 + f * (-80.0 + 50.0 * f)))
    return (
        (scale * f4 * f, 5.0 * scale * f4),
        (scale * middle, scale * middle_slope),
        (scale * inner, scale * inner_slope),
    )


# Algebra in three dimensions.


@helper
def _dot(x: Vector, y: Vector) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@helper
def _plus(x: Vector, factor: float, y: Vector) -> Vector:
    """x + factor·y."""
    return x[0] + factor * y[0], x[1] + factor * y[1], x[2] + factor * y[2]


@helper
def _symmetric_times(M: Triangle, x: Vector) -> Vector:
    """Mx, for a symmetric M."""
    return _dot((M[0], M[1], M[2]), x), _dot((M[1], M[3], M[4]), x), _dot((M[2], M[4], M[5]), x)


@helper
def _quadratic(M: Triangle, x: Vector) -> float:
    """x'Mx, for a symmetric M."""
    return _dot(x, _symmetric_times(M, x))


@helper
def _lower_times(R: Triangle, x: Vector) -> Vector:
    """Rx, for a lower-triangular R."""
    return R[0] * x[0], R[1] * x[0] + R[3] * x[1], R[2] * x[0] + R[4] * x[1] + R[5] * x[2]


@helper
def _transpose_times(R: Triangle, x: Vector) -> Vector:
    """R'x, for a lower-triangular R."""
    return R[0] * x[0] + R[1] * x[1] + R[2] * x[2], R[3] * x[1] + R[4] * x[2], R[5] * x[2]


# One series' number, vector or matrix in a scratch array, from `row` on.


@helper
def _get(work: Pointer, row: int, series: int) -> float:
    return work[row * WIDTH + series]


@helper
def _set(work: Pointer, row: int, series: int, value: float) -> None:
    work[row * WIDTH + series] = value


@helper
def _get3(work: Pointer, row: int, series: int) -> Vector:
    return _get(work, row, series), _get(work, row + 1, series), _get(work, row + 2, series)


@helper
def _set3(work: Pointer, row: int, series: int, x: Vector) -> None:
    _set(work, row, series, x[0])
    _set(work, row + 1, series, x[1])
    _set(work, row + 2, series, x[2])


@helper
def _get6(work: Pointer, row: int, series: int) -> Triangle:
    return _get3(work, row, series) + _get3(work, row + 3, series)  # + joins the tuples


@helper
def _set6(work: Pointer, row: int, series: int, x: Triangle) -> None:
    _set3(work, row, series, (x[0], x[1], x[2]))
    _set3(work, row + 3, series, (x[3], x[4], x[5]))
