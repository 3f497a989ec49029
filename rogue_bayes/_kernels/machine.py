from rogue_bayes._kernels.compiler.machine import DENSITY_SIGNATURE as DENSITY_SIGNATURE  # SHIM
from rogue_bayes._kernels.compiler.machine import density as density  # SHIM
from rogue_bayes._kernels.compiler.machine import run as run  # SHIM
