"""A trial in an SQLite or PostgreSQL database, which any number of workers may share.

location.py  whether a name is a database or a plain file
database.py  connections, locks and failures: all that differs between the two databases
tables.py    the schema, and a decision as a row
migration.py from an earlier version of the schema
settings.py  the priors and options that the trial began with
trial.py     reading and changing participants
status.py    the summary that `rogue-bayes status` shows

Import only `location` before a database is opened, since SQLAlchemy is slow to load.
"""
