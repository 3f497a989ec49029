"""A small compiler, which spares each new model and log a minute of compiling.

A model's log density is a likelihood kernel amid simple array arithmetic: the priors, and the transforms of
the parameters. That arithmetic is recorded as a list of vector instructions, called a tape, and one function
that was compiled long before can run any tape.

    lowering    walks PyTensor's graph of the log density, and says what each operation is in a tape's terms
    tape        records those operations, and lays out the memory for their results
    machine     runs the tape, each time that the sampler asks

`_fitting/sampling/sampler.py` puts the three together.
"""
