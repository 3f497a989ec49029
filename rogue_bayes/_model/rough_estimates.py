"""Rough estimates of the parameters that a log pins down, from which hierarchy.py makes its coordinates.

The sampler moves each such parameter as a distance from its estimate, in units of the estimate's error. Those
changes of variables are exact, so a poor estimate costs speed and never correctness.

A series is one participant's outcomes under one arm. Its predictor, on the standardised scale, is

    level + d·A^t + S·dose[t] + γ'z[t]

where A^t is called the decay, and the dose is the arm's recent use, from 0 to 1. z includes the pieces r of
any curve in time. S has the population mean μ_S, and logit A has the mean μ_A.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._kernels.tables import sums_at
from rogue_bayes._model.setup import Setup
from rogue_bayes._rogue.classes import cutpoints_of_shares, rating_scale
from rogue_bayes._rogue.families import Bernoulli, Family, Ordinal
from rogue_bayes._rogue.regressors import kind_of

LOGIT_A_KNOTS = np.arange(-3.0, 11.0)  # the values of μ_A at which the regression on dose is made
TYPICAL_TAU = 0.2  # stands in for τ_d and τ_S
TYPICAL_SHAPE = 2.0
GLM_STEPS = 20
LARGEST_GLM_STEP = 0.5
RIDGE = 0.01
TINY = 1e-9  # keeps a ratio finite for an arm with no rows


@dataclass(frozen=True)
class SeriesIndex:
    """Which series each row belongs to. Values by row are (row,), and by series (participant, arm)."""

    person: Ints
    arm: Ints
    shape: tuple[int, int]

    def sum(self, by_row: Floats) -> Floats:
        flat_index = self.person * self.shape[1] + self.arm
        return np.bincount(flat_index, by_row, self.shape[0] * self.shape[1]).reshape(self.shape)

    def mean(self, by_row: Floats, weights: Floats) -> Floats:
        return self.sum(by_row * weights) / np.maximum(self.sum(weights), 1)

    def at_rows(self, by_series: Floats) -> Floats:
        return by_series[self.person, self.arm]

    def centred(self, by_row: Floats, weights: Floats) -> Floats:
        """Each row less the mean of its series."""
        return by_row - self.at_rows(self.mean(by_row, weights))


def rough_estimates(
    setup: Setup, series: SeriesIndex, y: Floats, z: Floats, counted: Floats, offset: float
) -> dict[str, Floats]:
    """The fast models' data for their coordinates, by name. A precision is 1 / an estimate's variance.

    `y` and `offset` are from the family's `standardised`. `z` is (row, term), and standardised too.
    `counted` is 1 where a row bears on the predictor, as a hurdle's zeros do not.
    """
    family = setup.family
    counts = series.sum(counted)
    estimates: dict[str, Floats] = {}
    if family.has_sigma:
        residual_variance = _residual_variance(series, y, z, counted, robust=family.discounts_outliers)
        # The noise has the variance σ² + floor². A floored series says only that σ is below its floor.
        floor = setup.floor.by_series(setup.log) / setup.spread
        above_floor = np.maximum(residual_variance - floor**2, floor**2 / 16)
        sigma_squared = np.where(floor > 0, above_floor, residual_variance)
        variance = sigma_squared + floor**2
        # The log of a sample's SD has the variance 1/(2·freedom), and a floor hides part of what σ does.
        freedom = np.maximum(counts - 1, 0) * (sigma_squared / variance) ** 2
        estimates["log_sigma_estimate"] = 0.5 * np.log(sigma_squared)
        estimates["log_sigma_precision"] = 2 * freedom
        level = series.mean(y, counted)
        precision = counts / variance
        response = y
    elif family.has_classes:
        level, precision, response, estimates["cutpoint_weights"] = _levels_among_cutpoints(series, y)
        level = level - offset
    else:
        level, precision, slope = _levels_on_link_scale(series.sum(y), counts, family)
        level = level - offset
        response = y / series.at_rows(slope)  # in units of the predictor, near the series' level
    estimates["level_estimate"] = level
    estimates["level_precision"] = precision
    columns, _ = setup.distinct_columns(setup.of_gamma)
    y_and_z = np.column_stack([response, columns, setup.pieces_passed])
    estimates |= _dose_estimates(setup, series, counted, y_and_z, precision)
    if family.two_part:
        rows = series.sum(np.ones(len(y)))
        log_odds, precision, _ = _levels_on_link_scale(counts, rows, Bernoulli)
        estimates["hurdle_estimate"] = log_odds
        estimates["hurdle_precision"] = precision
    return estimates


def _residual_variance(series: SeriesIndex, y: Floats, z: Floats, counted: Floats, robust: bool) -> Floats:
    """Each series' variance about its own mean and a regression on z that all share: (participant, arm).

    The pooled variance counts as one more observation of each, so that a short series gets a sane value.
    """
    within = np.array([counted * series.centred(column, counted) for column in (y, *z.T)])
    y_within, z_within = within[0], within[1:]
    residual = y_within - np.linalg.lstsq(z_within.T, y_within)[0] @ z_within
    squares = residual**2
    if robust:
        squares = np.minimum(squares, np.quantile(squares, 0.9))
    freedom = np.maximum(series.sum(counted) - 1, 0)
    pooled = max(squares.sum() / max(freedom.sum(), 1), 1e-8)
    return (series.sum(squares) + pooled) / (freedom + 1)


def _levels_on_link_scale(
    totals: Floats, counts: Floats, family: type[Family]
) -> tuple[Floats, Floats, Floats]:
    """Each series' level on the link's scale, its precision, and the mean's slope there: (participant, arm).

    The link of a series' own mean may be infinite. So this fits the GLM η = arm + participant, with N(0, 1)
    participants, by iteratively reweighted least squares, and returns the last step's values:

        working response = η + (mean outcome − μ)/μ′        weight = count·μ′²/variance
    """
    rate = (totals.sum(axis=0) + 0.5) / (counts.sum(axis=0) + 1)
    by_arm = family(rate, hurdle_eta=np.inf).with_mean(rate).eta
    by_person = np.zeros((len(totals), 1))
    for _ in range(GLM_STEPS):
        eta = by_arm + by_person
        law = family(eta, shape=TYPICAL_SHAPE, hurdle_eta=np.inf)  # a hurdle's amounts alone, with no zeros
        slope = law.slope()
        weight = counts * slope**2 / law.variance()
        working = eta + (totals / np.maximum(counts, 1) - law.mean()) / slope
        weighted_sum = (weight * (working - by_arm)).sum(axis=1, keepdims=True)
        shrunken_mean = weighted_sum / (1 + weight.sum(axis=1, keepdims=True))
        by_person += _limited(shrunken_mean - by_person)
    return working, weight, slope


def _levels_among_cutpoints(series: SeriesIndex, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The same for an ordinal outcome, whose classes `y` are numbered from 0.

    The cutpoints c are fitted too, since differences between participants stretch them. Each takes a Newton
    step towards giving the classes below it their count. A level is measured from w'c, where w[k] is the part
    of the information on a level that comes from cutpoint k.

    Returns:
        Each series' level and its precision, each row's residual on the predictor's scale, and w.
    """
    cutpoints = cutpoints_of_shares(y)
    classes = rating_scale(0, len(cutpoints))
    in_class = np.stack(
        [series.sum(1.0 * (y == k)) for k in classes.values], axis=-1
    )  # (participant, arm, class)
    counts = in_class.sum(axis=-1)
    observed_below = in_class.sum(axis=(0, 1)).cumsum()[:-1]
    by_arm = np.zeros(series.shape[1])
    by_person = np.zeros((series.shape[0], 1))
    for _ in range(GLM_STEPS):
        eta = by_arm + by_person
        law = Ordinal(eta[..., None], cutpoints=cutpoints, classes=classes)
        score_of_class = law.score(np.array(classes.values))
        score = (in_class * score_of_class).sum(axis=-1)
        information = law.information()[..., 0] + TINY
        weight = counts * information
        working = eta + score / (weight + TINY)
        shrunken_mean = (weight * (working - by_arm)).sum(axis=1) / (1 + weight.sum(axis=1))
        by_person += _limited(shrunken_mean[:, None] - by_person)
        arm_mean = (weight * (working - by_person)).sum(axis=0) / (weight.sum(axis=0) + TINY)
        by_arm += _limited(arm_mean - by_arm)

        below = expit(cutpoints - (by_arm + by_person)[..., None])  # (participant, arm, cutpoint)
        density = below * (1 - below)
        shortfall = observed_below - np.einsum("pa,pak->k", counts, below)
        cutpoints = cutpoints + _limited(shortfall / np.einsum("pa,pak->k", counts, density))
    w = (density * (in_class[..., :-1] + in_class[..., 1:])).sum(axis=(0, 1))
    w /= w.sum()
    residual = score_of_class[series.person, series.arm, y.astype(int)] / series.at_rows(information)
    return working - w @ cutpoints, weight, residual, w


