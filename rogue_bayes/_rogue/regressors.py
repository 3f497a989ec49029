"""The z in the model's predictor η = θ + x + γ'z, with one `Term` for each column.

Covariates and a trend move every arm's outcome alike. A moderator, a fade or a curve moves one arm's, and so
changes that arm's effect.

A fade is a straight line in time. A curve is a random walk in √time, made of K terms. With T the pilot's
length:

    curve(t) = Σ c[k]·clip(K·√(t/T) − k, 0, 1)        k = 0 … K − 1

So it is zero at entry, moves by c[k] over piece k, and stays put after T. The root puts more pieces early,
where novelty changes fastest.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.errors import InputError

# The columns of every log. A covariate becomes a column beside them, so it needs another name.
LOG_COLUMNS = ("participant", "time", "arm", "outcome", "available", "probability")
MOST_PIECES = 5


@dataclass(frozen=True)
class Term:
    """A covariate, moderator, trend, fade or piece of a curve, as one column of the model's regression.

    The column is the term's value minus `center`. A fit makes its own terms. Make them yourself only for
    `Population.example`, to simulate a trial that has them.

    Attributes:
        covariate: The covariate's name, or None for the number of decisions since entry.
        center: Its mean in the pilot.
        spread: Its standard deviation in the pilot or, for a term in time, the pilot's length.
        level: For a categorical covariate, the level at which the value is 1 and not 0.
        reference: That covariate's first level, which has no column.
        arm: The one arm whose outcome it moves, or None for all. With an arm, a covariate is a moderator, and
            time is that arm's fade, which stops growing at the end of the pilot.
        two_values: The only values that a numeric moderator took, if there were two.
        projection: Leave this out. A fit sets it for a logged probability, which never reaches a policy. It
            is the part that the earlier columns explain, which is taken out so that their coefficients stand.
        piece: For a term of an arm's curve in time, its number and how many there are, such as (1, 5). Its
            value rises from 0 to 1 over that piece of the pilot, so its coefficient is the change there.

    Examples:
        Each unit of mood raises every outcome by 0.2, and the effect of a walking prompt by 0.5.

        >>> mood = rb.Term("mood", center=0, spread=1)
        >>> mood_and_walk = rb.Term("mood", center=0, spread=1, arm="walk")
        >>> population = rb.Population.example(terms=(mood, mood_and_walk), gamma=[0.2, 0.5])
        >>> trial = rb.simulate(population, participants=20, decisions=60, seed=1)
        >>> trial.log.info.moderators
        ('mood',)
    """

    covariate: str | None
    center: float
    spread: float
    level: str | None = None
    reference: str | None = None
    arm: str | None = None
    two_values: tuple[float, ...] | None = None
    projection: tuple[float, ...] | None = None
    piece: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        if self.covariate in LOG_COLUMNS and not isinstance(self, _StoredTerm):
            raise InputError(
                f"A term's covariate cannot be named {self.covariate!r}, since every log has a column of "
                "that name. Choose another name. For a trend or a fade over time, give None as the covariate."
            )
        for name in ("two_values", "projection", "piece"):  # JSON brings them back as lists
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(values))
        if self.piece is not None and not self._is_piece_of_a_curve():
            raise InputError(
                f"A piece of a curve needs None as its covariate, an arm, a positive spread, and a piece "
                f"such as (1, 5) for the first of five. Got {self!r}."
            )

    def _is_piece_of_a_curve(self) -> bool:
        numbered = self.piece is not None and len(self.piece) == 2 and 1 <= self.piece[0] <= self.piece[1]
        return numbered and self.covariate is None and self.arm is not None and self.spread > 0

    @property
    def name(self) -> str:
        """As in a posterior's coordinates: `place[work]` for all arms, or `place[work]:walk` for one."""
        if self.arm is None:
            return column_name(self)
        return f"{column_name(self)}:{self.arm}"


class _StoredTerm(Term):
    """A term whose name would be refused. Stored priors may hold one, and must still open."""


def term_content(term: Term) -> dict[str, Any]:
    """For JSON, without the keys that a plain covariate has no use for and older readers refuse."""
    newer = ("arm", "two_values", "projection", "piece")
    return {key: value for key, value in asdict(term).items() if value is not None or key not in newer}


def term_from_content(content: Mapping[str, Any]) -> Term:
    """The inverse of `term_content`. Keys that it does not know are passed over."""
    kind = _StoredTerm if content["covariate"] in LOG_COLUMNS else Term
    return kind(**{key: value for key, value in content.items() if key in Term.__annotations__})


