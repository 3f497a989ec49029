"""From the text of a `Table` to the arrays of a trial log, with one module for each kind of column.

    rows             which rows count, and whose they are, with `repeats` for decisions that have several
    timeline         each row's decision number, with `timestamps`, `zone_names` and `time_labels`
    arms             the arm that each row got, and the baseline
    measures         the outcome and the covariates, with `scales` for an outcome in words
    probabilities    the randomization probabilities, with `probability_readings` for what they are of

All of them read cells through `values` and `missing`. `guesses` and `unread_probabilities` suggest columns
that were not named, and `wide` recognizes a table that must be reshaped.
"""
