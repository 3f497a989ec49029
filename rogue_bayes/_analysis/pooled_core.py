from rogue_bayes._analysis.pooled_estimator import outcomes_lost as outcomes_lost  # SHIM
from rogue_bayes._analysis.pooled_estimator import pool as pool  # SHIM
from rogue_bayes._analysis.pooled_estimator import series_estimates as series_estimates  # SHIM

pulls_lost = outcomes_lost  # SHIM
