from rogue_bayes._fitting.sampling.convergence import MAX_RHAT as MAX_RHAT  # SHIM
from rogue_bayes._fitting.sampling.convergence import MIN_ESS as MIN_ESS  # SHIM
from rogue_bayes._fitting.sampling.convergence import Diagnostics as Diagnostics  # SHIM
from rogue_bayes._fitting.sampling.convergence import diagnose as diagnose  # SHIM
