"""The tests of the rested effect, and the cross-check that sets every test beside the posterior.

The rested effect is an arm's benefit before any habituation. The paper is by Li, Mintz, Carpenter and Buman.

    pooled        The paper's test, which takes the dynamics as known. They come from `known_dynamics`.
    corrected     A test that estimates the dynamics itself, and allows for having done so.
    cross_check   Runs these, WCLS, EMEE and the dose test on a fit. `verdicts` decides whether they agree.

Each test's arithmetic is in its `_estimator` module, which planning also runs on many simulated trials at
once.
"""
