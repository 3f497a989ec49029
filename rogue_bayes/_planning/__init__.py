"""Sizing the next trial, in four ways.

size.py      fixed probabilities: the field's standard sample size
pilot.py     a pilot with weekly rates: its power to show that prompts wear off
formulas.py  a bandit: the floor on its probabilities, by the bound of Li, Mintz, Carpenter and Buman
search.py    a bandit: that floor, by simulation. `trials.py` runs its trials, and `result.py` shows them
"""
