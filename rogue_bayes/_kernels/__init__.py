"""Compiled code that makes a fit fast. It adds nothing to the model, and tests hold it to the equations."""
