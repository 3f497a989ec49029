from rogue_bayes._priors.covariances import matrix_root as matrix_root  # SHIM