def _limited(step: Floats) -> Floats:
    return np.clip(step, -LARGEST_GLM_STEP, LARGEST_GLM_STEP)


class _DoseRegression:
    """Weighted least squares of the response on dose, within each series and pooled over participants.

    The dose depends on A, so there is one regression for each arm and each knot. `y_and_z` is
    (row, 1 + column), with any pieces of the curves last, and `precision` is that of each series' level. Only
    the counted rows are used.
    """

    def __init__(
        self, setup: Setup, series: SeriesIndex, counted: Floats, y_and_z: Floats, precision: Floats
    ) -> None:
        rows = counted > 0
        self._setup = setup
        self._series = SeriesIndex(series.person[rows], series.arm[rows], series.shape)
        self._step = setup.log.step[setup.log.used][rows]
        self._r = setup.pieces_passed[rows]
        self._ones = np.ones(len(self._step))
        counts = np.maximum(self._series.sum(self._ones), 1)
        self._weight = precision / counts  # of one row of each series
        self._centred = np.column_stack(
            [self._series.centred(column, self._ones) for column in y_and_z[rows].T]
        )

        # Each series' sums over its rows, for v = (1, centred y, centred z): (participant, arm, knot, ...).
        v = np.column_stack([self._ones, self._centred])
        sums = self._sums(v)
        decay_dose, dose_dose = sums[..., 1], sums[..., 2]
        decay_v, dose_v = np.split(sums[..., 3:], 2, axis=-1)
        n = counts[..., None]
        self.mean_decay = decay_v[..., 0] / n
        self.mean_dose = dose_v[..., 0] / n

        # The products of the centred dose with itself and the other columns: (arm, knot, ...).
        self._dose_dose = self._pooled(dose_dose - n * self.mean_dose**2)
        self._dose_decay = self._pooled(decay_dose - n * self.mean_dose * self.mean_decay)
        self._dose_y_and_z = np.einsum("pa,pakv->akv", self._weight, dose_v[..., 1:])

    def _sums(self, v: Floats) -> Floats:
        """(participant, arm, knot, sum), of decay², decay·dose, dose², decay·v and dose·v in that order."""
        log = self._setup.log
        shared_dose = self._setup.spec.options["shared_dose"]
        A = expit(LOGIT_A_KNOTS)
        return sums_at(A, log.played, len(log.arms), self._series.person, self._step, v, shared_dose)

    def _pooled(self, by_series: Floats) -> Floats:
        return np.einsum("pa,pak->ak", self._weight, by_series)

    def mu_S(self) -> tuple[Floats, Floats]:
        """The rough posterior mean and precision of μ_S: (arm, knot).

        The slope on dose is score/information. It misses μ_S by its sampling error, of variance
        1/information, and by the participants' own S and d, whose variance no number of decisions removes.
        """
        information, score = self._adjusted_for_z()
        participants = self._series.shape[0]
        leak_from_d = self._dose_decay / (self._dose_dose + TINY)
        between_people = TYPICAL_TAU**2 * (1 + leak_from_d**2) / participants
        # This factor turns the precision `information` into 1/(1/information + between_people).
        discount = self._setup.habituates[:, None] / (1 + information * between_people)
        prior = self._setup.priors["mu_S"]
        prior_precision = prior.sd[:, None] ** -2
        precision = prior_precision + information * discount
        mean = (prior_precision * prior.mean[:, None] + score * discount) / precision
        return mean, precision

    def _adjusted_for_z(self) -> tuple[Floats, Floats]:
        """dose'dose and dose'y, for the part of the dose that z does not explain: each (arm, knot)."""
        information = self._dose_dose.copy()
        score = self._dose_y_and_z[..., 0].copy()
        if self._centred.shape[1] > 1:
            for arm in range(self._series.shape[1]):
                z_z, z_y = self._products(arm)
                dose_z = self._dose_y_and_z[arm, :, 1:]
                dose_on_z = dose_z @ np.linalg.pinv(z_z)
                information[arm] -= (dose_on_z * dose_z).sum(axis=1)
                score[arm] -= dose_on_z @ z_y
        return np.maximum(information, 0), score

    def _products(self, arm: int) -> tuple[Floats, Floats]:
        """z'z and z'y under one arm. z'z includes the prior precision of each piece of the curve."""
        rows = self._series.arm == arm
        weighted = self._centred[rows] * np.sqrt(self._weight[self._series.person[rows], arm])[:, None]
        y = weighted[:, 0]
        z = weighted[:, 1:]
        z_z = z.T @ z
        if "curve" in self._setup.priors:
            pieces = self._r.shape[1]
            z_z[-pieces:, -pieces:] += np.diag(self._setup.priors["curve"].sd[arm] ** -2)
        return z_z, z.T @ y

    def curves(self) -> tuple[Floats, Floats, Floats]:
        """What the curves' coordinates need, where r is how much of each piece has passed.

        These are the eigenvectors of r'r, (arm, piece, direction); the regression of the dose on r,
        (arm, piece, knot); and each series' mean r, (participant, arm, piece).
        """
        pieces = self._r.shape[1]
        r_r = np.array([self._products(arm)[0][-pieces:, -pieces:] for arm in range(self._series.shape[1])])
        r_dose = self._dose_y_and_z[..., -pieces:].mT
        mean_r = np.stack([self._series.mean(column, self._ones) for column in self._r.T], axis=-1)
        return np.linalg.eigh(r_r).eigenvectors, np.linalg.solve(r_r, r_dose), mean_r

    def dose_on_time(self) -> tuple[Floats, Floats]:
        """The slope of dose on time, (arm, knot), and each series' mean time. Time runs from 0 to 1."""
        time = self._step / self._setup.log.lengths.max()
        mean_time = self._series.mean(time, self._ones)
        centred = time - self._series.at_rows(mean_time)
        dose_time = self._pooled(self._sums(centred[:, None])[..., -1])
        time_time = (self._weight * self._series.sum(centred**2)).sum(axis=0) + TINY
        return dose_time / time_time[:, None], mean_time


