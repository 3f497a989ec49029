"""Whole trials, simulated step by step."""
