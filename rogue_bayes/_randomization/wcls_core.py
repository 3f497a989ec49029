from rogue_bayes._randomization.wcls_estimator import wcls_contrasts as wcls_contrasts  # SHIM
