from rogue_bayes._logs.starter_adapter import TO_FILL as TO_FILL  # SHIM
from rogue_bayes._logs.starter_adapter import starter_adapter as starter_adapter  # SHIM
