"""What every stage shares. NumPy and SciPy only."""
