from rogue_bayes._fitting.edits import UNCOMPILED as UNCOMPILED  # SHIM
from rogue_bayes._fitting.edits import evaluate as evaluate  # SHIM
from rogue_bayes._fitting.edits import log_densities as log_densities  # SHIM
