from rogue_bayes._policy.deployed.policy_log import ARRIVAL as ARRIVAL  # SHIM
from rogue_bayes._policy.deployed.policy_log import policy_log as policy_log  # SHIM
