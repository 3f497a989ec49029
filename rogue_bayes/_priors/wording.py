from rogue_bayes._priors.describe import doubts as doubts  # SHIM
from rogue_bayes._priors.describe import wear_in_doubt as wear_in_doubt  # SHIM
