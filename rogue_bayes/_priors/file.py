from rogue_bayes._priors.priors import Priors as Priors  # SHIM
from rogue_bayes._priors.priors import from_content as from_content  # SHIM
from rogue_bayes._priors.priors import info_for_trial as info_for_trial  # SHIM
from rogue_bayes._priors.priors import load_priors as load_priors  # SHIM
