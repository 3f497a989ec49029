"""The log likelihood of the families that cannot be collapsed, and its gradient, from one sweep over the log.

Each participant has a state for each arm, measured here from its resting value. It starts at d, and moves at
every step t. π[t] is 1 if what was played feeds the arm's dose, and S is where constant use would take it:

    state[0] = d        state[t+1] = A·state[t] + B·π[t]        B = S·(1 − A)

A row is a step whose outcome is used. With covariates z, and the played arm's level, state and curve,

    eta[t] = level + state[t] + γ'z[t] + curve[t]

The kernel sums the part of each row's log density that depends on eta (see `_row_terms`), and the PyMC model
adds the rest. In a two-part family, that term is only for the rows that count, which have a positive amount.
Whether a row counts has a logistic term too, with

    log-odds[t] = hurdle_level + loading·state[t] + hurdle_γ'z[t] + hurdle_curve[t]

An ordinal outcome's term is two logistic ones, for the cutpoints on either side of its class.

**The layout.** Participants go through in blocks of eight, each in one lane of a `Lanes` value (`lanes.py`),
so every line of arithmetic serves eight at once, and `where` stands in for `if`. For each block the recursion
runs forward, the rows' terms are added, and their derivatives are passed back through the recursion.

A line is a block's values at every step. It has `size` = steps × 8 numbers, and `at` = 8·t finds step t in
it. Lines lie end to end in the scratch array `work`. Arrays are reached by raw pointers, and `arguments`
lists their addresses and shapes (`jit.py`). A name that starts with d_ is a derivative of the log likelihood.
"""

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._kernels.jit import (
    ITEM_BYTES,
    Arguments,
    Pointer,
    address,
    aligned,
    bytes_at,
    floats,
    floats_at,
    helper,
    ints_at,
    keep_alive,
    lengths,
)
from rogue_bayes._kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    exp,
    flags,
    load,
    log,
    multiply_add,
    repeated,
    store,
    total,
    where,
)

# What a family may name as its `row_term`, and the kernel's code for each. `_row_terms` and `_ordered`
# have their formulas.
ROW_TERMS = ("normal", "student", "logistic", "negative binomial", "gamma", "ordered logistic")
NORMAL, STUDENT, LOGISTIC, NEGATIVE_BINOMIAL, GAMMA_AMOUNT, ORDERED_LOGISTIC = range(6)

# The position of each argument. First come the personal parameters, each (arm, participant).
LOGIT_A = 0
LEVEL = 1
START = 2  # d
HABITUATION = 3  # S
LOG_SIGMA = 4  # empty if the family has no σ
HURDLE_LEVEL = 5  # empty unless the family has two parts
# Then the population's.
GAMMA = 6  # (covariate,)
HURDLE_GAMMA = 7  # (covariate,)
CURVE = 8  # (arm, step): each curve's height. It is empty if the model has none.
HURDLE_CURVE = 9  # likewise
BOUNDS = 10  # an ordinal outcome's cutpoints, between −FAR and FAR. It is empty for any other.
SHAPE = 11  # the Student-t's degrees of freedom, or the negative binomial's or the gamma's shape
LOADING = 12
# Then the data: three arrays from `arranged`, and the code of the row term.
Y, Z, MARKS, ROW_TERM = 13, 14, 15, 16
# Then the outputs. The gradient in LOGIT_A is at GRADIENT + LOGIT_A, and so on.
DENSITY, GRADIENT = 17, 18
PERSONAL_PARAMETERS = GAMMA  # how many there are
PARAMETERS = Y

# A block's `marks` are lines of bits. Each says of a step:
USED = 0  # that it is a row
COUNTED = 1  # that it is a row that counts, as all do in a family of one part
POSITIVE = 2  # that its outcome is above zero
PLAYS = 3  # from here, a line for each arm: that it was played. Then again for each arm: π.

# The lines of `work`.
STATE = 0  # of the arm that was played
ETA = 1
OVER_SIGMA = 2  # 1/σ
LOG_ODDS = 3  # that the row counts, or that it is on its own side of a cutpoint
D_ETA = 4
D_STATE = 5  # by way of the row's own terms alone
D_LOG_SIGMA = 6
D_LOG_ODDS = 7
ARM_STATES = 8  # from here, a line for each arm

