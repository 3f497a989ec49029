"""The hierarchical ROGUE model in PyMC, and its compiled log density."""
