from rogue_bayes._fitting.sampling.convergence import verdict as verdict  # SHIM
