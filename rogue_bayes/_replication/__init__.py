"""Runs seeded replications on local processes or a Dask cluster."""
