"""Estimates and tests that rest on the randomization alone, and need no model of the outcome.

Each starts from a `TrialLog`, the trial's data. An arm is one of the options at a decision, and its effect
*as delivered* is its average benefit over the baseline arm in the trial. Nothing here imports PyMC.

    wcls, emee      Did an arm work, as delivered? `wcls_design` picks the rows and columns, `later_outcomes`
                    makes a lag or a window, `wcls_estimator` does the arithmetic, `linear_effect` and
                    `wcls_result` test the coefficients, and `marginal` gives a fit its yardstick.
    dcee            Did it change an outcome that each participant has once?
    dose            Does an arm wear off with use? `dose_forecast` takes out noise, `dose_slopes` does the
                    arithmetic, and `weekly_rates` is a design that gives the test more power.
    chance          Was enough of the log left to chance to compare its arms, and at which decisions?
    balance         Were the arms alike in what came before them, and in how often an outcome is missing?
    probabilities   Which probabilities do the tests use, and can they be believed?
    contrast, arguments   What the results, and the checks of arguments, have in common.
"""
