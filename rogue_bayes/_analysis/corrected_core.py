from rogue_bayes._analysis.corrected_estimator import FEWEST_PARTICIPANTS as FEWEST_PARTICIPANTS  # SHIM
from rogue_bayes._analysis.corrected_estimator import corrected_contrasts as corrected_contrasts  # SHIM
from rogue_bayes._analysis.corrected_estimator import series_sums as series_sums  # SHIM
