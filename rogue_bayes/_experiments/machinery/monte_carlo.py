"""Means over independent replications, each as an `Estimate` with its Monte Carlo standard error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rogue_bayes._core.estimate import Estimate, of_replications, with_normal_interval


def mean_of(values: ArrayLike) -> Estimate:
    """From one value for each replication."""
    return of_replications(np.asarray(values, dtype=float))


def column_means(values: ArrayLike) -> list[Estimate]:
    """From (replication, column), such as a column for each arm or for each point of a curve."""
    table = np.asarray(values, dtype=float)
    means = table.mean(axis=0)
    errors = table.std(axis=0, ddof=1) / np.sqrt(len(table))
    return [with_normal_interval(float(mean), float(se)) for mean, se in zip(means, errors, strict=True)]


def rate_of(happened: ArrayLike) -> Estimate:
    """The share of events, (replication, ...), that happened.

    Those of one replication may be correlated, so the error is taken over the replications' shares.
    """
    events = np.asarray(happened, dtype=float)
    return mean_of(events.reshape(len(events), -1).mean(axis=1))


def json_content(results: Any) -> Any:
    """Results as results.json has them: an estimate is {"mean", "se"}, and a list of them is two lists."""
    if isinstance(results, Estimate):
        return {"mean": results.value, "se": results.se}
    if isinstance(results, Mapping):
        return {key: json_content(value) for key, value in results.items()}
    if not isinstance(results, list):
        return results
    if results and isinstance(results[0], Estimate):
        return {"mean": [each.value for each in results], "se": [each.se for each in results]}
    return [json_content(each) for each in results]
