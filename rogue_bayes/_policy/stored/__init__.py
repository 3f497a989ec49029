"""A trial in an SQLite or PostgreSQL database, which any number of workers may share.

location.py    whether a name is a database or a plain file
database.py    connections, locks and failures: all that differs between the two databases
file_watch.py  whether an SQLite file was replaced while in use
tables.py      the schema, and a decision or a correction as a row
migration.py   from an earlier version of the schema
settings.py    the priors and options that the trial began with, its amendments, and who was erased
trial.py       reading and changing participants
history.py     reading every record at once
status.py      the summary that `rogue-bayes status` shows
attention.py   the checks behind its --check

Import only `location` before a database is opened, since SQLAlchemy is slow to load.
"""
