"""From a file or a DataFrame to a validated trial log, and back to a file.

A log is a trial's data: one row for each decision point of each participant, with the *arm* received (a kind
of prompt, or none) and the outcome that followed.

    file ──tables/──▶ a Table of text ──columns/──▶ arrays ──▶ TrialLog

`read.py` runs those steps, as an `adapter.py` directs. `validate.py` then refuses a log that no model could
use, and `notes.py` and `doubts.py` say what to check in one that passes. `random_rates.py` does both for a
declaration of random rates. The `saved_*` modules store the log.

The log itself is `trial_log.py`, with `info.py`, `every_arm.py` and `limits.py`. These four need only NumPy,
since a deployed policy imports them. For the same reason no `__init__` here imports anything.
"""
