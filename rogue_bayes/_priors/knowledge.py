from rogue_bayes._priors.pilot import Pilot as Pilot  # SHIM
