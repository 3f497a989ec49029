"""Compiled code that makes a fit fast. It adds nothing to the model, and tests hold it to the equations.

The statistics:

    collapsed   the Gaussian likelihood, with most personal parameters integrated out
    tables      the sums over a log that `collapsed` looks up
    rows        the likelihood of the other families, from one sweep over the log
    outcomes    each arm's expected outcome along a log, for the effects
    mixing      R-hat and effective sample sizes

The means of running them:

    jit         how a kernel is compiled by numba, cached and called
    lanes       arithmetic on eight numbers at once
    ops         the two likelihoods as PyTensor operations, to stand in a PyMC model
    compiler/   turns the rest of a PyMC model's log density into instructions that need no compiling
    ahead       compiles what every fit needs, in a second process

A seed's draws depend on every rounding here, so even reordering a sum changes users' results.
"""

from rogue_bayes._core.cache import let_pytensor_import

let_pytensor_import()
