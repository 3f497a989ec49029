"""Frequentist tests, and their cross-check against the posterior."""
