from rogue_bayes._fitting.sampling.sampler import CompiledModel as CompiledModel  # SHIM
from rogue_bayes._fitting.sampling.sampler import nutpie as nutpie  # SHIM
