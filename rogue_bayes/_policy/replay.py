from rogue_bayes._policy.deployed.replay import Replay as Replay  # SHIM
from rogue_bayes._policy.deployed.replay import replay as replay  # SHIM
from rogue_bayes._policy.deployed.replay import replay_records as replay_records  # SHIM
