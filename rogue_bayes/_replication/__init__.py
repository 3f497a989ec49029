"""Runs seeded replications of a task, such as simulated trials, on local processes or a Dask cluster.

runner.py      `Runner`, the way in: it gives out seeds, and accounts for every replication
work.py        one replication, and what a backend must do
local.py       two backends: this process, and worker processes
cluster.py     a third: Dask
checkpoint.py  the results so far, in a file from which a run resumes
"""
