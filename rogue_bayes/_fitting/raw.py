from rogue_bayes._fitting.posterior import RAW_VARIABLES as RAW_VARIABLES  # SHIM
from rogue_bayes._fitting.posterior import with_raw_variables as with_raw_variables  # SHIM
