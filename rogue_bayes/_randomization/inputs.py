from rogue_bayes._randomization.arguments import proportion as proportion  # SHIM
from rogue_bayes._randomization.arguments import require_log as require_log  # SHIM
