"""The kernels that every fit needs, compiled into the cache while another process compiles the likelihood."""

import numpy as np

from rogue_bayes._kernels.compiler import machine
from rogue_bayes._kernels.jit import c_function
from rogue_bayes._kernels.mixing import rhat_and_ess


def compile_common_kernels() -> None:
    """In the order in which a fit comes to need them."""
    c_function(machine.run)
    c_function(machine.density, machine.DENSITY_SIGNATURE)
    c_function(machine.keep, machine.KEEP_SIGNATURE)
    rhat_and_ess(np.arange(20, dtype=np.float32).reshape(1, 2, 10))
