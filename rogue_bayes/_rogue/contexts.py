from rogue_bayes._rogue.regressors import draw_covariates as draw_covariates  # SHIM
