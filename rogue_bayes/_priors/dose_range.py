from rogue_bayes._priors.pilot import DoseRange as DoseRange  # SHIM
from rogue_bayes._priors.pilot import dose_range as dose_range  # SHIM
from rogue_bayes._priors.pilot import doses as doses  # SHIM
