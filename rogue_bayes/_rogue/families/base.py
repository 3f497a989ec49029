"""All that the rest of the package may ask of an outcome family.

A family says how an outcome y is distributed around the linear predictor η = θ + x + γ'z, where x is the
participant's state. A two-part (hurdle) family has a second predictor, for whether y is above zero.
"""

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
    row_term: ClassVar[str]  # its log density's part that depends on eta, as the kernel of rows names it
    parameters: ClassVar[tuple[Parameter, ...]] = ()  # those that it adds to `parameters.COMMON`
    has_sigma: ClassVar[bool] = False  # each participant has their own noise
    least_shape: ClassVar[float | None] = None  # shape = least_shape + exp(log_shape), if there is one
    two_part: ClassVar[bool] = False  # zeros have a predictor of their own
    discrete: ClassVar[bool] = False
    binary: ClassVar[bool] = False
    has_classes: ClassVar[bool] = False  # outcomes count only by their `Classes`, which have cutpoints
    conjugate: ClassVar[bool] = False  # normal priors stay normal, as collapsing and Kalman filters need
    discounts_outliers: ClassVar[bool] = False
    mean_rests_on_shape: ClassVar[bool] = False  # so that a wrong shape biases its effects on the mean

    # Its words. {} stands for the outcome's name.
    model: ClassVar[str]  # the shipped specification that fits it
    description: ClassVar[str]
    support: ClassVar[str] = "any number"
    predictor_scale: ClassVar[str] = "{}"  # the units of θ and of the state
    rested_scale: ClassVar[str] = "difference in mean {}"
    delivered_scale: ClassVar[str] = "difference in mean {}"
    as_delivered: ClassVar[str] = "As delivered is the average effect in this trial."

    @classmethod
    def at(cls, state: Any, regression: Callable[[str], Any], level: Any, **parameters: Any) -> Self:
        """The law in a state, for arrays and PyTensor's tensors alike.

            eta        = level + state + γ'z
            hurdle_eta = hurdle_level + hurdle_loading·state + hurdle_γ'z        if it has two parts

        `regression` gives γ'z for the named γ. A family that declares parameters of its own finds them among
        `parameters`, and overrides this to keep them.
        """
        eta = level + state + regression("gamma")
        law = cls(eta, sigma=parameters.get("sigma", 1.0), shape=parameters.get("shape", 1.0))
        if not cls.two_part:
            return law
        loading = parameters["hurdle_loading"]
        from_state_and_terms = loading * state + regression("hurdle_gamma")
        return replace(law, hurdle_eta=parameters["hurdle_level"] + from_state_and_terms, loading=loading)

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
        """Like `observe`, for the outcome that `standardised` gives. `counted` is as that method's result."""
        self.observe(y)

    @staticmethod
    def shared_log_density(shape: Any, y: Any, repeats: Any) -> Any:
        """The part of the log likelihood that no participant's parameter enters, so the kernel leaves out.

            log likelihood = Σ (row_term − log σ) + this,    summed over the counted rows

        `y` has the distinct standardised outcomes of those rows, and `repeats` how many rows have each.
        """
        return 0.0

    def widened(self, variance: float | Floats) -> Self:
        """The law once normal noise joins the predictor: exact for a Gaussian, and approximate otherwise."""
        if self.has_sigma:
            return replace(self, sigma=np.sqrt(np.square(self.sigma) + variance))
        # Under a log link, this matches the mean and the variance: the noise multiplies the mean by
        # exp(variance/2), and 1 + 1/shape by exp(variance).
        shape = 1 / ((1 + 1 / self.shape) * np.exp(variance) - 1)
        return replace(self, eta=self.eta + variance / 2, shape=shape)

    def range_of_mean(self) -> tuple[float, float]:
        """The lowest and the highest mean that any predictor gives."""
        return {"identity": (-np.inf, np.inf), "logit": (0.0, 1.0), "log": (0.0, np.inf)}[self.link]

    def noise_in_mean(self) -> Floats | float:
        """What the noise adds to the predictor inside the mean's inverse link."""
        return 0.0

    @staticmethod
    def impossible(y: Floats) -> Bools:
        """The outcomes that this family cannot give."""
        return np.zeros(np.shape(y), dtype=bool)

    @staticmethod
    def center_and_spread(y: Floats) -> tuple[float, float]:
        """The predictor's scale, on which the priors are stated."""
        return float(y.mean()), float(y.std())

    @staticmethod
    def standardised(y: Floats, center: float, spread: float) -> tuple[Floats, float]:
        """The outcome as the sampled model takes it, and an offset to add to the standardised predictor.

        An outcome that cannot be shifted, such as a count, stays as it is, and the centre becomes the offset.
        """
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
        """What the named effect's figures are, in words."""
        if effect in ("rested_ratio", "as_delivered_ratio"):
            return f"ratio of mean {outcome}"
        scale = cls.rested_scale if effect == "rested" else cls.delivered_scale
        return scale.format(outcome)


def normal_score(below: Floats) -> Floats:
    """The standard normal value that has this probability below it."""
    return special.ndtri(np.clip(below, TINY, 1 - TINY))
