from rogue_bayes._fitting.sampling.sampler import CompiledModel as CompiledModel  # SHIM
from rogue_bayes._fitting.sampling.sampler import c_function as c_function  # SHIM
from rogue_bayes._fitting.sampling.sampler import kept_names as kept_names  # SHIM