def column_name(term: Term) -> str:
    """The name without the arm. Terms that share it have the same column."""
    if term.piece is not None:
        return f"(curve {term.piece[0]})"
    if term.covariate is None:
        return "(trend)" if term.arm is None else "(fade)"
    return term.covariate if term.level is None else f"{term.covariate}[{term.level}]"


def kind_of(term: Term) -> str:
    """The name of its prior in a specification: "trend", "fade", "curve", "moderator" or "gamma"."""
    if term.piece is not None:
        return "curve"
    if term.covariate is None:
        return "trend" if term.arm is None else "fade"
    return "gamma" if term.arm is None else "moderator"


def curve_terms(arms: Sequence[str], length: int) -> tuple[Term, ...]:
    """The terms of every arm's curve, arm by arm, for a log of this many decisions.

    The first piece spans length/K² decisions, so a short log gets fewer pieces, to leave it at least one.
    """
    pieces = min(MOST_PIECES, math.isqrt(length))
    return tuple(
        Term(None, center=0.0, spread=float(length), arm=arm, piece=(number, pieces))
        for arm in arms
        for number in range(1, pieces + 1)
    )


def has_curves(terms: Sequence[Term]) -> bool:
    return any(term.piece is not None for term in terms)


def scale_of(term: Term) -> float:
    """What the column is divided by on the standardised scale. A curve's already runs from 0 to 1."""
    return term.spread if term.piece is None else 1.0


def moderators_of(terms: Sequence[Term]) -> tuple[str, ...]:
    """The names of the covariates that moderate some arm, each once."""
    return tuple(dict.fromkeys(str(term.covariate) for term in terms if kind_of(term) == "moderator"))


def column_of(term: Term, recorded: Any) -> Floats:
    """A term's centred column, from its covariate's values or, for a term in time, decisions since entry."""
    if term.piece is not None:
        number, pieces = term.piece
        recorded = np.clip(pieces * np.sqrt(recorded / term.spread) - (number - 1), 0.0, 1.0)
    if kind_of(term) == "fade":
        last_step = term.spread - 1  # of the pilot, past which nothing is known of the fade
        recorded = np.minimum(recorded, last_step)
    if term.level is not None:
        recorded = recorded == term.level
    return recorded - term.center


def regressor_matrix(terms: Sequence[Term], covariates: Mapping[str, NDArray[Any]], step: Ints) -> Floats:
    """Every column: (*step.shape, term). `step` is the decisions since entry, and each covariate is like it.

    One arm's z is this times that arm's row of `applies`.
    """
    z = np.empty((*np.shape(step), len(terms)))
    for index, term in enumerate(terms):
        recorded = step if term.covariate is None else covariates[term.covariate]
        z[..., index] = column_of(term, recorded)
        if term.projection:
            z[..., index] -= z[..., :index] @ term.projection
    return z


@lru_cache(maxsize=64)
def applies(terms: tuple[Term, ...], arms: tuple[str, ...]) -> Floats:
    """(arm, term): 1 where the term moves the arm's outcome."""
    matrix = np.array([[term.arm in (None, arm) for term in terms] for arm in arms], dtype=float)
    matrix.flags.writeable = False  # the cache hands the same array to every caller
    return matrix


def draw_covariates(
    terms: Sequence[Term], shape: tuple[int, ...], rng: np.random.Generator
) -> dict[str, NDArray[Any]]:
    """Covariates for simulated decisions: independent draws, with the means and spreads of the terms."""
    names = dict.fromkeys(term.covariate for term in terms if term.covariate is not None)
    return {
        name: _draw_covariate([term for term in terms if term.covariate == name], shape, rng)
        for name in names
    }


def _draw_covariate(terms: list[Term], shape: tuple[int, ...], rng: np.random.Generator) -> NDArray[Any]:
    """From the terms of one covariate. A number is normal, unless it is known to take only two values."""
    first = terms[0]
    two_values = next((term.two_values for term in terms if term.two_values), None)
    if two_values:
        low, high = two_values
        is_high = low + (high - low) * rng.random(shape) < first.center  # so that the mean is the centre
        return np.where(is_high, high, low)
    if first.level is None:
        return rng.normal(first.center, first.spread, shape)
    # A level's centre is its share of the rows, and the reference level has what is left.
    shares = {term.level: term.center for term in terms}
    shares[first.reference or "reference"] = max(0.0, 1 - sum(shares.values()))
    cumulative = np.cumsum(list(shares.values()))
    chosen = np.searchsorted(cumulative / cumulative[-1], rng.random(shape), side="right")
    return np.array(list(shares), dtype=object)[chosen]
