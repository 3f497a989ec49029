"""Compiled code that makes a fit fast. It adds nothing to the model, and tests hold it to the equations."""

from rogue_bayes._core.cache import let_pytensor_import

let_pytensor_import()
