"""Plots. Each function returns its Matplotlib figure."""
