from rogue_bayes._analysis.cross_check import METHODS as METHODS  # SHIM
from rogue_bayes._analysis.cross_check import CrossCheck as CrossCheck  # SHIM
from rogue_bayes._analysis.cross_check import cross_check as cross_check  # SHIM