def _dose_estimates(
    setup: Setup, series: SeriesIndex, counted: Floats, y_and_z: Floats, precision: Floats
) -> dict[str, Floats]:
    """What the regression on dose says. Each name that ends in "_by_mu_A" is a smooth function of μ_A."""
    regression = _DoseRegression(setup, series, counted, y_and_z, precision)
    mean_dose = regression.mean_dose
    # A series' mean holds its mean decay times d. In log odds, series differ by about the same at every A.
    series_decay = _log_odds(regression.mean_decay)
    arm_decay = _log_odds(regression.mean_decay.mean(axis=0))

    estimates: dict[str, Floats] = {"knots": LOGIT_A_KNOTS}
    at_knots = {"logit_decay": arm_decay}  # each (arm, ..., knot)
    if setup.spec.options["fade"]:
        # An arm's dose rises with time, so its S and its fade trade off along this slope.
        at_knots["dose_slope"], estimates["mean_time"] = regression.dose_on_time()
        estimates["fades"] = setup.applies * [kind_of(term) == "fade" for term in setup.terms]
    if "curve" in setup.priors:
        estimates["curve_rotation"], at_knots["dose_as_curve"], estimates["mean_r"] = regression.curves()
    if "mu_S" in setup.priors:
        at_knots["mu_S"], mu_S_precision = regression.mu_S()
        at_knots["mu_S_log_sd"] = -0.5 * np.log(mu_S_precision)
        at_knots["dose"] = mean_dose.mean(axis=0)
    estimates |= {f"{name}_by_mu_A": _smoothed(values) for name, values in at_knots.items()}

    # How each series differs from its arm's mean, at the knot nearest the middle of μ_A's prior.
    middle = np.abs(LOGIT_A_KNOTS - setup.priors["mu_A"].mean.mean()).argmin()
    estimates["relative_decay"] = series_decay[..., middle] - arm_decay[:, middle]
    estimates["relative_dose"] = mean_dose[..., middle] / (mean_dose[..., middle].mean(axis=0) + TINY)
    return estimates


def _log_odds(share: Floats) -> Floats:
    return logit(np.clip(share, 1e-4, 1 - 1e-4))


def _smoothed(at_knots: Floats) -> Floats:
    """The heights h for which Σ h[k]·exp(−(μ_A − knot[k])²/2) passes close to these values at the knots.

    That sum is smooth everywhere, as the sampler's gradient needs.
    """
    bumps = np.exp(-((LOGIT_A_KNOTS[:, None] - LOGIT_A_KNOTS) ** 2) / 2)
    return at_knots @ np.linalg.inv(bumps + RIDGE * np.eye(len(bumps)))