# Added at each step, so that a decaying number never turns subnormal, which is a hundred times slower.
TINY = 1e-100
FAR = 300.0  # stands for infinity, beyond the lowest class and the highest
STEPS_PER_LOGARITHM = 512  # a product of so many factors between 1 and 2 cannot overflow


def arranged(
    played: np.ndarray, feeds: Floats, person: Ints, step: Ints, y: Floats, z: Floats, counted: Bools
) -> dict[str, np.ndarray]:
    """A log's data as the kernel reads them.

    Args:
        played: The arm played at each (participant, step), or −1 for none.
        feeds: π for each (arm played, arm). Its last line is for none.
        person, step: Where each row lies. `y`, `z` and `counted` are by row too.

    Returns:
        `y`, `z` and `marks`, each (block, line, step, lane). The eight lanes of `marks` share one byte.
    """
    people, steps = played.shape
    arms = feeds.shape[1]
    empty_lanes = -people % LANES
    schedule = np.pad(played, [(0, empty_lanes), (0, 0)], constant_values=-1)

    def on_grid(by_row: np.ndarray) -> np.ndarray:
        """(row, line) as (participant, step, line), with zeros where there is no row."""
        grid = np.zeros((*schedule.shape, by_row.shape[1]), by_row.dtype)
        grid[person, step] = by_row
        return grid

    def in_blocks(grid: np.ndarray) -> np.ndarray:
        """(participant, step, line) as (block, line, step, lane)."""
        return np.ascontiguousarray(grid.reshape(len(grid) // LANES, LANES, steps, -1).transpose(0, 3, 2, 1))

    used = np.ones_like(counted)
    kinds_of_row = on_grid(np.column_stack([used, counted, y > 0]))
    plays = schedule[..., None] == np.arange(arms)
    pi = (feeds > 0)[schedule]
    marks = in_blocks(np.dstack([kinds_of_row, plays, pi]))
    return {
        "y": in_blocks(on_grid(y[:, None])),
        "z": in_blocks(on_grid(z)),
        "marks": np.packbits(marks, axis=-1, bitorder="little").view(np.int8),
    }


def log_likelihood(arguments: Arguments) -> None:
    """Write the sum of the rows' terms to DENSITY, and its gradient in each parameter after that."""
    arms, people = lengths(arguments, LOGIT_A)[:2]
    covariates = lengths(arguments, GAMMA)[0]
    size = lengths(arguments, MARKS)[2] * LANES
    row_term = ints_at(address(arguments, ROW_TERM))[0]
    shape = floats(arguments, SHAPE)[0]
    has_sigma = lengths(arguments, LOG_SIGMA)[0] > 0
    two_part = lengths(arguments, HURDLE_LEVEL)[0] > 0

    # `personal` holds a block's parameters as (parameter, arm, lane). Each is replaced by its derivative once
    # it has been used for the last time. The extra lanes of `scratch` are room for aligning it.
    personal_size = PERSONAL_PARAMETERS * arms * LANES
    scratch = np.empty((ARM_STATES + arms) * size + personal_size + LANES)
    personal = floats_at(aligned(scratch))
    work = floats_at(aligned(scratch) + ITEM_BYTES * personal_size)
    for at in range(personal_size):
        personal[at] = 0.0  # for lanes that no participant fills
    for parameter in range(GAMMA, PARAMETERS):
        length, width = lengths(arguments, parameter)[:2]
        for at in range(length * max(width, 1) if parameter < SHAPE else 1):
            floats(arguments, GRADIENT + parameter)[at] = 0.0

    density = d_shape = repeated(0.0)
    for first in range(0, people, LANES):
        before = first // LANES * size  # the numbers in one line of all earlier blocks
        marks = bytes_at(address(arguments, MARKS) + before // LANES * (PLAYS + 2 * arms))
        y = floats_at(address(arguments, Y) + ITEM_BYTES * before)
        z = floats_at(address(arguments, Z) + ITEM_BYTES * before * covariates)
        _copy_block(arguments, personal, first, gradients_out=False)

        _forward(work, personal, size, marks, arms)
        _add_regression(work, ETA * size, size, z, floats(arguments, GAMMA), covariates)
        _add_curves(work, ETA * size, size, marks, arguments, CURVE)
        if has_sigma:
            for arm in range(arms):
                over_sigma = exp(0.0 - load(personal, (LOG_SIGMA * arms + arm) * LANES))
                _put_where_played(work, OVER_SIGMA * size, size, marks, arm, over_sigma)

        if row_term == ORDERED_LOGISTIC:
            density += _ordered(arguments, work, size, marks, y)
        else:
            block_density, block_d_shape = _row_terms(work, size, row_term, marks, y, shape)
            density += block_density
            d_shape += block_d_shape

        _add_regression_gradient(work, D_ETA * size, size, z, floats(arguments, GRADIENT + GAMMA), covariates)
        _add_curves_gradient(work, D_ETA * size, size, marks, arguments, CURVE)
        if has_sigma:
            for arm in range(arms):
                d_log_sigma = _sum_where_played(work, D_LOG_SIGMA * size, size, marks, arm)
                store(personal, (LOG_SIGMA * arms + arm) * LANES, d_log_sigma)
        if two_part:
            density += _hurdle(arguments, work, personal, size, marks, z)
        # With one part, a row depends on the state only through eta, so the two derivatives are the same.
        _backward(work, (D_STATE if two_part else D_ETA) * size, personal, size, marks, arms)
        _copy_block(arguments, personal, first, gradients_out=True)

    floats(arguments, DENSITY)[0] = total(density)
    floats(arguments, GRADIENT + SHAPE)[0] = total(d_shape)
    keep_alive(scratch)


# The recursion.


@helper
def _dynamics(personal: Pointer, arms: int, arm: int) -> tuple[Lanes, Lanes, Lanes]:
    """An arm's A, 1 − A and S."""
    odds_against = exp(0.0 - load(personal, (LOGIT_A * arms + arm) * LANES))
    A = 1.0 / (1.0 + odds_against)
    one_minus_A = where(odds_against > 1.0, 1.0 - A, odds_against * A)  # subtracting loses digits near A = 1
    return A, one_minus_A, load(personal, (HABITUATION * arms + arm) * LANES)


@helper
def _forward(work: Pointer, personal: Pointer, size: int, marks: Pointer, arms: int) -> None:
    """Fill ARM_STATES, and put level + state of the arm that was played in ETA."""
    for arm in range(arms):
        A, one_minus_A, S = _dynamics(personal, arms, arm)
        state = load(personal, (START * arms + arm) * LANES)
        level = load(personal, (LEVEL * arms + arm) * LANES)
        B = S * one_minus_A + TINY
        plays = (PLAYS + arm) * size
        pi = (PLAYS + arms + arm) * size
        for at in range(0, size, LANES):
            played = flags(marks, plays + at)
            eta = level + state
            store(work, (ARM_STATES + arm) * size + at, state)
            if arm > 0:  # the first arm fills the whole line, and the others overwrite their own steps
                eta = where(played, eta, load(work, ETA * size + at))
            store(work, ETA * size + at, eta)
            state = multiply_add(A, state, where(flags(marks, pi + at), B, TINY))


@helper
def _backward(work: Pointer, d_line: int, personal: Pointer, size: int, marks: Pointer, arms: int) -> None:
    """Replace logit A, the level, d and S in `personal` by their derivatives.

    The line at `d_line` has each row's derivative in its state. A state also acts on all later rows, so its
    whole derivative λ follows the recursion backward, from zero after the last step:

        λ[t] = A·λ[t+1] + (the row's derivative, if this arm was played)

        ∂/∂A = Σ λ[t+1]·state[t], with B held fixed        ∂/∂B = Σ λ[t+1]·π[t]        ∂/∂d = λ[0]

    Since B = S·(1 − A), ∂/∂logit A = (∂/∂A − S·∂/∂B)·A·(1 − A), and ∂/∂S = (1 − A)·∂/∂B.
    """
    for arm in range(arms):
        A, one_minus_A, S = _dynamics(personal, arms, arm)
        plays = (PLAYS + arm) * size
        pi = (PLAYS + arms + arm) * size
        d_state = d_A = d_B = d_level = repeated(0.0)  # d_state is λ
        for at in range(size - LANES, -1, -LANES):
            played = flags(marks, plays + at)
            d_A = multiply_add(d_state, load(work, (ARM_STATES + arm) * size + at), d_A)
            d_B += where(flags(marks, pi + at), d_state, 0.0)
            d_level += where(played, load(work, D_ETA * size + at), 0.0)
            d_state = multiply_add(A, d_state, where(played, load(work, d_line + at), 0.0) + TINY)
        store(personal, (LOGIT_A * arms + arm) * LANES, (d_A - S * d_B) * A * one_minus_A)
        store(personal, (LEVEL * arms + arm) * LANES, d_level)
        store(personal, (START * arms + arm) * LANES, d_state)
        store(personal, (HABITUATION * arms + arm) * LANES, d_B * one_minus_A)


# The outcome families.


@helper
def _row_terms(
    work: Pointer, size: int, row_term: int, marks: Pointer, y: Pointer, shape: float
) -> tuple[Lanes, Lanes]:
    """The sum of the terms of the rows that count, and its derivative in the shape ν.

    With r = (y − eta)/σ, l = eta − log ν and softplus(x) = log(1 + e^x), a row's term is

        normal               −r²/2
        student              −(ν + 1)/2·log(1 + r²/ν)
        logistic             y·eta − softplus(eta)
        negative binomial    y·l − (y + ν)·softplus(l)
        gamma                −ν·(eta + y·e^−eta)

    Each row's derivatives go to D_ETA and, for the first two, to D_LOG_SIGMA.
    """
    density = repeated(0.0)
    d_shape = repeated(0.0)
    log_shape = log(repeated(shape))
    if row_term == LOGISTIC:
        return _logistic(work, ETA * size, D_ETA * size, size, marks, POSITIVE), d_shape

    for at in range(0, size, LANES):
        eta = load(work, ETA * size + at)
        outcome = load(y, at)
        counted = flags(marks, COUNTED * size + at)
        if row_term <= STUDENT:  # or NORMAL. Their `influence` is minus the term's derivative in r.
            over_sigma = load(work, OVER_SIGMA * size + at)
            r = where(counted, (outcome - eta) * over_sigma, 0.0)
            if row_term == NORMAL:
                influence = r
                term = -0.5 * r * r
                row_d_shape = repeated(0.0)
            else:
                inflation = 1.0 + r * r * (1.0 / shape)
                influence = r * (1.0 + 1.0 / shape) / inflation
                log_inflation = log(inflation)
                term = -0.5 * (shape + 1.0) * log_inflation
                row_d_shape = 0.5 * (influence * r * (1.0 / shape) - log_inflation)
            d_eta = influence * over_sigma
            store(work, D_LOG_SIGMA * size + at, influence * r)
        elif row_term == NEGATIVE_BINOMIAL:
            logit = eta - log_shape  # l
            linear, factor, probability = _softplus_parts(logit, exp(0.0 - absolute(logit)))
            softplus = linear + log(factor)
            d_eta = outcome - (outcome + shape) * probability
            term = outcome * logit - (outcome + shape) * softplus
            row_d_shape = d_eta * (-1.0 / shape) - softplus
        else:  # GAMMA_AMOUNT
            ratio_to_mean = outcome * exp(0.0 - eta)
            d_eta = shape * (ratio_to_mean - 1.0)
            row_d_shape = 0.0 - (eta + ratio_to_mean)
            term = shape * row_d_shape
        density += where(counted, term, 0.0)
        d_shape += where(counted, row_d_shape, 0.0)
        store(work, D_ETA * size + at, where(counted, d_eta, 0.0))
    return density, d_shape


@helper
def _logistic(work: Pointer, line: int, d_line: int, size: int, marks: Pointer, success_mark: int) -> Lanes:
    """Σ [success·x − softplus(x)] over the rows, for the log-odds x in the line at `line`.

    A row is a success if it has `success_mark`. Its derivative, success − expit(x), goes to `d_line`.
    """
    # `d_line` first holds e^−|x|. That has a loop to itself, since the processor overlaps short loops better.
    for at in range(0, size, LANES):
        store(work, d_line + at, exp(0.0 - absolute(load(work, line + at))))

    density = repeated(0.0)
    for first in range(0, size, STEPS_PER_LOGARITHM * LANES):
        product = repeated(1.0)  # so that one logarithm serves many rows
        for at in range(first, min(size, first + STEPS_PER_LOGARITHM * LANES), LANES):
            x = load(work, line + at)
            used = flags(marks, USED * size + at)
            success = flags(marks, success_mark * size + at)
            linear, factor, probability = _softplus_parts(x, load(work, d_line + at))
            density += where(used, where(success, x, 0.0) - linear, 0.0)
            product *= where(used, factor, 1.0)
            store(work, d_line + at, where(used, where(success, 1.0, 0.0) - probability, 0.0))
        density -= log(product)
    return density


@helper
def _softplus_parts(x: Lanes, small: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """max(x, 0), 1 + e^−|x| and expit(x), given `small` = e^−|x|.

    softplus(x) is the first plus the log of the second, which cannot overflow. The third is its derivative.
    """
    return where(x > 0.0, x, 0.0), 1.0 + small, where(x > 0.0, 1.0, small) / (1.0 + small)


@helper
def _ordered(arguments: Arguments, work: Pointer, size: int, marks: Pointer, y: Pointer) -> Lanes:
    """The sum of an ordinal outcome's terms, with the gradient in its cutpoints. `y` has each row's class k.

        term = log expit(eta − bounds[k]) + log expit(bounds[k + 1] − eta)

    Each half is a logistic term in which every row succeeds. Lanes differ in their class, so the bounds are
    looked up, and their derivatives added, one number at a time.
    """
    bounds = floats(arguments, BOUNDS)
    d_bounds = floats(arguments, GRADIENT + BOUNDS)
    density = repeated(0.0)
    for side in range(2):  # the lower bound, and then the upper
        sign = 1.0 - 2.0 * side
        for at in range(size):
            work[LOG_ODDS * size + at] = sign * (work[ETA * size + at] - bounds[int(y[at]) + side])
        density += _logistic(work, LOG_ODDS * size, D_LOG_ODDS * size, size, marks, USED)
        for at in range(size):
            d_bounds[int(y[at]) + side] -= sign * work[D_LOG_ODDS * size + at]
        for at in range(0, size, LANES):
            d_eta = load(work, D_LOG_ODDS * size + at)
            store(work, D_ETA * size + at, load(work, D_ETA * size + at) - d_eta if side else d_eta)
    return density


@helper
def _hurdle(
    arguments: Arguments, work: Pointer, personal: Pointer, size: int, marks: Pointer, z: Pointer
) -> Lanes:
    """The sum of the logistic terms for whether each row counts, with the gradient in their parameters.

    The state drives both parts, so D_STATE gets each row's ∂/∂eta + loading·∂/∂log-odds.
    """
    arms = lengths(arguments, LOGIT_A)[0]
    covariates = lengths(arguments, GAMMA)[0]
    loading = floats(arguments, LOADING)[0]
    for arm in range(arms):
        level = load(personal, (HURDLE_LEVEL * arms + arm) * LANES)
        for at in range(0, size, LANES):
            played = flags(marks, (PLAYS + arm) * size + at)
            state = load(work, (ARM_STATES + arm) * size + at)
            log_odds = multiply_add(loading, state, level)
            if arm > 0:  # as in `_forward`
                state = where(played, state, load(work, STATE * size + at))
                log_odds = where(played, log_odds, load(work, LOG_ODDS * size + at))
            store(work, STATE * size + at, state)
            store(work, LOG_ODDS * size + at, log_odds)
    _add_regression(work, LOG_ODDS * size, size, z, floats(arguments, HURDLE_GAMMA), covariates)
    _add_curves(work, LOG_ODDS * size, size, marks, arguments, HURDLE_CURVE)

    density = _logistic(work, LOG_ODDS * size, D_LOG_ODDS * size, size, marks, COUNTED)

    d_hurdle_gamma = floats(arguments, GRADIENT + HURDLE_GAMMA)
    _add_regression_gradient(work, D_LOG_ODDS * size, size, z, d_hurdle_gamma, covariates)
    _add_curves_gradient(work, D_LOG_ODDS * size, size, marks, arguments, HURDLE_CURVE)
    d_loading = repeated(0.0)
    for at in range(0, size, LANES):
        d_log_odds = load(work, D_LOG_ODDS * size + at)
        d_loading += d_log_odds * load(work, STATE * size + at)
        store(work, D_STATE * size + at, multiply_add(loading, d_log_odds, load(work, D_ETA * size + at)))
    floats(arguments, GRADIENT + LOADING)[0] += total(d_loading)
    for arm in range(arms):
        d_level = _sum_where_played(work, D_LOG_ODDS * size, size, marks, arm)
        store(personal, (HURDLE_LEVEL * arms + arm) * LANES, d_level)
    return density


# Work on a whole line, which starts at `line` or `d_line` in `work`.


@helper
def _add_regression(work: Pointer, line: int, size: int, z: Pointer, gamma: Pointer, covariates: int) -> None:
    """line[t] += γ'z[t]."""
    for j in range(covariates):
        for at in range(0, size, LANES):
            store(work, line + at, multiply_add(gamma[j], load(z, j * size + at), load(work, line + at)))


@helper
def _add_regression_gradient(
    work: Pointer, d_line: int, size: int, z: Pointer, d_gamma: Pointer, covariates: int
) -> None:
    """d_gamma += Σ z[t]·d_line[t], over the block's steps and participants."""
    for j in range(covariates):
        summed = repeated(0.0)
        for at in range(0, size, LANES):
            summed += load(z, j * size + at) * load(work, d_line + at)
        d_gamma[j] += total(summed)


@helper
def _add_curves(
    work: Pointer, line: int, size: int, marks: Pointer, arguments: Arguments, which: int
) -> None:
    """line[t] += curve[arm played, t], for the curves in the argument `which`."""
    arms, steps = lengths(arguments, which)[:2]
    curve = floats(arguments, which)
    for arm in range(arms):
        for t in range(steps):
            played = flags(marks, (PLAYS + arm) * size + LANES * t)
            height = where(played, curve[arm * steps + t], 0.0)
            store(work, line + LANES * t, load(work, line + LANES * t) + height)


@helper
def _add_curves_gradient(
    work: Pointer, d_line: int, size: int, marks: Pointer, arguments: Arguments, which: int
) -> None:
    """d_curve[arm, t] += Σ d_line[t], over the block's participants who had that arm at t."""
    arms, steps = lengths(arguments, which)[:2]
    d_curve = floats(arguments, GRADIENT + which)
    for arm in range(arms):
        for t in range(steps):
            played = flags(marks, (PLAYS + arm) * size + LANES * t)
            d_curve[arm * steps + t] += total(where(played, load(work, d_line + LANES * t), 0.0))


@helper
def _put_where_played(work: Pointer, line: int, size: int, marks: Pointer, arm: int, value: Lanes) -> None:
    """Put an arm's value at the steps where it was played. The first arm's also fills the other steps."""
    for at in range(0, size, LANES):
        merged = value
        if arm > 0:
            merged = where(flags(marks, (PLAYS + arm) * size + at), value, load(work, line + at))
        store(work, line + at, merged)


@helper
def _sum_where_played(work: Pointer, line: int, size: int, marks: Pointer, arm: int) -> Lanes:
    """Each participant's sum over the steps where the arm was played."""
    summed = repeated(0.0)
    for at in range(0, size, LANES):
        summed += where(flags(marks, (PLAYS + arm) * size + at), load(work, line + at), 0.0)
    return summed


@helper
def _copy_block(arguments: Arguments, personal: Pointer, first: int, gradients_out: bool) -> None:
    """Copy into `personal` the parameters of the block that starts at `first`, or copy its gradients out."""
    arms, people = lengths(arguments, LOGIT_A)[:2]
    for parameter in range(PERSONAL_PARAMETERS):
        everyone = floats(arguments, GRADIENT + parameter if gradients_out else parameter)
        for arm in range(lengths(arguments, parameter)[0]):  # none, for a parameter that the family lacks
            in_block = (personal, (parameter * arms + arm) * LANES)
            in_log = (everyone, arm * people + first)
            source, source_at = in_block if gradients_out else in_log
            target, target_at = in_log if gradients_out else in_block
            if first + LANES <= people:
                store(target, target_at, load(source, source_at))
            else:  # the last block is not full
                for lane in range(people - first):
                    target[target_at + lane] = source[source_at + lane]
