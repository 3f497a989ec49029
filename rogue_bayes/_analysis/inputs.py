"""Checks on the numbers that users give to the tests and to the planning formulas."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError


def by_series(name: str, value: Any, participants: int, arms: int) -> Floats:
    """One number, one for each arm, or one for each participant and arm, as a finite 2-D array.

    An axis that was not given keeps length one.
    """
    wanted = (
        f"{name} must be one number, one for each of the {arms} arms, or an array of shape "
        f"({participants}, {arms}) or ({participants}, 1) with a row for each participant"
    )
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}, not {value!r}.") from None
    table = np.atleast_2d(array)
    if table.ndim > 2 or table.shape[0] not in (1, participants) or table.shape[1] not in (1, arms):
        raise InputError(f"{wanted}; it has shape {array.shape}.")
    if not np.isfinite(table).all():
        raise InputError(f"{name} must be finite, and it holds a missing or infinite value.")
    return table


def in_order(name: str, value: Any, participants: Sequence[str], arms: Sequence[str]) -> Any:
    """Labelled values (a dict or Series by arm, a participant × arm table) in the log's order."""
    if hasattr(value, "dims") and value.ndim:  # xarray
        value = value.transpose(..., "arm", missing_dims="ignore").to_pandas()
    try:
        if hasattr(value, "columns"):
            return value.rename(index=str, columns=str).loc[list(participants), list(arms)]
        if isinstance(value, Mapping) or hasattr(value, "loc"):
            by_arm = {str(arm): entry for arm, entry in value.items()}
            return [by_arm[arm] for arm in arms]
    except KeyError as error:
        raise InputError(
            f"{name} is labelled, but lacks {error.args[0]}. Label it by arm ({', '.join(arms)}), and a "
            "table's rows by participant."
        ) from None
    return value
