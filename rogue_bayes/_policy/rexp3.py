from rogue_bayes._policy.rules.rexp3 import Rexp3 as Rexp3  # SHIM
