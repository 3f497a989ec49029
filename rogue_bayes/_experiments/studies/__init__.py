"""One file for each study. Each has a task, which is one replication, and a `run` that summarises many."""
