"""Covariates for simulated decisions, like those of the pilot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._rogue.regressors import Term


def draw_covariates(
    terms: Sequence[Term], shape: tuple[int, ...], rng: np.random.Generator
) -> dict[str, NDArray[Any]]:
    """Independent draws. A number is normal, unless it has two values. A level's centre is its share."""
    covariates: dict[str, NDArray[Any]] = {}
    for term in terms:
        if term.covariate is None or term.covariate in covariates:
            continue
        if pairs := [
            other.two_values for other in terms if other.covariate == term.covariate and other.two_values
        ]:
            low, high = pairs[0]
            covariates[term.covariate] = np.where(
                low + (high - low) * rng.random(shape) < term.center, high, low
            )
            continue
        if term.level is None:
            covariates[term.covariate] = rng.normal(term.center, term.spread, shape)
            continue
        shares = {other.level: other.center for other in terms if other.covariate == term.covariate}
        shares[term.reference or "reference"] = max(0.0, 1 - sum(shares.values()))
        cumulative = np.cumsum(list(shares.values()))
        chosen = np.searchsorted(cumulative / cumulative[-1], rng.random(shape), side="right")
        covariates[term.covariate] = np.array(list(shares), dtype=object)[chosen]
    return covariates
