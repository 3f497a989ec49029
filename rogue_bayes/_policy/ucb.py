from rogue_bayes._policy.rules.ucb import RogueUcb as RogueUcb  # SHIM
