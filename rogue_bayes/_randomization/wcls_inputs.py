from rogue_bayes._randomization.chance import hardly_randomized as hardly_randomized  # SHIM
from rogue_bayes._randomization.chance import lack_of_chance as lack_of_chance  # SHIM
from rogue_bayes._randomization.probabilities import homogeneity as homogeneity  # SHIM
from rogue_bayes._randomization.probabilities import probabilities_vary as probabilities_vary  # SHIM
from rogue_bayes._randomization.wcls_design import level_name as level_name  # SHIM

LITTLE_CHANCE = "Too little of this log was left to chance."  # SHIM
