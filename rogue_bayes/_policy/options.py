from rogue_bayes._policy.deployed.options import checked_options as checked_options  # SHIM
