"""The hierarchical ROGUE model in PyMC: its specification, its priors and its likelihood."""

from rogue_bayes._core.cache import let_pytensor_import

let_pytensor_import()
