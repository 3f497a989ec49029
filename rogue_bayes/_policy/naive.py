from rogue_bayes._policy.beliefs.fixed_means import FixedMeans as FixedMeans  # SHIM
