"""The ordered classes of an ordinal outcome, and the cutpoints that lie between them on the logit scale.

With K classes there are K − 1 cutpoints, and K − 2 *gaps* between those. A constant added to every cutpoint
and to the predictor changes nothing, so the cutpoints are made to average zero, and the gaps then fix them.
The parameters are the gaps' logarithms, which may take any values and always leave the cutpoints in order.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import logit

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.display import short_number

MOST_VALUES = 20  # an outcome with more is grouped
GROUPS = 10
SPIKE_SHARE = 0.05  # a value with this share of the outcomes is a class by itself


@dataclass(frozen=True)
class Classes:
    """The classes of an ordinal outcome, from the lowest to the highest. See `Population.classes`.

    All are on the scale that the model saw. An outcome belongs to the class that it is nearest to, and to the
    lower one in a tie, so a value that the pilot never had still has a class.

    Attributes:
        values: What each class is worth: the mean of its outcomes.
        lowest: The lowest outcome in each.
        highest: The highest.

    Examples:
        >>> rb.Population.example("ordinal").classes.labels
        ('1', '2', '3', '4', '5', '6', '7')
    """

    values: tuple[float, ...]
    lowest: tuple[float, ...]
    highest: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.values)

    @property
    def grouped(self) -> bool:
        """Whether any class holds more than one value."""
        return self.lowest != self.highest

    @cached_property
    def edges(self) -> Floats:
        """The outcomes at which one class ends and the next begins. Each belongs to the lower class."""
        below = np.array(self.highest[:-1])
        above = np.array(self.lowest[1:])
        return np.minimum((below + above) / 2, np.nextafter(above, -np.inf))  # in case it rounds up

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A name for each, such as "4" or "2.1 to 3.5"."""
        for digits in range(3, 18):  # as few as tell the classes apart, which 17 do for any two floats
            ends = [
                dict.fromkeys(short_number(end, digits) for end in pair)
                for pair in zip(self.lowest, self.highest, strict=True)
            ]
            if all(not lower.keys() & upper.keys() for lower, upper in pairwise(ends)):
                break
        return tuple(" to ".join(pair) for pair in ends)

    def index(self, outcomes: Floats) -> Ints:
        """The class of each outcome, numbered from 0."""
        return np.searchsorted(self.edges, outcomes)


def classes_of(y: Floats) -> Classes:
    """A log's classes, none of which is empty. Few values are a class each, and many are grouped."""
    distinct, counts = np.unique_counts(y)
    starts = np.arange(len(distinct)) if len(distinct) <= MOST_VALUES else _starts_of_groups(counts)
    lowest = distinct[starts]
    highest = np.maximum.reduceat(distinct, starts)
    means = np.add.reduceat(distinct * counts, starts) / np.add.reduceat(counts, starts)
    values = np.clip(means, lowest, highest)  # so that rounding leaves a lone value as it was
    return Classes(tuple(values.tolist()), tuple(lowest.tolist()), tuple(highest.tolist()))


def _starts_of_groups(counts: Ints) -> Ints:
    """Which distinct values begin a class: each spike, the one after it, and the quantiles of the rest."""
    is_spike = counts >= SPIKE_SHARE * counts.sum()
    others = np.where(is_spike, 0, counts)
    groups = max(GROUPS - is_spike.sum(), math.ceil(GROUPS * others.sum() / counts.sum()))
    others_below = np.cumsum(others) - others
    group = groups * others_below // others.sum()
    begins = (np.diff(group) > 0) | is_spike[1:] | is_spike[:-1]
    return np.flatnonzero([True, *begins])


def rating_scale(first: int, last: int) -> Classes:
    """Each whole number from `first` to `last` as a class."""
    values = tuple(map(float, range(first, last + 1)))
    return Classes(values, values, values)


def classes_from_content(content: Mapping[str, Sequence[float]] | None) -> Classes | None:
    """From what `asdict` made of them for a file. It raises ValueError if they are not ordered classes."""
    if content is None:
        return None
    values, lowest, highest = (tuple(map(float, content[key])) for key in ("values", "lowest", "highest"))
    if not 2 <= len(values) == len(lowest) == len(highest):
        raise ValueError("its classes need two or more values, each with a lowest and a highest outcome")
    each_in_order = (np.diff([lowest, values, highest], axis=0) >= 0).all()
    if not each_in_order or not np.less(highest[:-1], lowest[1:]).all():
        raise ValueError("its classes are not in order")
    return Classes(values, lowest, highest)


def class_coords(classes: Classes | None) -> dict[str, tuple[str, ...]]:
    """The labels of the cutpoints, such as "3|4", and of the gaps, each of which holds an inner class."""
    if classes is None:
        return {}
    cutpoints = tuple(f"{lower}|{upper}" for lower, upper in pairwise(classes.labels))
    return {"cutpoint": cutpoints, "gap": classes.labels[1:-1]}


def gaps_to_cutpoints(classes: int) -> Floats:
    """The matrix (gap, cutpoint) that sums the gaps below each cutpoint, less the mean of those sums."""
    is_below = np.arange(classes - 2)[:, None] < np.arange(classes - 1)
    return is_below - is_below.mean(axis=1, keepdims=True)


def cutpoints_from(log_gaps: Floats) -> Floats:
    """From (..., gap) to (..., cutpoint)."""
    return np.exp(log_gaps) @ gaps_to_cutpoints(log_gaps.shape[-1] + 2)


def cutpoints_of_shares(y: Floats) -> Floats:
    """The cutpoints at which a predictor of zero gives each of these outcomes' values its share."""
    counts = np.unique_counts(y).counts
    return logit(np.cumsum(counts)[:-1] / counts.sum())
