"""The individual checks that `rb.check` runs. To add one, write a `Checker` and list it in `suite.py`.

base.py            What a check is, and the residuals that it is shown.
discrepancies.py   The test that most of them share.
outcome_shape.py   zeros, distribution, calibration
dynamics.py        dose, recovery, effect_over_time
moderation.py      moderation
time_patterns.py   autocorrelation, shared_decline
participants.py    spread, participants
"""
