"""The hierarchical ROGUE model in PyMC, and its compiled log density."""

from rogue_bayes._core.cache import let_pytensor_import

let_pytensor_import()
