"""How a command ended. Scripts rely on these numbers, and `rogue-bayes --help` lists the first six."""

DONE = 0
INCOMPLETE = 1  # the fit was saved, but its priors or its report could not be made
BAD_INPUT = 2  # as for argparse's own errors
NOT_CONVERGED = 3  # the fit was saved all the same
REPLAY_DIFFERS = 4
NEEDS_ATTENTION = 5  # a running trial does, says `status --check`
# A shell reports 128 plus the number of the signal.
INTERRUPTED = 130
PIPE_CLOSED = 141
