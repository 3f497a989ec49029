"""What can be asked of a fit before its numbers are trusted.

suite.py         `check`: does the model describe its own log? It runs each check in `individual/`.
result.py        `Check` and `Checks`, which `check` returns.
influence.py     `prior_influence`: did the data decide the estimates, or the model's priors?
habituation.py   `compare_habituation`: does the model predict better with habituation than without?
log_scores.py    The predictive scores by which that comparison is made.
predict.py       `predict`: simulated outcomes, for ArviZ.
"""
