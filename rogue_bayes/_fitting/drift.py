from rogue_bayes._fitting.cautions import FEWEST_PARTICIPANTS as FEWEST_PARTICIPANTS  # SHIM
from rogue_bayes._fitting.cautions import SHARED_DRIFT as SHARED_DRIFT  # SHIM
from rogue_bayes._fitting.cautions import Drift as Drift  # SHIM
from rogue_bayes._fitting.cautions import drift_cautions as drift_cautions  # SHIM
