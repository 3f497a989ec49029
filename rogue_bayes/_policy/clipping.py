from rogue_bayes._policy.rules.clipping import Bound as Bound  # SHIM
from rogue_bayes._policy.rules.clipping import Clipped as Clipped  # SHIM
from rogue_bayes._policy.rules.clipping import checked_bounds as checked_bounds  # SHIM
from rogue_bayes._policy.rules.clipping import clip as clip  # SHIM
