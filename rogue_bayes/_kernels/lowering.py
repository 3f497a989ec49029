from rogue_bayes._kernels.compiler.lowering import Recorder as Recorder  # SHIM
from rogue_bayes._kernels.compiler.lowering import UnsupportedGraph as UnsupportedGraph  # SHIM
