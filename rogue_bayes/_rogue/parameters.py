"""The one table of the model's parameters: each one's name, dimensions, scale and prior.

Every family has those in `COMMON`, and adds its own in `Family.parameters`. The specifications, both PyMC
models, the stored posterior, the priors file and the checks all take their lists from here.

An outcome's predictor is θ + rest + d·A^t + S·dose[t] + γ'z[t] + curve(t), and σ is its noise. Each μ is the
population's mean of one of those personal parameters, and each τ is a spread between participants.
"""

from dataclasses import dataclass
from enum import Enum, auto

AUTO = "auto"  # a prior's setting that the log decides
SCALAR = ()
BY_ARM = ("arm",)
BY_TERM = ("term",)  # of the regression, apart from the curves in time
BY_PIECE = ("arm", "piece")  # of each arm's curve in time
BY_GAP = ("gap",)  # between two neighbouring cutpoints of an ordinal outcome
BY_SERIES = ("participant", "arm")  # a series is one participant's outcomes under one arm


class Scale(Enum):
    """How a standardised value v, on which the prior is stated, becomes the one that users see.

    `center` and `spread` standardise the linear predictor. A parameter by term is also divided by its term's
    spread, so that users see it for one unit of a covariate.
    """

    LEVEL = auto()  # center + spread·v
    DIFFERENCE = auto()  # spread·v
    LOG_DIFFERENCE = auto()  # log(spread) + v
    PER_DIFFERENCE = auto()  # v / spread
    UNITLESS = auto()  # v


@dataclass(frozen=True)
class Normal:
    mean: float | str
    sd: float | str


@dataclass(frozen=True)
class HalfNormal:
    sd: float


@dataclass(frozen=True)
class Parameter:
    """A parameter of the population.

    Attributes:
        name: As in the posterior, and in a specification's `priors`.
        dims: The dimensions of one draw.
        scale: How its standardised value becomes the user's.
        prior: Its default prior, on the standardised scale.
        needs: The settings of a specification that must be on, as "section.key". Otherwise it is zero.
        part_of: The coefficients to whose end it is joined in a `Population`, and wherever else γ'z is
            worked out, because its columns are terms like any other.
    """

    name: str
    dims: tuple[str, ...]
    scale: Scale
    prior: Normal | HalfNormal
    needs: tuple[str, ...] = ()
    part_of: str | None = None

    @property
    def is_spread(self) -> bool:
        """Whether it is a τ, a standard deviation between participants."""
        return isinstance(self.prior, HalfNormal)


# The order is that of the sampler's coordinates, so changing it changes what a seed draws.
COMMON = (
    Parameter("theta", BY_ARM, Scale.LEVEL, Normal(0, 2)),
    Parameter("mu_A", BY_ARM, Scale.UNITLESS, Normal(AUTO, AUTO)),
    Parameter("tau_u", SCALAR, Scale.DIFFERENCE, HalfNormal(1)),
    Parameter("tau_v", SCALAR, Scale.DIFFERENCE, HalfNormal(0.5)),
    Parameter("tau_d", SCALAR, Scale.DIFFERENCE, HalfNormal(0.5)),
    Parameter("mu_S", BY_ARM, Scale.DIFFERENCE, Normal(0, 1), needs=("options.habituation",)),
    Parameter("tau_S", SCALAR, Scale.DIFFERENCE, HalfNormal(0.5), needs=("options.habituation", "vary.S")),
    Parameter("mu_d", BY_ARM, Scale.DIFFERENCE, Normal(0, 0.5), needs=("options.free_initial_mean",)),
    Parameter("tau_A", SCALAR, Scale.UNITLESS, HalfNormal(0.7), needs=("vary.A",)),
    Parameter("gamma", BY_TERM, Scale.DIFFERENCE, Normal(0, 1)),
    Parameter("curve", BY_PIECE, Scale.DIFFERENCE, Normal(0, 0.2), needs=("options.curve",), part_of="gamma"),
)
# γ's own prior is a covariate's. The other kinds of term have these.
TERM_PRIORS = {"trend": Normal(0, 1), "moderator": Normal(0, 1), "fade": Normal(0, 1)}

# What more than one family declares.
NOISE = (
    Parameter("mu_sigma", BY_ARM, Scale.LOG_DIFFERENCE, Normal(0, 1)),
    Parameter("tau_w", SCALAR, Scale.UNITLESS, HalfNormal(0.5), needs=("vary.sigma",)),
    Parameter("tau_s", SCALAR, Scale.UNITLESS, HalfNormal(0.2), needs=("vary.sigma",)),
)
SHAPE = (Parameter("log_shape", SCALAR, Scale.UNITLESS, Normal(1.5, 1.5)),)
GAPS = (Parameter("log_gaps", BY_GAP, Scale.UNITLESS, Normal(AUTO, 1)),)
HURDLE = (
    Parameter("hurdle_theta", BY_ARM, Scale.UNITLESS, Normal(0, 2)),
    Parameter("hurdle_loading", SCALAR, Scale.PER_DIFFERENCE, Normal(0, 1.5)),
    Parameter("tau_h", SCALAR, Scale.UNITLESS, HalfNormal(1)),
    Parameter("hurdle_gamma", BY_TERM, Scale.UNITLESS, Normal(0, 1)),
    Parameter(
        "hurdle_curve",
        BY_PIECE,
        Scale.UNITLESS,
        Normal(0, 0.2),
        needs=("options.curve",),
        part_of="hurdle_gamma",
    ),
)


@dataclass(frozen=True)
class PersonalParameter:
    """A parameter that participant i has for arm a, on the scale on which it is normal:

        value[i, a] = mean[a] + τ_shared·ε[i] + τ_separate·ε[i, a]

    `mean` names a population parameter. `shared` and `separate` name the deviations: that called "u" has the
    spread `tau_u`, and its standard normal ε is `u_raw`. A part that is None is left out.
    """

    name: str
    mean: str | None
    shared: str | None
    separate: str | None

    @property
    def deviations(self) -> tuple[str, ...]:
        return tuple(name for name in (self.shared, self.separate) if name)


PERSONAL = {
    each.name: each
    for each in (
        PersonalParameter("logit_A", mean="mu_A", shared=None, separate="A"),
        PersonalParameter("rest", mean=None, shared="u", separate="v"),
        PersonalParameter("d", mean="mu_d", shared=None, separate="d"),
        PersonalParameter("S", mean="mu_S", shared=None, separate="S"),
        PersonalParameter("log_sigma", mean="mu_sigma", shared="w", separate="s"),
        PersonalParameter("hurdle_level", mean="hurdle_theta", shared="h", separate=None),
    )
}
# How a posterior stores them, each `BY_SERIES`, and the one above that each is chiefly made from. This is the
# paper's form, with S and the half-life beside it.
STORED_PERSONAL = {
    "A": "logit_A",
    "B": "S",
    "K": "rest",
    "x0": "d",
    "S": "S",
    "half_life": "logit_A",
    "sigma": "log_sigma",
    "hurdle_level": "hurdle_level",
}
