from rogue_bayes._kernels.compiler.tape import Slots as Slots  # SHIM
from rogue_bayes._kernels.compiler.tape import Tape as Tape  # SHIM
