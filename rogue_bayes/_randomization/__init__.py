"""Estimates and tests that rest on the randomization alone, and need no model of the outcome."""
