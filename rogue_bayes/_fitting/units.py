from types import SimpleNamespace  # SHIM
from typing import Any  # SHIM

from rogue_bayes._fitting.summary import outcome_units  # SHIM


class Units(SimpleNamespace):  # SHIM
    def __init__(self, info: Any, binary: bool) -> None:  # SHIM
        units = outcome_units(info, binary)  # SHIM
        super().__init__(**vars(units), info=info, sign=units.sign, outcome=units.outcome)  # SHIM
