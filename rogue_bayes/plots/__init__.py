"""Plots. Each function returns its Matplotlib figure, which Jupyter displays and `savefig` writes."""

import lazy_loader

# They are listed in `__init__.pyi`, and imported on first use, so that the standard analysis's figures do not
# load the model.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
