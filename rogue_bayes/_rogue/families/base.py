"""All that the rest of the package may ask of an outcome family."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from scipy import special

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._rogue.parameters import Parameter

TINY = 1e-12  # keeps a logarithm finite, and a wild outcome's normal score at about 7


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """A subclass is a family. An instance is its law, elementwise over arrays that broadcast against `eta`.

    The PyMC methods import it themselves, so that a policy never loads it.
    """

    eta: Floats  # the linear predictor
    sigma: Floats | float = 1.0
    shape: Floats | float = 1.0
    hurdle_eta: Floats | float = 0.0  # the log-odds of a positive outcome
    loading: Floats | float = 0.0  # how far the state moves those

    name: ClassVar[str]
    link: ClassVar[Literal["identity", "logit", "log"]]
    row_term: ClassVar[str]  # the part of its log density that depends on eta: see _kernels/rows.py
    parameters: ClassVar[tuple[Parameter, ...]] = ()  # those that it adds to the common ones
    has_sigma: ClassVar[bool] = False  # each participant has their own noise
    least_shape: ClassVar[float | None] = None  # shape = least_shape + exp(log_shape), if there is one
    two_part: ClassVar[bool] = False  # zeros have a predictor of their own
    discrete: ClassVar[bool] = False
    binary: ClassVar[bool] = False
    conjugate: ClassVar[bool] = False  # normal priors stay normal, as collapsing and Kalman filters need
    discounts_outliers: ClassVar[bool] = False

    # Its words. {} stands for the outcome's name.
    model: ClassVar[str]  # the shipped specification that fits it
    description: ClassVar[str]
    support: ClassVar[str] = "any number"
    predictor_scale: ClassVar[str] = "{}"  # the units of θ and of the state
    rested_scale: ClassVar[str] = "difference in mean {}"
    delivered_scale: ClassVar[str] = "difference in mean {}"
    as_delivered: ClassVar[str] = "As delivered is the average effect in this trial."
    if_misfit: ClassVar[str]  # what to try when outcomes have another shape

    @classmethod
    def at(cls, state: Any, regression: Callable[[str], Any], level: Any, **own: Any) -> Self:
        """The law in a state. `regression` gives γ'z for the named γ, and `own` has the other parameters."""
        law = cls(level + state + regression("gamma"), own.get("sigma", 1.0), own.get("shape", 1.0))
        if not cls.two_part:
            return law
        moved = own["hurdle_loading"] * state + regression("hurdle_gamma")
        return replace(law, hurdle_eta=own["hurdle_level"] + moved, loading=own["hurdle_loading"])

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def variance(self) -> Floats: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def log_density(self, y: Floats) -> Floats: ...

    @abstractmethod
    def score(self, y: Floats) -> Floats:
        """The log density's derivative with respect to the state. Its mean is zero."""

    @abstractmethod
    def information(self) -> Floats:
        """The variance of `score`."""

    @abstractmethod
    def slope(self) -> Floats:
        """The mean's derivative with respect to the state."""

    @abstractmethod
    def normal_residual(self, y: Floats, rng: np.random.Generator) -> Floats:
        """Dunn and Smyth's randomised quantile residual, which is standard normal if the law is right."""

    @abstractmethod
    def with_mean(self, mean: Floats) -> Self:
        """The law whose predictor gives this mean."""

    @abstractmethod
    def observe(self, y: Any, dims: str | None = None) -> None:
        """Add `outcome` to the PyMC model in context. The law's parameters are tensors."""

    def observe_standardised(self, y: Any, counted: Any) -> None:
        """The same for the result of `standardised`, with the `counted` rows."""
        self.observe(y)

    @staticmethod
    def shared_log_density(shape: Any, y: Any, repeats: Any) -> Any:
        """What `observe_standardised`'s densities sum to, less the rows' terms and −log σ.

        `y` has the distinct outcomes of the rows that count, and `repeats` says how many rows have each.
        """
        return 0.0

    def widened(self, variance: float | Floats) -> Self:
        """The law once normal noise joins the predictor: exact for a Gaussian, and approximate otherwise."""
        if self.has_sigma:
            return replace(self, sigma=np.sqrt(np.square(self.sigma) + variance))
        # Under a log link, this matches the mean and the variance.
        shape = 1 / ((1 + 1 / self.shape) * np.exp(variance) - 1)
        return replace(self, eta=self.eta + variance / 2, shape=shape)

    def noise_in_mean(self) -> Floats | float:
        """What the noise adds to the predictor inside the mean's inverse link."""
        return 0.0

    @staticmethod
    def impossible(y: Floats) -> Bools:
        return np.zeros(np.shape(y), dtype=bool)

    @staticmethod
    def center_and_spread(y: Floats) -> tuple[float, float]:
        """The predictor's scale, on which the priors are stated."""
        return float(y.mean()), float(y.std())

    @staticmethod
    def standardised(y: Floats, center: float, spread: float) -> tuple[Floats, float]:
        """The outcome as the likelihood takes it, and what the standardised predictor then lacks."""
        return (y - center) / spread, 0.0

    @classmethod
    def counted(cls, y: Floats) -> Bools:
        """The rows that bear on the predictor. A hurdle's zeros say nothing about the amount."""
        return y > 0 if cls.two_part else np.ones(len(y), dtype=bool)

    @classmethod
    def linear(cls) -> bool:
        """Whether the predictor is in the outcome's own units."""
        return cls.link == "identity"

    @classmethod
    def scale_of(cls, effect: str, outcome: str) -> str:
        if effect.endswith("_ratio"):
            return f"ratio of mean {outcome}"
        return (cls.rested_scale if effect == "rested" else cls.delivered_scale).format(outcome)


def normal_score(below: Floats) -> Floats:
    return special.ndtri(np.clip(below, TINY, 1 - TINY))
