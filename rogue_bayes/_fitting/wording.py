from types import SimpleNamespace  # SHIM
from typing import Any  # SHIM

from rogue_bayes._fitting.result import FIT_OF_LOG, _printout  # SHIM


def account(summary: Any, log: Any, checked: Any = ()) -> Any:  # SHIM
    return SimpleNamespace(parts=lambda notes: _printout(FIT_OF_LOG[id(log)], checked))  # SHIM
