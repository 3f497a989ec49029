"""Rival accounts of why an effect changes, ranked by how well each predicts."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Table
from rogue_bayes._logs.trial_log import TrialLog

# The standard error of a smaller difference in log score is itself unreliable.
SMALLEST_DIFFERENCE = 4.0
ACCOUNTS = {
    "none": {"habituation": False, "shared_dose": False, "fade": False},
    "own dose": {"habituation": True, "shared_dose": False, "fade": False},
    "shared dose": {"habituation": True, "shared_dose": True, "fade": False},
    "fade": {"habituation": False, "shared_dose": False, "fade": True},
}


def for_log(log: TrialLog) -> dict[str, dict[str, bool]]:
    """A shared dose needs two kinds of prompt, and a baseline that is not one."""
    can_share = len(log.arms) > 2 and log.info.baseline_is_idle
    return {name: options for name, options in ACCOUNTS.items() if can_share or not options["shared_dose"]}


def gap(differences: Floats) -> tuple[float, float, bool]:
    """The sum of participants' differences in log score, its standard error, and whether it is clear."""
    total, se = float(differences.sum()), float(differences.std(ddof=1) * np.sqrt(len(differences)))
    return total, se, bool(abs(total) > max(SMALLEST_DIFFERENCE, stdtrit(len(differences) - 1, 0.95) * se))


def rank(
    scores: Mapping[str, Mapping[str, Floats]], methods: Sequence[str]
) -> tuple[pd.DataFrame, str | None]:
    """Each account against the best, and the one that a method clearly prefers and none rejects."""
    rows, winners = {}, []
    for method in methods:
        best = max(scores, key=lambda name: scores[name][method].sum())
        for name, own in scores.items():
            gaps = gap(own[method] - scores[best][method])
            rows[method, name] = dict(zip(("difference", "se", "clearly_worse"), gaps, strict=True))
        if all(rows[method, name]["clearly_worse"] for name in scores if name != best):
            winners.append(best)
    unbeaten = [
        name for name in winners if not any(rows[method, name]["clearly_worse"] for method in methods)
    ]
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["method", "account"])
    return table, unbeaten[0] if unbeaten else None


def parts(ranking: pd.DataFrame, preferred: str | None, methods: Mapping[str, str]) -> list[str | Table]:
    rows = [
        [methods[method], account, f"{difference:.1f}", f"{se:.1f}", "yes" if worse else "no"]
        for (method, account), difference, se, worse in ranking.itertuples()
    ]
    header = ["method", "account", "difference", "se", "clearly worse"]
    found = (
        f"The account that clearly predicts best is: {preferred}."
        if preferred
        else "No one account clearly predicts best."
    )
    return [
        Table("Log score of each account, less that of the best", header, rows),
        f"{found} Prediction does not show a cause: only the dose test does.",
    ]
