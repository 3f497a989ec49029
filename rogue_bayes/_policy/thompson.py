from rogue_bayes._policy.rules.thompson import Thompson as Thompson  # SHIM
