"""Sizing the next trial."""
