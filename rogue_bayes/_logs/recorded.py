from rogue_bayes._logs.trial_log import RECORDED as RECORDED  # SHIM
from rogue_bayes._logs.trial_log import about_recorded as about_recorded  # SHIM
