"""The ROGUE model in NumPy: its dynamics, regressors, hierarchy and outcome families."""
