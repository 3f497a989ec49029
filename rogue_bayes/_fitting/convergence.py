"""Whether the draws can be trusted.

Rank-normalised R-hat and bulk ESS are ArviZ's, and are tested against it. ArviZ takes parameters one at a
time, which for thousands of them costs more than the sampling did.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtri

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.progress import Progress

MAX_RHAT = 1.01
MIN_ESS = 400
PARAMETERS_PER_BLOCK = 32


@dataclass(frozen=True)
class Diagnostics:
    """The worst values over the population's parameters and every participant's."""

    max_rhat: float
    min_ess_bulk: float
    divergences: int
    worst_rhat_parameter: str
    worst_ess_parameter: str

    @property
    def converged(self) -> bool:
        return not self.shortfalls

    @property
    def shortfalls(self) -> list[str]:
        found = []
        if not self.max_rhat <= MAX_RHAT:
            digits = 4 if self.max_rhat < MAX_RHAT + 0.001 else 3
            found.append(
                f"R-hat is {self.max_rhat:.{digits}f} for {self.worst_rhat_parameter} (limit {MAX_RHAT})"
            )
        if not self.min_ess_bulk >= MIN_ESS:
            found.append(
                f"bulk ESS is {self.min_ess_bulk:.0f} for {self.worst_ess_parameter} (need {MIN_ESS})"
            )
        if self.divergences:
            found.append(f"{self.divergences} of the transitions diverged")
        return found


def diagnose(draws: Mapping[str, Floats], divergences: int, progress: bool = False) -> Diagnostics:
    """`draws` are (chain, draw, ...)."""
    columns = {name: values.reshape(*values.shape[:2], -1) for name, values in draws.items()}
    blocks = [
        (name, at) for name, each in columns.items() for at in range(0, each.shape[2], PARAMETERS_PER_BLOCK)
    ]
    rhats, sizes = [], []
    with Progress("Checking convergence", len(blocks), progress) as counter:
        for done, (name, first) in enumerate(blocks):
            block = np.moveaxis(columns[name][:, :, first : first + PARAMETERS_PER_BLOCK], 2, 0)
            block = block[(block != 0).any(axis=(1, 2))]  # the specification fixed the others at zero
            if len(block):
                rhat, size = rhat_and_ess(block)
                rhats.append((float(rhat.max()), name))
                sizes.append((float(size.min()), name))
            counter.update(done)
    (max_rhat, rhat_name), (min_size, size_name) = max(rhats), min(sizes)
    return Diagnostics(max_rhat, min_size, divergences, rhat_name, size_name)


def rhat_and_ess(draws: Floats) -> tuple[Floats, Floats]:
    """For draws shaped (parameter, chain, draw). One that is stuck or not finite gets the worst marks."""
    half = draws.shape[2] // 2
    split = np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)
    scores, median = _normal_scores(split)
    folded, _ = _normal_scores(np.abs(split - median[:, None, None]))
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat, size = np.maximum(_rhat(scores), _rhat(folded)), _ess(scores)
    sound = np.isfinite(split).all(axis=(1, 2)) & (rhat < 99)
    return np.where(sound, rhat, 99.0), np.where(sound, size, 0.0)


def _normal_scores(draws: Floats) -> tuple[Floats, Floats]:
    """Each draw's rank as a normal quantile, with ties averaged, and each parameter's median."""
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    by_half_rank = ndtri((np.arange(2 * count) / 2 + 5 / 8) / (count + 1 / 4))
    order = np.argsort(flat, axis=1) + count * np.arange(len(flat))[:, None]
    ordered = flat.ravel()[order]
    new_value = np.ones(flat.shape, dtype=bool)
    new_value[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    if new_value.all():
        in_order = np.tile(by_half_rank[::2], len(flat))
    else:
        starts = np.flatnonzero(new_value)
        ties = np.diff(starts, append=flat.size)
        in_order = np.repeat(by_half_rank[2 * (starts % count) + ties - 1], ties)
    scores = np.empty(flat.size)
    scores[order.ravel()] = in_order
    return scores.reshape(draws.shape), (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2


def _rhat(draws: Floats) -> Floats:
    length, means = draws.shape[2], draws.mean(axis=2)
    within = (np.einsum("pcd,pcd->pc", draws, draws) - length * means**2).mean(axis=1) / (length - 1)
    return np.sqrt((length - 1) / length + means.var(axis=1, ddof=1) / within)


def _ess(draws: Floats) -> Floats:
    _, chains, length = draws.shape
    means, padded = draws.mean(axis=2), fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft((draws - means[:, :, None]).astype(np.float32), padded)
    autocovariance = (
        fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded)[:, :length] / length
    )
    within = autocovariance[:, :1] * length / (length - 1)
    rho = 1 - (within - autocovariance) / (autocovariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True))
    rho[:, 0] = 1

    # Geyer's initial monotone sequence, over sums of neighbouring lags.
    last = max((length - 3) // 2, 0)
    pairs = rho[:, 0 : 2 * last : 2] + rho[:, 1 : 2 * last : 2]
    counted = np.logical_and.accumulate(pairs > 0, axis=1)
    next_even = rho[np.arange(len(rho)), 2 * counted.sum(axis=1)]
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * counted).sum(axis=1) - 1 + np.maximum(next_even, 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
