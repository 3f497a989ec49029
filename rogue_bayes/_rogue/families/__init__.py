"""The outcome families, by name. docs/architecture.md says what a new one needs."""

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._rogue.families.base import Family
from rogue_bayes._rogue.families.continuous import Gaussian, StudentT
from rogue_bayes._rogue.families.discrete import Bernoulli, NegativeBinomial
from rogue_bayes._rogue.families.hurdles import GammaHurdle, LogNormalHurdle
from rogue_bayes._rogue.families.ordinal import Ordinal
from rogue_bayes._rogue.parameters import COMMON, Parameter

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (Gaussian, StudentT, Bernoulli, NegativeBinomial, LogNormalHurdle, GammaHurdle, Ordinal)
}
DEFAULT_FAMILY = Gaussian.name


def family_named(name: str) -> type[Family]:
    if not isinstance(name, str) or name not in FAMILIES:
        raise InputError(f"Unknown family {name!r}. {choices(name, FAMILIES)}")
    return FAMILIES[name]


def parameters_of(*families: type[Family]) -> dict[str, Parameter]:
    """The population parameters that a model of any of these families may have, by name."""
    declared = [parameter for family in families for parameter in family.parameters]
    return {parameter.name: parameter for parameter in (*COMMON, *declared)}


def every_parameter() -> dict[str, Parameter]:
    return parameters_of(*FAMILIES.values())


def curve_joined_to(gamma_name: str) -> str:
    """The name of the curves in the same predictor as "gamma" or "hurdle_gamma"."""
    return next(name for name, parameter in every_parameter().items() if parameter.part_of == gamma_name)
