"""Whole trials in which the ROGUE model is true.

`engine` runs many at once, for planning and the experiments. `simulate` and `comparison` are what users call.
The loop beneath them all is in `_policy/batch.py`.
"""
