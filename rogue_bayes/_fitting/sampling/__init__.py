"""From a model to converged draws, with the No-U-Turn sampler of the nutpie library.

`_fitting/run.py` uses these in turn:

    memory        decides whether the run fits in memory, and how many draws to store
    sampler       puts the model's log density in the form that nutpie calls
    attempts      samples until the chains converge, or until it is no use going on, by means of
      chains        nutpie's chains, which it can pause and resume
      convergence   R-hat, effective sample sizes, and the verdict on them
      wandering     a kind of log on which retrying is no use
"""
