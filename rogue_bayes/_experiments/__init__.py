"""The simulation studies behind docs/results.md, which `rogue-bayes experiment` runs again.

catalogue, run    the experiments by name, and running one into a folder
studies           one file for each question
worlds            the participants that the studies simulate
em                maximum likelihood, which one study holds against the posterior
machinery         what studies share: replications, Monte Carlo errors, fits and figures
"""
