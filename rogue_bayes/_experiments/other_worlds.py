from rogue_bayes._experiments.worlds.independent import INDEPENDENT_SCENARIOS, IndependentScenario  # SHIM

OTHER_WORLDS = INDEPENDENT_SCENARIOS  # SHIM
OtherWorld = IndependentScenario  # SHIM
