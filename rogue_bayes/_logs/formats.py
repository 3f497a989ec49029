import sys  # SHIM

from rogue_bayes._logs.tables import formats  # SHIM
from rogue_bayes._logs.tables.formats import read_table as read_table  # SHIM

sys.modules[__name__] = formats  # SHIM
