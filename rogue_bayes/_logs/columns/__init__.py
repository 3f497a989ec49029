"""From the text of a `Table` to the arrays of a trial log, with one module for each kind of column.

    rows             which rows count, and whose they are
    timeline         each row's decision number, with `timestamps` for dates and times
    arms             the arm that each row got, and the baseline
    measures         the outcome and the covariates
    probabilities    the randomization probabilities, with `probability_readings` for what they are of

All of them read cells through `values` and `missing`. `guesses` suggests columns that were not named.
"""
