from rogue_bayes._analysis.known_dynamics import by_series as by_series  # SHIM
