"""Plots. Each function returns its Matplotlib figure, which Jupyter displays and `savefig` writes."""

from rogue_bayes.plots._checks import check
from rogue_bayes.plots._cross_check import cross_check
from rogue_bayes.plots._design import design
from rogue_bayes.plots._dynamics import habituation, participant
from rogue_bayes.plots._effects import effect_over_time, effects, moderation
from rogue_bayes.plots._policy import action_probabilities

__all__ = [
    "action_probabilities",
    "check",
    "cross_check",
    "design",
    "effect_over_time",
    "effects",
    "habituation",
    "moderation",
    "participant",
]
