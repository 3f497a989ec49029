"""Predictions from a fit, and checks of whether the model describes the trial."""
